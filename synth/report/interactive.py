"""A panel as the data and layout that plotly.js draws."""

import base64
import math
import re
from typing import Any

import numpy as np

from synth.linear.system import Array
from synth.report.chart import INK, Axis, Chart, Panel, Series

_GRID_GREY = "#e9ecf0"


def plotly_figure(chart: Chart, panel: Panel) -> dict[str, Any]:
    """The page draws the titles and the legend itself, where long names can wrap."""
    legend = chart.legend
    data = [
        _trace(series)
        | {"legendgroup": str(legend.index((series.label, series.colour, series.style)))}
        for series in panel.series
    ]
    layout: dict[str, Any] = {
        "xaxis": _axis(panel.x, [series.x for series in panel.series]),
        "yaxis": _axis(panel.y, [series.y for series in panel.series]),
        "showlegend": False,
        "margin": {"l": 54, "r": 10, "t": 6, "b": 40},
        "font": {"family": "system-ui, Helvetica, Arial, sans-serif", "size": 11, "color": INK},
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}},
        "shapes": [],
    }
    if panel.is_to_scale:
        layout["yaxis"] = layout["yaxis"] | {"scaleanchor": "x"}
    starts = [float(series.x[0]) for series in panel.series if len(series.x)]
    if panel.shaded_until is not None and starts:
        extent = {"x0": min(starts), "x1": panel.shaded_until, "y0": 0, "y1": 1, "yref": "paper"}
        look = {"fillcolor": "rgba(125,136,150,0.09)", "line": {"width": 0}, "layer": "below"}
        layout["shapes"] = [{"type": "rect"} | extent | look]
    return {"data": data, "layout": layout}


def literal(text: str) -> str:
    """Plotly reads tags, entities, $maths$ and %{templates} in any label. It decodes these last."""
    return re.sub("[&<>$%]", lambda found: f"&#{ord(found[0])};", text)


def _trace(series: Series) -> dict[str, Any]:
    trace = {
        "name": literal(series.label),
        "x": _packed(series.x),
        "y": _packed(series.y),
        "mode": "lines",
        "hovertemplate": "%{fullData.name}<br>%{y:.5~r} at %{x:.4~r}<extra></extra>",
    }
    colour = series.colour
    looks: dict[str, dict[str, Any]] = {
        "solid": {"line": {"color": colour, "width": 2}},
        "dashed": {"line": {"color": colour, "width": 1.2, "dash": "5px,3px"}},
        "points": {"mode": "markers", "marker": {"color": colour, "size": 7, "opacity": 0.85}},
        "joined": {"mode": "lines+markers", "line": {"color": colour, "width": 2}},
        "band": {
            "fill": "toself",
            "fillcolor": colour,
            "line": {"color": colour, "width": 1},
            "hoveron": "points",
        },
    }
    beside = {"text": literal(series.mark), "textposition": "top right", "cliponaxis": False}
    marked = beside | {"mode": "markers+text", "textfont": {"color": colour, "weight": 700}}
    return trace | looks[series.style] | (marked if series.mark else {})


def _axis(axis: Axis, drawn: list[Array]) -> dict[str, Any]:
    layout: dict[str, Any] = {
        "title": {"text": literal(axis.label), "standoff": 6},
        "type": "log" if axis.log else "linear",
        "gridcolor": _GRID_GREY,
        "zerolinecolor": _GRID_GREY,
        "linecolor": "#9aa3ad",
        "showline": True,
        "automargin": True,
        "exponentformat": "power",
        "minexponent": 7,
    }
    if axis.log:
        # One label for each decade, and finer ones only after a zoom, which a fixed step forbids.
        decades = np.log10(np.nanmax(values := np.concatenate(drawn)) / np.nanmin(values))
        layout |= {"nticks": math.ceil(decades) if decades > 2 else 8, "tickformat": ".4~r"}
    if axis.span:
        layout["range"] = [math.log10(end) if axis.log else end for end in axis.span]
    return layout


def _packed(values: Array) -> dict[str, str]:
    """Single precision is finer than any screen, at a quarter of the size of decimal text."""
    largest = np.finfo(np.float32).max
    single = np.clip(values, -largest, largest).astype("<f4")
    return {"dtype": "f4", "bdata": base64.b64encode(single.tobytes()).decode()}
