"""Pass limits on any scenario: those of a problem's own [[scenario]] tables."""

import math
from collections.abc import Iterator
from typing import TypeVar

from synth.base.wording import rounded
from synth.confirmation.checks import Check, completion
from synth.confirmation.names import FROM_BELOW, Kind
from synth.confirmation.synchronism import LONG_WATCH_S, SIGNALS
from synth.emt import Grid, Recording, Trace
from synth.problem.scenario import Experiment, PassLimits, ProblemScenario

AnyExperiment = TypeVar("AnyExperiment", bound=Experiment)

_REMEDIES = {
    Kind.STATED_FREQUENCY: "ask for a stiffer frequency droop; `synth tune` finds it",
    Kind.STATED_ROCOF: "ask for more inertia; `synth tune` finds how much",
    Kind.STATED_LEAST_VOLTAGE: "ask for a stiffer voltage droop, or add rating",
    Kind.STATED_LARGEST_VOLTAGE: "ask for a stiffer voltage droop, or add rating",
    Kind.STATED_DC_VOLTAGE: "give the units more dc capacitance or headroom",
    Kind.STATED_CURRENT: "give the units more virtual_x_pu, or a lower current_limit_pu",
}
SCENARIO_RECORDING = Recording(
    unit_signals=("p_pu", "vdc_pu", "current_pu", *SIGNALS), pcc_extremes=True
)
SCENARIO_REMEDY = (
    "lengthen its duration_s if the units are still settling; else soften the event, give them "
    "more headroom, or set must_resynchronise = false"
)
_FINE_SAMPLE_S, _MOST_VALUES = 0.002, 20_000_000


def run_name(scenario: ProblemScenario) -> str:
    """Of its run, and at the start of each of its checks."""
    return f'scenario "{scenario.name}"'


def samples_in_one(scenario: Experiment, units: int, grid: Grid) -> int:
    """Into how many a scenario's samples are divided, so that no swing hides between them."""
    steps = round(scenario.sample_s / scenario.step_s)
    small = [n for n in range(1, math.isqrt(steps) + 1) if steps % n == 0]
    signals = 6 * (units + len(grid.machines)) + len(grid.buses) + 6
    most = _MOST_VALUES / signals / (scenario.duration_s / scenario.sample_s)
    choices = sorted(n for n in {*small, *(steps // n for n in small)} if n <= max(most, 1))
    return next((n for n in choices if scenario.sample_s / n <= _FINE_SAMPLE_S), choices[-1])


def watched_longer(
    scenario: AnyExperiment,
    units: int,
    by_s: float = LONG_WATCH_S,
    finest_s: float = _FINE_SAMPLE_S,
) -> AnyExperiment:
    """With time to come to rest after its end."""
    duration_s = scenario.duration_s + by_s
    least_s = max(finest_s, duration_s * len(SIGNALS) * units / _MOST_VALUES)
    sample_s = scenario.step_s * math.ceil(round(least_s / scenario.step_s, 9))
    duration_s = round(sample_s * math.ceil(round(duration_s / sample_s, 9)), 9)
    return scenario.model_copy(update={"duration_s": duration_s, "sample_s": sample_s})


def stated_limits(limits: PassLimits) -> dict[Kind, float]:
    stated = limits.model_dump(exclude_none=True, exclude={"must_resynchronise"})
    return {Kind(key): limit for key, limit in stated.items()}


def scenario_checks(scenario: Experiment, limits: PassLimits, trace: Trace) -> Iterator[Check]:
    yield completion(trace, scenario.duration_s)
    if trace.divergence:
        return
    pcc = trace.pcc_extremes
    assert pcc is not None
    measured = {
        Kind.STATED_FREQUENCY: pcc.frequency_deviation_hz,
        Kind.STATED_ROCOF: pcc.rocof_hz_per_s,
        Kind.STATED_LEAST_VOLTAGE: pcc.least_voltage_pu,
        Kind.STATED_LARGEST_VOLTAGE: pcc.most_voltage_pu,
        Kind.STATED_DC_VOLTAGE: min(unit.least_dc_voltage_pu for unit in trace.extremes),
        Kind.STATED_CURRENT: max(unit.peak_current_pu for unit in trace.extremes),
    }
    for kind, limit in stated_limits(limits).items():
        check = Check.at_least if kind in FROM_BELOW else Check.at_most
        detail = f"{kind} is {rounded(measured[kind], 4)}, against {limit:g}"
        yield check(kind, measured[kind], limit, detail).or_else(_REMEDIES[kind])
