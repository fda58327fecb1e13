"""The events that requirements refer to, and the response to one as seen at the PCC."""

from dataclasses import dataclass
from math import ceil
from typing import Any, Self

import numpy as np

from synth.confirmation.design_step import EVENT_S
from synth.confirmation.tracking import averaged, mean_rate
from synth.emt import Trace
from synth.emt.kernel.watch import FREQUENCY_WINDOW_S
from synth.explore.tuning.model import TuningFile
from synth.linear.system import Array
from synth.problem.scenario import FrequencyRamp, LoadStep, ProblemScenario

LOAD_STEP = "load step"
SAMPLE_S = 0.002

Event = dict[int, ProblemScenario]
"""One scenario for each direction, by the sign that makes the responses look alike."""


def events_of(file: TuningFile) -> dict[str, Event]:
    """By name. The load step is `LOAD_STEP`, and an envelope's event has its name in quotes."""
    sample_s = SAMPLE_S * ceil(file.horizon_s * len(file.units) / 4_000)
    duration_s, events = round(EVENT_S + file.horizon_s, 9), dict[str, Event]()
    if step := file.disturbance:
        events[LOAD_STEP] = scenarios = {}
        setting: Any = step.setting(file.grid) | {"duration_s": duration_s, "sample_s": sample_s}
        for sign in (1, -1):
            power: Any = {key: sign * getattr(step, key) for key in ("active_mw", "reactive_mvar")}
            load = LoadStep(time_s=EVENT_S, bus=step.bus, rated_voltage="initial", **power)
            name = f"tuning: {LOAD_STEP}" + ", reversed" * (sign < 0)
            scenarios[sign] = ProblemScenario(name=name, event=(load,), **setting)
    for curve in file.curves:
        assert curve.frequency_change_hz
        scenarios, stated = {}, -int(np.sign(curve.frequency_change_hz))
        for sign in (stated, -stated)[: 2 if curve.both_directions else 1]:
            rate = -sign * abs(curve.frequency_change_hz) / curve.ramp_s
            scenarios[sign] = ProblemScenario(
                name=f"tuning: {str(curve.name)[:150]}, {'falling' if sign > 0 else 'rising'}",
                grid="infinite-bus",
                short_circuit_ratio=curve.short_circuit_ratio,
                x_over_r=curve.x_over_r,
                event=(FrequencyRamp(time_s=EVENT_S, rate_hz_per_s=rate, duration_s=curve.ramp_s),),
                duration_s=duration_s + (0.5 if curve.ramp_s > file.horizon_s / 2 else 0),
                sample_s=sample_s,
            )
        events[f'"{curve.name}"'] = scenarios
    return events


@dataclass(frozen=True, eq=False)
class Response:
    """Averaged deviations against the time since the event."""

    time_s: Array
    frequency_hz: Array
    voltage_pu: Array
    power_mva: Array  # p + jq out of the fleet
    still_to_come_hz: float = 0.0  # by how much the frequency will yet move away after the end

    @classmethod
    def of(cls, time_s: Array, angle: Array, voltage: Array, power: Array, cycle_s: float) -> Self:
        """From instantaneous deviations."""
        over_a_cycle_hz = mean_rate(time_s, angle, cycle_s) / (2 * np.pi)
        return cls(
            time_s,
            averaged(time_s, over_a_cycle_hz, FREQUENCY_WINDOW_S),
            averaged(time_s, voltage, cycle_s),
            averaged(time_s, power, cycle_s),
        )

    @classmethod
    def measured(cls, trace: Trace, sign: int) -> Self:
        power_mva = trace.base_mva * (trace.pcc("p_pu") + 1j * trace.pcc("q_pu"))
        after = trace.time_s > EVENT_S - trace.time_s[1] + 1e-9
        angle, voltage, power = (
            sign * (signal - signal[0])[after]
            for signal in (trace.pcc("angle_rad"), trace.pcc("v_pu"), power_mva)
        )
        cycle_s, time_s = 1 / trace.frequency_hz, trace.time_s[after]
        whole = cls.of(time_s - time_s[0], angle, voltage, power, cycle_s)
        return cls(time_s - EVENT_S, whole.frequency_hz, whole.voltage_pu, whole.power_mva)


def covering_step_mva(responses: list[Response]) -> complex:
    """The least step whose active and reactive parts are each as large as any that is delivered.

    The reactive part has the sign that it had against the active one in its own event.
    """
    peaks = [
        [part[np.abs(part).argmax()] for part in (r.power_mva.real, r.power_mva.imag)]
        for r in responses
    ]
    active, reactive = max(peaks, key=lambda peak: abs(peak[1]))
    return complex(max(abs(p) for p, _ in peaks), reactive if active >= 0 else -reactive)
