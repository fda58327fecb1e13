"""A suite of an operator's tests, as a file states it."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from synth.base.errors import InputError
from synth.files.reading import read_toml, validate
from synth.files.schema import Name, NonNegative, Number, Positive, Table, XOverR, rising, within
from synth.problem.scenario import MOST_EVENTS, Event, Islanding, Scenario, ShortCircuitRatio
from synth.problem.start import Start

BUILT_IN = {path.stem: path for path in (Path(__file__).parent / "suites").glob("*.toml")}
SAMPLE_S = 0.0005
_Dispatch = Annotated[Number, within(-100, 100)]
_AfterAnEvent = Literal["opposing-power", "rise-time", "inertia"]
_CAUSES = {"opposing-power": "phase-jump", "rise-time": "phase-jump", "inertia": "frequency-ramp"}


class Criterion(Table):
    """One figure, measured between two times, with its limit."""

    kind: Literal["droop-error", "power-swing", "power-change", _AfterAnEvent, "voltage-outside"]
    from_s: NonNegative
    to_s: Positive
    least: Number | None = None
    most: Number | None = None
    band_pu: Annotated[tuple[NonNegative, Positive], rising] | None = None

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if (self.least is None) == (self.most is None):
            raise ValueError("give either least or most")
        if self.to_s < self.from_s + 10 * SAMPLE_S:
            raise ValueError(f"to_s must be {10 * SAMPLE_S:g} s or more after from_s; raise it")
        if (self.band_pu is None) == (self.kind == "voltage-outside"):
            raise ValueError('give band_pu with kind = "voltage-outside", and with no other')
        return self


class SecondPlant(Table):
    """A smaller or larger copy, at the same PCC."""

    rating_percent: Annotated[Number, within(1, 1000)]
    dispatch_percent: _Dispatch


class SiteLoad(Table):
    """An impedance at the PCC, which lags."""

    active_percent: Annotated[Number, within(0.1, 1000)]
    power_factor: Annotated[Number, within(0.1, 1)] = 1.0


class OperatorsTest(Table):
    """One run against a source."""

    name: Name
    short_circuit_ratio: ShortCircuitRatio
    x_over_r: XOverR = 10.0
    dispatch_percent: _Dispatch | None = None  # None: as designed
    start: Start | None = None  # what it names stands in place of that dispatch
    second_plant: SecondPlant | None = None
    load: SiteLoad | None = None
    duration_s: Annotated[Number, within(0.01, 600)]
    events: tuple[Event, ...] = Field(alias="event", min_length=1, max_length=MOST_EVENTS)
    criteria: tuple[Criterion, ...] = Field(alias="criterion", default=(), max_length=MOST_EVENTS)

    def scenario(self) -> Scenario:
        return Scenario(
            grid="infinite-bus",
            short_circuit_ratio=self.short_circuit_ratio,
            x_over_r=self.x_over_r,
            duration_s=self.duration_s,
            sample_s=SAMPLE_S,
            event=self.events,
        )

    @property
    def needs_an_island(self) -> bool:
        return any(isinstance(event, Islanding) for event in self.events)

    def cause_of(self, criterion: Criterion) -> Event | None:
        """The event that its window starts with, for a kind that needs one."""
        kind = _CAUSES[criterion.kind]
        return next(
            (e for e in self.events if e.kind == kind and e.time_s == criterion.from_s), None
        )

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        for number, event in enumerate(self.events, start=1):
            if event.time_s >= self.duration_s:
                raise ValueError(f"event {number} is not before the end; raise duration_s")
        for number, criterion in enumerate(self.criteria, start=1):
            if criterion.to_s > self.duration_s:
                raise ValueError(f"criterion {number} ends after the run; raise duration_s")
            if criterion.kind in _CAUSES and not self.cause_of(criterion):
                needed = _CAUSES[criterion.kind]
                raise ValueError(
                    f"criterion {number} ({criterion.kind}) must start with a {needed}; set its "
                    "from_s to that event's time_s"
                )
        return self


class Suite(Table):
    format: Literal[1, 2, 3]
    name: Name
    modelled_on: Name | None = None
    tests: tuple[OperatorsTest, ...] = Field(alias="test", min_length=1, max_length=200)


def load_suite(name_or_path: str | Path | dict[str, Any]) -> Suite:
    """A built-in suite by its name, a suite file, or its tables."""
    if isinstance(name_or_path, dict):
        return validate(name_or_path, Suite, "suite")
    path = BUILT_IN.get(str(name_or_path).lower(), Path(name_or_path))
    if not path.suffix and not path.exists():
        raise InputError(
            f'the suite "{name_or_path}" is neither a file nor built in; use '
            f"{', '.join(BUILT_IN)}, or the path of a suite file."
        )
    return read_toml(path, Suite)
