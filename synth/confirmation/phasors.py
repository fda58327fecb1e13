"""What a relay at the PCC would measure in a fault. It shares nothing with the controller."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from synth.confirmation.tracking import mean_rate
from synth.emt import Recording, Trace
from synth.linear.response import running_integral
from synth.linear.system import Array
from synth.problem.scenario import Experiment

_AXES = np.exp(1j * math.tau / 3 * np.arange(3))
_SAMPLES_PER_CYCLE, _STEP_S = 30, Experiment.model_fields["step_s"].default
_LEAST_CHANGE_PU = 0.01  # a voltage that moves less asks for as much current as this would


def waveform_sample_s(frequency_hz: float) -> float:
    """An odd number of usual steps, so that no oscillation of a controller is locked to it."""
    steps = 1 / frequency_hz / _SAMPLES_PER_CYCLE / _STEP_S
    return round(_STEP_S * (1 + 2 * max(int((steps - 1) / 2), 0)), 9)


def with_pcc_waveforms(unit_signals: tuple[str, ...]) -> Recording:
    """Without those of each unit, which would fill the memory in a large fleet."""
    columns = ("pcc_*", *(f"unit*_{signal}" for signal in unit_signals))
    recording = Recording(grid=False, unit_signals=unit_signals, waveforms=True)
    return replace(recording, columns=columns)


def fundamentals(time_s: Array, phases: Array, frequency_hz: float) -> Array:
    """Each phase's phasor over the last cycle, by a sliding DFT. Both have shape (3, samples).

    Before the run the phases were balanced and steady.
    """
    turn = np.exp(1j * math.tau * frequency_hz * time_s)
    steady = (2 / 3 * _AXES @ phases[:, 0]) * _AXES.conj()[:, None]
    areas = running_integral(2 * (phases - (steady * turn).real) / turn, time_s)
    return np.asarray(steady + mean_rate(time_s, areas.T, 1 / frequency_hz).T)


@dataclass(frozen=True, eq=False)
class Phasors:
    """At each sample. Currents leave the plant, and are on its rating."""

    voltages: Array  # of the three phases
    currents: Array

    @classmethod
    def of(cls, trace: Trace, rating_pu: float) -> Self:
        def measured(quantity: str) -> Array:
            phases = np.array([trace.pcc(f"{quantity}{phase}_pu") for phase in "abc"])
            return fundamentals(trace.time_s, phases, trace.frequency_hz)

        return cls(measured("v"), measured("i") / rating_pu)

    @property
    def voltage(self) -> Array:
        """The size of the positive sequence."""
        return np.asarray(np.abs(_AXES @ self.voltages / 3))

    @property
    def reactive_current(self) -> Array:
        """Of the positive sequence. It is positive where it raises the voltage."""
        voltage, current = _AXES @ self.voltages, _AXES @ self.currents / 3
        return np.asarray(-(current * np.exp(-1j * np.angle(voltage))).imag)

    @property
    def negative_lead_deg(self) -> Array:
        """From −90° to 270°. An inductor has 90°, and a resistor 180°."""
        voltage, current = _AXES.conj() @ self.voltages, _AXES.conj() @ self.currents
        return np.asarray(90 + np.angle(current * voltage.conj() / 1j, deg=True))

    def reactive_part(self, before: int, sign: int, gain: float, cap_pu: float) -> Array:
        """The part that it gives of what a dip (+1) or a swell (−1) asks.

        That is the gain times the voltage's change since a sample, on top of that sample's
        current, or else the cap in all.
        """
        voltage, current = sign * self.voltage, sign * self.reactive_current
        asked = gain * np.maximum(voltage[before] - voltage, _LEAST_CHANGE_PU)
        return np.asarray(np.maximum((current - current[before]) / asked, current / cap_pu))

    def negative_part(self, gain: float, cap_pu: float) -> Array:
        """The negative-sequence current, over the smaller of the cap and gain times its voltage."""
        voltage, current = (np.abs(_AXES.conj() @ x / 3) for x in (self.voltages, self.currents))
        return np.asarray(current / np.minimum(gain * voltage.clip(_LEAST_CHANGE_PU), cap_pu))
