"""The one CSV writer, so that every table is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable
from typing import Any

_STARTS_A_FORMULA = ("=", "+", "-", "@")


def csv_bytes(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> bytes:
    """Floats keep every digit, and None and NaN are empty cells. Text that a spreadsheet would run
    as a formula gets an apostrophe in front."""
    writer = csv.writer(lines := io.StringIO())
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    text = lines.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _cell(value: Any) -> Any:
    if isinstance(value, float):  # NumPy's doubles too, which would print with their type
        return float(value) if value == value else None
    if isinstance(value, str) and value.lstrip().startswith(_STARTS_A_FORMULA):
        return f"'{value}"
    return value
