"""Filling the templates. Whatever a user has named passes through autoescape."""

import base64
import hashlib
import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from synth.base.wording import counted, limit_name, listed, rounded
from synth.design.pid import EQUATION
from synth.design.usage import LIMITS
from synth.plant.converter import LEAST_DC_VOLTAGE_PU
from synth.problem.scenario import FAILURE_FILE
from synth.problem.writing import problem_toml
from synth.report import envelope, machines, summary, tables
from synth.report.chart import Chart
from synth.report.contents import Contents
from synth.report.diagram import COLUMN, one_line_diagram
from synth.report.interactive import plotly_figure
from synth.report.standing import Standing
from synth.report.weights import ROLES
from synth.workflow import pid_notes
from synth.workflow.outcome import Outcome, versions
from synth.workflow.warnings import WARNING
from synth.workflow.weak_points import WeakPoint

_MORE_TESTS = "<!--more tests-->"


def report_html(outcome: Outcome) -> str:
    """One page that needs no other file and no network."""
    head = {"name": outcome.problem.name, "title": "controller design report"}
    return _render("report", outcome, **head, plotly_js=get_plotlyjs() if outcome.design else "")


def notebook_html(outcome: Outcome) -> str:
    """Tables and pictures for a cell. An untrusted notebook drops scripts, so it has none."""
    return _render("notebook", outcome)


def study_html(**values: Any) -> str:
    """A page of tables and charts, as `templates/study.html.j2` takes them."""
    return _environment().get_template("study.html.j2").render(plotly_js=get_plotlyjs(), **values)


def with_tests(
    page: str, design_digest: str, tests: str, weak: WeakPoint | None, **values: Any
) -> str | None:
    """The report with these tests in its verdict and among its suites, in place of an earlier run.

    None if it is not this version's report of that design. `values` are those of the macro
    `findings`. Users' text is escaped, so it cannot hold the comments that mark the places.
    """
    standing = Standing.in_page(page)
    if not (standing and standing.design_digest == design_digest and _MORE_TESTS in page):
        return None
    macros: Any = _environment().get_template("standing.html.j2").module
    key = hashlib.sha256(tests.encode()).hexdigest()
    article = f"<!--{key}-->{macros.findings(tests, weak, **values)}<!--/{key}-->"
    verdict = str(macros.verdict(standing.after(tests, weak)))
    page = re.sub(r'(?s)<section id="verdict".*?</section>', lambda _: verdict, page, count=1)
    for outdated in "untested", key:
        page = re.sub(f"(?s)<!--{outdated}-->.*?<!--/{outdated}-->", "", page, count=1)
    return page.replace(_MORE_TESTS, article + _MORE_TESTS, 1)


def _render(template: str, outcome: Outcome, **values: Any) -> str:
    contents = Contents.of(outcome)
    page = _environment().get_template(f"{template}.html.j2")
    values |= {
        "standing": Standing.of(outcome),
        "inlets": contents and contents.design.plant.inlets,
    }
    return page.render(outcome=outcome, problem=outcome.problem, contents=contents, **values)


def _picture_address(chart: Chart) -> str:
    from synth.report.images import chart_png  # loads matplotlib, which only a notebook needs

    return "data:image/png;base64," + base64.b64encode(chart_png(chart)).decode()


def _sentence(clause: str) -> str:
    """A key or a formula at the start keeps its case."""
    return re.sub("^[a-z]+ ", lambda word: word[0].capitalize(), clause).rstrip(".") + "."


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("synth.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "against": tables.against,
        "counted": counted,
        "limit_name": limit_name,
        "rounded": rounded,
        "listed": listed,
        "percent": "{:.1%}".format,
        "picture_address": _picture_address,
        "sentence": _sentence,
        "stated": tables.stated,
    }
    environment.globals |= {
        "LEAST_DC_VOLTAGE_PU": LEAST_DC_VOLTAGE_PU,
        "COLUMN": COLUMN,
        "FAILURE_FILE": FAILURE_FILE,
        "LIMITS": LIMITS,
        "PID_EQUATION": EQUATION,
        "ROLES": ROLES,
        "WARNING": WARNING,
        "envelope": envelope,
        "machines": machines,
        "pid_notes": pid_notes,
        "summary": summary,
        "tables": tables,
        "versions": versions,
    }
    for function in one_line_diagram, plotly_figure, problem_toml:
        environment.globals[function.__name__] = function
    return environment
