"""A chart as a matplotlib figure: for papers, and for places that run no scripts."""

import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from synth.files.figures import drawn, png_of
from synth.files.text import shortened
from synth.report.chart import SLATE, Chart, Panel, Series

_WIDTH_IN, _ROW_IN = 9.0, 2.3
_LEGEND_COLUMNS = 5
_LONGEST_NAME = 35


def chart_png(chart: Chart, heading: str = "") -> bytes:
    return png_of(chart_figure(chart, heading))


def chart_figure(chart: Chart, heading: str = "") -> Figure:
    """One axes for each panel, with each line under its label. With none, the caption says why."""
    if not chart.panels:
        return drawn(lambda figure: figure.suptitle(chart.caption, wrap=True), _WIDTH_IN, 1)
    rows = math.ceil(len(chart.panels) / chart.columns)

    def draw(figure: Figure) -> None:
        handles: dict[tuple[str, str, str], Any] = {}
        for number, panel in enumerate(chart.panels, start=1):
            axes = figure.add_subplot(rows, chart.columns, number)
            handles |= {(s.label, s.colour, s.style): _draw(axes, s) for s in panel.series}
            _frame(axes, panel)
        labels = [shortened(label, _LONGEST_NAME) for label, _, _ in chart.legend]
        columns = math.ceil(len(labels) / math.ceil(len(labels) / _LEGEND_COLUMNS))
        below: Any = "outside lower center"  # valid, but missing from matplotlib's annotations
        figure.legend([handles[key] for key in chart.legend], labels, loc=below, ncols=columns)
        if heading:
            figure.suptitle(heading, fontsize=10)

    return drawn(draw, _WIDTH_IN, rows * _ROW_IN + 0.5 + 0.2 * len(heading.splitlines()))


def _draw(axes: Axes, series: Series) -> Any:
    look: Any = {"color": series.colour, "label": series.label}
    if series.style == "band":
        return axes.fill(series.x, series.y, linewidth=0.5, **look)[0]
    if series.mark:
        beside: Any = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
        axes.annotate(series.mark, (series.x[0], series.y[0]), color=series.colour, **beside)
    shapes = {"solid": ("-", 1.6), "dashed": ("--", 1), "points": (".", 0), "joined": (".-", 1.6)}
    shape, width = shapes[series.style]
    return axes.plot(series.x, series.y, shape, linewidth=width, **look)[0]


def _frame(axes: Axes, panel: Panel) -> None:
    axes.set_title(shortened(panel.title, _LONGEST_NAME), loc="left", fontweight="bold")
    axes.set(xlabel=panel.x.label, xscale="log" if panel.x.log else "linear", xlim=panel.x.span)
    axes.set(ylabel=panel.y.label, yscale="log" if panel.y.log else "linear", ylim=panel.y.span)
    axes.margins(x=0)
    if panel.shaded_until is not None:
        axes.axvspan(axes.get_xlim()[0], panel.shaded_until, color=SLATE, alpha=0.09, linewidth=0)
