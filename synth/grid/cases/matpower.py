"""The tables of a MATPOWER case. The file is data: nothing in it is run."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from synth.base.errors import InputError
from synth.grid.cases.arithmetic import value_of
from synth.grid.cases.records import Assumptions, Layout, Record

_KINDS = {"bus": "bus", "gen": "generator", "branch": "branch", "dcline": "dc line"}
_NEEDED = ("basemva", "bus", "gen", "branch")
_VALUE_COLUMNS = {
    "baseMVA": (0,),
    "bus": range(11),
    "generator": (0, 1, 2, 5, 6, 7),
    "branch": (0, 1, 2, 3, 4, 8, 9, 10),
    "dc line": (*range(9), 15, 16),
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
# In a row, a space parts two values unless it is beside an operator. A sign with a space before it
# and none after it starts a value.
_OPERATOR_SPACE = re.compile(r"(?<=[-+*/^(])\s+|\s+(?=\.?[*/^]|\)|[-+]\s)")
_BRANCH_COLUMNS = 13  # version 1 lacks the last two, which limit the angle
_CONTINUED = "\v"  # a line end that ends no row
_NOT_RUN = (
    "and a case file is never run; load it in MATLAB or Octave, write it with savecase, and name "
    "that file"
)


def matpower_layout(text: str, path: Path, assumptions: Assumptions) -> Layout:
    tables: dict[str, list[Record]] = {}
    struct = (re.search(r"(?im)^\s*function\s+(\w+)\s*=", text) or ["", "mpc"])[1].lower()
    known: dict[str, float | None] = {}  # the variables so far, with their values if they have any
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
            tables[name] = list(_rows(found[3], _KINDS.get(name, "baseMVA"), path, first, known))
        is_variable = _assign(statement, struct, known)
        if name not in (*_NEEDED, *_KINDS, "version"):
            what = "variables count only in a table" if is_variable else "assignments are ignored"
            assumptions.add(f"These {what}", f"{name or 'a list'} on line {line}")
    for name in (name for name in _NEEDED if not tables.get(name)):
        raise InputError(
            f"{path}: ends on line {_line_ends(text.rstrip()) + 1} without "
            f"{_KINDS.get(name, 'baseMVA')} data, so it is cut off or no MATPOWER case. Copy it "
            "again, or write it with savecase."
        )
    if len(base := tables["basemva"]) > 1 or len(base[0].fields) > 1:
        raise base[0].error("it must be one number; correct it")
    assumptions.add(
        "Ratings, areas, zones, results, and the limits of an optimal power flow are not used"
    )
    assumptions.add("The case states no frequency, so it has the plant's or, without one, 60 Hz")

    def text_of(kept: Sequence[Record]) -> str:
        rows = ["mpc.version = '2';", f"mpc.baseMVA = {base[0].fields[0]};"]
        for name in _NEEDED[1:]:
            own = (_row_text(record) for record in kept if record.kind == _KINDS[name])
            rows += [f"mpc.{name} = [", *own, "];"]
        return "\n".join([*rows, ""])

    records = [row for name in _KINDS for row in tables.get(name, ())]
    return Layout(records, "matpower", 2, float(base[0].fields[0]), text_of)


def _assign(statement: str, struct: str, known: dict[str, float | None]) -> bool:
    """Whether it sets a variable to a number. Whatever else it sets is no longer known."""
    target, _, text = (part.strip() for part in statement.partition("="))
    is_whole = re.fullmatch(rf"(?i)({struct}\.)?\w+", target) and not text.startswith(("[", "{"))
    value = value_of(text, known) if is_whole else None
    names = re.findall(r"\w+(?:\.\w+)?", target)
    known.update(dict.fromkeys(names if target.startswith("[") else names[:1], value))
    return value is not None and "." not in target


def _row_text(record: Record) -> str:
    is_short = record.kind == "branch" and len(record.fields) == _BRANCH_COLUMNS - 2
    return " ".join(record.fields) + " -360 360" * is_short + ";"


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


def _values(row: str) -> list[str]:
    """The text of each value of a row in brackets."""
    values, depth = list[str](), 0
    for piece in _OPERATOR_SPACE.sub("", row).replace(",", " , ").replace(";", " ").split():
        if depth > 0:
            values[-1] += " " + piece
        elif piece != ",":
            values.append(piece)
        depth += piece.count("(") - piece.count(")")
    return values


def _rows(
    value: str, kind: str, path: Path, line: int, known: Mapping[str, float | None]
) -> Iterator[Record]:
    is_table = value[:1] + value[-1:] == "[]"
    width, body = 0, value[1:-1] if is_table else value
    for row in re.findall(r"[^;\n]*[;\n]?", body):
        if fields := _values(row) if is_table else [row.strip()] * bool(row.strip()):
            record, width = Record(path, line, kind, [fields]), width or len(fields)
            for column, field in enumerate(fields):
                if _NUMBER.fullmatch(field):
                    continue
                if (number := value_of(field, known)) is None:
                    raise record.error(
                        f'"{field[:20]}" is no number; correct it. If it is more than arithmetic, '
                        + _NOT_RUN.removeprefix("and ")
                    )
                fields[column] = repr(number).removesuffix(".0")
            for column, field in enumerate(fields):
                if not math.isfinite(float(field)):
                    fields[column] = _as_a_limit(record, column)
            if kind == "baseMVA" and not float(fields[0]) > 0:
                raise record.error("it must be above 0; correct it")
            if len(fields) != width:
                raise record.error(f"it has {len(fields)} columns, and the first row {width}")
            yield record
        line += _line_ends(row)
