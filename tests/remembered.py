"""Slow results that many tests need, found once in a session and left for the other workers."""

import copyreg
import hashlib
import inspect
import pickle
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import wraps
from types import FunctionType, MappingProxyType

import numpy as np
from flint import fmpq_poly
from pydantic import BaseModel

from synth.files.atomic import write_file
from synth.plant.collector import Collector
from synth.units.kind import Kind

# Without the factors that it has cached, which cannot be pickled.
copyreg.pickle(Collector, lambda c: (Collector, tuple(getattr(c, f.name) for f in fields(c))))
copyreg.pickle(MappingProxyType, lambda mapping: (dict, (dict(mapping),)))


def once(file, find):
    """What `find` returns, unless a worker has left it in this file already."""
    if file.exists():
        return pickle.loads(file.read_bytes())
    write_file(file, pickle.dumps(found := find()))
    return found


def remembering(function, folder):
    """For a function of its arguments alone. It runs again if they differ in any bit."""

    @wraps(function)
    def remembered(*given, **named):
        arguments = inspect.signature(function).bind(*given, **named).arguments
        arguments.pop("progress", None)
        key = hashlib.sha256(repr(contents(arguments)).encode()).hexdigest()
        return once(folder / f"{function.__name__}-{key}", lambda: function(*given, **named))

    return remembered


def contents(value):
    """As plain data. A type that could hide something is refused."""
    match value:
        case np.ndarray() | np.generic():
            return value.shape, contents(value.tolist())
        case None | int() | float() | complex() | str() | Enum():
            return value
        case fmpq_poly():
            return str(value)
        case Kind():
            return value.name
        case FunctionType(__closure__=None) if "<" not in value.__qualname__:
            return value.__module__, value.__qualname__
        case BaseModel():
            return type(value).__name__, contents(dict(value))
        case Mapping():
            return [(contents(key), contents(each)) for key, each in value.items()]
        case list() | tuple():
            return [contents(each) for each in value]
        case _ if is_dataclass(value):
            return type(value).__name__, [contents(getattr(value, f.name)) for f in fields(value)]
    raise TypeError(f"the contents of a {type(value).__name__} are not known")
