"""The sequence of convex programs that leads to a stable design.

First the plain optimum on a rich basis, then rounds that make it stable on the network and leave
its dc links room. Every step is judged by the controllers that it delivers.
"""

from dataclasses import dataclass

from synth.base.progress import Progress
from synth.design.model import Design
from synth.design.task import Task
from synth.linear.system import Array
from synth.synthesis.attempt import Attempt
from synth.synthesis.basis import Basis, rich_basis
from synth.synthesis.bound import bound_of
from synth.synthesis.coupling import HalfPlanes
from synth.synthesis.damping import ModeCuts, price_of_decay
from synth.synthesis.first_cycles import ENOUGH_ROOM
from synth.synthesis.program import Guide, Program, Solution, VoltageFactors
from synth.synthesis.solvers import NoSolution

BARELY_DAMPED_PER_S, WELL_DAMPED_PER_S = 0.5, 2.0  # beyond the decay asked for
_MARGINS = (0.08, 0.03)  # of the half-planes, safest first; each is about twice a damping ratio
_DAMPING_COST = 0.012  # of the utilisation; beyond this, look for a cheaper way to stability
_RUINOUS_COST = 0.3  # beyond this, stability is given up if the step would no longer fit
_PLANE_ROUNDS, _CUT_ROUNDS, _ROOM_ROUNDS = 10, 20, 12


