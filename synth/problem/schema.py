"""The building blocks of every file model."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints
from pydantic_core import PydanticCustomError

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")


@dataclass(frozen=True)
class Hint:
    """In `Annotated`: a sentence that is added to the error when the value is out of range."""

    text: str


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


_Finite = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Number = Annotated[_Finite, _sized(1e15)]
Coefficient = Annotated[_Finite, _sized(1e100)]  # of a polynomial, where powers of ω pile up
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, Field(strict=True, ge=0)]
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200),
    AfterValidator(_printable),
]


class Table(BaseModel):
    """A TOML table: immutable, and with no keys but its own."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)
