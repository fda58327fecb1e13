"""Tustin's rule, in a form that keeps slow poles at fast sampling and in short floats."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg
from slycot import mb03rd

from synth.linear.system import Array, System

# Poles stay in one block if parting them would magnify rounding by more than this.
_LARGEST_COUPLING = 100.0


@dataclass(frozen=True, eq=False)
class Sampled:
    """x ← x + (delta·x + B·u) after y = C·x + D·u, once per sample.

    At 20 kHz a pole at 1e-4 rad/s is z = 1 − 5e-9, which is 1 in single precision. `delta` holds
    z − 1 itself.
    """

    delta: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def tustin(cls, g: System, sample_time_s: float) -> Self:
        """Substitute s = (2/h)·(z − 1)/(z + 1)."""
        h = sample_time_s
        half_step = np.eye(g.order) - h / 2 * g.A
        delta, B = (np.linalg.solve(half_step, h * matrix) for matrix in (g.A, g.B))
        return cls(delta, B, np.linalg.solve(half_step.T, g.C.T).T, g.D + g.C @ B / 2)

    @property
    def order(self) -> int:
        return len(self.delta)

    def in_single_precision(self) -> "Sampled":
        parts = (self.delta, self.B, self.C, self.D)
        return Sampled(*(part.astype(np.float32).astype(float) for part in parts))

    def response(self, angle_rad: Array) -> Array:
        """At z = e^{j·angle}, with shape (points, outputs, inputs)."""
        return System(self.delta, self.B, self.C, self.D)(np.expm1(1j * angle_rad))


def decoupled(g: System) -> System:
    """The same system with A block diagonal and triangular, one block per cluster of poles.

    Each pole is then a coefficient of its own, and rounding moves it only in proportion to its
    size. In a full matrix, rounding a pole at 1e4 rad/s is enough to destabilise one at 1e-4.
    """
    if not g.order:
        return g
    balanced, (scale, _) = linalg.matrix_balance(g.A, permute=False, separate=True)
    triangular, basis = linalg.schur(balanced)
    A, basis, *_ = mb03rd(g.order, triangular, basis, sort="C", pmax=_LARGEST_COUPLING)
    return System(A, np.linalg.solve(basis, g.B / scale[:, None]), g.C * scale @ basis, g.D)
