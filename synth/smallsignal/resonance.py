"""Following the sampled loops' fast modes over the ranges, in floating point.

The grid and the tolerances move each resonance. Where one meets its own alias, at a multiple of
half the control rate, a mode can grow in a window so narrow that no corner or random point finds
it. So lines through the ranges are halved until the resonances cannot step over such a window.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count, product

import numpy as np

from synth.base.errors import Refusal
from synth.base.progress import Progress, silent
from synth.linear.system import Array
from synth.plant.model import Plant, Source
from synth.plant.ranges import Point, Ranges
from synth.smallsignal.closed_loop import ClosedLoop, among_equals, on_any_source, state_count
from synth.smallsignal.modes import fast_modes, resonances_rad_s
from synth.units.ac_side import OuterLoop

STRIDE = 0.03  # of a resonance's frequency, from one point to the next, away from any alias
MOST_POINTS = 600
_CHEAP_STATES, _LEAST_POINTS = 120, 60
_REACH = 1.25  # in control rates; what rings faster, the hold hardly drives
_MIXED_LINES = 4


@dataclass(frozen=True, eq=False)
class _Seen:
    place: Array  # on its line
    inside: Array  # what stands for it in the envelope
    growth_per_s: float  # of the rightmost fast mode
    resonances_rad_s: Array
    room_rad_s: float  # by which they may move before a mode could grow unseen


def least_damped_place(
    plant: Plant, loops: Sequence[OuterLoop], ranges: Ranges, progress: Progress = silent
) -> tuple[Array, float]:
    """In the terms of `Ranges.point`, with the real part of its rightmost fast mode.

    The search ends at the first place where a mode grows.
    """
    free, seen = np.ptp(ranges.ends, axis=1) > 0, dict[bytes, _Seen | None]()
    free[3] = False  # the delay stays at its largest, since its own poles would pass for resonances
    share = (_CHEAP_STATES / state_count(plant, loops)) ** 2
    most = int(np.clip(MOST_POINTS * share, _LEAST_POINTS, MOST_POINTS))
    pieces, order = list[tuple[float, int, _Seen, _Seen]](), count()

    @lru_cache(maxsize=32)  # most lines move only the grid's impedance
    def fleet(point: Point) -> tuple[Callable[[Source], ClosedLoop], list[tuple[Array, Array]]]:
        there = point.on(plant)
        return on_any_source(there, loops), [_spectra(x) for _, x in among_equals(there, loops)]

    def look(place: Array) -> _Seen | None:
        place = np.where(free, place, 1.0)
        if (key := place.tobytes()) not in seen:
            progress("Following the sampled loops", min(len(seen) / most, 1))
            seen[key] = None
            if (inside := ranges.drawn_in(plant, place)) is not None:
                with suppress(Refusal):  # no power flow, and so no mode
                    point = ranges.point(inside)
                    on, equals = fleet(replace(point, short_circuit_ratio=0, x_over_r=0))
                    spectra = [_spectra(on(point.grid)), *equals]
                    seen[key] = _Seen(place, inside, *_judged(plant, spectra))
        return seen[key]

    def add(start: _Seen | None, end: _Seen | None) -> None:
        if start and end:
            moved_rad_s = np.abs(start.resonances_rad_s - end.resonances_rad_s).max()
            if (too_long := moved_rad_s / min(start.room_rad_s, end.room_rad_s)) > 1:
                heapq.heappush(pieces, (-too_long, next(order), start, end))

    def worst() -> tuple[Array, float]:
        found = ((each.inside, each.growth_per_s) for each in seen.values() if each)
        return max(found, key=lambda pair: pair[1], default=(np.ones(len(free)), -np.inf))

    for start, end in _lines(ranges):
        add(look(start), look(end))
    while pieces and len(seen) < most and worst()[1] <= 0:
        _, _, first, last = heapq.heappop(pieces)
        middle = look((first.place + last.place) / 2)
        add(first, middle)
        add(middle, last)
    return worst()


def _lines(ranges: Ranges) -> Iterator[tuple[Array, Array]]:
    """Along the ratio at the corners of L, C and X, and along the tolerances at its two ends."""
    units = len(ranges.dispatch_mw)

    def place(ratio: float, sides: Array, x_over_r: float = 1) -> Array:
        """Voltage, dispatch and reactive power matter little, so they go with L, C and X."""
        L, C, X = np.broadcast_to(sides, (units, 3)).T
        tolerated = np.column_stack([0 * L, L, C, 0 * X, X])
        return ranges.place([ratio, x_over_r, L[0], 1], C, tolerated, X[0])

    corners = [np.array(corner) for corner in product([0.0, 1.0], repeat=3)]
    mixed = np.random.default_rng(0).integers(0, 2, (_MIXED_LINES * (units > 1), units, 3))
    for sides in (*corners, *mixed):
        yield place(0, sides), place(1, sides)
    yield place(0, np.full(3, 0.5), 0), place(1, np.full(3, 0.5), 0)
    for ratio, corner in product([0, 1], corners[:4]):
        yield place(ratio, corner), place(ratio, 1 - corner)


def _spectra(loop: ClosedLoop) -> tuple[Array, Array]:
    return loop.sampled().modes(), resonances_rad_s(loop)


def _judged(plant: Plant, spectra: list[tuple[Array, Array]]) -> tuple[float, Array, float]:
    """The last three of `_Seen`."""
    modes, rings = map(np.concatenate, zip(*spectra, strict=True))
    rates_rad_s = 2 * np.pi / plant.bridge_samples_s
    ringing = fast = fast_modes(plant, modes)
    if not (np.abs(rings[:, None] / rates_rad_s - 1) < _REACH - 1).any():
        ringing = fast[np.abs(fast) > 2 * plant.base_rad_s]  # the rest are offsets, and no aliases
    # In the turning frame a resonance shows at ±ω_b beside its own frequency.
    turning, halves = np.abs(ringing.imag)[:, None], rates_rad_s / 2
    beside = np.abs(turning - halves * np.round(turning / halves))
    to_an_alias = np.abs(beside - plant.base_rad_s).min(axis=1)
    room = np.minimum(to_an_alias / 2, STRIDE * halves.min()) - ringing.real
    reached = rings.clip(max=_REACH * rates_rad_s.max())
    return fast.real.max(), reached, max(room.min(initial=np.inf), 1e-9)
