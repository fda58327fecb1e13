"""The Pareto front of two objectives: the least of the first, under bounds on the second."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from synth.base.errors import InputError, Refusal
from synth.base.progress import Progress
from synth.base.wording import rounded
from synth.files.figures import BLUE, RED, drawn
from synth.results.of_design import Result
from synth.results.of_study import StudyResult
from synth.synthesis.program.solvers import NoSolution
from synth.synthesis.program.written import Constraints

MOST_POINTS = 100
_FIRST_BOUND = 0.03  # of the way from the second objective's least value, where the front is steep
_SAME = 0.01  # of an objective: the rounds and the order move it by this much


@dataclass(frozen=True, eq=False)
class Front(StudyResult):
    """It holds if every point is certified and proved stable at its design point."""

    results: tuple[Result, ...] = field(repr=False)  # for each row, not simulated


def pareto_front(
    objectives: Mapping[str, Any], points: int, designed: Callable[..., Result], progress: Progress
) -> Front:
    """`designed` minimises the named one under any further constraints, and sets both values."""
    if isinstance(points, bool) or not isinstance(points, int) or not 2 <= points <= MOST_POINTS:
        raise InputError(f"points: must be a whole number from 2 to {MOST_POINTS}.")
    (first, _), (second, bounded) = objectives.items()
    found: list[tuple[float, float, Result]] = []

    def add(name: str, *more: Constraints) -> None:
        progress("Tracing the front", len(found) / (points + 1))
        result = designed(name, *more)
        least, other = (float(each.value) for each in objectives.values())
        found.append((least, other, result))

    add(first)
    add(second)
    most, least = found[0][1], found[1][1]
    conflict = most - least > _SAME * abs(least)
    for part in np.linspace(_FIRST_BOUND**0.5, 1, points)[:-1] ** 2 if conflict else ():
        bound = least + part * (most - least)
        with suppress(Refusal, NoSolution):
            add(first, Constraints(f"{second} at most {rounded(bound)}", (bounded <= bound,)))
    if not conflict or len(found) > points:  # that end may be far from least in the first
        del found[1]
    found.sort(key=lambda each: each[1])
    results = tuple(result for *_, result in found)
    table = pd.DataFrame([each[:2] for each in found], columns=[first, second])
    proved = [result.holds and result.proved["stability"] for result in results]
    summary = (
        f'"{first}" goes from {rounded(found[0][0])} to {rounded(found[-1][0])} as "{second}" goes '
        f"from {rounded(found[0][1])} to {rounded(found[-1][1])}. {sum(proved)} of {len(found)} "
        "designs are proved stable at the design point. None was simulated."
    )
    figure = drawn(lambda figure: _draw(figure, table, np.array(proved)), 4.5, 3.2)
    table = table.copy()
    table.insert(2, "proved", proved, allow_duplicates=True)
    return Front(all(proved), summary, table, results, figures={"front": figure})


def _draw(figure: Figure, table: pd.DataFrame, proved: np.ndarray) -> None:
    axes, (y, x) = figure.subplots(), table.to_numpy().T
    axes.plot(x[proved], y[proved], "o-", color=BLUE, label="proved stable")
    if not proved.all():
        axes.plot(x[~proved], y[~proved], "x", color=RED, label="not proved")
        axes.legend()
    axes.set(xlabel=table.columns[1], ylabel=table.columns[0])
