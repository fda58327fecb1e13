"""Exact transfer functions. Every float is a rational number, so nothing here rounds."""

import copyreg
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_poly
from numpy.typing import ArrayLike

from synth.linear.roots import is_hurwitz
from synth.linear.system import Array, System, block_diagonal

S = fmpq_poly([0, 1])
ONE = fmpq_poly([1])

# So that a worker on another core can return them.
copyreg.pickle(fmpq_poly, lambda p: (fmpq_poly, ([*map(int, p.numer().coeffs())], int(p.denom()))))


def exact(value: Any) -> Any:
    """The rational number that a float is. Anything already exact passes through."""
    return fmpq(*value.as_integer_ratio()) if isinstance(value, float | int) else value


def exact_array(values: ArrayLike) -> Array:
    """An array of rationals."""
    return np.asarray(np.frompyfunc(exact, 1, 1)(np.asarray(values).astype(object)), dtype=object)


def flint_matrix(values: Array) -> fmpq_mat:
    return fmpq_mat(*values.shape, exact_array(values).ravel().tolist())


def polynomial(coefficients: Sequence[float]) -> fmpq_poly:
    """From coefficients with the highest power first."""
    return fmpq_poly([exact(c) for c in reversed(coefficients)])


def float_coefficients(p: fmpq_poly) -> Array:
    """Highest power first, as NumPy wants them."""
    return np.array([float(c) for c in reversed(p.coeffs())] or [0.0])


@dataclass(frozen=True, eq=False)
class Ratio:
    """num(s)/den(s) in lowest terms, with den monic."""

    num: fmpq_poly
    den: fmpq_poly

    @staticmethod
    def of(num: Any, den: Any = 1) -> "Ratio":
        """From polynomials or numbers."""
        if isinstance(num, Ratio):
            return num
        num, den = ONE * exact(num), ONE * exact(den)
        if den == ONE:
            return Ratio(num, ONE)
        common = num.gcd(den) * den.leading_coefficient()
        return Ratio(num // common, den // common)

    def __add__(self, other: Any) -> "Ratio":
        other = Ratio.of(other)
        if self.den == ONE == other.den:
            return Ratio(self.num + other.num, ONE)
        return Ratio.of(self.num * other.den + other.num * self.den, self.den * other.den)

    def __mul__(self, other: Any) -> "Ratio":
        other = Ratio.of(other)
        if self.den == ONE == other.den:
            return Ratio(self.num * other.num, ONE)
        return Ratio.of(self.num * other.num, self.den * other.den)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Ratio":
        return Ratio(-self.num, self.den)

    def __sub__(self, other: Any) -> "Ratio":
        return self + -Ratio.of(other)

    def __truediv__(self, other: Any) -> "Ratio":
        other = Ratio.of(other)
        return Ratio.of(self.num * other.den, self.den * other.num)

    def __bool__(self) -> bool:
        return not self.num.is_zero()

    def __eq__(self, other: object) -> bool:
        return not self - other

    def __call__(self, s: ArrayLike) -> Array:
        """The value at these points, in floating point."""
        num, den = (np.polyval(float_coefficients(p), np.asarray(s)) for p in (self.num, self.den))
        return np.asarray(num / den)

    @property
    def relative_degree(self) -> int:
        return int(self.den.degree() - self.num.degree())


def ratios(rows: Iterable[Iterable[Any]]) -> Array:
    """A matrix of exact transfer functions; NumPy's operators work on it."""
    return np.array([[Ratio.of(entry) for entry in row] for row in rows], dtype=object)


def polynomials(matrix: Array) -> Array:
    """A matrix of ratios without their denominators. Each division is exact, or it raises."""
    return np.asarray(np.frompyfunc(lambda entry: entry.num / entry.den, 1, 1)(matrix))


def evaluate(matrix: Array, s: Array) -> Array:
    """A matrix of ratios at these points, with shape (points, rows, columns)."""
    return np.moveaxis(np.array([[entry(s) for entry in row] for row in matrix]), -1, 0)


def determinant(matrix: Array) -> Any:
    """Of a 2×2 matrix."""
    return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]


def adjugate(matrix: Array) -> Array:
    """Of a 2×2 matrix."""
    return np.asarray(matrix[::-1, ::-1].T * np.array([[1, -1], [-1, 1]]))


