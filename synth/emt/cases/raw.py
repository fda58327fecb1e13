"""The sections and records of a PSS/E RAW file."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from synth.base.errors import InputError
from synth.emt.cases.records import Layout, Liberties, Record, split_fields

VERSIONS = range(32, 36)
_SECTIONS = (
    *("bus", "load", "fixed shunt", "generator", "branch", "system switching device"),
    *("transformer", "area", "two-terminal dc", "vsc dc line", "impedance correction"),
    *("multi-terminal dc", "multi-section line", "zone", "inter-area transfer", "owner"),
    *("facts device", "switched shunt", "gne device", "induction machine", "substation"),
)
# The sections that are read, with the fields that have no default.
_LEAST_FIELDS = {
    "bus": 1,
    "load": 1,
    "fixed shunt": 1,
    "generator": 1,
    "branch": 5,
    "system switching device": 2,
    "transformer": 2,
    "two-terminal dc": 1,
    "vsc dc line": 1,
    "switched shunt": 1,
}
_ONLY_BOOKKEEPING = ("area", "multi-section line", "zone", "inter-area transfer", "owner")

_Lines = deque[tuple[int, list[str]]]


def raw_layout(text: str, path: Path, liberties: Liberties) -> Layout:
    every = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not _is_comment(line)]
    first = next((k for k, (_, line) in enumerate(every) if line.strip()), None)
    if first is None:
        raise InputError(f"{path}: is empty. Save the case again as a RAW file.")
    header = Record(path, every[first][0], "header", [split_fields(every[first][1])[0]])
    version = _version(header)
    split = ((number, _fields(line)) for number, line in every[first + 3 :])
    lines = deque((number, fields) for number, fields in split if fields)
    if lines and (lines[0][1] == ["0"] or lines[0][1][0][:1].isalpha()) and version >= 34:
        while lines and lines.popleft()[1] != ["0"]:  # the solver's settings
            pass
    sections = [name for name in _SECTIONS if version >= 34 or name != "system switching device"]
    records = list(_records(lines, sections, header))
    for record in records:
        if record.kind not in _LEAST_FIELDS:
            harmless = ", which have no electrical effect," * (record.kind in _ONLY_BOOKKEEPING)
            what = f"The {record.kind} records{harmless} are ignored, on lines"
            liberties.add(what, record.line)
    if not float(header.field(5, "0")):
        liberties.add("The case states no frequency, so it has PSS/E's 60 Hz")

    def text_of(kept: Sequence[Record]) -> str:
        rows = [f"0,{header.field(1, '100')},{version},0,1,{float(header.field(5, '0')) or 60}"]
        rows += ["case", "case"]
        for name in sections[: sections.index("switched shunt") + 1]:
            rows += [f"0 / BEGIN {name.upper()} DATA"] * (name != "bus")
            rows += [",".join(map(_plain, row)) for r in kept if r.kind == name for row in r.rows]
        return "\n".join([*rows, "0", "Q", ""])

    return Layout(
        [record for record in records if record.kind in _LEAST_FIELDS], "psse", version, text_of
    )


def on_own_bases(layout: Layout, base_mva: float, liberties: Liberties) -> Layout:
    """With CZ = 2 on each transformer that has CZ = 1, yet states a base of its own."""

    def reread(record: Record) -> Record:
        if len(record.rows) != 4 or record.field(5, "1") != "1":
            return record
        if float("".join(record.rows[1][2:3]) or base_mva) in (0, base_mva):
            return record
        liberties.add(
            "As written, the case has no power flow. So these transformers' impedances are taken "
            "on their own base, although CZ = 1 says the system's",
            "-".join(record.fields[:2]),
        )
        first = [*[*record.fields, "", "", ""][:5], "2", *record.fields[6:]]
        return replace(record, rows=[first, *record.rows[1:]])

    return replace(layout, records=[reread(record) for record in layout.records])


def _fields(line: str) -> list[str]:
    """The 0 that ends a section may have a comment without a slash."""
    return ["0"] if re.match(r"\s*0[\s,]*([A-Za-z]{2}|$)", line) else split_fields(line)[0]


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("@!")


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


def _records(lines: _Lines, sections: Sequence[str], last: Record) -> Iterator[Record]:
    """Raises unless the file ends with Q, or after the last section that is read."""
    for position, kind in enumerate(sections):
        while lines and (lines[0][1] != ["0"] or kind == sections[-1]):
            number, fields = lines.popleft()
            if fields[0].upper() == "Q" and len(fields) == 1:
                return
            if kind == "branch" and len(fields) > 1:  # a minus sign marks the metered end
                fields[1] = fields[1].removeprefix("-")
            rows = [fields, *(lines.popleft()[1] for _ in range(_more_rows(kind, fields)) if lines)]
            last = Record(last.path, number, kind, rows)
            if lines and len(fields) < _LEAST_FIELDS.get(kind, 0):
                raise last.error(f"it has only {len(fields)} fields; complete it")
            if kind in _LEAST_FIELDS and fields[0] == "0":
                raise last.error("there is no bus 0; correct it")
            if fields != ["0"]:
                yield last
        if lines:
            lines.popleft()
        elif position <= sections.index("switched shunt"):
            raise last.error(
                f"the file ends after this, in the {kind} data, so it is cut off; copy it again, "
                "or end it with a line that holds only Q"
            )


def _more_rows(kind: str, fields: Sequence[str]) -> int:
    if kind == "transformer":
        return 3 if "".join(fields[2:3]) in ("", "0") else 4
    return 2 if kind in ("two-terminal dc", "vsc dc line") else 0
