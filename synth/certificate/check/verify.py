"""Checking a stored certificate against the stored design, from the numbers alone."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from synth.base.errors import InputError, Refusal
from synth.base.progress import Progress, silent
from synth.certificate.check import model
from synth.certificate.check.factors import factor_claims
from synth.certificate.check.model import STABILITY, Certificate, Claim, digest
from synth.certificate.check.stability import fault_in
from synth.design import model as design_model
from synth.design.model import Design
from synth.design.target import target_angle_deg
from synth.disk.files import read_json


@dataclass(frozen=True)
class Verification:
    """`faults` are what is wrong with the files; `claims` is empty unless there are none."""

    faults: tuple[str, ...]
    claims: tuple[Claim, ...] = ()
    design_digest: str = ""

    @property
    def holds(self) -> bool:
        """The certificate is right, and all its claims but perhaps stability are proved."""
        return not self.faults and not Certificate(self.claims, "").objections


def verify_folder(folder: Path, progress: Progress = silent) -> Verification:
    design = read_json(folder / "design.json", design_model.FORMAT)
    return verify_documents(design, read_json(folder / "certificate.json", model.FORMAT), progress)


def verify_documents(
    design_document: dict[str, Any], document: dict[str, Any], progress: Progress = silent
) -> Verification:
    try:
        certificate = Certificate.from_document(document)
    except (KeyError, TypeError) as error:
        return Verification((f"certificate.json is malformed ({error})",))
    try:
        design = Design.from_document(design_document, "design.json")
        faults = _faults(design, certificate, progress)
    except (InputError, Refusal) as error:
        return Verification((str(error),))
    if digest(design_document) != certificate.design_digest:
        faults.append("design.json is not the design that this certificate was made for")
    if digest(document) != document.get("digest"):
        faults.append("certificate.json was changed after it was made")
    if faults:
        return Verification(tuple(faults))
    return Verification((), certificate.claims, certificate.design_digest)


def _faults(design: Design, certificate: Certificate, progress: Progress) -> list[str]:
    if not abs(design.angle_deg - target_angle_deg(design.problem.target, design.plant)) < 1e-9:
        return ["angle_deg is not the angle of the problem's target"]
    progress("Checking the factors", 0.0)
    rebuilt = factor_claims(design)
    if [claim.name for claim in certificate.claims] != [*(c.name for c in rebuilt), STABILITY]:
        return ["certificate.json does not hold the claims that this design needs"]
    faults = []
    for claim in rebuilt:
        stated = certificate[claim.name]
        if stated.proved is not claim.proved:
            faults.append(f"{claim.name}: {claim.reason or 'holds, yet is marked as not proved'}")
        elif stated.evidence != claim.evidence:
            faults.append(f"{claim.name}: its evidence is not what the design gives")
    stability = certificate[STABILITY]
    if stability.proved is not False:
        if not all(claim.proved for claim in rebuilt):
            faults.append(f"{STABILITY}: it rests on a claim that does not hold")
        elif fault := fault_in(design, stability.evidence, progress):
            faults.append(f"{STABILITY}: {fault}")
    return faults
