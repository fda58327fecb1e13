"""Reading a TOML file into a model, with errors that say where and how to fix."""

import logging
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from synth.base.errors import InputError
from synth.files.atomic import read_bytes
from synth.files.schema import Table
from synth.files.syntax import parse_toml
from synth.files.text import decode
from synth.files.validation import as_typed, find_errors, listed

Model = TypeVar("Model", bound=BaseModel)

# Between double quotes, TOML has taken the \f of "data\fleet.csv" for a form feed.
_SEPARATORS = str.maketrans({"\\": "/", "\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"})


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".xlsm", ".xls"):
        raise InputError(
            f"{path}: is a table, and a TOML file is needed here. Write one with `synth init`, "
            f'and put units_file = "{path.name}" at its top.'
        )
    return parse_toml(decode(read_bytes(path), path), path)


def validate(document: dict[str, Any], model: type[Model], source: object) -> Model:
    """Check a document against a model; `source` names it in any error."""
    check_format(document, model, source)
    try:
        checked = model.model_validate(document)
    except ValidationError as error:
        raise InputError(listed(source, find_errors(error, document, model))) from None
    if isinstance(source, Path) or source == "problem":  # the user's own, and no copy of it
        for idle in checked.without_effect() if isinstance(checked, Table) else ():
            notice(source, idle)
    return checked


@cache
def notice(source: object, idle: str) -> None:
    """Say that a stated value does nothing. A grid is read for every run, so say it once."""
    place, _, reason = idle.partition(": ")
    logging.getLogger(__name__).warning("%s: %s has no effect, since %s.", source, place, reason)


def read_toml(path: Path, model: type[Model]) -> Model:
    """Read and check a TOML file."""
    return validate(read_document(path), model, path)


def check_format(document: dict[str, Any], model: type[BaseModel], source: object) -> None:
    """Refuse a file of another `format`, whose keys may mean something else."""
    if not isinstance(document, dict):
        raise InputError(f"{source}: must be a table of keys, not {as_typed(document)}.")
    field = model.model_fields.get("format")
    known = [one for one in get_args(field.annotation) if type(one) is int] if field else []
    if not field or not known or ("format" not in document and not field.is_required()):
        return
    stated, fix = document.get("format"), f"`format = {max(known)}`"
    if not document:
        raise InputError(f"{source}: is empty. `synth init` writes an example to start from.")
    if stated is None:
        raise InputError(f"{source}: format is missing; put {fix} above the first [table].")
    if type(stated) is int and stated > max(known):
        raise InputError(
            f"{source}: format = {as_typed(stated)} is newer than this version reads "
            f"({max(known)}). Upgrade synth."
        )
    if type(stated) is not int or stated not in known:
        shown = stated if isinstance(stated, float) else as_typed(stated)
        meant = (one for one in known if str(stated).strip().removesuffix(".0") == str(one))
        fix = f"`format = {next(meant, max(known))}`"  # another one would mean another model
        raise InputError(f"{source}: format = {shown} is not a known format; write {fix}.")


def path_beside(file: Path, stated: str) -> Path:
    """A path as a file states it: relative to that file, with either kind of slash."""
    if "\0" in stated:
        raise InputError(f"{file}: the path {as_typed(stated)} holds a control character.")
    return file.parent / stated.translate(_SEPARATORS).strip()
