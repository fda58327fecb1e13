"""The multiplier W of a star at one frequency, as a second-order cone program."""

import clarabel
import numpy as np

from synth.certificate.check.per_unit import Conditions
from synth.certificate.search.cones import NoMultiplier, directions, levelling, widest_margin
from synth.linear.system import Array

_DIRECTIONS = directions(1)[:, 0]


class StarSearch:
    def __init__(self, conditions: Conditions, omega_rad_s: Array) -> None:
        self.omega_rad_s = omega_rad_s
        self.Y = np.stack([port.admittance(omega_rad_s) for port in conditions.ports], axis=1)

    def solve(self, index: int) -> Array:
        per_fleet = np.linalg.inv(self.Y[index].sum(axis=0))
        shares = self.Y[index, :, None] @ per_fleet
        level = levelling(shares)
        cones = _cone(level @ shares @ _DIRECTIONS @ level).swapaxes(1, 2).reshape(-1, 8)
        rows = np.column_stack([cones, np.tile([-1, 0, 0, 0], len(shares))])
        weights, margin, prices = widest_margin(rows, [clarabel.SecondOrderConeT(4)] * len(shares))
        if not margin > 1e-6:
            omega_rad_s = float(self.omega_rad_s[index])
            raise NoMultiplier.blaming(omega_rad_s, range(len(shares)), prices[::4])
        return np.asarray(per_fleet @ np.tensordot(weights, _DIRECTIONS, 1))[None]

    def margin(self, indices: Array, values: Array) -> float:
        """The least eigenvalue of the Hermitian part of any Y·W, against the size of Y·W."""
        M = self.Y[indices] @ values
        cone = _cone(M)
        least = cone[..., 0] - np.linalg.norm(cone[..., 1:], axis=-1)
        det = M[..., 0, 0] * M[..., 1, 1] - M[..., 0, 1] * M[..., 1, 0]
        return float((least * np.linalg.norm(M, axis=(-2, -1)) / np.abs(det)).min())


def _cone(M: Array) -> Array:
    """The Hermitian part of M is positive when the first of these exceeds the norm of the rest."""
    a, d, b = M[..., 0, 0].real, M[..., 1, 1].real, M[..., 0, 1] + M[..., 1, 0].conj()
    return np.stack([a + d, a - d, b.real, b.imag], axis=-1) / 2
