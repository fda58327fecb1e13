"""pydantic's findings in plain words: where, what is wrong and how to put it right."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from synth.files.keys import Slot, Step, nearest, suggestion
from synth.files.schema import Hint
from synth.files.spellings import spelling_of, spellings
from synth.files.text import shortened

SHOWN = 5  # errors in one message
TABLE_KEYS = ("units_file", "units_sheet", "units_encoding")  # the loader's, so in no model

_KEY_AND_VALUE = re.compile(r"\b([a-z]+(?:_[a-z]+)+)\b( = (?:\[[^]]*\]|-?\d[-+.\de]*))?")
_EXAMINED = 200  # findings; one slip in a template repeats on thousands of units
_EXPECTED = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text in quotes",
    "path": "a path in quotes",
    "tuple": "a list",
    "list": "a list",
    "dict": "a table",
    "model": "a table",
}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


@dataclass(frozen=True)
class Invalid:
    path: tuple[Step, ...]  # to the invalid key, or to the table if the error is in no one key
    place: str  # such as `unit "wind"` or `[target]`; empty at the top of the file
    text: str

    def __str__(self) -> str:
        return f"{self.place}: {self.text}" if self.place else self.text


def listed(source: object, errors: Sequence[object]) -> str:
    """One line for each error."""
    lines = [f"{source}: {error}" for error in errors[:SHOWN]]
    lines = [line if line.endswith((".", "?")) else f"{line}." for line in lines]
    return "\n".join(lines + ["More follow; correct these first."] * (len(errors) > SHOWN))


def as_typed(value: Any) -> str:
    """A value much as the file spells it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f'"{shortened(value)}"'
    if isinstance(value, int) and abs(value) > 10**30:
        return "a huge number"
    if isinstance(value, Mapping | list | tuple):
        return "{…}" if isinstance(value, Mapping) else "[…]"
    return shortened(str(value).removesuffix(".0"))


@dataclass(frozen=True)
class _Finding:
    details: ErrorDetails
    path: tuple[Step, ...]  # pydantic's location without the labels of union members
    parent: Slot
    slot: Slot

    @classmethod
    def of(cls, details: ErrorDetails, root: Slot) -> "_Finding":
        path, parent, slot = [], root, root
        for step in details["loc"]:
            if slot.choices:
                slot = next((one for one in slot.choices if one.answers_to(step)), Slot(Any))
            elif step != "[key]":
                path.append(step)
                parent, slot = slot, slot.inside(step)
        return cls(details, tuple(path), parent, slot)

    @property
    def kind(self) -> str:
        return self.details["type"]

    @property
    def context(self) -> dict[str, Any]:
        return self.details.get("ctx", {})

    @property
    def expected(self) -> str | None:
        """What the value should have been, if it is of the wrong type altogether."""
        if self.kind in ("literal_error", "enum"):
            return str(self.context["expected"]).replace("'", '"')
        if self.kind.endswith(("_type", "_parsing", "_from_float")):
            return _EXPECTED.get(self.kind.partition("_")[0])
        return None


def find_errors(error: ValidationError, document: Any, model: type[BaseModel]) -> list[Invalid]:
    """The first few errors, and one more if there are more."""
    root = Slot(model)
    by_path: dict[tuple[Step, ...], list[_Finding]] = {}
    for details in error.errors(include_url=False)[:_EXAMINED]:
        finding = _Finding.of(details, root)
        by_path.setdefault(finding.path, []).append(finding)
    # A list whose items fail is also "too short", and a misspelt key is also "missing".
    explained = {path[:length] for path in by_path for length in range(len(path))}
    for path, (first, *_) in by_path.items():
        if first.kind == "extra_forbidden":
            meant = nearest(str(path[-1]), first.parent.spelled_keys)
            sibling = by_path.get((*path[:-1], first.parent.own_key(meant or "")))
            if sibling and sibling[0].kind == "missing":
                explained.add(sibling[0].path)
    causes = [findings for path, findings in by_path.items() if path not in explained]
    return [_error(findings, document, root) for findings in causes[: SHOWN + 1]]


