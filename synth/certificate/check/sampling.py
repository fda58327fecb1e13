"""The one part of the stability claims that is a floating-point check: exact sampling.

The theorems are about a rational model of each command's wait and hold, which has no aliasing. So
a claim also needs every mode of the exactly sampled loops to decay. A design is here one of its
`linear_sides`.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from synth.base.cores import for_each
from synth.base.progress import Progress, silent
from synth.certificate.check import lyapunov
from synth.certificate.check.model import Assumed, Assumption
from synth.design.equivalent import MOST_GROUPS, equivalent, fast_growth
from synth.design.model import Design
from synth.linear.sampled import RATE_TOLERANCE
from synth.plant.ranges import Point, Ranges
from synth.smallsignal.closed_loop import boundaries_of, closed_loop, state_count
from synth.smallsignal.modes import LEAST_GROWTH_PER_S, Mode, fast_modes, rightmost_mode, worst_mode
from synth.smallsignal.resonance import least_damped_place
from synth.smallsignal.worst_point import loops_at
from synth.units.ac_side import HOLD_ORDER

MOST_FOLLOWED_STATES = 600


def assumptions(design: Design, most_states: int) -> Iterator[Assumed]:
    """Above so many states, the check is on an equivalent."""
    plant = design.plant
    if plant.is_ideal:
        return
    yield (
        Assumption.RATIONAL_HOLD,
        f"In the proof, a command's wait of one sample and its hold for one are their Padé "
        f"approximation of degree [{HOLD_ORDER - 1}/{HOLD_ORDER}].",
    )
    several = len(set(plant.column("sample_s"))) > 1
    yield (
        Assumption.SAMPLING_IN_FLOATS,
        "Aliasing is not proved harmless. It is a floating-point check on the exactly sampled "
        "loops, with converters of one control rate sampling at the same instants"
        + f" and each rate within {RATE_TOLERANCE:.2%} of the stated one" * several
        + ".",
    )
    if state_count(plant, design.units) > most_states:
        yield (
            Assumption.SAMPLING_OF_AN_EQUIVALENT,
            f"The plant is large, so that check is on an aggregate equivalent of at most "
            f"{MOST_GROUPS} units, with one resonance for the collector.",
        )


def is_solved_whole(design: Design) -> bool:
    """Whether the plant is small enough for all its modes to be found."""
    return state_count(design.plant, design.units) <= lyapunov.MOST_STATES


def growing_mode(design: Design) -> Mode | None:
    """In any case of the stability claim."""
    if not is_solved_whole(design):
        return _of_single_units(design) or fast_growth(design, boundaries_of(design.plant))
    mode = worst_mode(design.plant, design.units)
    return mode if mode.eigenvalue.real > LEAST_GROWTH_PER_S else None


def survives_trips(design: Design) -> bool:
    """Whether the fast modes decay in the island of any of the units, or of their groups."""
    if design.plant.is_ideal:
        return True
    design = equivalent(design)[0] if len(design.units) > MOST_GROUPS else design
    plant, pairs = design.plant, list(zip(design.plant.units, design.units, strict=True))
    for left in (some for size in range(1, len(pairs)) for some in combinations(pairs, size)):
        units, laws = zip(*left, strict=True)
        modes = closed_loop(plant.with_units(units), laws, "islanded").sampled().modes()
        if fast_modes(plant, modes).real.max() > LEAST_GROWTH_PER_S:
            return False
    return True


def growing_point(design: Design, progress: Progress = silent) -> tuple[Point, Mode] | None:
    """A point of the ranges at which a fast mode grows."""
    if design.plant.is_ideal:
        return None
    is_small = state_count(design.plant, design.units) <= MOST_FOLLOWED_STATES
    models = [(design, np.arange(len(design.units)))] * is_small
    if len(design.units) > MOST_GROUPS or not is_small:  # few units get far more points
        models.append(equivalent(design))
    for model, group in models:
        plant, ranges = model.plant, Ranges.of(model.plant)
        place, growth_per_s = least_damped_place(plant, model.units, ranges, progress)
        if growth_per_s > LEAST_GROWTH_PER_S:
            loops = loops_at(plant, model.units, ranges.point(place))
            (grid, powers, sides, reactive), whole = ranges.split(place), Ranges.of(design.plant)
            place = whole.place(grid, powers[group], sides[group], reactive)
            inside = whole.drawn_in(design.plant, place)  # an equivalent's edge is not the plant's
            if inside is not None:
                return whole.point(inside), rightmost_mode(plant, loops, fast=True)
    return None


def survives_outage(design: Design, out: tuple[int, ...], progress: Progress = silent) -> bool:
    """Whether the fast modes decay over the ranges with so many converters of each unit out."""
    if not any(out):
        return True
    whole = design.plant
    left = [u.part(u.count - n, u.name) for u, n in zip(whole.units, out, strict=True)]
    parts = [part.count / unit.count for part, unit in zip(left, whole.units, strict=True)]
    laws = tuple(law.scaled(part, law.name) for law, part in zip(design.units, parts, strict=True))
    stronger = whole.rating_mva / sum(unit.rating_mva for unit in left)
    grids = {
        name: replace(grid, short_circuit_ratio=stronger * grid.short_circuit_ratio)
        for name, grid in whole.grids.items()
    }
    plant = replace(whole.with_units(left), grids=grids)
    return not growing_point(replace(design.on(plant), units=laws), progress)


def _of_single_units(design: Design) -> Mode | None:
    """A node does stand still in a star on a stiff grid, and among equal converters.

    For a fast mode of sampled loops it nearly does wherever units are alike.
    """
    plant, is_star = design.plant, design.plant.collector.is_star

    def alone(k: int) -> Mode:
        unit = plant.units[k]
        is_exact, star = is_star or unit.count > 1, plant.as_star([unit])
        case = "stiff" if is_star else "equals" if is_exact else "node"
        loop = closed_loop(star, [design.units[k]], "stiff")
        return rightmost_mode(star, [(case, loop)], fast=not is_exact)

    judged = np.flatnonzero(is_star | (plant.column("count") > 1) | (not plant.is_ideal))
    modes = sorted(for_each(alone, judged.tolist()), key=lambda mode: -mode.eigenvalue.real)
    growing = [mode for mode in modes if mode.eigenvalue.real > LEAST_GROWTH_PER_S]
    return replace(growing[0], units=sum((m.units for m in growing), ())) if growing else None
