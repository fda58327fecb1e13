"""The Lyapunov theorem: an inequality for the whole collector, checked in integers."""

from typing import Any

import numpy as np
from flint import fmpq, fmpz, fmpz_mat

from synth.linear.system import Array

MOST_STATES = 1200
_BITS = 80  # of A, after the binary point


def is_witness(A: Array, witness: dict[str, Any]) -> bool:
    """Whether −(AᵀP + PA) is strictly diagonally dominant, for the exact A.

    Then it is positive definite, and since P = LᵀL ⪰ 0, every eigenvalue of A has a negative real
    part. A is cut to integers, each off by less than 1; the most that this can change a row is
    taken off its margin. Raises KeyError, TypeError or ValueError on malformed evidence.
    """
    size = len(A)
    scaling = [int(fmpz(power)) for power in witness["scaling"]]
    rows = [[0] * i + row + [0] * (size - i - len(row)) for i, row in enumerate(witness["factor"])]
    if len(scaling) != size or len(rows) != size or max(map(abs, scaling)) > 1000:
        raise ValueError(f"the witness does not fit a model of {size} states")
    whole = fmpz_mat(size, size)
    for i, j in np.argwhere(A != 0).tolist():
        whole[i, j] = (A[i, j] * fmpq(2) ** (_BITS + scaling[j] - scaling[i])).floor()
    L = fmpz_mat(rows)
    P = L.transpose() * L
    product = P * whole
    decay = (-product - product.transpose()).tolist()
    weights = [sum(map(abs, row)) for row in P.tolist()]
    total = sum(weights)
    return all(
        2 * row[i] - sum(map(abs, row)) > size * weight + total
        for i, (row, weight) in enumerate(zip(decay, weights, strict=True))
    )
