"""A problem as the file that a person would have written."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from synth.files.toml_writer import toml_text
from synth.problem.model import Problem
from synth.problem.unit import IDEAL_GAINS, Unit

# Dropping these would be valid, but would hide what the numbers mean or which table this is.
_ALWAYS_STATED = {"format", "system", "base_mva", "frequency_hz", "horizon_s", "kind"}


def problem_toml(problem: Problem) -> str:
    """TOML without the defaults, which loads back to an equal problem."""
    implied = IDEAL_GAINS if problem.format == 1 else {}
    return toml_text(_stated(problem, implied))


def _stated(value: Any, implied: Mapping[str, Any]) -> Any:
    if isinstance(value, BaseModel):
        return {
            field.alias or name: _stated(item, implied)
            for name, field in type(value).model_fields.items()
            if (item := getattr(value, name)) != implied.get(name, field.get_default())
            or (name in _ALWAYS_STATED and not (name == "kind" and isinstance(value, Unit)))
        }
    if isinstance(value, Mapping):
        return {str(key): _stated(item, implied) for key, item in value.items()}
    return [_stated(item, implied) for item in value] if isinstance(value, list | tuple) else value
