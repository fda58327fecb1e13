"""Format 3: where the plant may be dispatched, what it can hold there, and its least margins."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from synth.base.errors import Refusal
from synth.base.wording import rounded
from synth.confirmation import Check, Confirmation
from synth.confirmation.envelope import faults
from synth.confirmation.envelope.findings import Margin
from synth.confirmation.names import Kind, RunName
from synth.design.model import Design
from synth.design.operator_terms import Figures
from synth.linear.system import Array
from synth.plant.envelope import SOURCE_RANGE_PU, at_voltage, capability_mva, pcc_power_mva
from synth.plant.model import Plant
from synth.report.chart import INK, LIMIT_RED, SLATE, Axis, Chart, Panel, Series, Style

Fact = tuple[str, str]
_CAPABLE, _NEAR = "#cfe5f3", "#0b5cad"
_SPARE = 0.1  # of the rating, around what is drawn
_ALONG_AN_EDGE = 5  # points of what is asked, whose edges the losses bend
_FIGURES = {
    "inertia_constant_s": ("Inertia constant H", " s", Kind.INERTIA),
    "frequency_droop_percent": ("Frequency droop", "%", Kind.FREQUENCY_DROOP),
    "voltage_droop_percent": ("Voltage droop", "%", Kind.VOLTAGE_DROOP),
}


@dataclass(frozen=True)
class FigureRow:
    name: str
    stated: str
    measured: str  # at the design point
    worst: Check  # of all that measure it


def in_brief(plant: Plant) -> str:
    active = span(plant.column("dispatch_range_mw").sum(axis=0))
    reactive, voltage = span(plant.reactive_range_mvar or ()), span(_voltages_pu(plant))
    return f"a dispatch of {active} MW, with {reactive} Mvar and {voltage} pu at the PCC"


def span(values: Sequence[float] | Array) -> str:
    """Such as: -33 to 33. Equal ends are one value."""
    return " to ".join(dict.fromkeys(rounded(x, 4) for x in sorted(values)))


def envelope_facts(plant: Plant) -> Iterator[Fact]:
    yield "Operating range", in_brief(plant)
    if sources := plant.grids.values():
        ratios = np.array([source.short_circuit_ratio for source in sources])
        level = (
            f"a fault level of {span(ratios * plant.rating_mva)} MVA (SCR {span(ratios.round(2))})"
        )
        yield "Grid", f"{level}, with X/R {span([source.x_over_r for source in sources])}"
    else:
        yield "Grid", "none is stated"
    taken_mw, given_mw = np.abs(plant.droop_limits.pcc_range_mw)
    for name, limit_mw in ("Export limit", given_mw), ("Import limit", taken_mw):
        if limit_mw < inf:
            yield name, f"{limit_mw:g} MW at the PCC. Inertia and faults may pass it for 2 s."
    point = f"{rounded(plant.column('dispatch_mw').sum(), 4)} MW, {plant.reactive_mvar:g} Mvar"
    yield (
        "Design point",
        f"{point} and {plant.pcc_voltage_pu:g} pu. The utilisation is judged there.",
    )
    yield "Islanding", "required" if plant.may_island else "neither proved nor simulated"


def droop_facts(plant: Plant) -> Iterator[Fact]:
    limits = plant.droop_limits
    band = f"±{1000 * limits.dead_band_hz:g} mHz. Inertia and damping act inside it too."
    yield "Dead band", band if limits.dead_band_hz else "none"
    limit = "the droop asks for at most {:g} MW down and {:g} MW up".format(*limits.response_mw)
    yield "Response limit", limit if min(limits.response_mw) < inf else "none"
    reactive = f"{plant.reactive_base_pu * plant.base_mva:g} Mvar for the voltage droop"
    yield "Bases", f"{plant.base_mva:g} MVA for H and the frequency droop, and {reactive}"


def figure_rows(design: Design, confirmation: Confirmation | None) -> Iterator[FigureRow]:
    if not (confirmation and design.problem.target.in_operators_terms):
        return
    stated, measured = Figures.stated(design.problem.target), confirmation.measured
    for key, (name, unit, kind) in _FIGURES.items():
        if checks := [check for check in confirmation.checks if check.kind is kind]:
            worst = max(checks, key=lambda check: inf if check.value is None else check.value)
            found = rounded(getattr(measured, key)) + unit if measured else "–"
            yield FigureRow(name, f"{getattr(stated, key):g}{unit}", found, worst)


def dip_checks(confirmation: Confirmation | None) -> list[Check]:
    """Those that only a dip has, and any other that fails in one."""
    shown = {*faults.LIMITS, Kind.LASTING_CURRENT, Kind.POLE_SLIP}
    checks = confirmation.checks if confirmation else ()
    return [c for c in checks if c.run == RunName.FAULTS and (c.kind in shown or not c.passed)]


def capability_chart(plant: Plant, margins: Sequence[Margin]) -> Chart:
    """One panel for each end of the PCC's voltage. A margin is drawn in the nearer one."""
    voltages_pu = _voltages_pu(plant)
    capable = {v: capability_mva(plant, v) for v in voltages_pu}
    asked = {v: _asked_mva(at_voltage(plant, v)) for v in voltages_pu}
    every = np.hstack([0j, *capable.values(), *asked.values()])
    spare = _SPARE * plant.rating_mva
    across, up = ((x.min() - spare, x.max() + spare) for x in (every.imag, every.real))
    axes = (
        Axis("reactive power delivered (Mvar)", span=across),
        Axis("active power delivered (MW)", span=up),
    )
    limits = [
        _drawn("export or import limit", SLATE, "dashed", limit_mw + 1j * np.array(across))
        for limit_mw in plant.droop_limits.pcc_range_mw
        if abs(limit_mw) < inf
    ]

    units = "units" if plant.is_machine.any() else "converters"

    def panel(voltage_pu: float) -> Panel:
        near = {
            number: margin
            for number, margin in enumerate(margins, start=1)
            if voltage_pu == min(voltages_pu, key=lambda v: abs(v - margin.voltage_pu))
        }
        series = [
            _drawn(f"the {units} can hold", _CAPABLE, "band", capable[voltage_pu]),
            *limits,
            _drawn("asked", INK, "solid", asked[voltage_pu]),
            *_marked(near),
        ]
        note = "" if len(capable[voltage_pu]) else f"no dispatch fits the {units}"
        return Panel(f"At {voltage_pu:g} pu", *axes, [s for s in series if len(s.x)], note)

    of_machines = ", or the first machine the edge of its chart" * bool(plant.is_machine.any())
    caption = (
        "In the steady state, with all units moving through their dispatch ranges together and "
        "sharing the reactive power by rating. At the left and right edges, the first converter "
        f"reaches its current or modulation limit{of_machines}. On each grid, what is asked "
        f"leaves out the points that need a source outside {span(SOURCE_RANGE_PU)} pu."
    )
    caption += " The numbers are the least margins below, at the nearer voltage." * bool(margins)
    return Chart("P–Q capability at the PCC", caption, [*map(panel, voltages_pu)], len(voltages_pu))


