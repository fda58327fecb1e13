"""The plant's whole dispatch P as one more side of a box, while each unit's stays its own.

In a piece, unit k's p is its middle plus ε_k times half its range. So P is its middle plus
t = Σ c_k·ε_k times half its range, with each unit's part c_k of that. For any G,
Σ ε_k·g_k = t·G + Σ ε_k·(g_k − c_k·G), and of similar units little remains in the sum. The PCC's
angle follows P, and the export and import limits cut it short.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.certificate.check.over_range.pieces import Piece
from synth.certificate.check.over_range.unions import SHARED
from synth.linear.system import Array
from synth.plant.envelope import has_envelope

_MOST_UNITS = 64  # whose symbols are followed through the collector
_SIMILAR = 0.7  # the most that may remain of the units' slopes, or else G is 0


@dataclass(frozen=True, eq=False)
class Dispatch:
    """For each cell, along the last axis. Without an envelope, P counts as 0."""

    weights: Array  # c, or nothing if the units' symbols are not followed
    middle_pu: Array
    half_pu: Array
    ends: Array  # of P

    @classmethod
    def of(cls, pieces: Sequence[Piece]) -> Self:
        plant, active = pieces[0].plant, np.stack([each.flow.active for each in pieces], axis=-1)
        powers = active * plant.column("size_pu")[:, None] * has_envelope(plant)
        halves = np.ptp(powers, axis=0) / 2
        middle, half = powers.mean(axis=0).sum(axis=0), halves.sum(axis=0)
        weights = halves / half if half.all() and len(halves) <= _MOST_UNITS else halves[:0]
        reach = half + ROUNDING * np.abs(powers).sum(axis=(0, 1))
        return cls(weights, middle, half, np.array([middle - reach, middle + reach]))

    @property
    def shared(self) -> int:
        """How many symbols keep their places."""
        return SHARED + len(self.weights)

    def placed(self, taken: Enclosure, k: int) -> Enclosure:
        """Unit k's set, whose first own symbol is any ε_k, with that in its place."""
        if not len(self.weights):
            return taken
        first = SHARED + self.weights[k].any()
        terms = taken.apart(first, self.shared).terms
        terms[[1 + SHARED, 1 + SHARED + k]] = terms[[1 + SHARED + k, 1 + SHARED]]
        return Enclosure(terms, taken.radius)

    def taken_out(self, rows: Enclosure) -> tuple[Enclosure, Enclosure]:
        """What they are where P is 0, and what each unit of P adds."""
        if not len(self.weights):
            return rows, Enclosure.of(0 * rows.centre)
        terms, own = rows.terms.copy(), slice(1 + SHARED, 1 + self.shared)
        G, c = terms[own].sum(axis=0), self.weights[:, None, None]
        before, after = (np.abs(terms[own] - c * x).sum(axis=(0, 1, 2)) for x in (0, G))
        G = np.where(after < _SIMILAR * before, G, 0)
        terms[own] -= c * G
        slope = Enclosure.of(G / self.half_pu)
        rest = Enclosure(terms, rows.radius + ROUNDING * np.abs(G))
        return rest - slope * self.middle_pu[None, None], slope
