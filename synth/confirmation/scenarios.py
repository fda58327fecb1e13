"""Pass limits on any scenario: those of a problem's own [[scenario]] tables."""

import math
from collections.abc import Iterator

import numpy as np

from synth.confirmation.checks import Check, completion
from synth.confirmation.tracking import complex_frequency
from synth.emt import Grid, Recording, Trace
from synth.emt.events import tripped_machine
from synth.linear.system import Array
from synth.problem.names import as_spelled_in
from synth.problem.scenario import (
    Experiment,
    FrequencyRamp,
    MachineTrip,
    PassLimits,
    ProblemScenario,
    UnitTrip,
)

MOST_SLIP_HZ = 0.05
_REMEDIES = {
    "largest_frequency_deviation_hz": "ask for a stiffer frequency droop; `synth tune` finds it",
    "largest_rocof_hz_per_s": "ask for more inertia; `synth tune` finds how much",
    "least_pcc_voltage_pu": "ask for a stiffer voltage droop, or add rating",
    "largest_pcc_voltage_pu": "ask for a stiffer voltage droop, or add rating",
    "least_dc_voltage_pu": "give the units more dc_capacitance_s or headroom_mw",
    "largest_current_pu": "give the units more virtual_x_pu, or a lower current_limit_pu",
}
SCENARIO_RECORDING = Recording(
    unit_signals=("p_pu", "v_pu", "angle_rad", "vdc_pu", "current_pu"), pcc_extremes=True
)
_FINE_SAMPLE_S, _MOST_VALUES = 0.002, 20_000_000


def run_name(scenario: ProblemScenario) -> str:
    """Of its run, and at the start of each of its checks."""
    return f'scenario "{scenario.name}"'


def samples_in_one(scenario: Experiment, units: int, grid: Grid) -> int:
    """Into how many a scenario's samples are divided, so that no swing hides between them."""
    steps = round(scenario.sample_s / scenario.step_s)
    small = [n for n in range(1, math.isqrt(steps) + 1) if steps % n == 0]
    signals = 5 * (units + len(grid.machines)) + len(grid.buses) + 6
    most = _MOST_VALUES / signals / (scenario.duration_s / scenario.sample_s)
    choices = sorted(n for n in {*small, *(steps // n for n in small)} if n <= max(most, 1))
    return next((n for n in choices if scenario.sample_s / n <= _FINE_SAMPLE_S), choices[-1])


def frequency_deviation_hz(trace: Trace) -> Array:
    """At the PCC, averaged over one cycle."""
    measured = complex_frequency(trace, trace.pcc("v_pu"), trace.pcc("angle_rad"))
    return np.asarray(measured.imag * trace.frequency_hz)


def online_units(scenario: Experiment, trace: Trace) -> list[int]:
    """The positions of those that the scenario does not trip."""
    names = [unit.name for unit in trace.extremes]
    tripped = {as_spelled_in(names, e.unit) for e in scenario.events if isinstance(e, UnitTrip)}
    return [k for k, name in enumerate(names) if name not in tripped]


def slip_hz(scenario: Experiment, trace: Trace) -> float:
    """The widest gap, over the run's last tenth, between the frequencies of all that is joined."""
    online = online_units(scenario, trace)
    units = complex_frequency(trace, trace.units("v_pu"), trace.units("angle_rad"))[:, online]
    speeds_hz = [frequency_deviation_hz(trace), *(units.imag.T * trace.frequency_hz)]
    if not scenario.ends_islanded:
        grid = trace.grid
        assert grid
        gone = {tripped_machine(e, grid) for e in scenario.events if isinstance(e, MachineTrip)}
        labels = [
            label for k, label in enumerate(grid.labels[: len(grid.machines)]) if k not in gone
        ]
        speeds_hz += [(trace[f"w{label}_pu"] - 1) * trace.frequency_hz for label in labels]
        speeds_hz += [_source_deviation_hz(scenario, s.bus, trace.time_s) for s in grid.sources]
    last = np.array(speeds_hz)[:, trace.time_s >= 0.9 * trace.time_s[-1]]
    return float(np.ptp(last, axis=0).max())


def scenario_checks(scenario: Experiment, limits: PassLimits, trace: Trace) -> Iterator[Check]:
    yield completion(trace, scenario.duration_s)
    if trace.divergence:
        return
    pcc = trace.pcc_extremes
    assert pcc is not None
    measured = {
        "largest_frequency_deviation_hz": pcc.frequency_deviation_hz,
        "largest_rocof_hz_per_s": pcc.rocof_hz_per_s,
        "least_pcc_voltage_pu": pcc.least_voltage_pu,
        "largest_pcc_voltage_pu": pcc.most_voltage_pu,
        "least_dc_voltage_pu": min(unit.least_dc_voltage_pu for unit in trace.extremes),
        "largest_current_pu": max(unit.peak_current_pu for unit in trace.extremes),
    }
    for key, limit in limits.model_dump(exclude_none=True, exclude={"must_resynchronise"}).items():
        check = Check.at_least if key.startswith("least") else Check.at_most
        detail = f"{key} is {measured[key]:.4g}, against {limit:g}"
        yield check(key, measured[key], limit, detail).or_else(_REMEDIES[key])
    if limits.must_resynchronise:
        slip = slip_hz(scenario, trace)
        detail = f"at the end, frequencies still differ by {slip:.3g} Hz"
        yield Check.at_most("slip at the end (Hz)", slip, MOST_SLIP_HZ, detail).or_else(
            "lengthen duration_s if the units are still settling; else soften the event, or give "
            "them more headroom_mw"
        )


def _source_deviation_hz(scenario: Experiment, bus: int, time_s: Array) -> Array:
    ramps = (e for e in scenario.events if isinstance(e, FrequencyRamp) and e.bus in (None, bus))
    start = np.zeros(len(time_s))
    return sum(
        (e.rate_hz_per_s * np.clip(time_s - e.time_s, 0, e.duration_s) for e in ramps), start
    )
