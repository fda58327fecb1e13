"""Cells of a table, and the numbers in them as people write them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.keys import UNIT_SYMBOLS
from synth.files.text import shortened

HEAD_ROWS = 100  # the header is among the first so many filled rows
MOST_ROWS = ceilings.UNITS + 2 * HEAD_ROWS  # a reader stops one past this, and the table is refused


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds neither text nor a number, such as a date or a failed formula."""

    reason: str


@dataclass(frozen=True)
class Dated(Unreadable):
    """A workbook's date or time, which only a recording has a use for."""

    text: str  # as ISO 8601 spells it


class Percentage(float):
    """A workbook stores 0.05 where it shows 5 %."""


Cell = str | float | bool | Unreadable
Rows = dict[int, dict[int, Cell]]  # filled cells only, by row and column, both from 1


@dataclass(frozen=True)
class Sheet:
    name: str  # empty for a text file
    rows: Rows
    point_is_decimal: bool = False  # true where commas separate the cells


_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, groups in ((".", ", '’"), (",", ". '’"))
}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def check_width(columns: int, source: object) -> None:
    if columns > ceilings.COLUMNS:
        raise InputError(
            f"{source}: has more than the limit of {ceilings.COLUMNS} columns. "
            "Keep one row for each unit and one column for each key."
        )


def tidied(text: str) -> str:
    """Without outer spaces, and with tabs and the line breaks of a wrapped cell as spaces."""
    text = text if text.isascii() else text.translate(_INVISIBLE)
    return " ".join(filter(None, map(str.strip, text.replace("\t", " ").splitlines())))


def decimal_mark(texts: Iterable[str], point_is_decimal: bool) -> str | None:
    """The mark that a table's unambiguous numbers agree on, if they do."""
    if point_is_decimal:
        return "."
    marks: set[str] = set()
    for text in texts:
        if len(readings := _readings(_split_unit(text)[0])) == 1:
            marks.update(readings)
    return marks.pop() if len(marks) == 1 else None


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(_readings(_split_unit(cell)[0]))
    return isinstance(cell, float)


def parse_number(text: str, key: str, mark: str | None) -> float:
    """The number in a cell under this key. Raises ValueError rather than guess."""
    digits, unit = _split_unit(text)
    readings, own_unit = _readings(digits), key.rpartition("_")[2]
    if not readings:
        raise ValueError(f'"{shortened(text)}" is not a number; write one, such as 1.5')
    unit = re.sub("[Oo]hms?|\u2126", "Ω", re.sub("^[uμ]", "µ", unit))
    if unit and unit != UNIT_SYMBOLS.get(own_unit) and (unit, own_unit) != ("%", "pu"):
        raise ValueError(f'"{shortened(text)}" is not in the unit of {key}; write the number alone')
    low, high = min(readings.values(), key=abs), max(readings.values(), key=abs)
    # A lone separator before three digits is taken as the table's decimal mark, or not at all.
    if low != high and (mark is None or mark not in digits):
        raise ValueError(
            f'"{text}" is ambiguous: it could be {high:g} or {low:g}. '
            f"Write {high:g}, or {digits}0 for the smaller"
        )
    return low / 100 if (unit, own_unit) == ("%", "pu") else low


def column_letters(column: int) -> str:
    """1 as A and 27 as AA, as a spreadsheet shows them."""
    before, last = divmod(column - 1, 26)
    return (column_letters(before) if before else "") + chr(ord("A") + last)


def _split_unit(text: str) -> tuple[str, str]:
    if not text.isascii():
        # Full-width digits and special spaces, but not superscripts: 10² is not 102.
        text = re.sub(r"[\s！-～]", lambda c: unicodedata.normalize("NFKC", c[0]), text[:100])
        text = text.replace("−", "-").replace("–", "-")
    found = re.fullmatch(r"'?(.{1,60}?) ?([A-Za-z%µμΩ\u2126]*)", text)
    return (found[1], found[2]) if found else ("", "")


def _readings(digits: str) -> dict[str, float]:
    """The value under each decimal mark with which the text is a number."""
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", digits).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(digits)
    }
