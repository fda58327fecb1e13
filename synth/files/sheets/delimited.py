"""CSV and its relatives, as cells."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.sheets.cells import HEAD_ROWS, MOST_ROWS, Cell, Rows, Sheet, check_width, tidied

DELIMITERS = ",;\t|"


def read_delimited(text: str, source: object, score: Callable[[Iterable[Cell]], int]) -> Sheet:
    """Split by the delimiter under which some early line has the best `score` as a header."""
    delimiter, text = stated_delimiter(text)
    if delimiter is None:
        head = first_lines(text)
        delimiter = max(
            DELIMITERS, key=lambda d: max((score(line.split(d)) for line in head), default=0)
        )
    if text.count(delimiter) + text.count("\n") > ceilings.SHEET_CELLS:
        raise InputError(
            f"{source}: has more than the limit of {ceilings.SHEET_CELLS:,} cells. "
            "Keep only the fleet's rows and columns."
        )

    rows: Rows = {}
    for number, record in records(text, delimiter, source):
        check_width(len(record) - record.count(""), source)
        if any(record) and (row := _filled(record)):
            rows[number] = row
            if len(rows) > MOST_ROWS:
                break
    return Sheet("", rows, point_is_decimal=delimiter == ",")


def stated_delimiter(text: str) -> tuple[str | None, str]:
    """That of Excel's `sep=` line. The line is blanked, so that rows keep their numbers."""
    stated = re.match(r'"?sep=([^"\n])"?[,;\t]*\n', text, re.IGNORECASE)
    return (stated[1], text[stated.end() - 1 :]) if stated else (None, text)


def first_lines(text: str) -> list[str]:
    return [line[:5000] for line in islice(io.StringIO(text.lstrip()[:5_000_000]), HEAD_ROWS)]


def records(text: str, delimiter: str, source: object) -> Iterator[tuple[int, list[str]]]:
    """Each row's number and its cells."""
    number = 0
    # Strict, because a quote that is never closed would otherwise swallow the rows after it.
    if delimiter != " ":
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))  # with no copy of the whole
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        for number, record in enumerate(reader, start=1):
            yield number, record
    except csv.Error as error:
        raise InputError(
            f"{source}: row {number + 1}: a quote is not closed, or is misplaced ({error}). "
            'Inside a quoted cell, write " as "".'
        ) from error


def _filled(record: list[str]) -> dict[int, Cell]:
    return {i: text for i, cell in enumerate(record, start=1) if cell and (text := tidied(cell))}
