"""Each notch, under a small sine in the grid's frequency."""

from collections.abc import Iterator, Mapping
from functools import partial
from math import ceil, inf, tau

import numpy as np

from synth.confirmation.checks import Check
from synth.confirmation.design_step import EVENT_S, own_sources
from synth.confirmation.names import Kind
from synth.confirmation.stated.run import (
    SAMPLE_S,
    StatedRun,
    moved_mw,
    playing,
    run_of,
    small_size_hz,
)
from synth.design.model import Design
from synth.emt import Trace

MOST_SHARE = 1.1  # of the largest
LEAK = 0.002  # of the plant's power, which losses and the voltage move whatever the factor is
_LEAST_S = 5.0  # for the sine to swell, and for each of the two parts in which it is then held
_POINTS_PER_CYCLE = 40


def notch_runs(design: Design) -> Iterator[StatedRun]:
    """One for each frequency and grid. The sine swells slowly, so as to start no slower swing."""
    by_frequency: dict[float, dict[int, float]] = {}
    for k, unit in enumerate(design.problem.units):
        for notch in unit.notch or ():
            shares = by_frequency.setdefault(notch.frequency_hz, {})
            shares[k] = min(notch.largest_share, shares.get(k, inf))
    for hertz, shares in sorted(by_frequency.items()):
        cycles = ceil(_LEAST_S * hertz)
        part_s = cycles / hertz
        time_s = np.linspace(0, 4 * part_s, 4 * cycles * _POINTS_PER_CYCLE + 1)
        swell = np.sin(tau / 4 * np.minimum(time_s / (2 * part_s), 1)) ** 2
        shape = swell * np.sin(tau * hertz * time_s)
        sine = playing(time_s, small_size_hz(design, time_s, shape, (-1, 1)) * shape)
        judge = partial(_checks, design, hertz, shares, EVENT_S + 2 * part_s)
        for grid, source in {"": None, **own_sources(design.plant)}.items():
            scenario = run_of(
                design, [sine], EVENT_S + time_s[-1], source, min(SAMPLE_S, 0.1 / hertz)
            )
            name = f"{grid}, " * bool(grid) + f"sine of {hertz:.12g} Hz"
            yield StatedRun(name, scenario, {Kind.NOTCH: MOST_SHARE}, judge)


def _checks(
    design: Design, hertz: float, largest: Mapping[int, float], from_s: float, trace: Trace
) -> Iterator[Check]:
    """A unit's share is the size of the sine in its power, over that in all units' together."""
    is_held = trace.time_s >= from_s
    time_s = trace.time_s[is_held] - from_s
    waves = np.cos(tau * hertz * time_s), np.sin(tau * hertz * time_s)
    drift = np.polynomial.legendre.legvander(2 * time_s / time_s[-1] - 1, 2)
    fitted = np.linalg.lstsq(np.column_stack([*waves, drift]), moved_mw(trace)[is_held], None)[0]
    phasors = fitted[0] + 1j * fitted[1]
    shares = np.abs(phasors / phasors.sum())
    use, k = max((max(shares[k] - LEAK, 0) / most, k) for k, most in largest.items())
    name = design.units[k].name
    found = f'"{name}" takes a share of {shares[k]:.3g}, against a largest_share of {largest[k]:g}'
    yield Check.at_most(Kind.NOTCH, use, MOST_SHARE, found).or_else(
        f'give "{name}" a lower largest_share than it needs, or more virtual_x_pu: its power '
        "follows its factor only as far as its inner loops and the collector let it",
        name,
    )
