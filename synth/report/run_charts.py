"""What the EMT runs measured: the design step against its target, and any other run."""

import math
from collections.abc import Callable
from typing import Any

from synth.confirmation.design_step import EVENT_S
from synth.confirmation.synchronism import frequency_deviation_hz
from synth.confirmation.tracking import SETTLING_S, Tracking
from synth.emt import Trace
from synth.linear.system import Array
from synth.plant.envelope import has_envelope
from synth.plant.model import Plant
from synth.problem.scenario import PassLimits
from synth.report.chart import INK, SLATE, Axis, Chart, Panel, Series, limit, line
from synth.report.featured import Featured
from synth.report.limit_charts import converters, dc_range, headroom_label, headrooms_mw
from synth.report.machines import machine_panels
from synth.report.step_response import AFTER_THE_STEP, after_step, power_change_mw

_TIME = Axis("time (s)")
_NEAR_PERCENT = 10


def tracking_chart(featured: Featured, run: str, tracking: Tracking, frequency_hz: float) -> Chart:
    """Both parts of the complex frequency, at the PCC and at the terminals."""
    after = after_step(tracking.time_s)
    time_s = tracking.time_s[after] - EVENT_S
    parts: dict[tuple[str, str], Callable[[Array], Array]] = {
        ("Frequency", "Δω (mHz)"): lambda z: 1000 * frequency_hz * z[after].imag,
        ("Voltage rate", "Δε (%/s)"): lambda z: 100 * math.tau * frequency_hz * z[after].real,
    }
    panels = []
    for (title, label), part in parts.items():
        at_terminals = featured.series(time_s, part(tracking.terminals))
        for place, measured, desired in (
            ("PCC", _at_pcc(time_s, part(tracking.pcc)), tracking.pcc_desired),
            ("terminals", at_terminals, tracking.terminals_desired),
        ):
            series = [*measured, line("target", INK, time_s, part(desired), "dashed")]
            name = f"{title} at the {place}"
            panels.append(Panel(name, AFTER_THE_STEP, Axis(label), series, shaded_until=SETTLING_S))
    caption = (
        f"Without the first {SETTLING_S:g} s, which are shaded, the RMS error is "
        f"{tracking.pcc_error:.1%} at the PCC and {tracking.terminal_errors.max():.1%} at the "
        "worst terminal."
    )
    return Chart(f"Complex frequency: {run}", caption, panels)


def run_chart(
    plant: Plant, featured: Featured, run: str, trace: Trace, limits: PassLimits | None = None
) -> Chart:
    """Any run, however early it stopped."""
    time_s, limits = trace.time_s, limits or PassLimits()
    caption = (
        f"The run diverged and was stopped: {trace.divergence}."
        if trace.divergence
        else f"Measured in EMT, every {1000 * time_s[1]:g} ms."
    )
    if len(time_s) < 2:
        return Chart(f"Run: {run}", f"{caption} It left too few samples to draw.", [])

    panels: list[Panel] = []

    def add(title: str, label: str, series: list[Series], *levels: Any, note: str = "") -> None:
        drawn = [limit(time_s, level) for level in levels if level is not None]
        panels.append(Panel(title, _TIME, Axis(label), [*series, *drawn], note))

    if has_envelope(plant):
        ratings_mva, pcc_mw = plant.column("rating_mva"), trace.base_mva * trace.pcc("p_pu")
        use = 100 * trace.base_mva * trace.units("p_pu") / ratings_mva
        add("Power", "p (% of rating)", featured.series(time_s, use), *_reached(plant, use))
        ends_mw = filter(math.isfinite, plant.droop_limits.pcc_range_mw)
        add("Power at the PCC", "p (MW)", _at_pcc(time_s, pcc_mw), *ends_mw)
    else:
        use = 100 * power_change_mw(trace) / headrooms_mw(plant)
        add("Power", headroom_label(plant.column("headroom_mw")), featured.series(time_s, use))
    frequency = _at_pcc(time_s, frequency_deviation_hz(trace))
    band_hz = (most_hz := limits.largest_frequency_deviation_hz), most_hz and -most_hz
    add("Frequency at the PCC, over a cycle", "deviation (Hz)", frequency, *band_hz)
    voltage = _at_pcc(time_s, trace.pcc("v_pu"))
    band_pu = limits.least_pcc_voltage_pu, limits.largest_pcc_voltage_pu
    add("Voltage at the PCC, instantaneous", "magnitude (pu)", voltage, *band_pu)
    if "unit1_vdc_pu" in trace.columns:
        links = featured.series(time_s, trace.units("vdc_pu"), converters(plant))
        note = dc_range(plant, trace)
        add("Dc link", "voltage (pu)", links, limits.least_dc_voltage_pu, note=note)
    if "unit1_current_pu" in trace.columns:
        currents = featured.series(time_s, trace.units("current_pu"))
        add("Current", "current (pu of rating)", currents, limits.largest_current_pu)
    panels += machine_panels(plant, featured, trace, _TIME, time_s, time_s >= 0)
    return Chart(f"Run: {run}", caption, panels, 3 if len(panels) > 4 else 2)


def _reached(plant: Plant, use: Array) -> list[float]:
    """The absolute limits, in per cent of their units' ratings, that a run comes near."""
    levels = {
        round(level, 1)
        for unit, own in zip(plant.units, use.T, strict=True)
        for level in (100 * end_mw / unit.rating_mva for end_mw in unit.power_range_mw or ())
        if not unit.machine and abs(own - level).min() < _NEAR_PERCENT
    }
    return sorted(levels)


def _at_pcc(time_s: Array, signal: Array) -> list[Series]:
    return [line("measured at the PCC", SLATE, time_s, signal)]
