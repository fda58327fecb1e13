"""A recording of the grid's frequency: a CSV file or a workbook, with stamps or seconds."""

import logging
import math
import re
import sys
from array import array
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NoReturn

from synth.base import ceilings
from synth.base.errors import InputError
from synth.base.wording import in_a_row
from synth.files.atomic import read_bytes
from synth.files.reading import notice
from synth.files.sheets import delimited
from synth.files.sheets.cells import HEAD_ROWS, Cell, Dated, Sheet, Unreadable
from synth.files.sheets.frequency_columns import (
    NOTHING,
    Column,
    Holds,
    Layout,
    Row,
    find_layout,
    has_samples,
    holds,
    is_comment,
)
from synth.files.sheets.samples import Part, Samples
from synth.files.sheets.stamps import DAY_S, HOUR_S, Stamp, day_numbers, read_stamp
from synth.files.sheets.workbook import Size, is_workbook, read_workbook
from synth.files.text import decode, shortened

_log = logging.getLogger(__name__)

_LOOKED_AT = 3 * HEAD_ROWS  # rows, to tell the columns by
_FOOTER_ROWS = 20
_CUT_OFF = 10  # times any other change from one sample to the next
_HZ_DIGITS = 10  # drops the rounding of a change of unit
_MINUTES_AND_SECONDS, _HOURS_AND_MINUTES = re.compile("mm_ss|min_s"), re.compile("h_m")
_FIX_THE_TIME = "Write seconds, or a stamp such as 2024-01-31 23:59:59.5, as in the other rows"


def read_frequency(
    path: Path, part: Part, column: str | None = None, sheet: str | None = None
) -> tuple[list[float], list[float], bool]:
    """Seconds from the start of the part, Hz, and whether those count from the nominal frequency.

    `column` is the header or the letter of the frequency, and `sheet` that of a workbook.
    """
    time_s, values_hz, is_deviation = _read(
        read_bytes(path, ceilings.RECORDING_BYTES), path, part, column, sheet
    )
    return [*time_s], [*values_hz], is_deviation


@lru_cache(maxsize=1)  # a sweep loads its problem once for each case
def _read(
    content: bytes, path: Path, part: Part, column: str | None, sheet: str | None
) -> tuple[list[float], list[float], bool]:
    source, rows = _filled_rows(content, path, sheet)
    head = list(islice(rows, _LOOKED_AT))
    if max((len(cells) for _, cells in head), default=0) > ceilings.RECORDING_COLUMNS:
        raise InputError(
            f"{source}: has more than the limit of {ceilings.RECORDING_COLUMNS:,} columns. Keep "
            "one row for each sample, with its time and its frequency."
        )
    layout = find_layout(head, column, source)
    above = [cells for _, cells in head[: layout.first]]
    samples = _Reader(layout, source).read(chain(head[layout.first :], rows), above)
    is_deviation = layout.zero_hz is None
    time_s, values_hz = samples.part(part, is_deviation)
    *steps_hz, last_hz = (abs(after - before) for before, after in pairwise(values_hz))
    if len(steps_hz) > _FOOTER_ROWS and last_hz > _CUT_OFF * max(*steps_hz, 0.005):
        _log.warning(
            "%s: its last sample jumps by %.3g Hz, and is used. If the file was cut off there, "
            "remove that row.",
            *(source, last_hz),
        )
    if layout.unused:
        _log.warning(
            "%s: the time is read from %s and the frequency from %s. Not used: %s.",
            *(source, layout.time, layout.frequency, in_a_row([*map(str, layout.unused)], 4)),
        )
    return time_s, [round(value_hz, _HZ_DIGITS) for value_hz in values_hz], is_deviation


