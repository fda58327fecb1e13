"""The folder that `synth design` and `synth run` fill, and that the other commands read."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from synth.base import ceilings
from synth.base.errors import InputError, OutputError, Refusal
from synth.base.progress import Progress, silent
from synth.certificate.check.model import Certificate, digest
from synth.certificate.check.verify import verify_folder
from synth.design.model import FORMAT, Design, load_design
from synth.design.operator_terms import Figures
from synth.design.optimum import Optimum
from synth.design.rules import Comparison
from synth.files.atomic import read_bytes, read_json, require_writable, to_json, write_files
from synth.files.manifest import whole_export
from synth.problem.scenario import FAILURE_FILE
from synth.problem.writing import problem_toml
from synth.workflow import outcome as outcome_format
from synth.workflow.outcome import Outcome, Remedy

Amendment = Callable[[str], str | None]
"""From a report to the new one, or to None if it cannot be amended."""

REMEDIED = "cured.toml"
_WITHOUT_PYTHON = (
    "# It was tried with what was added in Python. This file lacks that: add it again.\n"
)
# Whatever judges a design goes when a new one arrives. Verdicts are removed first and written last.
_JUDGEMENTS = (
    *("result.json", "report.html", FAILURE_FILE),
    *(f"{name}.{kind}" for name in ("stress", "suite") for kind in ("json", "csv", "html")),
    *("scan.json", "scan.csv", "scan.png"),
    "certificate.json",
)


def save(outcome: Outcome, folder: Path, report_html: str | None = None) -> None:
    contents: dict[str, str | bytes] = {}
    if outcome.design and outcome.certificate:
        contents["design.json"] = to_json(outcome.design.to_document()) + "\n"
        contents["certificate.json"] = to_json(outcome.certificate.to_document()) + "\n"
    if report_html is not None:
        if (remedy := outcome.remedy) and remedy.problem:
            is_posed = bool(outcome.design and outcome.design.posed)
            head = f"# The remedy: {remedy.text}.\n" + _WITHOUT_PYTHON * is_posed
            contents[REMEDIED] = head + problem_toml(remedy.problem)
        if (found := outcome.confirmation) and found.search and found.search.failure:
            contents[FAILURE_FILE] = found.search.failure_toml()
        contents["report.html"] = report_html
        contents["result.json"] = to_json(outcome.to_document()) + "\n"
    write_files(folder, contents, outdated=design_files(folder))


def design_files(folder: Path) -> Iterator[str]:
    """The design and all that is about it, in the order in which they leave."""
    yield from _JUDGEMENTS
    yield from whole_export(folder)
    yield "design.json"


@dataclass(frozen=True)
class Destination:
    """A folder for files about one design, which another may replace while they are made."""

    design: Design
    folder: Path
    had_a_design: bool

    @classmethod
    def of(cls, design: Design, folder: str | Path) -> Self:
        """Before the work."""
        require_writable(folder := Path(folder))
        return cls(design, folder, (folder / "design.json").exists())

    def write(
        self,
        contents: Mapping[str, str | bytes],
        outdated: Iterable[str],
        amend: Amendment | None = None,
    ) -> None:
        """Any report in the folder is amended in the same step, so it is never behind them."""
        write_files(
            self.folder,
            contents,
            outdated=outdated,
            last_check=self._require_own_design,
            amended=partial(self._amended_report, amend) if amend else dict,
        )

    def write_findings(
        self,
        name: str,
        findings: dict[str, Any],
        amend: Amendment | None = None,
        **files: str | bytes,
    ) -> None:
        """`name.json`, which holds the verdict, and a file of that name for each other suffix."""
        document = {"format": 1, "design_digest": digest(self.design.to_document()), **findings}
        files["json"] = to_json(document) + "\n"
        self.write({f"{name}.{suffix}": files[suffix] for suffix in files}, [f"{name}.json"], amend)

    def _amended_report(self, amend: Amendment) -> dict[str, str]:
        if not (path := self.folder / "report.html").is_file():
            return {}
        if page := amend(read_bytes(path, ceilings.RESULT_BYTES).decode(errors="replace")):
            return {path.name: page}
        logging.getLogger("synth").warning(
            "%s does not show these results, since it is of another version or design. Run "
            "`synth run` again, and then this command.",
            path,
        )
        return {}

    def _require_own_design(self) -> None:
        try:
            stored = load_design(self.folder)
        except InputError:  # there is none, or the file is not synth's
            is_own = (self.folder / "design.json").exists() or not self.had_a_design
        else:
            is_own = digest(stored.to_document()) == digest(self.design.to_document())
        if not is_own:
            raise OutputError(
                f"{self.folder}: does not hold the design that these results are about, so they "
                "were not written. If it was replaced meanwhile, run the command again. Otherwise "
                "choose another folder."
            )


def load(folder: Path, progress: Progress = silent) -> Outcome:
    """A stored outcome, without its traces. Its certificate is verified, never taken on trust."""
    stored = read_json(folder / "design.json", FORMAT)
    design = Design.from_document(stored, folder / "design.json")
    verification = verify_folder(folder, progress)
    if verification.faults:
        raise Refusal(f"{folder}: the certificate fails its check: {verification.faults[0]}.")
    if verification.design_digest != digest(stored):
        raise InputError(f"{folder}: its design was replaced while it was read. Try again.")
    claims, revision = verification.claims, verification.revision
    certificate = Certificate(claims, verification.design_digest, design.problem.format, revision)
    remedy = Remedy(certificate.remedy, None, False) if certificate.remedy else None
    outcome = Outcome(design.problem, design, certificate, remedy=remedy)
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
    from synth.confirmation.audit import audit, lacking
    from synth.confirmation.checks import instability_check
    from synth.confirmation.envelope.findings import Search
    from synth.confirmation.loop_figures import LoopFigures
    from synth.confirmation.own_case import OwnCase
    from synth.confirmation.verdict import verdict_of

    assert outcome.design and outcome.certificate
    checks = tuple(map(Check.from_document, document["checks"]))
    measured, loops = document.get("measured"), document.get("loops")
    measured = measured and Figures(**{key: float(x) for key, x in measured.items()})
    loops = loops and LoopFigures(**{key: x and float(x) for key, x in loops.items()})
    if fault := next(audit(outcome.design, outcome.certificate, checks, measured), None):
        raise ValueError(fault)
    verdict, reason = verdict_of(outcome.design, outcome.certificate, checks)
    if document["verdict"] != verdict:
        raise ValueError("its verdict does not follow from its checks")
    case = OwnCase.from_document(document["case"]) if document.get("case") else None
    confirmation = Confirmation(verdict, reason, checks, measured=measured, loops=loops, case=case)
    if document.get("search"):
        confirmation = replace(confirmation, search=Search.from_document(document["search"]))
    if confirmation.was_simulated:
        missing = lacking(outcome.design, outcome.certificate, checks)
        confirmation = replace(confirmation, lacking=tuple(missing))
    # An earlier version could confirm a plant that is now known to be unstable.
    for check in instability_check(outcome.certificate) if verdict == "confirmed" else ():
        confirmation = replace(
            confirmation, verdict="not confirmed", reason=check.detail, checks=(*checks, check)
        )
    remedy = document.get("cure") and Remedy(
        str(document["cure"]), None, document.get("cure_confirmed") is True
    )
    narrow = document.get("utilisation_without_ranges")
    optimum = Optimum.from_document(document) if "objective" in document else None
    return replace(
        outcome,
        design=replace(outcome.design, optimum=optimum),
        confirmation=confirmation,
        comparison=Comparison(**document["comparison"]),
        utilisation_without_ranges=narrow and float(narrow),
        remedy=remedy or None,
        solver=document["solver"],
        is_recorded=True,
    )
