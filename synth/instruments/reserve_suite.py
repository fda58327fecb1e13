"""The tests of an operator's rules for a reserve as a suite, with the Nyquist curve."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, groupby
from math import tau

import numpy as np

from synth.base.errors import Refusal
from synth.base.progress import Progress
from synth.base.wording import in_a_row
from synth.confirmation.checks import Check
from synth.confirmation.stated.rules import ReserveTest, reserve_tests
from synth.design.model import Design
from synth.design.reserve import Reserve
from synth.design.reserve_rules import Rule, bounds_of, finding, grid_gain, reached
from synth.emt import simulate
from synth.instruments.page import Section, curves_of
from synth.instruments.results import Figure, Findings, Row, TestRun, section_of, verdict_lines
from synth.instruments.ride_through import RECORDING, Ride, stability_on_each_side
from synth.linear.system import Array
from synth.problem.rules import Rules
from synth.report.chart import INK, LIMIT_RED, Axis, Chart, Panel, Series
from synth.report.featured import COLOURS

_LABELS = {
    Rule.LEAST_STEADY: "steady power / reserve",
    Rule.MOST_STEADY: "steady power / reserve",
    Rule.RAMP_POWER: "ramp's power / reserve",
    Rule.RAMP_ENERGY: "ramp's energy / reserve (s)",
    Rule.STABILITY: "distance of F·G to the right of −1",
    Rule.PERFORMANCE: "performance: the grid's response / what is allowed",
}
_FROM_ABOVE = Rule.MOST_STEADY, Rule.PERFORMANCE


@dataclass(frozen=True)
class _Done:
    test: ReserveTest
    run: TestRun
    readings: Array | None = None  # None unless it ran to its end


def run_rules(design: Design, rules: Rules, progress: Progress) -> Findings:
    """The design need not have been made for these rules."""
    if not (reserve := Reserve.of(design.problem, rules)):
        raise Refusal(
            f'the reserve of "{rules.name}" is what frequency_droop_percent gives over its band, '
            "and this design has none. State the target in the operator's terms."
        )
    if not reserve.signs:
        raise Refusal("response_limit_mw is 0 both ways, so the plant offers no reserve. Raise it.")
    planned, done = list(reserve_tests(design, reserve)), list[_Done]()

    def report(doing: str, fraction: float) -> None:
        progress(doing, (len(done) + fraction) / len(planned))

    for test in planned:
        done.append(_run(test, report))
    groups = [list(group) for _, group in groupby(done, lambda each: each.test.has_sines)]
    tests = [[each.run for each in group] for group in groups]
    offer = f"The reserve is what the droop gives over the band: {reserve.text}."
    lines = [*verdict_lines(rules, tests, [offer]), *_remarks(design, reserve, done)]
    stored = {"rules": rules.to_document(), "reserve_mw": reserve.mw, "sines": _points(done)}
    return Findings(rules.name, lines, tests, [*map(_section, groups)], stored)


def _run(test: ReserveTest, progress: Progress) -> _Done:
    design, scenario, rules = test.design, test.scenario, test.reserve.rules
    stable = stability_on_each_side(scenario, design.started(test.start))
    trace = simulate(scenario, design, record=RECORDING, progress=progress, stage=test.title)
    trips = [failure.detail for failure in Ride.of(design, scenario, trace).damage]
    trips += [] if stable.passed else [f"before any event, {stable.detail}"]
    rows = [Row(Check.at_most(Figure.TRIPS, len(trips), 0, "; ".join(trips)))]
    readings = None if trace.divergence else test.readings(trace)
    found = {} if readings is None else test.conditions.fulfilments(readings)
    for rule in (condition.rule for condition in test.conditions.each):
        value, detail = np.nan, "the run ended before that"
        if rule in found:
            value, detail = reached(rules, rule, found[rule]), finding(rules, rule, found[rule])
        judged = Check.at_most if rule in _FROM_ABOVE else Check.at_least
        check = judged(Figure.CRITERION, value, bounds_of(rules)[rule], detail)
        rows.append(Row(check, rule not in _FROM_ABOVE, _LABELS[rule]))
    run = TestRun(
        test.title.capitalize(), rows, curves_of(design, trace), dispatch=test.case, told_by="case"
    )
    return _Done(test, run, readings)


def _remarks(design: Design, reserve: Reserve, done: Sequence[_Done]) -> Iterator[str]:
    for misfit in reserve.misfits(design.plant):
        yield f"The target does not fit these rules: {misfit}"
    for each in done:
        if not each.run.passed:
            failed = (row.check.detail for row in each.run.rows if not row.check.passed)
            yield f"{each.run.title}: {'; '.join(dict.fromkeys(failed))}."
    starts = [each.test.start.dispatch_mw for each in done if each.test.start]
    spans = {name: [start[name] for start in starts] for name in (starts[0] if starts else ())}
    if said := [f'"{name}" from {min(mw):.4g} to {max(mw):.4g} MW' for name, mw in spans.items()]:
        yield f"With the gates wide open, a test starts as high as it fits: {in_a_row(said)}."


def _points(done: Sequence[_Done]) -> list[dict[str, object]]:
    """F, as it was measured."""
    return [
        {"case": each.test.case, "period_s": period_s, "real": F.real, "imaginary": F.imag}
        for each in done
        if each.test.has_sines and each.readings is not None
        for period_s, F in zip(
            each.test.conditions.periods_s.tolist(), each.readings.tolist(), strict=True
        )
    ]


def _section(group: Sequence[_Done]) -> Section:
    section, rules = section_of([each.run for each in group]), group[0].test.reserve.rules
    measured = [
        (each.test, each.readings, colour)
        for each, colour in zip(group, cycle(COLOURS), strict=False)
        if each.test.has_sines and each.readings is not None
    ]
    if not measured:
        return section
    panels = [*_nyquist(rules, measured), *_performance(rules, measured)]
    caption = "F is the plant's power over the frequency's fall, and G the rules' grid."
    return replace(section, summing_up=Chart("The loop with the grid", caption, panels))


_Measured = Sequence[tuple[ReserveTest, Array, str]]


def _nyquist(rules: Rules, measured: _Measured) -> Iterator[Panel]:
    if not rules.stability:
        return
    circle = rules.stability.radius * np.exp(1j * np.linspace(0, tau, 121)) - 1
    series = [
        Series("limit", LIMIT_RED, "dashed", circle.real, circle.imag),
        Series("−1", INK, "points", np.array([-1.0]), np.zeros(1)),
    ]
    for test, F, colour in measured:
        loop = np.append(test.conditions.loop(F), 0)
        series.append(Series(test.case, colour, "joined", loop.real, loop.imag))
    axes = Axis("real part", span=(-2.5, 1.5)), Axis("imaginary part", span=(-2.5, 0.6))
    note = "It must pass to the right of the circle. The shortest period is joined to 0."
    yield Panel("Nyquist curve of F·G", *axes, series, note, is_to_scale=True)


def _performance(rules: Rules, measured: _Measured) -> Iterator[Panel]:
    if not (asked := rules.performance):
        return
    conditions = measured[0][0].conditions
    periods_s, G = conditions.periods_s, grid_gain(rules, asked, conditions.s)
    dense_s = np.geomspace(periods_s[-1], periods_s[0], 60)
    most = np.abs(1 + asked.disturbance_time_s * 1j * tau / dense_s) / asked.factor
    series = [Series("limit", LIMIT_RED, "dashed", dense_s, most)]
    for test, F, colour in measured:
        series.append(Series(test.case, colour, "joined", periods_s, np.abs(G / (1 + F * G))))
    axes = Axis("period (s)", log=True), Axis("|G/(1 + F·G)|")
    yield Panel("Performance", *axes, series, "It must stay below the limit.")
