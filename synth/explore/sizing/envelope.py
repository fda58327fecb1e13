"""The ratings that the ends of the envelope ask for. The program sees only the design point."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from synth.base.errors import Refusal
from synth.explore.sizing.model import SizingFile
from synth.explore.sizing.program import (
    Allowance,
    Purchase,
    SizingProgram,
    fleet_of,
)
from synth.linear.system import Array
from synth.plant.envelope import need
from synth.plant.model import Plant

MOST_CURRENT = 0.9  # of a unit's limit, at rest: the rest is for its response
_OVERSHOOT = 1.01  # so that the rounds end
_ROUNDS = 16


def cheapest_with_room(
    file: SizingFile, allowance: Allowance, solver: str
) -> tuple[Allowance, Purchase]:
    """With more rating while the envelope takes a current too near its limit, and while that helps.

    It may not help where the power range grows with the rating, and the collector does not.
    """
    best, least = (allowance, SizingProgram(file, allowance).cheapest(solver)), np.inf
    allowance, purchase = best
    for _ in range(_ROUNDS if file.format > 2 else 0):
        plant = Plant.of(fleet_of(file, purchase))
        currents = largest_currents(plant)
        if currents.max() >= least:
            break
        best, least = (allowance, purchase), currents.max()
        if (more := _relieved(file, allowance, plant, currents)) == allowance:
            break
        allowance, purchase = more, SizingProgram(file, more).cheapest(solver)
    return best


def _relieved(file: SizingFile, allowance: Allowance, plant: Plant, currents: Array) -> Allowance:
    """Reactive power is shared by rating, so a unit that cannot grow is relieved by the others."""
    floors, rating, candidates = dict(allowance.least_mva), allowance.rating, file.candidates
    for unit, used in zip(plant.units, currents.tolist(), strict=True):
        growth = _OVERSHOOT * used / MOST_CURRENT
        can_grow = _OVERSHOOT * unit.rating_mva < candidates[unit.name].bounds("rating_mva")[1]
        if used > MOST_CURRENT and can_grow:
            floors[unit.name] = growth * unit.rating_mva
        elif used > 1:
            rating = max(rating, growth * plant.rating_mva / abs(file.step_mva))
    return replace(allowance, least_mva=floors, rating=rating)


def largest_currents(plant: Plant) -> Array:
    """Over its limit, of each unit, with all of them together at the ends of the ranges."""
    voltages_pu = {plant.pcc_voltage_pu, *(grid.voltage_pu for grid in plant.grids.values())}
    ends = plant.column("dispatch_range_mw").T, set(plant.reactive_range_mvar or ()), voltages_pu
    largest = np.zeros(len(plant.units))
    for powers_mw, mvar, voltage_pu in product(*ends):
        corner = replace(plant.dispatched(powers_mw), reactive_mvar=mvar, pcc_voltage_pu=voltage_pu)
        with suppress(Refusal):  # a point without a power flow is no part of the envelope
            largest = np.maximum(largest, need(corner).current)
    return largest
