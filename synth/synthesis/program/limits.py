"""Each unit's limits as convex constraints, for all units at once.

Powers are in units of each unit's fair share of the step, so that every row is of order one
whatever the unit's size.
"""

from dataclasses import dataclass
from typing import Any, Self

import cvxpy as cp
import numpy as np

from synth.design.usage import source_ramp
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.synthesis.program.expressions import rows_of, seldom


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

    @classmethod
    def of(
        cls, plant: Plant, scale: Any, fair_mva: Array, ample: float = np.inf, horizon_s: float = 1
    ) -> Self:
        """A fleet's limits, each times `scale`, which is the utilisation.

        One that allows more than `ample` fair shares is cut down to that: a buffer for a second,
        and storage over the horizon.
        """

        def stated(key: str) -> Array:
            return np.array([abs(getattr(unit, key) or 0.0) for unit in plant.units])

        def column(values: Array, most: Array | float = np.inf) -> Array:
            return np.asarray(np.minimum(values, most) / fair_mva)[:, None]

        ample_mva = ample * fair_mva
        rating_mva, dispatch_mw = stated("rating_mva"), stated("dispatch_mw")
        kept = 1 / np.maximum(1, (rating_mva - dispatch_mw) / ample_mva)
        slowness = np.maximum(1, stated("source_lag_s"))  # a cut source still ramps up in a second
        return cls(
            headroom=column(stated("headroom_mw"), ample_mva * slowness),
            buffer=column(stated("buffer_mj"), ample_mva),
            energy=column(stated("energy_mj"), ample_mva * horizon_s),
            rating=column(kept * rating_mva),
            dispatch=column(kept * dispatch_mw),
            lag_s=np.array([[unit.source_lag_s] for unit in plant.units]),
            storage=np.array([unit.energy_mj is not None for unit in plant.units]),
            reserved=plant.column("headroom_mw") > 0,
            scale=scale,
        )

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
                constraints.append(signal[np.flatnonzero(absent), 1:] == 0)
    active, reactive, *_ = *signals, None
    mean = active[:, first:] if first else active
    drawn = cp.cumsum(cp.multiply(mean, np.diff(edges_s)[None]), axis=1)
    return Delivery(edges_s, active, reactive, mean, drawn), constraints


def power_limit(delivery: Delivery, capacity: Capacity) -> list[cp.Constraint]:
    """|p| ≤ headroom. A unit without any lives on its dc link, which the next limit counts."""
    return _of_either_sign(delivery.active, capacity, capacity.headroom, capacity.reserved)


def source_lag_limit(delivery: Delivery, capacity: Capacity) -> list[cp.Constraint]:
    """∫max(0, |p| − headroom·(1 − e^{−t/lag})) dt ≤ buffer.

    Once every source has caught up, the power limit says the same.
    """
    caught_up_s = 8 * capacity.lag_s.max() if capacity.reserved.all() else np.inf
    count = max(1, int(np.searchsorted(delivery.edges_s[:-1], caught_up_s)))
    edges_s = delivery.edges_s[: count + 1]
    source = capacity.over_time(capacity.headroom, mean_ramp(capacity.lag_s, edges_s))
    mean, gap = delivery.mean_active[:, :count], cp.Variable(source.shape)
    in_buffers = 100  # a buffer is about 10 ms of rated power
    spent = gap @ (in_buffers * np.diff(edges_s)[:, None])
    backwards = -mean <= source + gap
    return [
        gap >= 0,
        mean <= source + gap,
        seldom(backwards) if capacity.reserved.all() else backwards,
        spent <= capacity.scale * (in_buffers * capacity.buffer),
    ]


def mean_ramp(lag_s: Array, edges_s: Array) -> Array:
    """1 − e^{−t/lag}, averaged over each interval."""
    return np.asarray(1 - lag_s * np.diff(source_ramp(lag_s, edges_s)) / np.diff(edges_s))


def energy_limit(delivery: Delivery, capacity: Capacity) -> list[cp.Constraint]:
    """|∫p dt| ≤ energy."""
    return _of_either_sign(delivery.drawn, capacity, capacity.energy, capacity.storage)


def rating_limit(delivery: Delivery, capacity: Capacity) -> list[cp.Constraint]:
    """|dispatch ± (p + jq)| ≤ rating. The headroom is nearly always the tighter limit."""
    across = np.ones(delivery.active.shape)
    rating, dispatch = (capacity.over_time(x, across) for x in (capacity.rating, capacity.dispatch))
    loaded = [dispatch + delivery.active, dispatch - delivery.active]
    if delivery.reactive is None:
        return [seldom(active <= rating) for active in loaded]
    rating, reactive = (cp.vec(x, "F") for x in (rating, delivery.reactive))
    return [seldom(cp.SOC(rating, cp.vstack([cp.vec(p, "F"), reactive]))) for p in loaded]


def _of_either_sign(signal: Any, capacity: Capacity, most: Any, has: Array) -> list[cp.Constraint]:
    """For the units that have this limit. One that works against the step is rare."""
    if not len(rows := np.flatnonzero(has)):
        return []
    signal = rows_of(signal, rows)
    limit = capacity.over_time(rows_of(most, rows), np.ones(signal.shape))
    return [signal <= limit, seldom(-signal <= limit)]


LIMITS = power_limit, source_lag_limit, energy_limit, rating_limit


def within_limits(delivery: Delivery, capacity: Capacity) -> list[cp.Constraint]:
    return [constraint for limit in LIMITS for constraint in limit(delivery, capacity)]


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
