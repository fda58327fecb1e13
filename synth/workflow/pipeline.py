"""The stages in order: problem, design, certificate, confirmation."""

from dataclasses import replace

from synth.base.errors import Refusal
from synth.base.progress import Progress, silent
from synth.certificate.check.model import STABILITY, Certificate
from synth.certificate.search.issue import certify
from synth.problem.model import Problem
from synth.synthesis import compare, synthesise
from synth.workflow.cure import Cure, find_cure
from synth.workflow.outcome import Outcome


def design_and_certify(problem: Problem, solver: str, progress: Progress = silent) -> Outcome:
    """Raises Refusal where no controller follows from the problem."""
    design = synthesise(problem, solver, progress)
    certificate = certify(design, progress)
    if cure := find_cure(design, certificate, solver, progress):
        certificate = _with_cure(certificate, cure)
    cured = cure.problem if cure else None
    return Outcome(problem, design, certificate, cured_problem=cured, solver=solver)


def design_and_confirm(problem: Problem, solver: str, progress: Progress = silent) -> Outcome:
    """Every clean "no" is an outcome with a verdict."""
    from synth.confirmation import Check, Confirmation, confirm  # loads the compiled simulator

    try:
        outcome = design_and_certify(problem, solver, progress)
        assert outcome.design and outcome.certificate
        progress("Comparing with the hand rules", 0.0)
        comparison = compare(problem, solver)
    except Refusal as refusal:
        check = Check("a controller exists", 0.0, 1, False, str(refusal))
        given = problem.design.method == "given"
        refused = Confirmation("not confirmed" if given else "infeasible", check.detail, (check,))
        return Outcome(problem, confirmation=refused, solver=solver)
    confirmation = confirm(design := outcome.design, outcome.certificate, progress)
    if problem.design.method == "optimal" and comparison.physical_bound <= 1 < design.utilisation:
        reason = (
            f"{confirmation.reason}; the limits alone would need {comparison.physical_bound:.1%}, "
            "and the rest is the price of passive, stable controllers of low order"
        )
        confirmation = replace(confirmation, reason=reason)
    return replace(outcome, confirmation=confirmation, comparison=comparison)


def _with_cure(certificate: Certificate, cure: Cure) -> Certificate:
    claims = tuple(
        replace(claim, evidence=claim.evidence | {"cure": cure.text})
        if claim.name == STABILITY
        else claim
        for claim in certificate.claims
    )
    return replace(certificate, claims=claims)
