"""Points of the envelope as scenarios state them."""

import math
from collections.abc import Sequence
from dataclasses import replace

from synth.confirmation.design_step import on_source
from synth.confirmation.own_case import OwnCase
from synth.design.model import Design
from synth.design.operator_terms import reference_source
from synth.files.schema import ends
from synth.plant.converter import Converter
from synth.plant.envelope import at_voltage
from synth.plant.model import Extreme, Plant, Source
from synth.plant.ranges import Ranges
from synth.problem.scenario import Event, Experiment, Scenario
from synth.problem.start import Start

_NEAR_AN_END, _NEAR_AN_END_S = 0.125, 3.0  # this coordinate leaves so long at the rated power


def on_some_grid(design: Design, case: OwnCase | None = None) -> Design:
    """Where no strength is stated, the envelope has the case's, or that of the figures' source."""
    plant, outer = design.plant, design.problem.grid
    if plant.grids:
        return design
    like = case or reference_source(plant)
    voltages = ends((outer and outer.voltage_pu) or plant.pcc_voltage_pu)
    sources = (Source(like.short_circuit_ratio, like.x_over_r, level) for level in voltages)
    names = Extreme.WEAKEST_GRID, Extreme.STRONGEST_GRID
    return design.on(replace(plant, grids=dict(zip(names, sources, strict=True))))


def stated_ranges(plant: Plant) -> Ranges:
    """Those that a scenario can state, which has no tolerances and no other delay."""
    delay_s, tolerance = plant.voltage_delay_s, (0.0,) * len(plant.units)
    return replace(Ranges.of(plant), voltage_delay_s=(delay_s, delay_s), tolerance=tolerance)


def charged(unit: Converter, place: float) -> Converter:
    """From empty at 0 to full at 1, with the power that this allows.

    Places crowd at the ends, since a run lasts only seconds.
    """
    if unit.capacity_mj is None:
        return unit
    least, most = unit.charge_range
    half_s = (most - least) / 2 * unit.capacity_mj / unit.rating_mva
    crowding = max(math.log(_NEAR_AN_END_S / half_s, 2 * _NEAR_AN_END), 1)
    inwards = (most - least) / 2 * (2 * min(place, 1 - place)) ** crowding
    return unit.charged(least + inwards if place < 0.5 else most - inwards).within_its_charge()


def start_of(plant: Plant) -> Start:
    """The `[start]` that takes a design to this plant's point."""

    def each(value: float, unit: Converter) -> float:
        return round(value / unit.count, 9)

    units = plant.units
    return Start(
        dispatch_mw={
            unit.name: each(unit.dispatch_mw, unit)
            for unit in units
            if unit.available_mw is None and len(set(unit.dispatch_range_mw)) > 1
        },
        available_mw={u.name: each(u.available_mw, u) for u in units if u.available_mw is not None},
        charge_percent={u.name: round(100 * u.charge, 9) for u in units if u.capacity_mj},
        reactive_mvar=plant.reactive_mvar,
    )


def scenario_at(
    plant: Plant, grid: Source, events: Sequence[Event], duration_s: float, sample_s: float
) -> Scenario:
    scenario = on_source(grid, tuple(events), duration_s, sample_s)
    return scenario.model_copy(update={"start": start_of(plant)})


def point_of(design: Design, scenario: Experiment) -> tuple[Plant, Source]:
    """Where a scenario starts. It must state all of its source."""
    assert scenario.short_circuit_ratio and scenario.x_over_r and scenario.voltage_pu
    grid = Source(scenario.short_circuit_ratio, scenario.x_over_r, scenario.voltage_pu)
    return at_voltage(design.started(scenario.start).plant, grid.voltage_pu), grid
