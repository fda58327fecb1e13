"""The sections and records of a PSS/E RAW file."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

from synth.base.errors import InputError
from synth.grid.cases.records import Assumptions, Layout, Record, split_fields

VERSIONS = range(32, 36)
_SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "system switching device"),
    *("transformer", "area", "two-terminal dc", "vsc dc line", "impedance correction"),
    *("multi-terminal dc", "multi-section line", "zone", "inter-area transfer", "owner"),
    *("facts device", "switched shunt", "gne device", "induction machine", "substation"),
)
_DC_LINES = ("two-terminal dc", "vsc dc line")
# The sections that are read, with the fields that have no default.
_LEAST_FIELDS = {
    **dict.fromkeys(("bus", "load", "fixed shunt", "generator", "switched shunt", *_DC_LINES), 1),
    **{"branch": 5, "system switching device": 2, "transformer": 2},
}
_ONLY_BOOKKEEPING = ("area", "multi-section line", "zone", "inter-area transfer", "owner")

_BRANCH_FIELDS = 24  # from version 34 on, up to its status


class _Line(NamedTuple):
    number: int
    fields: list[str]  # none if it is blank, or holds only commas or a comment
    is_blank: bool


_Lines = deque[_Line]


def raw_layout(text: str, path: Path, assumptions: Assumptions) -> Layout:
    numbered = enumerate(text.split("\n"), start=1)
    every = [(n, line) for n, line in numbered if not line.lstrip().startswith("@!")]  # comments
    first = next((k for k, (_, line) in enumerate(every) if line.strip()), None)
    if first is None:
        raise InputError(f"{path}: is empty. Save the case again as a RAW file.")
    header = Record(path, every[first][0], "header", [split_fields(every[first][1])[0]])
    version = _version(header)
    base_mva = header.number(1, "100", "SBASE")
    lines = deque(_Line(n, _fields(line), not line.strip()) for n, line in every[first + 3 :])
    if version >= 34 and _has_more(lines) and re.match(r"0$|[A-Za-z]", lines[0].fields[0]):
        while _has_more(lines) and (line := lines.popleft()).fields != ["0"]:
            assumptions.add("The solver's settings are ignored, on lines", line.number)
    sections = [name for name in _SECTIONS if version >= 34 or name != "system switching device"]
    records = list(_records(lines, sections, header))
    for record in records:
        if record.kind not in _LEAST_FIELDS:
            harmless = ", which have no electrical effect," * (record.kind in _ONLY_BOOKKEEPING)
            what = f"The {record.kind} records{harmless} are ignored, on lines"
            assumptions.add(what, record.line)
    if _has_more(lines):
        assumptions.add("What follows the closing Q is ignored, from line", lines[0].number)
    for record in records:
        if record.kind == "bus" and record.number(3, "1", "IDE") not in (1, 2, 3, 4):
            assumptions.add("A bus whose type is not 1 to 4 is a load bus", record.fields[0])
    assumptions.add("Names, owners, ratings, and the limits and shares of controls are not used")
    if not float(header.field(5, "0")):
        assumptions.add("The case states no frequency, so it has PSS/E's 60 Hz")

    def text_of(kept: Sequence[Record]) -> str:
        rows = [f"0,{header.field(1, '100')},{version},0,1,{float(header.field(5, '0')) or 60}"]
        rows += ["case", "case"]
        for name in sections[: sections.index("switched shunt") + 1]:
            rows += [f"0 / BEGIN {name.upper()} DATA"] * (name != "bus")
            own = (row for r in kept if r.kind == name for row in _completed(r, version, base_mva))
            rows += [",".join(map(_plain, row)) for row in own]
        return "\n".join([*rows, "0", "Q", ""])

    read = [record for record in records if record.kind in _LEAST_FIELDS]
    return Layout(read, "psse", version, base_mva, text_of)


def on_own_bases(layout: Layout, assumptions: Assumptions) -> Layout:
    """With CZ = 2 on each transformer that has CZ = 1, yet states a base of its own."""

    def reread(record: Record) -> Record:
        if len(record.rows) != 4 or record.field(5, "1") != "1":
            return record
        if record.row(1).number(2, "0", "SBASE1-2") in (0, layout.base_mva):
            return record
        assumptions.add(
            "As written, the case has no power flow. So these transformers' impedances are taken "
            "on their own base, although CZ = 1 says the system's",
            "-".join(record.fields[:2]),
        )
        first = [*[*record.fields, "", "", ""][:5], "2", *record.fields[6:]]
        return replace(record, rows=[first, *record.rows[1:]])

    return replace(layout, records=[reread(record) for record in layout.records])


def _fields(line: str) -> list[str]:
    """The 0 that ends a section may have a comment without a slash."""
    fields = ["0"] if re.match(r"\s*0[\s,]*([A-Za-z]{2}|$)", line) else split_fields(line)[0]
    return fields if any(fields) else []


def _completed(record: Record, version: int, base_mva: float) -> list[list[str]]:
    """Its lines for the library, with what that would take otherwise than PSS/E if it were left
    out. The dc lines are not for the library, which lacks one kind and the other's RCOMP."""
    rows, late = [list(row) or ["", "", ""] for row in record.rows], version >= 35
    defaults: dict[int, str] = {}
    if record.kind == "generator":
        defaults = {4: "9999", 5: "-9999", 8 + late: repr(base_mva)}
    is_named = version >= 34 and not re.match(r"[-+.\d]", "".join(rows[0][6:7]))
    if record.kind == "branch" and is_named:
        defaults = {_BRANCH_FIELDS - 1: "1"}  # or its name would be taken for a rating
    for position, default in defaults.items():
        rows[0] += [""] * (position + 1 - len(rows[0]))
        rows[0][position] = rows[0][position] or default
    return [] if record.kind in _DC_LINES else rows


