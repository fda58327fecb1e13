"""One set around several: around the pieces of a box, and around a sum with many terms."""

from collections.abc import Sequence

import numpy as np

from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.linear.system import Array

SHARED = 2  # the symbols of Re s and Im s, which every part of the plant has in common
_MOST_SYMBOLS = 72
_FOR_EACH_UNIT = 16  # more, where units keep a symbol in its place: a hull of wide sets loses much


def hull(pieces: Enclosure, owner: Array, middle: Array, half: Array) -> Enclosure:
    """One set for each run of equal `owner`, whose pieces fill the box of the first symbols.

    In a piece, the whole box's ε_i is middle_i + half_i·ε_i. The mean centre and slopes are kept,
    and what the pieces differ from them goes into new symbols, along its principal axes.
    """
    kept, is_first = len(half), np.diff(owner, prepend=-1) > 0
    starts, run = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    pieces = Enclosure(pieces.terms, pieces.radius) + Enclosure.between(0, 0, kept)
    volume = half.prod(axis=0)
    middle, half = middle[:, None, None], half[:, None, None]
    mean = np.concatenate([pieces.terms[:1], pieces.slopes[:kept] / half])
    mean = np.add.reduceat(mean * volume, starts, axis=-1)

    rest, slopes = pieces.terms.copy(), mean[1:, ..., run]
    rest[0] -= mean[0][..., run] + (slopes * middle).sum(axis=0)
    rest[1 : kept + 1] -= slopes * half
    flat = np.concatenate([rest.real, rest.imag], axis=1).reshape(len(rest), -1, len(run)).T
    scatter = np.add.reduceat(flat @ flat.swapaxes(1, 2), starts)
    axes = np.linalg.eigh(np.where(np.isfinite(scatter), scatter, 0))[1]
    along = axes[run].swapaxes(1, 2) @ flat
    reach = np.abs(along[..., 1:]).sum(axis=-1)
    low = np.minimum.reduceat(along[..., 0] - reach, starts)
    high = np.maximum.reduceat(along[..., 0] + reach, starts)

    def matrices(columns: Array) -> Array:
        real, imaginary = columns.T.reshape(-1, 2, *mean.shape[1:]).swapaxes(0, 1)
        return np.asarray(real + 1j * imaginary)

    mean[:1] += matrices(axes @ (high + low)[..., None] / 2)
    terms = np.concatenate([mean, matrices(axes * (high - low)[:, None] / 2)])
    skew = np.abs(axes @ axes.swapaxes(1, 2) - np.eye(len(flat[0]))).sum(axis=(1, 2))
    lost = 2 * (skew + ROUNDING)[run] * np.abs(flat).sum(axis=(1, 2))
    lost = lost + ROUNDING * (pieces.largest + np.abs(mean[..., run]).sum(axis=0))
    return Enclosure(terms, np.maximum.reduceat(pieces.radius + lost, starts, axis=-1))


def total(parts: Sequence[Enclosure], shared: int = SHARED) -> Enclosure:
    """The sum of sets that vary apart, but for the first symbols. It has few others."""
    common, own = Enclosure.of(0), []
    for part in parts:
        common += Enclosure(part.terms[: shared + 1], part.radius)
        own.append(part.slopes[shared:])
    common += Enclosure.between(0, 0, shared - 1)
    own = [np.broadcast_to(slopes, (len(slopes), *common.radius.shape)) for slopes in own]
    whole = Enclosure(np.concatenate([common.terms, *own]), common.radius)
    if len(whole.slopes) <= _MOST_SYMBOLS + _FOR_EACH_UNIT * (shared - SHARED):
        return whole
    box = np.ones((shared, len(whole)))
    return hull(whole, np.arange(len(whole)), 0 * box, box)


def beside(free: Enclosure, taken: Enclosure, shared: int = SHARED) -> Enclosure:
    """`free` with symbols that `taken` does not have, but for the first ones."""
    return free.apart(shared, len(taken.slopes))
