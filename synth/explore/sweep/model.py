"""The `[sweep]` table: which keys vary, and over which values."""

import math
import random
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from synth.base import ceilings
from synth.files.schema import Count, Name, Number, Table, ends

MOST_KEYS = 50
Flag = Annotated[bool, Field(strict=True)]


def _plain(value: Any) -> Any:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _plain(item)
    elif not isinstance(value, str | int | float) or value in (math.inf, -math.inf):
        raise ValueError(f"{value} is no value of a problem; give a finite number, or text")
    elif value != value:
        raise ValueError("nan is no value of a problem; give a number")
    return value


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class Axis(Table):
    """One `[[sweep.vary]]` table."""

    key: Name
    values: tuple[Annotated[Any, AfterValidator(_plain)], ...] | None = Field(None, min_length=1)
    start: Number | tuple[Number, Number] | None = Field(None, alias="from")
    end: Number | tuple[Number, Number] | None = Field(None, alias="to")
    count: Annotated[Count, Field(ge=2, le=ceilings.CASES)] | None = None
    log: Flag = False
    relative: Flag = False  # the values multiply what the problem states

    @model_validator(mode="after")
    def _is_a_list_or_a_range(self) -> Self:
        if self.values is not None:
            if (self.start, self.end, self.count) != (None, None, None):
                raise ValueError("values and a range both state the values; remove one")
            if self.relative and not all(map(is_number, self.values)):
                raise ValueError("relative = true multiplies, so all values must be numbers")
            if self.log and not all(is_number(value) and value > 0 for value in self.values):
                raise ValueError("log = true needs values above 0")
        elif self.start is None or self.end is None:
            raise ValueError("has no values; give values = [...], or from and to")
        elif self.start == self.end:
            raise ValueError("from and to are equal; for one value write values = [...]")
        elif is_number(self.start) != is_number(self.end):
            raise ValueError("from and to must both be numbers, or both pairs")
        elif self.relative and not is_number(self.start):
            raise ValueError("relative = true multiplies, so from and to must be numbers")
        elif self.log and min(*ends(self.start), *ends(self.end)) <= 0:
            raise ValueError("log = true needs from and to above 0")
        return self

    @property
    def size(self) -> int:
        return len(self.values) if self.values else self.count or 0

    def on_grid(self, index: int) -> Any:
        return self.values[index] if self.values else self._between(index / (self.size - 1))

    def drawn(self, seed: int, case: int) -> Any:
        """A draw depends on no other key or case, so a longer sample starts with the shorter."""
        fraction = random.Random(f"{seed} {self.key} {case}").random()
        return self.on_grid(int(fraction * self.size)) if self.size else self._between(fraction)

    def _between(self, fraction: float) -> float | list[float]:
        """Both ends of a pair move together."""
        assert self.start is not None and self.end is not None
        spans = zip(ends(self.start), ends(self.end), strict=True)
        pair = [self._along(start, end, fraction) for start, end in spans]
        return pair[0] if is_number(self.start) else pair

    def _along(self, start: float, end: float, fraction: float) -> float:
        """In 12 digits: 0.3 reads as 0.3, and a finer grid meets the points of a coarser one."""
        if self.log:
            return float(f"{start * (end / start) ** fraction:.12g}")
        value = start + (end - start) * fraction
        return float(f"{value:.12g}") if abs(value) > 1e-13 * abs(end - start) else 0.0


class Sweep(Table):
    """Every combination of the axes' values or, with `samples`, a random sample."""

    axes: tuple[Axis, ...] = Field(alias="vary", min_length=1, max_length=MOST_KEYS)
    samples: Annotated[Count, Field(ge=1, le=ceilings.CASES)] | None = None
    seed: Count = 0
    confirm: Flag = False

    @model_validator(mode="after")
    def _is_countable(self) -> Self:
        keys = [axis.key for axis in self.axes]
        for axis in self.axes:
            if keys.count(axis.key) > 1:
                raise ValueError(f'"{axis.key}" is varied twice; keep one [[sweep.vary]] for it')
            if self.samples is None and not axis.size:
                raise ValueError(
                    f'"{axis.key}" has no count; add it for a grid, or set samples under [sweep]'
                )
        if self.size > ceilings.CASES:
            raise ValueError(
                f"the grid has {self.size:,} cases, above the limit of {ceilings.CASES:,}; lower "
                "the counts, or set samples to draw from it at random"
            )
        return self

    @property
    def size(self) -> int:
        return self.samples or math.prod(axis.size for axis in self.axes)

    def values_of(self, case: int) -> tuple[Any, ...]:
        """Cases count from 0. On a grid the last axis turns fastest."""
        if self.samples:
            return tuple(axis.drawn(self.seed, case) for axis in self.axes)
        values = []
        for axis in reversed(self.axes):
            case, index = divmod(case, axis.size)
            values.append(axis.on_grid(index))
        return tuple(reversed(values))


class SweepFile(Table):
    """What a sweep file has beside the tables of a problem."""

    format: Literal[1, 2, 3]
    problem_file: Name | None = None
    sweep: Sweep

    def without_effect(self) -> Iterator[str]:
        if self.sweep.seed and not self.sweep.samples:
            yield "[sweep] seed: without samples, nothing is drawn"
