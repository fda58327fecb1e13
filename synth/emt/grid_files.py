"""Finding and reading a grid: a built-in one, a grid file or a case."""

from functools import cache
from pathlib import Path

from synth.base.errors import InputError
from synth.emt.cases import is_case, read_case
from synth.emt.grid import Grid
from synth.problem.grid_paths import BUILT_IN_GRIDS
from synth.problem.reading import read_toml


def load_grid(name_or_path: str | Path, dynamics: str | Path | None = None) -> Grid:
    """A built-in grid by its name, a grid file, or a `.raw` or `.m` case with its DYR file."""
    path = Path(name_or_path)
    if is_case(path):
        return read_case(path, Path(dynamics) if dynamics else None).grid
    if dynamics:
        raise InputError(
            f"{path}: is no .raw or .m case, so dynamics would be ignored; remove that key."
        )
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


@cache
def _built_in(name: str) -> Grid:
    return read_toml(Path(__file__).parent / "grids" / f"{name}.toml", Grid)
