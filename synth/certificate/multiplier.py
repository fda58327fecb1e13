"""Searching, in floating point, for the multiplier of the per-unit theorem."""

from collections.abc import Sequence
from itertools import pairwise

import clarabel
import numpy as np
from scipy import sparse

from synth.certificate.per_unit import Multiplier
from synth.linear.system import Array
from synth.network.ports import Port

_INFINITY_RAD_S = 2.0**23
_DIRECTIONS = np.array([unit * entry for entry in np.eye(4) for unit in (1, 1j)]).reshape(8, 2, 2)


class NoMultiplier(Exception):
    """At this frequency, these units' admittances do not lie in one half-plane."""

    def __init__(self, omega_rad_s: float, units: Sequence[int]) -> None:
        self.omega_rad_s, self.units = omega_rad_s, list(units)


def find_multiplier(ports: Sequence[Port], extra_knots_rad_s: Sequence[float] = ()) -> Multiplier:
    """Solve for W at a few knots, and add knots wherever interpolating loses the margin."""
    spans = [np.geomspace(*span) for span in ((2**-10, 8, 48), (8, 1024, 150), (1024, 2**17, 26))]
    fraction, exponent = np.frexp(np.concatenate(spans))
    short = np.ldexp(np.round(fraction * 256), exponent - 8)  # few bits keep the proof cheap
    omega = np.unique([0, *short, *extra_knots_rad_s, _INFINITY_RAD_S])
    admittance = np.array([port.admittance(omega) for port in ports]).swapaxes(0, 1)
    if not np.isfinite(admittance).all():
        raise NoMultiplier(float(omega[-1]), [])

    def solve_at(index: int) -> tuple[Array, float]:
        return _widest(admittance[index], float(omega[index]))

    last = len(omega) - 2
    forced = np.searchsorted(omega, extra_knots_rad_s).tolist()
    found = {i: solve_at(i) for i in sorted({*range(0, last, 32), last, *forced, last + 1})}
    bands = list(pairwise(sorted(found)[:-1]))
    while bands:
        low, high = bands.pop()
        along = ((omega[low:high] - omega[low]) / (omega[high] - omega[low]))[:, None, None]
        between = (1 - along) * found[low][0] + along * found[high][0]
        least = min(found[low][1], found[high][1])
        if high - low > 1 and _margins(admittance[low:high] @ between[:, None]).min() < least / 4:
            middle = (low + high) // 2
            found[middle] = solve_at(middle)
            bands += [(low, middle), (middle, high)]

    order = sorted(found)
    values = np.array([found[index][0] for index in order]).reshape(-1, 4).view(float)
    whole = np.round(values * 2.0**44 / np.abs(values).max()).astype(np.int64)
    return Multiplier(tuple(omega[order[:-1]].tolist()), tuple(map(tuple, whole.tolist())))


def _widest(admittance: Array, omega_rad_s: float) -> tuple[Array, float]:
    """The W that leaves the widest margin at one frequency, as a second-order cone program."""
    try:
        per_fleet = np.linalg.inv(admittance.sum(axis=0))
    except np.linalg.LinAlgError as error:
        raise NoMultiplier(omega_rad_s, []) from error
    shares = admittance @ per_fleet
    levelling = _levelling(shares)[:, None]
    cones = _cone(levelling @ shares[:, None] @ _DIRECTIONS @ levelling).swapaxes(1, 2)
    # Unknowns: the direction of W, of size at most one, and the margin.
    rows = np.concatenate([cones, np.tile([[-1.0], [0], [0], [0]], (len(cones), 1, 1))], axis=2)
    matrix = np.vstack([rows.reshape(-1, 9), np.zeros(9), np.eye(9)[:8]])
    offset = np.zeros(len(matrix))
    offset[-9] = 1
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    kinds = [clarabel.SecondOrderConeT(4)] * len(cones) + [clarabel.SecondOrderConeT(9)]
    result = clarabel.DefaultSolver(
        sparse.csc_matrix((9, 9)),
        -np.eye(9)[8],
        sparse.csc_matrix(-matrix),
        offset,
        kinds,
        settings,
    ).solve()
    W = per_fleet @ np.tensordot(result.x[:8], _DIRECTIONS, 1)
    if not result.x[8] > 1e-6:
        blame = np.array(result.z[:-9:4])
        raise NoMultiplier(
            omega_rad_s, [k for k in np.argsort(-blame) if blame[k] > blame.max() / 5]
        )
    return W, float(_margins(admittance @ W).min())


def _levelling(matrices: Array) -> Array:
    """(M·M*)^(−1/4), which makes a margin an angle, whatever the unit's size."""
    left, sizes, _ = np.linalg.svd(matrices)
    roots = np.sqrt(np.maximum(sizes, 1e-150))
    return np.asarray(left / roots[..., None, :] @ left.conj().swapaxes(-1, -2))


def _cone(M: Array) -> Array:
    """The Hermitian part of M is positive when the first of these exceeds the norm of the rest."""
    a, d, b = M[..., 0, 0].real, M[..., 1, 1].real, M[..., 0, 1] + M[..., 1, 0].conj()
    return np.stack([a + d, a - d, b.real, b.imag], axis=-1) / 2


def _margins(M: Array) -> Array:
    """The least eigenvalue of the Hermitian part of M, against the size of M."""
    cone = _cone(M)
    least = cone[..., 0] - np.linalg.norm(cone[..., 1:], axis=-1)
    det = M[..., 0, 0] * M[..., 1, 1] - M[..., 0, 1] * M[..., 1, 0]
    return np.asarray(least * np.linalg.norm(M, axis=(-2, -1)) / np.abs(det))
