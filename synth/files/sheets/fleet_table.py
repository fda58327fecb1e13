"""`units_file`: a CSV file or a workbook in place of the `[[unit]]` tables."""

import logging
import math
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Literal, get_origin

from pydantic import BaseModel, ValidationError

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.atomic import read_bytes
from synth.files.keys import Slot, plain_key
from synth.files.reading import notice, path_beside
from synth.files.schema import WHAT_CHANGES, rising
from synth.files.sheets import cells, pairs
from synth.files.sheets.delimited import read_delimited
from synth.files.sheets.header import Header, Keys
from synth.files.sheets.workbook import Size, is_workbook, read_workbook
from synth.files.spellings import spelling_of
from synth.files.syntax import parse_toml
from synth.files.text import decode
from synth.files.validation import SHOWN, TABLE_KEYS, as_typed, find_errors, listed

_log = logging.getLogger(__name__)

_NOTHING = {"-", "–", "—", "n/a", "na", "none", "null"}  # in a column of numbers
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TOTALS = {"total", "totals", "sum", "grand_total"}


def resolve_units_file(
    document: dict[str, Any], path: Path, row_model: type[BaseModel]
) -> dict[str, Any]:
    """The document at `path`, with the rows of its `units_file` as `[[unit]]` tables."""
    if "units_file" not in document:
        return document
    for option in TABLE_KEYS:
        if option in document and not (isinstance(document[option], str) and document[option]):
            stated = as_typed(document[option])
            raise InputError(f"{path}: {option} = {stated} must be a name in quotes.")
    if "unit" in document or "units" in document:
        raise InputError(f"{path}: has both units_file and [[unit]] tables; keep one of the two.")
    file, sheet, encoding = (document.get(option) for option in TABLE_KEYS)
    format_ = document.get("format", max(WHAT_CHANGES))
    rows = _read_table(path_beside(path, str(file)), row_model, sheet, encoding, format_)
    return {key: item for key, item in document.items() if key not in TABLE_KEYS} | {"unit": rows}


def _read_table(
    path: Path, row_model: type[BaseModel], sheet: str | None, encoding: str | None, format_: int
) -> list[dict[str, Any]]:
    """The rows of a CSV file or workbook as tables of keys, each checked against the model."""
    keys = Keys(Slot(row_model))
    chosen, header = _with_header(_read_sheets(path, keys, sheet, encoding), keys, path)
    source = f'{path}, sheet "{chosen.name}"' if chosen.name else str(path)
    body = {
        number: row
        for number, row in chosen.rows.items()
        if number > header.last_row and not _is_aside(row, header)
    }
    if len(chosen.rows) > cells.MOST_ROWS or len(body) > ceilings.UNITS:
        raise InputError(
            f"{source}: has more than the limit of {ceilings.UNITS:,} units. Merge similar ones."
        )
    for column, needed in _newer_columns(Slot(row_model), header, body, format_)[:1]:
        raise InputError(
            f"{source}: {header.place(column)} needs format {needed}; put `format = {needed}` at "
            f"the top of the file that names this table. {WHAT_CHANGES[needed]}."
        )
    columns = header.columns(body, keys, source)
    return _Table(row_model, header, columns, body, chosen.point_is_decimal).read(source)


def _read_sheets(
    path: Path, keys: Keys, sheet: str | None, encoding: str | None
) -> list[cells.Sheet]:
    if is_workbook(content := read_bytes(path), path):
        if encoding:
            notice(path, "units_encoding: a workbook states its own")
        size = Size(
            ceilings.SHEET_ROWS,
            cells.MOST_ROWS,
            f"rows in a sheet ({ceilings.UNITS:,} units)",
            "Copy the fleet's table into a workbook of its own.",
        )
        return read_workbook(content, path, sheet, size)
    if sheet:
        notice(path, "units_sheet: this is a text file and no workbook")
    return [read_delimited(decode(content, path, encoding), path, keys.score)]


def _with_header(sheets: list[cells.Sheet], keys: Keys, path: Path) -> tuple[cells.Sheet, Header]:
    found = [(sheet, header) for sheet in sheets if (header := Header.find(sheet.rows, keys))]
    if not found:
        raise InputError(
            f"{path}: has no header row. Above the units, name the columns: "
            f"{', '.join(keys.required)}, and any optional keys."
        )
    complete = [
        (sheet, header)
        for sheet, header in found
        if set(keys.required) <= {keys.own(keys.of(cell) or "") for cell in header.labels.values()}
    ]
    if len(complete) > 1:
        names = [as_typed(sheet.name) for sheet, _ in complete]
        raise InputError(
            f"{path}: the sheets {' and '.join(names)} each hold a fleet. Choose one with "
            f"units_sheet = {names[0]}, beside units_file."
        )
    return (complete or found)[0]


def _newer_columns(
    row: Slot, header: Header, body: cells.Rows, format_: int
) -> list[tuple[int, int]]:
    """Those in use that this format lacks, each with the one that it needs, the newest first.

    They may stand in for a column that it requires, so they are named before that is missed.
    """
    keys, found = Keys(row), []
    for column, label in header.labels.items():
        if (key := keys.of(label)) and row.fields[keys.own(key)].default is None:
            stated = {str(each.get(column, "-")).casefold() for each in body.values()} - _NOTHING
            if stated and (needed := row.inside(key).first_format) > format_:
                found.append((column, needed))
    return sorted(found, key=lambda each: -each[1])


