"""The proved range, over a map of the least damping by grid strength and dispatch."""

from dataclasses import replace
from itertools import product

import numpy as np

from synth.base.errors import Refusal
from synth.base.wording import rounded
from synth.certificate.check.model import Claim
from synth.certificate.check.over_range.claim import proved_ranges, unstable_point
from synth.design.linear_laws import resting_laws
from synth.design.model import Design
from synth.linear.damping import SWING_BAND_HZ, least_damping_ratio
from synth.linear.system import Array
from synth.plant.envelope import SOURCE_RANGE_PU, has_envelope, is_inside
from synth.plant.ranges import Point, Ranges
from synth.report.chart import INK, LIMIT_RED, Axis, Chart, Panel, Series, Style
from synth.report.envelope import span
from synth.smallsignal.closed_loop import state_count
from synth.smallsignal.modes import sampled_modes
from synth.smallsignal.worst_point import loops_at

# Up to this many states, so many columns and rows.
_TILES = {250: (11, 7), 450: (8, 5), 800: (5, 3)}
_LEVELS = (0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3)
_SHADES = {
    "unstable": "#ef9a9a",
    "under 2 %": "#fbcf9b",
    "2 to 5 %": "#fdf0b8",
    "5 to 10 %": "#e6f2f8",
    "10 to 15 %": "#c9e2f0",
    "15 to 20 %": "#aad0e8",
    "20 to 30 %": "#88bcdd",
    "over 30 %": "#68a6d1",
}
_WEAKER, _STRONGER, _FURTHER = 0.6, 1.5, 0.2  # beyond the ranges; the last is of the rating


def range_chart(design: Design, claim: Claim) -> Chart:
    plant, stated = design.plant, Ranges.of(design.plant)
    proved, unstable = proved_ranges(claim), unstable_point(claim)
    point = unstable or (proved or stated).late_on_a_weak_grid()
    series = _map(design, stated, point)
    caption = "The plant is too large for a map of its damping."
    if series:
        low_hz, high_hz = SWING_BAND_HZ
        late = f", {rounded(1000 * point.voltage_delay_s)} ms late" * bool(point.voltage_delay_s)
        caption = (
            f"Each tile shows the least damping ratio from {low_hz:g} to {high_hz:g} Hz at its "
            "middle, or that a mode of any frequency grows there. All units move through their "
            f"dispatch ranges together, with X/R = {rounded(point.x_over_r)} and "
            f"{point.voltage_pu:.4g} pu at the PCC{late}. The tiles are samples in floating point."
        )
        if (reactive_mvar := point.on(plant).reactive_mvar) is not None:
            caption += (
                f" The PCC gets {rounded(reactive_mvar)} Mvar. A blank tile is beyond the export "
                f"or import limit, or needs a source outside {span(SOURCE_RANGE_PU)} pu."
            )
        if plant.droop_limits.can_rest_flat:
            caption += " Each shows the worse of the droop's sides, acting or flat."
        if design.is_scheduled:
            caption += " The weights are those of the design point, in the worse direction."
    if proved:
        of_it = " of the envelope" * has_envelope(plant)
        caption += f" The proof covers every point{of_it} within its outline, in every combination."
        series.append(_outline("proved", INK, "solid", proved))
    if not claim.proved:
        series.append(_outline("stated, and not proved", LIMIT_RED, "dashed", stated))
    if unstable:
        place = np.array([[unstable.short_circuit_ratio], [sum(unstable.dispatch_mw)]])
        series.append(Series("the unstable point", LIMIT_RED, "points", *place))
    x = Axis(f"short-circuit ratio, on {rounded(plant.rating_mva)} MVA", log=True)
    panel = Panel("least damping ratio", x, Axis("dispatch of the plant (MW)"), series)
    return Chart("By grid strength and dispatch", caption, [panel], columns=1)


def _map(design: Design, stated: Ranges, point: Point) -> list[Series]:
    """One series for each shade, with a gap after each of its tiles."""
    plant, states = design.plant, state_count(design.plant, design.units)
    if not (sizes := [tiles for most, tiles in _TILES.items() if states <= most]):
        return []
    (columns, rows), ratings = sizes[0], plant.column("rating_mva")
    weakest, strongest = np.multiply(stated.short_circuit_ratio, [_WEAKER, _STRONGER])
    low, high = np.array(stated.dispatch_mw).T
    path = np.array([low - _FURTHER * ratings, low, high, high + _FURTHER * ratings])
    path = path.clip(np.where((low >= 0) & (high > 0), 0, -ratings), ratings)  # a source takes none
    totals, tiles, sides = path.sum(axis=1), dict[int, list[Array]](), resting_laws(design)
    x = np.geomspace(weakest, strongest, 2 * columns + 1)
    y = np.linspace(totals[0], totals[-1], 2 * rows + 1)
    for i, j in product(range(1, len(x), 2), range(1, len(y), 2)):
        powers_mw = tuple(float(np.interp(y[j], totals, own)) for own in path.T)
        there = replace(point, short_circuit_ratio=x[i], dispatch_mw=powers_mw)
        if has_envelope(plant) and not is_inside(there.on(plant), there.grid):
            continue
        try:
            loops = (loop for side in sides for _, loop in loops_at(plant, side.units, there))
            modes = sampled_modes(loops)
        except Refusal:  # no power flow
            continue
        level = 0 if modes.real.max() > 0 else np.searchsorted(_LEVELS, least_damping_ratio(modes))
        tiles.setdefault(int(level), []).append(_around(x[[i - 1, i + 1]], y[[j - 1, j + 1]]))
    return [
        Series(label, colour, "band", *np.hstack(tiles[level]))
        for level, (label, colour) in enumerate(_SHADES.items())
        if level in tiles
    ]


def _outline(label: str, colour: str, style: Style, ranges: Ranges) -> Series:
    x, y = _around(np.array(ranges.short_circuit_ratio), np.sum(ranges.dispatch_mw, axis=0))
    return Series(label, colour, "points" if np.ptp(x[:-1]) == 0 == np.ptp(y[:-1]) else style, x, y)


def _around(x: Array, y: Array) -> Array:
    return np.array([[*x[[0, 1, 1, 0, 0]], np.nan], [*y[[0, 0, 1, 1, 0]], np.nan]])
