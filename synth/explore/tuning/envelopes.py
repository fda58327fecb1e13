"""`[[envelope]]` tables: bounds on power against time after a frequency event."""

import tomllib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from synth.files.keys import nearest
from synth.files.schema import Name, Number, Power, Table, XOverR, within
from synth.problem.scenario import ShortCircuitRatio

MOST_POINTS = 1_000
_Powers = Annotated[tuple[Power, ...], Field(min_length=1, max_length=MOST_POINTS)]
_Times = Annotated[
    tuple[Annotated[Number, within(0, 3600)], ...], Field(min_length=1, max_length=MOST_POINTS)
]


@dataclass(frozen=True)
class Preset:
    modelled_on: str
    leaves_out: str
    nominal_hz: float
    both_directions: bool
    frequency_change_hz: float
    time_s: list[float]
    least: list[float]  # in parts of the reserve


@cache
def presets() -> dict[str, Preset]:
    text = files(__package__).joinpath("presets.toml").read_text(encoding="utf-8")
    found: dict[str, Preset] = {}
    for product in tomllib.loads(text)["product"]:
        found |= {name: Preset(**product, **own) for name, own in product.pop("preset").items()}
    return found


class Envelope(Table):
    """Power counts against the change of frequency, and time from the start of that change."""

    name: Name | None = None
    preset: Name | None = None
    reserve_mw: Annotated[Number, within(1e-6, 1e6)] | None = None
    frequency_change_hz: Annotated[Number, within(-5, 5)] | None = None
    time_s: _Times | None = None
    least_mw: _Powers | None = None
    most_mw: _Powers | None = None
    both_directions: Annotated[bool, Field(strict=True)] | None = None
    ramp_s: Annotated[Number, within(0.01, 600)] = 0.25
    short_circuit_ratio: ShortCircuitRatio | None = None
    x_over_r: XOverR | None = None

    @model_validator(mode="after")
    def _is_a_preset_or_a_curve(self) -> Self:
        if self.preset is None:
            return self._with_sound_curve()
        if self.preset not in presets():
            meant = nearest(self.preset, presets(), cutoff=0)
            raise ValueError(
                f'there is no preset "{self.preset}"; did you mean "{meant}"? The presets are '
                + ", ".join(presets())
            )
        if self.reserve_mw is None:
            raise ValueError("reserve_mw is missing; a preset needs the power that is offered")
        for key in ("frequency_change_hz", "time_s", "least_mw", "most_mw"):
            if getattr(self, key) is not None:
                raise ValueError(f"{key} and preset both state the envelope; remove one")
        return self

    def _with_sound_curve(self) -> Self:
        if not self.frequency_change_hz or not self.time_s or not (self.least_mw or self.most_mw):
            raise ValueError(
                "give a preset with reserve_mw, or else frequency_change_hz (not 0), time_s, and "
                "least_mw or most_mw"
            )
        if self.reserve_mw is not None:
            raise ValueError("reserve_mw would be ignored without a preset; remove it")
        if any(later <= earlier for earlier, later in pairwise(self.time_s)):
            raise ValueError("time_s must rise from each entry to the next")
        for key, powers in (("least_mw", self.least_mw), ("most_mw", self.most_mw)):
            if powers and len(powers) != len(self.time_s):
                raise ValueError(
                    f"{key} has {len(powers)} entries and time_s {len(self.time_s)}; give one "
                    "power for each time"
                )
        if not any((*(self.least_mw or ()), *(self.most_mw or ()))):
            raise ValueError("all its powers are 0; give the power that is asked for")
        for time_s, least, most in zip(
            self.time_s, self.least_mw or (), self.most_mw or (), strict=False
        ):
            if least >= most:
                raise ValueError(f"at {time_s:g} s least_mw is not below most_mw; leave a gap")
        return self

    def spelled_out(self) -> "Envelope":
        """With a preset's event and curve filled in."""
        if self.preset is None or self.reserve_mw is None:
            return self
        preset, stated = presets()[self.preset], self.both_directions
        update = {
            "name": self.name or self.preset,
            "frequency_change_hz": preset.frequency_change_hz,
            "time_s": tuple(preset.time_s),
            "least_mw": tuple(self.reserve_mw * part for part in preset.least),
            "both_directions": preset.both_directions if stated is None else stated,
        }
        return self.model_copy(update=update)
