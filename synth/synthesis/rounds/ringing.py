"""How much the units ring against each other after a step, beside their own shares.

An objective that spares a unit leaves it next to no share. Its swing is then most of its power.
"""

from dataclasses import replace

import numpy as np

from synth.design.model import Design
from synth.design.operator_terms import reference_source
from synth.smallsignal.closed_loop import closed_loop
from synth.smallsignal.modes import SLOWEST_SWING_RAD_S

ENOUGH = 0.12  # the confirmation allows 0.25, with a reactive swing that can be as large
_SETTLING_S, _LEAST_SHARE = 0.2, 0.25  # as the confirmation has them
_FLEETS_PART = 0.4  # of a step, beside the machines of a grid
_SHORT_CIRCUIT_RATIO = 4.0


def ringing(design: Design) -> float:
    """The largest RMS of a converter's swing over the horizon, as a part of its share."""
    plant, step = design.plant, design.task.step
    source = replace(reference_source(plant), short_circuit_ratio=_SHORT_CIRCUIT_RATIO)
    loop = closed_loop(plant, design.units, source)
    power = loop.to(loop.active_power)
    # A load of 1 pu, as the source behind its impedance that the plant then sees.
    drop = -source.impedance_pu(plant.size_pu) * step.power_mva.conjugate() / abs(step.power_mva)
    modes, vectors = np.linalg.eig(power.A)
    swings = (np.abs(modes.imag) > SLOWEST_SWING_RAD_S) & (modes.real < 0)
    started = np.linalg.solve(vectors, power.B @ [drop.real, drop.imag])[swings] / modes[swings]
    modes, sizes = modes[swings], power.C @ vectors[:, swings] * started
    sizes -= np.array([unit.m(modes)[:, 0, 0] for unit in design.units]) * sizes.sum(axis=0)
    sizes *= np.exp(modes * _SETTLING_S)
    overlaps = -1 / np.add.outer(modes, modes.conj())
    squares = np.einsum("ka,ab,kb->k", sizes, overlaps, sizes.conj()).real / step.horizon_s
    own = np.abs([unit.m(2j / step.horizon_s).item() for unit in design.units])
    shares = _FLEETS_PART * np.maximum(own, _LEAST_SHARE * plant.shares)
    return float((np.sqrt(np.abs(squares)) / shares)[~plant.is_machine].max())
