"""Sets of complex matrices, with arithmetic that never loses a member.

A set is centre + Σ ε_i·slope_i + rest. Each ε_i is a real number in [−1, 1], and each entry of the
rest is at most its radius in size. Two sets share their ε_i, unless one is put `apart`. So what
varies along a line stays on a line, and only products of variations go into the radius. Where the
first m symbols are `paired`, even each ε_i·ε_j and 2·ε_i² − 1 of those is kept, as a symbol.

The work is done in floats. Each result's radius grows by `ROUNDING` times the size of what went
into it, which is more than a million roundings can do. A set that could not be bounded holds NaN,
which passes no test.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from synth.linear.system import Array

ROUNDING = 2.0**-32
_UNDERFLOW = 2.0**-400


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Many sets at once, along the last axis. `*` works entry by entry."""

    terms: Array  # (1 + symbols, rows, columns, sets): the centre, and then the slopes
    radius: Array  # (rows, columns, sets)
    paired: int = 0  # m. The symbols of the products follow the first m, and no others do.

    __array_ufunc__ = None  # an array on the left leaves the operation to this class

    @staticmethod
    def of(value: Any) -> "Enclosure":
        """A number, a matrix, or a matrix for each set. It may be off by a few roundings."""
        if isinstance(value, Enclosure):
            return value
        centre = np.atleast_3d(np.asarray(value, dtype=complex))
        return Enclosure(centre[None], ROUNDING * np.abs(centre))

    @staticmethod
    def between(low: Any, high: Any, symbol: int, paired: int = 0) -> "Enclosure":
        """Real intervals, swept by the ε of this number."""
        low, high = np.broadcast_arrays(np.ravel(low), np.ravel(high))
        terms = np.zeros((symbol + 2, 1, 1, len(low)), dtype=complex)
        terms[0], terms[-1] = (high + low) / 2, (high - low) / 2
        return Enclosure(terms, ROUNDING * (np.abs(low) + np.abs(high))[None, None], paired)

    @staticmethod
    def joined(parts: Sequence["Enclosure"], axis: int) -> "Enclosure":
        """Above each other (0), side by side (1), or as more sets (2)."""
        count = max(len(part.terms) for part in parts)
        if axis < 2:
            parts = [part + np.zeros((1, 1, max(map(len, parts)))) for part in parts]
        terms = np.concatenate([part._padded(count) for part in parts], axis + 1)
        radius = np.concatenate([part.radius for part in parts], axis)
        return Enclosure(terms, radius, max(part.paired for part in parts))

    @property
    def centre(self) -> Array:
        return self.terms[0]

    @property
    def slopes(self) -> Array:
        return self.terms[1:]

    @cached_property
    def spread(self) -> Array:
        """How far each entry can be from its centre."""
        if len(slopes := self.slopes) < 2:
            return np.abs(slopes[0]) + self.radius if len(slopes) else self.radius
        pair = np.maximum(np.abs(slopes[0] + slopes[1]), np.abs(slopes[0] - slopes[1]))
        return (pair + np.abs(slopes[2:]).sum(axis=0) if len(slopes) > 2 else pair) + self.radius

    @cached_property
    def largest(self) -> Array:
        return (np.abs(self.terms[0]) + self.spread) * (1 + ROUNDING)

    @property
    def real_ends(self) -> Array:
        """The least and the largest real part of each entry."""
        reach = np.abs(self.slopes.real).sum(axis=0) + self.radius + ROUNDING * self.largest
        return np.array([self.centre.real - reach, self.centre.real + reach])

    @property
    def adjoint(self) -> "Enclosure":
        return Enclosure(self.terms.conj().swapaxes(1, 2), self.radius.swapaxes(0, 1), self.paired)

    def __len__(self) -> int:
        return int(self.radius.shape[-1])

    def __getitem__(self, block: tuple[slice, slice]) -> "Enclosure":
        return Enclosure(self.terms[:, block[0], block[1]], self.radius[block], self.paired)

    def at(self, sets: Array) -> "Enclosure":
        return Enclosure(self.terms[..., sets], self.radius[..., sets], self.paired)

    def where(self, kept: Array, other: "Enclosure") -> "Enclosure":
        """Its own sets where they are `kept`, and else the other's."""
        count = max(len(self.terms), len(other.terms))
        terms = np.where(kept, self._padded(count), other._padded(count))
        radius = np.where(kept, self.radius, other.radius)
        return Enclosure(terms, radius, self.paired or other.paired)

    def apart(self, first: int, start: int) -> "Enclosure":
        """With its symbols from `first` on renumbered from `start`, so that they vary alone."""
        gap = np.zeros((max(start - first, 0), *self.radius.shape))
        terms = self._padded(max(len(self.terms), first + 1))
        return Enclosure(np.concatenate([terms[: first + 1], gap, terms[first + 1 :]]), self.radius)

    @property
    def bends(self) -> Array:
        """How much of the products' terms is due to each paired symbol: (symbols, sets)."""
        m = self.paired
        sizes = np.abs(self._padded((m + 1) * (m + 2) // 2)).sum(axis=(1, 2))
        return np.asarray((sizes[_places(m)] * (1 + 3 * np.eye(m)[..., None])).sum(axis=1))

    def halved(self, symbols: Array) -> "Enclosure":
        """Each across its own one of these paired symbols. Set k becomes sets 2k and 2k + 1.

        There ε is (η ∓ 1)/2, and 2·ε² − 1 is (2·η² − 1)/4 ∓ η − 1/4.
        """
        m, sets = self.paired, np.arange(2 * len(self))
        both, symbols, sign = self.at(sets // 2), symbols.repeat(2), sets % 2 * 2.0 - 1
        terms = both._padded((m + 1) * (m + 2) // 2).transpose(0, 3, 1, 2).copy()
        sign, products, square = (
            sign[:, None, None],
            _places(m)[symbols].T,
            _places(m)[symbols, symbols],
        )
        slope, bend = terms[1 + symbols, sets], terms[square, sets]
        terms[products, sets] /= 2
        terms[1 : m + 1] += sign * terms[products, sets]
        terms[0] += sign * slope / 2 - bend / 4
        terms[1 + symbols, sets], terms[square, sets] = slope / 2 + sign * bend, bend / 4
        terms = np.ascontiguousarray(terms.transpose(0, 2, 3, 1))
        return Enclosure(terms, both.radius + ROUNDING * self.largest[..., sets // 2], m)

    def __add__(self, other: Any) -> "Enclosure":
        other = Enclosure.of(other)
        count = max(len(self.terms), len(other.terms))
        radius = self.radius + other.radius + ROUNDING * (self.largest + other.largest)
        terms = self._padded(count) + other._padded(count)
        return Enclosure(terms, radius, self.paired or other.paired)

    def __neg__(self) -> "Enclosure":
        return replace(self, terms=-self.terms)

    def __sub__(self, other: Any) -> "Enclosure":
        return self + -Enclosure.of(other)

    def __rsub__(self, other: Any) -> "Enclosure":
        return -self + other

    def __mul__(self, other: Any) -> "Enclosure":
        return _product(self, Enclosure.of(other), np.multiply)

    def __matmul__(self, other: Any) -> "Enclosure":
        return _product(self, Enclosure.of(other), matrix_product)

    def __rmatmul__(self, other: Any) -> "Enclosure":
        return Enclosure.of(other) @ self

    __radd__, __rmul__ = __add__, __mul__

    def reciprocal(self) -> "Enclosure":
        """Of each entry: 1/(c + d) = 1/c − d/c² + d²/(c²·(c + d)). If paired, to one more term."""
        size = np.abs(self.centre)
        nearest = size - self.spread - ROUNDING * self.largest
        bend = self.spread**2 / size**2 / np.where(nearest > 0, nearest, np.nan)
        if not self.paired:
            return self._through(1 / self.centre, -1 / self.centre**2, bend)
        d = self - self.centre
        series = self._through(1 / self.centre, -1 / self.centre**2, bend * self.spread / size)
        return series + d * d * self.centre**-3

    def exp(self) -> "Enclosure":
        """Of each entry: e^d − 1 − d − d²/2 is at most |d|³/6·e^|d|."""
        d = self - self.centre
        series, bend = 1 + d + d * d * 0.5, d.largest**3 / 6 * np.exp(d.largest)
        return replace(series, radius=(series.radius + bend) * (1 + ROUNDING)) * np.exp(self.centre)

    def power(self, n: float) -> "Enclosure":
        """Of each entry, on the principal branch at its centre: c^n·(1 + t)^n, to second order."""
        t = (self - self.centre) * (1 / self.centre)
        size = np.where(t.largest < 1, t.largest, np.nan)
        steepest = np.maximum((1 - size) ** (n - 3), (1 + size) ** (n - 3))
        bend = abs(n * (n - 1) * (n - 2)) / 6 * size**3 * steepest
        series = 1 + n * t + t * t * (n * (n - 1) / 2)
        return replace(series, radius=(series.radius + bend) * (1 + ROUNDING)) * self.centre**n

    def log(self) -> "Enclosure":
        """Of each entry: ln(1 + t) − t is at most |t|²/2/(1 − |t|)."""
        t = self.spread / np.abs(self.centre) + ROUNDING
        bend = t**2 / 2 / np.where(t < 1, 1 - t, np.nan) + ROUNDING
        return self._through(np.log(self.centre), 1 / self.centre, bend)

    def solve(self, B: Any) -> "Enclosure":
        """A⁻¹·B for every member A, each of which is thereby regular.

        With any R and X, it is X + (I + E + E² + …)·R·(B − A·X), where E = I − R·A.
        """
        B, eye = Enclosure.of(B), np.eye(len(self.radius))
        centres = self.centre.transpose(2, 0, 1)
        usable = np.abs(np.linalg.det(centres)) > 0
        R = np.linalg.inv(np.where(usable[:, None, None], centres, eye)).transpose(1, 2, 0)
        A, B = R @ self, R @ B
        first = B - A @ B.centre
        E = eye - A
        bend = matrix_product(sum_of_powers(E.largest), first.largest) * (1 + ROUNDING)
        return replace(first, radius=first.radius + bend) + E @ first + B.centre

    def inverse(self) -> "Enclosure":
        return self.solve(np.eye(len(self.radius)))

    def _through(self, value: Array, slope: Array, bend: Array) -> "Enclosure":
        """A function with this value and slope at the centre, at most `bend` off its tangent."""
        radius = np.abs(slope) * (self.radius + ROUNDING * self.spread) + ROUNDING * np.abs(value)
        terms = np.concatenate([value[None], slope * self.slopes])
        return Enclosure(terms, (radius + bend) * (1 + ROUNDING), self.paired)

    def _padded(self, count: int) -> Array:
        if not (missing := count - len(self.terms)):
            return self.terms
        return np.concatenate([self.terms, np.zeros((missing, *self.radius.shape))])


def matrix_product(a: Array, b: Array) -> Array:
    """Of matrices along the two axes before the last."""
    total = a[..., :, :1, :] * b[..., :1, :, :]
    for k in range(1, b.shape[-3]):
        total += a[..., :, k : k + 1, :] * b[..., k : k + 1, :, :]
    return np.asarray(total)


def sum_of_powers(B: Array) -> Array:
    """A bound on B² + B³ + … for matrices with no negative entry, or NaN if none is found.

    The first 64 terms are added. If B⁶⁴ has row sums q < 1, the rest repeats them q/(1 − q) times.
    """
    power = matrix_product(B, B)
    first = power + matrix_product(power, B)
    for _ in range(5):
        first, power = first + matrix_product(power, first), matrix_product(power, power)
    q = power.sum(axis=1).max(axis=0) * (1 + ROUNDING)
    rest = first.max(axis=0) * q / np.where(q < 0.5, 1 - q, np.nan)
    return np.asarray((first + rest) * (1 + ROUNDING) + _UNDERFLOW)


def _product(a: Enclosure, b: Enclosure, times: Any) -> Enclosure:
    m, left = a.paired or b.paired, times(a.terms, b.centre)
    if len(b.terms) == 1:  # most products are of this cheap kind
        radius = times(a.radius, b.largest) + times(a.largest, b.radius + ROUNDING * b.largest)
        return Enclosure(left, radius + _UNDERFLOW, m)
    count = max(len(left), len(b.terms), (m + 1) * (m + 2) // 2)
    terms = np.zeros((count, *left.shape[1:]), complex)
    terms[: len(left)] = left
    terms[1 : len(b.terms)] += times(a.centre, b.slopes)
    if m:
        used = np.flatnonzero(b.slopes[:m].any(axis=(1, 2, 3)))
        for i in np.flatnonzero(a.slopes[:m].any(axis=(1, 2, 3))):
            products = times(a.slopes[i], b.slopes[used])
            products[used == i] /= 2
            terms[0] += products[used == i].sum(axis=0)
            terms[_places(m)[i, used]] += products
        rest_a, rest_b = (np.abs(x.slopes[m:]).sum(axis=0) + x.radius for x in (a, b))
        radius = times(rest_a, b.spread) + times(a.spread, rest_b)
    else:
        radius = times(a.spread, b.spread)
    radius += times(a.radius, np.abs(b.centre)) + times(np.abs(a.centre), b.radius)
    radius += ROUNDING * times(a.largest, b.largest) + _UNDERFLOW
    return Enclosure(terms, radius, m)


@cache
def _places(m: int) -> Array:
    """Among the terms, of each product of two of the first m symbols."""
    places = np.zeros((m, m), dtype=int)
    places[np.triu_indices(m)] = np.arange(m * (m + 1) // 2) + m + 1
    return np.maximum(places, places.T)
