"""All checks of a plant over its envelope."""

from dataclasses import replace
from functools import partial

from synth.base.cores import for_each
from synth.base.progress import Progress
from synth.certificate.check.sampling import is_solved_whole
from synth.certificate.check.sides import least_damped
from synth.confirmation.checks import Check
from synth.confirmation.envelope.capability import capability
from synth.confirmation.envelope.faults import fault_findings, hardest_records
from synth.confirmation.envelope.figures import figure_findings, figure_points
from synth.confirmation.envelope.findings import Finding, Search, least_margins
from synth.confirmation.envelope.search import search
from synth.confirmation.envelope.sharing import sharing_runs
from synth.confirmation.names import Kind, RunName
from synth.design.equivalent import equivalent
from synth.design.model import Design
from synth.linear.damping import least_damping_ratio
from synth.problem.scenario import FAILURE_FILE

_DAMPING_TRIES = 80  # on each side of the dead band
_SHOWN_MARGINS = 6


def survey(design: Design, seed: int, progress: Progress) -> tuple[list[Check], Search]:
    """Of a design that has a grid. An envelope that does not fit the converters is not searched."""
    progress("Checking the converters' capability", 0.0)
    findings, runs, dips = [capability(design.plant)], [], []
    if findings[0].check.passed:
        progress("Looking for the least damping", 0.0)
        findings.append(damping(design))
        runs += search(design, seed, progress)
        if design.problem.target.in_operators_terms:
            measure, stage = partial(figure_findings, design), "Measuring over the envelope"
            for each in for_each(measure, figure_points(design), stage, progress):
                runs += each
        shared = [*sharing_runs(design)]
        runs += filter(None, for_each(lambda run: run(), shared, "Moving the weights", progress))
        dips += fault_findings(design, progress)
    findings += least_margins(found for run in runs for found in run)
    checks = [found.check.within(RunName.ENVELOPE) for found in findings]
    in_dips = least_margins(found for run in dips for found in run)
    checks += [found.check.within(RunName.FAULTS) for found in in_dips]
    findings, runs = findings + in_dips, runs + dips

    shown = next((n for n, f in enumerate(findings) if f.scenario and not f.check.passed), None)
    if shown is not None:
        finding = f"{checks[shown].finding}, as {FAILURE_FILE} shows"
        checks[shown] = replace(checks[shown], finding=finding)
    margins = sorted((found.margin for found in findings), key=lambda each: each.margin)
    points = {(run[0].power_mva, run[0].grid) for run in runs}
    failure = None if shown is None else findings[shown].scenario
    least = tuple(margins[:_SHOWN_MARGINS])
    return checks, Search(len(points), len(runs), least, seed, failure, hardest_records(dips))


def damping(design: Design) -> Finding:
    """With the tolerances and the delay too. A large plant is judged by its equivalent."""
    asked = design.task.options.least_damping_percent
    small = design if is_solved_whole(design) else equivalent(design)[0]
    point, ratio = least_damped(small, _DAMPING_TRIES, measure=least_damping_ratio)
    whose = "" if small is design else " of the aggregate equivalent"
    side = " where the droop is flat" * point.droop_is_flat
    found = (
        f"the least damping ratio{whose} from 0.1 to 10 Hz is {ratio:.1%}{side}, against {asked:g}%"
    )
    check = Check.at_least(Kind.DAMPING, 100 * ratio, asked, found)
    remedy = "ask for less inertia or for least_decay_per_s, or lower least_damping_percent"
    return Finding.at(point.on(small.plant), point.grid, check.or_else(remedy))
