"""The collector as current loops, each of which ends at the PCC or closes on itself."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.linear.arithmetic import Arithmetic, J, on_pairs, times
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.units.ac_side import size_of

_CURRENT_GRID_PU = 2.0**-32


@dataclass(frozen=True, eq=False)
class Loops:
    """One from each unit, one round each mesh, then one from ground through each shunt.

    A shunt is a coil, or all the capacitance and conductance of one node behind the PCC.
    """

    resistance: Array
    reactance: Array
    passes_pcc: Array  # (2·loops, 2): adds up the currents that arrive there
    capacitors: dict[int, complex]  # by its loop, G + jB of each node that has capacitance
    current: Array  # at the operating point, in pairs
    voltage: Array  # there, at the start of each loop

    @classmethod
    def of(cls, plant: Plant, numbers: Arithmetic) -> Self:
        collector, count = plant.collector, len(plant.units)
        coils, admittances = collector.coils, collector.node_admittance_pu
        nodes = np.flatnonzero(admittances[1:]) + 1
        routes = collector.routes([*(coil.node for coil in coils), *nodes])
        total, first_node = routes.shape[1], routes.shape[1] - len(nodes)
        meshes = first_node - len(coils) - count

        own = [numbers.pair(unit.impedance_pu) / size_of(unit, numbers) for unit in plant.units]
        own += [numbers.zeros(2)] * meshes + [numbers.pair(1 / c.admittance_pu) for c in coils]
        own += [numbers.pair(0j if y.imag else 1 / y) for y in admittances[nodes]]
        cables = np.array([cable.impedance_pu for cable in collector.cables], dtype=complex)
        resistance, reactance = (
            numbers.array((routes.T * numbers.array(part)) @ routes) + np.diag(diagonal)
            for part, diagonal in zip((cables.real, cables.imag), np.array(own).T, strict=True)
        )
        passing = [[not count <= loop < count + meshes] for loop in range(total)]
        passes_pcc = on_pairs(np.array(passing))
        capacitors = {first_node + k: y for k, y in enumerate(admittances[nodes]) if y.imag}

        impedance = on_pairs(resistance) + on_pairs(reactance, J)
        pcc = passes_pcc @ numbers.pair(complex(plant.pcc_voltage_pu))
        current = _currents(plant, impedance, pcc, capacitors, numbers)
        voltage = (pcc + impedance @ current).reshape(-1, 2)
        return cls(resistance, reactance, passes_pcc, capacitors, current.reshape(-1, 2), voltage)


def dispatch_currents_pu(plant: Plant) -> Array:
    """The operating point of the model, on the system base: each unit's current, rounded."""
    grid = np.ldexp(_CURRENT_GRID_PU, np.frexp(plant.column("size_pu"))[1])
    return np.asarray(np.round(plant.point.current_pu / grid) * grid)


def _currents(
    plant: Plant, impedance: Array, pcc: Array, capacitors: dict[int, complex], numbers: Arithmetic
) -> Array:
    """The units' currents, followed by those that Kirchhoff's law then asks of the other loops."""
    own = np.concatenate([numbers.pair(current) for current in dispatch_currents_pu(plant)])
    if len(impedance) == (known := len(own)):
        return own
    whole = impedance.copy()
    for loop, admittance in capacitors.items():
        y, place = numbers.pair(admittance), slice(2 * loop, 2 * loop + 2)
        whole[place, place] += times(y).T / (y @ y)
    driving = pcc[known:] + whole[known:, :known] @ own
    return np.concatenate([own, numbers.solve(whole[known:, known:], -driving[:, None])[:, 0]])
