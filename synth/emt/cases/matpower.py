"""The tables of a MATPOWER case. The file is data: nothing in it is run."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from synth.base.errors import InputError
from synth.emt.cases.records import Layout, Liberties, Record

_KINDS = {"bus": "bus", "gen": "generator", "branch": "branch", "dcline": "dc line"}
_NEEDED = ("basemva", "bus", "gen", "branch")
_VALUE_COLUMNS = {
    "baseMVA": (0,),
    "bus": range(11),
    "generator": (0, 1, 2, 5, 6, 7),
    "branch": (0, 1, 2, 3, 4, 8, 9, 10),
    "dc line": range(9),
}
_HARMLESS = re.compile(r"function\b|(end|endfunction|return|define_constants)$", re.IGNORECASE)
_ASSIGNMENT = re.compile(
    r"(?:\w+\s*\.\s*)?(\w+)\s*([({.][^=]*)?=(?!=)\s*(.*)|\[[\w\s,~]*\]\s*=.*", re.S
)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)", re.IGNORECASE)
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*\n.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_TOKEN = re.compile(
    r"""(?<![\w\])}.'])'[^'\n]*'|"[^"\n]*"|[%#].*|\.\.\..*\n|[^%#'"\[\]{}();,\n.]+|.|\n"""
)
_CONTINUED = "\v"  # a line end that ends no row
_NOT_RUN = (
    "and a case file is never run; load it in MATLAB or Octave, write it with savecase, and name "
    "that file"
)


def matpower_layout(text: str, path: Path, liberties: Liberties) -> Layout:
    tables: dict[str, list[Record]] = {}
    struct = (re.search(r"(?im)^\s*function\s+(\w+)\s*=", text) or ["", "mpc"])[1].lower()
    for line, statement in _statements(text, path):
        whole = Record(path, line, "code", [statement.split()])
        if _HARMLESS.match(statement):
            continue
        found = _ASSIGNMENT.fullmatch(statement)
        name = (found[1] or "").lower() if found else struct
        if name == struct or (
            name in (*_NEEDED, *_KINDS) and (name in tables or (found and found[2]))
        ):
            raise whole.error(f"the tables may depend on this code, {_NOT_RUN}")
        if found and name in (*_NEEDED, *_KINDS):
            first = line + _line_ends(statement[: found.start(3)])
            tables[name] = list(_rows(found[3], _KINDS.get(name, "baseMVA"), path, first))
        elif name and name != "version":
            liberties.add("These assignments are ignored", f"{name} on line {line}")
    for name in (name for name in _NEEDED if not tables.get(name)):
        raise InputError(
            f"{path}: ends on line {_line_ends(text.rstrip()) + 1} without "
            f"{_KINDS.get(name, 'baseMVA')} data, so it is cut off or no MATPOWER case. Copy it "
            "again, or write it with savecase."
        )
    liberties.add("The case states no frequency, so it has the plant's or, without one, 60 Hz")

    def text_of(kept: Sequence[Record]) -> str:
        rows = ["mpc.version = '2';", f"mpc.baseMVA = {tables['basemva'][0].fields[0]};"]
        for name, kind in _KINDS.items():
            own = (" ".join(record.fields) + ";" for record in kept if record.kind == kind)
            rows += [f"mpc.{name} = [", *own, "];"]
        return "\n".join([*rows, ""])

    return Layout([row for name in _KINDS for row in tables.get(name, ())], "matpower", 2, text_of)


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


def _statements(text: str, path: Path) -> Iterator[tuple[int, str]]:
    """Without comments, each with the line on which it starts."""
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    line, depth, tokens = 1, 0, list[str]()
    for token in _TOKEN.findall(text + "\n"):
        depth += (token in ("[", "{", "(")) - (token in ("]", "}", ")"))
        if token[0] not in "%#":
            tokens.append(_CONTINUED if token.startswith("...") else token)
        if depth <= 0 and token in (";", ",", "\n"):
            if statement := "".join(tokens[:-1]).strip():
                yield line, statement
            line, tokens = line + _line_ends("".join(tokens)), []
    if rest := "".join(tokens).strip():
        last = Record(path, line + _line_ends(rest), "last", [rest.split("\n")[-1].split()])
        raise last.error(
            f"the table that opens on line {line} never closes, so the file is cut off; copy it "
            "again, or add the ]"
        )


def _as_a_limit(record: Record, column: int) -> str:
    """Only a column that no power flow needs may be Inf or NaN."""
    if column in _VALUE_COLUMNS[record.kind]:
        raise record.error(f"column {column + 1} is {record.fields[column]}; give it a value")
    return "-1e9" if record.fields[column].startswith("-") else "1e9"


def _rows(value: str, kind: str, path: Path, line: int) -> Iterator[Record]:
    width, body = 0, value[1:-1] if value[:1] + value[-1:] == "[]" else value
    for row in re.findall(r"[^;\n]*[;\n]?", body):
        if fields := row.replace(",", " ").replace(";", " ").split():
            record, width = Record(path, line, kind, [fields]), width or len(fields)
            for field in (field for field in fields if not _NUMBER.fullmatch(field)):
                raise record.error(
                    f'"{field[:20]}" is no number; correct it. If it is code, '
                    + _NOT_RUN.removeprefix("and ")
                )
            for column, field in enumerate(fields):
                if not math.isfinite(float(field)):
                    fields[column] = _as_a_limit(record, column)
            if kind == "baseMVA" and not float(fields[0]) > 0:
                raise record.error("it must be above 0; correct it")
            if len(fields) != width:
                raise record.error(f"it has {len(fields)} columns, and the first row {width}")
            yield record
        line += _line_ends(row)
