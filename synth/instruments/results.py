"""What a suite has found: each figure beside its limit, in a table, in files and on a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from synth.base.identifiers import Identifier
from synth.base.wording import counted, listed, rounded
from synth.confirmation.checks import Check
from synth.design.model import Design
from synth.files.tables import csv_bytes
from synth.instruments.page import SCOPE, Curves, Section, in_the_report, page_html
from synth.instruments.suite_file import Suite
from synth.problem.rules import Rules
from synth.report.tables import against
from synth.results.of_study import StudyResult
from synth.workflow.output_folder import Destination
from synth.workflow.weak_points import Weakness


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

    @property
    def finding(self) -> str:
        cells, value = self.cells(), self.check.value
        if self.check.name == Figure.TRIPS or not self.is_run:
            return self.check.detail
        measured = self.check.detail or "not measured"
        if value is not None:
            measured = f"{against(value, self.check.limit)}, against {cells['limit']}"
        return f"{cells['figure']}: {measured}"

    def cells(self) -> dict[str, Any]:
        limit = f"{'≥' if self.is_least else '≤'} {rounded(self.check.limit, 6)}"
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
    told_by: str = "dispatch"  # the heading above that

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
        first = {self.told_by: self.dispatch} if with_dispatch else {}
        return [first | row.cells() for row in self.rows]


@dataclass(frozen=True)
class Findings:
    name: str
    summary: Sequence[str]  # its lines
    tests: Sequence[Sequence[TestRun]]
    sections: Sequence[Section]
    stored: dict[str, Any]  # beside the figures

    def published(self, design: Design, destination: Destination | None) -> StudyResult:
        runs = [run for test in self.tests for run in test]
        holds, summary = all(run.passed for run in runs), "\n".join(self.summary)
        if destination:
            figures = [row.to_document(run) for run in runs for row in run.rows]
            found = {"scope": SCOPE, "holds": holds, "figures": figures, **self.stored}
            found["remarks"] = {run.title: run.remarks for run in runs if run.remarks}
            content = csv_bytes(figures[0], (figure.values() for figure in figures))
            page = page_html(design, self.name, summary, self.sections)
            title = f'Suite "{self.name}"'
            amend = in_the_report(design, title, summary, self.sections, Weakness.FAILED_SUITE)
            destination.write_findings("suite", found, amend, csv=content, html=page)
        several = any(run.dispatch for run in runs)
        table = pd.DataFrame({"test": run.name} | row for run in runs for row in run.cells(several))
        return StudyResult(holds, summary, table.drop(columns="why"))


def section_of(test: Sequence[TestRun]) -> Section:
    cells = [row for run in test for row in run.cells(len(test) > 1)]
    passed = [row.check.passed for run in test for row in run.rows]
    curves = {run.dispatch or "the plant": run.curves for run in test if run.curves}
    failures = (
        f"{run.dispatch}: " * bool(run.dispatch) + row.finding
        for run in test
        for row in run.rows
        if not row.check.passed
    )
    return Section(test[0].name, cells, passed, curves, next(failures, ""), test[0].is_run)


def verdict_lines(
    source: Suite | Rules, tests: Sequence[Sequence[TestRun]], notes: Sequence[str]
) -> list[str]:
    passed = sum(all(run.passed for run in test) for test in tests)
    failed = [run.title for test in tests for run in test if run.is_run and not run.passed]
    left_out = [test[0].name for test in tests if not test[0].is_run]
    model = f" The suite is modelled on {source.modelled_on}." if source.modelled_on else ""
    return [
        f'Passes {passed} of the {counted(len(tests), "test")} of "{source.name}".'
        + f" Fails {listed(failed)}." * bool(failed)
        + f" Does not run {listed(left_out)}." * bool(left_out),
        f"These are {SCOPE}.{model} Passing it does not show compliance.",
        " ".join(notes),
        *([f"It leaves out {'; '.join(source.left_out)}."] if source.left_out else []),
    ]
