"""The `[objective]` table, and the bounds that a file may put on the factors and the droop."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from synth.files.schema import Hint, Number, Table, within

USUAL_LARGEST_UTILISATION = 0.9
MOST_NOTCHES = 20  # of one unit
MOST_BOUND_POINTS = 100

_Part = Annotated[Number, within(-10, 100), Hint("It is a part of the final value: 0.9, not 90")]
_Curve = Annotated[tuple[_Part, ...], Field(min_length=1, max_length=MOST_BOUND_POINTS)]
_Times = Annotated[
    tuple[Annotated[Number, within(0, 3600)], ...],
    Field(min_length=1, max_length=MOST_BOUND_POINTS),
]


class Objective(Table):
    """What the optimal method minimises, and the frequency noise that wears the units."""

    minimise: Literal["utilisation", "wear"] = "utilisation"
    largest_utilisation: Annotated[
        Number, within(0.01, 1), Hint("It is a part of the limits: 0.9, not 90")
    ] = USUAL_LARGEST_UTILISATION
    frequency_rms_hz: Annotated[Number, within(1e-4, 1), Hint("It is in Hz, not in mHz")] = 0.02
    frequency_correlation_s: Annotated[Number, within(0.1, 3600)] = 60.0


class Notch(Table):
    """A bound on |m_k| at one frequency."""

    frequency_hz: Annotated[Number, within(0.002, 20)]
    largest_share: Annotated[
        Number, within(1e-4, 100), Hint("It is a part of the plant's power, above 0: 0.05 for 5 %")
    ]


class StepBounds(Table):
    """On the droop's power after a step in frequency, as parts of its final value.

    They are straight between the points, and keep their first and last values outside them.
    """

    time_s: _Times
    least: _Curve
    most: _Curve

    @model_validator(mode="after")
    def _leaves_room(self) -> Self:
        for key in ("least", "most"):
            if len(getattr(self, key)) != len(self.time_s):
                raise ValueError(
                    f"{key} has {len(getattr(self, key))} entries, and time_s has "
                    f"{len(self.time_s)}; give one for each time"
                )
        for before, after in pairwise(self.time_s):
            if after < before:
                raise ValueError(f"time_s falls from {before:g} to {after:g}; put it in order")
        for time_s, least, most in zip(self.time_s, self.least, self.most, strict=True):
            if least > most:
                raise ValueError(
                    f"at {time_s:g} s, least = {least:g} is above most = {most:g}; swap the two"
                )
        if not self.least[-1] <= 1 <= self.most[-1]:
            raise ValueError(
                f"the last bounds, {self.least[-1]:g} and {self.most[-1]:g}, must hold 1; they "
                "are parts of the final value, such as 0.95 and 1.05"
            )
        return self
