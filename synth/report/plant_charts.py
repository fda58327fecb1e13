"""The plant as an operator meters it: in Hz, MW, Mvar and MWh, against plain seconds."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from math import inf

import numpy as np

from synth.base.wording import rounded
from synth.confirmation.design_step import EVENT_S, ways_mva
from synth.confirmation.envelope.findings import DipRecord
from synth.confirmation.synchronism import frequency_deviation_hz
from synth.design.described import power_text
from synth.design.model import Design
from synth.design.operator_terms import RAMP_S, REFERENCE_RATIO
from synth.emt import Trace
from synth.linear.response import running_integral
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.report.chart import INK, Axis, Chart, Panel, Series, line, simplified
from synth.report.featured import COLOURS, Featured
from synth.report.step_response import StepResponse, power_change_mw, step_ways

MJ_PER_MWH = 3600
_TIME, _EARLY = Axis("time (s)"), Axis("time, at first (s)")
_POWER, _FREQUENCY = Axis("change in power (MW)"), Axis("frequency (Hz)")
_EARLY_S, _ON_A_SOURCE_S, _METERED_S = 2.0, 5.0, 0.1
_METERED = f"over {1000 * _METERED_S:g} ms"


def step_chart(design: Design, featured: Featured, run: str, trace: Trace) -> Chart:
    """The design step, which comes at 0 s. On a source, only as long as there is much to see."""
    is_on_a_source = run in design.plant.grids
    time_s = trace.time_s - EVENT_S
    shown = time_s <= (_ON_A_SOURCE_S if is_on_a_source else inf)
    time_s, units_mw = time_s[shown], power_change_mw(trace)[shown]
    hertz, voltage_pu = _metered_hz(trace)[shown], trace.pcc("v_pu")[shown]
    mw, mvar = (trace.base_mva * _change(trace, signal)[shown] for signal in ("p_pu", "q_pu"))

    def power(title: str, x: Axis, until_s: float) -> Panel:
        kept = time_s <= until_s
        units = featured.series(time_s[kept], units_mw[kept]) if featured.is_everyone else []
        return Panel(title, x, _POWER, [*_of_the_plant(time_s[kept], mw[kept]), *units])

    panels = [
        Panel("Frequency", _TIME, _FREQUENCY, _of_the_plant(time_s, hertz), _METERED),
        power("Active power", _TIME, inf),
        Panel("Voltage", _TIME, Axis("voltage (pu)"), _of_the_plant(time_s, voltage_pu)),
        Panel("Reactive power", _TIME, Axis("change (Mvar)"), _of_the_plant(time_s, mvar)),
    ]
    caption = f"Measured in EMT. At 0 s the load changes by {_step_text(design)}. "
    if is_on_a_source:
        caption += "The grid holds its frequency, and so takes the load over from the plant."
    else:
        furthest_hz = hertz[np.abs(hertz - trace.frequency_hz).argmax()]
        caption += f"The frequency reaches {furthest_hz:.3f} Hz, and ends at {hertz[-1]:.3f} Hz."
        if time_s[-1] > 3 * _EARLY_S:
            panels.insert(2, power(f"Active power, the first {_EARLY_S:g} s", _EARLY, _EARLY_S))
        panels += energy_panels(design.plant, featured, _TIME, time_s, units_mw)
    return Chart(f"A load step: {run}", caption, panels, 2 if len(panels) == 4 else 3)


def designed_step_chart(design: Design, featured: Featured) -> Chart:
    response = StepResponse.designed(design, step_ways(design)[0])
    time_s, units_mw = response.time_s, response.power_mw
    series = [line("all units", INK, time_s, units_mw.sum(axis=1))]
    series += featured.series(time_s, units_mw) if featured.is_everyone else []
    panels = [
        Panel("Active power", _TIME, _POWER, series),
        *energy_panels(design.plant, featured, _TIME, time_s, units_mw),
    ]
    caption = f"Not measured. At 0 s the load changes by {_step_text(design)}."
    return Chart("A load step, as designed", caption, panels, len(panels))


def energy_panels(
    plant: Plant, featured: Featured, x: Axis, time_s: Array, units_mw: Array
) -> list[Panel]:
    """One, if the plant has storage."""
    if not (storage := [k for k, unit in enumerate(plant.units) if unit.energy_mj]):
        return []
    if featured.is_everyone:
        energy_mwh = running_integral(units_mw.T, time_s).T / MJ_PER_MWH
        series = featured.series(time_s, energy_mwh, storage)
    else:
        (together_mj,) = running_integral(units_mw[:, storage].sum(axis=1)[None], time_s)
        series = [line("all storage", COLOURS[0], time_s, together_mj / MJ_PER_MWH)]
    return [Panel("Energy from storage", x, Axis("beyond the dispatch (MWh)"), series)]


def figures_chart(ramp: Trace, dip: Trace) -> Chart:
    """The two runs from which H and the droops are measured."""

    def panel(title: str, y: Axis, trace: Trace, signal: str, scale: float) -> Panel:
        return Panel(title, _TIME, y, _of_the_plant(trace.time_s, scale * _change(trace, signal)))

    hertz = _of_the_plant(ramp.time_s, _metered_hz(ramp))
    panels = [
        Panel("Frequency ramp", _TIME, _FREQUENCY, hertz, _METERED),
        panel("Frequency ramp: power", _POWER, ramp, "p_pu", ramp.base_mva),
        panel("Voltage step: voltage", Axis("change (%)"), dip, "v_pu", 100),
        panel("Voltage step: reactive power", Axis("change (Mvar)"), dip, "q_pu", dip.base_mva),
    ]
    caption = (
        f"On a source with a short-circuit ratio of {REFERENCE_RATIO:g}. Its frequency moves for "
        f"{RAMP_S:g} s and then stays. The power that remains is the droop's, and what falls away "
        "as the ramp ends is the inertia's. An earlier ramp leads to the edge of any dead band."
    )
    return Chart("Inertia and droops", caption, panels)


def dips_chart(dips: Sequence[DipRecord], frequency_hz: float) -> Chart:
    """A row for each."""
    panels = []
    for dip, colour in zip(dips, cycle(COLOURS), strict=False):
        where = f"{dip.event}, at an SCR of {rounded(dip.short_circuit_ratio)}"
        mean = partial(_mean_over, 1 / frequency_hz, dip.time_s)
        for title, label, signal, note in (
            ("Voltage", "RMS voltage (pu)", np.sqrt(mean(dip.voltage_pu**2)), f"in {where}"),
            ("Active power", "power (MW)", mean(dip.power_mva.real), ""),
            ("Reactive power", "power (Mvar)", mean(dip.power_mva.imag), ""),
        ):
            series = [simplified(line(dip.event, colour, dip.time_s - EVENT_S, signal))]
            panels.append(Panel(title, _TIME, Axis(label), series, note))
    caption = (
        "Measured in EMT, as means over a cycle. Each dip starts at 0 s, and is shown from the "
        "point of the envelope where a check came nearest to its limit."
    )
    return Chart("Dips and faults at the PCC", caption, panels, 3)


def _metered_hz(trace: Trace) -> Array:
    return trace.frequency_hz + _mean_over(_METERED_S, trace.time_s, frequency_deviation_hz(trace))


def _mean_over(window_s: float, time_s: Array, signal: Array) -> Array:
    """Up to each time. The run starts at rest."""
    at_rest = signal[np.isfinite(signal)][:1].sum()
    (sums,) = running_integral(np.nan_to_num(signal - at_rest)[None], time_s)
    return np.asarray(at_rest + (sums - np.interp(time_s - window_s, time_s, sums)) / window_s)


def _of_the_plant(time_s: Array, signal: Array) -> list[Series]:
    return [simplified(line("the plant, at the PCC", INK, time_s, signal))]


def _change(trace: Trace, signal: str) -> Array:
    return np.asarray(trace.pcc(signal) - trace.pcc(signal)[0])


def _step_text(design: Design) -> str:
    whose = "" if design.task.steps else ", a size that synth chose"
    return power_text(ways_mva(design.task.step)[0]) + whose
