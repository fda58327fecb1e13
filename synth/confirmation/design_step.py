"""The design step on the nine-bus grid and, with both signs, in an island."""

import math
from collections.abc import Iterator

import numpy as np

from synth.confirmation.checks import Check, completion, hardware_checks
from synth.confirmation.tracking import UNIT_SIGNALS, Tracking
from synth.design.model import Design
from synth.emt import Recording, Trace
from synth.problem.model import Problem
from synth.problem.scenario import LoadStep, Scenario

EVENT_S = 0.1
MOST_TRACKING_ERROR = 0.05
MOST_SHARE_ERROR = 0.10
_VALUES_PER_RUN = 12_000_000


def step_scenarios(problem: Problem) -> dict[str, Scenario]:
    """On the grid the machines take part of the step, so only the island shows a small fleet."""
    step = problem.disturbance
    duration_s = EVENT_S + step.horizon_s
    sample_ms = math.ceil(1000 * duration_s * 6 * len(problem.units) / _VALUES_PER_RUN)

    def stepped(grid: str, sign: int) -> Scenario:
        event = LoadStep(
            time_s=EVENT_S,
            active_mw=sign * step.active_mw,
            reactive_mvar=sign * step.reactive_mvar,
            rated_voltage="initial",
        )
        sample_s = max(sample_ms, 2) / 1000
        return Scenario(grid=grid, duration_s=duration_s, sample_s=sample_s, event=(event,))

    return {
        "nine-bus": stepped("nine-bus", 1),
        "island": stepped("island", 1),
        "island, step reversed": stepped("island", -1),
    }


STEP_RECORDING = Recording(unit_signals=(*UNIT_SIGNALS, "vdc_pu"))


def step_checks(
    design: Design, scenario: Scenario, trace: Trace, tracking: Tracking | None
) -> Iterator[Check]:
    """Causes come before their effects, since the first failure is the verdict's reason."""
    yield completion(trace, scenario.duration_s)
    yield from hardware_checks(design, trace)
    if tracking is None or trace.divergence:
        return
    names = [unit.name for unit in design.units]
    ratings = [unit.rating_mva for unit in design.problem.units]
    error = math.sqrt(np.average(tracking.terminal_errors**2, weights=ratings))
    detail = f"at the terminals the complex frequency is {error:.1%} off the target"
    yield Check.at_most("tracking error at the terminals", error, MOST_TRACKING_ERROR, detail)
    # The scaling that carries the target to the PCC is exact at the operating point. An island's
    # whole step moves that point, so there the PCC's error is reported but not judged.
    if design.problem.design.method == "optimal" and scenario.grid != "island":
        detail = f"at the PCC the complex frequency is {tracking.pcc_error:.1%} off the target"
        yield Check.at_most(
            "tracking error at the PCC", tracking.pcc_error, MOST_TRACKING_ERROR, detail
        )
    errors = tracking.share_errors_mva / abs(design.problem.disturbance.power_mva)
    detail = (
        f'"{names[errors.argmax()]}" is off its designed share by {errors.max():.1%} of the step'
    )
    yield Check.at_most("share error / step", errors.max(), MOST_SHARE_ERROR, detail)
