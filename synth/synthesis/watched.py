"""The closed loops whose modes steer a design."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from synth.design.model import Design
from synth.plant.envelope import is_inside
from synth.smallsignal.closed_loop import BOUNDARIES, ClosedLoop, among_equals, closed_loop
from synth.smallsignal.worst_point import loops_at

_OVERSTATED = 1.5  # the frequency shift also covers that of the voltage, which adds to it
_DRAWN_IN = np.linspace(0, 1, 11)  # towards the design point, for a corner outside the envelope


def loops_to_watch(design: Design) -> list[ClosedLoop]:
    """On a stiff grid, over the ranges, and in an island that carries the step of either sign."""
    return [loop for loop, _ in watched_by_side(design)]


def watched_by_side(design: Design) -> Iterator[tuple[ClosedLoop, bool]]:
    """Each with whether the droop is flat in it."""
    for is_flat, side in enumerate(design.sides()):
        yield from ((loop, bool(is_flat)) for loop in _on_grids(side))
    yield from ((loop, False) for loop in _islands(design))


def _on_grids(design: Design) -> Iterator[ClosedLoop]:
    """The weakest grid is also taken with the least reactive power, where its angle is widest."""
    plant, units, home = design.plant, design.units, design.plant.column("dispatch_mw")
    for corner in (plant, *(corner for _, corner in plant.corners())):
        yield closed_loop(corner, units, BOUNDARIES[0])
        for number, grid in enumerate(plant.grids.values()):
            if plant.reactive_range_mvar is None:
                yield closed_loop(corner, units, grid)
                continue
            reactive_mvar = plant.reactive_range_mvar[bool(number)]
            there = replace(corner, pcc_voltage_pu=grid.voltage_pu, reactive_mvar=reactive_mvar)
            far = there.column("dispatch_mw")
            drawn_in = (there.dispatched(far + part * (home - far)) for part in _DRAWN_IN)
            if inside := next((each for each in drawn_in if is_inside(each, grid)), None):
                yield closed_loop(inside, units, grid)
        yield from (loop for _, loop in among_equals(corner, units))
    if (frequency_pu := design.task.lowest_frequency_pu) < 1:
        yield closed_loop(plant, units, BOUNDARIES[0], frequency_pu=frequency_pu)
    for point in design.task.watched:
        yield from (loop for _, loop in loops_at(plant, units, point))


def _islands(design: Design) -> Iterator[ClosedLoop]:
    """The load turns each unit's voltage against the PCC's, and shifts the frequency."""
    plant, step, units = design.plant, design.task.step, design.units
    shares = np.array([unit.m(2 / step.horizon_s)[0, 0, 0].real for unit in units])
    for sign in (1, -1) if plant.may_island else ():
        step_mw = step.signed_mva(sign).real / max(1, design.utilisation)
        droop_pu = design.target.T(0)[0, 1, 0].real * step_mw / plant.base_mva
        loaded = plant.dispatched(plant.column("dispatch_mw") + shares * step_mw)
        frequency_pu = 1 - np.clip(_OVERSTATED * droop_pu, -0.05, 0.05)
        yield closed_loop(loaded, units, "islanded", frequency_pu=frequency_pu)
