"""Dates and clock times, as loggers, operators' downloads and spreadsheets spell them."""

import re
from collections.abc import Iterator, Sequence
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

DAY_S, HOUR_S = 86_400, 3600

_STAMP = re.compile(
    r"(?:(?P<day>.{6,40}?)(?:T|[ _,-]+))??(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d))?"
    r"(?:[.,:](?P<part>\d{1,12}))? ?(?P<half>[AP]M)? ?"
    r"(?P<zone>[A-Z]{0,4}(?:[-+]\d\d?(?::?\d\d)?)?)",
    re.ASCII | re.IGNORECASE,
)
# Finnish and Danish spreadsheets part a clock by points. Some operators part nothing.
_POINTED = re.compile(r"(.{6,10}[ T]\d\d?)\.(\d\d)\.(\d\d(?:[.,]\d+)?)")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T _]?([0-2]\d)([0-5]\d)([0-6]\d(?:\.\d+)?Z?)")
_DAY = re.compile(
    r"(?:[^\W\d]{2,10}\.?,? )??(\d{1,4}|[^\W\d]{3,10})[-/., ]+(\d\d?|[^\W\d]{3,10})"
    r"[-/., ]+(\d{1,4})\.?|((?:19|20)\d\d)([01]\d)([0-3]\d)"
)
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH_OF = {name: number for number, name in enumerate(_MONTHS.split(), start=1)}
_MONTH_OF |= {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_ZONES_H = {
    **dict.fromkeys(("", "Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("BST", "WEST", "CET", "MEZ"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}


class Stamp(NamedTuple):
    day: str  # as it is spelled, since only the whole column tells the order of its parts
    clock_s: float  # less its zone's offset
    has_zone: bool = False
    has_seconds: bool = True  # "12:30" alone may be hours and minutes, or minutes and seconds
    lap_s: int = DAY_S  # after which a clock without a day starts again


def read_stamp(text: str) -> Stamp | None:
    """A date, a clock time or both."""
    if ":" not in text:
        if parts := _COMPACT.fullmatch(text):
            text = "{} {}:{}:{}".format(*parts.groups())
        elif parts := _POINTED.fullmatch(text):
            text = ":".join(parts.groups())
        else:
            return Stamp(text, 0.0) if _readings(text) else None
    if not (found := _STAMP.fullmatch(text)):
        return None
    day, hours, minutes, seconds, part, half, zone = found.groups("")
    if (offset_s := _offset_s(zone)) is None or (day and not _readings(day)):
        return None
    if part and not seconds:  # as Excel saves a time that has parts of a second
        clock_s = 60 * int(hours) + float(f"{minutes}.{part}")
        return None if day or half else Stamp("", clock_s, lap_s=HOUR_S)
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    clock_s = HOUR_S * hour + 60 * int(minutes) + float(f"{seconds or 0}.{part}") - offset_s
    return Stamp(day, clock_s, bool(zone), bool(seconds or day or half or zone))


def day_numbers(days: Sequence[str]) -> list[int]:
    """Of a column's days, in their order, counted from the first.

    Where 01/02 could be either, a recording that runs through midnight tells. Raises ValueError
    with the position of the day that is in doubt.
    """
    orders = set(_readings(days[0]))
    for position, day in enumerate(days):
        if not (orders := orders & set(_readings(day))):
            raise ValueError(position)
    found = {
        tuple(_readings(d)[order] - _readings(days[0])[order] for d in days) for order in orders
    }
    unbroken = [each for each in found if all(abs(b - a) <= 1 for a, b in pairwise(each))]
    if len(found) > 1 and len(unbroken) != 1:
        raise ValueError(
            next(k for k, each in enumerate(zip(*found, strict=True)) if len({*each}) > 1)
        )
    return list(unbroken[0] if unbroken else found.pop())


@lru_cache(maxsize=4096)
def _readings(day: str) -> dict[str, int]:
    """The day's number under each order of year, month and day that gives a date."""
    if not (found := _DAY.fullmatch(day)):
        return {}
    parts = [part for part in found.groups() if part]
    orders = ("dmy",) if "." in day and len(parts[0]) < 3 else ("dmy", "mdy", "ymd")
    return {o: n for o in orders for n in _day_number(**dict(zip(o, parts, strict=True)))}


def _day_number(y: str, m: str, d: str) -> Iterator[int]:
    if len(y) in (2, 4) and len(d) <= 2 and (y + d).isdecimal():
        month = int(m) if m.isdecimal() else _MONTH_OF.get(m[:3].lower(), 0)
        try:
            yield date(int(y) + 2000 * (len(y) == 2), month, int(d)).toordinal()
        except ValueError:
            return


@lru_cache(maxsize=256)
def _offset_s(zone: str) -> int | None:
    found = re.fullmatch(r"([A-Z]*)(?:([-+])(\d\d?):?(\d\d)?)?", zone.upper())
    if not found or found[1] not in _ZONES_H:
        return None
    name, sign, hours, minutes = found.groups("0")
    ahead_s = HOUR_S * int(hours) + 60 * int(minutes)
    return HOUR_S * _ZONES_H[name] + (-ahead_s if sign == "-" else ahead_s)
