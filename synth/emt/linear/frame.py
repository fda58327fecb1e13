"""A linear model in a frame that turns with the system.

With r the rotation of everything together and θ the frame's angle, the states are z = x − r·θ.
Turning everything changes no rate, so θ drives none of them, and needs no state with its pole at 0.
The outputs C·z are as seen from θ, which changes only those in d and q.
"""

import math
from dataclasses import replace

import numpy as np

from synth.emt.linear.model import LinearModel
from synth.linear.system import System

FRAME_SPEED, GRID_FREQUENCY = "frame_speed_pu", "grid_frequency_pu"


def in_turning_frame(model: LinearModel, frequency_hz: float) -> LinearModel:
    """dθ/dt, per unit of the nominal, is one more input if there are sources, or else an output."""
    turned = _with_the_sources if model.is_anchored else _with_the_first_angle
    return turned(model, math.tau * frequency_hz)


def _with_the_sources(model: LinearModel, nominal_rad_s: float) -> LinearModel:
    """They all turn together."""
    g = model.system
    B, D = np.c_[g.B, -nominal_rad_s * model.rotation], np.pad(g.D, ((0, 0), (0, 1)))
    return replace(model, system=System(g.A, B, g.C, D), inputs=(*model.inputs, GRID_FREQUENCY))


def _with_the_first_angle(model: LinearModel, nominal_rad_s: float) -> LinearModel:
    """That of the first machine, or else of the first unit. It is no longer a state."""
    angles = [k for k, state in enumerate(model.states) if state.name == "angle"]
    reference = min(angles, key=lambda k: model.states[k].unit is not None)
    g, kept = model.system, np.delete(np.arange(len(model.states)), reference)
    rates = np.hstack([g.A[:, kept], g.B])
    relative = rates[kept] - np.outer(model.rotation[kept], rates[reference])
    outputs = np.vstack([np.hstack([g.C[:, kept], g.D]), rates[reference] / nominal_rad_s])
    return LinearModel(
        System.of(*np.hsplit(relative, [len(kept)]), *np.hsplit(outputs, [len(kept)])),
        tuple(model.states[k] for k in kept),
        model.inputs,
        (*model.outputs, FRAME_SPEED),
        np.zeros(len(kept)),
        is_anchored=True,
    )