def _filled_rows(content: bytes, path: Path, sheet: str | None) -> tuple[str, Iterator[Row]]:
    """With their place in messages."""
    if not is_workbook(content, path):
        if sheet:
            notice(path, "sheet: this is a text file and no workbook")
        delimiter, text = delimited.stated_delimiter(decode(content, path))
        if text.count("\n") > ceilings.RECORDING_ROWS:
            raise InputError(
                f"{path}: has more than the limit of {ceilings.RECORDING_ROWS:,} rows. Save a "
                "shorter part of it."
            )
        if (delimiter := delimiter or _delimiter(text)) == " ":  # but not after # or before a unit
            text = re.sub(r"(?m)(?<=^[#%]) +| +(?=[(\[])", "", text)
        records = delimited.records(text, delimiter, path)
        stripped = ((number, [*map(str.strip, cells)]) for number, cells in records)
        return str(path), (row for row in stripped if any(row[1]))
    most = ceilings.RECORDING_SAMPLES
    size = Size(most, most, "rows in a sheet", "Save the recording as CSV.")
    sheets = read_workbook(content, path, sheet, size)
    found = [each for each in sheets if has_samples([*islice(_rows_of(each), _LOOKED_AT)])]
    if len(found) > 1:
        names = [f'"{shortened(each.name)}"' for each in found]
        raise InputError(
            f"{path}: the sheets {in_a_row(names, 6)} may each hold the recording. Choose one with "
            f"sheet = {names[0]}, beside file."
        )
    return (
        (f'{path}, sheet "{found[0].name}"', _rows_of(found[0])) if found else (str(path), iter(()))
    )


def _rows_of(sheet: Sheet) -> Iterator[Row]:
    def spelled(cell: Cell) -> str:
        if isinstance(cell, Unreadable):
            return cell.text if isinstance(cell, Dated) else cell.reason
        if isinstance(cell, float):  # a last 0, so that 49.985 is not taken for thousands
            return (
                f"{cell:.0f}" if cell.is_integer() else re.sub(r"^[-\d.]+$", r"\g<0>0", repr(cell))
            )
        return str(cell)

    for number, row in sheet.rows.items():
        yield number, [spelled(row.get(column, "")) for column in range(1, max(row) + 1)]


def _delimiter(text: str) -> str:
    """The one under which the first lines hold the most times and numbers."""
    lines = delimited.first_lines(text)

    def score(delimiter: str) -> tuple[int, int]:
        surer = set(";\t|") - {delimiter}  # a comma or a space may be part of a cell
        rows = (line.strip().split(delimiter) for line in lines if not surer & set(line.strip()))
        counts = [[bool(holds(cell.strip('" '))) for cell in row if cell] for row in rows]
        full = [row for row in counts if sum(row) > 1]
        return len(full), -sum(row.count(False) for row in full)

    return max(delimited.DELIMITERS + " ", key=score)


