"""Dual numbers: they carry exact derivatives through the device functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from synth.linear.system import Array


class Dual:
    """A real or complex value, with its slope along each of some real variables."""

    __slots__ = ("slope", "value")
    __array_ufunc__ = None  # so that NumPy's scalars leave mixed arithmetic to this class

    def __init__(self, value: Any, slope: Array) -> None:
        self.value, self.slope = value, slope

    @property
    def real(self) -> "Dual":
        return Dual(self.value.real, self.slope.real)

    @property
    def imag(self) -> "Dual":
        return Dual(self.value.imag, self.slope.imag)

    def conjugate(self) -> "Dual":
        return Dual(self.value.conjugate(), self.slope.conj())

    def exp(self) -> "Dual":
        value = np.exp(self.value)
        return Dual(value, value * self.slope)

    def __add__(self, other: Any) -> "Dual":
        if isinstance(other, Dual):
            return Dual(self.value + other.value, self.slope + other.slope)
        return Dual(self.value + other, self.slope)

    def __mul__(self, other: Any) -> "Dual":
        if isinstance(other, Dual):
            slope = self.slope * other.value + self.value * other.slope
            return Dual(self.value * other.value, slope)
        return Dual(self.value * other, self.slope * other)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, power: float) -> "Dual":
        return Dual(self.value**power, power * self.value ** (power - 1) * self.slope)

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.slope)

    def __sub__(self, other: Any) -> "Dual":
        return self + -other

    def __rsub__(self, other: Any) -> "Dual":
        return -self + other

    def __truediv__(self, other: Any) -> "Dual":
        return self * other**-1

    def __rtruediv__(self, other: Any) -> "Dual":
        return self**-1 * other

    def __lt__(self, other: Any) -> bool:
        return bool(self.value < getattr(other, "value", other))

    def __gt__(self, other: Any) -> bool:
        return bool(self.value > getattr(other, "value", other))


def variables(values: Sequence[float | complex]) -> list[Any]:
    """Independent variables at these values. A complex one counts as two, real part first."""
    widths = [2 if isinstance(value, complex) else 1 for value in values]
    rows = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1])
    return [
        Dual(value, row[0] + 1j * row[1] if len(row) == 2 else row[0])
        for value, row in zip(values, rows, strict=True)
    ]


def jacobian(results: Sequence[Any]) -> Array:
    """One row for each real result, and two for each complex one."""
    rows: list[Array] = []
    for result in results:
        slope = result.slope
        rows += [slope.real, slope.imag] if np.iscomplexobj(slope) else [slope]
    return np.array(rows)
