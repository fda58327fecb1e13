"""The keys that name a grid's files, in whichever table."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from synth.files.reading import path_beside

BUILT_IN_GRIDS = ("nine-bus", "nine-bus-machines", "island", "infinite-bus")

Items = Iterable[tuple[str, Any]]


def grid_paths(table: Items) -> dict[str, str]:
    return {
        key: value
        for key, value in table
        if key in ("grid", "file", "dynamics")
        if value and isinstance(value, str) and value not in BUILT_IN_GRIDS
    }


def located(table: Items, file: Path) -> dict[str, str]:
    """Each path made absolute, counting from this file."""
    return {
        key: stated if Path(stated).is_absolute() else str(path_beside(file, stated).absolute())
        for key, stated in grid_paths(table).items()
    }
