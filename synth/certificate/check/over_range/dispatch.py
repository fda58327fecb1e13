"""The plant's whole dispatch as one more side of a box, while each unit's stays its own.

Unit k's p is its middle plus ε_k times half its range. The side is t = Σ c_k·ε_k, with each range's
part c_k of them all. For any G, Σ ε_k·g_k = t·G + Σ ε_k·(g_k − c_k·G), and of similar units little
remains in the sum. The PCC's angle follows t, and the export and import limits cut it short.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.certificate.check.over_range.balance import times, widened
from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.certificate.check.over_range.flow import Flow
from synth.certificate.check.over_range.unions import SHARED
from synth.linear.system import Array
from synth.plant.envelope import has_envelope
from synth.plant.model import Plant

_MOST_UNITS = 64  # whose symbols are followed through the collector
_SIMILAR = 0.7  # the most that may remain of the units' slopes, or else G is 0


@dataclass(frozen=True, eq=False)
class Dispatch:
    weights: Array  # c, or nothing if the units' symbols are not followed
    ends: Array  # of t. They hold 0.
    turn_rad: float  # the PCC's angle falls by this times t
    pcc_angle_rad: Array  # the ends of what remains of it

    @classmethod
    def of(cls, plant: Plant, flow: Flow, out: Array) -> Self:
        sizes = plant.column("size_pu")
        halves = np.ptp(flow.active, axis=0) / 2 * sizes
        if not has_envelope(plant) or not halves.any():
            halves = 0 * halves
        middles = times(np.array([flow.active.mean(axis=0) * sizes] * 2), 1 - np.outer([1, 0], out))
        middle, half = middles.sum(axis=1), halves.sum()
        pcc_angle = flow.pcc_angle_rad - widened(flow.turn_rad * middle)[::-1]
        if not half:
            return cls(np.zeros(0), np.zeros(2), 0.0, pcc_angle)
        ends = np.clip((flow.allowed_pu - middle[::-1]) / half, [-1, 0], [0, 1])
        weights = halves / half if len(halves) <= _MOST_UNITS else np.zeros(0)
        return cls(weights, ends, flow.turn_rad * half, pcc_angle)

    @property
    def shared(self) -> int:
        """How many symbols keep their places."""
        return SHARED + len(self.weights)

    def placed(self, taken: Enclosure, k: int) -> Enclosure:
        """Unit k's set, whose first own symbol is any ε_k, with that in its place."""
        if not len(self.weights):
            return taken
        first = SHARED + bool(self.weights[k])
        terms = taken.apart(first, self.shared).terms
        terms[[1 + SHARED, 1 + SHARED + k]] = terms[[1 + SHARED + k, 1 + SHARED]]
        return Enclosure(terms, taken.radius)

    def taken_out(self, rows: Enclosure) -> tuple[Enclosure, Enclosure]:
        """Without t·G, and G."""
        terms, own = rows.terms.copy(), slice(1 + SHARED, 1 + self.shared)
        G, c = terms[own].sum(axis=0), self.weights[:, None, None, None]
        before, after = (np.abs(terms[own] - c * x).sum(axis=(0, 1, 2)) for x in (0, G))
        G = np.where(after < _SIMILAR * before, G, 0)
        terms[own] -= c * G
        return Enclosure(terms, rows.radius + ROUNDING * np.abs(G)), Enclosure.of(G)
