"""The modes of the closed collector in floating point: a judge and an explanation, not a proof."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from synth.network.closed_loop import BOUNDARIES, Boundary, ClosedLoop, OuterLoop, closed_loop
from synth.problem.model import Problem

# Slower modes are the hand-over from stores to sources, which the design wants to be slow.
SLOWEST_SWING_RAD_S = 2.0


@dataclass(frozen=True)
class Mode:
    eigenvalue: complex  # 1/s
    boundary: Boundary
    units: tuple[str, ...]  # those that take most part in it, largest first

    @property
    def frequency_hz(self) -> float:
        return abs(self.eigenvalue.imag) / (2 * np.pi)


def swing_decay_per_s(loops: Iterable[ClosedLoop]) -> float:
    """How fast the least damped oscillation dies out. Negative if any mode grows."""
    modes = np.concatenate([np.linalg.eigvals(loop.without_drift()[0]) for loop in loops])
    counted = (np.abs(modes.imag) > SLOWEST_SWING_RAD_S) | (modes.real > 0)
    return float(-modes.real[counted].max(initial=-np.inf))


def worst_mode(problem: Problem, loops: Sequence[OuterLoop]) -> Mode:
    """The rightmost mode. Its units are those of every mode that grows about as fast."""
    modes = []
    for boundary in BOUNDARIES:
        A, owner = closed_loop(problem, loops, boundary).without_drift()
        values, left, right = linalg.eig(A, left=True)
        worst = values[values.real.argmax()]
        alike = np.abs(values - worst) <= 0.05 * abs(worst)
        part = np.abs(left[:, alike] * right[:, alike])
        part = (part / part.sum(axis=0)).sum(axis=1)
        by_unit = np.bincount(owner + 1, part)[1:]
        leaders = [
            k
            for k in np.argsort(-by_unit.round(6), kind="stable")
            if by_unit[k] > by_unit.max() / 5
        ]
        modes.append(Mode(complex(worst), boundary, tuple(problem.units[k].name for k in leaders)))
    return max(modes, key=lambda mode: mode.eigenvalue.real)
