"""Dotted keys, such as `unit.wind.source_lag_s`, as places in a problem's tables."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any, get_origin

from synth.files.keys import Slot, Step, nearest
from synth.files.names import as_spelled_in
from synth.files.spellings import spelled_as
from synth.problem.model import Problem
from synth.problem.unit import FORMAT_3_DEFAULTS

Place = tuple[Step, ...]

# One quantity in per unit and as a datasheet has it. Each is in proportion to the other.
_IN_TWO_FORMS = (
    ("filter_r_pu", "filter_r_mohm"),
    ("filter_l_pu", "filter_l_uh"),
    ("filter_c_pu", "filter_c_uf"),
    ("dc_capacitance_s", "dc_capacitance_mf"),
    ("short_circuit_ratio", "short_circuit_mva"),
)
_OTHER_FORM: dict[Step, str] = {a: b for pair in _IN_TWO_FORMS for a, b in (pair, pair[::-1])}


class NoSuchKey(ValueError):
    """The key leads nowhere in this problem."""


def places(key: str, document: dict[str, Any]) -> list[Place]:
    """Every place that a key stands for. A table in a list goes by name, pattern or number."""
    if key == "format":
        raise NoSuchKey("the format cannot vary")
    return list(_below(key, document, Slot(Problem)))


def slot_at(place: Place) -> Slot:
    slot = Slot(Problem)
    for step in place:
        slot = _inside(slot, step)
    return slot


def stated_at(document: Any, place: Place) -> Any:
    """What the file states there, or else the default."""
    table, key = _table_of(document, place), place[-1]
    if isinstance(key, int) or key in table:
        return table[key]
    if document.get("format") == 3 and place[0] == "unit" and key in FORMAT_3_DEFAULTS:
        return FORMAT_3_DEFAULTS[key]
    slot = slot_at(place[:-1])
    field = slot.fields.get(slot.own_key(key))
    return None if field is None or field.is_required() else field.default


def in_stated_form(document: Any, place: Place) -> Place:
    """The place of the same quantity's other form, if the file states that."""
    other = _OTHER_FORM.get(place[-1])
    return (*place[:-1], other) if other and other in _table_of(document, place) else place


def with_value(document: Any, place: Place, value: Any, depth: int = 0) -> Any:
    """A copy that shares everything off the path. The value also replaces its other form."""
    if depth == len(place):
        return value
    node, step = _spelled(document, place[: depth + 1]), place[depth]
    if isinstance(step, int):
        return [*node[:step], with_value(node[step], place, value, depth + 1), *node[step + 1 :]]
    kept = {key: item for key, item in node.items() if key != _OTHER_FORM.get(step)}
    return kept | {step: with_value(node.get(step, {}), place, value, depth + 1)}


def _table_of(document: Any, place: Place) -> Any:
    """The table or list that holds a place, with the keys on the way spelled as the place does."""
    for depth, step in enumerate(place[:-1], start=1):
        node = _spelled(document, place[:depth])
        document = node[step] if isinstance(step, int) else node.get(step, {})
    return _spelled(document, place)


def _spelled(node: Any, place: Place) -> Any:
    """A table, with the place's last key in the unit that this names."""
    if isinstance(key := place[-1], int):
        return [node] if isinstance(node, dict) else node  # one table may stand for a list of it
    return spelled_as(key, _own_key(slot_at(place[:-1]), key), node)


def _own_key(slot: Slot, key: str) -> str:
    tables = (table for table in slot.choices or [slot] if key in table.spelled_keys)
    return next(tables, slot).own_key(key)


def _below(key: str, node: Any, slot: Slot) -> Iterator[Place]:
    if not key:
        yield ()
    elif slot.is_list and isinstance(node, dict) and node:
        yield from _below(key, [node], slot)
    elif get_origin(slot.kind) is dict:  # by the names of units
        yield (as_spelled_in(node, key),)
    elif isinstance(node, list | tuple):
        chosen, rest = _items(key, node)
        for index in chosen:
            yield from ((index, *p) for p in _below(rest, node[index], _inside(slot, index)))
    else:
        head, _, rest = key.partition(".")
        valid = [name for table in slot.choices or [slot] for name in table.spelled_keys]
        if not valid or not isinstance(node, dict):
            raise NoSuchKey(f"what comes before {head} is not a table in this problem")
        node = spelled_as(head, _own_key(slot, head), node)
        if head not in valid:
            raise NoSuchKey(_unknown(head, valid, slot))
        inner = _inside(slot, head)
        if rest and inner.is_list and inner.inside(0).kind is not float and not node.get(head):
            raise NoSuchKey(f"the problem has no [[{head}]] table")
        if rest and inner.is_table and head not in node and _has_required_keys(inner):
            raise NoSuchKey(f"the problem states no {head}; state it, or vary it whole")
        if rest.isdecimal() and inner.takes_a_pair and not isinstance(node.get(head), list | tuple):
            raise NoSuchKey(f"the problem states no pair for {head}; state one, or vary it whole")
        yield from ((head, *p) for p in _below(rest, node.get(head, {}), inner))


def _has_required_keys(slot: Slot) -> bool:
    return any(field.is_required() for field in slot.fields.values())


def _items(key: str, items: Sequence[Any]) -> tuple[list[int], str]:
    """Names may hold dots, so each way of splitting the key is tried."""
    names = [str(item.get("name", "")) if isinstance(item, dict) else "" for item in items]
    words = key.split(".")
    splits = [(".".join(words[:n]), ".".join(words[n:])) for n in range(len(words), 0, -1)]
    for head, rest in splits:
        if head and head in names:
            return [names.index(head)], rest
    for head, rest in reversed(splits):
        if head.isdecimal() and 1 <= int(head[:9]) <= len(items):
            return [int(head) - 1], rest
        if chosen := [k for k, name in enumerate(names) if head and fnmatchcase(name, head)]:
            return chosen, rest
    meant = get_close_matches(words[0], filter(None, names), 1, cutoff=0)
    raise NoSuchKey(
        f'there is no "{words[0]}"; give '
        + (f'a name such as "{meant[0]}", ' if meant else "")
        + f"a number from 1 to {len(items)}, or * for all"
    )


def _inside(slot: Slot, step: Step) -> Slot:
    """Of a union, the first member that has this key or item."""
    fitting = (
        c for c in slot.choices if (c.is_list if isinstance(step, int) else step in c.fields)
    )
    return next(fitting, slot).inside(step)


def _unknown(key: str, valid: list[str], slot: Slot) -> str:
    home = dict(reversed(list(slot.headings()))).get(key) if slot.kind is Problem else None
    if home is None:
        return f"there is no key {key}; did you mean {nearest(key, valid, cutoff=0)}?"
    table = home.strip("[]") + ".*" * home.startswith("[[")
    return f"{key} needs its table in front, as in {table}.{key}"
