"""Names that look the same and differ in Unicode, as "ü" from macOS and "ü" from Windows do.

They are matched, not normalised, since a stored design's digest covers its names as typed.
"""

from collections.abc import Collection
from typing import Any
from unicodedata import normalize

# Units come first, so their spelling is the one that stays.
_NAMING_KEYS = {
    "unit": ("name", "node"),
    "branch": ("from", "to"),
    "shunt": ("node",),
    "scenario": (),
    "event": ("unit",),
}


def as_spelled_in(names: Collection[str], name: str) -> str:
    """The one among `names` that looks like this name, or else the name itself."""
    if name in names or not isinstance(name, str):
        return name
    return next((own for own in names if normalize("NFC", own) == normalize("NFC", name)), name)


def with_one_spelling(document: dict[str, Any]) -> dict[str, Any]:
    """A problem's tables, not yet checked, with each unit and node spelled as it is at first."""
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
            for key, own in _NAMING_KEYS.items()
            if isinstance(table.get(key), list)
        }
        return table | names | lists

    return dict(unified(document, ()))
