"""How well the loops damp, and how well they limit current. These are reported, and not judged."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from synth.design.model import Design
from synth.emt import Recording, Stability, simulate
from synth.problem.scenario import Fault, Scenario

AIMED_DAMPING_RATIO = 0.05
AIMED_FAULT_CURRENT = 1.1  # of the limit
_FAULT_S = 0.1


@dataclass(frozen=True)
class LoopFigures:
    least_damping_ratio: float | None  # from 0.1 to 10 Hz; None if the plant is too large to tell
    fault_current_of_limit: float | None  # after the first cycle; None if the run diverged

    @classmethod
    def of(cls, design: Design, judged: Iterable[Stability]) -> Self:
        ratios = [stability.least_damping_ratio for stability in judged]
        known = [ratio for ratio in ratios if ratio is not None]
        return cls(min(known) if len(known) == len(ratios) else None, _fault_current(design))

    @property
    def holds_the_current(self) -> bool:
        current = self.fault_current_of_limit
        return current is not None and current <= AIMED_FAULT_CURRENT

    @property
    def in_a_fault(self) -> str:
        current, hold = self.fault_current_of_limit, self.holds_the_current
        return (
            f"In a fault at the PCC the loops {'hold' if hold else 'do not hold'} the current"
            + ("." if current is None else f": it is {current:.2f} times the limit after a cycle.")
        )

    def sentences(self) -> list[str]:
        if (damping := self.least_damping_ratio) is None:
            return [self.in_a_fault]
        missed = f", short of the {AIMED_DAMPING_RATIO:.0%} that operators ask"
        return [
            f"The least damping ratio from 0.1 to 10 Hz is {damping:.1%}"
            f"{missed * (damping < AIMED_DAMPING_RATIO)}.",
            self.in_a_fault,
        ]


def _fault_current(design: Design) -> float | None:
    """The largest, on any converter's limit, in a bolted fault of three phases."""
    fault = Fault(time_s=0, duration_s=_FAULT_S)
    scenario = Scenario(grid="infinite-bus", duration_s=_FAULT_S, sample_s=1e-4, event=(fault,))
    trace = simulate(scenario, design, record=Recording(grid=False, unit_signals=("current_pu",)))
    if trace.divergence:
        return None
    later = trace.units("current_pu")[trace.time_s > 1 / trace.frequency_hz]
    return float(
        (later / design.plant.column("current_limit_pu"))[:, ~design.plant.is_machine].max(
            initial=0.0
        )
    )
