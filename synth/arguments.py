"""From what the public functions accept to what the stages take. It imports those only on use."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.atomic import require_writable

if TYPE_CHECKING:
    from synth.design.model import Design
    from synth.problem.model import Problem
    from synth.problem.scenario import Scenario

PathLike = str | Path
Tables = dict[str, Any]

_FILE_OR_TABLES = "a file or a dict of its tables"


def path(value: object, argument: str, expected: str = "a path") -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{argument}: must be {expected}, not of type {type(value).__name__}.")
    return Path(value)


def seed(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 0 <= int(value) < 2**32:
        raise InputError(f"seed: must be a whole number from 0 to {2**32 - 1}.")
    return int(value)


def file_or_tables(value: object, argument: str, expected: str = _FILE_OR_TABLES) -> Path | Tables:
    """A dict is copied as a file would hold it, and has format 1 unless it states another."""
    if not isinstance(value, Mapping):
        return path(value, argument, expected)
    counted = count(1)

    def plain(item: Any, depth: int) -> Any:
        if depth > ceilings.NESTING or next(counted) > ceilings.TOML_VALUES:
            raise InputError(
                f"{argument}: is above the limit of {ceilings.TOML_VALUES:,} values, nested at "
                f"most {ceilings.NESTING} deep."
            )
        if getattr(getattr(item, "dtype", None), "kind", None) in tuple("biufU"):
            item = item.tolist()  # of NumPy or pandas
        if isinstance(item, Mapping):
            return {key: plain(inner, depth + 1) for key, inner in item.items()}
        if isinstance(item, list | tuple | range):
            return [plain(inner, depth + 1) for inner in item]
        return os.fspath(item) if isinstance(item, os.PathLike) else item

    return {"format": 1} | dict(plain(value, 0))


def name_or_tables(value: object, argument: str) -> str | Path | Tables:
    """For what may also be built in."""
    source = file_or_tables(value, argument, f"a built-in name, {_FILE_OR_TABLES}")
    return value if isinstance(value, str) else source


def problem(given: object) -> Problem:
    from synth.files import reading
    from synth.problem import load, model

    if isinstance(given, model.Problem):
        return given
    if isinstance(source := file_or_tables(given, "problem"), Path):
        return load.load_problem(source)
    return reading.validate(load.resolve_paths(source, Path("problem")), model.Problem, "problem")


def scenario(given: object, name: object = "scenario") -> Scenario:
    from synth.files.reading import validate
    from synth.problem.scenario import Scenario, load_scenario, with_recordings

    if isinstance(given, Scenario):
        return given
    if isinstance(source := file_or_tables(given, "scenario"), Path):
        return load_scenario(source)
    return validate(with_recordings(source, Path("scenario")), Scenario, name)


def scenarios(given: object) -> list[tuple[object, Scenario]]:
    """One or a list of them, each with its name in messages."""
    if not isinstance(given, list | tuple):
        return [(file_of(given) or "scenario", scenario(given))]
    names = (file_of(s) or f"scenario {n}" for n, s in enumerate(given, start=1))
    return [(name, scenario(source, name)) for name, source in zip(names, given, strict=True)]


def design(given: object) -> Design:
    from synth.design.model import Design, load_design
    from synth.results.of_design import Result

    if isinstance(given, Result):
        return given._design
    if isinstance(given, Design):
        return given
    return load_design(path(given, "design", "a result, its folder or the `design` of a study"))


def file_of(given: object) -> Path | None:
    """None for what was handed over in memory."""
    return Path(given) if isinstance(given, str | os.PathLike) else None


@contextmanager
def posed(given: Problem | PathLike | Tables, to: PathLike | None) -> Iterator[Problem]:
    """Read the input and look at the output folder before any long work."""
    stated = problem(given)
    if to is not None:
        require_writable(path(to, "output"))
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
