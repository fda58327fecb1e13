"""How functions and records are compiled, and how the machine code is kept between processes."""

import hashlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numba
import numpy as np
from numba.extending import overload, register_jitable

from synth.linear.system import Array

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one element of a record array, or anything else with the same fields

# Without numba's runtime the loop cannot allocate, and it counts no references.
_OPTIONS = {"_nrt": False, "fastmath": True, "error_model": "numpy"}
_KINDS = {"index": np.uint64, "flag": np.bool_, "real": np.float64, "phasor": np.complex128}
_compiled: list[Callable[..., Any]] = []


def device(function: Function) -> Function:
    """Leave a function as it is for Python, and inline it wherever compiled code calls it.

    The same goes for the plain functions that it calls, such as those of `synth.control`.
    """
    if function not in _compiled:
        _compiled.append(function)
        register_jitable(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
        for called in map(function.__globals__.get, function.__code__.co_names):
            if inspect.isfunction(called):
                device(called)
    return function


def in_place_of(plain: Callable[..., Any], function: Callable[..., Any]) -> None:
    """Have compiled code call this function for the plain one."""
    _compiled.append(plain)
    options = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    overload(plain, jit_options=options, strict=False)(lambda *_: device(function))


def entry_point(function: Function) -> Function:
    """Compile a function on first use, and cache it beside the package or in the user's cache."""
    # numba watches only the file that defines the function, so the name carries the others.
    called = (Path(inspect.getfile(each)) for each in _compiled)
    paths = sorted({*called, *Path(__file__).parent.glob("*.py")})
    sources = b"".join(path.read_bytes() for path in paths)
    sources += " ".join(each.__name__ for each in _compiled).encode()  # in the order of the laws
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:12]
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)


def record_type(base: np.dtype | None = None, **names_by_kind: str) -> np.dtype:
    """A record type from field names, listed under `index`, `flag`, `real` and `phasor`."""
    fields: list[Any] = [] if base is None else [(name, base[name]) for name in field_names(base)]
    for kind, names in names_by_kind.items():
        fields += [(name, _KINDS[kind]) for name in names.split()]
    return np.dtype(fields, align=True)


def record_like(kind: type, parts: Mapping[type, np.dtype] | None = None) -> np.dtype:
    """A record type with the fields of a class. `parts` has those of some classes within it."""
    known = {bool: np.bool_, float: np.float64, complex: np.complex128, **(parts or {})}
    fields = [
        (name, known[hint] if hint in known else record_like(hint, parts))
        for name, hint in get_type_hints(kind).items()
    ]
    return np.dtype(fields, align=True)


def field_names(kind: np.dtype) -> tuple[str, ...]:
    return kind.names or ()


def records(kind: np.dtype, count: int, **fields: Any) -> Array:
    """Records that are zero apart from the given fields."""
    array = np.zeros(count, kind)
    for name, values in fields.items():
        array[name] = values
    return array


def copied(kind: np.dtype, *sources: Sequence[Any], **fields: Any) -> Array:
    """One record for each object of a source, with whatever fields these objects have too."""
    for objects in sources:
        for name in field_names(kind):
            if objects and name not in fields and hasattr(objects[0], name):
                values = [getattr(each, name) for each in objects]
                fields[name] = copied(kind[name], values) if kind[name].names else values
    return records(kind, len(sources[0]), **fields)
