"""From what the public functions accept to what the stages take. It imports those only on use."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synth.base.errors import InputError
from synth.disk.files import require_writable

if TYPE_CHECKING:
    from synth.design.model import Design
    from synth.problem.model import Problem
    from synth.problem.scenario import Scenario
    from synth.results.of_design import Result

PathLike = str | Path
Tables = dict[str, Any]

_FILE_OR_TABLES = "a file or a dict of its tables"


def path(value: object, argument: str, expected: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{argument}: must be {expected}, not of type {type(value).__name__}.")
    return Path(value)


def problem(source: object) -> Problem:
    from synth.problem import load, model, reading

    if isinstance(source, dict):
        document = load.resolve_paths({"format": 1} | source, Path("problem"))
        return reading.validate(document, model.Problem, "problem")
    return load.load_problem(path(source, "problem", _FILE_OR_TABLES))


def scenario(source: object, name: object = "scenario") -> Scenario:
    from synth.problem.reading import validate
    from synth.problem.scenario import Scenario, load_scenario

    if isinstance(source, dict):
        return validate(source, Scenario, name)
    return load_scenario(path(source, "scenario", _FILE_OR_TABLES))


def scenarios(given: object) -> list[tuple[object, Scenario]]:
    """One or a list of them, each with its name in messages."""
    if not isinstance(given, list | tuple):
        return [("scenario" if isinstance(given, dict) else given, scenario(given))]
    names = (f"scenario {n}" if isinstance(s, dict) else s for n, s in enumerate(given, start=1))
    return [(name, scenario(source, name)) for name, source in zip(names, given, strict=True)]


def folder(given: object) -> Path:
    return path(given, "design", "a result or its folder")


def design(given: Result | PathLike) -> Design:
    from synth.design.model import load_design
    from synth.results.of_design import Result

    return given._design if isinstance(given, Result) else load_design(folder(given))


def file_of(given: object) -> Path | None:
    """None for what was handed over in memory."""
    return Path(given) if isinstance(given, str | os.PathLike) else None


@contextmanager
def posed(given: Problem | PathLike | Tables, output: PathLike | None) -> Iterator[Problem]:
    """Read the input and look at the output folder before any long work."""
    from synth.problem.model import Problem

    stated = given if isinstance(given, Problem) else problem(given)
    if output is not None:
        require_writable(Path(output))
    with naming(given):
        yield stated


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Later stages know the place of a fault, but not the file that it came from."""
    try:
        yield
    except InputError as error:
        file = file_of(source)
        if file is None or str(error).startswith((str(file), str(source))):
            raise
        raise InputError(f"{file}: {error}") from error
