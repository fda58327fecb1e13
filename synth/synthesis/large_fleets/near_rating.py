"""Keeping the fast part of every factor near its share by rating, for which its loops are tuned.

It is the guide of last resort, where no half-planes are found and mode cuts would cost too much.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from synth.synthesis.program.unknowns import Program

RADII = (0.5, 0.25, 0.1)  # of that share, widest first
_SWINGS = 1j * np.geomspace(12, 400, 6)
_PRICE = 20.0  # in utilisation, of every unit being a whole share beyond the radius


@dataclass(frozen=True)
class NearRating:
    radius: float

    def impose(self, program: Program) -> tuple[Any, list[cp.Constraint]]:
        plant, rows = program.task.plant, program.basis(_SWINGS)
        prompt = np.flatnonzero(plant.responds_at_once[program.rows])
        weights = program.weights[prompt] * plant.shares[plant.responds_at_once].sum()
        away, beyond = (
            cp.hstack([weights @ rows.real - 1, weights @ rows.imag]),
            cp.Variable((len(prompt), 1)),
        )
        reach = (self.radius + beyond) @ np.ones((1, away.shape[1]))
        return _PRICE * cp.mean(beyond), [beyond >= 0, away <= reach, -away <= reach]
