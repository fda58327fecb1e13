"""How fast the factor of a unit with a PLL must fall off.

Its own current moves the voltage that its PLL measures. At low frequency that loop is
passive. From where the lines begin to turn its phase, its gain is kept below 1, for all such units
together and where the grid is weakest.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.task import Task
from synth.linear.rational import evaluate, inverse
from synth.linear.system import Array
from synth.synthesis.program.basis import Basis

MOST_LOOP_GAIN = 0.7
_S = 1j * np.geomspace(100, 2000, 8)


def rolling_off(task: Task, rows: Array, weights: Any, basis: Basis) -> cp.Constraint:
    """|m_k·T_des⁻¹·(s/ω_b)·PLL·z_k| ≤ the most for the units of these rows, per unit of rating."""
    plant = task.plant
    kp, ki = np.array([[plant.units[k].loops.pll_kp, plant.units[k].loops.pll_ki] for k in rows]).T
    ahead = kp[:, None] * _S + ki[:, None]
    stiffness = np.linalg.norm(evaluate(inverse(task.target.matrix), _S), 2, axis=(1, 2))
    loop = np.abs(ahead / (_S**2 + ahead) * _S) * stiffness / plant.base_rad_s
    loop *= np.abs(plant.following_impedance_pu()[rows, None]) / plant.size_pu
    parts = (cp.multiply(loop, weights @ part(basis(_S))) for part in (np.real, np.imag))
    return cp.SOC(np.full(loop.size, MOST_LOOP_GAIN), cp.vstack([cp.vec(p, "C") for p in parts]))
