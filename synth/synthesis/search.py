"""The sequence of convex programs that leads to one design.

First the plain optimum on a rich basis, then rounds that make it stable on the network, then the
lowest order that does nearly as well. Every step is judged by the controllers that it delivers.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from synth.design.model import Design
from synth.design.target import DesiredResponse
from synth.problem.model import Problem
from synth.progress import Progress
from synth.synthesis.attempt import Attempt
from synth.synthesis.basis import Basis
from synth.synthesis.bound import physical_bound
from synth.synthesis.coupling import HalfPlanes
from synth.synthesis.damping import ModeCuts, price_of_decay
from synth.synthesis.first_cycles import ENOUGH_ROOM
from synth.synthesis.program import Guide, Program, Solution, VoltageFactors
from synth.synthesis.solvers import NoSolution

ORDER_COST = 0.01  # the part of the utilisation that a lower order may cost
_DAMPING_COST = 0.012  # beyond this, look for a cheaper way to stability
_MARGINS = (0.08, 0.03)  # of the half-planes, safest first; each is about twice a damping ratio
_MOST_COST = 1.3  # stability that takes this multiple of it, so that the step no longer fits
_ROUNDS = 10
_ROOM_ROUNDS = 12
_CUT_ROUNDS = 20
_BARELY_DAMPED_PER_S, _WELL_DAMPED_PER_S = 0.5, 2.0  # beyond the decay asked for


@dataclass(frozen=True, eq=False)
class Search:
    problem: Problem
    target: DesiredResponse
    solver: str
    progress: Progress
    by_modes: bool  # whether mode cuts may steer; a stand-in must keep to the half-planes

    @property
    def _asked_per_s(self) -> float:
        return self.problem.design.least_decay_per_s

    def attempt(self, basis: Basis, voltage: VoltageFactors, *guides: Guide) -> Attempt:
        program = Program(self.problem, self.target, basis, voltage)
        solution = program.least_utilisation(self.solver, guides)
        design = Design.from_factors(self.problem, self.target, *solution.factors(self.problem))
        planes = next((guide for guide in guides if isinstance(guide, HalfPlanes)), None)
        return Attempt(
            solution, design, planes and planes.about(self.problem, self.target, solution)
        )

    def reference(self) -> Attempt:
        """The best design on the rich basis, or on the order that the problem fixes."""
        self.progress("Optimising", 0.0)
        plain = self._plain()
        if not self.problem.design.network_aware or len(self.problem.units) == 1:
            return plain
        best = self._in_half_planes(plain)
        if self.by_modes:
            best = self._damped(best, plain)
        stable = best.decay_per_s > 0 if self.by_modes else best.in_half_planes
        ruinous = plain.design.fits and best.utilisation > max(1, _MOST_COST * plain.utilisation)
        if ruinous or not stable:
            return plain  # the plant is at fault, and the search for a cure will say how
        return self._with_room(best)

    def smallest(self, reference: Attempt) -> Attempt:
        """Bisect for the lowest order that costs at most `ORDER_COST` and is as safe."""
        if self.problem.design.order is not None:
            return reference
        guides, best, too_low = self.guides(reference), reference, -1
        while (order := (best.solution.basis.order + too_low + 1) // 2) < best.solution.basis.order:
            open_orders = best.solution.basis.order - too_low
            self.progress(
                "Lowering the order", 1 - open_orders / (reference.solution.basis.order + 1)
            )
            attempts = self._attempts(
                self._promising(order, reference), reference.solution, *guides
            )
            mended = (
                self._with_room(attempt, rounds=1)
                for attempt in attempts
                if costs_little(attempt, reference, ORDER_COST)
            )
            if found := next((a for a in mended if self._replaces(a, reference)), None):
                best = found
            else:
                too_low = order
        return best

    def guides(self, attempt: Attempt) -> list[Guide]:
        """What keeps the next program's factors as safe as these."""
        if not self._is_stable(attempt):
            return []
        if attempt.planes is not None and attempt.in_half_planes:
            stability: Guide = attempt.planes
        else:
            stability = ModeCuts.about(attempt.design, attempt.solution, radius=0.1)
        tight = attempt.design.fits and attempt.first_cycles.buffer_use > ENOUGH_ROOM / 2
        return [stability, attempt.first_cycles] if tight else [stability]

    def _is_stable(self, attempt: Attempt) -> bool:
        """Whether stability was asked for, and has been reached."""
        aware = self.problem.design.network_aware and len(self.problem.units) > 1
        return aware and (self.by_modes or attempt.in_half_planes) and attempt.decay_per_s > 0

    def _replaces(self, attempt: Attempt, reference: Attempt) -> bool:
        if not costs_little(attempt, reference, ORDER_COST):
            return False
        if not self._is_stable(reference):
            return True
        return self._as_damped(attempt, reference) and (
            not reference.design.fits
            or attempt.first_cycles.buffer_use
            <= max(ENOUGH_ROOM, reference.first_cycles.buffer_use)
        )

    def _as_damped(self, attempt: Attempt, reference: Attempt) -> bool:
        if reference.in_half_planes and not attempt.in_half_planes:
            return False
        spare = min(reference.decay_per_s - self._asked_per_s, _WELL_DAMPED_PER_S)
        return attempt.decay_per_s >= self._asked_per_s + min(spare, 0.7 * spare)

    def _with_room(self, start: Attempt, rounds: int = _ROOM_ROUNDS) -> Attempt:
        """Leave the dc links what the first cycles take, if the step fits at all."""
        if not (start.design.fits and self._is_stable(start)):
            return start
        best, radius = start, 0.2
        least_per_s = min(start.decay_per_s, self._asked_per_s + _BARELY_DAMPED_PER_S)
        for round_ in range(rounds):
            if (use := best.first_cycles.buffer_use) <= ENOUGH_ROOM or radius < 0.04:
                break
            self.progress("Leaving room in the dc links", round_ / rounds)
            guides = self.guides(best)
            if self.by_modes and round_:  # the half-planes had their chance
                guides[0] = ModeCuts.about(best.design, best.solution, radius)
            attempt = next(self._attempts([best.solution.basis], best.solution, *guides), best)
            safe = self._is_stable(attempt) and attempt.decay_per_s >= least_per_s
            if safe and attempt.design.fits and attempt.first_cycles.buffer_use < use - 0.005:
                best = attempt
            elif not self.by_modes:
                break
            elif round_:
                radius /= 2
        return best

    def _plain(self) -> Attempt:
        """With m^v = m the voltage loop is the target's own, so untie them only for a gain."""
        basis = self._rich_basis()
        if self.problem.design.voltage_feedback == "local":
            return self.attempt(basis, "constant")
        tied = self.attempt(basis, "tied")
        if tied.utilisation <= 1.015 * physical_bound(self.problem, self.solver):
            return tied
        free = self.attempt(basis, "free")
        return free if free.utilisation < 0.99 * tied.utilisation else tied

    def _in_half_planes(self, plain: Attempt) -> Attempt:
        """With the widest margin that costs little, or else the best of them."""
        found = []
        for margin in _MARGINS:
            best = self._rounds(HalfPlanes.first(self.problem, self.target, margin), plain)
            if best.in_half_planes and costs_little(best, plain, _DAMPING_COST):
                return best
            found.append(best)
        if self.by_modes:
            return min(found, key=lambda attempt: self._merit(attempt, plain))
        return min(found, key=lambda attempt: (not attempt.in_half_planes, attempt.utilisation))

    def _rounds(self, planes: HalfPlanes, plain: Attempt) -> Attempt:
        """Solve, turn the half-planes towards the result, and repeat while that pays."""
        best = plain
        for round_ in range(_ROUNDS):
            self.progress("Designing in stability", round_ / _ROUNDS)
            latest = next(self._attempts([plain.solution.basis], plain.solution, planes), None)
            if latest is None or (best.in_half_planes and not latest.in_half_planes):
                break
            stalled = best.in_half_planes and latest.utilisation > 0.998 * best.utilisation
            best, planes = latest, latest.planes or planes
            if stalled or (
                costs_little(best, plain, 0.006) if best.in_half_planes else round_ >= 2
            ):
                break
        return best

    def _damped(self, best: Attempt, plain: Attempt) -> Attempt:
        """Move the weakly damped modes directly, inside a trust region.

        A step that overshoots is kept: the next one repairs it for less than it gained.
        """
        enough_per_s = self._asked_per_s + _WELL_DAMPED_PER_S
        latest, radius = best, 0.05 if best.decay_per_s > 0 else 0.12
        for round_ in range(_CUT_ROUNDS):
            if (
                costs_little(best, plain, _DAMPING_COST) and best.decay_per_s >= enough_per_s
            ) or radius < 0.01:
                break
            self.progress("Damping the collector's modes", round_ / _CUT_ROUNDS)
            cuts = ModeCuts.about(latest.design, latest.solution, radius)
            attempt = next(self._attempts([latest.solution.basis], latest.solution, cuts), latest)
            gain = self._merit(latest, plain) - self._merit(attempt, plain)
            radius *= 1.1 if gain > 0.001 else 0.5
            latest = attempt
            best = min(best, latest, key=lambda found: self._merit(found, plain))
        return best

    def _attempts(self, bases: list[Basis], like: Solution, *guides: Guide) -> Iterator[Attempt]:
        for basis in bases:
            try:
                yield self.attempt(basis, like.voltage_factors, *guides)
            except NoSolution:  # a trust region can exclude all of a basis
                continue

    def _merit(self, attempt: Attempt, plain: Attempt) -> float:
        price = price_of_decay(attempt.decay_per_s, self._asked_per_s, lambda short: max(short, 0))
        return float(attempt.utilisation / plain.utilisation + price)

    def _rich_basis(self) -> Basis:
        slowest, order = 5 / self.problem.disturbance.horizon_s, self.problem.design.order
        if order is None:
            order = max(7, round(2.7 * np.log10(100 / slowest)))
        return Basis.spread(order, slowest, 100) if order > 6 else self._small_bases(order)[0]

    def _promising(self, order: int, reference: Attempt) -> list[Basis]:
        """The bases that cost little without any guide, which is quick to find out; best first."""
        found = {}
        for basis in self._small_bases(order):
            program = Program(self.problem, self.target, basis, reference.solution.voltage_factors)
            with suppress(NoSolution):
                found[basis] = program.least_utilisation(self.solver).utilisation
        most = (1 + ORDER_COST) * reference.utilisation
        return sorted((basis for basis in found if found[basis] <= most), key=found.__getitem__)

    def _small_bases(self, order: int) -> list[Basis]:
        """Few poles serve best between the slowest source and the units' swing."""
        source = 1.5 / max(0.15, *(unit.source_lag_s for unit in self.problem.units))
        lows = source, (source * 3 / self.problem.disturbance.horizon_s) ** 0.5
        bases = [Basis.spread(order, low, high) for low in lows for high in (60, 20)]
        return list(dict.fromkeys(bases))


def costs_little(attempt: Attempt, reference: Attempt, cost: float) -> bool:
    """Whether the utilisation rises by at most this part, and a step that fitted still does."""
    still_fits = attempt.design.fits or not reference.design.fits
    return still_fits and attempt.utilisation <= (1 + cost) * reference.utilisation
