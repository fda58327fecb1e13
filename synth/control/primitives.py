"""The few operations that each target carries out in its own way, to the same effect.

C keeps its digits in single precision and needs no library. The simulator wants speed.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from synth.linear.system import System


@dataclass(frozen=True)
class Filter:
    """A linear system with two outputs, to be stepped by Tustin's rule."""

    system: "System"
    period_s: float


@dataclass
class FilterState:
    values: tuple[float, ...] = ()  # none at rest


@dataclass
class Sum:
    """A total whose terms may be smaller than its last digit."""

    value: float = 0.0


def filtered(g: Filter, state: FilterState, signal: complex) -> complex:
    """One sample. A filter with one input takes the real part."""
    matrix = g.system.tustin(g.period_s)
    given = [*(state.values or [0.0] * g.system.order), signal.real, signal.imag]
    *values, real, imag = matrix @ given[: matrix.shape[1]]
    state.values = tuple(values)
    return complex(real, imag)


def add(total: Sum, change: float) -> None:
    total.value += change


def root(square: float) -> float:
    return square**0.5


def clear(record: Any) -> None:
    """Make every field zero."""
    vars(record).update(vars(type(record)()))
