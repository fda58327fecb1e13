"""What scheduling asks of the unknown factors, and what it makes of them."""

from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.scheduling import TELLING_RAD_S, Role, droop_shape
from synth.design.task import Task
from synth.linear.system import Array
from synth.synthesis.program.basis import Basis

_QUICKER = 0.9  # times the lag, as a margin between the samples


def giving_away(task: Task, rows: Array, weights: Any, basis: Basis) -> list[cp.Constraint]:
    """Re(m·T_des⁻¹) ≥ m(0)·Re(D/(1 + lag·s)): a unit stays passive with a weight of 0."""
    scheduling = task.scheduling
    assert scheduling
    gives = ~scheduling.having(Role.FIXED)[rows] & task.plant.column("takes_part")[rows]
    rates = [*basis.rates_rad_s, 1 / scheduling.lag_s]
    is_kept = (min(rates) / 10 < TELLING_RAD_S) & (10 * max(rates) > TELLING_RAD_S)
    kept = np.flatnonzero(is_kept)[::2]
    rad_s, constraints = TELLING_RAD_S[kept], []
    real = (basis(1j * rad_s) * droop_shape(task.target)[kept]).real
    margins = real - basis(np.zeros(1)).real / (1 + (_QUICKER * scheduling.lag_s * rad_s) ** 2)
    at_once = task.plant.responds_at_once[rows]
    for units, own in (at_once, margins), (~at_once, margins * (1 - basis.constant)[:, None]):
        if (gives & units).any() and own.any():
            scaled = own / np.linalg.norm(own, axis=0)
            constraints.append(weights[np.flatnonzero(gives & units)] @ scaled >= 0)
    return constraints


def weight_changes(
    task: Task, held: Array, weights: Any, basis: Basis
) -> tuple[cp.Variable, cp.Constraint]:
    """From each m_k(0) to the unit's weights, down and up, over its share by rating."""
    assert task.scheduling
    rows = np.flatnonzero(held)
    own, takers, givers = (x[..., rows] for x in task.scheduling.rule(held / task.plant.shares))
    steady, changes = weights @ basis(np.zeros(1)).real, cp.Variable((len(rows), 2))
    given = (givers * held[rows]) @ steady
    each = [
        cp.multiply(own[side, :, None] - 1, steady) + (takers[side] / held[rows]).T @ given
        for side in range(2)
    ]
    return changes, changes == cp.hstack(each)
