"""Names that look the same and differ in Unicode, as "ü" from macOS and "ü" from Windows do.

They are matched, not normalised, since a stored design's digest covers its names as typed.
"""

from collections.abc import Collection, Mapping
from typing import Any
from unicodedata import normalize


def as_spelled_in(names: Collection[str], name: str) -> str:
    """The one among `names` that looks like this name, or else the name itself."""
    if name in names or not isinstance(name, str):
        return name
    return next((own for own in names if normalize("NFC", own) == normalize("NFC", name)), name)


def with_one_spelling(document: dict[str, Any], naming: Mapping[str, tuple[str, ...]]) -> Any:
    """With each name spelled as it is at first. `naming` has each list's keys that hold names."""
    first: dict[str, str] = {}

    def unified(table: Any, keys: tuple[str, ...]) -> Any:
        if not isinstance(table, dict):
            return table
        names = {
            key: first.setdefault(normalize("NFC", table[key]), table[key])
            for key in keys
            if isinstance(table.get(key), str)
        }
        lists = {
            key: [unified(row, own) for row in table[key]]
            for key, own in naming.items()
            if isinstance(table.get(key), list)
        }
        return table | names | lists

    return unified(document, ())
