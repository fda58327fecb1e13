"""The figures that a suite can ask for. One that is an array is judged by its worst sample."""

from collections.abc import Callable
from functools import partial

import numpy as np

from synth.confirmation.synchronism import frequency_deviation_hz
from synth.instruments.signals import Signals, Window
from synth.instruments.steady_droop import asked_mw, asked_reactive_pu, in_the_weather, owed_mw
from synth.linear.system import Array
from synth.problem.scenario import VoltageDip

RISEN = 0.9  # of the peak, or of the whole change


def _steady_state(seen: Signals, window: Window) -> tuple[float, float]:
    """How far the frequency has moved, in Hz, and the voltage."""
    deviation_hz = seen.during(window, frequency_deviation_hz(seen.trace)).mean()
    return deviation_hz, seen.during(window, seen.voltage_pu).mean() - seen.voltage_pu[0]


def _droop_error(seen: Signals, window: Window) -> float:
    design, during = seen.site.own, partial(seen.during, window)
    asked = asked_mw(design, *_steady_state(seen, window))
    units = in_the_weather(design, seen.test.events, (window.from_s + window.to_s) / 2)
    charges = [
        during(seen.trace[f"unit{k}_charge_percent"]).mean() / 100 if unit.capacity_mj else 0.5
        for k, unit in enumerate(units, start=1)
    ]
    rated_mw = seen.site.rated_pu * design.plant.base_mva
    change_mw = rated_mw * (during(seen.power).mean() - seen.power[0])
    nearest_mw = np.clip(change_mw, *owed_mw(design, asked, units, np.array(charges)))
    return abs(float(change_mw - nearest_mw)) / rated_mw


def _voltage_droop_error(seen: Signals, window: Window) -> float:
    """At the PCC. A second plant has the same law, so the two are judged as one."""
    site, reactive_pu = seen.site, seen.trace.pcc("q_pu")
    deviation_hz, rise_pu = _steady_state(seen, window)
    change_pu = seen.during(window, reactive_pu).mean() - reactive_pu[0]
    if load := site.load_pu:  # a resistor in series with a coil
        impedance = complex(load.real, load.imag * (1 + deviation_hz / seen.trace.frequency_hz))
        drawn = abs(load * (1 + rise_pu / seen.voltage_pu[0])) ** 2 / impedance.conjugate()
        change_pu += (drawn - load).imag
    change_pu *= site.own.plant.size_pu / site.design.plant.size_pu
    return (
        abs(float(change_pu) - asked_reactive_pu(site.own, deviation_hz, rise_pu)) / site.rated_pu
    )


def _power_swing(seen: Signals, window: Window) -> float:
    return float(np.ptp(seen.during(window, seen.mean_power)))


def _reactive_swing(seen: Signals, window: Window) -> float:
    reactive = seen.over_a_cycle(seen.complex_power_pu.imag) / seen.site.rated_pu
    return float(np.ptp(seen.during(window, reactive)))


def _voltage_swing(seen: Signals, window: Window) -> float:
    return float(np.ptp(seen.during(window, seen.voltage_pu)))


def _power_change(seen: Signals, window: Window) -> float:
    return abs(float(seen.during(window, seen.power).mean() - seen.power[0]))


def _voltage_change(seen: Signals, window: Window) -> float:
    return abs(float(seen.during(window, seen.voltage_pu).mean() - seen.voltage_pu[0]))


def _opposing(seen: Signals, window: Window) -> Array:
    power = seen.during(window, seen.power)
    return np.asarray(-np.sign(window.event.angle_deg) * (power - power[0]))


def _opposing_power(seen: Signals, window: Window) -> float:
    return float(_opposing(seen, window).max())


def _rise_time_s(seen: Signals, window: Window) -> float:
    if (peak := (opposing := _opposing(seen, window)).max()) <= 0:
        return np.nan
    return _first_s(seen, window, opposing >= RISEN * peak) - window.from_s


def _inertia_s(seen: Signals, window: Window) -> float:
    """The H that would give the window's mean power. The droop counts too."""
    power = seen.during(window, seen.power)
    rate_per_s = window.event.rate_hz_per_s / seen.trace.frequency_hz
    return float(power[0] - power.mean()) / (2 * rate_per_s) if rate_per_s else np.nan


def _voltage_outside_s(seen: Signals, window: Window) -> float:
    """The longest stretch."""
    low, high = window.criterion.band_pu or (0, np.inf)
    voltage = seen.during(window, seen.voltage_pu)
    inside = np.flatnonzero([True, *((low <= voltage) & (voltage <= high)), True])
    return float((np.diff(inside).max() - 1) * seen.trace.time_s[1])


