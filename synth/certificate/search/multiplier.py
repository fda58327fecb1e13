"""Searching, in floating point, for the multiplier of the per-unit theorem."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from synth.certificate.check.bands import Multiplier
from synth.certificate.check.per_unit import Conditions
from synth.certificate.search.cones import NoMultiplier
from synth.certificate.search.radial_multiplier import RadialSearch
from synth.certificate.search.star_multiplier import StarSearch
from synth.linear.system import Array

_INFINITY_RAD_S = 2.0**23


def find_multiplier(conditions: Conditions, extra_knots_rad_s: Sequence[float] = ()) -> Multiplier:
    """Solve at a few knots, and add knots wherever interpolating loses the margin."""
    spans = [np.geomspace(*span) for span in ((2**-10, 8, 48), (8, 1024, 150), (1024, 2**17, 26))]
    fraction, exponent = np.frexp(np.concatenate(spans))
    short = np.ldexp(np.round(fraction * 256), exponent - 8)  # few bits keep the proof cheap
    omega = np.unique([0, *short, *extra_knots_rad_s, _INFINITY_RAD_S])
    search = (StarSearch if conditions.is_star else RadialSearch)(conditions, omega)
    if not np.isfinite(search.Y).all():
        raise NoMultiplier(float(omega[-1]))

    def solve_at(index: int) -> tuple[Array, float]:
        try:
            value = search.solve(index)
        except np.linalg.LinAlgError as error:
            raise NoMultiplier(float(omega[index])) from error
        return value, search.margin(np.array([index]), value[None])

    last = len(omega) - 2
    forced = np.searchsorted(omega, extra_knots_rad_s).tolist()
    found = {i: solve_at(i) for i in sorted({*range(0, last, 32), last, *forced, last + 1})}
    bands = list(pairwise(sorted(found)[:-1]))
    while bands:
        low, high = bands.pop()
        along = ((omega[low:high] - omega[low]) / (omega[high] - omega[low]))[:, None, None, None]
        between = (1 - along) * found[low][0] + along * found[high][0]
        least = min(found[low][1], found[high][1])
        if high - low > 1 and search.margin(np.arange(low, high), between) < least / 4:
            middle = (low + high) // 2
            found[middle] = solve_at(middle)
            bands += [(low, middle), (middle, high)]

    order = sorted(found)
    values = np.array([found[index][0].ravel() for index in order]).view(float)
    whole = np.round(values * 2.0**44 / np.abs(values).max()).astype(np.int64)
    return Multiplier(tuple(omega[order[:-1]].tolist()), tuple(map(tuple, whole.tolist())))
