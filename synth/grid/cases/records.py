"""What the three file formats share: records that know their line, and the import assumptions."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import ValidationError

from synth.base.errors import InputError
from synth.files.text import shortened

# A quoted name may hold a comma, a slash or an apostrophe.
_FIELD = re.compile(r"""\s*(?:(/)|('.*?'(?=[\s,/]|$)|"[^"]*"|[^\s,/]*)\s*,?)""")
_FORTRAN_NUMBER = re.compile(r"([-+]?[\d.]+)[dD]([-+]?\d+)")


def split_fields(line: str) -> tuple[list[str], bool]:
    """Of a line of PSS/E, with commas or spaces between them; and whether a slash ends them."""
    fields: list[str] = []
    line, at = line.rstrip(), 0
    while at < len(line) and (found := _FIELD.match(line, at)):
        if found[1]:
            return fields, True
        number = _FORTRAN_NUMBER.fullmatch(found[2])
        fields.append(number.expand(r"\1e\2") if number else found[2])
        at = found.end()
    return fields, False


def unquoted(field: str) -> str:
    return field.strip("'\"").strip().upper()


@dataclass(frozen=True)
class Record:
    path: Path
    line: int
    kind: str
    rows: Sequence[Sequence[str]]  # its lines' fields

    @property
    def fields(self) -> Sequence[str]:
        return self.rows[0]

    def field(self, position: int, default: str) -> str:
        return (position < len(self.fields) and unquoted(self.fields[position])) or default

    def number(self, position: int, default: str, name: str) -> float:
        field = self.field(position, default)
        with suppress(ValueError):
            if math.isfinite(value := float(field)):
                return value
        if not field:
            raise self.error(f"{name} is missing; complete the record")
        shown = shortened(self.fields[position], 20)
        raise self.error(f'{name} is "{shown}", which is no number; correct it')

    def bus(self, position: int, name: str, default: str = "") -> int:
        if not (number := self.number(position, default, name)).is_integer():
            raise self.error(f"{name} is {number:g}, which is no bus; correct it")
        return int(number)

    def row(self, position: int) -> "Record":
        """One of its further lines. An error there names the record's first."""
        return replace(self, rows=[self.rows[position]])

    def error(self, cause: str) -> InputError:
        start = shortened(" ".join(self.fields[:4]), 40)
        return InputError(f'{self.path}: line {self.line}, {self.kind} record "{start}": {cause}.')

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """For values that a grid's table refuses."""
        try:
            yield
        except ValidationError as error:
            first = error.errors()[0]
            key = next((f"as {step}, " for step in first["loc"] if isinstance(step, str)), "")
            cause = first["msg"].removeprefix("Value error, ").partition(";")[0]
            raise self.error(f"{key}{cause[0].lower()}{cause[1:]}; correct the record") from None


@dataclass(frozen=True)
class Layout:
    """A whole file, checked for what the library would pass over in silence."""

    records: list[Record]
    format: str  # the library's name for it
    version: int
    base_mva: float
    text_of: Callable[[Sequence[Record]], str]  # a clean file with only these records


class Assumptions:
    """The import assumptions: each default model, and each thing that was ignored, with where."""

    def __init__(self) -> None:
        self._places: dict[str, dict[str, None]] = {}

    def add(self, what: str, place: object = "") -> None:
        self._places.setdefault(what, {})[str(place)] = None

    def sentences(self) -> tuple[str, ...]:
        return tuple(
            ": ".join(filter(None, [what, ", ".join(places)])) + "."
            for what, places in self._places.items()
        )