@dataclass(frozen=True, eq=False)
class Search:
    task: Task
    solver: str
    progress: Progress
    by_modes: bool  # whether mode cuts may steer; a stand-in must keep to the half-planes
    views: Array | None = None  # of a stand-in: the impedances that its members swing through

    @property
    def asked_per_s(self) -> float:
        return self.task.options.least_decay_per_s

    @property
    def first_voltage_factors(self) -> VoltageFactors:
        return "constant" if self.task.plant.local_feedback else "tied"

    def reference(self) -> Attempt:
        """The best design on the rich basis, or on the order that the problem fixes."""
        self.progress("Optimising", 0.0)
        plain = self._plain()
        if not self._is_aware:
            return plain
        best = self._in_half_planes(plain)
        if self.by_modes:
            best = self._damped(best, plain)
        ruinous = best.utilisation > max(1, (1 + _RUINOUS_COST) * plain.utilisation)
        if (ruinous and plain.design.fits) or not self.is_stable(best):
            return plain  # the plant is at fault, and the search for a remedy will say how
        return self.with_room(best)

    def attempt(
        self, basis: Basis, voltage: VoltageFactors, *guides: Guide, is_usual: bool = True
    ) -> Attempt:
        program = Program(self.task, basis, voltage)
        return self.judged(program.least_utilisation(self.solver, guides, is_usual), *guides)

    def judged(self, solution: Solution, *guides: Guide) -> Attempt:
        design = Design.from_factors(self.task, *solution.factors(self.task))
        planes = next((guide for guide in guides if isinstance(guide, HalfPlanes)), None)
        return Attempt(solution, design, planes and planes.about(solution))

    def next_to(self, like: Attempt, *guides: Guide, basis: Basis | None = None) -> Attempt | None:
        """An attempt of the same kind; None if a trust region excludes all of the basis."""
        near = like.solution
        try:
            return self.attempt(
                basis or near.basis, near.voltage_factors, *guides, is_usual=near.is_usual
            )
        except NoSolution:
            return None

    def guides(self, attempt: Attempt) -> list[Guide]:
        """What keeps the next program's factors as safe as these."""
        if not self.is_stable(attempt):
            return []
        if attempt.planes is not None and attempt.in_half_planes:
            stability: Guide = attempt.planes
        else:
            stability = ModeCuts.about(attempt.design, attempt.solution, radius=0.1)
        tight = self.lacks_room(attempt, ENOUGH_ROOM / 2)
        return [stability, attempt.first_cycles] if tight else [stability]

    def is_stable(self, attempt: Attempt) -> bool:
        """Whether stability was asked for, and has been reached."""
        steerable = self.by_modes or attempt.in_half_planes
        return self._is_aware and steerable and attempt.decay_per_s > 0

    def lacks_room(self, attempt: Attempt, most_use: float = ENOUGH_ROOM) -> bool:
        """The dc links matter only for a stable design whose step fits."""
        matters = attempt.design.fits and self.is_stable(attempt)
        return matters and attempt.first_cycles.buffer_use > most_use

    def with_room(self, start: Attempt, rounds: int = _ROOM_ROUNDS) -> Attempt:
        """Leave the dc links what the first cycles take. That is worth most of the damping."""
        best, radius = start, 0.2
        for round_ in range(rounds):
            if not self.lacks_room(best) or radius < 0.04:
                break
            self.progress("Leaving room in the dc links", round_ / rounds)
            guides = self.guides(best)
            if self.by_modes and round_:  # the half-planes had their chance
                guides[0] = ModeCuts.about(best.design, best.solution, radius)
            attempt = self.next_to(best, *guides) or best
            if (
                attempt.design.fits
                and self.is_stable(attempt)
                and attempt.decay_per_s
                >= min(start.decay_per_s, self.asked_per_s + BARELY_DAMPED_PER_S)
                and attempt.first_cycles.buffer_use < best.first_cycles.buffer_use - 0.005
            ):
                best = attempt
            elif not self.by_modes:
                break
            elif round_:
                radius /= 2
        return best

    @property
    def _is_aware(self) -> bool:
        return self.task.options.network_aware and len(self.task.plant.units) > 1

    def _plain(self) -> Attempt:
        """With m^v = m the voltage loop is the target's own, so untie them only for a gain."""
        task, basis = self.task, rich_basis(self.task)
        tied = self.attempt(basis, self.first_voltage_factors)
        enough = tied.utilisation / 1.015
        if task.plant.local_feedback or enough <= bound_of(task, self.solver, enough):
            return tied
        free = self.attempt(basis, "free")
        return free if free.utilisation < 0.99 * tied.utilisation else tied

    def _in_half_planes(self, plain: Attempt) -> Attempt:
        """With the widest margin that costs little, or else the best of them."""
        found = []
        for margin in _MARGINS:
            best = self._rounds(HalfPlanes.first(self.task, margin, self.views), plain)
            if best.in_half_planes and best.costs_at_most(_DAMPING_COST, over=plain):
                return best
            found.append(best)
        if self.by_modes:
            return min(found, key=lambda attempt: self._merit(attempt, plain))
        return min(found, key=lambda attempt: (not attempt.in_half_planes, attempt.utilisation))

    def _rounds(self, planes: HalfPlanes, plain: Attempt) -> Attempt:
        """Solve, turn the half-planes towards the result, and repeat while that pays."""
        best = plain
        for round_ in range(_PLANE_ROUNDS):
            self.progress("Designing in stability", round_ / _PLANE_ROUNDS)
            latest = self.next_to(plain, planes)
            if latest is None or (best.in_half_planes and not latest.in_half_planes):
                break
            stalled = best.in_half_planes and latest.utilisation > 0.998 * best.utilisation
            best, planes = latest, latest.planes or planes
            cheap = best.costs_at_most(_DAMPING_COST / 2, over=plain)
            if stalled or (cheap if best.in_half_planes else round_ >= 2):
                break
        return best

    def _damped(self, best: Attempt, plain: Attempt) -> Attempt:
        """Move the weakly damped modes directly, inside a trust region.

        A step that overshoots is kept: the next one repairs it for less than it gained.
        """
        latest, radius = best, 0.05 if best.decay_per_s > 0 else 0.12
        for round_ in range(_CUT_ROUNDS):
            damped = best.decay_per_s >= self.asked_per_s + WELL_DAMPED_PER_S
            if (damped and best.costs_at_most(_DAMPING_COST, over=plain)) or radius < 0.01:
                break
            self.progress("Damping the collector's modes", round_ / _CUT_ROUNDS)
            cuts = ModeCuts.about(latest.design, latest.solution, radius)
            before, latest = latest, self.next_to(latest, cuts) or latest
            gain = self._merit(before, plain) - self._merit(latest, plain)
            radius *= 1.1 if gain > 0.001 else 0.5
            best = min(best, latest, key=lambda attempt: self._merit(attempt, plain))
        return best

    def _merit(self, attempt: Attempt, plain: Attempt) -> float:
        price = price_of_decay(attempt.decay_per_s, self.asked_per_s, lambda short: max(short, 0))
        return float(attempt.utilisation / plain.utilisation + price)
