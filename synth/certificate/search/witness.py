"""Solving the Lyapunov equation in floats, for the exact check to judge."""

from typing import Any

import numpy as np
from scipy import linalg

from synth.linear.system import Array


def find_witness(A: Array) -> dict[str, Any] | None:
    """Powers of two that balance A, and the triangular L of P = LᵀL with AᵀP + PA ≈ −I."""
    balanced, (scaling, _) = linalg.matrix_balance(A, permute=False, separate=True)
    try:
        P = linalg.solve_continuous_lyapunov(balanced.T, -np.eye(len(A)))
        L = linalg.cholesky((P + P.T) / 2)
    except (linalg.LinAlgError, ValueError):
        return None
    bits = min(52, 6 + int(np.log2(np.abs(P).max() * np.abs(balanced).max() * len(A))))
    whole = np.round(L * 2.0**bits / np.abs(L).max()).astype(np.int64)
    return {
        "scaling": np.log2(scaling).round().astype(int).tolist(),
        "factor": [np.trim_zeros(row[i:], "b").tolist() for i, row in enumerate(whole)],
    }
