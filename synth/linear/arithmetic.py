"""The two kinds of number that the model is built in: floats to judge, and rationals to prove.

A complex quantity is a pair (real, imaginary).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.linear.rational import exact_array, flint_matrix
from synth.linear.system import Array, System

J = np.array([[0, -1], [1, 0]])
EYE = np.eye(2, dtype=int)


@dataclass(frozen=True)
class Arithmetic:
    """How numbers enter, and how a linear system is solved."""

    array: Callable[[Any], Array]
    solve: Callable[[Array, Array], Array]
    whole: type  # of a whole number, such that products with these numbers are quick

    def number(self, value: float) -> Any:
        return self.array([value])[0]

    def pair(self, value: complex) -> Array:
        return self.array([value.real, value.imag])

    def complex(self, value: complex) -> Array:
        """Multiplication by a complex number."""
        return times(self.pair(value))

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape) if self.whole is float else np.full(shape, self.number(0.0))

    def system(self, g: System) -> System:
        return System(*(self.array(getattr(g, name)) for name in "ABCD"))


FLOATS = Arithmetic(lambda values: np.asarray(values, dtype=float), np.linalg.solve, float)
RATIONALS = Arithmetic(
    exact_array, lambda A, B: np.array(flint_matrix(A).solve(flint_matrix(B)).tolist(), object), int
)


def times(pair: Array) -> Array:
    """Multiplication by the complex number (real, imaginary)."""
    return np.array([[pair[0], -pair[1]], [pair[1], pair[0]]])


def on_pairs(matrix: Array, each: Array = EYE) -> Array:
    """The Kronecker product with a 2×2 matrix. NumPy's takes longer than a small model's rest."""
    rows, columns = matrix.shape
    return np.asarray(matrix[:, None, :, None] * each[:, None]).reshape(2 * rows, 2 * columns)
