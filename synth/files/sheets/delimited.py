"""CSV and its relatives, as cells."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from itertools import islice

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.sheets.cells import HEAD_ROWS, MOST_ROWS, Cell, Rows, Sheet, check_width, tidied

_DELIMITERS = ",;\t|"


def read_delimited(text: str, source: object, score: Callable[[Iterable[Cell]], int]) -> Sheet:
    """Split by the delimiter under which some early line has the best `score` as a header."""
    if stated := re.match(r'"?sep=([^"\n])"?[,;\t]*\n', text, re.IGNORECASE):
        # Blanked and not removed, so that row numbers stay those of a text editor.
        delimiter, text = stated[1], text[stated.end() - 1 :]
    else:
        head = [line[:5000] for line in islice(io.StringIO(text.lstrip()), HEAD_ROWS)]
        delimiter = max(
            _DELIMITERS, key=lambda d: max((score(line.split(d)) for line in head), default=0)
        )
    if text.count(delimiter) + text.count("\n") > ceilings.SHEET_CELLS:
        raise InputError(
            f"{source}: has more than the limit of {ceilings.SHEET_CELLS:,} cells. "
            "Keep only the fleet's rows and columns."
        )

    rows: Rows = {}
    number = 0
    # Strict, because a quote that is never closed would otherwise swallow the rows after it.
    unpadded = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    try:
        reader = csv.reader(
            io.StringIO(unpadded), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        for number, record in enumerate(reader, start=1):
            check_width(len(record) - record.count(""), source)
            if any(record) and (row := _filled(record)):
                rows[number] = row
                if len(rows) > MOST_ROWS:
                    break
    except csv.Error as error:
        raise InputError(
            f"{source}: row {number + 1}: a quote is not closed, or is misplaced ({error}). "
            'Inside a quoted cell, write " as "".'
        ) from error
    return Sheet("", rows, point_is_decimal=delimiter == ",")


def _filled(record: list[str]) -> dict[int, Cell]:
    return {i: text for i, cell in enumerate(record, start=1) if cell and (text := tidied(cell))}
