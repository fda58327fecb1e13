"""Whether the linearised whole system is stable."""

from dataclasses import dataclass

from synth.design.model import Design
from synth.emt.linear.model import join_parts
from synth.emt.linear.modes import Mode
from synth.emt.linear.parts import linear_parts
from synth.emt.plant import Plant
from synth.problem.scenario import Experiment

LEAST_DECAY_PER_S = 1e-6  # a slower mode cannot be told from a marginal one, and counts as unstable


@dataclass(frozen=True)
class Stability:
    """`stable` only if every mode but the common angle was shown to decay."""

    unstable_modes: int | None  # a complex pair counts twice; None if the count did not succeed
    rightmost: Mode | None  # the argument principle finds none in a stable system
    method: str  # "eigenvalues" or "argument principle"

    @property
    def stable(self) -> bool:
        return self.unstable_modes == 0


def assess_stability(scenario: Experiment, design: Design | None = None) -> Stability:
    """Judge the steady state from which the scenario starts."""
    plant = Plant(scenario, design)
    modes = join_parts(plant, linear_parts(plant)).modes
    growing = [mode.eigenvalue for mode in modes if mode.eigenvalue.real > -LEAST_DECAY_PER_S]
    return Stability(sum(2 if s.imag else 1 for s in growing), modes[0], "eigenvalues")
