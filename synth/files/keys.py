"""Which keys a model has, what each takes, and which one a stray key was meant to be."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import BaseModel, Tag
from pydantic.fields import FieldInfo

from synth.files.schema import Since
from synth.files.spellings import spellings

Step = str | int  # a key, or a position in a list
_OF_POWER_AND_ENERGY = ("MVA", "MW", "Mvar", "MJ", "kVA", "kW", "kvar", "MWh", "kWh")
_SYMBOLS = (*_OF_POWER_AND_ENERGY, "s", "Hz", "pu", "rad", "deg", "V", "mF")
_SPELLED_OUT = {"uh": "µH", "uf": "µF", "mohm": "mΩ", "percent": "%"}
UNIT_SYMBOLS = {symbol.lower(): symbol for symbol in _SYMBOLS} | _SPELLED_OUT  # by a key's end
_GREEK = str.maketrans({"μ": "u", "ω": "ohm"})  # both signs of each fold to these


@dataclass(frozen=True)
class Slot:
    """A place in a model: its bare type, and all that `Annotated` says about it."""

    kind: Any
    notes: tuple[Any, ...] = ()

    @classmethod
    def of(cls, kind: Any, notes: Iterable[Any] = ()) -> Self:
        if get_origin(kind) is Annotated:
            inner, *more = get_args(kind)
            unpacked = [n for m in more for n in (m.metadata if isinstance(m, FieldInfo) else [m])]
            return cls.of(inner, [*unpacked, *notes])
        members = _members(kind)
        return cls.of(members[0], notes) if len(members) == 1 else cls(kind, tuple(notes))

    @property
    def choices(self) -> list["Slot"]:
        """The members of a union, or nothing."""
        return [Slot.of(member) for member in _members(self.kind)]

    @property
    def is_table(self) -> bool:
        return isinstance(self.kind, type) and issubclass(self.kind, BaseModel)

    @property
    def is_list(self) -> bool:
        return get_origin(self.kind) in (tuple, list, Sequence)

    @property
    def takes_a_pair(self) -> bool:
        return any(slot.is_list for slot in self.choices or [self])

    @property
    def first_format(self) -> int:
        return max((note.format for note in self.notes if isinstance(note, Since)), default=1)

    @property
    def fields(self) -> dict[str, FieldInfo]:
        """By their keys in a file. Of a choice of tables, those of them all."""
        return {key: field for table in self.tables for key, field in _fields(table).items()}

    @property
    def tables(self) -> list[type[BaseModel]]:
        """The models that it may be, the usual one last."""
        each = (table for choice in reversed(self.choices) for table in choice.tables)
        return [self.kind] if self.is_table else list(each)

    @property
    def spelled_keys(self) -> list[str]:
        """The keys, and then their spellings in other units."""
        return [*self.fields, *spellings(tuple(self.fields))]

    def own_key(self, key: str) -> str:
        """`rating_mva` for `rating_kva`. Any other key is itself."""
        return spellings(tuple(self.fields)).get(key, (key,))[0]

    def inside(self, step: Step) -> "Slot":
        if isinstance(step, int) and (several := [one for one in self.choices if one.is_list]):
            return several[0].inside(step) if self.tables else Slot(Any)
        if tables := self.tables:
            own = (slots[step] for slots in map(_slots, reversed(tables)) if step in slots)
            return next(own, Slot(Any))
        items = [item for item in get_args(self.kind) if item is not ...]
        if self.is_list and items and isinstance(step, int):
            return Slot.of(items[min(step, len(items) - 1)])
        return Slot.of(items[-1]) if get_origin(self.kind) is dict else Slot(Any)

    def answers_to(self, tag: Step) -> bool:
        """Whether pydantic labels this member of a union so."""
        if any(isinstance(note, Tag) and note.tag == tag for note in self.notes):
            return True
        literals = (self.inside(key).kind for key in self.fields)
        if any(get_origin(kind) is Literal and tag in get_args(kind) for kind in literals):
            return True
        if str(tag).startswith("tuple["):  # its items' types are in the label too
            return self.is_list
        name = getattr(get_origin(self.kind) or self.kind, "__name__", "")
        return name.lower() in re.findall(r"\w+", str(tag).lower())

    def headings(self, path: tuple[str, ...] = ()) -> Iterator[tuple[str, str]]:
        """Each key of this model and its tables, with the heading that it stands under."""
        for key in self.fields:
            inner = self.inside(key)
            brackets = "[[{}]]" if inner.is_list else "[{}]"
            inner = inner.inside(0) if inner.is_list else inner
            for table in inner.choices or [inner]:
                heading = brackets.format(".".join((*path, key)))
                yield from ((own, heading) for own in table.fields)
                if len(path) < 2:
                    yield from table.headings((*path, key))


@cache
def _fields(model: type[BaseModel]) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


@cache
def _slots(model: type[BaseModel]) -> dict[str, Slot]:
    """By each name that a key answers to."""
    fields = _fields(model) | model.model_fields
    fields |= {other: fields[key] for other, (key, _) in spellings(tuple(fields)).items()}
    return {key: Slot.of(field.annotation, field.metadata) for key, field in fields.items()}


def plain_key(text: str) -> str:
    """`Rating (MVA)` as `rating_mva`, and `Filter L [µH]` as `filter_l_uh`."""
    folded = text[:200].casefold().translate(_GREEK)
    words = re.findall(r"[^\W_]+|%", re.sub(r"\bp\.\s?u\b", "pu", folded))
    return "_".join(words).replace("%", "percent")


def nearest(stray: str, valid: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The valid key that was most likely meant."""
    by_plain = {plain_key(key): key for key in valid}
    plain = plain_key(stray)
    stems = (plain, plain.rpartition("_")[0])
    same_stem = [key for key in by_plain if "_" in key and key.rpartition("_")[0] in stems]
    close = (
        difflib.get_close_matches(plain, by_plain, 1, 0.9)
        or difflib.get_close_matches(plain, same_stem, 1, 0)
        or difflib.get_close_matches(plain, by_plain, 1, cutoff)
    )
    return by_plain[close[0]] if close else None


def suggestion(stray: str, key: str) -> str:
    """Renaming `energy_gj` is not enough, so say when the unit differs too."""
    (stem, _, unit), (own_stem, _, own_unit) = plain_key(stray).rpartition("_"), key.rpartition("_")
    differs = stem == own_stem and unit != own_unit and own_unit in UNIT_SYMBOLS
    return f"did you mean {key}" + (f" (in {UNIT_SYMBOLS[own_unit]})?" if differs else "?")


def _members(kind: Any) -> list[Any]:
    is_union = get_origin(kind) in (Union, UnionType)
    return [member for member in get_args(kind) if member is not NoneType] if is_union else []
