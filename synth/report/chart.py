"""Charts as plain data, which `interactive` draws in the report and `images` in a notebook."""

from dataclasses import dataclass
from typing import Literal

from synth.linear.system import Array

INK, SLATE, MIST, LIMIT_RED = "#1b1f24", "#7d8896", "#ccd3db", "#c62828"

Style = Literal["solid", "dashed", "points", "band"]


@dataclass(frozen=True)
class Axis:
    label: str  # with its unit
    log: bool = False
    span: tuple[float, float] | None = None  # the first view; None shows everything


@dataclass(frozen=True, eq=False)
class Series:
    """A band is a closed outline: along its lower edge and back along its upper one."""

    label: str
    colour: str
    style: Style
    x: Array
    y: Array


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    series: list[Series]
    note: str = ""
    shaded_until: float | None = None  # on the x axis


@dataclass(frozen=True)
class Chart:
    """Panels that share a legend, and that zoom together along x."""

    title: str
    caption: str
    panels: list[Panel]
    columns: int = 2

    @property
    def legend(self) -> list[tuple[str, str, Style]]:
        """What was found comes before what it is held against."""
        every = [series for panel in self.panels for series in panel.series]
        every.sort(key=lambda series: series.style in ("dashed", "band"))
        return list(dict.fromkeys((s.label, s.colour, s.style) for s in every))
