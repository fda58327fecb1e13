"""From a design to its plant controller, at rest."""

from collections.abc import Sequence

import numpy as np

from synth.control.plant_controller import Member, Order
from synth.design.model import Design
from synth.design.plant_settings import plant_settings
from synth.emt.kernel import plant_link as kernel
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import copied, records
from synth.emt.kernel.plant_link import PlantLink


def plant_link(design: Design | None, orders: Sequence[Order], clock: Clock) -> PlantLink:
    """These orders are on their way. Where the factors are fixed it has no records."""
    members: list[Member] = []
    settings, dispatches, rows, steps = [], [], 1, 1
    if design and design.is_scheduled:
        own, members = plant_settings(design)
        settings, steps = [own], max(round(own.period_s / clock.step_s), 1)
        rows = kernel.rows_for(design.plant.voltage_delay_s, own.period_s)
        dispatches = [
            unit.dispatch_mw
            / unit.rating_mva
            * bool(unit.power_range_mw and not member.followed_part)
            for unit, member in zip(design.plant.units, members, strict=True)
        ]
    return PlantLink(
        records(kernel.TIMER, len(settings), period_steps=steps, next_step=steps),
        copied(kernel.SETTINGS, settings),
        records(kernel.TOTALS, len(settings)),
        copied(kernel.MEMBER, members),
        records(kernel.CHARGE, len(members)),
        records(kernel.REPORT, len(members)),
        np.array(dispatches, dtype=float),
        np.tile(copied(kernel.ORDER, orders[: len(members)]), (rows, 1)),
    )
