"""Whether every matrix of a set is regular, or has a positive Hermitian part."""

import numpy as np

from synth.certificate.check.over_range import enclosure
from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.linear.system import Array

_HALVINGS = 14


def nearly_diagonal(matrices: Enclosure) -> Enclosure:
    """Scaled from both sides, so that its centre is I. If the result is regular, so is the set.

    The axes turn as little as they can, since that widens the radius.
    """
    others = matrices.largest * (1 - np.eye(len(matrices.radius)))[..., None]
    balance = ((others.sum(axis=0) + ROUNDING) / (others.sum(axis=1) + ROUNDING)) ** 0.5
    balance[:2] = 1
    centres = (matrices.centre * balance[:, None] / balance).transpose(2, 0, 1)
    U, sizes, V = np.linalg.svd(np.where(np.isfinite(centres), centres, 0))
    scale = (sizes + ROUNDING)[:, None] ** -0.5
    right = V.conj().swapaxes(1, 2) * scale
    left, right = right @ U.conj().swapaxes(1, 2), right @ V
    left, right = left.transpose(1, 2, 0), right.transpose(1, 2, 0)
    return (left * balance) @ matrices @ (right / balance[:, None])


def is_dominant(matrices: Enclosure, margin: float) -> Array:
    """Whether the diagonal outweighs the rest in every member, in some scaling of the columns."""
    places = np.arange(len(matrices.radius))
    diagonal = Enclosure(
        matrices.terms[:, None, places, places], matrices.radius[None, places, places]
    )
    least = (least_size(diagonal) - margin * diagonal.spread)[0]
    ratios = matrices.largest * (1 + margin) / np.where(least > 0, least, np.nan)[:, None]
    ratios[places, places] *= 0
    return np.asarray(np.isfinite(enclosure.sum_of_powers(ratios)).all(axis=(0, 1)))


def swing(matrices: Enclosure) -> Array:
    """A bound on how far any member's Hermitian part is from I. Below 1, it is positive definite.

    That part is I + Σ ε_i·H_i + rest, and (Σ ε_i·H_i)² ⪯ Σ t_i · Σ H_i²/t_i for any t_i > 0.
    """
    off = (matrices + matrices.adjoint) * 0.5 - np.eye(len(matrices.radius))
    sizes = np.linalg.norm(off.terms, axis=(1, 2)) + ROUNDING
    squares = (enclosure.matrix_product(off.terms, off.terms) / sizes[:, None, None]).sum(axis=0)
    return ((sizes.sum(axis=0) * _norm(squares)) ** 0.5 + _norm(off.radius)) * (1 + 2.0**-20)


def _norm(hermitian: Array) -> Array:
    """A bound on its eigenvalues, from the row sums of its fourth power."""
    for _ in range(2):
        hermitian = enclosure.matrix_product(hermitian, hermitian)
    return np.asarray(np.abs(hermitian).sum(axis=0).max(axis=0) ** 0.25)


def least_size(numbers: Enclosure) -> Array:
    """A lower bound on |z| for each entry: its least real part, turned by the best angle found."""
    angle, slopes = np.zeros(numbers.radius.shape), numbers.slopes
    for halving in range(_HALVINGS):
        turn = np.exp(-1j * angle)
        nearest = numbers.centre - (np.sign((turn * slopes).real) * slopes).sum(axis=0)
        turned = turn * nearest
        side = np.sign(np.where(turned.real > 0, turned, nearest).imag)
        angle += side * np.pi / 2 ** (halving + 2)
    return np.asarray((numbers * np.exp(-1j * angle)).real_ends[0] * (1 - ROUNDING))


def least_real_part(matrices: Enclosure) -> Array:
    """A lower bound on Re(x*·M·x) for 2×2 matrices and |x| = 1, by Gershgorin's theorem."""
    hermitian = (matrices + matrices.adjoint) * 0.5
    least = hermitian.real_ends[0]
    return np.asarray(np.minimum(least[0, 0], least[1, 1]) - hermitian.largest[0, 1])
