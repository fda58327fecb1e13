"""The factors as unknowns on a basis, with the conditions that hold whatever is minimised."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Protocol, Self

import cvxpy as cp
import numpy as np

from synth.design.controllers import summing_to_one
from synth.design.optimum import Price
from synth.design.rules import Factors, reactive_factors
from synth.design.task import HANDED_OVER, Task
from synth.design.usage import in_a_step
from synth.linear.system import Array, System
from synth.problem.disturbance import Step
from synth.synthesis.program import lmis
from synth.synthesis.program.basis import Basis
from synth.synthesis.program.expressions import rows_of
from synth.synthesis.program.governors import (
    allowed_weights,
    calm_voltage,
    holding_an_island,
    tame,
    to_the_source,
)
from synth.synthesis.program.limits import Capacity
from synth.synthesis.program.repair import passive_again
from synth.synthesis.program.roll_off import rolling_off
from synth.synthesis.program.transfers import giving_away, weight_changes

VoltageFactors = Literal["tied", "free", "constant", "by rating"]
"""m^v = m; or on the basis in its own right; or constants, for local feedback; or fixed."""

PULL_TO_RATING = 2e-5
_VOLTAGE_LOOP_RAD_S = np.append(0, np.geomspace(0.03, 300, 13))


@dataclass(frozen=True, eq=False)
class Solution:
    """Row k of each array holds the weights of a factor, divided by unit k's share of rating."""

    basis: Basis
    voltage_factors: VoltageFactors
    weights: Array
    voltage_weights: Array
    utilisation: float  # on the program's own samples
    is_usual: bool = True  # whether it could do without the constraints that seldom bind
    pinned: tuple[int, ...] = ()
    cuts: Mapping[Hashable, Array] = field(default_factory=dict)  # where long signals bind
    prices: tuple[Price, ...] = ()
    own_values: tuple[Any, ...] = ()  # of the variables that a user has added

    def __call__(self, s: Array) -> Array:
        """m_k(s)/share_k, with shape (units, points)."""
        return np.asarray(self.weights @ self.basis(s))

    def for_members(self, group: Array) -> Self:
        """For a fleet whose unit k was merged into unit group[k] of this one."""
        weights, voltage_weights = self.weights[group], self.voltage_weights[group]
        return replace(self, weights=weights, voltage_weights=voltage_weights)

    def factors(self, task: Task) -> Factors:
        shares = task.plant.shares[:, None]

        def on_the_basis(weights: Array) -> list[System]:
            weights = shares * weights
            if self.pinned:  # what the solver's tolerance leaves of the sum goes to a free factor
                sizes = np.abs(weights).sum(axis=1)
                sizes[[*self.pinned]] = -1
                weights[sizes.argmax(), :-1] -= weights[:, :-1].sum(axis=0)
            each = [self.basis.factor(w) if w.any() else System.gain(0) for w in weights]
            each = summing_to_one(each, self.pinned)
            return [_without_idle_states(g) if k in self.pinned else g for k, g in enumerate(each)]

        m = on_the_basis(self.weights)
        if self.voltage_factors == "tied":
            return m, m
        if self.voltage_factors == "by rating":
            return m, reactive_factors(task)
        if self.voltage_factors == "constant":
            gains = shares[:, 0] * self.voltage_weights[:, -1]
            return m, summing_to_one([System.gain(gain) for gain in gains])
        return m, on_the_basis(self.voltage_weights)


def _without_idle_states(m: System) -> System:
    """The last ones, if neither the output nor any other state sees them."""
    for n in range(m.order + 1):
        if not (m.C[:, n:].any() or m.A[:n, n:].any()):
            break
    return System.of(m.A[:n, :n], m.B[:n], m.C[:, :n], m.D)


def _unknowns(free: Array) -> Any:
    """Exactly 0 where they are not free."""
    return cp.Variable(free.shape) if free.all() else cp.multiply(free, cp.Variable(free.shape))


