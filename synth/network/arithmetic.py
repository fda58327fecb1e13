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

    def number(self, value: float) -> Any:
        return self.array([value])[0]

    def pair(self, value: complex) -> Array:
        return self.array([value.real, value.imag])

    def complex(self, value: complex) -> Array:
        """Multiplication by a complex number."""
        return times(self.pair(value))

    def zeros(self, *shape: int) -> Array:
        return np.full(shape, self.number(0.0))

    def system(self, g: System) -> System:
        return System(*(self.array(getattr(g, name)) for name in "ABCD"))


FLOATS = Arithmetic(lambda values: np.asarray(values, dtype=float), np.linalg.solve)
RATIONALS = Arithmetic(
    exact_array, lambda A, B: np.array(flint_matrix(A).solve(flint_matrix(B)).tolist(), object)
)


def times(pair: Array) -> Array:
    """Multiplication by the complex number (real, imaginary)."""
    return np.array([[pair[0], -pair[1]], [pair[1], pair[0]]])
