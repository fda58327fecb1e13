"""Checking a stored certificate against the stored design, from the numbers alone."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import isclose
from operator import attrgetter
from pathlib import Path
from typing import Any

from synth.base.cores import on_one_thread
from synth.base.errors import InputError, Refusal
from synth.base.progress import Progress, silent
from synth.base.wording import listed
from synth.certificate.check import model
from synth.certificate.check.factors import factor_claims
from synth.certificate.check.model import OVER_RANGE, STABILITY, Certificate, Claim, digest
from synth.certificate.check.over_range.claim import rebuilt_range_claim
from synth.certificate.check.stability import rebuilt_stability_claim
from synth.design import model as design_model
from synth.design.model import Design
from synth.design.stated import Measured, measured_constraints
from synth.design.target import target_angle_deg
from synth.design.usage import Usage, measure_usage
from synth.files.atomic import read_json

_TOLERANCE = 1e-3  # of a stored figure


@dataclass(frozen=True)
class Verification:
    """`faults` are what is wrong with the files; `claims` is empty unless there are none.

    The claims are rebuilt from the design. Only a remedy, and why a search for evidence gave up,
    are as the certificate records them. `withdrawn` names those that an earlier version rightly
    proved of its own model, and that do not hold as stored once sampling is exact.
    """

    faults: tuple[str, ...]
    claims: tuple[Claim, ...] = ()
    design_digest: str = ""
    withdrawn: tuple[str, ...] = ()
    reworded: tuple[str, ...] = ()  # the claims whose stored sentences are not the rebuilt ones
    revision: int = model.REVISION
    constraints: tuple[Measured, ...] = ()  # that the problem states, measured again in floats
    unchecked: tuple[str, ...] = ()  # constraints that were added in Python, which no file states

    @property
    def holds(self) -> bool:
        """The certificate is right, and its claims are proved, but perhaps those of stability.

        The factors also keep every constraint that their problem states.
        """
        objections = Certificate(self.claims, "").objections
        return not (self.faults or self.withdrawn or objections) and all(
            each.holds for each in self.constraints
        )

    @property
    def conclusion(self) -> tuple[str, str]:
        """A headline, and why."""
        if self.faults:
            return "The certificate fails its check", "; ".join(self.faults).rstrip(".")
        if withdrawn := listed(self.withdrawn):
            why = f"with exact sampling, {withdrawn} holds only as said above; design it again"
            return "The certificate claims too much", why
        if self.holds:
            return "The certificate is valid", "every claim was checked again"
        if not all(each.holds for each in self.constraints):
            return "The design is not certified", "it breaks a stated constraint"
        return "The design is not certified", "its certificate rightly says so"

    def lacking(self, required: Iterable[str]) -> list[str]:
        """Why each of these claims that is not proved is not."""
        proved: dict[str, bool] = {claim.name: claim.proved for claim in self.claims}
        return [
            f"{name} is not proved" if name in proved else f"this design has no claim {name}"
            for name in required
            if not (self.faults or proved.get(name))
        ]


def verify_folder(folder: Path, progress: Progress = silent) -> Verification:
    design = read_json(folder / "design.json", design_model.FORMAT)
    return verify_documents(design, read_json(folder / "certificate.json", model.FORMAT), progress)


@on_one_thread()
def verify_documents(
    design_document: dict[str, Any], document: dict[str, Any], progress: Progress = silent
) -> Verification:
    try:
        certificate = Certificate.from_document(document)
    except (KeyError, TypeError, ValueError) as error:
        return Verification((f"certificate.json is malformed ({error})",))
    try:
        design = Design.from_document(design_document, "design.json")
        found = _rebuilt(design, certificate, progress)
    except (InputError, Refusal) as error:
        return Verification((str(error),))
    faults = list(found.faults)
    if digest(design_document) != certificate.design_digest:
        faults.append("design.json is not the design that this certificate was made for")
    if digest(document) != document.get("digest"):
        faults.append("certificate.json was changed after it was made")
    return Verification(tuple(faults)) if faults else found


def _rebuilt(design: Design, certificate: Certificate, progress: Progress) -> Verification:
    """The claims as the design gives them, and where the certificate differs."""
    progress("Checking the factors", 0.0)
    claims = factor_claims(design)
    needed = [*(c.name for c in claims), STABILITY, *[OVER_RANGE] * bool(design.plant.grids)]
    if [claim.name for claim in certificate.claims] != needed:
        return Verification(("certificate.json does not hold the claims that this design needs",))
    is_founded, is_current = all(c.proved for c in claims), certificate.revision > 0
    faults = [fault for c in claims for fault in _differences(certificate[c.name], c, is_current)]
    withdrawn = []
    for stated in certificate.claims[len(claims) :]:
        rebuild = rebuilt_stability_claim if stated.name == STABILITY else rebuilt_range_claim
        evidence = {key: value for key, value in stated.evidence.items() if key != "cure"}
        claim, fault = rebuild(design, replace(stated, evidence=evidence), progress)
        differences = list(_differences(stated, claim, is_current))
        if fault or is_current:
            faults += [f"{claim.name}: {fault}"] if fault else differences
        elif differences and (stated.proved or stated.evidence.get("proved_range")):
            withdrawn.append(claim.name)
        if (remedy := stated.evidence.get("cure")) and not claim.proved:
            claim = replace(claim, evidence=claim.evidence | {"cure": str(remedy)})
        claims.append(claim)
    if not faults and is_founded:
        faults += figure_faults(design)
    wording = attrgetter("statement", "assumptions")
    reworded = tuple(c.name for c in claims if wording(c) != wording(certificate[c.name]))
    found = tuple(faults), tuple(claims), certificate.design_digest, tuple(withdrawn), reworded
    constraints = measured_constraints(design) if is_founded and not faults else []
    return Verification(*found, certificate.revision, (*constraints,), design.posed.constraints)


def _differences(stated: Claim, rebuilt: Claim, names_assumptions: bool) -> Iterator[str]:
    """Sentences are not compared: they are for people, and may be improved."""
    growth = [claim.evidence.get("growth_per_s") for claim in (stated, rebuilt)]
    is_decided = rebuilt.proved or not stated.is_of_stability
    assumed = [(claim.assumed, len(claim.assumptions)) for claim in (stated, rebuilt)]
    if stated.proved is not rebuilt.proved:
        yield f"{stated.name}: {rebuilt.reason or 'holds, yet is marked as not proved'}"
    elif growth[0] is None and growth[1] is not None:
        yield f"{stated.name}: it does not say that {rebuilt.reason}"
    elif is_decided and stated.exact_evidence != rebuilt.exact_evidence:
        yield f"{stated.name}: its evidence is not what the design gives"
    elif bool(stated.reason) != bool(rebuilt.reason):
        yield f"{stated.name}: its reason contradicts its statement"
    elif names_assumptions and assumed[0] != assumed[1]:
        yield f"{stated.name}: its assumptions are not those of what is proved"


def figure_faults(design: Design) -> Iterator[str]:
    """The figures that `design.json` stores beside its controllers, computed again in floats."""
    if not abs(design.angle_deg - target_angle_deg(design.problem.target, design.plant)) < 1e-9:
        yield "angle_deg is not the angle of the problem's target"
    if not _agree(design.utilisation, max(unit.usage.largest for unit in design.units)):
        yield "utilisation is not the largest use of any limit"
    m, mv = ([getattr(unit, key) for unit in design.units] for key in ("m", "mv"))
    usages = measure_usage(design.task, m, mv, design.schedules)
    for stated, converter, unit, usage in zip(
        design.problem.units, design.plant.units, design.units, usages, strict=True
    ):
        # The first release counted a negligible headroom, which is none today.
        recounted = design.problem.format == 1 and stated.headroom_mw and not converter.headroom_mw
        if not (_within(usage, unit.usage) if recounted else _same(usage, unit.usage)):
            yield f'the usage of "{unit.name}" is not what its factors and the disturbance give'
            return


def _same(found: Usage, stored: Usage) -> bool:
    # Storage that would last for days empties by the rounding of its steady share.
    lasts = (min(usage.empty_after_s or 1e5, 1e5) for usage in (found, stored))
    return (
        found.limits.keys() == stored.limits.keys()
        and all(_agree(used, stored.limits[limit]) for limit, used in found.limits.items())
        and isclose(*lasts, rel_tol=0.05)
    )


def _within(found: Usage, stored: Usage) -> bool:
    return found.largest <= max(stored.largest, 1) * (1 + _TOLERANCE)


def _agree(a: float, b: float) -> bool:
    return isclose(a, b, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE / 100)
