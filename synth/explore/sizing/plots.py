"""A sizing as a picture: what the money buys, beside what it would buy for each hand rule."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from synth.explore.sizing.candidate import PRICES
from synth.explore.sizing.model import SizingFile
from synth.files.figures import BLUE, GREEN, ORANGE, drawn
from synth.files.text import shortened
from synth.problem.model import Problem

_MOST_UNITS = 12


def sizing_figure(file: SizingFile, fleets: Mapping[str, Problem]) -> Figure:
    """The first fleet is the result. Its dearest units are shown one by one."""
    spent = {method: file.costs(problem) for method, problem in fleets.items()}
    by_unit = next(iter(spent.values()))
    dearest = sorted(by_unit, key=lambda name: -sum(by_unit[name]))[:_MOST_UNITS]
    panels = {
        "By method": {method: np.sum([*units.values()], 0) for method, units in spent.items()},
        "By unit": {name: by_unit[name] for name in dearest},
    }

    def draw(figure: Figure) -> None:
        for panel, (title, bars) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            costs, places = np.array(list(bars.values())), np.arange(len(bars))
            for k, (size, colour) in enumerate(zip(PRICES, (BLUE, ORANGE, GREEN), strict=True)):
                panel.barh(places, costs[:, k], left=costs[:, :k].sum(1), color=colour, label=size)
            panel.set_yticks(places, map(shortened, bars))
            panel.set(title=title, xlabel="cost")
            panel.invert_yaxis()
        figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.suptitle(file.name)

    return drawn(draw, 9, 2.2 + 0.2 * len(dearest))
