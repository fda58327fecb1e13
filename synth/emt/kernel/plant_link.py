"""The plant controller on its own clock, and the link over which its orders arrive."""

import math
from collections.abc import Callable
from typing import NamedTuple

from synth.control.plant_controller import (
    Charge,
    Member,
    Order,
    PlantSettings,
    Report,
    Totals,
    plant_step,
)
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device, record_like, record_type
from synth.emt.kernel.converter import Converters
from synth.emt.kernel.dc_side import charge
from synth.emt.kernel.meters import counted_angle
from synth.linear.system import Array

SETTINGS, TOTALS, MEMBER = map(record_like, (PlantSettings, Totals, Member))
CHARGE, REPORT, ORDER = map(record_like, (Charge, Report, Order))
TIMER = record_type(index="period_steps next_step ticks", real="angle_rad", flag="is_lost")

_plant_step: Callable[..., None] = device(plant_step)


class PlantLink(NamedTuple):
    """The first three have one record, or none where the factors are fixed."""

    timer: Array
    settings: Array
    totals: Array
    members: Array
    charges: Array
    reports: Array
    dispatches: Array  # each unit's `p_dispatch`, less any offset of its set point
    orders: Array  # a ring, with a row for each period that they are on their way


@device
def step_plant(link: PlantLink, units: Converters, pcc: Record, step: int, clock: Clock) -> None:
    """`pcc` counts the turns of the PCC's voltage."""
    timer = link.timer[0]
    if step < timer.next_step or timer.is_lost:
        return
    timer.next_step += timer.period_steps
    angle_rad = counted_angle(pcc)
    turn_rad = timer.period_steps * clock.step_s * clock.nominal_rad_s
    deviation = (angle_rad - timer.angle_rad) / turn_rad
    timer.angle_rad = angle_rad
    for k in range(len(link.reports)):
        report, dc = link.reports[k], units.dc_sides[k]
        report.p_dispatch = link.dispatches[k] + units.samples[k].power_offset.real
        report.p_available, report.charge = dc.available, charge(dc)
        report.out_of_service = 0.0 if units.circuits[k].connected else 1.0
    sent = link.orders[timer.ticks]
    totals, settings = link.totals[0], link.settings[0]
    _plant_step(totals, settings, link.members, link.charges, link.reports, deviation, sent)
    timer.ticks = timer.ticks + 1 if timer.ticks + 1 < len(link.orders) else 0
    for k in range(len(link.reports)):
        order, seen = link.orders[timer.ticks, k], units.samples[k]
        seen.weight_down, seen.weight_up = order.weight_down, order.weight_up
        seen.p_shift = order.p_shift


def rows_for(delay_s: float, period_s: float) -> int:
    """Orders arrive at the first tick that is at least so late."""
    return 1 + math.ceil(round(delay_s / period_s, 9))
