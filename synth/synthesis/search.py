"""The sequence of convex programs that leads to one design.

First the plain optimum on a rich basis, then rounds that make it stable on the network, then the
lowest order that does nearly as well. Every step is judged by the controllers that it delivers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth import ceilings
from synth.design.model import Design
from synth.design.target import DesiredResponse
from synth.network.modes import eigenvalues
from synth.problem.model import Problem
from synth.progress import Progress
from synth.synthesis.basis import Basis
from synth.synthesis.bound import physical_bound
from synth.synthesis.coupling import HalfPlanes
from synth.synthesis.damping import ModeCuts, price_of_decay, swing_decay_per_s
from synth.synthesis.program import Guide, Program, Solution, VoltageFactors
from synth.synthesis.solvers import NoSolution

ORDER_COST = 0.01  # the part of the utilisation that a lower order may cost
_MARGINS = (0.08, 0.03)  # of the half-planes: about twice the damping ratio that they secure
_ROUNDS = 4
_CUT_ROUNDS = 24
_WELL_DAMPED_PER_S = 2.0  # beyond the decay asked for


@dataclass(frozen=True, eq=False)
class Attempt:
    """One solved program, and the half-planes about its solution if it had any."""

    solution: Solution
    design: Design
    planes: HalfPlanes | None

    @property
    def utilisation(self) -> float:
        return self.design.utilisation

    @cached_property
    def in_half_planes(self) -> bool:
        return self.planes is not None and self.planes.hold_for(self.solution)

    @cached_property
    def decay_per_s(self) -> float:
        return swing_decay_per_s(eigenvalues(self.design.problem, self.design.units))


@dataclass(frozen=True, eq=False)
class Search:
    problem: Problem
    target: DesiredResponse
    solver: str
    progress: Progress
    by_modes: bool  # whether eigenvalues may steer; otherwise only the half-planes count

    def attempt(self, basis: Basis, voltage: VoltageFactors, guide: Guide | None) -> Attempt:
        solution = Program(self.problem, self.target, basis, voltage).least_utilisation(
            self.solver, guide
        )
        design = Design.from_factors(self.problem, self.target, *solution.factors(self.problem))
        if isinstance(guide, HalfPlanes):
            return Attempt(solution, design, guide.about(self.problem, self.target, solution))
        return Attempt(solution, design, None)

    def reference(self) -> Attempt:
        """The best design on the rich basis, or on the order that the problem fixes."""
        self.progress("Optimising", 0.0)
        plain = self._plain()
        if not self.problem.design.network_aware or len(self.problem.units) == 1:
            return plain
        best = self._in_half_planes(plain)
        if not self.by_modes:
            return best if best.in_half_planes else plain
        best = self._damped(best, plain)
        return best if best.decay_per_s > 0 else plain  # pay nothing for a cure that failed

    def smallest(self, reference: Attempt) -> Attempt:
        """Bisect for the lowest order that costs at most `ORDER_COST` and is as safe."""
        if self.problem.design.order is not None:
            return reference
        guide: Guide | None = reference.planes
        if self._steered_by_modes(reference):
            guide = ModeCuts.about(reference.design, reference.solution, radius=0.05)
        best, too_low = reference, -1
        while (order := (best.solution.basis.order + too_low + 1) // 2) < best.solution.basis.order:
            self.progress(
                "Lowering the order", 1 - (order - too_low) / reference.solution.basis.order
            )
            attempts = self._attempts(self._small_bases(order), reference.solution, guide)
            if found := next((a for a in attempts if self.replaces(a, reference)), None):
                best = found
            else:
                too_low = order
        return best

    def replaces(self, attempt: Attempt, reference: Attempt) -> bool:
        """Nearly as good a use of the fleet, without ceasing to fit, and as well damped."""
        most = reference.utilisation * (1 + ORDER_COST)
        if attempt.utilisation > (min(most, 1) if reference.design.fits else most):
            return False
        if reference.in_half_planes and not attempt.in_half_planes:
            return False
        if not (self.by_modes and self.problem.design.network_aware) or reference.decay_per_s < 0:
            return True
        asked = self.problem.design.least_decay_per_s
        spare = min(reference.decay_per_s - asked, _WELL_DAMPED_PER_S)
        return attempt.decay_per_s >= asked + min(spare, 0.7 * spare)

    def _steered_by_modes(self, attempt: Attempt) -> bool:
        aware = self.by_modes and self.problem.design.network_aware
        return aware and not attempt.in_half_planes and attempt.decay_per_s > 0

    def _plain(self) -> Attempt:
        """With m^v = m the voltage loop is the target's own, so untie them only for a gain."""
        basis = self._rich_basis()
        if self.problem.design.voltage_feedback == "local":
            return self.attempt(basis, "constant", None)
        tied = self.attempt(basis, "tied", None)
        if tied.utilisation <= 1.015 * physical_bound(self.problem, self.solver):
            return tied
        free = self.attempt(basis, "free", None)
        return free if free.utilisation < 0.99 * tied.utilisation else tied

    def _in_half_planes(self, plain: Attempt) -> Attempt:
        """Solve, turn the half-planes towards the result, and repeat."""
        basis, voltage = plain.solution.basis, plain.solution.voltage_factors
        attempts: list[Attempt] = []
        for margin in _MARGINS:
            planes = HalfPlanes.first(self.problem, self.target, margin)
            for round_ in range(_ROUNDS):
                self.progress("Designing in stability", round_ / _ROUNDS)
                try:
                    attempts.append(latest := self.attempt(basis, voltage, planes))
                except NoSolution:
                    break
                if latest.in_half_planes and latest.utilisation <= 1.006 * plain.utilisation:
                    return latest
                if round_ and not any(attempt.in_half_planes for attempt in attempts[-2:]):
                    break
                planes = latest.planes or planes
            if held := [a for a in attempts if a.in_half_planes and self._is_cheap(a, plain)]:
                return min(held, key=lambda attempt: attempt.utilisation)
        if self.by_modes:
            return min(attempts, key=lambda attempt: self._merit(attempt, plain), default=plain)
        return min(attempts, key=lambda a: (not a.in_half_planes, a.utilisation), default=plain)

    def _damped(self, best: Attempt, plain: Attempt) -> Attempt:
        """Move the weakly damped modes directly, inside a trust region."""
        enough_per_s = self.problem.design.least_decay_per_s + _WELL_DAMPED_PER_S
        cuts, radius = None, 0.12
        for round_ in range(_CUT_ROUNDS):
            if (self._is_cheap(best, plain) and best.decay_per_s >= enough_per_s) or radius < 0.01:
                break
            self.progress("Damping the collector's modes", round_ / _CUT_ROUNDS)
            cuts = replace(cuts or ModeCuts.about(best.design, best.solution, 0), radius=radius)
            attempt = next(self._attempts([best.solution.basis], best.solution, cuts), best)
            gain = self._merit(best, plain) - self._merit(attempt, plain)
            if gain > 0:
                best, cuts = attempt, None
            radius *= 1.15 if gain > 0.001 else 0.5
        return best

    def _attempts(
        self, bases: list[Basis], like: Solution, guide: Guide | None
    ) -> Iterator[Attempt]:
        for basis in bases:
            try:
                yield self.attempt(basis, like.voltage_factors, guide)
            except NoSolution:  # a trust region can exclude all of a basis
                continue

    def _is_cheap(self, attempt: Attempt, plain: Attempt) -> bool:
        still_fits = attempt.design.fits or not plain.design.fits
        return still_fits and attempt.utilisation <= 1.012 * plain.utilisation

    def _merit(self, attempt: Attempt, plain: Attempt) -> float:
        asked_per_s = self.problem.design.least_decay_per_s
        price = price_of_decay(attempt.decay_per_s, asked_per_s, lambda short: max(short, 0))
        return float(attempt.utilisation / plain.utilisation + price)

    def _rich_basis(self) -> Basis:
        slowest = self._slowest_rad_s(5 / self.problem.disturbance.horizon_s)
        order = self.problem.design.order
        if order is None:
            order = min(round(2.7 * np.log10(100 / slowest)), ceilings.BASIS_ORDER)
            return Basis.spread(max(order, 6), slowest, max(100, 10 * slowest))
        return Basis.spread(order, slowest, 100) if order > 6 else self._small_bases(order)[0]

    def _small_bases(self, order: int) -> list[Basis]:
        """Few poles serve best between the slowest source and the units' swing."""
        source = 1.5 / max(0.15, *(unit.source_lag_s for unit in self.problem.units))
        horizon = 3 / self.problem.disturbance.horizon_s
        lows = (self._slowest_rad_s(low) for low in (source, (source * horizon) ** 0.5))
        bases = [Basis.spread(order, low, max(high, 3 * low)) for low in lows for high in (60, 20)]
        return list(dict.fromkeys(bases))

    def _slowest_rad_s(self, wanted_rad_s: float) -> float:
        """The closed collector has a mode beside each pole, so none may be slower than asked."""
        return max(wanted_rad_s, 1.3 * self.problem.design.least_decay_per_s)
