"""Searching, in floating point, for the multiplier of the star or the radial theorem."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from synth.certificate.check.bands import Multiplier
from synth.certificate.check.per_unit import Conditions
from synth.certificate.search.cones import NoMultiplier
from synth.certificate.search.radial_multiplier import RadialSearch
from synth.certificate.search.star_multiplier import StarSearch
from synth.linear.system import Array

_INFINITY_RAD_S = 2.0**23
_SPANS = ((2**-10, 0.5, 33), (0.5, 8, 48), (8, 1024, 150), (1024, 2**17, 26))  # rad/s, and points
_POINTS_PER_BAND = 32


class MultiplierSearch:
    """Solves at a few knots, and adds knots wherever interpolating loses the margin.

    Raises NoMultiplier where none suits all units.
    """

    def __init__(self, conditions: Conditions) -> None:
        self._conditions, self._values = conditions, dict[float, Array]()
        fraction, exponent = np.frexp(np.concatenate([np.geomspace(*span) for span in _SPANS]))
        short = np.ldexp(np.round(fraction * 256), exponent - 8)  # few bits keep the proof cheap
        omega = np.unique([0, *short, _INFINITY_RAD_S])
        last = len(omega) - 2
        knots = sorted({*range(0, last, _POINTS_PER_BAND), last})
        self._fill(omega, [*pairwise(knots), (last, last + 1)])
        self._scale = 2.0**44 / max(np.abs(value).max() for value in self._values.values())

    @property
    def multiplier(self) -> Multiplier:
        knots = sorted(self._values)
        values = np.array([self._values[knot].ravel() for knot in knots]).view(float)
        rows = np.round(values * self._scale).tolist()
        return Multiplier(tuple(knots[:-1]), tuple(tuple(map(int, row)) for row in rows))

    def refine(self, bands: Iterable[int]) -> list[int]:
        """Cut up these bands, and return the numbers of their parts. The others stay the same."""
        *knots, _ = sorted(self._values)
        ends = [[*knots, 4 * knots[-1]][band : band + 2] for band in bands]
        omega = np.unique([np.linspace(a, b, _POINTS_PER_BAND + 1) for a, b in ends])
        starts = np.searchsorted(omega, [low for low, _ in ends]).tolist()
        quarters = range(0, _POINTS_PER_BAND + 1, _POINTS_PER_BAND // 4)
        self._fill(omega, [(at + a, at + b) for at in starts for a, b in pairwise(quarters)])
        after = self.multiplier.knots_rad_s
        return [n for n, knot in enumerate(after) if knot not in knots or knot in omega[starts]]

    def _fill(self, omega: Array, bands: Sequence[tuple[int, int]]) -> None:
        """The bands are pairs of positions among these frequencies."""
        conditions = self._conditions
        search = (StarSearch if conditions.is_star else RadialSearch)(conditions, omega)
        if not np.isfinite(search.Y).all():
            raise NoMultiplier(float(omega[-1]))

        def at(index: int) -> Array:
            if (knot := float(omega[index])) not in self._values:
                try:
                    self._values[knot] = search.solve(index)
                except np.linalg.LinAlgError as error:
                    raise NoMultiplier(knot) from error
            return self._values[knot]

        pending = [*reversed(bands)]
        while pending:
            low, high = pending.pop()
            ends = np.array([at(low), at(high)])
            along = (omega[low:high] - omega[low]) / (omega[high] - omega[low])
            between = np.tensordot(np.column_stack([1 - along, along]), ends, 1)
            least = search.margin(np.array([low, high]), ends)
            if high - low > 1 and search.margin(np.arange(low, high), between) < least / 4:
                middle = (low + high) // 2
                pending += [(middle, high), (low, middle)]
