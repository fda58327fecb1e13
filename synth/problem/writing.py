"""A problem as the file that a person would have written."""

from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w
from pydantic import BaseModel

from synth.files.spellings import spelled_as, spelling_of
from synth.problem.disturbance import Step
from synth.problem.model import Problem
from synth.problem.rules import Rules, built_in_name
from synth.problem.scenario import Scenario
from synth.problem.unit import FORMAT_3_DEFAULTS, IDEAL_GAINS, Unit

# Dropping these would be valid, but would hide what the numbers mean or which table this is.
_ALWAYS_STATED = {"format", "system", "base_mva", "frequency_hz", "horizon_s", "kind"}
_IMPLIED: dict[int, Mapping[str, Any]] = {1: IDEAL_GAINS, 3: FORMAT_3_DEFAULTS}


def problem_toml(problem: Problem | Scenario, like: Mapping[str, Any] | None = None) -> str:
    """TOML without the defaults, which loads back to an equal problem, or scenario.

    `like` has a user's own tables. A quantity that they state in kW or kWh is written so.
    """
    implied = _IMPLIED.get(problem.format, {})
    return "\n".join(_table_lines(_spelled(_stated(problem, implied), like), ())) + "\n"


def _stated(value: Any, implied: Mapping[str, Any]) -> Any:
    if isinstance(value, Rules) and (known := built_in_name(value)):
        return known
    if isinstance(value, BaseModel):
        unused = value.superseded() if isinstance(value, Unit) else ()
        return {
            field.alias or name: _stated(item, implied)
            for name, field in type(value).model_fields.items()
            if name not in unused
            if (item := getattr(value, name)) != implied.get(name, field.get_default())
            or (name in _ALWAYS_STATED and not (name == "kind" and isinstance(value, Unit | Step)))
        }
    if isinstance(value, Mapping):
        return {str(key): _stated(item, implied) for key, item in value.items()}
    return [_stated(item, implied) for item in value] if isinstance(value, list | tuple) else value


def _spelled(value: Any, like: Any) -> Any:
    """Tables in a list go by their names, and without any by their places."""
    if isinstance(value, list) and isinstance(like, list | tuple) and _is_section(value):
        own = {
            table.get("name", k): table for k, table in enumerate(like) if isinstance(table, dict)
        }
        return [_spelled(table, own.get(table.get("name", k))) for k, table in enumerate(value)]
    if not (isinstance(value, dict) and isinstance(like, Mapping)):
        return value
    spelled: dict[str, Any] = {}
    for key, item in value.items():
        spelled |= spelled_as(spelling_of(key, like), key, {key: _spelled(item, like.get(key))})
    return spelled


def _table_lines(table: dict[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    """Unlike tomli-w alone, this keeps each unit a `[[unit]]` and each polynomial on one line."""
    sections = {key: item for key, item in table.items() if _is_section(item)}
    yield from (_pair(key, item) for key, item in table.items() if key not in sections)
    for key, item in sections.items():
        name = ".".join((*path, _key(key)))
        for inner in item if isinstance(item, list) else [item]:
            yield f"\n[[{name}]]" if isinstance(item, list) else f"\n[{name}]"
            yield from _table_lines(inner, (*path, _key(key)))


def _is_section(value: Any) -> bool:
    first = value[0] if isinstance(value, list) and value else value
    return isinstance(first, dict) and "num" not in first


def _pair(key: str, value: Any) -> str:
    return f"{_key(key)} = {_inline(value)}"


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + "".join(f"    {_inline(row)},\n" for row in value) + "]"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    text = tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
    return text.removesuffix(".0") if isinstance(value, float) else text
