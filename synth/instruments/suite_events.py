"""A suite's events: a scenario's, and those that it states by the plant's nominal frequency."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Self, cast, get_args

from pydantic import Field, model_validator

from synth.files.schema import Number, Positive, Table, within
from synth.problem import scenario
from synth.problem.scenario import Event

Cycles = Annotated[Number, within(0, 36_000)]


class _InCycles(Table):
    duration_s: Positive | None = None
    duration_cycles: Annotated[Number, within(0.5, 36_000)] | None = None

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if len(self.stated("duration_s", "duration_cycles")) != 1:
            raise ValueError("give either duration_s or duration_cycles")
        return self


class Fault(_InCycles, scenario.Fault):  # type: ignore[misc]
    pass


class VoltageDip(_InCycles, scenario.VoltageDip):  # type: ignore[misc]
    pass


class FrequencyRamp(scenario.FrequencyRamp):
    duration_s: Positive | None = None  # type: ignore[assignment]
    change_percent: Annotated[Number, within(0.01, 20)] | None = None  # of the nominal frequency

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if len(self.stated("duration_s", "change_percent")) != 1:
            raise ValueError("give either duration_s or change_percent")
        if self.change_percent and not self.rate_hz_per_s:
            raise ValueError("change_percent is never reached at a rate_hz_per_s of 0; give one")
        return self


class StrengthStep(scenario.StrengthStep):
    after_cycles: Cycles | None = None  # on top of time_s


_OWN: dict[type[Table], type[Table]] = {
    scenario.Fault: Fault,
    scenario.VoltageDip: VoltageDip,
    scenario.FrequencyRamp: FrequencyRamp,
    scenario.StrengthStep: StrengthStep,
}
if TYPE_CHECKING:
    SuiteEvent = Event
else:
    _KINDS = (_OWN.get(kind, kind) for kind in get_args(get_args(Event)[0]))
    SuiteEvent = Annotated[reduce(or_, _KINDS), Field(discriminator="kind")]


def at_frequency(event: Event, frequency_hz: float) -> Event:
    """As a scenario states it."""
    keys = event.to_document()
    if cycles := keys.pop("duration_cycles", None):
        keys["duration_s"] = cycles / frequency_hz
    if percent := keys.pop("change_percent", None):
        keys["duration_s"] = percent / 100 * frequency_hz / abs(keys["rate_hz_per_s"])
    keys["time_s"] += keys.pop("after_cycles", 0) / frequency_hz
    plain: Any = next((base for base, own in _OWN.items() if isinstance(event, own)), type(event))
    return cast(Event, plain.model_validate(keys))
