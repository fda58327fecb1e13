"""The folder that `synth design` and `synth run` fill, and that the other commands read."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from synth.base.errors import InputError, Refusal
from synth.base.progress import Progress, silent
from synth.certificate.check.model import Certificate
from synth.certificate.check.verify import verify_folder
from synth.design.comparison import Comparison
from synth.design.model import load_design
from synth.design.operator_terms import Figures
from synth.disk.files import read_json, to_json, write_files
from synth.problem.writing import problem_toml
from synth.workflow import outcome as outcome_format
from synth.workflow.outcome import Cure, Outcome

# Whatever judges a design goes when a new one arrives. Verdicts are removed first and written last.
JUDGEMENTS = (
    "result.json",
    "report.html",
    "stress.json",
    "stress.csv",
    "stress.html",
    "suite.json",
    "suite.csv",
    "suite.html",
    "scan.json",
    "scan.csv",
    "scan.png",
    "certificate.json",
)
CURED = "cured.toml"


def save(outcome: Outcome, folder: Path, report_html: str | None = None) -> None:
    contents: dict[str, str | bytes] = {}
    if outcome.design and outcome.certificate:
        contents["design.json"] = to_json(outcome.design.to_document()) + "\n"
        contents["certificate.json"] = to_json(outcome.certificate.to_document()) + "\n"
    if report_html is not None:
        if (cure := outcome.cure) and cure.problem:
            contents[CURED] = f"# Changed to cure it: {cure.text}.\n" + problem_toml(cure.problem)
        contents["report.html"] = report_html
        contents["result.json"] = to_json(outcome.to_document()) + "\n"
    write_files(
        folder, contents, outdated=[*JUDGEMENTS, *([] if outcome.design else ["design.json"])]
    )


def load(folder: Path, progress: Progress = silent) -> Outcome:
    """A stored outcome, without its traces. Its certificate is verified, never taken on trust."""
    design = load_design(folder)
    verification = verify_folder(folder, progress)
    if verification.faults:
        raise Refusal(f"{folder}: the certificate fails its check: {verification.faults[0]}.")
    certificate = Certificate(
        verification.claims, verification.design_digest, design.problem.format
    )
    cure = Cure(certificate.cure, None, False) if certificate.cure else None
    outcome = Outcome(design.problem, design, certificate, cure=cure)
    if not (path := folder / "result.json").exists():
        return outcome
    document = read_json(path, outcome_format.FORMAT)
    if document.get("design_digest") != certificate.design_digest:
        raise InputError(f"{path}: belongs to another design. Run `synth run` again, or remove it.")
    try:
        return _with_result(outcome, document)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: damaged ({error}). Run `synth run` again.") from error


def _with_result(outcome: Outcome, document: dict[str, Any]) -> Outcome:
    from synth.confirmation import Check, Confirmation  # loads the compiled simulator
    from synth.confirmation.audit import audit
    from synth.confirmation.loop_figures import LoopFigures
    from synth.confirmation.own_case import OwnCase
    from synth.confirmation.verdict import instability_check, verdict_of

    assert outcome.design and outcome.certificate
    checks = tuple(Check(**check) for check in document["checks"])
    measured, loops = document.get("measured"), document.get("loops")
    measured = measured and Figures(**{key: float(x) for key, x in measured.items()})
    loops = loops and LoopFigures(**{key: x and float(x) for key, x in loops.items()})
    if fault := next(audit(outcome.design, outcome.certificate, checks, measured), None):
        raise ValueError(fault)
    verdict, reason = verdict_of(outcome.design, outcome.certificate, checks)
    if document["verdict"] != verdict:
        raise ValueError("its verdict does not follow from its checks")
    confirmation = Confirmation(
        verdict,
        reason,
        checks,
        measured=measured,
        loops=loops,
        case=OwnCase.from_document(document["case"]) if document.get("case") else None,
    )
    # The first release could confirm a plant whose certificate finds it unstable.
    for check in instability_check(outcome.certificate) if verdict == "confirmed" else ():
        confirmation = Confirmation("not confirmed", check.detail, (*checks, check))
    cure = document.get("cure") and Cure(
        str(document["cure"]), None, document.get("cure_confirmed") is True
    )
    narrow = document.get("utilisation_without_ranges")
    return replace(
        outcome,
        confirmation=confirmation,
        comparison=Comparison(**document["comparison"]),
        utilisation_without_ranges=narrow and float(narrow),
        cure=cure or None,
        solver=document["solver"],
        is_recorded=True,
    )
