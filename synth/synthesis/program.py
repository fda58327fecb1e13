"""The convex program: the factors with the least utilisation, on a given basis."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Protocol, Self

import cvxpy as cp
import numpy as np

from synth.design.controllers import summing_to_one
from synth.design.rules import Factors
from synth.design.task import HANDED_OVER, Task
from synth.design.usage import StepShares
from synth.linear.response import running_integral
from synth.linear.system import Array, System
from synth.synthesis import lmis
from synth.synthesis.basis import Basis
from synth.synthesis.expressions import binds_seldom, rows_of
from synth.synthesis.hands import Hand
from synth.synthesis.limits import (
    Capacity,
    Delivery,
    interval_edges_s,
    nominal_step_mva,
    within_limits,
)
from synth.synthesis.repair import passive_again
from synth.synthesis.roll_off import rolling_off
from synth.synthesis.solvers import NoSolution, solve

VoltageFactors = Literal["tied", "free", "constant"]
"""m^v = m; or m^v on the basis in its own right; or the constants that local feedback needs."""

PULL_TO_RATING = 2e-5
_TOLERATED_BREACH = lmis.DAMPING_FLOOR / 20
_TOLERATED_EXCESS = 1e-4  # in fair shares, of a limit that was left out
_RESCALINGS = 3
_AMPLE_SHARES = 30  # of its fair share: a limit above this is taken not to bind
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

    def __call__(self, s: Array) -> Array:
        """m_k(s)/share_k, with shape (units, points)."""
        return np.asarray(self.weights @ self.basis(s))

    def for_members(self, group: Array) -> Self:
        """For a fleet whose unit k was merged into unit group[k] of this one."""
        return replace(
            self, weights=self.weights[group], voltage_weights=self.voltage_weights[group]
        )

    def factors(self, task: Task) -> Factors:
        shares = task.plant.shares[:, None]

        def on_the_basis(weights: Array) -> list[System]:
            rows = shares * weights
            return summing_to_one(
                [self.basis.factor(w) if w.any() else System.gain(0) for w in rows]
            )

        m = on_the_basis(self.weights)
        if self.voltage_factors == "tied":
            return m, m
        if self.voltage_factors == "constant":
            gains = shares[:, 0] * self.voltage_weights[:, -1]
            return m, summing_to_one([System.gain(gain) for gain in gains])
        return m, on_the_basis(self.voltage_weights)


def _unknowns(free: Array) -> Any:
    """Exactly 0 where they are not free."""
    return cp.Variable(free.shape) if free.all() else cp.multiply(free, cp.Variable(free.shape))


class Guide(Protocol):
    """A convex stand-in for good behaviour on the network, valid near some earlier factors."""

    def impose(self, program: "Program") -> tuple[Any, list[cp.Constraint]]:
        """The price of falling short of it, and its constraints."""


class Program:
    """The unknown factors with the conditions that hold whatever the fleet's capacity.

    Every constraint is one array expression over all units; only the two sums couple them. The
    units are those of a hand, which by default is the whole fleet.
    """

    def __init__(
        self,
        task: Task,
        basis: Basis,
        voltage: VoltageFactors,
        hand: Hand | None = None,
        samples_per_decade: int = 12,
    ) -> None:
        hand = hand or Hand.whole(task.plant)
        self.task, self.basis, self.voltage = task, basis, voltage
        self._samples_per_decade = samples_per_decade
        self.rows, self.shares = hand.rows, hand.held / hand.held.sum()
        self._units = plant = task.plant.with_units(task.plant.units[k] for k in hand.rows)
        forms, takes_part = ~plant.followers[:, None], plant.column("takes_part")[:, None]
        forming, following = np.flatnonzero(forms), np.flatnonzero(takes_part & ~forms)
        # A grid-following unit has no share at the first instant, and without headroom none at all.
        self.weights = _unknowns(forms | (takes_part & (basis.constant == 0)))
        self.voltage_weights = self.weights
        self.constraints = [self.aggregation(self.weights)]
        reserved = plant.column("headroom_mw")[forming] > 0
        self.constraints += lmis.strictly_positive_real(
            rows_of(self.weights, forming), basis, task.target, reserved
        )
        if len(following):
            weights = self.weights[following]
            self.constraints += lmis.positive_real(weights, basis, task.target)
            if task.options.network_aware:
                self.constraints.append(rolling_off(task, hand.rows[following], weights, basis))
        if voltage == "free":  # that of a grid-following unit stays tied, so that it falls off too
            free = _unknowns(np.tile(forms, basis.order + 1))
            self.voltage_weights = free if forms.all() else free + cp.multiply(~forms, self.weights)
            # No unit's voltage loop may push against the others'.
            in_phase = rows_of(free, forming) @ basis(1j * _VOLTAGE_LOOP_RAD_S).real
            self.constraints += [
                self.aggregation(self.voltage_weights),
                in_phase >= lmis.INSTANT_FLOOR,
            ]
        elif voltage == "constant":
            gains = _unknowns(forms)
            self.voltage_weights = gains @ basis.constant[None]
            self.constraints += [
                self.shares @ gains == 1,
                rows_of(gains, forming) >= lmis.DAMPING_FLOOR,
            ]
        if len(stores := np.flatnonzero(np.isin(hand.rows, task.handing_over))):
            steady = self.weights[stores] @ basis(np.zeros(1)).real
            self.constraints.append(steady <= HANDED_OVER)
        if (bound := task.options.peak_share) is not None:
            factors = cp.multiply(task.plant.shares[hand.rows, None], self.weights)
            self.constraints += lmis.peak_share(factors, basis, bound * (1 - 1e-5))

    def aggregation(self, weights: Any) -> cp.Constraint:
        """Σ m_k(s) = 1."""
        return self.shares @ weights == self.basis.constant

    @cached_property
    def delivery(self) -> Delivery:
        """Δς̄_k = m_k·Δς̄ + (m_k − m_k^v)·T_des^v·Δv, for a step of size one."""
        one = self.basis.factor(self.basis.constant)
        response = StepShares(self.task, [one])
        step = response.filtered(one) / abs(response.step_mva)
        edges_s = interval_edges_s(self.task.step.horizon_s, self._samples_per_decade)
        edges = np.searchsorted(response.time_s, edges_s * (1 - 1e-9))
        edges_s = response.time_s[edges]

        def signal(of: Any) -> Any:
            if self.voltage == "tied":
                return self.weights @ of(step)
            term = response.filtered(one, voltage_term=True) / abs(response.step_mva)
            return self.weights @ of(step + term) - self.voltage_weights @ of(term)

        def drawn(rows: Array) -> Array:
            return running_integral(rows.real[:, :-1], response.time_s)[:, edges]

        samples = np.append(edges, -1)
        only_active = self.voltage == "tied" and not response.step_mva.imag
        return Delivery(
            edges_s,
            active=signal(lambda rows: rows.real[:, samples]),
            reactive=None if only_active else signal(lambda rows: rows.imag[:, samples]),
            mean_active=signal(lambda rows: np.diff(drawn(rows)) / np.diff(edges_s)),
            drawn=signal(lambda rows: drawn(rows)[:, 1:]),
        )

    def capacity(self, utilisation: Any, step_mva: float, ample: float = np.inf) -> Capacity:
        """In fair shares of this step."""
        fair_mva = self.task.plant.shares[self.rows] * step_mva
        return Capacity.of(self._units, utilisation, fair_mva, ample, self.task.step.horizon_s)

    def moves(self, near: Solution, to_m: Array, to_mv: Array) -> list[tuple[Any, Array, Array]]:
        """Each set of unknown weights, with its value in `near` and what a change of it does."""
        if self.voltage == "tied":
            return [(self.weights, near.weights, to_m + to_mv)]
        return [
            (self.weights, near.weights, to_m),
            (self.voltage_weights, near.voltage_weights, to_mv),
        ]

    def pull(self) -> Any:
        """A light pull towards sharing by rating, and of m^v to m: a unique, smooth optimum."""
        root = np.broadcast_to(np.sqrt(self.shares)[:, None], self.weights.shape)
        gaps = [self.weights - np.tile(self.basis.constant, (len(root), 1))]
        if self.voltage != "tied":
            gaps.append(self.voltage_weights - self.weights)
        return PULL_TO_RATING * sum(cp.sum_squares(cp.multiply(root, gap)) for gap in gaps)

    def least_utilisation(
        self, solver: str, guides: Sequence[Guide] = (), is_usual: bool = True
    ) -> Solution:
        """Always feasible: a utilisation above 1 says by how much the fleet falls short.

        If it `is_usual`, the constraints that seldom bind join only once they are broken.
        """
        solution = self._posed_for(nominal_step_mva(self.task.plant), solver, guides, is_usual)
        # A solver's tolerance is relative to its largest numbers. If those drown the passivity
        # floor, pose it again for the step that the fleet does carry, without its ample limits.
        breaches = {solution: self._breach()}
        with suppress(NoSolution):
            while breaches[solution] > _TOLERATED_BREACH and len(breaches) <= _RESCALINGS:
                step_mva = abs(self.task.step.power_mva) / solution.utilisation
                solution = self._posed_for(
                    step_mva, solver, guides, solution.is_usual, _AMPLE_SHARES
                )
                breaches[solution] = self._breach()
        best = min(breaches, key=breaches.__getitem__)
        units = replace(self.task, plant=self._units)
        return replace(best, weights=passive_again(units, self.basis, best.weights, self.shares))

    def utilisation_at_least(self, solver: str) -> float:
        """A quick bound from below: with no guide, and without the constraints that seldom bind."""
        utilisation, step_mva = cp.Variable(), nominal_step_mva(self.task.plant)
        limits = within_limits(self.delivery, self.capacity(utilisation, step_mva))
        _minimise(
            utilisation, [c for c in self.constraints + limits if not binds_seldom(c)], solver
        )
        return float(utilisation.value * abs(self.task.step.power_mva) / step_mva)

    def _breach(self) -> float:
        """How far the latest solution lies outside the matrix inequalities."""
        matrices = (c.args[0].value for c in self.constraints if isinstance(c, cp.PSD))
        return max(-float(np.linalg.eigvalsh(each).min()) for each in matrices)

    def _posed_for(
        self,
        nominal_mva: float,
        solver: str,
        guides: Sequence[Guide],
        is_usual: bool,
        ample: float = np.inf,
    ) -> Solution:
        utilisation = cp.Variable()
        capacity = self.capacity(utilisation, nominal_mva, ample)
        cost = utilisation + self.pull()
        constraints = self.constraints + within_limits(self.delivery, capacity)
        for price, conditions in (guide.impose(self) for guide in guides):
            cost, constraints = cost + price, constraints + conditions
        if is_usual:
            _minimise(cost, [c for c in constraints if not binds_seldom(c)], solver)
            excess = (np.max(c.violation()) for c in constraints if binds_seldom(c))
            is_usual = max(excess, default=0) <= _TOLERATED_EXCESS
        if not is_usual:
            _minimise(cost, constraints, solver)
        found = float(utilisation.value * abs(self.task.step.power_mva) / nominal_mva)
        weights = self.weights.value, self.voltage_weights.value
        return Solution(self.basis, self.voltage, *weights, found, is_usual)


def _minimise(cost: Any, constraints: list[cp.Constraint], solver: str) -> None:
    solve(cp.Problem(cp.Minimize(cost), constraints), solver)
