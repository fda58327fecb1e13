"""Matrix inequalities at every frequency, decided exactly, one band at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations_with_replacement, pairwise, product
from typing import Any, Self

import numpy as np
from flint import fmpq, fmpq_poly, fmpz, fmpz_poly

from synth.linear.rational import ONE, exact
from synth.linear.roots import is_positive, on_imaginary_axis
from synth.linear.system import Array

Complex = tuple[Any, Any]  # the real and imaginary part, as integers or as polynomials in ω
Hermitian = dict[tuple[int, int], Complex]  # the entries on and above the diagonal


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

    def failing_bands(self, multiplier: Multiplier) -> list[int]:
        """The bands, numbered by their lower knot, in which it does not hold.

        The multiplier is continuous, so the sum stays definite from ω = 0 for as long as its
        determinant stays positive. At infinity, that determinant must keep its full degree.
        """
        size, parts = len(self.terms[0][0]), self._parts()
        at_knots = [
            _combination([(row[k], part) for k, part in parts]) for row in multiplier.values
        ]
        at_zero = {place: (re[0], im[0]) for place, (re, im) in at_knots[0].items()}
        failing = set() if all(_minor(at_zero, n) > 0 for n in range(1, size + 1)) else {0}
        knots = [exact(knot) for knot in multiplier.knots_rad_s]
        for band, (low, high) in enumerate(zip(knots, [*knots[1:], None], strict=True)):
            scale = low.q * (high.q if high else 1)
            rising = (fmpq_poly([-low, 1]) * scale).numer()
            falling = (fmpq_poly([high, -1] if high else [low]) * scale).numer()
            between = _combination([(falling, at_knots[band]), (rising, at_knots[band + 1])])
            det = fmpq_poly(_minor(between, size))
            if high:
                holds = _positive_between(det, low, high)
            else:
                keeps_up = det.degree() == 2 * self.degree + size
                holds = keeps_up and is_positive(det(fmpq_poly([low, 1])))
            if not holds:
                failing.add(band)
        return sorted(failing)

    def _parts(self) -> list[tuple[int, Hermitian]]:
        """What each of the multiplier's numbers contributes, with its place among them."""
        sides = _on_axis(np.array([(L, R) for L, _, R in self.terms]))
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


def _positive_between(p: fmpq_poly, low: fmpq, high: fmpq) -> bool:
    """On the closed interval, which ω = low + (high − low)/(1 + t) maps onto t ≥ 0."""
    on_unit = p(fmpq_poly([low, high - low])).numer()
    return bool(on_unit[0] > 0) and is_positive(
        fmpq_poly(fmpz_poly(on_unit.coeffs()[::-1])(fmpz_poly([1, 1])))
    )


def _on_axis(matrices: Array) -> Array:
    """Re and Im of each entry at s = jω, in integers.

    A row is scaled alike in all the matrices, which is a congruence and keeps the sum definite.
    """
    found = np.empty(matrices.shape, dtype=object)
    for row in range(matrices.shape[-2]):
        entries = {place: ONE * entry for place, entry in np.ndenumerate(matrices[..., row, :])}
        scale = reduce(fmpz.lcm, (entry.denom() for entry in entries.values()))
        for place, entry in entries.items():
            found[..., row, :][place] = tuple(p.numer() for p in on_imaginary_axis(entry * scale))
    return found
