"""A recording of the grid's frequency, as a disturbance or an event holds it."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.reading import path_beside, validate
from synth.files.schema import Hint, Name, NonNegative, Positive, Table
from synth.files.sheets.frequency_table import read_frequency

LARGEST_DEVIATION = 0.1  # of the nominal frequency; half the way from 50 to 60 Hz
TIME_DIGITS = 9  # drops what subtracting the first time leaves of rounding

_Sample = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Samples = Annotated[
    tuple[_Sample, ...],
    Field(max_length=ceilings.RECORDING_SAMPLES),
    Hint("Keep fewer samples, or a shorter part"),
]


class RecordingFile(Table):
    """The keys that name a file and a part of it. `with_recording` puts samples in their place."""

    file: Annotated[str, Field(min_length=1)] | None = None
    start_s: NonNegative | None = None  # both count from the file's first sample
    end_s: Positive | None = None
    column: Name | None = None  # the frequency's header or letter, where the file has several
    sheet: Name | None = None


class Recorded(RecordingFile):
    """The frequency is straight between the samples, and stays at the last. Time counts from 0."""

    time_s: _Samples = ()
    frequency_hz: _Samples = ()
    read_from: Name | None = None  # the file's name, for people

    @field_validator("time_s")
    @classmethod
    def _counted_from_zero(cls, time_s: tuple[float, ...]) -> tuple[float, ...]:
        if time_s and time_s[0]:
            time_s = tuple(round(each - time_s[0], TIME_DIGITS) for each in time_s)
        for number, (before, after) in enumerate(pairwise(time_s), start=2):
            if after <= before:
                raise ValueError(f"item {number} is not after the one before; sort the samples")
        return time_s

    @model_validator(mode="after")
    def _has_samples(self) -> Self:
        counts = len(self.time_s), len(self.frequency_hz)
        if not any(counts):
            raise ValueError("the recording is missing; give file, or time_s and frequency_hz")
        for key in self.stated(*RecordingFile.model_fields):
            raise ValueError(f"{key} would be ignored beside lists of samples; remove one")
        if counts[0] != counts[1] or counts[0] < 2:
            raise ValueError(
                f"time_s has {counts[0]:,} entries and frequency_hz has {counts[1]:,}; give as "
                "many of each, and at least 2"
            )
        return self

    @property
    def length_s(self) -> float:
        return self.time_s[-1]

    def require_nominal(self, nominal_hz: float) -> None:
        """Raises ValueError for a recording of another grid, or of something else."""
        for value_hz in min(self.frequency_hz), max(self.frequency_hz):
            if abs(value_hz / nominal_hz - 1) > LARGEST_DEVIATION:
                at_s = self.time_s[self.frequency_hz.index(value_hz)]
                raise ValueError(
                    f"{self.read_from or 'the recording'} has {value_hz:g} Hz at {at_s:g} s, and "
                    f"this is a {nominal_hz:g} Hz grid; use a recording that stays within "
                    f"{LARGEST_DEVIATION * nominal_hz:g} Hz of that, or correct the system's "
                    "frequency_hz"
                )


def with_recording(table: dict[str, Any], beside: Path) -> dict[str, Any]:
    """The table with the samples of its `file`, whose path counts from the file `beside`."""
    keys = {key: item for key, item in table.items() if key in RecordingFile.model_fields}
    if keys.get("file") is None or table.keys() & {"time_s", "frequency_hz"}:
        return table  # the schema says what is wrong with it
    named = validate(keys, RecordingFile, beside)
    path = path_beside(beside, str(named.file))
    time_s, frequency_hz = _part(*read_frequency(path, named.column, named.sheet), named, path)
    samples = {"time_s": time_s, "frequency_hz": frequency_hz, "read_from": path.name}
    return {key: item for key, item in table.items() if key not in keys} | samples


def _part(
    time_s: Sequence[float], frequency_hz: Sequence[float], named: RecordingFile, path: Path
) -> tuple[list[float], list[float]]:
    """From `start_s` to `end_s`, with a sample at each."""
    start_s, end_s = named.start_s or 0.0, named.end_s or time_s[-1]
    if not start_s < end_s <= time_s[-1]:
        raise InputError(
            f"{path}: lasts {time_s[-1]:.10g} s, so it has no part from {start_s:.10g} to "
            f"{end_s:.10g} s; correct start_s or end_s, which count from its first sample."
        )

    def at(moment_s: float) -> float:
        k = bisect_left(time_s, moment_s)
        left = (time_s[k] - moment_s) and (time_s[k] - moment_s) / (time_s[k] - time_s[k - 1])
        return frequency_hz[k] + left * (frequency_hz[k - 1] - frequency_hz[k])

    inner = slice(bisect_right(time_s, start_s), bisect_left(time_s, end_s))
    if (count := inner.stop - inner.start + 2) > ceilings.RECORDING_SAMPLES:
        raise InputError(
            f"{path}: has {count:,} samples, and the limit is {ceilings.RECORDING_SAMPLES:,}. "
            "Choose a part with start_s and end_s, beside file."
        )
    moments = (start_s, *time_s[inner], end_s)
    return (
        [round(moment_s - start_s, TIME_DIGITS) for moment_s in moments],
        [at(start_s), *frequency_hz[inner], at(end_s)],
    )
