"""What the three kinds of study file share with a problem file."""

from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel

from synth.base.errors import InputError
from synth.files.reading import check_format, path_beside, read_document

Source = str | Path | dict[str, Any]  # a file, or its tables


class Read(NamedTuple):
    paths: list[Path]
    tables: dict[str, Any]  # with those of any fleet table, and each key as the user spells it


def path_of(source: Source, kind: str) -> Path:
    """What messages name, and paths count from. Tables stand for a file in the working folder."""
    return Path(kind if isinstance(source, dict) else source)


def read_study(source: Source, model: type[BaseModel], kind: str) -> tuple[dict[str, Any], Path]:
    """The tables, of which only the format is checked, and their `path_of`."""
    path = path_of(source, kind)
    document = source if isinstance(source, dict) else read_document(path)
    check_format(document, model, path)
    return document, path


def files_read(document: dict[str, Any], path: Path) -> list[Path]:
    """The study file itself, and the files that it names at its top or as disturbances."""
    stated = document.get("disturbance")
    tables = (x for x in (stated if isinstance(stated, list) else [stated]) if isinstance(x, dict))
    named = [*map(document.get, ("units_file", "problem_file")), *(x.get("file") for x in tables)]
    return [path, *(path_beside(path, name) for name in named if isinstance(name, str))]


def require_table(document: dict[str, Any], path: Path, keys: tuple[str, ...], kind: str) -> None:
    """Tell someone who passed a plain problem file what it lacks."""
    if not any(key in document for key in keys):
        raise InputError(
            f"{path}: has no [{keys[0]}] table, so it is not a {kind} file. "
            f"`synth init --example {kind} FILE` writes one to start from."
        )
