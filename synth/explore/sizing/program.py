"""The cheapest sizes as one convex program: every limit is linear in them, or a cone.

Powers are in units of the design step. What each unit delivers is a `Split`: free signals for the
optimum, or the shape that a hand rule prescribes. Beyond one plain step, it comes from `Filters`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from synth.explore.rounding import rounded_up
from synth.explore.sizing.candidate import PRICES, design_power_mw
from synth.explore.sizing.filters import Filters
from synth.explore.sizing.model import SizingFile
from synth.linear.system import Array
from synth.plant.converter import buffer_s
from synth.problem.model import Problem
from synth.synthesis.program.limits import (
    Capacity,
    Delivery,
    free_delivery,
    interval_edges_s,
    within_limits,
)
from synth.synthesis.program.solvers import minimise

_MOST_SOLVES = 40  # of one program, as its limits are imposed at more samples
_NO_COST = 1e-5
_NOT_WORTH_A_UNIT = 2e-3  # of the step, in rating
# Passivity leaves every unit a little of the step, so whatever is built needs some of each size.
_LEAST_PER_MVA = {"rating_mva": 1.0, "headroom_mw": 0.01, "energy_mj": 0.02}
# A unit that is bought for its rating alone would still swing with the others, and need more.
_LEAST_PER_NEW_MVA = {"headroom_mw": 0.1, "energy_mj": 0.1}
_MOST_LOADED = 1 - _LEAST_PER_NEW_MVA["headroom_mw"]


@dataclass(frozen=True)
class Allowance:
    """What a fleet needs beyond the bare limits."""

    step: float = 1.0  # the multiple of the design step that is bought for
    rating: float = 0.0  # the least rating of the whole fleet, in steps
    forming: float = 0.0  # and of its grid-forming units
    following_lag_s: float = 0.0  # how slowly the others take over, at best
    least_mva: Mapping[str, float] = field(default_factory=dict)  # by unit, for its envelope
    spare: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """By unit and size: what is bought over what is planned with."""
    surplus: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """Likewise, but for what the design lacked, and not EMT."""
    bargains: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """Likewise, for what eases the design by far more than it costs."""


Shaped = tuple[Delivery, list[cp.Constraint]]
Split = Callable[["SizingProgram"], Shaped]


def free_signals(program: "SizingProgram") -> Shaped:
    """Any p_k(t) and q_k(t) that add up to the step, as means over intervals."""
    step = program.step[0], program.step[1] if program.direction.imag else None
    absent = np.array([not unit.takes_part for unit in program.file.units])
    return free_delivery(program.edges_s, np.ones(len(absent)), step, program.late, absent)


@dataclass(frozen=True, eq=False)
class Purchase:
    sizes: dict[str, Array]  # of every candidate, by the keys of `PRICES`
    cost: float
    marginal: dict[str, Array]  # what one more of a size costs where it is held at a bound
    per_step_mva: complex  # what one more MW, and one more Mvar, of the step's size cost
    per_total_mva: float  # what one more MVA of `Allowance.rating` costs


class SizingProgram:
    def __init__(self, file: SizingFile, allowance: Allowance, split: Split = free_signals) -> None:
        self.file, self.allowance, self.unit_mva = file, allowance, abs(file.step_mva)
        self.direction = complex(abs(file.step_mva.real), abs(file.step_mva.imag)) / self.unit_mva
        self.step, self._margin = cp.Variable(2), cp.Variable()
        self.sizes = {size: cp.Variable(len(file.units)) for size in PRICES}
        self._bounds = {size: _Bounds(file, size, x) for size, x in self.sizes.items()}
        on_offer = sum(unit.bounds("rating_mva")[1] for unit in file.units) / self.unit_mva
        self._total = cp.sum(self.sizes["rating_mva"]) >= min(allowance.rating, 0.9999 * on_offer)
        self.late = np.array([unit.is_late for unit in file.units])
        self._constraints, self._filters = [self._total], None
        if file.plain_step:
            per_decade = 20 if len(file.units) < 100 else 8
            self.edges_s = interval_edges_s(file.plain_step.horizon_s, per_decade)
            delivery, conditions = split(self)
            self._constraints += [*conditions, *within_limits(delivery, self._capacity())]
        else:
            self._filters = Filters(file, self._capacity(), self.step[0], self._margin)
        if allowance.forming:
            least = min(allowance.forming, 0.9999 * file.forming_on_offer_mva / self.unit_mva)
            self._constraints.append(~self.late @ self.sizes["rating_mva"] >= least)
        self._constraints += [c for bounds in self._bounds.values() for c in bounds.constraints]
        self._constraints += self._in_proportion()

    def carried(self, solver: str) -> float:
        """The largest multiple of the step that is on offer, up to twice the allowance's.

        Unlike the purchase, this program is always feasible.
        """
        multiple = self._margin
        wanted = [self._stepping(multiple), multiple <= 2 * self.allowance.step]
        self._minimise(-multiple, wanted, solver)
        return float(multiple.value)

    def cheapest(self, solver: str) -> Purchase:
        """Raises NoSolution if the offer cannot carry the step."""
        units = self.file.units
        prices = {size: np.array([unit.price(size) for unit in units]) for size in PRICES}
        # Money is counted in what a typical candidate asks for one of each size.
        asked = np.sum([prices[s] * [unit.buys(s) for unit in units] for s in PRICES], axis=0)
        money = float(np.median(asked[asked > 0]))
        cost: Any = sum(prices[size] / money @ x for size, x in self.sizes.items())
        stepping = self._stepping(self.allowance.step)
        self._minimise(cost, [stepping, self._margin == self.allowance.step], solver)
        if cost.value < _NO_COST:  # the duals are then rounding residuals
            money = 0.0
        per_total_mva = money * float(self._total.dual_value)
        per_step = -money * self.allowance.step * complex(*stepping.dual_value)
        return Purchase(
            {size: self.unit_mva * x.value for size, x in self.sizes.items()},
            float(cost.value) * money * self.unit_mva,
            {size: money * bounds.marginal() for size, bounds in self._bounds.items()},
            per_step + per_total_mva * self.allowance.rating * self.direction,
            per_total_mva,
        )

    def _minimise(self, cost: Any, wanted: list[cp.Constraint], solver: str) -> None:
        for _ in range(_MOST_SOLVES):
            of_filters = self._filters.constraints() if self._filters else []
            minimise(cost, [*self._constraints, *wanted, *of_filters], solver)
            if not (self._filters and self._filters.tighten()):
                break

    def _stepping(self, multiple: Any) -> cp.Constraint:
        return self.step == multiple * np.array([self.direction.real, self.direction.imag])

    def _in_proportion(self) -> Iterator[cp.Constraint]:
        """What ties the other sizes, and the envelope, to the rating."""
        units, rating = self.file.units, self.sizes["rating_mva"]
        for size, part in _LEAST_PER_NEW_MVA.items():
            x, parts = self.sizes[size], [unit.per_mva(size) for unit in units]
            is_open = [
                u.buys("rating_mva") and u.buys(size) and u.bounds(size)[1] == np.inf for u in units
            ]
            yield x >= cp.multiply(part * np.array(is_open), rating)
            if tied := [k for k, each in enumerate(parts) if each]:
                yield x[tied] == cp.multiply([parts[k] for k in tied], rating[tied])
        if ranged := [k for k, unit in enumerate(units) if unit.buys_a_range]:
            yield (
                self.sizes["headroom_mw"][ranged] <= (rating - self._dispatch(_MOST_LOADED))[ranged]
            )
        if floors := self.allowance.least_mva:
            least = [min(floors.get(u.name, 0), u.bounds("rating_mva")[1]) for u in units]
            yield rating >= np.array(least) / self.unit_mva

    def _dispatch(self, most: float = 1.0) -> Any:
        """Its size at the design point, but no more than this part of the rating on offer."""
        fixed_mw, per_mva = np.zeros((2, len(self.file.units)))
        for k, unit in enumerate(self.file.units):
            power_mw = abs(design_power_mw(unit))
            if unit.datasheet_rating_mva:
                per_mva[k] = min(power_mw / unit.datasheet_rating_mva, most)
            else:
                fixed_mw[k] = min(unit.count * power_mw, most * unit.bounds("rating_mva")[1])
        return fixed_mw / self.unit_mva + cp.multiply(per_mva, self.sizes["rating_mva"])

    def _capacity(self) -> Capacity:
        units, more = self.file.units, self.allowance
        every = more.spare, more.surplus, more.bargains
        spare = {
            size: np.prod([[each.get((u.name, size), 1) for u in units] for each in every], axis=0)
            for size in PRICES
        }
        rating, headroom, energy = ((x / spare[size])[:, None] for size, x in self.sizes.items())
        buffers_s = np.array([[buffer_s(u.link_s(self.file.system.frequency_hz))] for u in units])
        # The dispatch shrinks with its rating, so that it always fits.
        dispatch = self._dispatch() / spare["rating_mva"]
        least_lag_s = self.allowance.following_lag_s * self.late[:, None]
        has_link = np.array([[not unit.turbine] for unit in units])  # a turbine's lag is in W
        return Capacity(
            headroom=headroom,
            buffer=cp.multiply(buffers_s * (least_lag_s == 0), rating),
            energy=energy,
            rating=rating,
            dispatch=dispatch[:, None],
            lag_s=np.maximum([[unit.source_lag_s] for unit in units], least_lag_s) * has_link,
            storage=np.array([unit.is_storage for unit in units]),
            reserved=np.array([unit.bounds("headroom_mw")[1] > 0 for unit in units]),
        )


class _Bounds:
    """One size of every candidate, between the least and the largest on offer."""

    def __init__(self, file: SizingFile, size: str, x: cp.Variable) -> None:
        own = [(0, np.inf) if unit.per_mva(size) else unit.bounds(size) for unit in file.units]
        least, largest = np.array(own).T / abs(file.step_mva)
        self._capped = np.flatnonzero(np.isfinite(largest))
        self.constraints = [x >= least]
        if len(self._capped):
            self.constraints.append(x[self._capped] <= largest[self._capped])

    def marginal(self) -> Array:
        prices = np.array(self.constraints[0].dual_value)
        for upper in self.constraints[1:]:
            prices[self._capped] -= upper.dual_value
        return prices


def fleet_of(file: SizingFile, purchase: Purchase) -> Problem:
    """The problem with the sizes rounded up, and without the candidates that are not bought."""
    units = []
    for k, candidate in enumerate(file.units):
        rating_mva = max(purchase.sizes["rating_mva"][k], 1e-3 * candidate.count)
        if candidate.is_optional and rating_mva < _NOT_WORTH_A_UNIT * abs(file.step_mva):
            continue
        sizes = {
            size: rounded_up(max(purchase.sizes[size][k], part * rating_mva) / candidate.count)
            for size, part in _LEAST_PER_MVA.items()
        }
        each = {size: np.divide(candidate.bounds(size), candidate.count) for size in sizes}
        within = {size: float(np.clip(value, *each[size])) for size, value in sizes.items()}
        units.append(candidate.sized(within))
    return file.problem(units)
