"""What the disturbance tests found, as a table, a summary and files."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, takewhile
from typing import Any

import pandas as pd

from synth.base.wording import listed
from synth.files.tables import csv_bytes
from synth.instruments.disturbance_tests import UNIT_LOSS, Case, TripPlan
from synth.instruments.page import Curves, Section, page_html
from synth.instruments.ride_through import Failure, Ride
from synth.plant.converter import LEAST_DC_VOLTAGE_PU
from synth.workflow.output_folder import Destination

SCOPE = "large-signal results from EMT, outside the certificate"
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
            "rides_through": self.rides_through,
            "outcome": self.outcome,
            "cause": first and first.cause,
            "failed_at_s": first and first.time_s,
            "detail": "; ".join(failure.detail for failure in self.failures) or None,
            **{name: getattr(self.ride, name, None) for name in _MEASURES},
        }


def overview(findings: Sequence[Finding]) -> pd.DataFrame:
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


def summary(findings: Sequence[Finding], trips: TripPlan) -> str:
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


def write(findings: Sequence[Finding], trips: TripPlan, destination: Destination) -> None:
    cases = [finding.to_document() for finding in findings]
    holds = all(finding.rides_through for finding in findings)
    document = {"scope": SCOPE, "holds": holds, "unit_losses": vars(trips), "cases": cases}
    table = csv_bytes([*cases[0], "scope"], ([*case.values(), SCOPE] for case in cases))
    sections = [_section(*group) for group in _by_test(findings).items()]
    page = page_html(destination.design, "Disturbance tests", summary(findings, trips), sections)
    destination.write_findings("stress", document, csv=table, html=page)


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
    return Section(test, rows, [f.rides_through for f in members], runs)


def _by_test(findings: Sequence[Finding]) -> dict[str, list[Finding]]:
    return {test: list(group) for test, group in groupby(findings, lambda f: f.case.test)}


def _reach(members: Sequence[Finding]) -> str:
    """The hardest case below which nothing fails. Units are in no order of hardness."""
    unbroken = list(takewhile(lambda finding: finding.rides_through, members))
    is_ladder = members[0].case.test != UNIT_LOSS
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
