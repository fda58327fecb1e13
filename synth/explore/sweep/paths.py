"""Dotted keys, such as `unit.wind.source_lag_s`, as places in a problem's tables."""

from collections.abc import Iterator
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

from synth.files.keys import Slot, Step, nearest
from synth.files.spellings import spelled_as
from synth.problem.model import Problem

Place = tuple[Step, ...]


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
    for step in place[:-1]:
        document = document[step] if isinstance(step, int) else document.get(step, {})
    if isinstance(place[-1], int) or place[-1] in (document := spelled_as(place[-1], document)):
        return document[place[-1]]
    table = slot_at(place[:-1])
    field = table.fields.get(table.own_key(place[-1]))
    return None if field is None or field.is_required() else field.default


def with_value(document: Any, place: Place, value: Any) -> Any:
    """A copy that shares everything off the path."""
    if not place:
        return value
    step, rest = place[0], place[1:]
    if isinstance(step, int):
        return [*document[:step], with_value(document[step], rest, value), *document[step + 1 :]]
    document = spelled_as(step, document)
    return document | {step: with_value(document.get(step, {}), rest, value)}


def _below(key: str, node: Any, slot: Slot) -> Iterator[Place]:
    if not key:
        yield ()
    elif isinstance(node, list):
        chosen, rest = _items(key, node)
        for index in chosen:
            yield from ((index, *p) for p in _below(rest, node[index], _inside(slot, index)))
    else:
        head, _, rest = key.partition(".")
        valid = [name for table in slot.choices or [slot] for name in table.spelled_keys]
        if not valid or not isinstance(node, dict):
            raise NoSuchKey(f"what comes before {head} is not a table in this problem")
        node = spelled_as(head, node)
        if head not in valid:
            raise NoSuchKey(_unknown(head, valid, slot))
        inner = _inside(slot, head)
        if rest and inner.is_list and not node.get(head):
            raise NoSuchKey(f"the problem has no [[{head}]] table")
        yield from ((head, *p) for p in _below(rest, node.get(head, {}), inner))


def _items(key: str, items: list[Any]) -> tuple[list[int], str]:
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
