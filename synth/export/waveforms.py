"""Sampling a run often enough that its three-phase waves show their true frequency."""

import logging

from synth.design.model import Design
from synth.emt.joining import grid_for
from synth.problem.scenario import FrequencyRamp, FrequencyTrace, Perturbation, Scenario

LEAST_SAMPLES_PER_CYCLE = 8  # so the third harmonic keeps its place too
CHOSEN_SAMPLES_PER_CYCLE = 16

_log = logging.getLogger(__name__)


def resolving_waves(scenario: Scenario, design: Design | None, source: object) -> Scenario:
    """With a shorter `sample_s`, and a notice, if its own is too long. Its own samples all stay."""
    fastest_hz = _fastest_wave_hz(scenario, design)
    if scenario.sample_s * fastest_hz * LEAST_SAMPLES_PER_CYCLE <= 1:
        return scenario
    stated = round(scenario.sample_s / scenario.step_s)
    most = int(1 / (CHOSEN_SAMPLES_PER_CYCLE * fastest_hz * scenario.step_s) + 1e-9)
    steps = next((n for n in range(most, 1, -1) if stated % n == 0), 1)
    if steps == stated:  # the step itself is too long, which the simulator refuses
        return scenario
    sample_s = steps * scenario.step_s
    _log.warning(
        "%s: sample_s = %g is too long to show a wave of %g Hz, so with waveforms there is a "
        "sample every %g s.",
        *(source, scenario.sample_s, fastest_hz, sample_s),
    )
    return scenario.model_copy(update={"sample_s": sample_s})


def _fastest_wave_hz(scenario: Scenario, design: Design | None) -> float:
    """That any source can drive. A perturbation is stated in the turning frame, so it adds."""
    nominal_hz = (design.plant if design else grid_for(scenario, None)).frequency_hz
    rise_hz = sum(
        max(event.rate_hz_per_s, 0) * min(event.duration_s, scenario.duration_s - event.time_s)
        for event in scenario.events
        if isinstance(event, FrequencyRamp)
    )
    recordings = (e.recording for e in scenario.events if isinstance(e, FrequencyTrace))
    rise_hz += max([0.0, *(max(each.deviation_hz(nominal_hz or 0.0)) for each in recordings)])
    ripples_hz = (e.frequency_hz for e in scenario.events if isinstance(e, Perturbation))
    return (nominal_hz or 0.0) + rise_hz + max(ripples_hz, default=0.0)
