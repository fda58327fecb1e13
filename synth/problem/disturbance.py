"""The `[disturbance]` tables: what the fleet must carry within its limits."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from synth.files.schema import Hint, Number, Power, Table, within
from synth.problem.recording import Recorded

LEAST_STEP_MVA = 1e-6
LONGEST_HORIZON_S = 3600
MOST_DISTURBANCES = 20
_USUAL_HORIZON_S, _WIDEST_HZ = 30.0, 5.0

Horizon = Annotated[Number, within(0.5, LONGEST_HORIZON_S)]


class Step(Table):
    """A load at the PCC. The fleet must carry it with either sign."""

    # It is never written, so that a stored problem keeps its digest.
    kind: Annotated[Literal["step"], Field(exclude=True)] = "step"
    active_mw: Power | tuple[Power, Power]  # either way, or the sizes down and up
    reactive_mvar: Power = 0.0
    horizon_s: Horizon = _USUAL_HORIZON_S

    @property
    def power_mva(self) -> complex:
        """Of a pair, the larger."""
        stated = self.active_mw
        return complex(
            max(map(abs, stated)) if isinstance(stated, tuple) else stated, self.reactive_mvar
        )

    @property
    def sizes_mw(self) -> tuple[float, float]:
        """Down and up."""
        return abs(self.signed_mva(-1).real), abs(self.signed_mva(1).real)

    @property
    def side(self) -> int:
        """0 if it goes down as it is stated, and 1 if up. Of a pair, the larger counts."""
        down, up = self.sizes_mw
        return int(up >= down if isinstance(self.active_mw, tuple) else self.active_mw >= 0)

    def one_way_each(self) -> list[Self]:
        """Its directions as steps of their own. A step with no active power has no direction."""
        down, up = self.sizes_mw
        pairs = [(0.0, up), (down, 0.0)][:: 1 if self.side else -1]
        ways = [self.model_copy(update={"active_mw": pair}) for pair in pairs if any(pair)]
        return ways or [self]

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
    horizon_s: Horizon = _USUAL_HORIZON_S  # from its start

    @model_validator(mode="before")
    @classmethod
    def _watched_after_its_end(cls, table: Any) -> Any:
        duration_s = table.get("duration_s") if isinstance(table, dict) else None
        if not (isinstance(duration_s, int | float) and duration_s > 0):
            return table
        return {"horizon_s": min(duration_s + _USUAL_HORIZON_S, LONGEST_HORIZON_S)} | table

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


def _with_its_kind(table: Any) -> Any:
    """A step by default. A key of another kind is named as such."""
    if not isinstance(table, dict):
        return table
    kind = table.get("kind", "step")
    if isinstance(kind, str) and kind in _KINDS:
        for key in (key for key in table if key not in _KINDS[kind].model_fields):
            for other in (name for name, model in _KINDS.items() if key in model.model_fields):
                raise ValueError(f'{key} is no key of a {kind}; remove it, or set kind = "{other}"')
    return {"kind": kind} | table


def _form(value: Any) -> str:
    return "several" if isinstance(value, list | tuple) else "one"


Disturbance = Step | Ramp | Trace
_KINDS: dict[str, type[Table]] = {"step": Step, "ramp": Ramp, "trace": Trace}
_One = Annotated[Disturbance, Field(discriminator="kind"), BeforeValidator(_with_its_kind)]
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
