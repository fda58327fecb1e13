"""The closed loops whose modes steer a design."""

import numpy as np

from synth.design.model import Design
from synth.smallsignal.closed_loop import BOUNDARIES, ClosedLoop, among_equals, closed_loop
from synth.smallsignal.worst_point import loops_at

_OVERSTATED = 1.5  # the frequency shift also covers that of the voltage, which adds to it


def loops_to_watch(design: Design) -> list[ClosedLoop]:
    """On a stiff grid, in an island that carries the step of either sign, and over the ranges.

    The load turns each unit's voltage against the PCC's and shifts the frequency, and both move
    the modes.
    """
    plant, step, units = design.plant, design.task.step, design.units
    step_mw = step.active_mw / max(1, design.utilisation)
    shares = np.array([unit.m(2 / step.horizon_s)[0, 0, 0].real for unit in units])
    droop_pu = design.target.T(0)[0, 1, 0].real * step_mw / plant.base_mva
    loops = []
    for corner in (plant, *(corner for _, corner in plant.corners())):
        loops += [
            closed_loop(corner, units, grid) for grid in (BOUNDARIES[0], *plant.grids.values())
        ]
        loops += [loop for _, loop in among_equals(corner, units)]
    for point in design.task.watched:
        loops += [loop for _, loop in loops_at(plant, units, point)]
    for sign in (1, -1):
        loaded = plant.dispatched(plant.column("dispatch_mw") + sign * shares * step_mw)
        frequency_pu = 1 - sign * np.clip(_OVERSTATED * droop_pu, -0.05, 0.05)
        loops.append(closed_loop(loaded, units, "islanded", frequency_pu=frequency_pu))
    return loops
