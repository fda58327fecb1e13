"""Expressions in few atoms. A small program takes longer to compile than to solve."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from synth.linear.system import Array

_SELDOM = "seldom binds"


def rows_of(matrix: Any, rows: Array) -> Any:
    """These rising rows, with no atom if they are all."""
    return matrix if len(rows) == matrix.shape[0] else matrix[rows]


def unit_by_unit(weights: Any, units: Array, slopes: Array) -> Any:
    """A vector whose entry i is slopes[i] @ weights[units[i]], with the slopes read by rows."""
    count, width = weights.shape
    columns = units[:, None] + count * np.arange(width)
    matrix = sparse.csr_array(
        (slopes.ravel(), columns.ravel(), width * np.arange(len(units) + 1)),
        shape=(len(units), weights.size),
    )
    return matrix @ cp.vec(weights, "F")


def seldom(constraint: cp.Constraint) -> cp.Constraint:
    """Marks one that a program may leave out, provided that it checks it afterwards."""
    return constraint.set_label(_SELDOM)


def binds_seldom(constraint: cp.Constraint) -> bool:
    return bool(constraint.label == _SELDOM)
