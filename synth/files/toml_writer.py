"""TOML as a person would lay it out."""

from collections.abc import Iterator
from typing import Any

import tomli_w


def toml_text(document: dict[str, Any]) -> str:
    return "\n".join(_table_lines(document, ())) + "\n"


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
