"""The stages in order: problem, design, certificate, confirmation."""

from dataclasses import replace

from synth.base.errors import Refusal
from synth.base.progress import Progress, silent
from synth.certificate.check.model import OVER_RANGE, Certificate
from synth.certificate.search.issue import certify
from synth.problem.model import Problem
from synth.synthesis import compare, synthesise
from synth.synthesis.methods import utilisation_without_ranges
from synth.synthesis.program.goal import Goal
from synth.workflow.changes import Symptoms
from synth.workflow.outcome import Outcome, Remedy
from synth.workflow.remedy import find_remedy


def design_and_certify(
    problem: Problem, solver: str, progress: Progress = silent, goal: Goal | None = None
) -> Outcome:
    """Raises Refusal where no controller follows. A `goal` stands in place of the file's."""
    outcome = certified(problem, solver, progress, goal, in_full=True)
    assert outcome.design and outcome.certificate
    design = outcome.design

    def works(changed: Problem) -> bool:
        tried = certified(changed, solver, silent, goal, in_full=False)
        is_stable = tried.is_proved and not (tried.certificate and tried.certificate.instability)
        return is_stable and (tried.holds or not design.fits)

    symptoms = Symptoms(unstable=True, resonates=outcome.certificate.resonates)
    if _is_shaky(outcome.certificate) and (found := find_remedy(design, symptoms, works, progress)):
        return _with_remedy(outcome, Remedy(*found, confirmed=False))
    return outcome


def design_and_confirm(
    problem: Problem,
    solver: str,
    progress: Progress = silent,
    seed: int = 0,
    *,
    in_full: bool = True,
    goal: Goal | None = None,
) -> Outcome:
    """Every clean "no" is an outcome with a verdict. Unless `in_full`, no range is proved."""
    from synth.confirmation import Check, Confirmation  # loads the compiled simulator
    from synth.confirmation.names import Kind
    from synth.confirmation.own_case import check_case

    try:
        check_case(problem)
        outcome = _confirmed(problem, solver, progress, goal, seed, in_full)
        assert outcome.design and outcome.confirmation
        progress("Comparing with the hand rules", 0.0)
        comparison = compare(outcome.design.task, solver)
    except Refusal as refusal:
        check = Check(Kind.CONTROLLER_EXISTS, 0.0, 1, False, str(refusal), remedy=str(refusal))
        given = problem.design.method == "given"
        refused = Confirmation("not confirmed" if given else "infeasible", check.detail, (check,))
        return Outcome(problem, confirmation=refused, solver=solver)
    design, confirmation = outcome.design, outcome.confirmation
    if design.optimum and (clause := design.optimum.conflict):
        confirmation = replace(confirmation, reason=f"{confirmation.reason}; {clause}")
    elif problem.design.method == "optimal" and comparison.physical_bound <= 1 < design.utilisation:
        reason = (
            f"{confirmation.reason}; the limits alone would need {comparison.physical_bound:.1%}, "
            "and the rest is the price of passive, stable controllers of low order"
        )
        confirmation = replace(confirmation, reason=reason)
    outcome = replace(outcome, confirmation=confirmation, comparison=comparison)

    def works(changed: Problem) -> bool:
        tried = _confirmed(changed, solver, silent, goal, seed, in_full=False)
        return tried.is_proved and tried.holds

    symptoms = _symptoms(outcome)
    if symptoms and (found := find_remedy(design, symptoms, works, progress)):
        return _with_remedy(outcome, Remedy(*found, confirmed=True))
    return outcome


def certified(
    problem: Problem, solver: str, progress: Progress, goal: Goal | None, in_full: bool
) -> Outcome:
    """Unless `in_full`, with only what decides the verdict."""
    design = synthesise(problem, solver, progress, goal)
    certificate = certify(design, progress, in_full=in_full)
    narrow = utilisation_without_ranges(design, solver, progress) if in_full else None
    return Outcome(problem, design, certificate, solver=solver, utilisation_without_ranges=narrow)


def _confirmed(
    problem: Problem, solver: str, progress: Progress, goal: Goal | None, seed: int, in_full: bool
) -> Outcome:
    from synth.confirmation import confirm

    outcome = certified(problem, solver, progress, goal, in_full)
    assert outcome.design and outcome.certificate
    confirmation = confirm(outcome.design, outcome.certificate, progress, seed=seed)
    return replace(outcome, confirmation=confirmation)


def _is_shaky(certificate: Certificate) -> bool:
    """Whether stability is not proved, for a reason that the plant could change."""
    found = (
        claim.finds_growth or claim.evidence.get("frequency_hz") is not None
        for claim in certificate.claims
        if claim.is_of_stability
    )
    return not certificate.objections and any(found)


def _symptoms(outcome: Outcome) -> Symptoms | None:
    """None if nothing needs a remedy, or if the verdict's own reason says all that there is."""
    from synth.confirmation.names import OF_THE_DC_LINK, Kind

    assert outcome.certificate and outcome.confirmation
    confirmation = outcome.confirmation
    failed = {check.kind for check in confirmation.checks if not check.passed}
    if confirmation.case_is_at_fault or failed & {Kind.CAPABILITY, Kind.ISLAND_LOAD}:
        return None
    if not confirmation.runs or (outcome.holds and not _is_shaky(outcome.certificate)):
        return None
    drained = (c.unit for c in confirmation.checks if c.unit and c.kind in OF_THE_DC_LINK)
    swings = not confirmation.found_no_instability or Kind.DAMPING in failed
    if swings or _is_shaky(outcome.certificate):
        return Symptoms(unstable=True, resonates=outcome.certificate.resonates)
    return Symptoms(False, frozenset(drained), resonates=Kind.OSCILLATION in failed)


def _with_remedy(outcome: Outcome, remedy: Remedy) -> Outcome:
    """A certificate that does not prove stability names what would."""
    assert outcome.certificate
    claims = tuple(
        replace(claim, evidence=claim.evidence | {"cure": remedy.text})
        if claim.finds_growth or not (claim.proved or claim.name == OVER_RANGE)
        else claim
        for claim in outcome.certificate.claims
    )
    return replace(outcome, certificate=replace(outcome.certificate, claims=claims), remedy=remedy)
