"""Certified controllers for fleets of grid-forming converters, confirmed in EMT.

    result = synth.run("fleet.toml", "out")
    result.verdict, result.controller("wind")

The names in `__all__` are the public API. The subpackages may change, but for the few older names
that docs/python.md lists.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from synth.api import (
    export_controllers,
    formulate,
    init,
    linearise,
    load_grid,
    load_problem,
    load_result,
    run,
    scan,
    simulate,
    size,
    stress,
    sweep,
    synthesise,
    tune,
    verify,
)
from synth.base.errors import InputError, OutputError, Refusal, SolverError, SynthError

if TYPE_CHECKING:
    from synth.certificate.check.verify import Verification
    from synth.explore.formulation import Formulation
    from synth.problem.model import Problem
    from synth.results.of_design import Result
    from synth.results.of_linearising import Linearisation
    from synth.results.of_study import StudyResult

__all__ = [
    "Formulation",
    "InputError",
    "Linearisation",
    "OutputError",
    "Problem",
    "Refusal",
    "Result",
    "SolverError",
    "StudyResult",
    "SynthError",
    "Verification",
    "export_controllers",
    "formulate",
    "init",
    "linearise",
    "load_grid",
    "load_problem",
    "load_result",
    "run",
    "scan",
    "simulate",
    "size",
    "stress",
    "sweep",
    "synthesise",
    "tune",
    "verify",
]

# These load the numerical libraries, so they wait until they are used.
_ON_DEMAND = {
    "Formulation": "synth.explore.formulation",
    "Linearisation": "synth.results.of_linearising",
    "Problem": "synth.problem.model",
    "Result": "synth.results.of_design",
    "StudyResult": "synth.results.of_study",
    "Verification": "synth.certificate.check.verify",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'synth' has no attribute {name!r}")
    return getattr(import_module(_ON_DEMAND[name]), name)


def __dir__() -> list[str]:
    return __all__
