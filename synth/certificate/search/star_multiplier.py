"""The multiplier W of a star at one frequency, as a second-order cone program."""

import clarabel
import numpy as np

from synth.base.cores import for_each
from synth.certificate.check.per_unit import Conditions
from synth.certificate.search.cones import NoMultiplier, directions, levelling, widest_margin
from synth.linear.system import Array

_DIRECTIONS = directions(1)[:, 0]
_UNITS_PER_ROUND = 16


class StarSearch:
    def __init__(self, conditions: Conditions, omega_rad_s: Array) -> None:
        self.omega_rad_s = omega_rad_s
        self.Y = np.stack(for_each(lambda p: p.admittance(omega_rad_s), conditions.ports), axis=1)

    def solve(self, index: int) -> Array:
        """Few units bind, so they are added as they turn out to."""
        per_fleet = np.linalg.inv(self.Y[index].sum(axis=0))
        shares = self.Y[index] @ per_fleet
        level = levelling(shares)
        before = level @ shares
        chosen = np.arange(min(len(shares), _UNITS_PER_ROUND))
        while True:
            cones = _cone(before[chosen, None] @ _DIRECTIONS @ level[chosen, None])
            by_margin = np.tile([-1, 0, 0, 0], len(chosen))
            rows = np.column_stack([cones.swapaxes(1, 2).reshape(-1, 8), by_margin])
            kinds = [clarabel.SecondOrderConeT(4)] * len(chosen)
            weights, margin, prices = widest_margin(rows, kinds)
            if not margin > 1e-6:
                omega_rad_s = float(self.omega_rad_s[index])
                raise NoMultiplier.blaming(omega_rad_s, chosen.tolist(), prices[::4])
            W = np.tensordot(weights, _DIRECTIONS, 1)
            least = _least(before @ W @ level)
            worst = np.argsort(least, kind="stable")[:_UNITS_PER_ROUND]
            if not len(short := np.setdiff1d(worst[least[worst] < 0.95 * margin], chosen)):
                return np.asarray(per_fleet @ W)[None]
            chosen = np.union1d(chosen, short)

    def margin(self, indices: Array, values: Array) -> float:
        """The least eigenvalue of the Hermitian part of any Y·W, against the size of Y·W."""
        M = self.Y[indices] @ values
        det = M[..., 0, 0] * M[..., 1, 1] - M[..., 0, 1] * M[..., 1, 0]
        return float((_least(M) * np.linalg.norm(M, axis=(-2, -1)) / np.abs(det)).min())


def _least(M: Array) -> Array:
    cone = _cone(M)
    return np.asarray(cone[..., 0] - np.linalg.norm(cone[..., 1:], axis=-1))


def _cone(M: Array) -> Array:
    """The Hermitian part of M is positive when the first of these exceeds the norm of the rest."""
    a, d, b = M[..., 0, 0].real, M[..., 1, 1].real, M[..., 0, 1] + M[..., 1, 0].conj()
    return np.stack([a + d, a - d, b.real, b.imag], axis=-1) / 2
