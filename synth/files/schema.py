"""The building blocks of every file model."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    model_serializer,
    model_validator,
)
from pydantic_core import PydanticCustomError

from synth.files.spellings import respelled

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


@dataclass(frozen=True)
class Hint:
    """In `Annotated`: a sentence that is added to the error when the value is out of range."""

    text: str


@dataclass(frozen=True)
class Since:
    """In `Annotated`: the first format that has this key."""

    format: int


FORMAT_2, FORMAT_3 = Since(2), Since(3)
WHAT_CHANGES = {
    2: "The converters then sample at control_rate_hz, and synth designs the gains that are left "
    "out",
    3: "The plant is then proved and confirmed over its whole envelope, and dc_capacitance_s "
    "defaults to 0.012",
}
"""For whoever is told to raise a file to this format."""


def ends(value: float | tuple[float, float]) -> tuple[float, float]:
    """Of a key that takes a number or a pair."""
    return value if isinstance(value, tuple) else (value, value)


def _rising(value: Any) -> Any:
    if isinstance(value, tuple) and value[0] > value[1]:
        raise _out_of_range("must be [least, most]; swap the two")
    return value


rising = AfterValidator(_rising)
"""In `Annotated`: if the value is a pair, it is a range."""


def within(low: float, high: float) -> Any:
    """In `Annotated`: the physical range, ends included."""
    return Field(ge=low, le=high)


def zero_or_within(low: float, high: float) -> AfterValidator:
    """In `Annotated`: a range for what may be absent, but is ill-conditioned when nearly so."""

    def check(value: float) -> float:
        if value and not low <= value <= high:
            raise _out_of_range(f"must be 0, or between {low:g} and {high:g}")
        return value

    return AfterValidator(check)


def _sized(largest: float) -> AfterValidator:
    def check(value: float) -> float:
        if abs(value) > largest:
            raise _out_of_range("is too large to be physical")
        if 0 < abs(value) < 1 / largest:
            raise _out_of_range("is too close to 0 to compute with")
        return value

    return AfterValidator(check)


def _printable(name: str) -> str:
    if found := _UNPRINTABLE.search(name):
        raise _out_of_range(f"holds the control character U+{ord(found[0]):04X}; remove it")
    return name.replace("\xa0", " ")  # pasted from a document, and alike to the eye


def _out_of_range(rule: str) -> PydanticCustomError:
    return PydanticCustomError("out_of_range", "{rule}", {"rule": rule})


def _real(value: Any) -> Any:
    """NumPy's complex numbers pass for floats, and would lose their imaginary parts."""
    if type(value) is float or not hasattr(value, "imag"):
        return value
    if getattr(value, "ndim", 0) == 0 and value.imag:
        raise _out_of_range("is complex; state a complex target by num and num_imag")
    return value.real if getattr(value, "dtype", None) in (complex, "complex64") else value


_Finite = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_real)]
Number = Annotated[_Finite, _sized(1e15)]
Coefficient = Annotated[_Finite, _sized(1e100)]  # of a polynomial, where powers of ω pile up
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Power = Annotated[Number, within(-1e6, 1e6), Hint("Powers are in MW and Mvar")]
XOverR = Annotated[Number, within(0.01, 1e3)]
Voltage = Annotated[Number, within(0.5, 1.5)]  # per unit
Count = Annotated[int, Field(strict=True, ge=0)]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200),
    AfterValidator(_printable),
]


class Table(BaseModel):
    """A TOML table: immutable, and with no keys but its own."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _in_own_units(cls, table: Any) -> Any:
        return respelled(table, cls.model_fields) if isinstance(table, dict) else table

    @model_serializer(mode="wrap")
    def _without_superseded(self, plain: Any) -> Any:
        superseded = self.superseded()
        return {key: value for key, value in plain(self).items() if key not in superseded}

    def to_document(self) -> dict[str, Any]:
        """The tables of a file that loads to this value, defaults spelled out."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def without_effect(self) -> Iterator[str]:
        """Of a whole file: each stated value that changes nothing, as "place: reason"."""
        yield from ()

    def superseded(self) -> tuple[str, ...]:
        """The keys whose defaults do not apply, because others stand in their place."""
        return ()

    def stated(self, *keys: str) -> list[str]:
        """Those of these keys that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def require_superseded_absent(self, quantity: str, in_their_place: str) -> None:
        for key in self.superseded():
            if key in self.model_fields_set:
                raise ValueError(f"{key} and {in_their_place} both state {quantity}; remove one")

    def require_together(self, *keys: str) -> None:
        """All of these keys, or none."""
        stated = self.stated(*keys)
        if missing := stated and [key for key in keys if key not in stated]:
            raise ValueError(f"{missing[0]} is missing; {stated[0]} needs it")
