"""Test vectors for the plant controller, from the Python that the C is printed from."""

from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from synth.control.plant_controller import LOOK_S, Charge, Member, Order, Report, Totals, plant_step
from synth.design.model import Design
from synth.design.plant_settings import plant_settings

PERIOD_S = LOOK_S / 2  # in place of its own, so that a charge is restored within a stretch
STEPS = 4  # in each stretch
_FREQUENCIES_PU = (0.0, 0.002, -0.002, 0.007, -0.007, 0.02, -0.02) * 2
_PARTS = 64  # reports are whole numbers of such parts, which single precision holds exactly


class Stretch(NamedTuple):
    frequency: float
    rows: list[tuple[float, ...]]  # each unit's report, and its order at the last step


def plant_stretches(design: Design) -> list[Stretch]:
    settings, members = plant_settings(design)
    settings, random = replace(settings, period_s=PERIOD_S), np.random.default_rng(0)
    charges, orders = [Charge() for _ in members], [Order() for _ in members]
    stretches = []
    for frequency in _FREQUENCIES_PU:
        reports = [_any_report(member, random) for member in members]
        for _ in range(STEPS):
            plant_step(Totals(), settings, members, charges, reports, frequency, orders)
        rows = [astuple(a) + astuple(b) for a, b in zip(reports, orders, strict=True)]
        stretches.append(Stretch(frequency, rows))
    return stretches


def _any_report(member: Member, random: np.random.Generator) -> Report:
    """Half of all units are not dispatched, and most have all their converters in service."""
    least, most = member.least_power, member.most_power
    dispatch = (-0.25 * most, 0.0) if member.followed_part else (least, most)
    values = random.uniform(*np.transpose([dispatch, (0, max(most, 0)), (0, 1), (0, 1)]))
    values *= random.random(4) < (0.5, 1, 1, 0.25)
    return Report(*(np.round(_PARTS * values) / _PARTS).tolist())
