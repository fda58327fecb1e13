"""The figures that a suite can ask for. Powers are in parts of the plant's largest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from synth.confirmation.synchronism import frequency_deviation_hz
from synth.confirmation.tracking import averaged
from synth.emt import Trace
from synth.instruments.site import Site
from synth.instruments.steady_droop import asked_mw, in_the_weather, owed_mw
from synth.instruments.suite_file import Criterion, OperatorsTest
from synth.linear.system import Array

RISEN = 0.9  # of the peak


@dataclass(frozen=True, eq=False)
class Signals:
    """Of one run of one test."""

    test: OperatorsTest
    site: Site
    trace: Trace

    @cached_property
    def complex_power_pu(self) -> Array:
        """At the PCC or, beside a second plant or a load, at the plant's own terminals."""
        trace, own = self.trace, len(self.site.own.units)
        if self.site.is_alone:
            return trace.pcc("p_pu") + 1j * trace.pcc("q_pu")
        return np.asarray((trace.units("p_pu") + 1j * trace.units("q_pu"))[:, :own].sum(axis=1))

    @cached_property
    def power(self) -> Array:
        return self.complex_power_pu.real / self.site.rated_pu

    @cached_property
    def voltage_pu(self) -> Array:
        return self.over_a_cycle(self.trace.pcc("v_pu"))

    def during(self, criterion: Criterion, signal: Array) -> Array:
        time_s = self.trace.time_s
        return signal[(criterion.from_s - 1e-9 <= time_s) & (time_s <= criterion.to_s + 1e-9)]

    def over_a_cycle(self, signal: Array) -> Array:
        change = averaged(self.trace.time_s, signal - signal[0], 1 / self.trace.frequency_hz)
        return np.asarray(signal[0] + change)


def _droop_error(seen: Signals, criterion: Criterion) -> float:
    design, during = seen.site.own, partial(seen.during, criterion)
    deviation_hz = during(frequency_deviation_hz(seen.trace)).mean()
    asked = asked_mw(design, deviation_hz, during(seen.voltage_pu).mean() - seen.voltage_pu[0])
    units = in_the_weather(design, seen.test.events, (criterion.from_s + criterion.to_s) / 2)
    charges = [
        during(seen.trace[f"unit{k}_charge_percent"]).mean() / 100 if unit.capacity_mj else 0.5
        for k, unit in enumerate(units, start=1)
    ]
    rated_mw = seen.site.rated_pu * design.plant.base_mva
    change_mw = rated_mw * (during(seen.power).mean() - seen.power[0])
    nearest_mw = np.clip(change_mw, *owed_mw(design, asked, units, np.array(charges)))
    return abs(float(change_mw - nearest_mw)) / rated_mw


def _power_swing(seen: Signals, criterion: Criterion) -> float:
    return float(np.ptp(seen.during(criterion, seen.over_a_cycle(seen.power))))


def _power_change(seen: Signals, criterion: Criterion) -> float:
    return abs(float(seen.during(criterion, seen.power).mean() - seen.power[0]))


def _opposing(seen: Signals, criterion: Criterion) -> Array:
    jump: Any = seen.test.cause_of(criterion)
    power = seen.during(criterion, seen.power)
    return np.asarray(-np.sign(jump.angle_deg) * (power - power[0]))


def _opposing_power(seen: Signals, criterion: Criterion) -> float:
    return float(_opposing(seen, criterion).max())


def _rise_time_s(seen: Signals, criterion: Criterion) -> float:
    if (peak := (opposing := _opposing(seen, criterion)).max()) <= 0:
        return np.nan
    reached_s = seen.during(criterion, seen.trace.time_s)[np.argmax(opposing >= RISEN * peak)]
    return float(reached_s - criterion.from_s)


def _inertia_s(seen: Signals, criterion: Criterion) -> float:
    """The H that would give the window's mean power. The droop counts too."""
    ramp: Any = seen.test.cause_of(criterion)
    power = seen.during(criterion, seen.power)
    rate_per_s = ramp.rate_hz_per_s / seen.trace.frequency_hz
    return float(power[0] - power.mean()) / (2 * rate_per_s) if rate_per_s else np.nan


def _voltage_outside_s(seen: Signals, criterion: Criterion) -> float:
    """The longest stretch."""
    low, high = criterion.band_pu or (0, np.inf)
    voltage = seen.during(criterion, seen.voltage_pu)
    inside = np.flatnonzero([True, *((low <= voltage) & (voltage <= high)), True])
    return float((np.diff(inside).max() - 1) * seen.trace.time_s[1])


# By kind, its label and how it is measured.
FIGURES: dict[str, tuple[str, Callable[[Signals, Criterion], float]]] = {
    "droop-error": ("power off its droop or limit (pu)", _droop_error),
    "power-swing": ("swing of the power (pu)", _power_swing),
    "power-change": ("power off its initial value (pu)", _power_change),
    "opposing-power": ("power against the jump (pu)", _opposing_power),
    "rise-time": (f"time to {RISEN:.0%} of that power (s)", _rise_time_s),
    "inertia": ("inertia constant (s)", _inertia_s),
    "voltage-outside": ("voltage outside its band (s)", _voltage_outside_s),
}