def _error(findings: list[_Finding], document: Any, root: Slot) -> Invalid:
    """`findings` has one entry for each member of a union that refused the value."""
    finding = next((one for one in findings if one.expected is None), findings[0])
    path, value = finding.path, finding.details["input"]
    if finding.kind.startswith("union_tag"):
        return Invalid(path, _place(path, document), _unknown_kind(finding))
    if finding.kind in ("value_error", "assertion_error"):
        text = str(finding.context.get("error", finding.details["msg"]))
        return Invalid(path, _place(path, document), _as_spelled(text, _at(path, document)))

    last_key = max((i for i, step in enumerate(path) if isinstance(step, str)), default=0)
    to_table, in_table = path[:last_key], path[last_key:]
    steps = (f"item {s + 1}" if isinstance(s, int) else shortened(s) for s in in_table)
    key = " ".join(steps) or "the file"
    if path and (typed := spelling_of(str(in_table[0]), _at(to_table, document))) not in path:
        key = f"{typed}, as {key}"
    if finding.kind == "extra_forbidden":
        text = _unknown_key(finding, root)
    elif finding.kind == "missing":
        text = _missing(key, finding)
    elif finding.kind in ("too_long", "too_short"):
        text = _wrong_length(key, finding) + _hint(finding.slot)
    elif finding.expected:
        text = _wrong_type(key, value, findings)
    else:
        text = f"{key} = {as_typed(value)} {_rule(finding)}{_hint(finding.slot)}"
    return Invalid(path, _place(to_table, document), text)


def _as_spelled(text: str, table: Any) -> str:
    """A message about several keys, with each key and its value in the unit that was typed."""

    def spelled(found: re.Match[str]) -> str:
        stated = [key for key in (found[1], *spellings((found[1],))) if key in table]
        if len(stated) != 1 or stated[0] == found[1]:
            return found[0]
        numbers = value if isinstance(value := table[stated[0]], list | tuple) else [value]
        shown = ", ".join(f"{n:g}" if isinstance(n, float) else as_typed(n) for n in numbers)
        return stated[0] + (f" = [{shown}]" if numbers is value else f" = {shown}") * bool(found[2])

    return _KEY_AND_VALUE.sub(spelled, text) if isinstance(table, Mapping) else text


def _at(path: tuple[Step, ...], document: Any) -> Any:
    """What the document holds there, or None."""
    try:
        return reduce(getitem, path, document)
    except (LookupError, TypeError):
        return None


def _place(path: tuple[Step, ...], document: Any) -> str:
    """Tables in a list go by their names, or else by their numbers."""
    words: list[str] = []
    for depth, step in enumerate(path, start=1):
        node = _at(path[:depth], document)
        name = node.get("name") if isinstance(node, Mapping) else None
        if isinstance(step, str):
            words.append(shortened(step))
        elif words:
            named = isinstance(name, str) and name.strip()
            words[-1] += f" {as_typed(name)}" if named else f" {step + 1}"
    if words and words[0] == path[0] and isinstance(document.get(path[0]), Mapping):
        return " ".join([f"[{words[0]}]", ", ".join(words[1:])]).strip()
    return ", ".join(words)


def _unknown_key(finding: _Finding, root: Slot) -> str:
    stray, own = str(finding.path[-1]), list(finding.parent.fields)
    at_top = len(finding.path) == 1
    top = [*root.fields, *(TABLE_KEYS if "unit" in root.fields else ())]
    homes = dict(reversed(list(root.headings()))) | dict.fromkeys(top, "")
    unknown = f"unknown key {shortened(stray)}"
    if stray in TABLE_KEYS and at_top:
        return f"{stray} does not apply here; remove it"
    if stray not in homes and (
        meant := nearest(stray, top if at_top else finding.parent.spelled_keys)
    ):
        return f"{unknown}; {suggestion(stray, meant)}"
    if "event" in finding.path[-3:] and stray in ("unit", "duration_s"):  # other kinds have these
        return f"{unknown} for this kind of event; remove it. The keys here are {', '.join(own)}"
    if meant := stray if stray in homes else nearest(stray, homes, cutoff=0.8):
        home = f"under {homes[meant]}" if homes[meant] else "at the top, above the first [table]"
        return f"{unknown} here; {meant} belongs {home}"
    closest = nearest(stray, own, cutoff=0)
    return f"{unknown}; the nearest valid key is {closest}. The keys here are {', '.join(own)}"


