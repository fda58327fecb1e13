"""Problem files."""

from pathlib import Path
from typing import Any

from synth.files.names import with_one_spelling
from synth.files.reading import check_format, read_document, validate
from synth.files.sheets.fleet_table import resolve_units_file
from synth.problem.grid_paths import located
from synth.problem.model import Problem
from synth.problem.recording import with_recording
from synth.problem.rules import with_rules
from synth.problem.scenario import with_recordings
from synth.problem.unit import Unit, row_model

# Units come first, so their spelling is the one that stays.
_NAMING_KEYS = {
    "unit": ("name", "node"),
    "branch": ("from", "to"),
    "shunt": ("node",),
    "scenario": (),
    "event": ("unit",),
}


def load_problem(path: str | Path) -> Problem:
    """Read and check a problem file, and the fleet table that it names."""
    document = read_document(path := Path(path))
    check_format(document, Problem, path)  # before the table, whose columns depend on it
    return validate(resolve_paths(document, path), Problem, path)


def resolve_paths(document: dict[str, Any], path: Path) -> dict[str, Any]:
    """Read `units_file`, recordings and rules in, and make grids' paths absolute, from `path`."""
    rows = row_model(Unit, document.get("format") == 3)
    resolved = with_one_spelling(resolve_units_file(document, path, rows), _NAMING_KEYS)
    for key in ("scenario", "scenarios"):
        if isinstance(resolved.get(key), list):
            resolved[key] = [_located(with_recordings(s, path), path) for s in resolved[key]]
    if "disturbance" in resolved:
        resolved["disturbance"] = _with_samples(resolved["disturbance"], path)
    if "target" in resolved:
        resolved["target"] = with_rules(resolved["target"], path)
    for key in resolved.keys() & {"grid", "disturbance"}:  # a tuning's disturbance has a grid
        resolved[key] = _located(resolved[key], path)
    return resolved


def _with_samples(stated: Any, path: Path) -> Any:
    if isinstance(stated, list):
        return [_with_samples(table, path) for table in stated]
    is_trace = isinstance(stated, dict) and stated.get("kind") == "trace"
    return with_recording(stated, path) if is_trace else stated


def _located(table: Any, path: Path) -> Any:
    return table | located(table.items(), path) if isinstance(table, dict) else table
