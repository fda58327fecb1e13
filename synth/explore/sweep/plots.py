"""A sweep's table as pictures: where the problem is feasible, and what each key costs."""

from collections.abc import Sequence
from itertools import combinations
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from synth.explore.sweep.case import FEASIBLE, ranked_by
from synth.explore.sweep.model import Axis
from synth.files.figures import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, drawn
from synth.files.text import shortened
from synth.linear.system import Array

_MOST_PAIRED, _MOST_ALONE = 4, 9  # keys shown; those that move the objective most come first
_MARKS = {
    "confirmed": (GREEN, "o"),
    "feasible": (GREEN, "o"),
    "unproved": (BLUE, "D"),
    "not confirmed": (ORANGE, "s"),
    "unstable": (PURPLE, "^"),
    "infeasible": (RED, "v"),
    "invalid": (GREY, "X"),
    "failed": ("black", "P"),
}
_METHODS = {
    "utilisation": ("designed", GREEN, "-"),
    "physical_bound": ("physical bound", "black", ":"),
    "low_pass_utilisation": ("low-pass rule", ORANGE, "--"),
    "rating_utilisation": ("sharing by rating", BLUE, "--"),
}


def region_figure(axes: Sequence[Axis], cases: pd.DataFrame) -> Figure:
    """Each pair of keys, with every case marked by its verdict."""
    shown = _telling(axes, cases, _MOST_PAIRED)
    pairs: list[tuple[Axis, Axis | None]] = [*combinations(shown, 2)] or [(shown[0], None)]

    def draw(figure: Figure) -> None:
        for panel, (across, up) in zip(_panels(figure, len(pairs)), pairs, strict=True):
            x = _place(panel, "x", across, cases)
            y = (
                _place(panel, "y", up, cases)
                if up
                else cases["utilisation"].astype(float).fillna(0)
            )
            panel.set_ylabel(up.key if up else "utilisation (0 where there is no design)")
            # Where other keys put cases on one spot, a feasible one is drawn on top.
            for verdict, (colour, marker) in reversed(_MARKS.items()):
                if (chosen := (cases["verdict"] == verdict).to_numpy()).any():
                    size = float(np.clip(6000 / len(cases), 2, 40))
                    panel.scatter(x[chosen], y[chosen], size, colour, marker=marker, label=verdict)
        _legend(figure)
        feasible = cases["verdict"].isin(FEASIBLE).sum()
        figure.suptitle(f"Feasible region: {feasible:,} of {len(cases):,} cases")

    return drawn(draw, *_size_in(len(pairs)))


def trade_offs_figure(axes: Sequence[Axis], cases: pd.DataFrame) -> Figure:
    """The objective against each key: every case, and each method's median over the other keys."""
    shown, name = _telling(axes, cases, _MOST_ALONE), ranked_by(cases)
    methods = _METHODS if name == "utilisation" else {name: _METHODS["utilisation"]}

    def draw(figure: Figure) -> None:
        for panel, axis in zip(_panels(figure, len(shown)), shown, strict=True):
            x = pd.Series(_place(panel, "x", axis, cases))
            panel.scatter(x, cases[name].astype(float), 6, GREY, alpha=0.5, label="case")
            bins = _bins(x)
            for column, (label, colour, style) in methods.items():
                median = cases[column].astype(float).groupby(bins).median()
                centres = x.groupby(bins).median()
                panel.plot(centres, median, style, color=colour, marker=".", label=label)
            if name == "utilisation":
                panel.axhline(1, color=RED, linewidth=0.8)
                panel.set_yscale("log")
            panel.set_ylabel(name)
        _legend(figure)
        limit = ". Above 1 the fleet is too small" * (name == "utilisation")
        figure.suptitle(f"Trade-offs: medians over the other keys{limit}")

    return drawn(draw, *_size_in(len(shown)))


def _telling(axes: Sequence[Axis], cases: pd.DataFrame, most: int) -> list[Axis]:
    objective = cases[ranked_by(cases)].astype(float)

    def effect(axis: Axis) -> float:
        spread = objective.groupby(_bins(pd.Series(_numbers(axis, cases)[0]))).median().std()
        return float(np.nan_to_num(spread))

    varied = [axis for axis in axes if cases[axis.key].nunique() > 1] or list(axes[:1])
    return varied if len(varied) <= most else sorted(varied, key=effect, reverse=True)[:most]


def _bins(x: pd.Series) -> pd.Series:
    return x if x.nunique() <= 25 else pd.qcut(x, 8, labels=False, duplicates="drop")


def _numbers(axis: Axis, cases: pd.DataFrame) -> tuple[Array, list[str]]:
    """The key's values or, if they are not all numbers, their positions and labels."""
    column = cases[axis.key]
    if column.dtype.kind in "if":
        return column.to_numpy(float), []
    positions, labels = pd.factorize(column.map(str))
    return positions, [shortened(label) for label in labels]


def _place(panel: Axes, side: str, axis: Axis, cases: pd.DataFrame) -> Array:
    values, labels = _numbers(axis, cases)
    panel.set(**{f"{side}label": axis.key, f"{side}scale": "log" if axis.log else "linear"})
    if labels:
        getattr(panel, f"set_{side}ticks")(range(len(labels)), labels)
    return values


def _panels(figure: Figure, count: int) -> list[Axes]:
    return [figure.add_subplot(ceil(count / 3), min(count, 3), k + 1) for k in range(count)]


def _size_in(count: int) -> tuple[float, float]:
    return max(6.5, 3.6 * min(count, 3)), 0.8 + 3 * ceil(count / 3)


def _legend(figure: Figure) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
