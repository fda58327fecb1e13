"""`synth stress --suite`: run an operator's tests, and set each figure beside its limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from synth.base.errors import InputError, Refusal
from synth.base.identifiers import Identifier
from synth.base.progress import Progress, silent
from synth.base.wording import listed
from synth.confirmation.checks import Check
from synth.design.model import Design
from synth.emt import simulate
from synth.files.tables import csv_bytes
from synth.instruments.criteria import FIGURES, Signals
from synth.instruments.page import SCOPE, Curves, Section, curves_of, page_html
from synth.instruments.ride_through import (
    MOST_LASTING_CURRENT,
    RECORDING,
    Cause,
    Ride,
    stability_on_each_side,
)
from synth.instruments.site import Site
from synth.instruments.suite_file import Criterion, OperatorsTest, Suite, load_suite
from synth.results.of_study import StudyResult
from synth.workflow.output_folder import Destination

_RECORDING = replace(
    RECORDING, unit_signals=(*RECORDING.unit_signals, "p_pu", "q_pu", "charge_percent")
)
_NO_ISLAND = "it needs an island, and the problem states islanding = false"


class Figure(Identifier):
    TRIPS = "trips"
    CURRENT = "current after a cycle / limit"
    CRITERION = "criterion"
    NOT_RUN = "the whole test"


@dataclass(frozen=True)
class Row:
    check: Check
    is_least: bool = False  # whether its limit is a lower one
    label: str = ""  # of a criterion

    @property
    def is_run(self) -> bool:
        return self.check.name != Figure.NOT_RUN

    def cells(self) -> dict[str, Any]:
        limit = f"{'≥' if self.is_least else '≤'} {self.check.limit:g}"
        result = "pass" if self.check.passed else "FAIL"
        return {
            "figure": self.label or self.check.name,
            "measured": self.check.value,
            "limit": limit if self.is_run else "",
            "result": result if self.is_run else "not run",
            "why": "" if self.check.passed else self.check.detail,
        }

    def to_document(self, test: str) -> dict[str, Any]:
        return {
            "test": test,
            "figure": self.cells()["figure"],
            "value": self.check.value,
            "least": self.check.limit if self.is_least else None,
            "most": None if self.is_least or not self.is_run else self.check.limit,
            "passed": self.check.passed if self.is_run else None,
            "detail": self.cells()["why"] or None,
        }


@dataclass(frozen=True)
class TestRun:
    """One test, as it went."""

    name: str
    rows: list[Row]
    curves: Curves | None = None
    remarks: tuple[str, ...] = ()

    @property
    def is_run(self) -> bool:
        return self.rows[0].is_run

    @property
    def passed(self) -> bool:
        return all(row.check.passed for row in self.rows)

    def section(self) -> Section:
        cells, passed = [row.cells() for row in self.rows], [row.check.passed for row in self.rows]
        return Section(self.name, cells, passed, {"the plant": self.curves} if self.curves else {})


def run_suite(
    design: Design,
    suite: str | Path | dict[str, Any],
    folder: str | Path | None = None,
    *,
    progress: Progress = silent,
) -> StudyResult:
    """It holds if every test is run, and every figure is within its limit.

    With a folder, the results are written to `suite.csv`, `suite.html` and `suite.json` in it.
    """
    stated, runs = load_suite(suite), []
    destination = None if folder is None else Destination.of(design, folder)
    for number, test in enumerate(stated.tests):

        def report(doing: str, fraction: float, done: int = number) -> None:
            progress(doing, (done + fraction) / len(stated.tests))

        try:
            runs.append(run_test(design, test, report))
        except InputError as error:
            source = "suite" if isinstance(suite, dict) else suite
            raise InputError(f'{source}: test "{test.name}": {error}') from error
    holds, summary = all(run.passed for run in runs), _summary(stated, runs)
    if destination:
        figures = [row.to_document(run.name) for run in runs for row in run.rows]
        found = {"scope": SCOPE, "holds": holds, "figures": figures, "suite": stated.to_document()}
        found["remarks"] = {run.name: run.remarks for run in runs if run.remarks}
        content = csv_bytes(figures[0], (figure.values() for figure in figures))
        page = page_html(design, stated.name, summary, [run.section() for run in runs])
        destination.write_findings("suite", found, csv=content, html=page)
    table = pd.DataFrame({"test": s.name} | row.cells() for s in runs for row in s.rows)
    return StudyResult(holds, summary, table.drop(columns="why"))


def run_test(design: Design, test: OperatorsTest, progress: Progress = silent) -> TestRun:
    """Besides its own criteria, a test asks for a stable start, no trip and a limited current."""
    if test.needs_an_island and not design.plant.may_island:
        return TestRun(test.name, [Row(Check(Figure.NOT_RUN, None, 0, False, _NO_ISLAND))])
    site = Site.of(design, test)
    try:
        stable = stability_on_each_side(site.scenario, site.design)
    except Refusal as refusal:  # it has no steady state
        return TestRun(test.name, [Row(Check(Figure.TRIPS, None, 0, False, str(refusal)))])
    trace = simulate(
        site.scenario, site.design, record=_RECORDING, progress=progress, stage=test.name
    )
    ride, seen = Ride.of(site.design, site.scenario, trace), Signals(test, site, trace)
    trips = [failure.detail for failure in ride.damage if failure.cause is not Cause.OVERCURRENT]
    trips += [] if stable.passed else [f"before any event, {stable.detail}"]
    current = ride.lasting_current_of_limit
    always = [
        Check.at_most(Figure.TRIPS, len(trips), 0, "; ".join(trips)),
        Check.at_most(Figure.CURRENT, current, MOST_LASTING_CURRENT, ""),
    ]
    rows = [*map(Row, always), *(_judged(seen, criterion) for criterion in test.criteria)]
    curves = curves_of(site.design, trace, seen.complex_power_pu)
    return TestRun(test.name, rows, curves, site.remarks)


def _judged(seen: Signals, criterion: Criterion) -> Row:
    label, measure = FIGURES[criterion.kind]
    name = f"{label}, {criterion.from_s:g} to {criterion.to_s:g} s"
    value, detail = math.nan, "the run ended before that"
    if not (seen.trace.divergence and seen.trace.divergence.time_s <= criterion.to_s):
        value, detail = measure(seen, criterion), ""
    if criterion.least is not None:
        return Row(Check.at_least(Figure.CRITERION, value, criterion.least, detail), True, name)
    return Row(Check.at_most(Figure.CRITERION, value, criterion.most or 0, detail), label=name)


def _summary(suite: Suite, runs: Sequence[TestRun]) -> str:
    failed = [run.name for run in runs if run.is_run and not run.passed]
    left_out = [run.name for run in runs if not run.is_run]
    source = f" The suite is modelled on {suite.modelled_on}." if suite.modelled_on else ""
    lines = [
        f'Passes {sum(run.passed for run in runs)} of the {len(runs)} tests of "{suite.name}".'
        + f" Fails {listed(failed)}." * bool(failed)
        + f" Does not run {listed(left_out)}." * bool(left_out),
        f"These are {SCOPE}.{source} Passing it does not show compliance.",
    ]
    for run in runs:
        lines += [f"{run.name}: {remark}." for remark in run.remarks]
        if not (check := run.rows[0].check).passed:
            lines.append(f"{run.name}: {check.detail.rstrip('.')}.")
    return "\n".join(lines)
