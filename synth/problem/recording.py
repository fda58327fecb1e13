"""A recording of the grid's frequency, as a disturbance or an event holds it."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from synth.base import ceilings
from synth.files.reading import path_beside, validate
from synth.files.schema import Flag, Hint, Name, NonNegative, Positive, Table
from synth.files.sheets.frequency_table import read_frequency
from synth.files.sheets.samples import TIME_DIGITS
from synth.files.text import shortened

LARGEST_DEVIATION = 0.1  # of the nominal frequency; half the way from 50 to 60 Hz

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

    def require_no_file(self) -> None:
        for key in self.stated(*RecordingFile.model_fields):
            raise ValueError(f"{key} would be ignored beside lists of samples; remove one")


class Recorded(RecordingFile):
    """The frequency is straight between the samples, and stays at the last. Time counts from 0."""

    time_s: _Samples = ()
    frequency_hz: _Samples = ()
    is_deviation: Flag = False  # whether `frequency_hz` counts from the nominal frequency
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
        self.require_no_file()
        if counts[0] != counts[1] or counts[0] < 2:
            raise ValueError(
                f"time_s has {counts[0]:,} entries and frequency_hz has {counts[1]:,}; give as "
                "many of each, and at least 2"
            )
        return self

    @property
    def length_s(self) -> float:
        return self.time_s[-1]

    @property
    def summary(self) -> str:
        """For people."""
        samples = f"{len(self.time_s):,} samples over {self.length_s:g} s"
        return f"{self.read_from}, {samples}" if self.read_from else samples

    def deviation_hz(self, nominal_hz: float) -> list[float]:
        """Of each sample."""
        zero_hz = 0.0 if self.is_deviation else nominal_hz
        return [value_hz - zero_hz for value_hz in self.frequency_hz]

    def require_nominal(self, nominal_hz: float) -> None:
        """Raises ValueError for a recording of another grid, or of something else."""
        zero_hz = 0.0 if self.is_deviation else nominal_hz
        for value_hz in min(self.frequency_hz), max(self.frequency_hz):
            if abs(value_hz - zero_hz) > LARGEST_DEVIATION * nominal_hz:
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
    part = named.start_s or 0.0, named.end_s
    time_s, frequency_hz, is_deviation = read_frequency(path, part, named.column, named.sheet)
    read = {"time_s": time_s, "frequency_hz": frequency_hz, "is_deviation": is_deviation}
    rest = {key: item for key, item in table.items() if key not in keys}
    return rest | read | {"read_from": shortened(path.name)}
