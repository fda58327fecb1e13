"""An operator's rules for a frequency reserve: `[target] rules`, and the files that it names."""

from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from synth.base.errors import InputError
from synth.files.examples import rule_sets
from synth.files.reading import path_beside, read_toml
from synth.files.schema import FORMAT_3, Hint, Name, Number, Table, within, zero_or_within
from synth.files.text import shortened

BUILT_IN = rule_sets()
MOST_PERIODS = 20

_Text = Annotated[str, Field(min_length=1, max_length=1000)]
_Off = Annotated[
    Number,
    zero_or_within(1e-3, 3),
    Hint("It counts from the nominal frequency, in Hz: 0.1, not 49.9"),
]
_Size = Annotated[Number, within(1e-3, 1e8)]
_Part = Annotated[Number, within(0, 5), Hint("It is a part of the reserve: 0.95, not 95")]
_Period = Annotated[Number, within(2, 600)]


class OneMass(Table):
    """The grid as its operator models it, with all its reserve as the plant gives it."""

    load_mw: _Size
    kinetic_energy_mws: _Size
    load_damping_pu: Annotated[Number, within(0.01, 10), Hint("1 % per Hz is 0.5 at 50 Hz")]


class Stability(OneMass):
    """F·G passes to the right of the circle of this radius about −1."""

    radius: Annotated[Number, within(0.01, 0.95)]


class Performance(OneMass):
    """factor·|G/(1 + F·G)| < |1 + disturbance_time_s·s|."""

    factor: Annotated[Number, within(0.01, 10)]
    disturbance_time_s: Annotated[Number, within(0, 3600)]


class SteadyState(Table):
    """The power at the end of the band, as parts of the reserve."""

    least: _Part
    most: _Part
    after_s: Annotated[Number, within(30, 1800)] = 300.0  # from the start of the test

    @model_validator(mode="after")
    def _holds_the_reserve(self) -> Self:
        if not self.least < 1 < self.most:
            raise ValueError(
                f"1 must lie between least = {self.least:g} and most = {self.most:g}; they are "
                "parts of the reserve, such as 0.95 and 1.2"
            )
        return self


class RampTest(Table):
    """The frequency leaves the start of the band. Power and energy are read `after_s` later."""

    to_hz: _Off
    rate_hz_per_s: Annotated[Number, within(1e-3, 10), Hint("It is a size, in Hz/s")]
    after_s: Annotated[Number, within(0.5, 600)]
    least_power: _Part | None = None
    least_energy_s: Annotated[Number, within(0, 600)] | None = None  # times the reserve

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not (self.least_power or self.least_energy_s):
            raise ValueError("least_power and least_energy_s are both missing or 0; state one")
        return self


class Sines(Table):
    """The tests that measure F, about a frequency `centre_hz` off nominal."""

    periods_s: Annotated[tuple[_Period, ...], Field(min_length=2, max_length=MOST_PERIODS)]
    amplitude_hz: Annotated[Number, within(1e-3, 1), Hint("It is in Hz, not in mHz")]
    centre_hz: _Off = 0.0

    @field_validator("periods_s")
    @classmethod
    def _in_order(cls, periods_s: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(periods_s)) < len(periods_s):
            raise ValueError("has a period twice; remove one")
        return tuple(sorted(periods_s))


class Rules(Table):
    """A whole file of rules. The reserve is what the droop gives from one end of the band to the
    other, and F(s) is the plant's power over the frequency's fall, as a part of that droop's.
    """

    format: Literal[1]
    name: Name
    modelled_on: _Text | None = None
    left_out: Annotated[tuple[_Text, ...], Field(max_length=50)] = ()
    frequency_hz: Annotated[Number, within(10, 400)]
    band_hz: tuple[_Off, _Off]
    grid_reserve_mw: _Size | None = None  # of all providers together, over the band
    steady_state: SteadyState
    stability: Stability | None = None
    performance: Performance | None = None
    sines: Sines | None = None
    ramp: RampTest | None = None

    @property
    def width_hz(self) -> float:
        return self.band_hz[1] - self.band_hz[0]

    @model_validator(mode="after")
    def _bounds_the_response(self) -> Self:
        if self.width_hz <= 0:
            raise ValueError("band_hz must be [from, to], with the second above the first")
        if on_a_grid := self.stated("stability", "performance"):
            self.require_together(on_a_grid[0], "grid_reserve_mw", "sines")
        elif unused := self.stated("grid_reserve_mw", "sines"):
            raise ValueError(
                f"{unused[0]} would be ignored without [stability] or [performance]; remove it"
            )
        if not self.stated("performance", "ramp"):
            raise ValueError("nothing says how fast the reserve is; add [performance] or [ramp]")
        return self

    @model_validator(mode="after")
    def _tests_suit_the_band(self) -> Self:
        start_hz, end_hz = self.band_hz
        if self.ramp and self.ramp.to_hz <= start_hz:
            raise ValueError(f"[ramp]: to_hz must be above {start_hz:g}, where the band starts")
        if self.ramp and self.ramp.after_s > self.steady_state.after_s / 2:
            raise ValueError("[steady_state]: after_s must be at least twice that of [ramp]")
        if sines := self.sines:
            least_hz, most_hz = (sines.centre_hz + x * sines.amplitude_hz for x in (-1, 1))
            if most_hz > end_hz + 1e-9 or (start_hz and least_hz < start_hz - 1e-9):
                raise ValueError(
                    f"[sines]: they go from {least_hz:g} to {most_hz:g} Hz off nominal, and so "
                    "leave band_hz; change centre_hz or amplitude_hz"
                )
        return self


@cache
def built_in(name: str) -> Rules:
    return read_toml(BUILT_IN[name], Rules)


def built_in_name(rules: Rules) -> str | None:
    return next((name for name in BUILT_IN if built_in(name) == rules), None)


def with_rules(target: Any, beside: Path) -> Any:
    """A `[target]` table with the rules of the file that it names, counting from `beside`."""
    stated = target.get("rules") if isinstance(target, dict) else None
    if not isinstance(stated, str | Path) or stated in BUILT_IN:
        return target
    if not (path := path_beside(beside, str(stated))).is_file():
        raise InputError(f"{beside}: [target]: rules {_unknown(str(stated))}.")
    return target | {"rules": read_toml(path, Rules).to_document()}


def _unknown(name: str) -> str:
    meant = get_close_matches(name.lower(), BUILT_IN, 1)
    return (
        f'= "{shortened(name)}" is neither a file beside the problem nor one of '
        f"{', '.join(BUILT_IN)}" + (f'; write "{meant[0]}" if you meant that' if meant else "")
    )


def _by_name(stated: Any) -> Any:
    if isinstance(stated, str) and stated not in BUILT_IN:
        raise ValueError(_unknown(stated))
    return built_in(stated) if isinstance(stated, str) else stated


StatedRules = Annotated[Annotated[Rules, BeforeValidator(_by_name)] | None, FORMAT_3]
"""A problem holds the rules themselves, so a stored design is judged by those it was made for."""
