"""Problem files."""

from pathlib import Path
from typing import Any

from synth.files.names import with_one_spelling
from synth.files.reading import check_format, read_document, validate
from synth.problem.fleet_table import resolve_units_file
from synth.problem.grid_paths import located
from synth.problem.model import Problem


def load_problem(path: str | Path) -> Problem:
    """Read and check a problem file, and the fleet table that it names."""
    return validate(read_problem_document(Path(path)), Problem, Path(path))


def read_problem_document(path: Path) -> dict[str, Any]:
    """The tables of a problem file, not yet checked, and free of paths relative to it."""
    document = read_document(path)
    check_format(document, Problem, path)
    return resolve_paths(document, path)


def resolve_paths(document: dict[str, Any], path: Path) -> dict[str, Any]:
    """Read `units_file` in, and make the paths of grids absolute, counting from `path`."""
    resolved = with_one_spelling(resolve_units_file(document, path))
    for key in ("scenario", "scenarios"):
        if isinstance(resolved.get(key), list):
            resolved[key] = [_located(scenario, path) for scenario in resolved[key]]
    for key in resolved.keys() & {"grid", "disturbance"}:  # a tuning's disturbance has a grid
        resolved[key] = _located(resolved[key], path)
    return resolved


def _located(table: Any, path: Path) -> Any:
    return table | located(table.items(), path) if isinstance(table, dict) else table
