"""A scheduled design's weights in the droop: at the design point, and as its plant moves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from synth.design.model import Design
from synth.design.plant_settings import weights_at_rest
from synth.design.scheduling import Role
from synth.files.text import shortened
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.report.chart import SLATE, Axis, Chart, Panel, Series
from synth.report.featured import Featured

ROLES = {
    Role.SCHEDULED: "follows its room",
    Role.FIXED: "keeps its weights",
    Role.RESTORING: "restores its charge",
}
_POINTS, _POINTS_OF_MANY = 61, 25
_MOST_MOVED = 2  # units, for each quantity that is a unit's own
_AROUND = 0.04  # of the largest weight, in the first view


@dataclass(frozen=True)
class Sweep:
    """Some units move along one quantity, and all else stays at the design point."""

    title: str
    label: str
    span: tuple[float, float]
    designed: float | None  # where the design point is, if they all have the same
    positions: Sequence[int]
    moved: Callable[[Converter, float], Converter]

    def weights(self, design: Design, value: float) -> Array:
        units = list(design.plant.units)
        for k in self.positions:
            units[k] = self.moved(units[k], value).within_its_charge()
        return weights_at_rest(design.on(design.plant.with_units(units)))


def weights_chart(design: Design, featured: Featured) -> Chart | None:
    """None where no weight can move."""
    panels = []
    for sweep in sweeps(design, featured):
        values = np.linspace(*sweep.span, _POINTS if featured.is_everyone else _POINTS_OF_MANY)
        if sweep.designed is not None:
            values = np.union1d(values, sweep.designed)
        percent = 100 * np.array([sweep.weights(design, value) for value in values])
        top = percent.max()
        y = Axis("weight (%)", span=(min(percent.min(), 0) - _AROUND * top, (1 + _AROUND) * top))
        for side, way in enumerate(("Down", "Up")):
            series = featured.series(values, percent[:, side])
            if sweep.designed is not None:
                upright = np.full(2, sweep.designed), np.array([0, top])
                series.append(Series("design point", SLATE, "dashed", *upright))
            panels.append(Panel(way, Axis(sweep.label), y, series, f"against {sweep.title}"))
    caption = (
        "What the plant controller gives at rest, near the nominal frequency, with all else at the "
        "design point. In a large deviation it moves the weights further towards the units that "
        "have room. Where no unit has any, they are those of the design point, and deliver nothing."
    )
    return Chart("Weights against what is available", caption, panels) if panels else None


def sweeps(design: Design, featured: Featured) -> Iterator[Sweep]:
    """The weather moves all units that follow it. A dispatch and a charge are one unit's."""
    units = design.plant.units
    moving = [k for k, own in enumerate(design.schedules) if own.role is Role.SCHEDULED]
    if len(moving) < 2:
        return
    if followers := [k for k in moving if units[k].available_mw is not None]:
        parts = np.array([_part_available(units[k]) for k in followers])
        designed = 100 * float(parts.mean()) if np.ptp(parts) < 1e-6 else None
        label = "available (% of the power range)"
        yield Sweep("sun or wind", label, (0, 100), designed, followers, _in_the_weather)
    moving.sort(key=lambda k: (k not in featured.colours, -units[k].rating_mva))
    ranged = (k for k in moving if units[k].power_range_mw and np.ptp(units[k].dispatch_range_mw))
    for k in [k for k in ranged if k not in followers][:_MOST_MOVED]:
        unit, title = units[k], f'the dispatch of "{shortened(units[k].name)}"'
        span, moved = unit.dispatch_range_mw, Converter.dispatched
        yield Sweep(title, "dispatch (MW)", span, unit.dispatch_mw, [k], moved)
    for k in [k for k in moving if units[k].capacity_mj][:_MOST_MOVED]:
        unit, title = units[k], f'the charge of "{shortened(units[k].name)}"'
        least, most = (100 * end for end in unit.charge_range)
        yield Sweep(title, "state of charge (%)", (least, most), 100 * unit.charge, [k], _charged)


def _part_available(unit: Converter) -> float:
    assert unit.power_range_mw and unit.available_mw is not None
    return float(np.interp(unit.available_mw, unit.power_range_mw, (0, 1)))


def _in_the_weather(unit: Converter, percent: float) -> Converter:
    assert unit.power_range_mw
    return unit.with_available(float(np.interp(percent, (0, 100), unit.power_range_mw)))


def _charged(unit: Converter, percent: float) -> Converter:
    return unit.charged(percent / 100)
