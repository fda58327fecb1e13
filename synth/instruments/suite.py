"""`synth stress --suite`: run an operator's tests, and set each figure beside its limit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from synth.base.errors import InputError, Refusal
from synth.base.progress import Progress, silent
from synth.confirmation.checks import Check
from synth.confirmation.envelope.judge import with_a_finer_step
from synth.confirmation.phasors import with_pcc_waveforms
from synth.design.model import Design
from synth.emt import simulate
from synth.instruments.criteria import FIGURES
from synth.instruments.page import curves_of
from synth.instruments.reserve_suite import run_rules
from synth.instruments.results import Figure, Findings, Row, TestRun, section_of, verdict_lines
from synth.instruments.ride_through import (
    MOST_LASTING_CURRENT,
    RECORDING,
    Cause,
    Ride,
    stability_on_each_side,
)
from synth.instruments.signals import Signals
from synth.instruments.site import Site
from synth.instruments.suite_file import (
    Criterion,
    OperatorsTest,
    RatioBase,
    Suite,
    load_rules,
    load_suite,
)
from synth.problem.rules import Rules
from synth.results.of_study import StudyResult
from synth.workflow.output_folder import Destination

_NO_ISLAND = "it needs an island, and the problem states islanding = false"
_WITH_MACHINES = (
    "Its figures are the whole plant's, but only converters are held to a current limit."
)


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
    stated = load_rules(suite, design.problem.target.rules) or load_suite(suite)
    destination = None if folder is None else Destination.of(design, folder)
    if isinstance(stated, Rules):
        return run_rules(design, stated, progress).published(design, destination)
    tests = []
    for number, test in enumerate(stated.tests):

        def report(doing: str, fraction: float, done: int = number) -> None:
            progress(doing, (done + fraction) / len(stated.tests))

        try:
            tests.append(list(_at_each_dispatch(design, test, stated.ratio_base, report)))
        except InputError as error:
            source = "suite" if isinstance(suite, dict) else suite
            raise InputError(f'{source}: test "{test.name}": {error}') from error
    sections, stored = [*map(section_of, tests)], {"suite": stated.to_document()}
    found = Findings(stated.name, _summary(design, stated, tests), tests, sections, stored)
    return found.published(design, destination)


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
    plant = site.own.plant
    own = ("charge_percent",) * any(unit.capacity_mj for unit in plant.units)
    own += ("field_pu", "load_angle_deg") * bool(plant.is_machine.any())
    own += ("gate_pu",) * bool(plant.has_turbine.any())
    recording = with_pcc_waveforms((*RECORDING.unit_signals, "p_pu", "q_pu", *own))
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


def _summary(design: Design, suite: Suite, tests: Sequence[Sequence[TestRun]]) -> list[str]:
    base = "largest power in MW" if suite.ratio_base == "mw" else "rating in MVA"
    notes = f"Its short-circuit ratios are on the plant's {base}.", *suite.notes
    notes += (_WITH_MACHINES,) * bool(design.plant.is_machine.any())
    lines = verdict_lines(suite, tests, notes)
    told: dict[str, list[str]] = {}  # each finding once, with its runs
    for run in chain(*tests):
        first = run.rows[0].check
        for text in (*run.remarks, *([] if first.passed else [first.detail.rstrip(".")])):
            told.setdefault(text, []).append(run.title)
    for text, (title, *others) in told.items():
        lines.append(title + f" and {len(others)} more" * bool(others) + f": {text}.")
    return lines
