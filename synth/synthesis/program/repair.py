"""Making factors passive again where the solver's tolerance has cost them that.

A long horizon spreads the poles over five decades and more, and a slow state magnifies the least
breach of an inequality. A small step towards factors that are amply passive mends it.
"""

from collections.abc import Sequence

import numpy as np

from synth.design.task import Task
from synth.linear.rational import evaluate, inverse
from synth.linear.system import Array, System
from synth.synthesis.program.basis import Basis

_STEPS = (0.0, *np.geomspace(1e-5, 0.03, 8))


def passive_again(
    task: Task, basis: Basis, weights: Array, shares: Array, pinned: Sequence[int] = ()
) -> Array:
    """Twice the least step that does it, on a grid of frequencies. The certificate judges."""
    if not basis.order or task.plant.is_machine[~np.isin(range(len(weights)), pinned)].all():
        return weights
    s = 1j * np.append(0, np.geomspace(min(basis.rates_rad_s) / 30, max(basis.rates_rad_s), 150))
    rows, Q = basis(s), evaluate(inverse(task.target.shape), s)
    free = ~np.isin(np.arange(len(weights)), pinned)
    ample = _amply_passive(task, basis, shares, free, weights * ~free[:, None])
    towards = free[:, None] * (ample - weights)
    for step in _STEPS:
        G = ((weights + step * towards)[free & ~task.plant.is_machine] @ rows)[..., None, None] * Q
        if np.linalg.eigvalsh(G + G.conj().swapaxes(-1, -2)).min() >= 0:
            return weights + 2 * step * towards
    return weights


def _amply_passive(task: Task, basis: Basis, shares: Array, free: Array, pinned: Array) -> Array:
    """By rating, with the units that respond late at half of that, behind the first pole.

    Turbines get nothing.
    """
    at_once = task.plant.responds_at_once & free
    lag = np.eye(basis.order + 1)[0] / basis(np.zeros(1))[0].real / 2
    if basis.given:
        slowest = min(basis.rates_rad_s)
        lag = basis.fitted(System.of([-slowest], [slowest], [0.5], 0)) * (basis.constant == 0)
    able = free & task.plant.column("takes_part") & ~task.plant.is_machine
    late, takers = np.outer(~at_once & able, lag), at_once if at_once.any() else able
    rest = (basis.constant - shares @ (late * ~takers[:, None] + pinned)) / shares[takers].sum()
    return np.asarray(np.where(takers[:, None], rest, late))
