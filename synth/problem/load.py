"""Problem files."""

from pathlib import Path
from typing import Any

from synth.problem.fleet_table import resolve_units_file
from synth.problem.model import Problem
from synth.problem.reading import check_format, path_beside, read_document, validate
from synth.problem.scenario import BUILT_IN_GRIDS


def load_problem(path: str | Path) -> Problem:
    """Read and check a problem file, and the fleet table that it names."""
    return validate(read_problem_document(Path(path)), Problem, Path(path))


def read_problem_document(path: Path) -> dict[str, Any]:
    """The tables of a problem file, not yet checked, and free of paths relative to it."""
    document = read_document(path)
    check_format(document, Problem, path)
    return resolve_paths(document, path)


def resolve_paths(document: dict[str, Any], path: Path) -> dict[str, Any]:
    """Read `units_file` in, and make the scenarios' grid files absolute, counting from `path`."""
    resolved = dict(resolve_units_file(document, path))
    for key in ("scenario", "scenarios"):
        if isinstance(resolved.get(key), list):
            resolved[key] = [_located(scenario, path) for scenario in resolved[key]]
    return resolved


def _located(scenario: Any, path: Path) -> Any:
    grid = scenario.get("grid") if isinstance(scenario, dict) else None
    if not grid or not isinstance(grid, str) or grid in BUILT_IN_GRIDS:
        return scenario
    return scenario | {"grid": str(path_beside(path, grid).absolute())}
