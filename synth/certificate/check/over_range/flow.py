"""Bounds on the power flow at every point of the ranges.

At rest a converter is the admittance −σ, with σ = p/|v|². Bounds on every |v| bound every σ, and
those bound every |v| again. If the second bounds lie within the first, a power flow lies within
them for each choice of the powers, by Brouwer's theorem.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.certificate.check.over_range.collector import Tree
from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.certificate.check.over_range.unions import SHARED, beside, hull, total
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.plant.ranges import Ranges

_ROUNDS, _ROOM = 30, 1e-3


@dataclass(frozen=True, eq=False)
class Flow:
    """Least and largest values, with shape (2, units). Angles are from the end of the trunk."""

    loading: Array  # σ, on the unit's rating
    voltage_pu: Array  # at the terminal
    angle_rad: Array  # of the terminal, less x·σ with the unit's stated reactance
    pcc_angle_rad: Array  # shape (2,)

    @classmethod
    def of(cls, plant: Plant, ranges: Ranges, tree: Tree) -> Self | None:
        """None if no bounds are found."""
        voltage = np.outer(ranges.voltage_pu, np.ones(len(plant.units)))
        for _ in range(_ROUNDS):
            flow = cls._given(plant, ranges, tree, voltage)
            low, high = flow.voltage_pu
            if (voltage[0] <= low).all() and (high <= voltage[1]).all():
                return flow
            if not (low > 0).all():
                break
            voltage = np.array([low * (1 - _ROOM), high * (1 + _ROOM)])
        return None

    @classmethod
    def _given(cls, plant: Plant, ranges: Ranges, tree: Tree, voltage: Array) -> Self:
        powers = np.array(ranges.dispatch_mw).T / plant.column("rating_mva")
        corners = (powers[:, None] / voltage**2).reshape(4, -1)
        loading = np.array([corners.min(axis=0), corners.max(axis=0)])
        sigma = Enclosure.between(loading[0], loading[1], SHARED)
        tolerance = np.array(ranges.tolerance)
        transformer, stated = plant.column("transformer_pu"), plant.column("impedance_pu")
        r, x = (tolerance * part for part in (transformer.real, transformer.imag))
        z = _each(stated) + Enclosure.between(-r, r, 3) + 1j * Enclosure.between(-x, x, 4)
        rise = (1 - z * sigma).reciprocal()  # from the node to the terminal
        serving = 1 - np.array(ranges.may_be_out) / plant.column("count")
        taken = -sigma * rise * Enclosure.between(serving, 1, 5) * _each(plant.column("size_pu"))

        def on(node: int) -> Enclosure:
            fixed = map(Enclosure.of, [plant.collector.node_admittance_pu[node], *tree.coils[node]])
            return total([*fixed, *(taken.at(np.array([k])) for k in tree.units[node])])

        nodes = _node_voltages(tree, on)
        pcc, own = nodes.at(np.array([0])).log(), rise.log()
        terminal = beside(nodes.at(plant.column("node")).log(), own) + own
        gain = np.exp((beside(-pcc, terminal) + terminal).real_ends[:, 0, 0])
        angle = (-1j * terminal - sigma * _each(stated.imag)).real_ends[:, 0, 0]
        level = (np.array(ranges.voltage_pu) * [1 - ROUNDING, 1 + ROUNDING])[:, None] * gain
        return cls(loading, level, angle, (-1j * pcc).real_ends.ravel())


def _node_voltages(tree: Tree, taken: Callable[[int], Enclosure]) -> Enclosure:
    """One set for each node, over the voltage at the end of the trunk."""
    _, outputs, steps = tree.reduced(taken, Enclosure.of)
    start = Enclosure.of(1)
    if tree.links:
        start = Enclosure.joined([start, -outputs[1:, 1:].inverse() @ outputs[1:, :1]], 0)
    found: dict[int, Enclosure] = {}
    for node in [0, *tree.parents]:
        known = start if node in tree.trunk else found[tree.parents[node][0]]
        box = np.ones((SHARED, 1))
        found[node] = hull(beside(steps[node], known) @ known, np.zeros(1), 0 * box, box)
    return Enclosure.joined([found[node][:1, :] for node in sorted(found)], 2)


def _each(values: Array) -> Enclosure:
    return Enclosure.of(values[None, None])
