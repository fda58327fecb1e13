"""The least damped point of the ranges, by a search in floating point. It may miss the worst."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, product

import numpy as np

from synth.base.errors import Refusal
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.plant.ranges import Point, Ranges
from synth.smallsignal.closed_loop import ClosedLoop, among_equals, closed_loop, state_count
from synth.smallsignal.modes import ON_A_GRID, ModesOf, eigenvalues
from synth.units.ac_side import OuterLoop

QUICK, THOROUGH = 24, 240  # points to try
_CHEAP_STATES, _LEAST_TRIES = 220, 4
# Above this, a mode counts by its decay and not by its damping ratio, or cables would hide swings.
_FAST_RAD_S = 30.0

Measure = Callable[[Array], float]
"""Of the damping of these modes. The search lowers it."""


def loops_at(
    plant: Plant, loops: Sequence[OuterLoop], point: Point
) -> Iterator[tuple[str, ClosedLoop]]:
    there = point.on(plant)
    yield ON_A_GRID, closed_loop(there, loops, point.grid)
    yield from ((f"equals {k + 1}", loop) for k, loop in among_equals(there, loops))


def damping_of(modes: Array) -> float:
    """It is negative if any mode grows."""
    return float((-modes.real / np.abs(modes).clip(1e-12, _FAST_RAD_S)).min())


def worst_point(
    plant: Plant,
    loops: Sequence[OuterLoop],
    tries: int,
    modes: ModesOf = eigenvalues,
    measure: Measure = damping_of,
) -> tuple[Point, float]:
    """With its `measure`. Corners and seeded samples come first, then a descent from the worst.

    A large plant gets fewer tries. A point outside an envelope gives way to one on its edge.
    """
    ranges, found = Ranges.of(plant), dict[tuple[float, ...], float]()
    free = np.ptp(ranges.ends, axis=1) > 0
    share = (_CHEAP_STATES / state_count(plant, loops)) ** 3
    tries = int(np.clip(tries * share, _LEAST_TRIES, tries))

    def damping(place: Array) -> float:
        if (key := tuple(place * free)) not in found and len(found) < tries:
            found[key] = np.inf
            if (inside := ranges.drawn_in(plant, np.array(key))) is not None:
                with suppress(Refusal):  # no power flow, and so no mode
                    at = loops_at(plant, loops, ranges.point(inside))
                    found[key] = measure(modes(loop for _, loop in at))
        return found.get(key, np.inf)

    for place in islice(_starts(ranges), max(tries // 2, 16)):
        damping(place)
    for start in sorted(found, key=found.__getitem__)[:3]:
        place = np.array(start)
        for step, k, sign in product([1, 1 / 4, 1 / 8, 1 / 16], np.flatnonzero(free), [1, -1]):
            moved = (place + sign * step * (np.arange(len(place)) == k)).clip(0, 1)
            place = min(place, moved, key=damping)
    worst = min(found, key=found.__getitem__)
    inside = ranges.drawn_in(plant, np.array(worst))
    return ranges.point(np.array(worst) if inside is None else inside), found[worst]


def _starts(ranges: Ranges) -> Iterator[Array]:
    """The corners of the grid with all units alike, and then corners and inner points at random."""
    for other, x_over_r, voltage, ratio, power in product([0, 1], *[[1, 0]] * 4):
        side, reactive = (x_over_r + voltage + power) % 2, (x_over_r + power + other) % 2
        if ranges.reactive_mvar or not other:
            yield ranges.place([ratio, x_over_r, voltage, 1], power, side, reactive)
    random = np.random.default_rng(0)
    while True:
        yield random.uniform(-0.4, 1.4, len(ranges.ends)).clip(0, 1)
