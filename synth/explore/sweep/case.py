"""One case: everything that its result depends on, by value, and what a worker does with it."""

import copy
import hashlib
import json
import tempfile
import threading
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from synth.base.cores import on_one_thread
from synth.base.errors import InputError, Refusal, SynthError
from synth.certificate.check.model import STABILITY, digest
from synth.certificate.search.issue import certify
from synth.design.described import objective_of
from synth.design.shortfall import shortfall
from synth.design.stated import measured_constraints
from synth.design.wear import wear, wear_costs
from synth.files.atomic import read_bytes
from synth.problem.grid_paths import grid_paths, located
from synth.problem.model import Problem
from synth.synthesis import compare, synthesise

Outcome = dict[str, Any]
"""A case's cells in the table. Only `verdict` and `reason` are always there."""

COLUMNS = (
    "verdict",
    "utilisation",
    "physical_bound",
    "rating_utilisation",
    "low_pass_utilisation",
    "binding",
    "order",
    "angle_deg",
    "stability_proved",
    "reason",
    "minimised",
    "objective",
    "wear",
)
FEASIBLE = ("confirmed", "feasible")
FAILED = "failed"  # the one verdict that another try may change

_LIBRARIES = ("numpy", "scipy", "cvxpy", "python-flint", "numba")
_NO_PART_IN_A_CASE = ("cli", "export", "report", "explore/tuning", "explore/sizing")
_ONE_AT_A_TIME = threading.Lock()  # the thread limit and FLINT's precision are per process


@dataclass(frozen=True)
class Case:
    problem: dict[str, Any]  # with each grid file named by its key in `grids`
    grids: dict[str, bytes]
    solver: str
    confirm: bool
    code: str

    @classmethod
    def of(cls, problem: Problem, solver: str, confirm: bool) -> Self:
        document, grids = problem.to_document(), {}
        for table in _tables_with_grids(document):
            for key, stated in grid_paths(table.items()).items():
                content = read_bytes(path := Path(stated))
                table[key] = f"{hashlib.sha256(content).hexdigest()[:16]}/{path.name}"
                grids[table[key]] = content
        return cls(document, grids, solver, confirm, code_version())

    @property
    def key(self) -> str:
        """Changes with anything that can change the outcome. A title or a comment cannot."""
        problem = self.problem | {"name": None} | ({} if self.confirm else {"scenario": None})
        settings = [self.solver, self.confirm, self.code, _library_versions(self.solver)]
        return digest({"problem": problem, "settings": settings})


def _tables_with_grids(document: dict[str, Any]) -> list[dict[str, Any]]:
    return [*document["scenario"], document.get("grid", {})]


def ranked_by(cases: Any) -> str:
    """The column to compare a table's cases by: the wear, if all of their designs minimise it."""
    return "wear" if set(cases["minimised"].dropna()) == {"wear"} else "utilisation"


def failure(reason: str) -> Outcome:
    return {"verdict": FAILED, "reason": reason}


def evaluate(case: Case) -> Outcome:
    """Design, certify and, if asked, confirm. Whatever goes wrong becomes the row's reason."""
    if case.code != code_version():
        return failure("the worker has another version of synth; install the same one on it")
    with _ONE_AT_A_TIME, on_one_thread(), tempfile.TemporaryDirectory() as scratch:
        try:
            outcome = _judge(_unpacked(case, Path(scratch)), case)
        except Refusal as error:
            outcome = {"verdict": "infeasible", "reason": str(error)}
        except InputError as error:
            outcome = {"verdict": "invalid", "reason": str(error)}
        except SynthError as error:
            outcome = failure(str(error))
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in a Rust solver is no Exception
            outcome = failure(f"{type(error).__name__}: {error}")
        for name in case.grids:
            outcome["reason"] = outcome["reason"].replace(str(Path(scratch, name)), Path(name).name)
    # As the journal will return it, so that a resumed table equals a fresh one.
    return dict(json.loads(json.dumps(outcome)))


@cache
def code_version() -> str:
    """A hash of the source itself: a version number misses edits between releases."""
    root, content = Path(__file__).parents[2], hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.*")):
        if name.endswith((".py", ".toml")) and not name.startswith(_NO_PART_IN_A_CASE):
            content.update((root / name).read_bytes().replace(b"\r\n", b"\n"))
    return content.hexdigest()


@cache
def _library_versions(solver: str) -> list[str]:
    return [version(name) for name in (*_LIBRARIES, solver)]


def _unpacked(case: Case, scratch: Path) -> Problem:
    for name, content in case.grids.items():
        (scratch / name).parent.mkdir(exist_ok=True)
        (scratch / name).write_bytes(content)
    document = copy.deepcopy(case.problem)
    for table in _tables_with_grids(document):
        table |= located(table.items(), scratch / "problem")
    return Problem.model_validate(document)


def _judge(problem: Problem, case: Case) -> Outcome:
    design = synthesise(problem, case.solver)
    certificate = certify(design, in_full=False)
    stability = certificate[STABILITY]
    if case.confirm:
        from synth.confirmation import confirm  # loads the simulator, which most sweeps never need

        confirmation = confirm(design, certificate)
        verdict, reason = str(confirmation.verdict), confirmation.reason
    elif certificate.objections:
        verdict, reason = "infeasible", certificate.objections[0].reason
    elif not design.fits:
        conflict = design.optimum.conflict if design.optimum else None
        verdict, reason = "infeasible", "; ".join(filter(None, [shortfall(design), conflict]))
    elif broken := [each.text for each in measured_constraints(design) if not each.holds]:
        verdict, reason = "infeasible", "; ".join(broken)
    elif certificate.instability:
        verdict, reason = "unstable", certificate.instability
    elif stability.proved:
        verdict, reason = "feasible", ""
    else:
        verdict, reason = "unproved", stability.reason
    others, (minimised, objective) = compare(design.task, case.solver), objective_of(design)
    wears = wear_costs(design.task).any()
    return {
        "verdict": verdict,
        "reason": reason,
        "stability_proved": stability.proved,
        "utilisation": design.utilisation,
        "physical_bound": others.physical_bound,
        "rating_utilisation": others.rating,
        "low_pass_utilisation": others.low_pass,
        "binding": " and ".join(sorted(design.binding_limits())),
        "order": max(unit.m.order for unit in design.units),
        "angle_deg": design.angle_deg,
        "minimised": minimised,
        "objective": objective,
        "wear": wear(design.task, [unit.m for unit in design.units]) if wears else None,
    }