def _is_aside(row: dict[int, cells.Cell], header: Header) -> bool:
    """A comment, or the header again at the top of a page."""
    first = next(iter(row.values()))
    is_comment = isinstance(first, str) and first.startswith("#") and len(row) == 1
    return is_comment or row == header.labels


class _Table:
    """The rows below a header whose columns are known."""

    def __init__(
        self,
        model: type[BaseModel],
        header: Header,
        columns: dict[str, int],
        body: cells.Rows,
        point_is_decimal: bool,
    ) -> None:
        self._model, self._header, self._columns = model, header, columns
        self._slots = {key: Slot(model).inside(key) for key in columns}
        rows = {n: {k: row[c] for k, c in columns.items() if c in row} for n, row in body.items()}
        self._rows = {number: row for number, row in rows.items() if row}
        texts = {
            text
            for row in self._rows.values()
            for key, cell in row.items()
            if isinstance(cell, str) and not _is_text(slot := self._slots[key])
            for text in (pairs.numbers_in(cell) if slot.takes_a_pair else [cell])
        }
        self._mark = cells.decimal_mark(texts, point_is_decimal)

    def read(self, source: str) -> list[dict[str, Any]]:
        tables: dict[int, dict[str, Any]] = {}
        errors: list[str] = []
        first_use: dict[str, int] = {}
        for number, row in self._rows.items():
            table, unread = self._convert(number, row)
            if not unread and self._is_total(number, table, tables.values()):
                _log.warning("%s: row %d adds up the others, so it was skipped.", source, number)
                continue
            errors += unread or self._check(number, table)
            if "name" in table and first_use.setdefault(table["name"], number) != number:
                errors.append(
                    f"{self._place(number, 'name')}: name is also that of row "
                    f"{first_use[table['name']]}; give each unit its own"
                )
            if len(errors) > SHOWN:
                break
            tables[number] = table
        if errors or not tables:
            raise InputError(listed(source, errors or ["has a header but no units below it"]))
        return list(tables.values())

    def _convert(self, number: int, row: dict[str, cells.Cell]) -> tuple[dict[str, Any], list[str]]:
        table, errors = {}, []
        for key, cell in row.items():
            try:
                if (value := _typed(cell, key, self._slots[key], self._mark)) is not None:
                    table[key] = value
            except ValueError as error:
                errors.append(f"{self._place(number, key)}: {error}")
        return table, errors

    def _check(self, number: int, table: dict[str, Any]) -> Iterator[str]:
        try:
            self._model.model_validate(table)
        except ValidationError as error:
            for invalid in find_errors(error, table, self._model):
                yield f"{self._place(number, *invalid.path[:1])}: {invalid.text}"

    def _is_total(
        self, number: int, table: dict[str, Any], above: Collection[dict[str, Any]]
    ) -> bool:
        if plain_key(table.get("name", "")) not in _TOTALS or number != max(self._rows):
            return False
        sums = {k: sum(row[k] for row in above if type(row.get(k)) is float) for k in table}
        stated = {key: value for key, value in table.items() if type(value) is float and value}
        return any(math.isclose(value, sums[key], rel_tol=1e-3) for key, value in stated.items())

    def _place(self, number: int, key: object = None) -> str:
        name = self._rows[number].get("name")
        row = f"row {number}" + (f" (unit {as_typed(name)})" if isinstance(name, str) else "")
        column = self._columns.get(spelling_of(str(key), self._rows[number]))
        return f"{row}, {self._header.place(column)}" if column else row


def _is_text(slot: Slot) -> bool:
    return slot.kind is str or get_origin(slot.kind) is Literal


def _typed(cell: cells.Cell, key: str, slot: Slot, mark: str | None) -> Any:
    """The value that a TOML file would hold under this key, or None for an empty cell."""
    if isinstance(cell, cells.Unreadable):
        raise ValueError(cell.reason)
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    if _is_text(slot):
        return text
    if text.casefold() in _NOTHING:
        return None
    if slot.kind is bool:
        return _TRUTH.get(text.casefold(), text)
    if slot.takes_a_pair and (pair := pairs.parse_pair(text, key, mark, rising in slot.notes)):
        return pair
    if text.startswith("[") and "]" not in text:
        raise ValueError(f"{as_typed(text)} is half a pair; put the whole pair in quotes")
    if text.startswith(("{", "[")):
        return parse_toml(f"{key} = {text}", "in the cell")[key]
    if slot.is_list and (keys := slot.inside(0).fields):
        raise ValueError(f"{as_typed(text)} must be a table: {{ {' = …, '.join(keys)} = … }}")
    if slot.is_list:
        raise pairs.no_range(text, key)
    if isinstance(cell, cells.Percentage) and key.endswith("_percent"):
        return float(f"{100 * cell:.15g}")
    if isinstance(cell, float):
        cell = float(cell)
    value = cells.parse_number(cell, key, mark) if isinstance(cell, str) else cell
    return int(value) if slot.kind is int and type(value) is float and value.is_integer() else value
