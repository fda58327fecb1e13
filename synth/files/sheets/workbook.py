"""Excel workbooks, as cells. Their size is checked before openpyxl is even imported."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.sheets.cells import Cell, Dated, Percentage, Rows, Sheet, Unreadable, tidied

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_ROW_END = re.compile(rb"</(?:\w+:)?(?:v|is)>\s*</(?:\w+:)?c>\s*(?:<[^<]*/>\s*)*+</(?:\w+:)?row>")
_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format, where a % scales nothing
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')
_NOT_COMPUTED = Unreadable(
    "the formula has no stored result; open the workbook in a spreadsheet, recalculate and save it"
)


@dataclass(frozen=True)
class Size:
    """How large a sheet may be, for one kind of table."""

    rows: int
    rows_read: int  # the reader stops one past this
    rows_mean: str  # in a message, after the limit
    remedy: str


def is_workbook(content: bytes, source: object) -> bool:
    """By content and not by suffix: files get renamed."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{source}: is an old .xls workbook, or has a password. Save it as plain xlsx or CSV."
        )
    return content.startswith(b"PK\x03\x04")


def read_workbook(content: bytes, source: object, only: str | None, size: Size) -> list[Sheet]:
    """The visible sheets, or only the one named."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and features it skips
            return list(_sheets(content, _unpack(content, source, size), source, only, size))
    except InputError:
        raise
    except Exception as error:  # neither zipfile nor openpyxl has one error for a damaged part
        raise InputError(
            f"{source}: is damaged, or is no xlsx workbook. Save it as xlsx or CSV."
        ) from error


def _unpack(content: bytes, source: object, size: Size) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        _limit(len(members), ceilings.WORKBOOK_PARTS, "parts", source, size)
        if sum(member.file_size for member in members) > ceilings.UNPACKED_BYTES:
            raise InputError(
                f"{source}: unpacks to more than the limit of "
                f"{ceilings.UNPACKED_BYTES / 1e6:g} MB. {size.remedy}"
            )
        parts = {}
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile
            # Read by size, so that a part that understates it is not unpacked in full.
            with archive.open(member) as file:
                parts[member.filename] = file.read(member.file_size + 1)
    if any(b"<!DOCTYPE" in part for name, part in parts.items() if name.endswith(".xml")):
        raise zipfile.BadZipFile  # no spreadsheet writes one, and its entities can expand
    tags = sum(part.count(b"<") for part in parts.values())
    _limit(tags, ceilings.WORKBOOK_TAGS, "XML tags", source, size)
    for part in parts.values():
        rows = len(_ROW_END.findall(part))
        _limit(rows, size.rows, size.rows_mean, source, size)
    return parts


def _sheets(
    content: bytes, parts: dict[str, bytes], source: object, only: str | None, size: Size
) -> Iterator[Sheet]:
    from openpyxl import load_workbook

    def opened(data_only: bool) -> Any:
        file = io.BytesIO(content)
        return load_workbook(file, read_only=True, data_only=data_only, keep_links=False)

    book = opened(data_only=True)
    if only is not None and only not in book.sheetnames:
        raise InputError(f'{source}: has no sheet "{only}", only {", ".join(book.sheetnames)}.')
    # Libraries that cannot calculate store 0 as each result, and ask for a recalculation.
    zeros_are_stale = bool(re.search(rb'fullCalcOnLoad="[1t]', parts.get("xl/workbook.xml", b"")))
    for sheet in book.worksheets:
        if sheet.title != only if only is not None else sheet.sheet_state != "visible":
            continue
        xml = parts[sheet._worksheet_path]
        rows: Rows = {}
        blank = set()
        for cell in _stored_cells(sheet, source, size):
            if (value := _value(cell)) != "":
                rows.setdefault(cell.row, {})[cell.column] = value
            if (cell.value is None and cell.data_type == "n") or (zeros_are_stale and value == 0):
                blank.add((cell.row, cell.column))
            if len(rows) > size.rows_read:
                break
        if blank and len(rows) <= size.rows_read and _FORMULA.search(xml):
            for cell in _stored_cells(opened(data_only=False)[sheet.title], source, size):
                if cell.data_type == "f" and (cell.row, cell.column) in blank:
                    rows.setdefault(cell.row, {})[cell.column] = _NOT_COMPUTED
        _fill_merged(rows, xml)
        yield Sheet(sheet.title, dict(sorted(rows.items())))


def _stored_cells(sheet: Any, source: object, size: Size) -> Iterator[Any]:
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()  # the declared ones are often wrong, in either direction
    spanned = 0
    for row in sheet.iter_rows():
        spanned += len(row) or 1
        _limit(spanned, ceilings.SHEET_CELLS, "cells in a sheet", source, size)
        if row:
            yield from (cell for cell in row if cell is not EMPTY_CELL)


def _value(cell: Any) -> Cell:
    value = cell.value
    if cell.data_type == "e":
        return Unreadable(f"the cell shows the error {value}; correct its formula")
    if isinstance(value, date | time | timedelta):
        return Dated(
            f"the cell holds a date or time ({value}), which a spreadsheet makes of entries "
            "such as 1.5 or 1-2; format it as a number or as text, and type it again",
            _spelled(value),
        )
    if isinstance(value, bool):
        return value
    if isinstance(value, int | float) and "%" in _LITERAL.sub("", cell.number_format):
        return Percentage(value)
    return float(value) if isinstance(value, int | float) else tidied(value or "")


def _spelled(moment: date | time | timedelta) -> str:
    if isinstance(moment, timedelta):
        minutes, seconds = divmod(moment.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return moment.isoformat()


def _fill_merged(rows: Rows, xml: bytes) -> None:
    """A cell merged over several rows is stored in the first, and is meant for all."""
    from openpyxl.utils import column_index_from_string

    for letters, first, last in _MERGED_DOWN.findall(xml)[: ceilings.SHEET_ROWS]:
        column, top = column_index_from_string(letters.decode()), rows.get(int(first), {})
        for number in range(int(first) + 1, int(last) + 1):
            if column not in top or number not in rows:
                break
            rows[number].setdefault(column, top[column])


def _limit(count: int, ceiling: int, what: str, source: object, size: Size) -> None:
    if count > ceiling:
        raise InputError(f"{source}: has more than the limit of {ceiling:,} {what}. {size.remedy}")
