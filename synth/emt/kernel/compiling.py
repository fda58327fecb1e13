"""How device functions are compiled, and how the machine code is kept between processes."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from synth.linear.system import Array

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # one element of a record array, or anything else with the same fields

# Without numba's runtime the loop cannot allocate, and it counts no references.
_OPTIONS = {"_nrt": False, "fastmath": True, "error_model": "numpy"}
_COMPILED = "emt/kernel/*.py", "grid/at_rest.py"
_KINDS = {"index": np.uint64, "flag": np.bool_, "real": np.float64, "phasor": np.complex128}


def device(function: Function) -> Function:
    """Leave a function as it is for Python, and inline it wherever compiled code calls it."""
    register_jitable(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    return function


def entry_point(function: Function) -> Function:
    """Compile a function on first use, and cache it beside the package or in the user's cache."""
    # numba watches only the file that defines the function, so the name carries the others.
    package = Path(__file__).parents[2]
    paths = sorted(path for pattern in _COMPILED for path in package.glob(pattern))
    sources = b"".join(path.read_bytes() for path in paths)
    function.__qualname__ += "_" + hashlib.sha256(sources).hexdigest()[:12]
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)


def record_type(**names_by_kind: str) -> np.dtype:
    """A record type from field names, listed under `index`, `flag`, `real` and `phasor`."""
    fields = [
        (name, _KINDS[kind]) for kind, names in names_by_kind.items() for name in names.split()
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
