"""The plant as one sparse matrix M(s), which is singular at its modes. docs/proofs.md derives it.

The unknowns come in pairs: for each node, its voltage less what the PCC's relative voltage η would
give it; for each branch, its current likewise; and η itself, in the place of node 0. The rows are
Kirchhoff's laws. With w = 1/(1 + τs), each entry is a polynomial in w, or a unit's response
times a power of w.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from synth.certificate.check.nyquist.modal import Modal
from synth.certificate.check.over_range.enclosure import ROUNDING
from synth.linear.system import Array, real_form
from synth.plant.model import Plant
from synth.smallsignal.closed_loop import LOAD_LAG_S, Boundary, load_damping_pu

_GROUND = -1


class _Term(NamedTuple):
    """factor·w^power, in the row and the column of two pairs."""

    row: int
    column: int
    power: int
    factor: complex


@dataclass(frozen=True, eq=False)
class Equations:
    """Entry (rows[i], columns[i]) holds factors[i]·w^powers[i]·responses[sources[i]]."""

    units: Modal
    rows: Array
    columns: Array
    powers: Array
    factors: Array
    sources: Array  # among the units' entries, flattened; −1 for none

    @classmethod
    def of(cls, plant: Plant, units: Modal, boundary: Boundary, drifting: list[int]) -> Self:
        """`units` lead from (node's unknown, η) to current, and `drifting` are axes of η."""
        if boundary == "stiff":
            plant = plant.without_shunts_at_the_pcc()
        table = np.array([*_network_entries(plant, drifting), *_unit_entries(plant)]).T
        rows, columns, powers, sources = table[[0, 1, 2, 4]].astype(int)
        least = np.zeros(rows.max() + 1, dtype=int)  # each row is scaled to be finite at s = ∞
        np.minimum.at(least, rows, powers)
        first = 2 if boundary == "stiff" else 0
        kept = (rows >= first) & (columns >= first)
        parts = rows - first, columns - first, powers - least[rows], table[3], sources
        return cls(units, *(part[kept] for part in parts))

    def over(self, low_rad_s: float, high_rad_s: float) -> tuple[sparse.csc_array, ...]:
        """Centres and radii of discs that hold each entry at every s = jω between these."""
        w, w_radius = _lag_over(low_rad_s, high_rad_s)
        response, radius = self.units.over(low_rad_s, high_rad_s)
        response, radius = np.append(response, 1), np.append(radius, 0)
        centres = self.factors * w**self.powers * response[self.sources]
        largest = (abs(w) + w_radius) ** self.powers * (np.abs(response) + radius)[self.sources]
        radii = np.abs(self.factors) * largest * (1 + ROUNDING) - np.abs(centres)
        places, size = (self.rows, self.columns), self.rows.max() + 1
        return tuple(sparse.csc_array((x, places), shape=(size, size)) for x in (centres, radii))


def part_count(plant: Plant) -> int:
    return len(plant.nodes) + len(plant.cables) + len(plant.collector.coils)


def _lag_over(low_rad_s: float, high_rad_s: float) -> tuple[complex, float]:
    """w runs along less than half a circle, so the disc on its chord holds it."""
    ends = [1 / (1 + 1j * LOAD_LAG_S * x) if x < np.inf else 0j for x in (low_rad_s, high_rad_s)]
    return (ends[0] + ends[1]) / 2, abs(ends[0] - ends[1]) / 2 + ROUNDING * abs(ends[0])


def _unit_entries(plant: Plant) -> Iterator[tuple[float, ...]]:
    """The current that each sends into its node. At the PCC, a node has no unknown of its own."""
    for k, unit in enumerate(plant.units):
        for i, j in np.ndindex(2, 4):
            if unit.node or j >= 2:
                column = 2 * unit.node + j if j < 2 else j - 2
                yield 2 * unit.node + i, column, 0, 1, 8 * k + 4 * i + j


def _network_entries(plant: Plant, drifting: list[int]) -> Iterator[tuple[float, ...]]:
    """What η does vanishes at s = 0, by a factor 1 − w. On a drifting axis, that is left out."""
    for term in _terms(plant):
        for (i, j), factor in np.ndenumerate(real_form(term.factor)):
            place = 2 * term.row + i, 2 * term.column + j
            if factor:
                yield *place, term.power, factor, -1
                if not term.column and j not in drifting:
                    yield *place, term.power + 1, -factor, -1


def _terms(plant: Plant) -> Iterator[_Term]:
    """The current law is divided by w, and so is each branch's current. s/ω_b is rate·(1/w − 1)."""
    collector, rate = plant.collector, 1 / (LOAD_LAG_S * plant.base_rad_s)
    voltages = np.append(plant.point.node_voltage_pu, 0)
    branches = [(cable.start, cable.end, cable.impedance_pu) for cable in plant.cables]
    branches += [(coil.node, _GROUND, 1 / coil.admittance_pu) for coil in collector.coils]
    for own, (start, end, z) in enumerate(branches, len(plant.nodes)):
        current = (voltages[start] - voltages[end]) / z
        yield from (_Term(own, own, 0, rate * z.imag), _Term(own, own, 1, z - rate * z.imag))
        yield _Term(own, 0, 0, current * (rate * z.imag - z))
        for node, sign in (start, 1), (end, -1):
            if node != _GROUND:
                yield _Term(node, own, 0, -sign)
            if node > 0:
                yield _Term(own, node, 0, -sign)
    for node, y in enumerate(collector.node_admittance_pu):
        if node:
            yield _Term(node, node, -2, -rate * y.imag)
            yield _Term(node, node, -1, rate * y.imag - y)
        yield _Term(node, 0, -2, -rate * y.imag * voltages[node])
        yield _Term(node, 0, -1, -y * voltages[node])
    yield _Term(0, 0, 0, -plant.point.delivered_pu)
    damping = load_damping_pu(plant) * voltages[0]
    yield from (_Term(0, 0, -1, -damping), _Term(0, 0, 0, damping))