class Guide(Protocol):
    """A convex model of good behaviour on the network, valid near some earlier factors."""

    def impose(self, program: "Program") -> tuple[Any, list[cp.Constraint]]:
        """The price of falling short of it, and its constraints."""


class Program:
    """Every constraint is one array expression over all units; only the two sums couple them.

    `held` is the part of the fleet's rating that a partition holds of each unit: by default, all.
    `pins` has given factors by their positions. `total` has the weights of Σm_k, if that is not 1.
    """

    def __init__(
        self,
        task: Task,
        basis: Basis,
        voltage: VoltageFactors,
        held: Array | None = None,
        pins: Mapping[int, System] | None = None,
        total: Any = None,
    ) -> None:
        held, pins = task.plant.shares if held is None else held, pins or {}
        basis, self.pinned = basis.holding(pins.values()), tuple(pins)
        self.task, self.basis, self.voltage = task, basis, voltage
        self.rows = rows = np.flatnonzero(held)
        self.shares = held[rows] / held[rows].sum()
        self._units = plant = task.plant.with_units(task.plant.units[k] for k in rows)
        at_once, takes_part = plant.responds_at_once[:, None], plant.column("takes_part")[:, None]
        is_free = ~np.isin(rows, self.pinned)[:, None]
        is_converter = ~plant.is_machine[:, None]
        prompt = np.flatnonzero(at_once)
        late = np.flatnonzero(takes_part & ~at_once & is_free & is_converter)
        # A late unit has no share at the first instant, and without headroom none at all.
        may_share = at_once | (takes_part & (basis.constant == 0))
        self.weights = _unknowns(is_free & is_converter & may_share)
        governed = np.flatnonzero(takes_part & is_free & ~is_converter)
        for k in governed:
            if (machine := plant.units[k].machine) and len(span := allowed_weights(machine, basis)):
                self.weights += np.eye(len(rows))[:, [k]] @ (cp.Variable((1, len(span))) @ span)
        if pins:
            given = [basis.weights_of(pins.get(k, System.gain(0))) for k in rows.tolist()]
            self.weights = self.weights + np.array(given) / task.plant.shares[rows, None]
        self.voltage_weights = self.weights
        self.constraints = [self.aggregation(self.weights, total)]
        if len(own := np.flatnonzero(at_once & is_free)):
            weights, reserved = rows_of(self.weights, own), plant.column("headroom_mw")[own] > 0
            self.constraints += lmis.strictly_positive_real(weights, basis, task.target, reserved)
        if len(late):
            self.constraints += lmis.positive_real(self.weights[late], basis, task.target)
        if len(governed) and task.options.network_aware:
            self.constraints += tame(task, rows[governed], self.weights[governed], basis)
            if len(own) and task.has_voltage_loops:
                self.constraints.append(calm_voltage(rows_of(self.weights, own), basis))
        if task.held_within_pu:
            self.constraints += holding_an_island(task, self.weights, basis)
        locked = np.flatnonzero(plant.column("kind.has_pll") & (takes_part & is_free)[:, 0])
        if len(locked) and task.options.network_aware:
            self.constraints.append(rolling_off(task, rows[locked], self.weights[locked], basis))
        if voltage == "free":  # that of a late unit stays tied, so that it falls off too
            self.voltage_weights = free = _unknowns(np.tile(at_once, basis.order + 1))
            if not at_once.all():
                self.voltage_weights = free + cp.multiply(~at_once, self.weights)
            # No unit's voltage loop may push against the others'.
            in_phase = rows_of(free, prompt) @ basis(1j * _VOLTAGE_LOOP_RAD_S).real
            self.constraints.append(self.aggregation(self.voltage_weights))
            self.constraints.append(in_phase >= lmis.INSTANT_FLOOR)
        elif voltage == "constant":
            gains = _unknowns(at_once) if is_converter.all() else _unknowns(at_once) + ~is_converter
            self.voltage_weights = gains @ basis.constant[None]
            self.constraints.append(self.shares @ gains == 1)
            self.constraints.append(rows_of(gains, prompt) >= lmis.DAMPING_FLOOR)
        elif voltage == "by rating":
            self.voltage_weights = cp.Constant(np.tile(basis.constant, (len(rows), 1)))
        if len(storage := np.flatnonzero(np.isin(rows, task.handing_over) & is_free[:, 0])):
            steady = self.weights[storage] @ basis(np.zeros(1)).real
            self.constraints.append(steady <= HANDED_OVER)
        for position, (least, most) in task.lasting_shares.items():
            for row in governed[rows[governed] == position]:
                steady = task.plant.shares[position] * self.weights[row] @ basis(np.zeros(1)).real
                self.constraints += [steady >= least, steady <= min(most, 1)]
        self.changes: Any = None  # from each m_k(0) to its weights, scaled as the factors are
        if task.scheduling:
            self.constraints += giving_away(task, rows, self.weights, basis)
        if task.is_lopsided:
            self.changes, tie = weight_changes(task, held, self.weights, basis)
            self.constraints.append(tie)

    @cached_property
    def with_changes(self) -> Any:
        return self.weights if self.changes is None else cp.hstack([self.weights, self.changes])

    @cached_property
    def at_the_sources(self) -> Any:
        """The weights of what each unit's limits are on."""
        weights, count = self.weights, len(self.rows)
        for k in np.flatnonzero(self._units.is_machine):
            change = to_the_source(self._units.units[k], self.basis) - np.eye(weights.shape[1])
            weights = weights + np.eye(count)[:, [k]] @ (self.weights[[k]] @ change)
        return weights

    def aggregation(self, weights: Any, total: Any = None) -> cp.Constraint:
        """Σ m_k(s) = 1."""
        return self.shares @ weights == (self.basis.constant if total is None else total)

    def capacity(self, utilisation: Any, size_mva: float, ample: float, step: Step) -> Capacity:
        """In fair shares of this step, if it had this size."""
        fair_mva = self.task.plant.shares[self.rows] * size_mva
        units, against_mw = zip(
            *(in_a_step(u, step, self.task.is_lopsided) for u in self._units.units), strict=True
        )
        sided = self._units.with_units(units)
        return Capacity.of(
            sided, utilisation, fair_mva, ample, step.horizon_s, np.array(against_mw)
        )

    def moves(self, near: Solution, to_m: Array, to_mv: Array) -> list[tuple[Any, Array, Array]]:
        """Each set of unknown weights, with its value in `near` and what a change of it does."""
        if self.voltage == "tied":
            return [(self.weights, near.weights, to_m + to_mv)]
        if self.voltage == "by rating":
            return [(self.weights, near.weights, to_m)]
        return [
            (self.weights, near.weights, to_m),
            (self.voltage_weights, near.voltage_weights, to_mv),
        ]

    def pull(self) -> Any:
        """A light pull towards sharing by rating, and of m^v to m: a unique, smooth optimum."""
        root = np.broadcast_to(np.sqrt(self.shares)[:, None], self.weights.shape)
        gaps = [self.weights - np.tile(self.basis.constant, (len(root), 1))]
        if self.voltage in ("free", "constant"):
            gaps.append(self.voltage_weights - self.weights)
        return PULL_TO_RATING * sum(cp.sum_squares(cp.multiply(root, gap)) for gap in gaps)

    def solution(self, utilisation: float, is_usual: bool) -> Solution:
        """What the latest solve has left in the unknowns."""
        weights = self.weights.value, self.voltage_weights.value
        return Solution(self.basis, self.voltage, *weights, utilisation, is_usual, self.pinned)

    def repaired(self, found: Solution) -> Solution:
        units = replace(self.task, plant=self._units)
        weights = passive_again(units, self.basis, found.weights, self.shares, self.pinned)
        return replace(found, weights=weights)
