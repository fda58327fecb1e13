"""One solved program, judged by the controllers that it delivers."""

from dataclasses import dataclass
from functools import cached_property

from synth.design.model import Design
from synth.smallsignal.modes import eigenvalues, swing_decay_per_s
from synth.synthesis.coupling import HalfPlanes
from synth.synthesis.damping import loops_to_watch
from synth.synthesis.first_cycles import FirstCycles
from synth.synthesis.program import Solution


@dataclass(frozen=True, eq=False)
class Attempt:
    """The costly measures are taken only when they are asked for."""

    solution: Solution
    design: Design
    planes: HalfPlanes | None  # about the solution, if the program had any

    @property
    def utilisation(self) -> float:
        return self.design.utilisation

    @property
    def order(self) -> int:
        return self.solution.basis.order

    def costs_at_most(self, part: float, over: "Attempt") -> bool:
        """Whether the utilisation rises by at most this part, and a step that fitted still does."""
        still_fits = self.design.fits or not over.design.fits
        return still_fits and self.utilisation <= (1 + part) * over.utilisation

    @cached_property
    def in_half_planes(self) -> bool:
        return self.planes is not None and self.planes.hold_for(self.solution)

    @cached_property
    def decay_per_s(self) -> float:
        return swing_decay_per_s(eigenvalues(loops_to_watch(self.design)))

    @cached_property
    def first_cycles(self) -> FirstCycles:
        return FirstCycles(self.design, self.solution)
