"""Waveforms as COMTRADE (IEEE C37.111-2013), with 32-bit samples."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from synth.base.errors import InputError
from synth.disk.files import write_files
from synth.export.rendering import printable
from synth.linear.system import Array
from synth.problem.keys import UNIT_SYMBOLS

TIME = "t_s"
_EPOCH = datetime(2000, 1, 1)  # the format wants a date, and a simulation has none
_FULL_SCALE = 2**31 - 1
_MISSING = -(2**31)


def write_comtrade(
    columns: Mapping[str, ArrayLike],
    path: str | Path,
    *,
    frequency_hz: float = 50.0,
    trigger_s: float | None = None,
    station: str = "synth",
) -> list[Path]:
    """Write a trace as a `.cfg` and a `.dat` file, and return their paths.

    `columns` is a dict or a data frame with the time in `t_s`. Every other column becomes an
    analog channel, whose unit is the end of its name. Each value is kept to 1.2e-10 of its
    channel's range; one that is not finite is marked as missing.
    """
    signals = {str(name): np.asarray(column, dtype=float) for name, column in columns.items()}
    time_s = signals.pop(TIME, np.zeros(0))
    if not signals or not len(time_s) or not (np.diff(time_s) > 0).all():
        raise InputError(f"a trace needs a rising column {TIME}, and at least one signal.")
    if any(signal.shape != time_s.shape for signal in signals.values()):
        raise InputError(f"each column of a trace must be as long as {TIME}.")

    count = len(time_s)
    records = np.zeros((count, 2 + len(signals)), dtype="<i4")
    rates, tick_s = _sampling(time_s)
    records[:, 0] = np.arange(1, count + 1)
    records[:, 1] = np.round((time_s - time_s[0]) / tick_s)
    lines = [f"{_field(station, 64)},synth,2013", f"{len(signals)},{len(signals)}A,0D"]
    for number, (name, signal) in enumerate(signals.items(), start=1):
        records[:, 1 + number], step, offset = _quantised(signal)
        unit = UNIT_SYMBOLS.get(name.rpartition("_")[2], "NONE")
        scaling = f"{step!r},{offset!r},0,{-_FULL_SCALE},{_FULL_SCALE},1,1,P"
        lines.append(f"{number},{_field(name, 128)},,,{unit},{scaling}")
    stamps = map(_stamp, (time_s[0], time_s[0] if trigger_s is None else trigger_s))
    # The last two lines say: UTC, and a clock without error or leap second.
    lines += [
        f"{frequency_hz:g}",
        *rates,
        *stamps,
        "BINARY32",
        f"{tick_s * 1e6:.15g}",
        "0,0",
        "0,0",
    ]

    path = Path(path)
    stem = path.stem if path.suffix.lower() in (".cfg", ".dat", ".csv") else path.name
    files = {f"{stem}.dat": records.tobytes(), f"{stem}.cfg": "\r\n".join([*lines, ""]).encode()}
    write_files(path.parent, files, outdated=[f"{stem}.cfg"])
    return [path.parent / name for name in reversed(files)]


def _sampling(time_s: Array) -> tuple[list[str], float]:
    """The lines that state the sample rate, and the unit of the time stamps."""
    count, span_s = len(time_s), float(time_s[-1] - time_s[0])
    if count > 1 and np.ptp(np.diff(time_s)) < 1e-6 * span_s / (count - 1):
        return ["1", f"{(count - 1) / span_s:.12g},{count}"], span_s / (count - 1)
    return ["0", f"0,{count}"], span_s / _FULL_SCALE or 1e-6


def _quantised(signal: Array) -> tuple[Array, float, float]:
    """Integers n, and a and b, such that the signal is a·n + b."""
    finite = np.isfinite(signal)
    low, high = (signal[finite].min(), signal[finite].max()) if finite.any() else (0.0, 0.0)
    offset = float(low / 2 + high / 2)
    step = float(max(high - offset, offset - low)) / _FULL_SCALE or 1.0
    levels = np.round((signal - offset) / step).clip(-_FULL_SCALE, _FULL_SCALE)
    return np.where(finite, levels, _MISSING), step, offset


def _field(text: str, length: int) -> str:
    """The format has no quoting. A long name loses its middle, since both ends identify it."""
    text = printable(text).replace(",", ";")
    return text if len(text) <= length else f"{text[: length // 2 - 1]}~{text[-length // 2 :]}"


def _stamp(time_s: float) -> str:
    return f"{_EPOCH + timedelta(seconds=float(time_s)):%d/%m/%Y,%H:%M:%S.%f}"