def inverse(matrix: Array) -> Array:
    """Of a 2×2 matrix."""
    return np.asarray(adjugate(matrix) / determinant(matrix))


def common_denominator(entries: Iterable[Ratio]) -> fmpq_poly:
    return reduce(lambda lcm, entry: lcm * entry.den // lcm.gcd(entry.den), entries, ONE)


def is_stable(matrix: Array) -> bool:
    """Whether every pole of a matrix of ratios has a negative real part."""
    return is_hurwitz(common_denominator(matrix.flat))


def transfer_matrix(system: System) -> Array:
    """The exact transfer matrix, from det(sI − A + bc) = det(sI − A)·(1 + c(sI − A)⁻¹b)."""
    A, B, C = (flint_matrix(matrix) for matrix in (system.A, system.B, system.C))
    den = A.charpoly()

    def entry(i: int, j: int) -> Ratio:
        b = fmpq_mat(system.order, 1, [B[k, j] for k in range(system.order)])
        c = fmpq_mat(1, system.order, [C[i, k] for k in range(system.order)])
        return Ratio.of((A - b * c).charpoly() + (exact(system.D[i, j]) - 1) * den, den)

    outputs, inputs = system.D.shape
    return ratios([[entry(i, j) for j in range(inputs)] for i in range(outputs)])


def transfer_function(system: System) -> Ratio:
    """The exact transfer function of a system with one input and one output."""
    if not system.order:
        return Ratio.of(exact_array(system.D)[0, 0])
    entry: Ratio = transfer_matrix(system)[0, 0]
    return entry


def has_stable_states(system: System) -> bool:
    """Those too that its transfer function hides."""
    return is_hurwitz(flint_matrix(system.A).charpoly())


def left_fraction(system: System) -> tuple[Array, Array]:
    """Polynomial D and N with D·y = N·u, whose det D is the characteristic polynomial.

    The system is exact and strictly proper. Its outputs and their first derivatives, as many of
    each, must determine its state, or ZeroDivisionError is raised.
    """
    outputs = len(system.C)
    A, rows = flint_matrix(system.A), [flint_matrix(system.C)]
    for _ in range(degree := system.order // outputs):
        rows.append(rows[-1] * A)
    seen = fmpq_mat([row for block in rows[:-1] for row in block.tolist()])
    lower = np.array((-seen.transpose().solve(rows[-1].transpose())).transpose().tolist())
    D = [*np.split(lower, degree, axis=1), np.eye(outputs, dtype=int)]
    markov = [np.array((block * flint_matrix(system.B)).tolist()) for block in rows[:-1]]
    N = [sum(D[j] @ markov[j - 1 - i] for j in range(i + 1, degree + 1)) for i in range(degree)]

    def entries(by_power: Sequence[Any]) -> Array:
        return ratios(map(fmpq_poly, row) for row in np.stack(by_power, axis=-1).tolist())

    return entries(D), entries(N)


def realise(matrix: Array) -> System:
    """An exact state-space form of a proper transfer matrix, column by column."""
    columns = [_realise_column(list(column)) for column in matrix.T]
    A, B, C, D = ([getattr(g, name) for g in columns] for name in "ABCD")
    return System(block_diagonal(A), block_diagonal(B), np.hstack(C), np.hstack(D))


def _realise_column(entries: list[Ratio]) -> System:
    """Companion form with states σ_i·sⁱ/den(s).

    σ_i is a power of two near den's i-th coefficient, which keeps every state of order one even
    when the coefficients span thirty decades.
    """
    den = common_denominator(entries)
    order = den.degree()
    scale = [fmpq(1)] * (order + 1)
    for i in reversed(range(order)):
        size = den[i].p.bit_length() - den[i].q.bit_length()
        scale[i] = fmpq(2) ** size if den[i] else scale[i + 1]
    A, B = np.zeros((order, order), dtype=object), np.zeros((order, 1), dtype=object)
    for i in range(order - 1):
        A[i, i + 1] = scale[i] / scale[i + 1]
    if order:
        A[-1] = [-scale[-2] * den[i] / scale[i] for i in range(order)]
        B[-1] = scale[-2]
    parts = [divmod(entry.num * (den // entry.den), den) for entry in entries]
    C = np.array([[rest[i] / scale[i] for i in range(order)] for _, rest in parts], dtype=object)
    return System(A, B, C, np.array([[whole[0]] for whole, _ in parts], dtype=object))
