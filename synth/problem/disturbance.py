"""The `[disturbance]` tables: what the fleet must carry within its limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from synth.files.schema import Hint, Number, Power, Table, within
from synth.problem.recording import Recorded

LEAST_STEP_MVA = 1e-6
LONGEST_HORIZON_S = 3600
MOST_DISTURBANCES = 20
_WIDEST_HZ = 5.0

Horizon = Annotated[Number, within(0.5, LONGEST_HORIZON_S)]


class Step(Table):
    """A load at the PCC. The fleet must carry it with either sign."""

    # It is never written, so that a stored problem keeps its digest.
    kind: Annotated[Literal["step"], Field(exclude=True)] = "step"
    active_mw: Power | tuple[Power, Power]  # either way, or the sizes down and up
    reactive_mvar: Power = 0.0
    horizon_s: Horizon = 30.0

    @property
    def power_mva(self) -> complex:
        """Of a pair, the larger."""
        stated = self.active_mw
        return complex(
            max(map(abs, stated)) if isinstance(stated, tuple) else stated, self.reactive_mvar
        )

    def signed_mva(self, sign: int) -> complex:
        """As it is stated (+1), or reversed (−1). Of a pair, up or down."""
        if not isinstance(self.active_mw, tuple):
            return sign * self.power_mva
        return sign * complex(abs(self.active_mw[sign > 0]), self.reactive_mvar)

    def scaled(self, factor: float) -> Self:
        stated = self.active_mw
        active = (
            tuple(factor * x for x in stated)
            if isinstance(stated, tuple)
            else factor * stated + 0.0
        )
        return self.model_copy(
            update={"active_mw": active, "reactive_mvar": factor * self.reactive_mvar + 0.0}
        )

    @model_validator(mode="after")
    def _is_a_step(self) -> Self:
        if abs(self.power_mva) < LEAST_STEP_MVA:
            raise ValueError(
                "active_mw and reactive_mvar are both 0, or next to it; give the step to design for"
            )
        if isinstance(self.active_mw, tuple) and self.active_mw[1] < 0:
            raise ValueError("active_mw must be [down, up], and up is not below 0; swap the two")
        return self


class Ramp(Table):
    """The grid's frequency moves, either way, and then stays."""

    kind: Literal["ramp"]
    rate_hz_per_s: Annotated[Number, within(-100, 100), Hint("It is in Hz/s, not in mHz/s")]
    duration_s: Annotated[Number, within(0.02, LONGEST_HORIZON_S)]
    horizon_s: Horizon = 30.0  # from its start

    @property
    def change_hz(self) -> float:
        """Its size."""
        return abs(self.rate_hz_per_s) * self.duration_s

    @model_validator(mode="after")
    def _is_plausible(self) -> Self:
        if not 1e-4 <= self.change_hz <= _WIDEST_HZ:
            raise ValueError(
                f"rate_hz_per_s times duration_s is {self.change_hz:g} Hz; keep it between 0.0001 "
                f"and {_WIDEST_HZ:g}"
            )
        if self.duration_s > self.horizon_s:
            raise ValueError(
                f"duration_s = {self.duration_s:g} is above horizon_s = {self.horizon_s:g}, which "
                "counts from the start of the ramp; raise horizon_s"
            )
        return self


class Trace(Recorded):
    """A recording of the grid's frequency."""

    kind: Literal["trace"]

    @property
    def horizon_s(self) -> float:
        return self.length_s

    @model_validator(mode="after")
    def _has_a_usable_length(self) -> Self:
        if not 0.5 <= self.horizon_s <= LONGEST_HORIZON_S:
            raise ValueError(
                f"the recording lasts {self.horizon_s:g} s, and a disturbance from 0.5 to "
                f"{LONGEST_HORIZON_S:,}; choose a part of it with start_s and end_s"
            )
        return self


def _a_step_by_default(table: Any) -> Any:
    if not isinstance(table, dict) or "kind" in table:
        return table
    for key, kind in ("rate_hz_per_s", "ramp"), ("file", "trace"):
        if key in table:
            raise ValueError(f'{key} is no key of a step; add kind = "{kind}"')
    return {"kind": "step"} | table


def _form(value: Any) -> str:
    return "several" if isinstance(value, list | tuple) else "one"


Disturbance = Step | Ramp | Trace
_One = Annotated[Disturbance, Field(discriminator="kind"), BeforeValidator(_a_step_by_default)]
_Several = Annotated[tuple[_One, ...], Field(min_length=1, max_length=MOST_DISTURBANCES)]
OneOrSeveral = Annotated[
    Annotated[_One, Tag("one")] | Annotated[_Several, Tag("several")], Discriminator(_form)
]


def newer_than_a_step(stated: Any) -> str | None:
    """What a file's `disturbance` says that needs format 3."""
    if isinstance(stated, list | tuple):
        return "a list [[disturbance]]"
    table = stated if isinstance(stated, dict) else getattr(stated, "__dict__", {})
    if table.get("kind") in ("ramp", "trace"):
        return f'[disturbance]: kind = "{table["kind"]}"'
    if any(isinstance(table.get(key), list | tuple) for key in ("active_mw", "active_kw")):
        return "[disturbance]: an active_mw for each direction"
    return None