class _Reader:
    """The rows below the header, one by one."""

    def __init__(self, layout: Layout, source: object) -> None:
        self._layout, self._source = layout, source
        self._rows, self._time_s, self._values_hz = array("l"), array("d"), array("d")
        self._days: dict[str, int] = {}  # each with the row in which it first stands
        self._day_of_each: list[str] = []
        self._first: Stamp | None = None
        # A frequency has no thousands, so whichever mark it has is the decimal one.
        commas = any("," in cell for cell in layout.frequency.cells)
        self._value_mark = layout.frequency.mark or ("," if commas else ".")
        self._time_mark = layout.time.mark or self._value_mark

    def read(self, rows: Iterable[Row], header: list[list[str]]) -> Samples:
        layout, padding = self._layout, [""] * len(self._layout.columns)
        places = [column.index for column in layout.unused if column.tells_places_apart]
        footer: list[Row] = []
        is_one_signal, before = layout.time.kind is not Holds.NUMBER or self._is_epoch, padding
        for number, cells in rows:
            if is_comment(cells) or cells in header:
                continue
            cells += padding[len(cells) :]
            time, value = cells[layout.time.index], cells[layout.frequency.index]
            try:
                time_s, day = self._moment(cells)
            except ValueError as fault:
                if (time[:1].isdigit() and holds(value)) or len(footer) == _FOOTER_ROWS:
                    self._refuse(number, layout.time, str(fault))
                if time.casefold() not in NOTHING or value.casefold() not in NOTHING:
                    footer.append((number, [str(fault)]))
                continue
            if footer:
                self._refuse(footer[0][0], layout.time, footer[0][1][0])
            if places and self._rows and time == before[layout.time.index]:
                is_one_signal &= all(cells[index] == before[index] for index in places)
            before = cells
            if day:
                self._days.setdefault(day, number)
                self._day_of_each.append(sys.intern(day))
            self._rows.append(number)
            self._time_s.append(time_s)
            self._values_hz.append(self._value_hz(value, number))
        if footer:
            _log.warning(
                "%s: from row %d on there is no time, so that was taken for a footer and skipped.",
                *(self._source, footer[0][0]),
            )
        self._add_the_days()
        is_local = bool(self._first and not self._first.has_zone and not layout.is_in_utc)
        columns = self._rows, self._time_s, self._values_hz
        return Samples(self._source, *columns, is_local, is_one_signal)

    @property
    def _is_epoch(self) -> bool:
        return max(self._layout.time.numbers, default=0) > 1e8

    def _moment(self, cells: list[str]) -> tuple[float, str]:
        """Seconds, and the day that they count from. Raises ValueError."""
        layout = self._layout
        text = cells[layout.time.index]
        if layout.time.kind is Holds.NUMBER:
            time_s = layout.time.number(text, "time_s", self._time_mark) * layout.seconds_per_unit
            if not abs(time_s) < 1e12:
                raise ValueError(f'"{shortened(text)}" is no time. {_FIX_THE_TIME}')
            return round(time_s, 3) if layout.seconds_per_unit == DAY_S else time_s, ""
        stamp = read_stamp(text)
        first = self._first = self._first or stamp
        if (
            not (stamp and first)
            or bool(stamp.day) != bool(first.day)
            or stamp.lap_s != first.lap_s
        ):
            raise ValueError(f'"{shortened(text)}" is no time. {_FIX_THE_TIME}')
        if stamp.has_zone != first.has_zone:
            raise ValueError("only some times state their zone. State it in all, or in none")
        time_s, day = stamp.clock_s, stamp.day
        if layout.day:
            dated = read_stamp(cells[layout.day.index])
            if not dated or not (day := dated.day):
                raise ValueError(f"{layout.day} has no date beside it. Give one in every row")
        elif not stamp.has_seconds and not layout.time.says(_HOURS_AND_MINUTES):
            if not layout.time.says(_MINUTES_AND_SECONDS):
                raise ValueError(
                    f'"{text}" may be hours and minutes, or minutes and seconds. Add "hh:mm" or '
                    '"mm:ss" to the header, or write hh:mm:ss'
                )
            time_s /= 60
        if part := layout.milliseconds:
            time_s += part.number(cells[part.index], "ms", self._value_mark) / 1000
        return time_s, day

    def _value_hz(self, text: str, row: int) -> float:
        layout = self._layout
        if text.casefold() in NOTHING:
            return math.nan
        try:
            value = layout.frequency.number(text, "frequency_hz", self._value_mark)
        except ValueError as fault:
            self._refuse(row, layout.frequency, f"{fault}, or leave the cell empty")
        if math.isinf(value):
            self._refuse(row, layout.frequency, "is not finite. Correct it, or leave it empty")
        if value == 0 and layout.zero_hz == 0:  # as a meter writes when it has no signal
            return math.nan
        return value * layout.hz_per_unit + (layout.zero_hz or 0.0)

    def _add_the_days(self) -> None:
        """A clock without them has passed midnight where it jumps by most of a day."""
        time_s, layout = self._time_s, self._layout
        if days := list(self._days):
            try:
                numbers = dict(zip(days, day_numbers(days), strict=True))
            except ValueError as doubt:
                day = days[doubt.args[0]]
                fault = f'the order of day, month and year in "{day}" is not clear from the other'
                fault += " rows. Write the dates as 2024-01-31"
                self._refuse(self._days[day], layout.day or layout.time, fault)
            for k, day in enumerate(self._day_of_each):
                time_s[k] += DAY_S * numbers[day]
        elif self._first:
            is_short = not self._first.has_seconds and layout.time.says(_MINUTES_AND_SECONDS)
            lap_s, laps = HOUR_S if is_short else self._first.lap_s, 0
            for k in range(1, len(time_s)):
                step = (time_s[k] + laps * lap_s - time_s[k - 1]) / lap_s
                laps += (-1 <= step < -0.75) - (0.75 < step <= 1)
                time_s[k] += laps * lap_s

    def _refuse(self, row: int, column: Column, fault: str) -> NoReturn:
        raise InputError(f"{self._source}: row {row}, {column}: {fault}.")