def _missing(key: str, finding: _Finding) -> str:
    slot = finding.slot
    if len(finding.path) == 1 and slot.tables:
        usual = Slot(slot.tables[-1])
        needed = [name for name, field in usual.fields.items() if field.is_required()]
        return f"[{key}] is missing; add that table" + f", with {', '.join(needed)}" * bool(needed)
    if len(finding.path) == 1 and slot.is_list and slot.inside(0).is_table:
        return f"no [[{key}]] table; add at least one" + ", or a units_file" * (key == "unit")
    return f"{key} is missing; add it"


def _unknown_kind(finding: _Finding) -> str:
    key = str(finding.context["discriminator"]).strip("'")
    if "tag" not in finding.context:
        return f"{key} is missing; add it"
    kinds = str(finding.context["expected_tags"]).replace("'", '"')
    meant = nearest(finding.context["tag"], kinds.replace('"', "").split(", "))
    guess = f'; did you mean "{meant}"?' if meant else ""
    return f"{key} = {as_typed(finding.context['tag'])} must be one of {kinds}{guess}"


def _wrong_length(key: str, finding: _Finding) -> str:
    count = finding.context.get("actual_length")
    if finding.kind == "too_short":
        return f"{key} has {count} entries; give at least {finding.context['min_length']}"
    has = "too many" if count is None else f"{count:,}"
    return f"{key} has {has} entries, and the limit is {finding.context['max_length']:,}"


def _wrong_type(key: str, value: Any, findings: list[_Finding]) -> str:
    expected = " or ".join(dict.fromkeys(str(one.expected) for one in findings))
    slot, is_top = findings[0].slot, len(findings[0].path) == 1
    if is_top and slot.is_list and isinstance(value, Mapping):
        return f"[{key}] must be a list of tables; write [[{key}]] above each"
    if is_top and slot.is_table and isinstance(value, list):
        return f"[[{key}]] must be one table; write [{key}]"
    if type(value) is int and expected.startswith("a number"):
        return f"{key} is too large to be physical"
    text = f"{key} = {as_typed(value)} must be {expected}"
    if slot.is_table:
        return f"{text} with the keys {', '.join(slot.fields)}"
    if not isinstance(value, str):
        return text
    if meant := nearest(value, expected.split('"')[1::2]):
        return f'{text}; did you mean "{meant}"?'
    is_quoted = value.lower() in ("true", "false") or any(map(str.isdigit, value[:2]))
    return text + "; write it alone, without quotes" * (is_quoted and "a list" not in expected)


def _rule(finding: _Finding) -> str:
    if finding.kind.startswith(("greater_than", "less_than")):
        notes = finding.slot.notes
        bounds = {b: getattr(note, b) for note in notes for b in _BOUNDS if hasattr(note, b)}
        bounds |= {bound: float(limit) for bound, limit in finding.context.items()}
        if bounds.keys() == {"ge", "le"}:
            return f"must be between {bounds['ge']:g} and {bounds['le']:g}"
        return "must be " + " and ".join(f"{_BOUNDS[b]} {limit:g}" for b, limit in bounds.items())
    if finding.kind == "finite_number":
        return "must be a finite number"
    if finding.kind == "string_too_short":
        return "must not be empty"
    if finding.kind == "string_too_long":
        return f"is longer than the limit of {finding.context['max_length']} characters"
    return finding.details["msg"].removeprefix("Input ").removeprefix("String ")


def _hint(slot: Slot) -> str:
    return "".join(f". {note.text}" for note in slot.notes if isinstance(note, Hint))
