"""Long signals as series of bounded length that keep every peak."""

import numpy as np

from synth.linear.system import Array
from synth.report.chart import LIMIT_RED, MIST, Series, Style

INTERVALS = 400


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
