"""All checks of one design, and the verdict that follows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from synth.base.progress import Progress, silent
from synth.certificate.check.model import Certificate, Claim
from synth.confirmation.audit import Required
from synth.confirmation.checks import Check, claim_check
from synth.confirmation.envelope.findings import Search
from synth.confirmation.loop_figures import LoopFigures
from synth.confirmation.names import Kind
from synth.confirmation.own_case import OwnCase
from synth.confirmation.small_signal import requested_checks
from synth.confirmation.trial import Run, Trial
from synth.design.model import Design
from synth.design.operator_terms import Figures
from synth.design.shortfall import fit_text
from synth.emt import Stability

Verdict = Literal["confirmed", "not confirmed", "infeasible"]

_CLAIM_REMEDY = 'correct the units\' participation, or set method = "optimal"'
_FIT_REMEDY = (
    "lower the disturbance, or add to the limits that bind; `synth size` finds the cheapest way"
)


@dataclass(frozen=True, eq=False)
class Confirmation:
    verdict: Verdict
    reason: str
    checks: tuple[Check, ...]
    runs: dict[str, Run] = field(default_factory=dict)
    stability: dict[str, Stability] = field(default_factory=dict)  # by grid
    measured: Figures | None = None  # this and the next only for converters that sample
    loops: LoopFigures | None = None
    case: OwnCase | None = None
    case_is_at_fault: bool = False  # then no change to the plant is a remedy
    lacking: tuple[Required, ...] = ()  # of a stored one: the checks that came after it
    search: Search | None = None  # of the envelope, in format 3

    @property
    def was_simulated(self) -> bool:
        """A stored one has lost its runs, but keeps the check that each came to an end."""
        return any(check.kind is Kind.COMPLETION for check in self.checks)

    @property
    def found_no_instability(self) -> bool:
        return all(found.stable for found in self.stability.values())


def confirm(
    design: Design, certificate: Certificate, progress: Progress = silent, *, seed: int = 0
) -> Confirmation:
    """ "Confirmed" only if the factors are proved, the step fits and every check passes.

    The seed is that of the search over an envelope, and of the frequency's noise.
    """
    checks = [_claim_check(claim) for claim in certificate.claims if not claim.is_of_stability]
    if not certificate.objections:
        fit = Check.at_most(Kind.UTILISATION, design.utilisation, 1, fit_text(design))
        checks.append(fit.or_else(_FIT_REMEDY))
    if certificate.objections or _is_hopeless(design):
        return Confirmation(*verdict_of(design, certificate, checks), tuple(checks))

    trial = Trial(design, progress)
    checks += requested_checks(design)
    checks += trial.small_signal(certificate)
    checks += trial.design_step()
    checks += trial.corners()
    checks += trial.figures()
    checks += trial.stated(seed)
    checks += trial.own_scenarios()
    everywhere = trial.envelope(seed)
    is_too_small = everywhere and not everywhere[0].passed  # which explains whatever else fails
    checks = [*everywhere, *checks] if is_too_small else [*checks, *everywhere]
    found = trial.runs, trial.stability, trial.measured, trial.loops(), trial.case
    verdict, reason = verdict_of(design, certificate, checks)
    return Confirmation(
        verdict, reason, tuple(checks), *found, trial.case_is_at_fault, search=trial.search
    )


def verdict_of(
    design: Design, certificate: Certificate, checks: Sequence[Check]
) -> tuple[Verdict, str]:
    if certificate.objections:
        return "not confirmed", failure_reason(map(_claim_check, certificate.objections))
    if _is_hopeless(design):
        return "infeasible", fit_text(design)
    if all(check.passed for check in checks):
        return "confirmed", f"all {len(checks)} checks pass, and {fit_text(design)}"
    return "not confirmed" if design.fits else "infeasible", failure_reason(checks)


def _is_hopeless(design: Design) -> bool:
    """There is no better split to run."""
    return not design.fits and design.task.options.method == "optimal"


def _claim_check(claim: Claim) -> Check:
    return claim_check(claim).or_else(_CLAIM_REMEDY)


def failure_reason(checks: Iterable[Check]) -> str:
    failed = [check for check in checks if not check.passed]
    rest = f"{len(failed) - 3} more checks fail" if failed[4:] else "1 more check fails"
    more = f"; and {rest}" if failed[3:] else ""
    remedy = f". To mend it: {failed[0].remedy}" if failed[0].remedy else ""
    return "; ".join(check.detail for check in failed[:3]) + more + remedy
