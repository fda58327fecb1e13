"""Matrix inequalities at every frequency, decided exactly, one band at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations_with_replacement, pairwise, product
from typing import Any, Self

import numpy as np
from flint import arb_poly, ctx, fmpq_poly, fmpz, fmpz_poly

from synth.linear.rational import ONE, exact
from synth.linear.roots import is_positive_on, on_imaginary_axis
from synth.linear.system import Array

Complex = tuple[Any, Any]  # the real and imaginary part, as integers or as polynomials in ω
Hermitian = dict[tuple[int, int], Complex]  # the entries on and above the diagonal
_INTERVAL_BITS = 128


@dataclass(frozen=True)
class Multiplier:
    """Complex 2×2 matrices: linear in ω between knots, and in 1/ω from the last to infinity."""

    knots_rad_s: tuple[float, ...]  # rising from 0
    values: tuple[tuple[int, ...], ...]  # at each knot and at ∞: each matrix by rows, re and im

    @classmethod
    def from_evidence(cls, evidence: dict[str, Any], matrices: int) -> Self:
        """Raises KeyError, TypeError or ValueError unless it covers all frequencies."""
        knots = tuple(float(knot) for knot in evidence["knots_rad_s"])
        values = tuple(tuple(int(fmpz(entry)) for entry in row) for row in evidence["multiplier"])
        rising = all(a < b < 1e30 for a, b in pairwise(knots))
        if len(knots) < 2 or knots[0] != 0 or not rising:
            raise ValueError("the knots must rise from 0")
        if len(values) != len(knots) + 1 or any(len(row) != 8 * matrices for row in values):
            raise ValueError(f"it needs {8 * matrices} numbers at each knot and at infinity")
        return cls(knots, values)

    def to_evidence(self) -> dict[str, Any]:
        return {"knots_rad_s": list(self.knots_rad_s), "multiplier": list(map(list, self.values))}


@dataclass(frozen=True, eq=False)
class Inequality:
    """Σ (L·M·R* + its conjugate transpose) ≻ 0, where M is one of the multiplier's matrices.

    L and R are polynomial in s = jω and have two columns. All are one square polynomial matrix
    times something proper, and `degree` is that of its determinant.
    """

    terms: Sequence[tuple[Array, int, Array]]  # (L, which matrix, R)
    degree: int

    def failing_bands(
        self, multiplier: Multiplier, among: Sequence[int] | None = None
    ) -> list[int]:
        """The bands, numbered by their lower knot, in which it does not hold.

        The multiplier is continuous, so the sum stays definite from ω = 0 for as long as its
        determinant stays positive. At infinity, that determinant must keep its full degree.
        Rigorous intervals settle nearly every band, and integers of any length decide the rest.
        """
        sides = _on_axis(np.array([(L, R) for L, _, R in self.terms]))
        bands = list(range(len(multiplier.knots_rad_s)) if among is None else among)
        with ctx.workprec(_INTERVAL_BITS):
            for kind in (arb_poly, fmpz_poly):
                if bands:
                    bands = list(self._unproved(bands, multiplier, sides, kind))
        return bands

    def _unproved(
        self, bands: list[int], multiplier: Multiplier, sides: Array, kind: Any
    ) -> Iterator[int]:
        """With polynomials of this kind."""
        size, parts = sides.shape[2], self._parts(np.frompyfunc(kind, 1, 1)(sides))
        knots: list[Any] = [*map(exact, multiplier.knots_rad_s), None]

        @cache
        def at_knot(index: int) -> Hermitian:
            return _combination([(multiplier.values[index][k], part) for k, part in parts])

        def starts_definite() -> bool:
            at_zero = {place: (re[0], im[0]) for place, (re, im) in at_knot(0).items()}
            return all(_minor(at_zero, n) > 0 for n in range(1, size + 1))

        for band in bands:
            low, high = knots[band : band + 2]
            scale = low.q * (high.q if high else 1)
            rising = kind((fmpq_poly([-low, 1]) * scale).numer())
            falling = kind((fmpq_poly([high, -1] if high else [low]) * scale).numer())
            between = _combination([(falling, at_knot(band)), (rising, at_knot(band + 1))])
            det = _minor(between, size)
            keeps_up = high or det.degree() == 2 * self.degree + size
            if not ((band or starts_definite()) and keeps_up and is_positive_on(det, low, high)):
                yield band

    def _parts(self, sides: Array) -> list[tuple[int, Hermitian]]:
        """What each of the multiplier's numbers contributes, with its place among them."""
        places = list(combinations_with_replacement(range(sides.shape[2]), 2))
        parts = []
        for (L, R), (_, matrix, _) in zip(sides, self.terms, strict=True):
            for i, j in product(range(2), repeat=2):
                re, im = {}, {}
                for row, column in product(range(len(L)), repeat=2):
                    (a, b), (c, d) = L[row, i], R[column, j]
                    re[row, column], im[row, column] = a * c + b * d, b * c - a * d
                real = {(m, n): (re[m, n] + re[n, m], im[m, n] - im[n, m]) for m, n in places}
                turned = {(m, n): (-im[m, n] - im[n, m], re[m, n] - re[n, m]) for m, n in places}
                first = 8 * matrix + 4 * i + 2 * j
                parts += [(first, real), (first + 1, turned)]
        return parts


def _combination(terms: Sequence[tuple[Any, Hermitian]]) -> Hermitian:
    return {
        place: (
            sum(weight * matrix[place][0] for weight, matrix in terms),
            sum(weight * matrix[place][1] for weight, matrix in terms),
        )
        for place in terms[0][1]
    }


def _minor(matrix: Hermitian, size: int) -> Any:
    """The determinant of the leading rows and columns, by expansion along the first row."""

    @cache
    def expanded(columns: tuple[int, ...]) -> Complex:
        if not columns:
            return 1, 0
        row, re, im = size - len(columns), 0, 0
        for count, column in enumerate(columns):
            a, b = matrix[min(row, column), max(row, column)]
            c, d = expanded(columns[:count] + columns[count + 1 :])
            sign, b = (-1) ** count, b if row <= column else -b
            re += sign * (a * c - b * d)
            im += sign * (a * d + b * c) if row else 0  # the whole is real
        return re, im

    return expanded(tuple(range(size)))[0]


def _on_axis(matrices: Array) -> Array:
    """Re and Im of each entry at s = jω, in integers, on a new last axis.

    A row is scaled alike in all the matrices, which is a congruence and keeps the sum definite.
    """
    found = np.empty((*matrices.shape, 2), dtype=object)
    for row in range(matrices.shape[-2]):
        entries = {place: ONE * entry for place, entry in np.ndenumerate(matrices[..., row, :])}
        scale = reduce(fmpz.lcm, (entry.denom() for entry in entries.values()))
        for place, entry in entries.items():
            for part, p in enumerate(on_imaginary_axis(entry * scale)):
                found[..., row, :, part][place] = p.numer()
    return found
