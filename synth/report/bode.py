"""Bode plots of the participation factors."""

import math

import numpy as np

from synth.design.model import Design
from synth.files.text import shortened
from synth.linear.system import Array, System
from synth.report.chart import LIMIT_RED, Axis, Chart, Panel, Series
from synth.report.featured import Featured

_FREQUENCY = Axis("frequency (Hz)", log=True)
_POINTS = 240


def bode_chart(design: Design, featured: Featured) -> Chart:
    m, mv = [unit.m for unit in design.units], [unit.mv for unit in design.units]
    notches = _notches(design, featured)
    omega = _frequencies_rad_s([*m, *mv], design.task.horizon_s)
    omega = np.union1d(omega, [math.tau * notch.x[0] for notch in notches])
    power, voltage = (np.column_stack([g(1j * omega)[:, 0, 0] for g in f]) for f in (m, mv))
    caption = "The factor m is a unit's share of the fleet's response at each frequency. "
    if design.is_scheduled:
        caption += "Of a lasting droop, it takes its weight in place of that. "
    if design.plant.is_machine.any():
        caption += "A machine's factor is its turbine's, and its rotor's inertia comes on top. "
    responses = {"m": power}
    if np.array_equal(power, voltage):
        caption += "The voltage factors mᵛ are the same."
    else:
        caption += "The factor mᵛ is its share of the voltage control."
        responses["mᵛ"] = voltage
    caption += " A red point is the most that a notch allows." * bool(notches)
    panels = []
    for name, response in responses.items():
        with np.errstate(divide="ignore"):
            gain_db = 20 * np.log10(np.abs(response))
        phase_deg = np.degrees(np.unwrap(np.angle(response), axis=0))
        for title, label, values in (("Gain", "dB", gain_db), ("Phase", "degrees", phase_deg)):
            series = featured.series(omega / math.tau, values)
            series += notches if (name, title) == ("m", "Gain") else []
            y = Axis(f"{title.lower()} ({label})")
            panels.append(Panel(f"{title} of {name}", _FREQUENCY, y, series))
    return Chart("Participation factors", caption, panels)


def _notches(design: Design, featured: Featured) -> list[Series]:
    found = []
    for unit in (design.problem.units[k] for k in featured.colours):
        for notch in unit.notch or ():
            hz, most_db = np.array([[notch.frequency_hz], [20 * math.log10(notch.largest_share)]])
            found.append(Series("notch", LIMIT_RED, "points", hz, most_db, shortened(unit.name)))
    return found


def _frequencies_rad_s(factors: list[System], horizon_s: float) -> Array:
    """From a decade below every pole to a decade above, with each resonance among them."""
    poles = np.concatenate([np.linalg.eigvals(m.A) for m in factors])
    corners = np.append(np.abs(poles), [3 / horizon_s, 100])
    spread = np.geomspace(corners.min() / 10, corners.max() * 10, _POINTS)
    return np.union1d(spread, poles.imag[poles.imag > spread[0]])
