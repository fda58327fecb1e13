"""A suite of an operator's tests, as a file states it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, model_validator

from synth.base.errors import InputError
from synth.confirmation.phasors import waveform_sample_s
from synth.files.reading import read_document, validate
from synth.files.schema import (
    Name,
    NonNegative,
    Number,
    Positive,
    Table,
    Voltage,
    XOverR,
    rising,
    within,
)
from synth.instruments.suite_events import Cycles, SuiteEvent, at_frequency
from synth.problem import rules
from synth.problem.scenario import (
    MOST_EVENTS,
    Event,
    Fault,
    Islanding,
    Scenario,
    ShortCircuitRatio,
    VoltageDip,
    with_recordings,
)
from synth.problem.start import Start

OWN_RULES = "rules"
BUILT_IN = {p.stem: p for p in sorted((Path(__file__).parent / "suites").glob("*.toml"))}
SAMPLE_S = 0.0005
_LEAST_WATCH_S, _SLOWEST_HZ = 0.1, 50.0  # after a fault; and for a length in cycles
MOST_DISPATCHES, MOST_NOTES = 20, 50
RatioBase = Literal["mva", "mw"]  # the fleet's rating, or its largest active power
_Dispatch = Annotated[Number, within(-100, 100)]
Dispatch = _Dispatch | Literal["least", "most"]
_Dispatches = Annotated[tuple[Dispatch, ...], Field(min_length=1, max_length=MOST_DISPATCHES)]
_Size = Annotated[Number, within(0.001, 100)]

_BetweenTimes = Literal[
    "droop-error", "power-swing", "power-change", "voltage-outside", "voltage-droop-error",
    "voltage-swing", "voltage-change", "reactive-swing", "opposing-power", "rise-time", "inertia",
    "power-response",
]  # fmt: skip
_InFaults = Literal[
    "reactive-current", "active-power", "negative-lead", "negative-current", "current-response",
    "current-settling",
]  # fmt: skip
_AfterFaults = Literal["largest-voltage", "power-recovery"]
_CAUSES = {
    "opposing-power": "phase-jump",
    "rise-time": "phase-jump",
    "inertia": "frequency-ramp",
    "power-response": "islanding",
}
_OWN_KEYS = {
    "band_pu": ("voltage-outside",),
    "gain": ("reactive-current", "negative-current"),
    "cap_pu": ("reactive-current", "negative-current"),
    "within_pu": ("current-settling", "power-recovery"),
    "from_s": get_args(_BetweenTimes),
    "to_s": get_args(_BetweenTimes),
}


class Criterion(Table):
    """One figure with its limit: between two times, or in or after each dip and fault."""

    kind: Literal[_BetweenTimes, _InFaults, _AfterFaults]
    from_s: NonNegative | None = None
    to_s: Positive | None = None
    from_cycles: Cycles | None = None  # these two count from the fault's start, or its end
    to_cycles: Cycles | None = None
    least: Number | None = None
    most: Number | None = None
    band_pu: Annotated[tuple[NonNegative, Positive], rising] | None = None
    gain: _Size | None = None
    cap_pu: _Size | None = None
    within_pu: _Size | None = None
    only_at: _Dispatches | None = None  # of its test's dispatches

    @property
    def is_in_faults(self) -> bool:
        return self.kind in get_args(_InFaults)

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if (self.least is None) == (self.most is None):
            raise ValueError("give either least or most")
        for key, kinds in _OWN_KEYS.items():
            if (self.kind in kinds) != bool(self.stated(key)):
                has, fix = ("needs", "add") if self.kind in kinds else ("takes no", "remove")
                raise ValueError(f'kind = "{self.kind}" {has} {key}; {fix} it')
        if self.from_s is not None and self.to_s is not None:
            for key in self.stated("from_cycles", "to_cycles"):
                raise ValueError(f'kind = "{self.kind}" takes no {key}; remove it')
            if self.to_s < self.from_s + 10 * SAMPLE_S:
                raise ValueError(f"to_s must be {10 * SAMPLE_S:g} s or more after from_s; raise it")
        if self.to_cycles is not None and self.to_cycles < (self.from_cycles or 0) + 1:
            raise ValueError("to_cycles must be 1 or more after from_cycles; raise it")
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
    voltage_pu: Voltage | None = None  # of the PCC at the start; None: as designed
    dispatch_percent: Dispatch | _Dispatches | None = None  # None: as designed
    start: Start | None = None  # what it names stands in place of that dispatch
    second_plant: SecondPlant | None = None
    load: SiteLoad | None = None
    duration_s: Annotated[Number, within(0.01, 600)]
    events: tuple[SuiteEvent, ...] = Field(alias="event", min_length=1, max_length=MOST_EVENTS)
    criteria: tuple[Criterion, ...] = Field(alias="criterion", default=(), max_length=MOST_EVENTS)

    @property
    def dispatches(self) -> tuple[Dispatch | None, ...]:
        stated = self.dispatch_percent
        return tuple(dict.fromkeys(stated)) if isinstance(stated, tuple) else (stated,)

    def at(self, dispatch: Dispatch | None) -> Self:
        """At one of its dispatches, with the criteria that hold there."""
        criteria = tuple(c for c in self.criteria if not c.only_at or dispatch in c.only_at)
        return self.model_copy(update={"dispatch_percent": dispatch, "criteria": criteria})

    def scenario(self, frequency_hz: float) -> Scenario:
        keys = "short_circuit_ratio", "x_over_r", "voltage_pu", "duration_s"
        tables = {key: getattr(self, key) for key in keys}
        tables["event"] = [at_frequency(event, frequency_hz) for event in self.events]
        fixed = {"grid": "infinite-bus", "sample_s": min(SAMPLE_S, waveform_sample_s(frequency_hz))}
        return validate(tables | fixed, Scenario, f"at {frequency_hz:g} Hz")

    @property
    def needs_an_island(self) -> bool:
        return any(isinstance(event, Islanding) for event in self.events)

    def cause_of(self, criterion: Criterion) -> Event | None:
        """The event that its window starts with, for a kind that needs one."""
        kind = _CAUSES.get(criterion.kind)
        return next(
            (e for e in self.events if e.kind == kind and e.time_s == criterion.from_s), None
        )

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        for number, event in enumerate(self.events, start=1):
            if event.time_s >= self.duration_s:
                raise ValueError(f"event {number} is not before the end; raise duration_s")
        return self

    @model_validator(mode="after")
    def _criteria_fit(self) -> Self:
        for number, criterion in enumerate(self.criteria, start=1):
            for fault in self._faults_of(criterion):
                raise ValueError(f"criterion {number} ({criterion.kind}) {fault}")
        return self

    def _faults_of(self, criterion: Criterion) -> Iterator[str]:
        faults = [event for event in self.events if isinstance(event, Fault | VoltageDip)]
        is_unbalanced = [isinstance(e, Fault) and e.phases != "abc" for e in faults]
        if criterion.to_s and criterion.to_s > self.duration_s:
            yield "ends after the run; raise duration_s"
        if criterion.kind in _CAUSES and not self.cause_of(criterion):
            needed = _CAUSES[criterion.kind]
            article = "an" if needed == "islanding" else "a"
            yield f"must start with {article} {needed}; set its from_s to that event's time_s"
        if not criterion.to_s and not faults:
            yield "needs a fault or a voltage-dip; add one"
        watched_s = criterion.most if criterion.kind == "power-recovery" else None
        watched_s = max(watched_s or 0, _LEAST_WATCH_S) * (not criterion.is_in_faults)
        for event in (at_frequency(e, _SLOWEST_HZ) for e in faults if not criterion.to_s):
            assert isinstance(event, Fault | VoltageDip)
            if (end_s := event.time_s + event.duration_s + watched_s) > self.duration_s + 1e-9:
                fix = f"raise duration_s, or shorten the {event.kind}"
                yield f"needs the run to last {end_s:g} s; {fix}"
        if criterion.kind in ("negative-lead", "negative-current") and not all(is_unbalanced):
            yield "needs faults in one or two phases only; give other dips their own test"
        if criterion.is_in_faults and (self.load or self.second_plant):
            yield "is measured on the plant alone; remove load and second_plant"
        if not set(criterion.only_at or ()) <= set(self.dispatches):
            yield "has an only_at that is not in the test's dispatch_percent; add it there"


class Suite(Table):
    format: Literal[1, 2, 3]
    name: Name
    modelled_on: Name | None = None
    left_out: tuple[Name, ...] = Field(default=(), max_length=MOST_NOTES)  # of that source
    notes: tuple[Name, ...] = Field(default=(), max_length=MOST_NOTES)
    ratio_base: RatioBase = "mva"
    tests: tuple[OperatorsTest, ...] = Field(alias="test", min_length=1, max_length=200)


def load_suite(name_or_path: str | Path | dict[str, Any]) -> Suite:
    """A built-in suite by its name, a suite file, or its tables."""
    if isinstance(name_or_path, dict):
        return validate(_with_recordings(name_or_path, Path("suite")), Suite, "suite")
    path = BUILT_IN.get(str(name_or_path).lower(), Path(name_or_path))
    if not path.suffix and not path.exists():
        raise InputError(
            f'the suite "{name_or_path}" is neither a file nor built in; use '
            f"{', '.join([*BUILT_IN, *rules.BUILT_IN, OWN_RULES])}, or the path of a file."
        )
    return validate(_with_recordings(read_document(path), path), Suite, path)


def load_rules(
    name_or_path: str | Path | dict[str, Any], own: rules.Rules | None
) -> rules.Rules | None:
    """If this names rules for a reserve, and not a list of tests."""
    if isinstance(name_or_path, dict):
        return _rules_in(name_or_path, "suite")
    name, path = str(name_or_path).lower(), Path(name_or_path)
    if name == OWN_RULES and not own:
        raise InputError(
            f'the suite "{OWN_RULES}" needs [target] rules, and the problem states none; '
            f"use {', '.join(rules.BUILT_IN)}, or the path of a file."
        )
    if name == OWN_RULES or name in rules.BUILT_IN:
        return own if name == OWN_RULES else rules.built_in(name)
    is_a_file = name not in BUILT_IN and path.is_file()
    return _rules_in(read_document(path), path) if is_a_file else None


def _rules_in(document: dict[str, Any], source: str | Path) -> rules.Rules | None:
    only_of_rules = rules.Rules.model_fields.keys() - Suite.model_fields.keys()
    is_of_rules = document.keys() & only_of_rules and not document.keys() & {"test", "tests"}
    return validate(document, rules.Rules, source) if is_of_rules else None


def _with_recordings(document: dict[str, Any], path: Path) -> dict[str, Any]:
    lists = (key for key in ("test", "tests") if isinstance(document.get(key), list))
    return document | {key: [with_recordings(t, path) for t in document[key]] for key in lists}
