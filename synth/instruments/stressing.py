"""`synth stress`: run the disturbance tests, judge each case, and say what was found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby, takewhile
from pathlib import Path
from typing import Any

import pandas as pd

from synth.base.progress import Progress, silent
from synth.base.wording import listed
from synth.confirmation.synchronism import LONG_WATCH_S
from synth.design.model import Design
from synth.emt import simulate_many
from synth.files.tables import csv_bytes
from synth.instruments.disturbance_tests import (
    Case,
    TripPlan,
    can_start,
    plan_trips,
    standard_cases,
)
from synth.instruments.page import SCOPE, Curves, Section, curves_of, in_the_report, page_html
from synth.instruments.ride_through import RECORDING, Cause, Failure, Ride, stability_on_each_side
from synth.plant.converter import LEAST_DC_VOLTAGE_PU
from synth.plant.envelope import SOURCE_RANGE_PU
from synth.problem.scenario import Scenario
from synth.results.of_study import StudyResult
from synth.workflow.output_folder import Destination
from synth.workflow.weak_points import Weakness

WATCH_S = 4.0
_TITLE = "Disturbance tests"
_UNITS_PER_BATCH = 1_000  # summed over the traces that are in memory together
_MEASURES = (
    "simulated_s",
    "limited_units",
    "peak_current_of_limit",
    "pole_slips",
    "dc_side",
    "least_dc_voltage_pu",
    "most_dc_voltage_pu",
    "lasting_current_of_limit",
)


@dataclass(frozen=True)
class Finding:
    case: Case
    failures: tuple[Failure, ...]  # the first is the cause
    ride: Ride | None  # None: unstable, and so not run
    curves: Curves | None = None

    @property
    def rides_through(self) -> bool:
        return not self.failures

    @property
    def in_current_limit(self) -> bool:
        """Whether it rides through, but only with a unit at its current limit for a while."""
        return self.rides_through and self.ride is not None and self.ride.limited_units > 0

    @property
    def outcome(self) -> str:
        if self.failures:
            return "fails"
        return "rides through in current limit" if self.in_current_limit else "rides through"

    def to_document(self) -> dict[str, Any]:
        first = self.failures[0] if self.failures else None
        return {
            "test": self.case.test,
            "level": self.case.level,
            "short_circuit_ratio": self.case.short_circuit_ratio,
            "dispatch": self.case.end or "design point",
            "rides_through": self.rides_through,
            "outcome": self.outcome,
            "cause": first and first.cause,
            "failed_at_s": first and first.time_s,
            "detail": "; ".join(failure.detail for failure in self.failures) or None,
            **{name: getattr(self.ride, name, None) for name in _MEASURES},
        }


def stress(
    design: Design, folder: str | Path | None = None, *, progress: Progress = silent
) -> StudyResult:
    """Run the disturbance tests. It holds if the design rides through every case.

    These are large-signal results from simulation, outside the certificate. With a folder, they
    are written to `stress.csv`, `stress.html` and `stress.json` in it.
    """
    destination = None if folder is None else Destination.of(design, folder)
    trips = plan_trips(design)
    planned = standard_cases(design, trips)
    outside = [case for case in planned if not can_start(design, case)]
    findings = examine(design, [case for case in planned if case not in outside], progress)
    holds = all(finding.rides_through for finding in findings)
    summary = "\n".join([_summary(findings, trips), *_left_out(outside)])
    if destination:
        cases = [finding.to_document() for finding in findings]
        document = {"scope": SCOPE, "holds": holds, "unit_losses": vars(trips), "cases": cases}
        starts = {case.end: case.start.to_document() for case in planned if case.start}
        not_run = [{"test": case.test, "level": case.level} for case in outside]
        document |= {"starts": starts, "not_run": not_run} if starts else {}
        table = csv_bytes([*cases[0], "scope"], ([*case.values(), SCOPE] for case in cases))
        sections = [_section(*group) for group in _by_test(findings).items()]
        page = page_html(design, _TITLE, summary, sections)
        amend = in_the_report(design, _TITLE, summary, sections, Weakness.FAILED_STRESS)
        destination.write_findings("stress", document, amend, csv=table, html=page)
    return StudyResult(holds, summary, _overview(findings))


def examine(design: Design, cases: Sequence[Case], progress: Progress = silent) -> list[Finding]:
    """One finding for each case.

    The modes are looked at first. A run alone can pass an unstable fleet, because a disturbance
    that strikes equal units equally does not set them swinging apart.
    """
    placed = {case.end: case.start for case in cases}
    on_a_grid = {
        end: cache(partial(_instability, design.started(start))) for end, start in placed.items()
    }
    instabilities: dict[Case, Failure] = {}
    for number, case in enumerate(cases):
        progress("Linearising", number / len(cases))
        ratio, instability = case.short_circuit_ratio, on_a_grid[case.end]
        # As the fleet starts, or as it is left.
        if failure := instability(ratio, None) or instability(ratio, case.lost_unit):
            instabilities[case] = failure
    stable = [case for case in cases if case not in instabilities]
    rides = _rides(design, stable, WATCH_S, "Running the disturbance tests", progress)
    undecided = [case for case, (ride, _) in rides.items() if ride.undecided]
    rides |= _rides(design, undecided, LONG_WATCH_S, "Watching unsettled cases", progress)
    return [
        Finding(case, rides[case][0].failures, *rides[case])
        if case in rides
        else Finding(case, (instabilities[case],), None)
        for case in cases
    ]


def _instability(design: Design, ratio: float, lost: str | None) -> Failure | None:
    kept = [k for k, unit in enumerate(design.units) if unit.name != lost]
    plant = design.plant.with_units(design.plant.units[k] for k in kept)
    remainder = replace(design.on(plant), units=tuple(design.units[k] for k in kept))
    # The ratio is on the fleet's rating, and the grid stays as it is when a unit goes.
    ratio *= design.plant.rating_mva / plant.rating_mva
    grid = Scenario(grid="infinite-bus", duration_s=1)
    grid = grid.model_copy(update={"short_circuit_ratio": ratio})
    if (stability := stability_on_each_side(grid, remainder)).passed:
        return None
    when = "before any event" if lost is None else "without that unit"
    return Failure(Cause.UNSTABLE, f"{when}, {stability.detail}")


def _rides(
    design: Design, cases: Sequence[Case], watch_s: float, stage: str, progress: Progress
) -> dict[Case, tuple[Ride, Curves]]:
    rides: dict[Case, tuple[Ride, Curves]] = {}
    size = max(_UNITS_PER_BATCH // len(design.units), 2)
    for start in range(0, len(cases), size):
        batch = {case: case.scenario(watch_s) for case in cases[start : start + size]}

        def report(doing: str, fraction: float, count: int = len(batch)) -> None:
            progress(doing, (len(rides) + fraction * count) / len(cases))

        traces = simulate_many(
            batch.values(), design, record=RECORDING, progress=report, stage=stage
        )
        for (case, scenario), trace in zip(batch.items(), traces, strict=True):
            rides[case] = Ride.of(design, scenario, trace), curves_of(design, trace)
    return rides


def _overview(findings: Sequence[Finding]) -> pd.DataFrame:
    """One row for each test. The dc column is over the cases that are ridden through."""
    rows = []
    for test, members in _by_test(findings).items():
        ridden = [finding.ride for finding in members if finding.rides_through and finding.ride]
        failed = next((finding for finding in members if finding.failures), None)
        limited = next((finding for finding in members if finding.in_current_limit), None)
        least_pu = min((ride.least_dc_voltage_pu for ride in ridden), default=None)
        most_pu = max((ride.most_dc_voltage_pu for ride in ridden), default=None)
        rows.append(
            {
                "large-signal test": test,
                "rides through": f"{len(ridden)} of {len(members)}{_reach(members)}",
                "first in current limit": limited.case.level if limited else "",
                "dc links meanwhile (pu)": f"{least_pu:.2f} to {most_pu:.2f}" if ridden else "",
                "first fails": failed.case.level if failed else "",
                "why": failed.failures[0].cause if failed else "",
            }
        )
    return pd.DataFrame(rows)


def _summary(findings: Sequence[Finding], trips: TripPlan) -> str:
    ridden = [finding.ride for finding in findings if finding.rides_through and finding.ride]
    limited = sum(finding.in_current_limit for finding in findings)
    lines = [
        f"Rides through {len(ridden)} of {len(findings)} cases"
        + (f", {limited} of them in current limit." if limited else "."),
        f"These are {SCOPE}.",
    ]
    dips = sum(ride.least_dc_voltage_pu < LEAST_DC_VOLTAGE_PU for ride in ridden)
    chopped = sum(ride.chopper_acted for ride in ridden)
    if dips or chopped:
        lines.append(
            f"Of the cases ridden through, {dips} take a dc link below {LEAST_DC_VOLTAGE_PU:g} pu "
            f"and {chopped} need a braking chopper."
        )
    told = set()
    for test, members in _by_test(findings).items():
        failed = next((finding for finding in members if finding.failures), None)
        if failed and (failure := failed.failures[0]) not in told:
            told.add(failure)
            when = "" if failure.time_s is None else f" at {failure.time_s:.2f} s"
            lines.append(f"Fails {test} ({failed.case.level}): {failure.detail}{when}.")
    return "\n".join([*lines, _coverage(trips)])


def _left_out(cases: Sequence[Case]) -> Iterator[str]:
    least_pu, most_pu = SOURCE_RANGE_PU
    for test, members in groupby(cases, lambda case: case.test):
        yield (
            f"Does not run {test} ({', '.join(case.level for case in members)}): that dispatch "
            f"needs a source outside {least_pu:g} to {most_pu:g} pu."
        )


def _section(test: str, members: Sequence[Finding]) -> Section:
    rows = [
        {
            "case": f.case.level,
            "result": f.outcome,
            "current after a cycle / limit": f.ride and f.ride.lasting_current_of_limit,
            "dc side": f.ride and f.ride.dc_side,
            "why": "; ".join(failure.detail for failure in f.failures),
        }
        for f in members
    ]
    runs = {f.case.level: f.curves for f in members if f.curves}
    passed = [f.rides_through for f in members]
    failed = [f"; fails {f.case.level}: {f.failures[0].detail}" for f in members if f.failures]
    finding = f"rides through {sum(passed)} of {len(passed)}{_reach(members)}{''.join(failed[:1])}"
    return Section(test, rows, passed, runs, finding)


def _by_test(findings: Sequence[Finding]) -> dict[str, list[Finding]]:
    return {test: list(group) for test, group in groupby(findings, lambda f: f.case.test)}


def _reach(members: Sequence[Finding]) -> str:
    """The hardest case below which nothing fails. Units are in no order of hardness."""
    unbroken = list(takewhile(lambda finding: finding.rides_through, members))
    is_ladder = members[0].case.lost_unit is None
    return f", to {unbroken[-1].case.level}" if unbroken and is_ladder else ""


def _coverage(trips: TripPlan) -> str:
    if not trips.tripped:
        return "The loss of a unit is not tried, since the fleet has only one."
    covered = len(trips.tripped) + len(trips.twins)
    text = f"The loss of a unit covers {covered} of {covered + len(trips.left_out)} units"
    if trips.twins:
        text += f", {len(trips.twins)} of them through an identical unit"
    if trips.left_out:
        text += f": the largest by power, rating and share. Not tried: {listed(trips.left_out, 2)}"
    return f"{text}."
