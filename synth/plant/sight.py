"""How each unit sees the PCC from its own terminal."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from synth.plant.converter import Sight

if TYPE_CHECKING:
    from synth.plant.model import Plant


def sights(plant: "Plant") -> Iterator[Sight]:
    """Of the impedance that all units share, protection counts only the unit's own part.

    The others' currents support the voltage too, so in a dip or a swell it errs towards staying on.
    """
    shared = plant.collector.node_rise_pu(plant.shares)[plant.column("node")] * plant.size_pu
    reactive = max(map(abs, plant.reactive_range_mvar or (0.0,))) / plant.rating_mva
    active = np.abs(plant.column("dispatch_range_mw").sum(axis=0)).max() / plant.rating_mva
    shunts = [abs(shunt.admittance_pu) for shunt in plant.shunts if shunt.node]
    stray = (sum(shunts) + sum(cable.charging_pu for cable in plant.cables)) / plant.size_pu
    others = shared.real * active + shared.imag * reactive + np.abs(shared * active) ** 2
    errors = (1 - plant.shares) * others + np.abs(shared) * stray
    impedances = plant.column("impedance_pu") + plant.shares * shared
    together = plant.column("impedance_pu") + 0j
    for alike in (plant.sets_voltage, ~plant.sets_voltage):
        rises = plant.collector.node_rise_pu(alike * plant.column("size_pu"))
        together += alike * rises[plant.column("node")]
    return map(Sight, impedances.tolist(), errors.tolist(), together.tolist())
