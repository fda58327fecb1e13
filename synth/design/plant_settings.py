"""A design as the settings of its plant controller."""

from dataclasses import replace

import numpy as np

from synth.control.plant_controller import (
    PLANT_PERIOD_S,
    Charge,
    Member,
    Order,
    PlantSettings,
    Totals,
    Way,
    plant_step,
)
from synth.design.members import member_of, report_of
from synth.design.model import Design
from synth.design.scheduling import Role, sustained_s
from synth.linear.system import Array
from synth.plant.converter import Converter

_ENDLESS = 1e30  # compiled controllers assume that nothing is infinite


def plant_settings(design: Design) -> tuple[PlantSettings, list[Member]]:
    """Of a design that `is_scheduled`, wherever its plant stands."""
    plant, limits, members = design.plant, design.plant.droop_limits, []
    for unit, schedule in zip(plant.units, design.schedules, strict=True):
        down, up = map(Way, schedule.weights, schedule.preferences)
        member = replace(
            member_of(_at_its_set_charge(unit, schedule.set_charge)),
            is_fixed=schedule.role is not Role.SCHEDULED,
            restores=schedule.role is Role.RESTORING,
            down=down,
            up=up,
            most_weight=schedule.weight_range[1],
        )
        members.append(member)
    sizes_pu = np.abs([*limits.response_mw, *limits.pcc_range_mw[::-1]]) / plant.base_mva
    band = limits.dead_band_hz / plant.frequency_hz
    timing = PLANT_PERIOD_S, sustained_s(schedule.lag_s)
    ends = np.minimum(sizes_pu, _ENDLESS).tolist()
    return PlantSettings(*timing, band, schedule.droop_pu, *ends), members


def _at_its_set_charge(unit: Converter, charge: float | None) -> Converter:
    return unit if charge is None else unit.charged(charge)


def orders_at_rest(design: Design, deviation_pu: float = 0.0) -> list[Order]:
    """What its plant controller gives at the plant's own point, at this frequency."""
    if not design.is_scheduled:
        return [Order() for _ in design.units]
    settings, members = plant_settings(design)
    charges, orders = [Charge() for _ in members], [Order() for _ in members]
    reports = [report_of(unit) for unit in design.plant.units]
    plant_step(Totals(), settings, members, charges, reports, deviation_pu, orders)
    return orders


def weights_at_rest(design: Design, deviation_pu: float = 0.0) -> Array:
    """Likewise, each unit's whole weights in rows for down and up. Fixed factors have m(0)."""
    changes = [(x.weight_down, x.weight_up) for x in orders_at_rest(design, deviation_pu)]
    return np.asarray(design.weights + np.transpose(changes))


def as_small_signals_see_it(design: Design) -> Design:
    """At nominal frequency. Without a dead band, a swing meets each direction half of the time."""
    side = design.at_nominal_frequency()
    return side.weighted(weights_at_rest(design).mean(axis=0)) if side.is_scheduled else side
