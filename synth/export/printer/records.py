"""Records as structs, and their values as initialisers.

A dataclass is passed by its address, which is const if the class is frozen. A named tuple is
passed by value. A sequence of dataclasses is an array, with one for each unit.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import is_dataclass
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from synth.control.primitives import Filter, FilterState
from synth.control.records import Law
from synth.export.text import c_comment, c_string

_SIMPLE = {float: "synth_real", complex: "synth_phasor", bool: "int", int: "int", Law: "int"}
_SIMPLE |= {str: "const char *", FilterState: "synth_sum", type(None): "void"}
# The headers were released with these names, so firmware may use them.
_RELEASED = {
    "State": "controller",
    "LoopState": "state",
    "LoopSettings": "unit",
    "LinkEnergy": "account",
    "sets_power": "follows",
    "storage_s": "store_s",
    "deficit": "debt",
    "allowance": "slack",
    "freeze_factor": "authority",
    "current_excess": "current_cut",
    "voltage_excess": "voltage_cut",
    "power_excess": "power_cut",
    "active_excess": "surplus",
}

LENGTH = "SYNTH_UNIT_COUNT"  # of every sequence

Field = tuple[Any, str]  # a record, and a name in it
fields_of: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def member(name: str) -> str:
    return _RELEASED.get(name, name)


def type_name(kind: Any) -> str:
    if kind in _SIMPLE:
        return _SIMPLE[kind]
    return "synth_" + re.sub("(?<=.)(?=[A-Z])", "_", member(kind.__name__)).lower()


def is_frozen(kind: Any) -> bool:
    return is_dataclass(kind) and kind.__dataclass_params__.frozen  # type: ignore[union-attr]


def element_of(kind: Any) -> Any:
    """None unless it is a sequence of dataclasses."""
    is_array = get_origin(kind) is Sequence and is_dataclass(get_args(kind)[0])
    return get_args(kind)[0] if is_array else None


def is_pointed_to(owner: Any, kind: Any) -> bool:
    """As a field of the owner. A state names its settings, and a record holds all else."""
    return is_frozen(kind) and not is_frozen(owner)


def literal(value: complex, precision: str) -> str:
    if isinstance(value, complex):
        return f"{{{literal(value.real, precision)}, {literal(value.imag, precision)}}}"
    return repr(float(value)) if precision == "double" else f"{np.float32(value)!s}f"


@cache
def remarks(owner: Any) -> dict[str, str]:
    """The comment after each field of a class, or after each constant of a module."""
    indent = "    " if inspect.isclass(owner) else ""
    lines = re.findall(rf"(?m)^{indent}(\w[\w, ]*)(?::| =).*  # (.*)", inspect.getsource(owner))
    return {name: remark for names, remark in lines for name in names.split(", ")}


def remarked(code: str, remark: str | None) -> str:
    return f"{code} {c_comment([remark])}" if remark and not remark.startswith("type:") else code


def struct(kind: Any, absent: Collection[Field], meanings: Mapping[str, str]) -> str:
    """A record that changes holds only reals, so that a host can keep it in an array of them.

    The `meanings` take the place of its own remarks.
    """
    lines, remark = [], {**remarks(kind), **meanings}
    for name, part in fields_of(kind).items():
        if (kind, name) in absent:
            continue
        declared = f"{type_name(float if part is bool and not is_frozen(kind) else part)} "
        declared = (
            f"const {declared}*" if is_pointed_to(kind, part) else declared.replace("* ", "*")
        )
        size = "[SYNTH_MOST_STATES]" * (part is FilterState)
        lines.append(remarked(f"    {declared}{member(name)}{size};", remark.get(name)))
    is_described = not kind.__doc__.startswith(kind.__name__ + "(")
    head = [c_comment([kind.__doc__])] * is_described
    return "\n".join([*head, "typedef struct {", *lines, f"}} {type_name(kind)};"])


def initialisers(
    record: Any, precision: str, others: Callable[[str, Any], str] | None = None
) -> dict[str, str]:
    """By member. `others` gives those of its filters and its law, from their names and values."""

    def initialiser(name: str, kind: Any, value: Any) -> str:
        if kind in (float, complex):
            return literal(kind(value), precision)
        if kind is bool:
            return str(int(value))
        if is_dataclass(kind) and kind not in (Filter, Law):
            inner = initialisers(value, precision, others).items()
            lines = "".join(f".{key} = {text},\n".replace("\n    ", "\n") for key, text in inner)
            return "{\n" + textwrap.indent(lines, 8 * " ") + "    }"
        return others(name, value) if others and kind is not str else c_string(value)

    kinds = fields_of(type(record)).items()
    return {member(name): initialiser(name, kind, getattr(record, name)) for name, kind in kinds}
