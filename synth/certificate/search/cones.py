"""The small conic program that the search for a multiplier solves at each knot."""

from collections.abc import Sequence
from typing import Any, Self

import clarabel
import numpy as np
from scipy import sparse

from synth.base.errors import is_panic, raise_solver_error
from synth.base.quiet import without_panic_reports
from synth.linear.system import Array


class NoMultiplier(Exception):
    """At this frequency, no multiplier suits all of these units."""

    def __init__(self, omega_rad_s: float, units: Sequence[int] = ()) -> None:
        self.omega_rad_s, self.units = omega_rad_s, list(units)

    @classmethod
    def blaming(cls, omega_rad_s: float, units: Sequence[int], prices: Array) -> Self:
        worst = (k for k in np.argsort(-prices) if prices[k] > prices.max() / 5)
        return cls(omega_rad_s, [units[k] for k in worst])


def directions(matrices: int) -> Array:
    """One for each real number in so many complex 2×2 matrices."""
    return np.eye(8 * matrices).view(complex).reshape(-1, matrices, 2, 2)


def widest_margin(rows: Array, cones: list[Any]) -> tuple[Array, float, Array]:
    """The largest t with rows·(x, t) in the cones and |x| ≤ 1. Returns x, t and the duals."""
    count = rows.shape[1]
    matrix = np.vstack([rows, np.zeros(count), np.eye(count)[:-1]])
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((count, count)),
        -np.eye(count)[-1],
        sparse.csc_matrix(-matrix),
        1.0 * (np.arange(len(matrix)) == len(rows)),
        [*cones, clarabel.SecondOrderConeT(count)],
        settings,
    )
    try:
        with without_panic_reports():
            result = solver.solve()
    except BaseException as error:
        if is_panic(error):
            raise np.linalg.LinAlgError("the solver broke down") from error
        raise_solver_error("clarabel", error)
    return np.array(result.x[:-1]), result.x[-1], np.array(result.z[: len(rows)])


def levelling(matrices: Array) -> Array:
    """(M·M*)^(−1/4), which makes a margin an angle, whatever the unit's size."""
    left, sizes, _ = np.linalg.svd(matrices)
    roots = np.sqrt(np.maximum(sizes, 1e-150))
    return np.asarray(left / roots[..., None, :] @ left.conj().swapaxes(-1, -2))
