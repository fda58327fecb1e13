"""Finding a table's header, and which key each of its columns holds."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Self

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.keys import UNIT_SYMBOLS, Slot, nearest, plain_key, suggestion
from synth.files.sheets.cells import HEAD_ROWS, Cell, Rows, check_width, column_letters, is_number
from synth.files.sheets.pairs import numbers_in
from synth.files.text import shortened
from synth.files.validation import SHOWN, listed

_log = logging.getLogger(__name__)

_SYNONYMS = {  # a datasheet's words, in a plain key
    "^unit(_?name)?$": "name",
    "dc_(link|bus)": "dc",
    "^dc_mf$": "dc_capacitance_mf",
    "^dc_v$": "dc_voltage_v",
    "^(ac|nominal|rated_ac)_voltage": "rated_voltage",
    "state_of_charge|soc": "charge",
    "inductance(_l)?": "l",
    "resistance(_r)?": "r",
    "filter_capacitance(_c)?": "filter_c",
    "^(r_mohm|l_uh|c_uf)$": r"filter_\1",
    "^h_s$": "inertia_constant_s",
    "^xd2": "x2",
}
_PRIMES = dict.fromkeys("'′’‘`´", 1) | dict.fromkeys('"″”“', 2)
_MARKS = f"[{''.join(_PRIMES)}_ ]*"
_OF_A_WINDING = re.compile(rf"^\s*([xt]){_MARKS}([dq]){_MARKS}([0o]?){_MARKS}", re.I)
_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
_COUNTERS = {"", "no", "nr", "id", "index", "unnamed_0"}


class Keys:
    """The keys of a row model, recognised in any case and with any punctuation."""

    def __init__(self, row: Slot) -> None:
        self.all, self.own = row.spelled_keys, row.own_key
        self.required = [key for key, field in row.fields.items() if field.is_required()]
        self._by_letters = {_letters(key): key for key in self.all}
        self._stems = {_letters(key.rpartition("_")[0]) for key in self.all if "_" in key}

    def of(self, label: Cell) -> str | None:
        if not isinstance(label, str) or label.startswith("#"):
            return None
        return self._by_letters.get(_letters(label))

    def score(self, labels: Iterable[Cell]) -> int:
        """How much a row looks like the header: keys count, and so do keys without their unit."""
        texts = {label for label in islice(labels, ceilings.COLUMNS) if isinstance(label, str)}
        return sum(bool(self.of(text)) or _letters(text) in self._stems for text in texts)


@dataclass(frozen=True)
class Header:
    last_row: int
    labels: Mapping[int, str]  # by column

    @classmethod
    def find(cls, rows: Rows, keys: Keys) -> Self | None:
        """The early row that is most like a header, with a row of units below it if any."""
        head = list(islice(rows, HEAD_ROWS))
        number = max(head, key=lambda n: keys.score(rows[n].values()), default=None)
        if number is None or keys.score(rows[number].values()) < min(2, len(keys.all)):
            return None
        labels = {column: str(cell) for column, cell in rows[number].items()}
        below = {column: str(cell) for column, cell in rows.get(number + 1, {}).items()}
        units = {c: text for c, text in below.items() if plain_key(text) and text != labels.get(c)}
        if sum(plain_key(text) in UNIT_SYMBOLS for text in units.values()) < 2:
            return cls(number, labels)
        for column in units.keys() & labels.keys():
            if not plain_key(labels[column]).endswith(f"_{plain_key(units[column])}"):
                labels[column] += f" {units[column]}"
        return cls(number + 1, labels)

    def place(self, column: int) -> str:
        label = self.labels.get(column)
        return f"column {column_letters(column)}" + (f' "{shortened(label)}"' if label else "")

    def columns(self, body: Rows, keys: Keys, source: object) -> dict[str, int]:
        """The column of each key. One that may hold data under a wrong name is an error."""
        columns: dict[str, int] = {}
        errors, meant = [], set()
        filled = set(self.labels).union(*body.values())
        check_width(len(filled), source)
        for column in sorted(filled):
            label = self.labels.get(column, "")
            if key := keys.of(label):
                if columns.setdefault(key, column) != column:
                    both = f"{self.place(columns[key])} and {self.place(column)}"
                    errors.append(f"{both} both hold {key}; remove one")
            elif error := self._stray(column, body, keys, source):
                errors.append(error)
                meant.add(nearest(_in_own_words(label), keys.all))
            if len(errors) > SHOWN:
                break
        present = {keys.own(key) for key in (*columns, *filter(None, meant))}
        missing = [key for key in keys.required if key not in present]
        errors += [f"row {self.last_row}: the header has no column {k}; add it" for k in missing]
        if errors:
            raise InputError(listed(source, errors))
        return columns

    def _stray(self, column: int, body: Rows, keys: Keys, source: object) -> str | None:
        label, place = self.labels.get(column, ""), self.place(column)
        cells = {number: row[column] for number, row in body.items() if column in row}
        if label.startswith("#") or plain_key(label) in _REMARKS or not cells:
            return None
        if plain_key(label) in _COUNTERS and column == min(self.labels.keys() | {column}):
            return None
        numeric = [number for number, cell in cells.items() if _holds_numbers(cell)]
        if not label and numeric:
            return (
                f"row {numeric[0]}, {place}: a number without a header. If a comma in a name or "
                "a number split a cell, or one in a pair, put that cell in quotes"
            )
        if key := nearest(_in_own_words(label), keys.all, cutoff=0.6 if numeric else 0.75):
            fix = f"{suggestion(_in_own_words(label), key)} To skip it, start its header with #"
        elif numeric:
            fix = f"start its header with # to skip it, or use one of {', '.join(keys.all)}"
        else:
            _log.warning("%s: %s is no key and holds only text, so it was skipped.", source, place)
            return None
        return f"row {self.last_row}, {place}: unknown key; {fix}"


def _holds_numbers(cell: Cell) -> bool:
    return is_number(numbers_in(cell)[0] if isinstance(cell, str) else cell)


@lru_cache(maxsize=4 * ceilings.COLUMNS)
def _in_own_words(label: str) -> str:
    key = plain_key(_OF_A_WINDING.sub(_numbered, label[:200])).replace("_in_", "_")
    for words, own in _SYNONYMS.items():
        key = re.sub(rf"(?<![^_])(?:{words})(?![^_])", own, key)
    return key


def _numbered(symbol: re.Match[str]) -> str:
    """X′d as xd1, and T″do as td02. Without its prime, either would be another quantity."""
    primes = sum(_PRIMES.get(mark, 0) for mark in symbol[0])
    return f"{symbol[1]}{symbol[2]}{'0' * len(symbol[3])}{primes} " if primes else symbol[0]


def _letters(label: str) -> str:
    return _in_own_words(label).replace("_", "")
