"""Writing a level 5 MAT-file.

SciPy's writer stores text as UTF-8 under a length in characters, which Octave takes for a length
in bytes. This one stores it as MATLAB does, in units of one size.
"""

import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

# The types of data elements, the classes of arrays, and the flags of arrays.
_INT8, _UINT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _COMPRESSED = 1, 2, 5, 6, 9, 14, 15
_UTF8, _UTF16, _UTF32 = 16, 17, 18
_CELLS, _STRUCTS, _CHARACTERS, _DOUBLES, _BYTES = 1, 2, 4, 6, 9
_COMPLEX, _LOGICAL = 0x800, 0x200

_HEADER = b"MATLAB 5.0 MAT-file, written by synth".ljust(116) + bytes(8) + b"\x00\x01IM"
_FIELD_NAME_BYTES = 32

_Contents = tuple[int, tuple[int, ...], list[bytes]]  # class and flags, shape, data elements


def mat_bytes(variables: Mapping[str, Any]) -> bytes:
    """A dict becomes a struct, a list of dicts a struct array, and any other list a cell array."""
    packed = (zlib.compress(_array(value, name)) for name, value in variables.items())
    return _HEADER + b"".join(struct.pack("<II", _COMPRESSED, len(one)) + one for one in packed)


def _array(value: Any, name: str = "") -> bytes:
    kind, shape, data = _contents(value)
    head = [
        _element(_UINT32, struct.pack("<II", kind, 0)),
        _element(_INT32, np.array(shape, "<i4").tobytes()),
        _element(_INT8, name.encode("ascii")),
    ]
    return _element(_MATRIX, b"".join(head + data))


def _contents(value: Any) -> _Contents:
    match value:
        case str():
            return _text(value)
        case bool() | np.bool_():
            return _BYTES | _LOGICAL, (1, 1), [_element(_UINT8, bytes([bool(value)]))]
        case dict():
            return _structs([value])
        case [dict(), *_]:
            return _structs(value)
        case list():
            return _CELLS, (1, len(value)), [_array(item) for item in value]
    return _numbers(np.atleast_2d(value))


def _text(text: str) -> _Contents:
    """Readers disagree on the length of a UTF-16 pair, as in an emoji, so those take UTF-32."""
    if text.isascii():
        data = _element(_UTF8, text.encode())
    elif max(text) <= "\uffff":
        data = _element(_UTF16, text.encode("utf-16-le", "replace"))
    else:
        data = _element(_UTF32, text.encode("utf-32-le", "replace"))
    return _CHARACTERS, (1, len(text)) if text else (0, 0), [data]


def _structs(records: list[dict[str, Any]]) -> _Contents:
    fields = list(records[0])
    names = b"".join(field.encode("ascii").ljust(_FIELD_NAME_BYTES, b"\0") for field in fields)
    head = [_element(_INT32, struct.pack("<i", _FIELD_NAME_BYTES)), _element(_INT8, names)]
    values = [_array(record[field]) for record in records for field in fields]
    return _STRUCTS, (1, len(records)), head + values


def _numbers(matrix: Any) -> _Contents:
    is_complex = np.iscomplexobj(matrix)
    parts = (matrix.real, matrix.imag) if is_complex else (matrix,)
    data = [_element(_DOUBLE, part.astype("<f8").tobytes("F")) for part in parts]
    return _DOUBLES | _COMPLEX * is_complex, matrix.shape, data


def _element(kind: int, data: bytes) -> bytes:
    """A tag and its data, padded to 8 bytes. Up to 4 bytes share those with a short tag."""
    if 0 < len(data) <= 4:
        return struct.pack("<HH4s", kind, len(data), data)
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
