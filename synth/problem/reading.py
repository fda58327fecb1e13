"""Reading a TOML file into a model, with errors that say where and how to fix."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from synth.errors import InputError
from synth.files import read_bytes

Model = TypeVar("Model", bound=BaseModel)


def read_document(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    try:
        return tomllib.loads(read_bytes(path).decode("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {error}") from error


def validate(document: dict[str, Any], model: type[Model], source: object) -> Model:
    """Check a document against a model; `source` names it in any error."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{source}: {error}") from error


def read_toml(path: Path, model: type[Model]) -> Model:
    """Read and check a TOML file."""
    return validate(read_document(path), model, path)
