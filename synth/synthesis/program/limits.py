"""Each unit's limits as convex constraints, for all units at once.

Powers are in units of each unit's fair share of the step, so that every row is of order one
whatever the unit's size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import cvxpy as cp
import numpy as np

from synth.design.gauges import Limit
from synth.design.usage import source_ramp
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.synthesis.program.expressions import rows_of, seldom


class Bound(NamedTuple):
    """A constraint with a row for each of some units, and how it rests on their limits."""

    constraint: cp.Constraint
    units: Array
    slopes: dict[Limit, Any]  # of its bound by each amount; in a step, by the amount's logarithm

    def gains(self) -> Iterator[tuple[int, Limit, float]]:
        """After a solve that had it: how the cost falls along each slope, unit by unit."""
        if (dual := self.constraint.dual_value) is None or not self.slopes:
            return
        if isinstance(dual, list):  # of a cone, whose axis comes first
            dual = dual[0]
        for limit, slope in self.slopes.items() if dual is not None else ():
            each = (np.reshape(dual, slope.shape, order="F") * slope.value).sum(axis=1)
            yield from ((k, limit, float(gain)) for k, gain in zip(self.units, each, strict=True))


@dataclass(frozen=True, eq=False)
class Capacity:
    """What each unit may use: `scale` times these (units, 1) columns. Either may be unknown."""

    headroom: Any
    buffer: Any
    energy: Any  # meaningful for the `storage` only
    rating: Any
    dispatch: Any
    lag_s: Array
    storage: Array  # whether each has an energy limit
    reserved: Array  # whether each has any headroom
    scale: Any = 1.0
    against: Any = None  # the headroom for a share against the step, if that differs

    @classmethod
    def of(
        cls,
        plant: Plant,
        scale: Any,
        fair_mva: Array,
        ample: float = np.inf,
        horizon_s: float = 1,
        against_mw: Array | None = None,
    ) -> Self:
        """A fleet's limits, each times `scale`, which is the utilisation.

        One that allows more than `ample` fair shares is cut down to that: a buffer for a second,
        and storage over the horizon. The headroom against the step may differ.
        """

        def stated(key: str) -> Array:
            return np.array([abs(getattr(unit, key) or 0.0) for unit in plant.units])

        def column(values: Array, most: Array | float = np.inf) -> Array:
            return np.asarray(np.minimum(values, most) / fair_mva)[:, None]

        ample_mva = ample * fair_mva
        rating_mva, dispatch_mw = stated("rating_mva"), stated("dispatch_mw")
        kept = 1 / np.maximum(1, (rating_mva - dispatch_mw) / ample_mva)
        slowness = np.maximum(1, stated("source_lag_s"))  # a cut source still ramps up in a second
        along_mw = stated("headroom_mw")
        return cls(
            headroom=column(along_mw, ample_mva * slowness),
            buffer=column(stated("buffer_mj"), ample_mva),
            energy=column(stated("energy_mj"), ample_mva * horizon_s),
            rating=column(kept * rating_mva),
            dispatch=column(kept * dispatch_mw),
            lag_s=np.array([[unit.source_lag_s] for unit in plant.units]),
            storage=np.array([unit.energy_mj is not None for unit in plant.units]),
            reserved=plant.column("headroom_mw") > 0,
            scale=scale,
            against=column(along_mw if against_mw is None else against_mw, ample_mva * slowness),
        )

    @property
    def headrooms(self) -> tuple[Any, Any]:
        return self.headroom, self.headroom if self.against is None else self.against

    def over_time(self, column: Any, profile: Array) -> Any:
        """scale·column·profile, with the profile's shape of (units, times)."""
        is_known = isinstance(column, np.ndarray)
        return self.scale * (column * profile if is_known else cp.multiply(column, profile))


@dataclass(frozen=True, eq=False)
class Delivery:
    """What each unit delivers for the positive step, as (units, times) expressions."""

    edges_s: Array  # of the intervals, from 0 to the horizon
    active: Any  # at samples, the steady state among them
    reactive: Any  # at the same samples; None where it is zero by construction
    mean_active: Any  # over each interval
    drawn: Any  # ∫p dt at the end of each interval


def free_delivery(
    edges_s: Array, shares: Array, step: tuple[Any, Any], late: Array, absent: Array
) -> tuple[Delivery, list[cp.Constraint]]:
    """Any p_k(t) and q_k(t) that add up to the step's p and q, which may be None, as means.

    The units that are `late` give nothing at the first instant, and the `absent` ones never.
    """
    first, signals, constraints = int(late.any()), [], []
    for total in step:
        if total is not None:
            signals.append(signal := cp.Variable((len(shares), first + len(edges_s) - 1)))
            constraints.append(shares @ signal == total)
            if first:
                constraints.append(signal[np.flatnonzero(late), 0] == 0)
            if absent.any():
                constraints.append(signal[np.flatnonzero(absent), first:] == 0)
    active, reactive, *_ = *signals, None
    mean = active[:, first:] if first else active
    drawn = cp.cumsum(cp.multiply(mean, np.diff(edges_s)[None]), axis=1)
    return Delivery(edges_s, active, reactive, mean, drawn), constraints