def _voltages_pu(plant: Plant) -> list[float]:
    return sorted({source.voltage_pu for source in plant.grids.values()} or {plant.pcc_voltage_pu})


def _asked_mva(plant: Plant) -> Array:
    """The outline of the dispatch and the reactive range, as far as it has a power flow."""
    least, most = plant.column("dispatch_range_mw").T
    low, high = plant.reactive_range_mvar or (0.0, 0.0)
    parts, outline = np.linspace(0, 1, _ALONG_AN_EDGE), []
    lower = [(0.0, part) for part in parts]
    upper = [(1.0, part) for part in parts[::-1]]
    for level, part in (*lower, *upper, lower[0]):
        there = plant.dispatched(least + level * (most - least))
        try:
            outline.append(pcc_power_mva(replace(there, reactive_mvar=low + part * (high - low))))
        except Refusal:
            continue
    powers = np.array(outline, complex)
    return np.asarray(powers.real.clip(*plant.droop_limits.pcc_range_mw) + 1j * powers.imag)


def _marked(margins: dict[int, Margin]) -> Iterator[Series]:
    """Those at one place share a marker, which is red if any of them fails."""
    places: dict[complex, list[int]] = {}
    for number, margin in margins.items():
        place = complex(*(float(f"{x:.2g}") for x in (margin.active_mw, margin.reactive_mvar)))
        places.setdefault(place, []).append(number)
    for numbers in places.values():
        least = margins[numbers[0]]
        look = ("a check fails", LIMIT_RED) if least.margin < 0 else ("least margin", _NEAR)
        at = np.array([complex(least.active_mw, least.reactive_mvar)])
        yield replace(_drawn(*look, "points", at), mark=", ".join(map(str, numbers)))


def _drawn(label: str, colour: str, style: Style, powers_mva: Array) -> Series:
    """An outline that has no extent is a point."""
    is_a_point = len(powers_mva) and np.allclose(powers_mva, powers_mva[0], atol=1e-3)
    style = "points" if is_a_point else style
    return Series(label, colour, style, powers_mva.imag, powers_mva.real)
