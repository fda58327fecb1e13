"""What each unit delivers of a load step, against its limits."""

import numpy as np

from synth.base.wording import limit_name
from synth.confirmation.design_step import EVENT_S
from synth.confirmation.names import Variant
from synth.design.described import disturbance_text
from synth.design.gauges import Limit
from synth.design.model import Design
from synth.design.usage import source_ramp
from synth.emt import Trace
from synth.emt.kernel.dc_side import CHOPPER_VOLTAGE_PU
from synth.linear.system import Array
from synth.plant.converter import LEAST_DC_VOLTAGE_PU
from synth.plant.model import Plant
from synth.report.chart import INK, SLATE, Axis, Chart, Panel, Series, band, limit, line
from synth.report.featured import Featured
from synth.report.machines import machine_panels
from synth.report.step_response import AFTER_THE_STEP, Rooms, StepResponse, after_step, step_ways

_RAMP_GREY = "#e6eaef"
_NOTICEABLE = 0.1  # of a limit: a smaller excursion towards it is no reason to draw it


def unit_power_chart(
    design: Design, featured: Featured, island: Trace | None, way: int = 0
) -> Chart:
    """One panel for each featured unit. Without a run in an island, only what was designed."""
    designed, rooms = (
        StepResponse.designed(design, step_ways(design)[way]),
        Rooms.in_the_step(design),
    )
    shown = StepResponse.measured(design.plant, island) if island else designed
    panels, (down_mw, up_mw) = [], rooms.power_mw
    use = rooms.power_used(np.vstack([designed.limited_mw, shown.limited_mw]))
    at_most = "at most " * (len(step_ways(design)) > 1)
    for k, colour in featured.colours.items():
        unit, time_s = design.plant.units[k], designed.time_s
        rooms_mw = [up_mw[k] if side > 0 else -down_mw[k] for side in _sides(use[:, k])]
        ramps_mw = np.outer(source_ramp(unit.source_lag_s, time_s), [0, *rooms_mw])
        series = [line(unit.name, colour, shown.time_s, shown.power_mw[:, k])]
        if not unit.machine:
            ramp = band("what the source can give", time_s, ramps_mw, _RAMP_GREY)
            series = [ramp, *(limit(time_s, room_mw, "headroom") for room_mw in rooms_mw), *series]
        elif unit.machine.has_turbine:
            series.append(line(f"its {unit.inlet}", SLATE, shown.time_s, shown.limited_mw[:, k]))
            series += [limit(time_s, room_mw, "headroom") for room_mw in rooms_mw]
        if island:
            series.append(line("designed", INK, time_s, designed.power_mw[:, k], "dashed"))
        name, used = max(design.units[k].usage.limits.items(), key=lambda item: item[1])
        note = f"designed to use {at_most}{used:.1%} of its {limit_name(name)} limit"
        if unit.machine and name == Limit.POWER:
            note = (
                f"designed to use {at_most}{used:.1%} of its {unit.inlet}'s room"
                * unit.machine.has_turbine
            )
        panels.append(Panel(unit.name, AFTER_THE_STEP, Axis("Δp (MW)"), series, note))
    origin = (
        "In colour: measured in EMT at each terminal, in an island, where the fleet carries the "
        "whole step. The load is an admittance, so it draws less where the voltage sags."
        if island
        else "The designed response, from the linear factors. It is not a measurement."
    )
    caption = f"{origin} Power outside the grey area has to come from a converter's dc link."
    if design.plant.is_machine.any():
        caption += " A machine's power includes its rotor's."
    if inlets := design.plant.inlets:
        caption += f" Its headroom is that of its {inlets}."
    caption = _which_step(design) + caption
    return Chart(
        in_a_way("Each unit's power", way), caption, panels, 3 if len(panels) in (3, 5, 6) else 2
    )


def designed_limits_chart(design: Design, featured: Featured, way: int = 0) -> Chart:
    designed = StepResponse.designed(design, step_ways(design)[way])
    panels = use_panels(Rooms.in_the_step(design), featured, designed)
    caption = "From the linear factors, not measured. The dc link is known only from a run."
    title = in_a_way("Headroom and storage, as designed", way)
    return Chart(title, _which_step(design) + caption, panels)


