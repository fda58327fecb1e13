"""What every round does: solve one program, and judge the controllers that it delivers."""

from dataclasses import dataclass, field
from functools import cached_property

from synth.base.progress import Progress
from synth.design.model import Design
from synth.design.task import Task
from synth.linear.damping import decay_for
from synth.linear.system import Array
from synth.smallsignal.modes import eigenvalues, swing_decay_per_s
from synth.synthesis.program.basis import Basis
from synth.synthesis.program.goal import Goal
from synth.synthesis.program.optimise import optimise
from synth.synthesis.program.posing import FINELY, Sampling
from synth.synthesis.program.solvers import NoSolution
from synth.synthesis.program.unknowns import Guide, Program, Solution, VoltageFactors
from synth.synthesis.rounds.first_cycles import ENOUGH_ROOM, FirstCycles
from synth.synthesis.rounds.first_share import FirstShare
from synth.synthesis.rounds.half_planes import HalfPlanes
from synth.synthesis.rounds.mode_cuts import ModeCuts
from synth.synthesis.watched import loops_to_watch

_CLOSELY = 36  # samples per decade, with which a step's use is within a twentieth of a per cent
_TIGHTENINGS = 4  # solves, until the delivered factors keep every bound


@dataclass(frozen=True, eq=False)
class Attempt:
    """The costly measures are taken only when they are asked for."""

    solution: Solution
    design: Design
    planes: HalfPlanes | None  # about the solution, if the program had any
    cost: float  # the objective, measured on the delivered factors. The rounds compare by it alone.
    size: float  # what a change of the cost is a part of: the utilisation, or the goal's scale

    def raised_by(self, part: float) -> float:
        return self.cost + part * self.size

    def costs_at_most(self, part: float, over: "Attempt") -> bool:
        """Whether the cost rises by at most this part, and disturbances that fitted still do."""
        still_fits = self.design.fits or not over.design.fits
        return still_fits and self.cost <= over.raised_by(part)

    @cached_property
    def in_half_planes(self) -> bool:
        return self.planes is not None and self.planes.hold_for(self.solution)

    @cached_property
    def modes(self) -> Array:
        return eigenvalues(loops_to_watch(self.design))

    @property
    def decay_per_s(self) -> float:
        """The least, beyond what the aimed damping ratio takes."""
        aimed_per_s = decay_for(self.design.task.aimed_damping_ratio, self.modes)
        return swing_decay_per_s(self.modes + aimed_per_s)

    @cached_property
    def first_cycles(self) -> FirstCycles:
        return FirstCycles(self.design, self.solution)


@dataclass(frozen=True, eq=False)
class Search:
    task: Task
    solver: str
    progress: Progress
    by_modes: bool  # whether mode cuts may steer; an equivalent must keep to the half-planes
    views: Array | None = None  # of an equivalent: the impedances that its members swing through
    goal: Goal = field(default_factory=Goal)

    @property
    def is_aware(self) -> bool:
        return self.task.options.network_aware and len(self.task.plant.units) > 1

    @property
    def is_for_steps(self) -> bool:
        """Whether it seeks only the least utilisation in load steps, which spares no unit."""
        return self.goal.is_separable and len(self.task.steps) == len(
            self.task.problem.disturbances
        )

    @property
    def asked_per_s(self) -> float:
        return self.task.aimed_decay_per_s

    @property
    def first_voltage_factors(self) -> VoltageFactors:
        if self.task.shares_reactive_by_rating:
            return "by rating"
        return "constant" if self.task.plant.local_feedback else "tied"

    def program(self, basis: Basis, voltage: VoltageFactors, held: Array | None = None) -> Program:
        return Program(self.task, basis, voltage, held, self.goal.pins)

    def attempt(
        self, basis: Basis, voltage: VoltageFactors, *guides: Guide, near: Solution | None = None
    ) -> Attempt:
        """Raises NoSolution unless the delivered factors meet the goal's requirements."""
        program = self.program(basis, voltage)
        sampling = Sampling()
        if not self.goal.is_separable:
            sampling = Sampling(_CLOSELY if self.by_modes else FINELY)
        acts_at_once = self.task.target.T.D.any()
        floors = [FirstShare()] * bool(guides and acts_at_once and not self.is_for_steps)
        for _ in range(_TIGHTENINGS):
            near = optimise(
                program, self.goal, self.solver, [*guides, *floors], sampling.after(near)
            )
            if not (excesses := self.goal.excesses((attempt := self.judged(near, *guides)).design)):
                return attempt
            sampling = sampling.widened(excesses)
        raise NoSolution(f"{self.solver} found no factors that keep the constraints.")

    def judged(self, solution: Solution, *guides: Guide) -> Attempt:
        design = Design.from_factors(self.task, *solution.factors(self.task))
        planes = next((guide for guide in guides if isinstance(guide, HalfPlanes)), None)
        cost = self.goal.measured(design, solution.own_values)
        size = self.goal.scale or abs(cost) or 1.0
        return Attempt(solution, design, planes and planes.about(solution), cost, size)

    def next_to(self, like: Attempt, *guides: Guide, basis: Basis | None = None) -> Attempt | None:
        """An attempt of the same sort; None if a trust region excludes all of the basis."""
        near = like.solution
        try:
            return self.attempt(basis or near.basis, near.voltage_factors, *guides, near=near)
        except NoSolution:
            return None

    def guides(self, attempt: Attempt) -> list[Guide]:
        """What keeps the next program's factors as safe as these."""
        if not self.is_stable(attempt):
            return []
        planes = attempt.planes if attempt.in_half_planes else None
        stability: Guide = planes or ModeCuts.about(attempt.design, attempt.solution, radius=0.1)
        tight = self.lacks_room(attempt, ENOUGH_ROOM / 2)
        return [stability, attempt.first_cycles] if tight else [stability]

    def is_stable(self, attempt: Attempt) -> bool:
        """Whether stability was asked for, and has been reached."""
        steerable = self.by_modes or attempt.in_half_planes
        return self.is_aware and steerable and swing_decay_per_s(attempt.modes) > 0

    def lacks_room(self, attempt: Attempt, most_use: float = ENOUGH_ROOM) -> bool:
        """The dc links matter only for a stable design whose stated step fits, in an island."""
        matters = self.task.plant.may_island and bool(self.task.steps)
        matters = matters and attempt.design.fits and self.is_stable(attempt)
        return matters and attempt.first_cycles.buffer_use > most_use
