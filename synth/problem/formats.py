"""Which keys of a problem each format has. The models mark the newer ones with `Since`."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from synth.files.keys import UNIT_SYMBOLS, Slot
from synth.files.schema import WHAT_CHANGES


def require_keys_of(format_: int, document: dict[str, Any], model: type[BaseModel]) -> None:
    """Raise ValueError at the first thing that this format cannot say."""
    for fault, needed in _newer(document, Slot(model), "", format_):
        raise needing(needed, fault)


def needing(format_: int, fault: str) -> ValueError:
    return ValueError(f"{fault} put `format = {format_}` at the top. {WHAT_CHANGES[format_]}")


def only_keys_of(format_: int, document: dict[str, Any], model: type[BaseModel]) -> dict[str, Any]:
    """A whole document without the keys that came after its format."""

    def kept(table: dict[str, Any], slot: Slot) -> dict[str, Any]:
        later = {key for key in slot.fields if slot.inside(key).first_format > format_}
        return {key: value for key, value in table.items() if key not in later}

    root = Slot(model)
    result = kept(document, root)
    for key, value in result.items():
        slot = root.inside(key)
        if isinstance(value, dict):
            result[key] = kept(value, slot)
        elif isinstance(value, list) and value and slot.is_list:
            keys = kept(dict.fromkeys(slot.inside(0).fields), slot.inside(0))
            result[key] = [{k: item for k, item in row.items() if k in keys} for row in value]
    return result


def _newer(
    table: dict[str, Any], slot: Slot, place: str, format_: int
) -> Iterator[tuple[str, int]]:
    """Each fault, with the format that it needs."""
    fields, is_first = slot.fields, format_ == 1
    for key, value in table.items():
        if (own := slot.own_key(key)) not in fields:
            continue
        needed = (inner := slot.inside(own)).first_format
        if needed > format_ and value not in (fields[own].default, None, []):
            yield f"{place or 'the table '}{key} needs format {needed};", needed
        elif is_first and own != key:
            symbol = UNIT_SYMBOLS[own.rpartition("_")[2]]
            yield f"{place}{key} needs format 2; convert it to {own} (in {symbol}), or", 2
        elif is_first and key == "headroom_mw" and (value == 0 or isinstance(value, list | tuple)):
            yield f"{place}a headroom_mw of 0, or one for each direction, needs format 2;", 2
        elif not place and isinstance(value, dict):
            yield from _newer(value, inner, f"[{key}]: ", format_)
        elif not place and inner.is_list and isinstance(value, list):
            for number, row in enumerate(value, start=1):
                if isinstance(row, dict):
                    name = f'"{row["name"]}"' if isinstance(row.get("name"), str) else number
                    yield from _newer(row, inner.inside(0), f"{key} {name}: ", format_)
