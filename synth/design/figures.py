"""The operator's figures as the linear model shows them, taken as the confirmation takes them."""

import numpy as np

from synth.design.model import Design
from synth.design.operator_terms import RAMP_S, Figures, reference_source
from synth.linear.response import TimeGrid, step_response
from synth.linear.system import System, real_form
from synth.smallsignal.closed_loop import closed_loop


def predicted_figures(design: Design) -> Figures | None:
    """None if the plant is unstable on the source that they refer to."""
    plant, source = design.plant, reference_source(design.plant)
    voltage, current = plant.pcc_voltage_pu, plant.point.delivered_pu
    loop = closed_loop(plant, design.units, source)
    if np.linalg.eigvals(loop.A).real.max() >= 0:
        return None
    power = real_form(current.conjugate()) @ loop.pcc_voltage
    power += [[voltage], [-voltage]] * loop.pcc_current
    plant_seen = loop.to(np.vstack([power, loop.pcc_voltage[:1]]))
    along, across = real_form(voltage - source.impedance_pu(plant.size_pu) * current).T

    ramp = System.of(
        [[0.0, -plant.base_rad_s], [0.0, 0.0]], [0, 1], np.outer(across, [1, 0]), [[0], [0]]
    )
    _, once, twice = step_response(ramp.then(plant_seen), TimeGrid(((RAMP_S, 2),)))[0]
    swell = System.gain(along[:, None]).then(plant_seen)
    _, reactive, rise = step_response(swell, TimeGrid(((design.voltage_settling_s, 1),)))[:, -1]
    return Figures.of_responses(once, twice - once, -reactive / rise)
