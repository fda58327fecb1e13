"""`synth stress`: run the disturbance tests, and judge each case."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from synth.base.progress import Progress, silent
from synth.confirmation.small_signal import stability_check
from synth.confirmation.synchronism import LONG_WATCH_S
from synth.design.model import Design
from synth.emt import assess_stability, simulate_many
from synth.instruments.disturbance_tests import Case, plan_trips, standard_cases
from synth.instruments.page import Curves
from synth.instruments.ride_through import RECORDING, Cause, Failure, Ride
from synth.instruments.stress_report import Finding, overview, summary, write
from synth.problem.scenario import Scenario
from synth.results.of_study import StudyResult
from synth.workflow.output_folder import Destination

WATCH_S = 4.0
_UNITS_PER_BATCH = 1_000  # summed over the traces that are in memory together


def stress(
    design: Design, folder: str | Path | None = None, *, progress: Progress = silent
) -> StudyResult:
    """Run the disturbance tests. It holds if the design rides through every case.

    These are large-signal results from simulation, outside the certificate. With a folder, they
    are written to `stress.csv`, `stress.html` and `stress.json` in it.
    """
    destination = None if folder is None else Destination.of(design, folder)
    trips = plan_trips(design)
    findings = examine(design, standard_cases(design, trips), progress)
    if destination:
        write(findings, trips, destination)
    holds = all(finding.rides_through for finding in findings)
    return StudyResult(holds, summary(findings, trips), overview(findings))


def examine(design: Design, cases: Sequence[Case], progress: Progress = silent) -> list[Finding]:
    """One finding for each case.

    The modes are looked at first. A run alone can pass an unstable fleet, because a disturbance
    that strikes equal units equally does not set them swinging apart.
    """
    instabilities = _instabilities(design, cases, progress)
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


def _instabilities(
    design: Design, cases: Sequence[Case], progress: Progress
) -> dict[Case, Failure]:
    """The cases whose fleet is unstable on their grid, as it starts or as it is left."""
    known: dict[tuple[float, str | None], Failure | None] = {}
    found = {}
    for number, case in enumerate(cases):
        progress("Linearising", number / len(cases))
        for lost in None, case.lost_unit:
            if (key := (case.short_circuit_ratio, lost)) not in known:
                known[key] = _instability(design, *key)
            if failure := known[key]:
                found[case] = failure
                break
    return found


def _instability(design: Design, ratio: float, lost: str | None) -> Failure | None:
    kept = [k for k, unit in enumerate(design.units) if unit.name != lost]
    plant = design.plant.with_units(design.plant.units[k] for k in kept)
    remainder = replace(design.on(plant), units=tuple(design.units[k] for k in kept))
    # The ratio is on the fleet's rating, and the grid stays as it is when a unit goes.
    ratio *= design.plant.rating_mva / plant.rating_mva
    grid = Scenario(grid="infinite-bus", duration_s=1)
    stability = assess_stability(grid.model_copy(update={"short_circuit_ratio": ratio}), remainder)
    if stability.stable:
        return None
    when = "before any event" if lost is None else "without that unit"
    return Failure(Cause.UNSTABLE, f"{when}, {stability_check(stability).detail}")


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
            rides[case] = Ride.of(design, scenario, trace), Curves.of(design, trace)
    return rides
