"""Charts as plain data, which `interactive` draws in the report and `images` in a notebook.

A long signal becomes a series of bounded length that keeps every peak.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from synth.linear.system import Array

INK, SLATE, MIST, LIMIT_RED = "#1b1f24", "#7d8896", "#ccd3db", "#c62828"

Style = Literal["solid", "dashed", "points", "joined", "band"]
INTERVALS = 400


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
    mark: str = ""  # written beside its points


@dataclass(frozen=True)
class Panel:
    title: str
    x: Axis
    y: Axis
    series: list[Series]
    note: str = ""
    shaded_until: float | None = None  # on the x axis
    is_to_scale: bool = False  # whether a circle must look like one


@dataclass(frozen=True)
class Chart:
    """Panels that share a legend, and that zoom together along an x that they share."""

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


def line(label: str, colour: str, x: Array, y: Array, style: Style = "solid") -> Series:
    """Both ends, and the least and the largest sample of each interval."""
    finite = np.isfinite(y)
    x, y = x[finite], y[finite]
    if len(x) > 4 * INTERVALS:
        first, last = _intervals(x)
        by_size = np.lexsort((y, np.repeat(first, last - first + 1)))
        kept = np.unique(np.concatenate([[0, len(x) - 1], by_size[first], by_size[last]]))
        x, y = x[kept], y[kept]
    return Series(label, colour, style, x, y)


def simplified(series: Series, tolerance: float = 0.001) -> Series:
    """Without the points that a straight line passes within this part of the whole range."""
    x, y, numbers = series.x, series.y, np.arange(len(series.x))
    if len(x) < 3:
        return series
    kept = np.isin(numbers, [0, len(x) - 1, int(y.argmin()), int(y.argmax())])
    for stride in 64, 16, 4, 2, 1:
        is_off = np.abs(y - np.interp(x, x[kept], y[kept])) > tolerance * np.ptp(y)
        piece = np.cumsum(kept)
        kept |= (np.bincount(piece, is_off) > 0)[piece] & (numbers % stride == 0)
    return replace(series, x=x[kept], y=y[kept])


def band(label: str, x: Array, signals: Array, colour: str = MIST) -> Series:
    """An outline that holds every sample of every column of `signals`."""
    low, high = np.fmin.reduce(signals, axis=1), np.fmax.reduce(signals, axis=1)
    finite = np.isfinite(low) & np.isfinite(high)
    x, low, high = x[finite], low[finite], high[finite]
    if len(x) > 4 * INTERVALS:
        first, last = _intervals(x)
        x = np.column_stack([x[first], x[last]]).ravel()
        low = np.minimum.reduceat(low, first).repeat(2)
        high = np.maximum.reduceat(high, first).repeat(2)
    return Series(label, colour, "band", np.append(x, x[::-1]), np.append(low, high[::-1]))


def limit(x: Array, level: float, label: str = "limit") -> Series:
    return Series(label, LIMIT_RED, "dashed", x[[0, -1]], np.full(2, level))


def _intervals(x: Array) -> tuple[Array, Array]:
    """Each one's first and last sample. They are narrow on a linear axis and on a log axis."""
    even = np.linspace(x[0], x[-1], INTERVALS, endpoint=False)
    geometric = np.geomspace(x[x > 0][0], x[-1], INTERVALS, endpoint=False)
    first = np.unique(np.searchsorted(x, np.append(even, geometric)))
    return first, np.append(first[1:], len(x)) - 1
