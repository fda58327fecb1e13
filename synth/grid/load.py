"""Finding and reading a grid: a built-in one, a grid file or a case."""

from functools import cache
from pathlib import Path
from typing import Any

from synth.base.errors import InputError
from synth.files.reading import read_toml, validate
from synth.grid.cases import is_case, read_case
from synth.grid.model import Grid
from synth.problem.grid_paths import BUILT_IN_GRIDS


def load_grid(
    name_or_path: str | Path | dict[str, Any], dynamics: str | Path | None = None
) -> Grid:
    """A built-in grid by its name, a grid file or its tables, or a case with its DYR file."""
    path = Path("grid" if isinstance(name_or_path, dict) else name_or_path)
    if is_case(path):
        return read_case(path, Path(dynamics) if dynamics else None).grid
    if dynamics:
        raise InputError(
            f"{path}: is no .raw or .m case, so dynamics would be ignored; remove that key."
        )
    if isinstance(name_or_path, dict):
        return _from_tables(name_or_path)
    if name_or_path in BUILT_IN_GRIDS:
        return _built_in(str(name_or_path))
    if not path.suffix and not path.exists():
        raise InputError(
            f'grid = "{path.name}" is neither a file nor a built-in grid; use one of '
            f"{', '.join(BUILT_IN_GRIDS)}, or the path of a grid file."
        )
    if path.suffix.lower() in (".dyr", ".sav", ".rawx", ".mat"):
        raise InputError(
            f"{path}: is no grid that can be read. Name a .raw, .m or .toml file, and a DYR file "
            "as dynamics."
        )
    return read_toml(path, Grid)


def _from_tables(tables: dict[str, Any]) -> Grid:
    """Unlike a file, they may leave the frequency open, as those of a MATPOWER case do."""
    grid = validate({"format": 1, "frequency_hz": 60} | tables, Grid, "grid")
    return grid if "frequency_hz" in tables else grid.model_copy(update={"frequency_hz": None})


@cache
def _built_in(name: str) -> Grid:
    return read_toml(Path(__file__).parent / "grids" / f"{name}.toml", Grid)
