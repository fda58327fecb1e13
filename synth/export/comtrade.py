"""Waveforms as COMTRADE (IEEE C37.111), in its revision of 2013 or of 1999."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from synth.base.errors import InputError
from synth.export.text import printable
from synth.files.atomic import write_files
from synth.files.keys import UNIT_SYMBOLS
from synth.linear.system import Array

TIME = "t_s"
_EPOCH = datetime(2000, 1, 1)  # the format wants a date, and a simulation has none
_LAST_TICK = 2**31 - 1


@dataclass(frozen=True)
class Revision:
    file_type: str
    sample_bits: int
    name_length: int
    encoding: str
    last_lines: tuple[str, ...]

    @property
    def full_scale(self) -> int:
        """The one integer below its negative marks a missing value."""
        return (1 << self.sample_bits - 1) - 1


NEWEST = 2013
REVISIONS = {
    1999: Revision("BINARY", 16, 64, "ascii", ()),
    # Its last lines say: UTC, and a clock without error or leap second.
    2013: Revision("BINARY32", 32, 128, "utf-8", ("0,0", "0,0")),
}


def write_comtrade(
    columns: Mapping[str, ArrayLike],
    path: str | Path,
    *,
    frequency_hz: float = 50.0,
    trigger_s: float | None = None,
    station: str = "synth",
    revision: int = NEWEST,
) -> list[Path]:
    """Write a trace as a `.cfg` and a `.dat` file, or as one `.cff` file, and return the paths.

    `columns` is a dict or a data frame with the time in `t_s`. Every other column becomes an
    analog channel, whose unit is the end of its name. Each value is kept to 1.2e-10 of its
    channel's range, or to 7.7e-6 in the revision of 1999; one that is not finite is marked as
    missing.
    """
    path = Path(path)
    form = checked_revision(revision, path)
    signals = {str(name): np.asarray(column, dtype=float) for name, column in columns.items()}
    time_s = signals.pop(TIME, np.zeros(0))
    if not signals or not len(time_s) or not (np.diff(time_s) > 0).all():
        raise InputError(f"a trace needs a rising column {TIME}, and at least one signal.")
    if any(signal.shape != time_s.shape for signal in signals.values()):
        raise InputError(f"each column of a trace must be as long as {TIME}.")

    layout = [("number", "<i4"), ("tick", "<i4")]
    samples = ("levels", f"<i{form.sample_bits // 8}", (len(signals),))
    records = np.zeros(len(time_s), dtype=[*layout, samples])
    rates, tick_s = _sampling(time_s)
    records["number"] = np.arange(1, len(time_s) + 1)
    records["tick"] = np.round((time_s - time_s[0]) / tick_s)
    lines = [f"{_field(station, 64)},synth,{revision}", f"{len(signals)},{len(signals)}A,0D"]
    for k, (name, signal) in enumerate(signals.items()):
        records["levels"][:, k], step, offset = _quantised(signal, form.full_scale)
        unit = UNIT_SYMBOLS.get(name.rpartition("_")[2], "NONE")
        scaling = f"{step!r},{offset!r},0,{-form.full_scale},{form.full_scale},1,1,P"
        lines.append(f"{k + 1},{_field(name, form.name_length)},,,{unit},{scaling}")
    stamps = map(_stamp, (time_s[0], time_s[0] if trigger_s is None else trigger_s))
    lines += [f"{frequency_hz:g}", *rates, *stamps, form.file_type, f"{tick_s * 1e6:.15g}"]
    configuration = "\r\n".join([*lines, *form.last_lines, ""]).encode(form.encoding, "replace")

    files = _files(path, configuration, records.tobytes())
    write_files(path.parent, files)
    return [path.parent / name for name in reversed(files)]


def checked_revision(year: int, path: Path) -> Revision:
    if year not in REVISIONS:
        known = " or ".join(map(str, REVISIONS))
        raise InputError(f"{path}: the COMTRADE revision must be {known}, not {year!r}.")
    if path.suffix.lower() == ".cff" and year != NEWEST:
        raise InputError(f"{path}: COMTRADE {year} has no single file. End the name in .cfg.")
    return REVISIONS[year]


def _files(path: Path, configuration: bytes, data: bytes) -> dict[str, bytes]:
    """By name, with the one that a reader opens last. The name that was given keeps its case."""
    suffix = path.suffix.lower()
    if suffix == ".cff":
        parts = {"CFG": configuration, "INF": b"", "HDR": b"", f"DAT BINARY: {len(data)}": data}
        headed = (f"--- file type: {kind} ---\r\n".encode() + part for kind, part in parts.items())
        return {path.name: b"".join(headed)}
    if suffix == ".cfg":
        letters = zip(path.suffix, ".dat", strict=True)  # readers look for the same case
        data_suffix = "".join(new.upper() if old.isupper() else new for old, new in letters)
        return {path.stem + data_suffix: data, path.name: configuration}
    stem = path.stem if suffix in (".dat", ".csv") else path.name
    return {f"{stem}.dat": data, f"{stem}.cfg": configuration}


def _sampling(time_s: Array) -> tuple[list[str], float]:
    """The lines that state the sample rate, and the unit of the time stamps."""
    count, span_s = len(time_s), float(time_s[-1] - time_s[0])
    if count > 1 and np.ptp(np.diff(time_s)) < 1e-6 * span_s / (count - 1):
        return ["1", f"{(count - 1) / span_s:.12g},{count}"], span_s / (count - 1)
    return ["0", f"0,{count}"], span_s / _LAST_TICK or 1e-6


def _quantised(signal: Array, full_scale: int) -> tuple[Array, float, float]:
    """Integers n, and a and b, such that the signal is a·n + b."""
    finite = np.isfinite(signal)
    low, high = (signal[finite].min(), signal[finite].max()) if finite.any() else (0.0, 0.0)
    offset = float(low / 2 + high / 2)
    step = float(max(high - offset, offset - low)) / full_scale or 1.0
    levels = np.round((signal - offset) / step).clip(-full_scale, full_scale)
    return np.where(finite, levels, -full_scale - 1), step, offset


def _field(text: str, length: int) -> str:
    """The format has no quoting. A long name loses its middle, since both ends identify it."""
    text = printable(text).replace(",", ";")
    return text if len(text) <= length else f"{text[: length // 2 - 1]}~{text[-length // 2 :]}"


def _stamp(time_s: float) -> str:
    return f"{_EPOCH + timedelta(seconds=float(time_s)):%d/%m/%Y,%H:%M:%S.%f}"