def _plain(field: str) -> str:
    """Only numbers matter, so a name loses whatever could be misread."""
    if field[:1] in ("'", '"'):
        return "'" + re.sub(r"[^ \w]", "_", field[1:-1], flags=re.ASCII) + "'"
    return field


def _version(header: Record) -> int:
    try:
        change, base_mva, version, _, _, _ = (float(header.field(k, "0")) for k in range(6))
    except ValueError:
        raise header.error("a RAW file starts with numbers, such as 0, 100.0, 33") from None
    if version not in VERSIONS:
        stated = f"version {version:g}" if version else "a file without a version"
        raise header.error(f"{stated} cannot be read; save it as RAW version 32 to 35")
    if change or base_mva < 0:
        raise header.error("it must start with 0 and the base in MVA; save the whole case")
    return int(version)


def _has_more(lines: _Lines) -> bool:
    """Between records, a line without fields is nothing."""
    while lines and not lines[0].fields:
        lines.popleft()
    return bool(lines)


def _is_last(fields: Sequence[str]) -> bool:
    return len(fields) == 1 and fields[0].upper() == "Q"


def _records(lines: _Lines, sections: Sequence[str], last: Record) -> Iterator[Record]:
    """Raises unless the file ends with Q, or after the last section that is read."""
    buses: set[str] = set()
    for position, kind in enumerate(sections):
        while _has_more(lines) and (lines[0].fields != ["0"] or kind == sections[-1]):
            number, fields, _ = lines.popleft()
            if _is_last(fields):
                return
            if kind == "branch" and len(fields) > 1:  # a minus sign marks the metered end
                fields[1] = fields[1].removeprefix("-")
            if kind == "bus":
                buses.add(fields[0])
            last = Record(last.path, number, kind, [fields])
            if len(fields) < _LEAST_FIELDS.get(kind, 0) and _has_more(lines):
                raise last.error(f"it has only {len(fields)} fields; complete it")
            if kind in _LEAST_FIELDS and fields[0] == "0":
                raise last.error("there is no bus 0; correct it")
            if kind == "transformer":
                last = replace(last, rows=[fields, *_transformer_rows(last, lines, buses)])
            elif kind in _DC_LINES:
                ends = [lines.popleft().fields for _ in range(2) if _has_more(lines)]
                last = replace(last, rows=[fields, *ends])
            if fields != ["0"]:
                yield last
        if lines:
            lines.popleft()
        elif position <= sections.index("switched shunt"):
            raise last.error(
                f"the file ends after this, in the {kind} data, so it is cut off; copy it again, "
                "or end it with a line that holds only Q"
            )


def _transformer_rows(first: Record, lines: _Lines, buses: set[str]) -> list[list[str]]:
    """Its impedances and windings. A line without fields is a winding at its defaults, if the
    record would be short without it."""

    def belongs(line: _Line) -> bool:
        is_next = len(line.fields) > 1 and buses.issuperset(line.fields[:2])
        return not (is_next or line.fields == ["0"] or _is_last(line.fields))

    count = 4 if first.number(2, "0", "K") else 3
    if all(line.fields for line in islice(lines, count)):
        return [lines.popleft().fields for _ in range(count) if lines]
    own = list(takewhile(belongs, lines))
    choices = [[x for x in own if x.fields], [x for x in own if not x.is_blank], own]
    if len(own) == len(lines):  # the file is cut off
        count = min(count, len(own))
    chosen = next((choice for choice in choices if len(choice) >= count), [])
    # One line too many leaves it open which is the winding, unless the spare ones all come last.
    filled = [k for k, line in enumerate(chosen) if line.fields]
    is_open = count < len(chosen) and len(filled) < count and filled != list(range(len(filled)))
    if count and (not chosen or is_open):
        raise first.error(
            f"it needs {count} more lines, and which of the next ones they are is not clear; give "
            "each winding's line its ratio"
        )
    while count and lines.popleft() is not chosen[count - 1]:
        pass
    return [line.fields for line in chosen[:count]]
