"""Which columns of a recording hold the time and the frequency, and in which units."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise
from statistics import median
from typing import NoReturn

from synth.base.errors import InputError
from synth.base.wording import in_a_row
from synth.files.keys import plain_key
from synth.files.sheets.cells import column_letters, decimal_mark, is_number, parse_number
from synth.files.sheets.stamps import DAY_S, HOUR_S, read_stamp
from synth.files.text import shortened

Row = tuple[int, list[str]]  # its number, and its cells

NOTHING = {"", "-", "--", "–", "—", "?", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "nat"}
_USUAL_HZ = 50.0, 60.0, 16.7, 400.0
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]|#N/?[AV]|#{5,}")  # or a cell too narrow to show
_HEADER_ROWS = 4
_FEW_SECONDS = 1e8  # more are counted from 1970, in whichever unit makes it this century
_SERIAL_DAYS = 30_000, 80_000  # a spreadsheet's dates, from 1982 on


def _words(pattern: str) -> re.Pattern[str]:
    """Any of these, as whole words of a plain key."""
    return re.compile(rf"(?<![^_])(?:{pattern})(?![^_])")


_FREQUENCY = _words(r"\w*(?:freq|frek|frec|taajuus|czestotliw)\w*|f\d*|m?hz|df|δf")
_DEVIATION = _words(
    r"\w*(?:dev(?!ice)|delta|abweich|ecart|avvik|afwijk|poikkeama|offset|error)\w*|df|δ\w*"
)
_OTHER_QUANTITY = _words(
    r"\w*(?:rocof|dfdt|dfreq|nominal|soll|setpoint|schedul|quality|status|flag|temp(?!s|o))\w*|"
    r"d?f_dt|m?hz_(?:s|sec|per_s)|set_point|rate|[mk]?(?:w|var|v|a)|pu|deg|percent"
)
_NOMINAL = re.compile(r"(?<![^_])f?(50|60)(?:_?hz)?(?![^_])")
_TIME = _words(
    r"\w*(?:time|zeit|stamp|epoch|unix|elapsed)\w*|t|temps|tiempo|tempo|aika|tid|soc|utc"
)
_COUNTER = _words(r"index|no|nr|n|id|row|samples?|count|unnamed")
_TIME_UNITS_S = {
    _words("ms|msecs?|millis|milli(?:second|sekunde)[ns]?"): 1e-3,
    _words("us|usecs?|microseconds?"): 1e-6,
    _words("ns|nanoseconds?"): 1e-9,
    _words("mins?|minute[ns]?"): 60.0,
    _words("h|hrs?|hours?|stunden"): float(HOUR_S),
    _words("days?"): float(DAY_S),
    _words("s|secs?|seconds?|sekunden"): 1.0,
}
_COUNTS_TIME = _words("cyc(?:les?)?|perioden?|periods?|frames?|samples|ticks|steps")
_NAMES_A_PLACE = _words(r"\w*(?:station|site|location|device|channel|pmu|signal)\w*|id")


class Holds(Enum):
    NUMBER = auto()
    DAY = auto()
    CLOCK = auto()
    STAMP = auto()  # both


def holds(cell: str) -> Holds | None:
    """None for text, and for nothing."""
    if stamp := read_stamp(cell):
        if not stamp.day:
            return Holds.CLOCK
        if not cell.isdecimal() or len(cell) > 8:
            return Holds.STAMP if stamp.clock_s else Holds.DAY
    return Holds.NUMBER if is_number(cell) and cell[-1] != "," else None


def is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith("#") and not _FAILED_FORMULA.fullmatch(cells[0])


@dataclass(frozen=True)
class Column:
    index: int  # from 0
    label: str
    kind: Holds | None
    cells: Sequence[str]  # the first of those that are filled

    def __str__(self) -> str:
        label = f' "{shortened(self.label)}"' if self.label else ""
        return f"column {column_letters(self.index + 1)}{label}"

    def says(self, words: re.Pattern[str]) -> bool:
        return bool(words.search(self.key))

    @property
    def key(self) -> str:
        """Its header in plain words, without accents."""
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", self.label.replace("∆", "Δ"))
        letters = unicodedata.normalize("NFKD", spaced)
        return plain_key("".join(c for c in letters if not unicodedata.combining(c)))

    @property
    def mark(self) -> str | None:
        return decimal_mark(self.cells, point_is_decimal=False)

    @property
    def numbers(self) -> list[float]:
        """Roughly: only to tell what the column is."""
        plain = (re.sub(r"[.,](?=.*[.,])|[^-+\d.,eE]", "", c.replace("−", "-")) for c in self.cells)
        found = (text.replace(",", ".").rstrip("eE") for text in plain)
        return [
            float(text) for text in found if re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", text)
        ]

    @property
    def time_unit_s(self) -> float | None:
        return next((size for words, size in _TIME_UNITS_S.items() if self.says(words)), None)

    @property
    def runs_one_way(self) -> bool:
        steps = [b - a for a, b in pairwise(self.numbers)]
        return any(steps) and (min(steps) >= 0 or max(steps) <= 0)

    @property
    def tells_places_apart(self) -> bool:
        return self.kind is None or self.says(_NAMES_A_PLACE)

    def number(self, cell: str, key: str, mark: str | None) -> float:
        """Raises ValueError."""
        if (mark == "." and "," not in cell) or (mark == "," and "." not in cell):
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        return parse_number(re.sub("(?i)hz$", "Hz", cell), key, mark)


@dataclass(frozen=True)
class Layout:
    first: int  # the position of the first row of samples among the filled rows
    columns: Sequence[Column]
    frequency: Column
    hz_per_unit: float
    zero_hz: float | None  # what its values count from; None for a nominal that it does not state
    time: Column
    seconds_per_unit: float = 1.0  # where that holds numbers
    day: Column | None = None  # beside a clock
    milliseconds: Column | None = None  # beside stamps of whole seconds

    @property
    def is_in_utc(self) -> bool:
        return not _is_local(self.time)

    @property
    def unused(self) -> list[Column]:
        used = self.frequency, self.time, self.day, self.milliseconds
        return [column for column in self.columns if column not in used and column.cells]


def has_samples(head: Sequence[Row]) -> bool:
    return any(sum(holds(cell) is not None for cell in cells) > 1 for _, cells in head)


def find_layout(head: Sequence[Row], chosen: str | None, source: object) -> Layout:
    """From the first filled rows. `chosen` is the header or the letter of the frequency."""
    if not has_samples(head):
        _refuse(source, "has no rows of a time and a frequency. Save one sample in each row")
    first, columns = _columns(head)
    place = f"{source}: row {head[first][0]}"
    frequency = _frequency([c for c in columns if c.kind is Holds.NUMBER], chosen, place)
    _require_whole_numbers(frequency, columns, place)
    found = first, columns, frequency, *_frequency_unit(frequency, place)
    days, clocks, stamps, numbers = (
        # A zone, or UTC, tells the hour that a change of the clocks repeats.
        sorted((c for c in columns if c.kind is kind and c != frequency), key=_is_local)
        for kind in (Holds.DAY, Holds.CLOCK, Holds.STAMP, Holds.NUMBER)
    )
    parts = (c for c in numbers if c.time_unit_s == 1e-3 and all(0 <= n < 1e3 for n in c.numbers))
    if stamps or clocks:
        time = (stamps or clocks)[0]
        days += [c for c in numbers if all(map(read_stamp, c.cells))]  # as 20240131
        day = days[0] if days and not stamps else None
        is_whole = not any(stamp.clock_s % 1 for stamp in filter(None, map(read_stamp, time.cells)))
        return Layout(*found, time, day=day, milliseconds=next(parts, None) if is_whole else None)
    if not (rising := [c for c in numbers if c.says(_TIME) or c.time_unit_s]):
        rising = [c for c in numbers if not c.says(_COUNTER) and not c.says(_OTHER_QUANTITY)]
        rising = [c for c in rising if c.runs_one_way or len(rising) == 1]
        if days:  # at midnight, with more to come
            return Layout(*found, days[0])
        if len(rising) != 1:
            among = f", among {in_a_row([*map(str, rising)], 4)}" * bool(rising)
            _refuse(place, f'no column is clearly the time{among}. Head one with "time (s)"')
    time = max(rising, key=lambda column: column.runs_one_way)
    return Layout(*found, time, _seconds_per_unit(time, place))


def _columns(head: Sequence[Row]) -> tuple[int, list[Column]]:
    """Where the samples start. A row that is only partly like them counts, so none is lost."""
    kinds = [[holds(cell) for cell in cells] for _, cells in head]
    full = [k for k, row in enumerate(kinds) if sum(kind is not None for kind in row) > 1]
    usual: list[Holds | None] = []
    for index in range(max(len(kinds[k]) for k in full)):
        filled = (k for k in full if _cell(head[k], index).casefold() not in NOTHING)
        counts = Counter(kinds[k][index] for k in filled).most_common(1)
        usual.append(counts[0][0] if counts else None)

    def fits(k: int) -> list[bool]:
        alike = {Holds.DAY: Holds.STAMP, Holds.STAMP: Holds.DAY}
        pairs = zip(kinds[k], usual, head[k][1], strict=False)
        filled = ((own, kind) for own, kind, cell in pairs if cell.casefold() not in NOTHING)
        return [own in (kind, alike.get(kind, kind)) for own, kind in filled if kind]

    first = next((k for k in full if all(fits(k))), full[0])
    while first and any(fits(first - 1)) and not is_comment(head[first - 1][1]):
        first -= 1
    labels = _labels([head[k] for k in range(first)], len(usual))
    body = [row for row in head[first:] if not is_comment(row[1])]
    return first, [
        Column(k, labels[k], kind, [c for r in body if _is_of(c := _cell(r, k), kind)])
        for k, kind in enumerate(usual)
    ]


def _is_of(cell: str, kind: Holds | None) -> bool:
    return cell.casefold() not in NOTHING and (kind is None or holds(cell) is not None)


def _cell(row: Row, index: int) -> str:
    return row[1][index] if index < len(row[1]) else ""


def _labels(above: Sequence[Row], width: int) -> list[str]:
    """A header may go over several rows, such as one of names and one of units."""
    rows: list[list[str]] = []
    for _, cells in reversed(above[-_HEADER_ROWS:]):
        cells = [cells[0].lstrip("#% "), *cells[1:]]
        if rows and (sum(map(bool, cells)) < 2 or any(map(holds, cells))):
            break
        if sum(map(bool, cells)) > 1 or (cells[0] == "" and any(cells)):
            rows.insert(0, cells)
    return [" ".join(row[k] for row in rows if row[k:] and row[k]) for k in range(width)]


def _frequency(numeric: list[Column], chosen: str | None, place: str) -> Column:
    if chosen:
        for names in (
            (lambda c: plain_key(c.label)),
            (lambda c: column_letters(c.index + 1).lower()),
        ):
            if len(found := [c for c in numeric if names(c) == plain_key(chosen)]) == 1:
                return found[0]
        known = in_a_row([*map(str, numeric)], 8)
        _refuse(place, f'column = "{shortened(chosen)}" is not one of {known}. Give its letter')
    possible = [c for c in numeric if not c.says(_OTHER_QUANTITY)]
    named = [c for c in possible if c.says(_FREQUENCY)]
    likely = [c for c in named or possible if _is_near_a_usual_frequency(c.numbers)]
    likely = likely if named else [c for c in likely if not (c.says(_TIME) or c.time_unit_s)]
    if len(likely) > 1 and not named:  # seconds may pass 50 too
        likely = [c for c in likely if not c.runs_one_way] or likely
    found = likely or named or [c for c in possible if c.says(_DEVIATION)]
    if len(found) > 1:
        _refuse(
            place,
            f"{in_a_row([*map(str, found)], 6)} may each be the frequency. Choose one with "
            f'column = "{column_letters(found[0].index + 1)}", beside file',
        )
    if not found:
        _refuse(
            place,
            'no column holds a frequency near 50 or 60 Hz. Head it with "frequency (Hz)", or with '
            '"deviation (Hz)" or "deviation (mHz)" if it counts from the nominal one',
        )
    return found[0]


def _is_near_a_usual_frequency(values: Sequence[float]) -> bool:
    stated = [value for value in values if value]
    near = (sum(abs(value / usual - 1) <= 0.1 for value in stated) for usual in _USUAL_HZ)
    return max(near) > 0.7 * len(stated)


def _frequency_unit(column: Column, place: str) -> tuple[float, float | None]:
    """Hz in one of its units, and what it counts from."""
    is_milli = column.says(_words(r"\w*mhz"))
    has_unit = "hz" in _NOMINAL.sub("", column.key)  # "from 50 Hz" does not give the unit
    values = [value for value in column.numbers if value] or [0.0]
    hz_per_unit, usual = 1e-3 if is_milli else 1.0, median(values)
    if usual * hz_per_unit > 9 and not column.says(_DEVIATION):
        return hz_per_unit, 0.0
    if is_milli and not column.says(_DEVIATION) and _is_near_a_usual_frequency(values):
        is_stated = False  # 49,985 mHz, or Hz under a wrong header
    else:
        is_off = is_milli or column.says(_DEVIATION) or column.says(_NOMINAL)
        is_stated = has_unit and is_off and usual * hz_per_unit <= 9
    if not is_stated:
        _refuse(
            place,
            f"{column} has values near {usual:.6g}, and does not say what they are. Head it with "
            '"deviation (Hz)" or "deviation (mHz)", or save the frequency itself, in Hz',
        )
    nominal = _NOMINAL.search(column.key)
    return hz_per_unit, float(nominal[1]) if nominal else None


def _require_whole_numbers(frequency: Column, columns: Sequence[Column], place: str) -> None:
    """A decimal comma between commas makes two columns of a number."""
    for after in columns[frequency.index + 1 :][:1]:
        is_digits = all(map(str.isdecimal, (*frequency.cells, *after.cells)))
        is_time = after.runs_one_way and len(columns) == 2
        if after.cells and is_digits and not after.label and not is_time:
            _refuse(
                place,
                f"{frequency} may have lost its decimals to {after}. Part the cells by "
                "semicolons, write decimal points, or give each column a header",
            )


def _seconds_per_unit(time: Column, place: str) -> float:
    if time.time_unit_s:
        return time.time_unit_s
    if time.kind is Holds.NUMBER and time.says(_COUNTS_TIME):
        _refuse(place, f"{time} counts in steps of unknown length. Convert it to seconds")
    values = time.numbers or [0.0]
    steps = [abs(b - a) for a, b in pairwise(values) if a != b] or [1.0]
    if _SERIAL_DAYS[0] < values[0] < _SERIAL_DAYS[1] and median(steps) < 1e-3:
        return DAY_S
    return next((unit for unit in (1e-9, 1e-6, 1e-3) if values[0] * unit > 5 * _FEW_SECONDS), 1.0)


def _is_local(column: Column) -> bool:
    stamp = read_stamp(column.cells[0]) if column.cells else None
    return not (column.says(_words("utc|gmt")) or (stamp and stamp.has_zone))


def _refuse(place: object, fault: str) -> NoReturn:
    raise InputError(f"{place}: {fault}.")
