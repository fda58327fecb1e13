"""Cells that fill the upper right quarter of the plane of s, and transfer functions over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Self

import numpy as np
from flint import acb, ctx, fmpq_poly

from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.linear.rational import Ratio
from synth.linear.system import Array

_FIRST_POWER, _LAST_POWER = -6, 32  # of 2, in rad/s


@dataclass(frozen=True, eq=False)
class Boxes:
    """Rectangular, with shape (sides, boxes)."""

    low: Array
    high: Array

    @classmethod
    def joined(cls, parts: Sequence["Boxes"]) -> Self:
        return cls(*np.concatenate([[part.low, part.high] for part in parts], axis=-1))

    def __len__(self) -> int:
        return int(self.low.shape[1])

    @property
    def widths(self) -> Array:
        return np.asarray(self.high - self.low)

    def at(self, boxes: Array) -> Self:
        return type(self)(self.low[:, boxes], self.high[:, boxes])

    def side(self, number: int, symbol: int, paired: int = 0) -> Enclosure:
        return Enclosure.between(self.low[number], self.high[number], symbol, paired)

    def halved(self, sides: Array) -> Self:
        """Each across its own one of these sides. Box k becomes boxes 2k and 2k + 1."""
        low, high = (np.repeat(ends, 2, axis=1) for ends in (self.low, self.high))
        first = 2 * np.arange(len(self))
        high[sides, first] = low[sides, first + 1] = (low[sides, first] + high[sides, first]) / 2
        return type(self)(low, high)


class Cells(Boxes):
    """Their sides are Re s and Im s. One without an end holds every s from its |s| on."""

    @classmethod
    def all(cls) -> Self:
        """A square at 0, three more round it for each doubling of its size, and the rest."""
        sizes = 2.0 ** np.arange(_FIRST_POWER, _LAST_POWER)
        corners = np.kron(sizes, [[0, 1, 1], [1, 0, 1]])
        low = np.hstack([[[0], [0]], corners, [[0], [2 * sizes[-1]]]])
        return cls(low, low + np.array([sizes[0], *np.repeat(sizes, 3), np.inf]))

    @classmethod
    def on_the_axis(cls) -> Self:
        """Bands of the imaginary axis, narrower where the controllers act, and the rest."""
        powers = np.union1d(np.arange(_FIRST_POWER, _LAST_POWER + 1), np.arange(1, 15, 1 / 4))
        edges = np.array([0, *2.0**powers, np.inf])
        real = np.zeros(len(edges) - 1)
        return cls(np.array([real, edges[:-1]]), np.array([[*real[1:], np.inf], edges[1:]]))

    @property
    def is_endless(self) -> Array:
        return np.asarray(np.isinf(self.high[0]))

    @property
    def coarseness(self) -> Array:
        """The longer side over the largest |s|."""
        return np.where(self.is_endless, 1, self.widths.max(axis=0) / np.hypot(*self.high))

    @property
    def s(self) -> Enclosure:
        """NaN in the cell without an end."""
        return self.side(0, 0) + 1j * self.side(1, 1)

    def over(self, poles: Enclosure, paired: int = 0) -> Enclosure:
        """1/(s − pole) for each entry."""
        near, endless = replace(self.s - poles, paired=paired).reciprocal(), self.is_endless
        gap = np.hypot(*self.low) - poles.largest
        far = (1 + ROUNDING) / np.where(gap > 0, gap, np.nan)
        terms, radius = np.where(endless, 0, near.terms), np.where(endless, far, near.radius)
        return Enclosure(terms, radius, paired)


@dataclass(frozen=True, eq=False)
class Factored:
    """A matrix of proper transfer functions, each as gain·∏(direct + residue/(s − pole))."""

    gain: Enclosure
    factors: list[tuple[Enclosure, Enclosure, Enclosure]]  # direct, residue and pole

    @classmethod
    def of(cls, matrix: Array) -> Self:
        """From exact `Ratio`s. FLINT encloses their roots."""
        each = [_factors(entry) for entry in matrix.flat]
        gains = [acb(entry.num.leading_coefficient()) for entry in matrix.flat]
        layers = zip_longest(*each, fillvalue=(acb(1), acb(0), acb(-1)))
        factors = [
            [_balls(part, matrix.shape) for part in zip(*layer, strict=True)] for layer in layers
        ]
        return cls(_balls(gains, matrix.shape), [(a, b, c) for a, b, c in factors])

    def __call__(self, cells: Cells, paired: int = 0) -> Enclosure:
        value = self.gain * np.ones((1, 1, len(cells)))
        for direct, residue, pole in self.factors:
            value *= direct + residue * cells.over(pole, paired)
        return value


def _factors(entry: Ratio) -> list[tuple[acb, acb, acb]]:
    """Each zero goes with the nearest pole, since such a pair varies least."""
    poles, factors = _roots(entry.den), []
    for zero in _roots(entry.num):
        pole = poles.pop(int(np.argmin([abs(complex(pole - zero)) for pole in poles])))
        factors.append((acb(1), pole - zero, pole))
    return factors + [(acb(0), acb(1), pole) for pole in poles]


def _roots(p: fmpq_poly) -> list[acb]:
    with ctx.workprec(64):
        roots = [root for root, times in p.complex_roots() for _ in range(times)]
    return sorted(roots, key=lambda root: abs(complex(root)))


def _balls(balls: Sequence[acb], shape: tuple[int, ...]) -> Enclosure:
    centres = Enclosure.of(np.reshape([complex(ball) for ball in balls], shape))
    radii = np.reshape([2 * float(ball.rad()) for ball in balls], (*shape, 1))
    return Enclosure(centres.terms, centres.radius + radii)
