"""`synth stress --suite`: run an operator's tests, and set each figure beside its limit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from synth.base.errors import InputError, Refusal
from synth.base.identifiers import Identifier
from synth.base.progress import Progress, silent
from synth.base.wording import listed
from synth.confirmation.checks import Check
from synth.confirmation.envelope.judge import with_a_finer_step
from synth.confirmation.phasors import with_pcc_waveforms
from synth.design.model import Design
from synth.emt import simulate
from synth.files.tables import csv_bytes
from synth.instruments.criteria import FIGURES
from synth.instruments.page import SCOPE, Curves, Section, curves_of, page_html
from synth.instruments.ride_through import (
    MOST_LASTING_CURRENT,
    RECORDING,
    Cause,
    Ride,
    stability_on_each_side,
)
from synth.instruments.signals import Signals
from synth.instruments.site import Site
from synth.instruments.suite_file import Criterion, OperatorsTest, RatioBase, Suite, load_suite
from synth.results.of_study import StudyResult
from synth.workflow.output_folder import Destination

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

    def to_document(self, run: "TestRun") -> dict[str, Any]:
        return {
            "test": run.name,
            "figure": self.cells()["figure"],
            "value": self.check.value,
            "least": self.check.limit if self.is_least else None,
            "most": None if self.is_least or not self.is_run else self.check.limit,
            "passed": self.check.passed if self.is_run else None,
            "detail": self.cells()["why"] or None,
            "dispatch": run.dispatch or None,
        }


@dataclass(frozen=True)
class TestRun:
    """One test at one dispatch, as it went."""

    name: str
    rows: list[Row]
    curves: Curves | None = None
    remarks: tuple[str, ...] = ()
    dispatch: str = ""  # if the test has several

    @property
    def title(self) -> str:
        return f"{self.name} ({self.dispatch})" if self.dispatch else self.name

    @property
    def is_run(self) -> bool:
        return self.rows[0].is_run

    @property
    def passed(self) -> bool:
        return all(row.check.passed for row in self.rows)

    def cells(self, with_dispatch: bool) -> list[dict[str, Any]]:
        first = {"dispatch": self.dispatch} if with_dispatch else {}
        return [first | row.cells() for row in self.rows]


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
    stated, tests = load_suite(suite), []
    destination = None if folder is None else Destination.of(design, folder)
    for number, test in enumerate(stated.tests):

        def report(doing: str, fraction: float, done: int = number) -> None:
            progress(doing, (done + fraction) / len(stated.tests))

        try:
            tests.append(list(_at_each_dispatch(design, test, stated.ratio_base, report)))
        except InputError as error:
            source = "suite" if isinstance(suite, dict) else suite
            raise InputError(f'{source}: test "{test.name}": {error}') from error
    runs = [run for test in tests for run in test]
    holds, summary = all(run.passed for run in runs), _summary(stated, tests)
    if destination:
        figures = [row.to_document(run) for run in runs for row in run.rows]
        found = {"scope": SCOPE, "holds": holds, "figures": figures, "suite": stated.to_document()}
        found["remarks"] = {run.title: run.remarks for run in runs if run.remarks}
        content = csv_bytes(figures[0], (figure.values() for figure in figures))
        page = page_html(design, stated.name, summary, [*map(_section, tests)])
        destination.write_findings("suite", found, csv=content, html=page)
    several = any(run.dispatch for run in runs)
    table = pd.DataFrame({"test": run.name} | row for run in runs for row in run.cells(several))
    return StudyResult(holds, summary, table.drop(columns="why"))


def _at_each_dispatch(
    design: Design, test: OperatorsTest, ratio_base: RatioBase, progress: Progress
) -> Iterator[TestRun]:
    for number, dispatch in enumerate(dispatches := test.dispatches):

        def report(doing: str, fraction: float, done: int = number) -> None:
            progress(doing, (done + fraction) / len(dispatches))

        name = f"{dispatch:g} %" if isinstance(dispatch, float) else dispatch or ""
        run = run_test(design, test.at(dispatch), ratio_base, report)
        yield replace(run, dispatch=name * (len(dispatches) > 1))


def run_test(
    design: Design, test: OperatorsTest, ratio_base: RatioBase = "mva", progress: Progress = silent
) -> TestRun:
    """Besides its own criteria, a test asks for a stable start, no trip and a limited current."""
    if test.needs_an_island and not design.plant.may_island:
        return TestRun(test.name, [Row(Check(Figure.NOT_RUN, None, 0, False, _NO_ISLAND))])
    site = Site.of(design, test, ratio_base)
    try:
        stable = stability_on_each_side(site.scenario, site.design)
    except Refusal as refusal:  # it has no steady state
        return TestRun(test.name, [Row(Check(Figure.TRIPS, None, 0, False, str(refusal)))])
    run = _judged_run(test, site, stable, progress)
    can_ring = design.plant.collector.node_admittance_pu.imag.any() and not design.plant.is_ideal
    if can_ring and stable.passed and not run.passed:
        finer = replace(site, scenario=with_a_finer_step(site.scenario))
        return _judged_run(test, finer, stable, progress)
    return run


def _judged_run(test: OperatorsTest, site: Site, stable: Check, progress: Progress) -> TestRun:
    charges = ("charge_percent",) * any(unit.capacity_mj for unit in site.own.plant.units)
    recording = with_pcc_waveforms((*RECORDING.unit_signals, "p_pu", "q_pu", *charges))
    trace = simulate(
        site.scenario, site.design, record=recording, progress=progress, stage=test.name
    )
    ride, seen = Ride.of(site.design, site.scenario, trace), Signals(test, site, trace)
    trips = [failure.detail for failure in ride.damage if failure.cause is not Cause.OVERCURRENT]
    trips += [] if stable.passed else [f"before any event, {stable.detail}"]
    current = ride.lasting_current_of_limit
    always = [
        Check.at_most(Figure.TRIPS, len(trips), 0, "; ".join(trips)),
        Check.at_most(Figure.CURRENT, current, MOST_LASTING_CURRENT, ""),
    ]
    rows = [*map(Row, always), *(judged(seen, criterion) for criterion in test.criteria)]
    curves = curves_of(site.design, trace, seen.complex_power_pu)
    return TestRun(test.name, rows, curves, site.remarks)


def judged(seen: Signals, criterion: Criterion) -> Row:
    """By its worst value in any of its windows."""
    (label, measure), windows = FIGURES[criterion.kind], seen.windows(criterion)
    name, stop = f"{label}, {_span(criterion)}", seen.trace.divergence
    if stop and stop.time_s <= max(window.to_s for window in windows):
        values, detail = np.array([np.nan]), "the run ended before that"
    elif not all(len(seen.during(window, seen.trace.time_s)) for window in windows):
        raise InputError(
            f"{criterion.kind} has no time to be measured in; lower its from_cycles, or lengthen "
            + ("the fault." if criterion.is_in_faults else "the time after the fault.")
        )
    else:
        values = np.hstack([measure(seen, window) for window in windows])
        detail = "it never gets there" * bool(np.isnan(values).any())
    if (least := criterion.least) is not None:
        return Row(Check.at_least(Figure.CRITERION, values.min(), least, detail), True, name)
    check = Check.at_most(Figure.CRITERION, values.max(), criterion.most or 0, detail)
    return Row(check, label=name)


def _span(criterion: Criterion) -> str:
    if criterion.to_s:
        return f"{criterion.from_s:g} to {criterion.to_s:g} s"
    where = "in the fault" if criterion.is_in_faults else "after clearing"
    if criterion.to_cycles:
        return f"{criterion.from_cycles or 0:g} to {criterion.to_cycles:g} cycles {where}"
    return f"from {criterion.from_cycles:g} cycles {where}" if criterion.from_cycles else where


def _section(test: Sequence[TestRun]) -> Section:
    cells = [row for run in test for row in run.cells(len(test) > 1)]
    passed = [row.check.passed for run in test for row in run.rows]
    curves = {run.dispatch or "the plant": run.curves for run in test if run.curves}
    return Section(test[0].name, cells, passed, curves)


def _summary(suite: Suite, tests: Sequence[Sequence[TestRun]]) -> str:
    runs = [run for test in tests for run in test]
    passed = sum(all(run.passed for run in test) for test in tests)
    failed = [run.title for run in runs if run.is_run and not run.passed]
    left_out = [test[0].name for test in tests if not test[0].is_run]
    source = f" The suite is modelled on {suite.modelled_on}." if suite.modelled_on else ""
    base = "largest power in MW" if suite.ratio_base == "mw" else "rating in MVA"
    lines = [
        f'Passes {passed} of the {len(tests)} tests of "{suite.name}".'
        + f" Fails {listed(failed)}." * bool(failed)
        + f" Does not run {listed(left_out)}." * bool(left_out),
        f"These are {SCOPE}.{source} Passing it does not show compliance.",
        " ".join([f"Its short-circuit ratios are on the plant's {base}.", *suite.notes]),
        *([f"It leaves out {'; '.join(suite.left_out)}."] if suite.left_out else []),
    ]
    told: dict[str, list[str]] = {}  # each finding once, with its runs
    for run in runs:
        first = run.rows[0].check
        for text in (*run.remarks, *([] if first.passed else [first.detail.rstrip(".")])):
            told.setdefault(text, []).append(run.title)
    for text, (title, *others) in told.items():
        lines.append(title + f" and {len(others)} more" * bool(others) + f": {text}.")
    return "\n".join(lines)