def _first_s(seen: Signals, window: Window, happened: Array) -> float:
    return float(seen.during(window, seen.trace.time_s)[np.argmax(happened)])


def _response_s(seen: Signals, window: Window, signal: Array, mean: Array) -> float:
    """From the event, until it first has most of the change that its mean ends the window with."""
    before = mean[seen.sample_at(window.event.time_s)]
    change, whole = seen.during(window, signal) - before, seen.during(window, mean)[-1] - before
    risen = change * np.sign(whole) >= RISEN * abs(whole)
    return _first_s(seen, window, risen) - window.event.time_s if risen.any() else np.nan


def _inside_from_s(seen: Signals, window: Window, off: Array) -> float:
    """When it comes within the criterion's band for good. No time, if it ends outside."""
    stays = np.logical_and.accumulate(np.abs(off[::-1]) <= window.criterion.within_pu)[::-1]
    return _first_s(seen, window, stays) if stays[-1] else np.nan


def _power_response_s(seen: Signals, window: Window) -> float:
    return _response_s(seen, window, seen.power, seen.mean_power)


def _asked(window: Window) -> tuple[float, float]:
    return window.criterion.gain or 0.0, window.criterion.cap_pu or 0.0


def _reactive_current(seen: Signals, window: Window) -> Array:
    fault = window.event
    sign = -1 if isinstance(fault, VoltageDip) and fault.retained_pu > 1 else 1
    part = seen.phasors.reactive_part(seen.sample_at(fault.time_s), sign, *_asked(window))
    return seen.during(window, part)


def _active_power(seen: Signals, window: Window) -> Array:
    return np.asarray(np.abs(seen.during(window, seen.mean_power)))


def _negative_lead_deg(seen: Signals, window: Window) -> Array:
    return seen.during(window, seen.phasors.negative_lead_deg)


def _negative_current(seen: Signals, window: Window) -> Array:
    return seen.during(window, seen.phasors.negative_part(*_asked(window)))


def _current_response_cycles(seen: Signals, window: Window) -> float:
    current = seen.phasors.reactive_current
    return _response_s(seen, window, current, current) * seen.trace.frequency_hz


def _current_settling_cycles(seen: Signals, window: Window) -> float:
    current = seen.during(window, seen.phasors.reactive_current)
    settled_s = _inside_from_s(seen, window, current - current[-1])
    return float(settled_s - window.event.time_s) * seen.trace.frequency_hz


def _largest_voltage(seen: Signals, window: Window) -> float:
    return float(seen.during(window, np.abs(seen.phasors.voltages).max(axis=0)).max())


def _power_recovery_s(seen: Signals, window: Window) -> float:
    fault, power = window.event, seen.mean_power
    off = seen.during(window, power) - power[seen.sample_at(fault.time_s)]
    return float(_inside_from_s(seen, window, off) - fault.time_s - fault.duration_s)


# By kind, its label and how it is measured.
FIGURES: dict[str, tuple[str, Callable[[Signals, Window], float | Array]]] = {
    "droop-error": ("power off its droop or limit (pu)", _droop_error),
    "power-swing": ("swing of the power (pu)", _power_swing),
    "power-change": ("power off its initial value (pu)", _power_change),
    "voltage-outside": ("voltage outside its band (s)", _voltage_outside_s),
    "voltage-droop-error": ("reactive power off its droop (pu)", _voltage_droop_error),
    "voltage-swing": ("swing of the voltage (pu)", _voltage_swing),
    "voltage-change": ("voltage off its initial value (pu)", _voltage_change),
    "reactive-swing": ("swing of the reactive power (pu)", _reactive_swing),
    "opposing-power": ("power against the jump (pu)", _opposing_power),
    "rise-time": (f"time to {RISEN:.0%} of that power (s)", _rise_time_s),
    "inertia": ("inertia constant (s)", _inertia_s),
    "power-response": (f"time to {RISEN:.0%} of the change in power (s)", _power_response_s),
    "reactive-current": ("reactive current / what is asked", _reactive_current),
    "active-power": ("active power (pu)", _active_power),
    "negative-lead": ("lead of the negative-sequence current (°)", _negative_lead_deg),
    "negative-current": ("negative-sequence current / what is asked", _negative_current),
    "current-response": ("response of the reactive current (cycles)", _current_response_cycles),
    "current-settling": ("settling of the reactive current (cycles)", _current_settling_cycles),
    "largest-voltage": ("largest phase voltage (pu)", _largest_voltage),
    "power-recovery": ("recovery of the power (s)", _power_recovery_s),
}
