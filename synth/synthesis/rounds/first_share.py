"""A floor under what each grid-forming unit takes at the first instant.

Where the target acts at once, T_k = T_des/m_k does so the more, the less m_k(∞) is. Past a point, a
jump of the phase throws such a unit out of step, which no small-signal model shows. A load step
keeps every factor well away from there. Wear and slow disturbances do not.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from synth.synthesis.program.unknowns import Program

LEAST_PART = 0.25  # of its share by rating
_PRICE = 2.0  # in utilisation, of all of that


class FirstShare:
    """A guide, so that a stated constraint can still override it."""

    def impose(self, program: Program) -> tuple[Any, list[cp.Constraint]]:
        prompt = np.flatnonzero(program.task.plant.responds_at_once[program.rows])
        return _PRICE * cp.sum(cp.pos(1 - program.weights[prompt, -1] / LEAST_PART)), []