def in_a_way(name: str, way: int) -> str:
    """For that one of `step_ways`."""
    return f"{name}, {Variant.REVERSED}" if way else name


def measured_limits_chart(design: Design, featured: Featured, run: str, trace: Trace) -> Chart:
    plant = design.plant
    panels = use_panels(Rooms.in_the_step(design), featured, StepResponse.measured(plant, trace))
    after = after_step(trace.time_s)
    time_s, voltage_pu = trace.time_s[after] - EVENT_S, trace.units("vdc_pu")[after]
    series = [
        *featured.series(time_s, voltage_pu, converters(plant)),
        limit(time_s, LEAST_DC_VOLTAGE_PU),
    ]
    if voltage_pu.max() > 1 + _NOTICEABLE * (CHOPPER_VOLTAGE_PU - 1):
        series.append(limit(time_s, CHOPPER_VOLTAGE_PU))
    panels.append(
        Panel("Dc link", AFTER_THE_STEP, Axis("voltage (pu)"), series, dc_range(plant, trace))
    )
    panels += machine_panels(plant, featured, trace, AFTER_THE_STEP, trace.time_s - EVENT_S, after)
    caption = (
        f"Measured in EMT, with power and energy at the terminals, every "
        f"{1000 * trace.time_s[1]:g} ms. The checks use every step of the run, and the energy "
        "that leaves the source. Brief power past the headroom comes from the dc link."
    )
    caption += f" A machine's headroom is that of its {plant.inlets}." * bool(plant.inlets)
    return Chart(f"Limits: {run}", caption, panels, 2 if len(panels) == 4 else min(len(panels), 3))


def _which_step(design: Design) -> str:
    """Where that is not plain."""
    if design.largest_step_mva is not None:
        return ""
    whose = "" if design.task.steps else ", which synth chose for the confirmation"
    return f"In {disturbance_text(design.task.step)}{whose}. "


def use_panels(
    rooms: Rooms, featured: Featured, response: StepResponse, x: Axis = AFTER_THE_STEP
) -> list[Panel]:
    """Power against headroom and, where there is storage, energy against what it holds."""

    def panel(title: str, label: str, use: Array, among: list[int]) -> Panel:
        series: list[Series] = featured.series(response.time_s, 100 * use, among)
        series += [limit(response.time_s, 100 * side) for side in _sides(use[:, among])]
        return Panel(title, x, Axis(label), series)

    use = rooms.power_used(response.limited_mw)
    panels = [panel("Power", headroom_label(rooms.power_mw), use, list(range(use.shape[1])))]
    if storage := np.flatnonzero(np.isfinite(rooms.energy_mj[0])).tolist():
        use = rooms.energy_used(response.energy_mj)
        panels.append(panel("Energy", "∫Δp dt (% of storage)", use, storage))
    return panels


def headrooms_mw(plant: Plant) -> Array:
    """What each unit's power is shown against: its rating, if it has no headroom."""
    return np.array([unit.headroom_mw or unit.rating_mva for unit in plant.units])


def headroom_label(rooms_mw: Array) -> str:
    return "Δp (% of headroom)" if rooms_mw.all() else "Δp (% of limit)"


def converters(plant: Plant) -> list[int]:
    """The positions of the units that have a dc link."""
    return [k for k, unit in enumerate(plant.units) if not unit.machine]


def dc_range(plant: Plant, trace: Trace) -> str:
    """Over every step of the run, so it holds the peaks that fall between samples."""
    least = min(trace.extremes[k].least_dc_voltage_pu for k in converters(plant))
    most = max(trace.extremes[k].most_dc_voltage_pu for k in converters(plant))
    return f"{least:.3f} to {most:.3f} pu"


def _sides(use: Array) -> list[int]:
    """The signs of the limits that a signal moves towards."""
    reach = {1: use.max(), -1: -use.min()}
    return [side for side in reach if reach[side] >= min(_NOTICEABLE, max(reach.values()))] or [1]
