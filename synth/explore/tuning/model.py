"""A tuning file: a problem whose target is open, with the requirements that it must meet."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from synth.explore.study_file import Read, Source, files_read, read_study, require_table
from synth.explore.tuning.envelopes import Envelope, presets
from synth.files.reading import validate
from synth.files.schema import (
    FORMAT_2,
    FORMAT_3,
    Count,
    Number,
    Power,
    Table,
    XOverR,
    within,
    zero_or_within,
)
from synth.problem.connection import OuterGrid
from synth.problem.disturbance import MOST_DISTURBANCES, Step, newer_than_a_step
from synth.problem.load import resolve_paths
from synth.problem.model import Problem
from synth.problem.objective import StepBounds
from synth.problem.rules import StatedRules
from synth.problem.scenario import BusName, Experiment, FilePath, GridOrPath, ShortCircuitRatio
from synth.problem.target import (
    OPERATORS_KEYS,
    OPERATORS_OPTIONS,
    DeadBand,
    Droop,
    InertiaConstant,
    ReactiveBase,
    ResponseLimit,
    require_operators_terms,
)

MOST_ENVELOPES = 20
LEAST_HORIZON_S = 2.0
_KEPT = {"rocov_inertia_s", *OPERATORS_OPTIONS}
_Limit = Annotated[Number, within(1e-6, 1e3)]
_Setting = Annotated[Number, within(1e-6, 1e7)]
_OrZero = Annotated[Number, zero_or_within(1e-6, 1e7)]
_Inertia = Annotated[Number, within(1e-3, 100)]
_Angle = Annotated[Number, within(0, 90)]


class OpenTarget(Table):
    """Each key is a number, which is kept; a range [low, high] to search; or left out."""

    inertia_s: _OrZero | tuple[_Setting, _Setting] | None = None
    damping_pu: _Setting | tuple[_Setting, _Setting] | None = None
    voltage_gain_pu: _OrZero | tuple[_Setting, _Setting] | None = None
    angle_deg: _Angle | tuple[_Angle, _Angle] | Literal["network"] | None = None
    rocov_inertia_s: _OrZero | None = None  # never searched
    inertia_constant_s: Annotated[InertiaConstant | tuple[_Inertia, _Inertia] | None, FORMAT_2] = (
        None
    )
    frequency_droop_percent: Annotated[Droop | tuple[Droop, Droop] | None, FORMAT_2] = None
    voltage_droop_percent: Annotated[Droop | tuple[Droop, Droop] | None, FORMAT_2] = None
    # These are never searched, and a pair of response limits is [down, up].
    frequency_deadband_hz: DeadBand = None
    response_limit_mw: ResponseLimit = None
    reactive_base_mvar: ReactiveBase = None
    step_bounds: Annotated[StepBounds | None, FORMAT_3] = None
    rules: StatedRules = None

    @property
    def droop_may_lag(self) -> bool:
        return bool(self.step_bounds or self.rules)

    @property
    def in_operators_terms(self) -> bool:
        """Unless it has a key of the paper."""
        return self.model_dump(exclude_none=True).keys() <= {*OPERATORS_KEYS, *OPERATORS_OPTIONS}

    @model_validator(mode="after")
    def _is_in_one_form(self) -> Self:
        if self.stated(*OPERATORS_KEYS, *OPERATORS_OPTIONS):
            require_operators_terms(self)
        return self

    @model_validator(mode="after")
    def _offers_one_reserve(self) -> Self:
        is_open = not isinstance(self.frequency_droop_percent, int | float)
        if self.rules and self.response_limit_mw is not None and is_open:
            raise ValueError(
                "with rules, response_limit_mw is the reserve on offer, and that fixes the droop; "
                "state one number for frequency_droop_percent, or remove response_limit_mw"
            )
        return self

    @model_validator(mode="after")
    def _ranges_rise(self) -> Self:
        for key, value in self:
            if key not in _KEPT and isinstance(value, tuple) and value[0] > value[1]:
                raise ValueError(f"{key} = [{value[0]:g}, {value[1]:g}] must be [low, high]")
        return self


class GridDisturbance(Step):
    """The load step that the requirements refer to. The fleet carries only its part of it."""

    active_mw: Power
    grid: GridOrPath = "nine-bus"  # or, if it is left out, the case of [grid]
    dynamics: FilePath | None = None
    pcc_bus: Count | None = None
    bus: BusName = "pcc"
    short_circuit_ratio: ShortCircuitRatio | None = None
    x_over_r: XOverR | None = None

    @model_validator(mode="after")
    def _is_an_experiment(self) -> Self:
        if self.grid != "infinite-bus" and (self.short_circuit_ratio or self.x_over_r):
            raise ValueError('short_circuit_ratio and x_over_r need grid = "infinite-bus"')
        return self

    def setting(self, outer: OuterGrid | None) -> dict[str, Any]:
        """The keys that it shares with a scenario."""
        own = self.model_dump(include=set(Experiment.model_fields))
        takes_the_case = outer and outer.file and "grid" not in self.model_fields_set
        return own | {"grid": outer.file} if outer and takes_the_case else own


class Requirements(Table):
    """Limits at the PCC after the disturbance. One that is left out is not checked."""

    largest_rocof_hz_per_s: _Limit | None = None
    largest_frequency_deviation_hz: _Limit | None = None  # the nadir
    largest_steady_deviation_hz: _Limit | None = None
    largest_voltage_deviation_pu: Annotated[Number, within(1e-6, 0.5)] | None = None
    least_damping_ratio: Annotated[Number, within(1e-4, 0.9)] | None = None


class Wishes(Table):
    """The tables of a tuning file that are not those of a problem."""

    format: Literal[1, 2, 3]
    target: OpenTarget = OpenTarget()
    disturbance: GridDisturbance | None = None
    requirements: Requirements = Requirements()
    envelopes: tuple[Envelope, ...] = Field(alias="envelope", default=(), max_length=MOST_ENVELOPES)

    @model_validator(mode="before")
    @classmethod
    def _has_one_step(cls, document: Any) -> Any:
        if isinstance(document, dict) and (other := newer_than_a_step(document.get("disturbance"))):
            raise ValueError(
                f"{other} cannot be tuned for; state one load step of one size for [requirements], "
                "and each change of the grid's frequency as an [[envelope]]"
            )
        return document

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        limits = self.requirements.model_dump(exclude_none=True)
        if not limits and not self.envelopes:
            raise ValueError(
                "nothing is required; add a limit to [requirements], or an [[envelope]]"
            )
        if limits and self.disturbance is None:
            raise ValueError("[disturbance] is missing; [requirements] need the step they refer to")
        for name, count in Counter(envelope.name for envelope in self.curves).most_common(1):
            if count > 1:
                raise ValueError(f'{count} envelopes are called "{name}"; give each its own name')
        return self

    @property
    def curves(self) -> list[Envelope]:
        """The envelopes, each with a name and a curve."""
        curves = [envelope.spelled_out() for envelope in self.envelopes]
        return [
            curve.model_copy(update={"name": curve.name or f"envelope {number}"})
            for number, curve in enumerate(curves, start=1)
        ]

    @property
    def horizon_s(self) -> float:
        ends_s = [max(*(curve.time_s or ()), curve.ramp_s) for curve in self.curves]
        return max(LEAST_HORIZON_S, self.disturbance.horizon_s if self.disturbance else 0, *ends_s)


class TuningFile(Wishes, Problem):  # type: ignore[misc]
    """Both together, so that a stray key is explained with all the right ones at hand."""

    @model_validator(mode="after")
    def _presets_suit_the_frequency(self) -> Self:
        for name in filter(None, (envelope.preset for envelope in self.envelopes)):
            if (nominal_hz := presets()[name].nominal_hz) != self.system.frequency_hz:
                raise ValueError(
                    f'preset "{name}" is for {nominal_hz:g} Hz, and frequency_hz is '
                    f"{self.system.frequency_hz:g}; state the envelope with time_s and least_mw"
                )
        return self

    @model_validator(mode="after")
    def _something_wears(self) -> Self:
        if self.minimises_wear:
            raise ValueError(
                '[objective]: minimise = "wear" cannot be tuned for, since the target is chosen by '
                "its utilisation; remove the table, and add it to the problem.toml that results"
            )
        return self

    @model_validator(mode="after")
    def _may_run_on_its_grid(self) -> Self:
        if self.disturbance and self.disturbance.grid == "island" and not self.design.islanding:
            raise ValueError(
                '[disturbance] grid = "island" is for a plant that runs alone, and [design] states '
                "islanding = false; choose another grid, or remove that"
            )
        return self

    def without_effect(self) -> Iterator[str]:
        yield from super().without_effect()
        if (
            (step := self.disturbance)
            and "horizon_s" in step.model_fields_set
            and step.horizon_s < self.horizon_s
        ):
            yield f"[disturbance] horizon_s: the requirements need {self.horizon_s:g} s"

    @property
    def in_operators_terms(self) -> bool:
        return self.format > 1 and self.target.in_operators_terms

    @property
    def ramps(self) -> list[dict[str, Any]]:
        """The envelopes' events, if the droop may lag. One held step would hide what that gains."""
        curves = self.curves if self.target.droop_may_lag else ()
        moves = {(max(abs(c.frequency_change_hz or 0), 1e-3), max(c.ramp_s, 0.05)) for c in curves}
        return [
            {"kind": "ramp", "rate_hz_per_s": float(f"{hz / s:.9g}"), "duration_s": s}
            for hz, s in sorted(moves, reverse=True)[: MOST_DISTURBANCES - 1]
        ]

    def problem(
        self, target: dict[str, float], step_mva: complex | None, scenarios: Any = ()
    ) -> Problem:
        """With this target, any design step and its ramps, and these scenarios added."""
        steps = [] if step_mva is None else [step_mva]
        tables = [*({"active_mw": x.real, "reactive_mvar": x.imag} for x in steps), *self.ramps]
        tables = [table | {"horizon_s": self.horizon_s} for table in tables]
        return Problem.model_validate(
            {key: getattr(self, key) for key in Problem.model_fields}
            | {
                "target": target | self.target.model_dump(include=_KEPT),
                "disturbance": tables if tables[1:] else tables[0],
                "scenarios": (*self.scenarios, *scenarios),
            }
        )


def load_tuning(source: Source) -> tuple[TuningFile, Read]:
    """The checked file, and what it was read from."""
    stated, path = read_study(source, TuningFile, "tuning")
    require_table(stated, path, ("requirements", "envelope"), "tuning")
    document = resolve_paths(stated, path)
    return validate(document, TuningFile, path), Read(files_read(stated, path), document)