def power_limit(delivery: Delivery, capacity: Capacity) -> list[Bound]:
    """|p| ≤ headroom. A unit without any lives on its dc link, which the next limit counts."""
    sides = capacity.headrooms
    return _of_either_sign(Limit.POWER, delivery.active, capacity, sides, capacity.reserved)


def source_lag_limit(delivery: Delivery, capacity: Capacity) -> list[Bound]:
    """∫max(0, |p| − headroom·(1 − e^{−t/lag})) dt ≤ buffer.

    Once every source has caught up, the power limit says the same.
    """
    caught_up_s = 8 * capacity.lag_s.max() if capacity.reserved.all() else np.inf
    count = max(1, int(np.searchsorted(delivery.edges_s[:-1], caught_up_s)))
    edges_s, units = delivery.edges_s[: count + 1], np.arange(len(capacity.lag_s))
    ramp = mean_ramp(capacity.lag_s, edges_s)
    along, against = (capacity.over_time(side, ramp) for side in capacity.headrooms)
    mean, gap = delivery.mean_active[:, :count], cp.Variable(along.shape)
    in_buffers = 100  # a buffer is about 10 ms of rated power
    spent = gap @ (in_buffers * np.diff(edges_s)[:, None])
    backwards, buffer = -mean <= against + gap, capacity.scale * (in_buffers * capacity.buffer)
    backwards = seldom(backwards) if capacity.reserved.all() else backwards
    return [
        Bound(gap >= 0, units, {}),
        Bound(mean <= along + gap, units, {Limit.POWER: along}),
        Bound(backwards, units, {Limit.POWER: against}),
        Bound(spent <= buffer, units, {Limit.SOURCE_LAG: buffer}),
    ]


def mean_ramp(lag_s: Array, edges_s: Array) -> Array:
    """1 − e^{−t/lag}, averaged over each interval."""
    return np.asarray(1 - lag_s * np.diff(source_ramp(lag_s, edges_s)) / np.diff(edges_s))


def energy_limit(delivery: Delivery, capacity: Capacity) -> list[Bound]:
    """|∫p dt| ≤ energy."""
    sides = capacity.energy, capacity.energy
    return _of_either_sign(Limit.ENERGY, delivery.drawn, capacity, sides, capacity.storage)


def rating_limit(delivery: Delivery, capacity: Capacity) -> list[Bound]:
    """|dispatch ± (p + jq)| ≤ rating. The headroom is nearly always the tighter limit."""
    across = np.ones(delivery.active.shape)
    rating, dispatch = (capacity.over_time(x, across) for x in (capacity.rating, capacity.dispatch))
    loaded = [dispatch + delivery.active, dispatch - delivery.active]
    if delivery.reactive is None:
        each = [active <= rating for active in loaded]
    else:
        most, reactive = (cp.vec(x, "F") for x in (rating, delivery.reactive))
        each = [cp.SOC(most, cp.vstack([cp.vec(p, "F"), reactive])) for p in loaded]
    return [Bound(seldom(one), np.arange(len(across)), {Limit.RATING: rating}) for one in each]


def _of_either_sign(
    limit: Limit, signal: Any, capacity: Capacity, sides: tuple[Any, Any], has: Array
) -> list[Bound]:
    """For the units that have this limit. One that works against the step is rare."""
    if not len(rows := np.flatnonzero(has)):
        return []
    signal = rows_of(signal, rows)
    along, against = (capacity.over_time(rows_of(x, rows), np.ones(signal.shape)) for x in sides)
    return [
        Bound(signal <= along, rows, {limit: along}),
        Bound(seldom(-signal <= against), rows, {limit: against}),
    ]


LIMITS = power_limit, source_lag_limit, energy_limit, rating_limit


def bounds_of(delivery: Delivery, capacity: Capacity) -> list[Bound]:
    return [bound for limit in LIMITS for bound in limit(delivery, capacity)]


def within_limits(delivery: Delivery, capacity: Capacity) -> list[cp.Constraint]:
    return [bound.constraint for bound in bounds_of(delivery, capacity)]


def interval_edges_s(horizon_s: float, per_decade: int) -> Array:
    """0, then evenly on a logarithmic axis from 4 ms to the horizon."""
    count = int(np.ceil(per_decade * np.log10(horizon_s / 0.004)))
    return np.append(0, np.geomspace(0.004, horizon_s, count + 1))


def nominal_step_mva(plant: Plant) -> float:
    """A step that this fleet carries with a utilisation of order one.

    Programs are posed for this size, so the factors do not depend on that of the design step.
    """
    reserve_mw = sum(min(unit.headroom_mw, unit.rating_mva) for unit in plant.units)
    return reserve_mw / 2 or float(plant.column("buffer_mj").sum())
