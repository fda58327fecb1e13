"""The modes of the linearised whole system: a chart, and the few that deserve a row."""

from dataclasses import dataclass

import numpy as np

from synth.base.errors import SynthError
from synth.base.wording import listed
from synth.confirmation.design_step import step_scenarios
from synth.design.model import Design, one_of
from synth.emt import Mode, Stability, linearise
from synth.emt.linear.stability import LEAST_DECAY_PER_S, MOST_STATES_FOR_EIGENVALUES
from synth.plant.model import Plant
from synth.report.chart import LIMIT_RED, SLATE, Axis, Chart, Panel, Series
from synth.report.featured import Featured
from synth.smallsignal.closed_loop import state_count

_LEAST_DAMPED = 3
_RINGING = 0.7  # the damping ratio above which a mode of the grid is of no interest
_FIRST_VIEW_PER_S = 50.0


@dataclass(frozen=True)
class ModeRow:
    grid: str
    role: str  # why it is listed
    mode: Mode

    @property
    def decays(self) -> bool:
        return self.mode.eigenvalue.real <= -LEAST_DECAY_PER_S

    @property
    def owners(self) -> str:
        return listed(self.mode.units, 3) or next(iter(self.mode.participation))


@dataclass(frozen=True)
class Modes:
    notes: list[str]
    rows: list[ModeRow]
    chart: Chart | None = None


def has_few_modes(design: Design) -> bool:
    apart = design.with_one_apart()
    return state_count(apart.plant, apart.units) <= MOST_STATES_FOR_EIGENVALUES


def describe_modes(design: Design, featured: Featured, judged: dict[str, Stability]) -> Modes:
    """Every mode where that is quick. Otherwise, what the confirmation found out."""
    scenarios, apart = step_scenarios(design), design.with_one_apart()
    if not has_few_modes(design):
        notes = [_counted(grid, stability) for grid, stability in judged.items()]
        rows = [
            ModeRow(g, "rightmost found", s.rightmost) for g, s in judged.items() if s.rightmost
        ]
        return Modes(["The system is too large for its modes to be listed here.", *notes], rows)
    found, notes = {}, []
    for grid in filter(scenarios.__contains__, ("nine-bus", "island", *design.plant.grids)):
        try:
            found[grid] = linearise(scenarios[grid], apart).modes
        except SynthError as error:
            notes.append(f"{grid}: the system could not be linearised: {error}")
    if not found:
        return Modes(notes, [])
    caption = (
        "One of each complex pair, without the common angle, in the colour of the unit that takes "
        "most part. The first view holds the slow modes and all that grow; double-click for more."
    )
    panels = [_panel(grid, modes, featured, design.plant) for grid, modes in found.items()]
    rows = [row for grid, modes in found.items() for row in _rows(grid, modes)]
    return Modes(notes, rows, Chart("Modes", caption, panels))


def _counted(grid: str, stability: Stability) -> str:
    count = stability.unstable_modes
    if count is None:
        return f"{grid}: the growing modes could not be counted, so stability is not shown."
    how = (
        "from the eigenvalues" if stability.method == "eigenvalues" else "by the argument principle"
    )
    return f"{grid}: the modes that do not decay were counted {how}. There are {count or 'none'}."


def _rows(grid: str, modes: tuple[Mode, ...]) -> list[ModeRow]:
    by_damping = sorted(modes, key=lambda mode: mode.damping_ratio)
    in_fleet = [mode for mode in by_damping if mode.units][:_LEAST_DAMPED]
    outside = [mode for mode in by_damping if not mode.units and mode.damping_ratio < _RINGING][:1]
    rows = [ModeRow(grid, "least damped in the fleet", mode) for mode in in_fleet]
    rows += [ModeRow(grid, "least damped outside it", mode) for mode in outside]
    if all(row.mode is not modes[0] for row in rows):
        rows.append(ModeRow(grid, "rightmost", modes[0]))
    return rows


def _panel(grid: str, modes: tuple[Mode, ...], featured: Featured, plant: Plant) -> Panel:
    colours = {featured.names[k]: colour for k, colour in featured.colours.items()}
    leaders = {name: unit.name for unit in plant.units for name in (unit.name, one_of(unit))}
    others = "grid" if featured.is_everyone else "grid and other units"
    groups: dict[tuple[str, str], list[Mode]] = {(others, SLATE): []}
    groups |= {key: [] for key in colours.items()}
    for mode in modes:
        leader = leaders.get(next(iter(mode.participation)), "")
        groups[(leader, colours[leader]) if leader in colours else (others, SLATE)].append(mode)
    series = [
        Series(*key, "points", *np.array([(m.eigenvalue.real, m.frequency_hz) for m in group]).T)
        for key, group in groups.items()
        if group
    ]
    growing = [mode for mode in modes if mode.eigenvalue.real > -LEAST_DECAY_PER_S]
    top_hz = 1.1 * max([plant.frequency_hz, *(mode.frequency_hz for mode in growing)])
    right_per_s = max(0.1 * _FIRST_VIEW_PER_S, 1.2 * modes[0].eigenvalue.real)
    edge_hz = np.array([0, max(top_hz, *(mode.frequency_hz for mode in modes))])
    series.append(Series("edge of stability", LIMIT_RED, "dashed", np.zeros(2), edge_hz))
    return Panel(
        grid,
        Axis("real part (1/s)", span=(-_FIRST_VIEW_PER_S, right_per_s)),
        Axis("frequency (Hz)", span=(-0.04 * top_hz, top_hz)),
        series,
        f"{len(growing)} of {len(modes)} do not decay" if growing else f"all {len(modes)} decay",
    )
