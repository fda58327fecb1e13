"""A linear model in a frame that turns with the system."""

import math

import numpy as np

from synth.emt.linear.model import LinearModel
from synth.linear.system import System

FRAME_SPEED = "frame_speed_pu"


def without_common_angle(model: LinearModel, frequency_hz: float) -> LinearModel:
    """With one state fewer, and no pole at 0 for turning everything together.

    With r the common rotation and θ the angle of the first machine, or else of the first unit, the
    states are z = x − r·θ. Since A·r = 0, θ drives none of them. The outputs C·z are as seen from
    θ, which changes only those in d and q. One more output is dθ/dt, per unit of the nominal.
    """
    if model.common_rotation is None:
        return model
    angles = [k for k, state in enumerate(model.states) if state.name == "angle"]
    reference = min(angles, key=lambda k: model.states[k].unit is not None)
    g, kept = model.system, np.delete(np.arange(len(model.states)), reference)
    rates = np.hstack([g.A[:, kept], g.B])
    relative = rates[kept] - np.outer(model.common_rotation[kept], rates[reference])
    outputs = np.vstack(
        [np.hstack([g.C[:, kept], g.D]), rates[reference] / math.tau / frequency_hz]
    )
    return LinearModel(
        System.of(*np.hsplit(relative, [len(kept)]), *np.hsplit(outputs, [len(kept)])),
        tuple(model.states[k] for k in kept),
        model.inputs,
        (*model.outputs, FRAME_SPEED),
        None,
    )
