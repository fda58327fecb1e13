"""A table of time and frequency."""

from pathlib import Path

from synth.base.errors import InputError
from synth.files.atomic import read_bytes
from synth.files.sheets.cells import is_number, parse_number
from synth.files.sheets.delimited import read_delimited
from synth.files.text import decode


def read_frequency(
    path: Path, column: str | None, sheet: str | None
) -> tuple[list[float], list[float]]:
    """Seconds from the first sample, and Hz."""
    text = decode(read_bytes(path), path)
    table = read_delimited(text, path, lambda cells: sum(map(is_number, cells)))
    rows = [list(row.values()) for row in table.rows.values() if all(map(is_number, row.values()))]
    if len(rows) < 2 or column or sheet or any(len(row) != 2 for row in rows):
        raise InputError(f"{path}: is no table of time in s and frequency in Hz.")
    time_s = [parse_number(str(row[0]), "time_s", ".") for row in rows]
    frequency_hz = [parse_number(str(row[1]), "frequency_hz", ".") for row in rows]
    return [each - time_s[0] for each in time_s], frequency_hz
