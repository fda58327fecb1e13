"""Scenarios: a grid, a length of time and what happens during it. Data only."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator
from pydantic_core import PydanticCustomError

from synth.base import ceilings
from synth.files.reading import read_document, validate
from synth.files.schema import Count, Name, NonNegative, Number, Positive, Table, XOverR, within
from synth.problem.grid_paths import BUILT_IN_GRIDS, located
from synth.problem.recording import Recorded, RecordingFile, with_recording
from synth.problem.start import Start

MOST_EVENTS = 1_000
LONGEST_RUN_S = 86_400
FAILURE_FILE = "failure.toml"  # beside a result: the scenario in which its plant fails
FilePath = Annotated[str, Field(min_length=1)]
ShortCircuitRatio = Annotated[Number, within(0.1, 1e4)]  # on the fleet's rating


def _as_tables(grid: Any) -> Any:
    return grid.to_document() if isinstance(grid, Table) else grid


def _storable(grid: Any) -> Any:
    """A problem keeps a copy of the tables, and stores it. The simulator checks what they say."""
    if isinstance(grid, str):
        return grid
    try:
        text = json.dumps(grid, allow_nan=False)
    except (TypeError, ValueError, RecursionError):
        raise ValueError("may hold only tables, lists, text and finite numbers") from None
    if len(text) > ceilings.FILE_BYTES:
        raise ValueError(f"is larger than the limit of {ceilings.FILE_BYTES / 1e6:g} MB")
    return json.loads(text, object_pairs_hook=lambda row: {k: v for k, v in row if v is not None})


GridOrPath = Annotated[
    FilePath | dict[str, Any], BeforeValidator(_as_tables), AfterValidator(_storable)
]


def _bus_name(value: Any) -> Any:
    if isinstance(value, str):
        text = value.strip().lower()
        value = int(text) if text.isdecimal() else text
    if value != "pcc" and type(value) is not int:
        raise PydanticCustomError("bus", 'must be the number of a bus, or "pcc"')
    return value


BusName = Annotated[int | Literal["pcc"], BeforeValidator(_bus_name)]


class TimedEvent(Table):
    """An event acts at the step nearest to its time. A sample at that time shows the old state."""

    time_s: NonNegative


class LoadStep(TimedEvent):
    """Adds the admittance that draws this power at 1 pu, or at the bus's initial voltage."""

    kind: Literal["load-step"] = "load-step"
    bus: BusName = "pcc"
    active_mw: Number = 0.0
    reactive_mvar: Number = 0.0
    rated_voltage: Literal["nominal", "initial"] = "nominal"

    @model_validator(mode="after")
    def _is_a_step(self) -> Self:
        if self.active_mw == 0 and self.reactive_mvar == 0:
            raise ValueError("active_mw and reactive_mvar are both 0; give the size of the step")
        return self


class Fault(TimedEvent):
    """Joins phases, and ground. After its duration, each clears at its next current zero."""

    kind: Literal["fault"] = "fault"
    bus: BusName = "pcc"
    phases: Literal["abc", "a", "b", "c", "ab", "bc", "ca"] = "abc"
    duration_s: Positive
    # It is written only if false, so that a stored format 1 problem keeps its digest.
    grounded: Annotated[bool, Field(strict=True, exclude_if=bool)] = True
    resistance_pu: NonNegative = 0.001  # in each phase
    # In its place: what the resistance would leave of the voltage, with the bus's source alone.
    retained_pu: Annotated[Number, Field(gt=0, lt=1)] | None = None

    def superseded(self) -> tuple[str, ...]:
        return ("retained_pu",) if self.retained_pu is None else ("resistance_pu",)

    @model_validator(mode="after")
    def _has_one_depth(self) -> Self:
        if self.retained_pu is not None:
            self.require_superseded_absent("the fault's depth", "retained_pu")
        if len(self.phases) == 1 and not self.grounded:
            raise ValueError("a fault without ground joins two or three phases; correct phases")
        return self


class LineEvent(TimedEvent):
    """Switches a branch of the grid at both ends. `circuit` counts parallel branches from 1."""

    start: BusName = Field(alias="from")
    end: BusName = Field(alias="to")
    circuit: Annotated[int, Field(strict=True, ge=1)] = 1


class LineTrip(LineEvent):
    kind: Literal["line-trip"] = "line-trip"


class LineClose(LineEvent):
    kind: Literal["line-close"] = "line-close"


class MachineTrip(TimedEvent):
    """Disconnects a machine. `id` says which, where a bus has several."""

    kind: Literal["machine-trip"] = "machine-trip"
    bus: BusName
    id: Name | Count | None = None


class UnitTrip(TimedEvent):
    """Disconnects one converter and stops it."""

    kind: Literal["unit-trip"] = "unit-trip"
    unit: Name


class Islanding(TimedEvent):
    """Leaves the fleet alone with the loads at its own bus."""

    kind: Literal["islanding"] = "islanding"


class SetPointStep(TimedEvent):
    """Adds to one unit's set points. With no unit named, the fleet shares the power by rating."""

    kind: Literal["set-point-step"] = "set-point-step"
    unit: Name | None = None
    active_mw: Number = 0.0
    reactive_mvar: Number = 0.0
    voltage_pu: Annotated[Number, within(-0.5, 0.5)] = 0.0

    @model_validator(mode="after")
    def _is_a_step(self) -> Self:
        if self.active_mw == self.reactive_mvar == self.voltage_pu == 0:
            raise ValueError("nothing changes; give active_mw, reactive_mvar or voltage_pu")
        return self


class AvailablePower(TimedEvent):
    """What sun or wind allow each converter of a unit moves straight to this value."""

    kind: Literal["available-power"] = "available-power"
    unit: Name
    active_mw: Number
    duration_s: Positive


class LinkLoss(TimedEvent):
    """No more orders arrive from the plant controller. Units that are named hold these weights."""

    kind: Literal["link-loss"] = "link-loss"
    weights: dict[Name, Annotated[Number, within(0, 1)]] = Field(
        default={}, max_length=ceilings.UNITS
    )


class SourceEvent(TimedEvent):
    """Acts on the voltage source at a bus, or on every source if no bus is named."""

    bus: BusName | None = None


class PhaseJump(SourceEvent):
    kind: Literal["phase-jump"] = "phase-jump"
    angle_deg: Annotated[Number, within(-180, 180)]


class FrequencyRamp(SourceEvent):
    """The frequency stays where the ramp ends."""

    kind: Literal["frequency-ramp"] = "frequency-ramp"
    rate_hz_per_s: Number
    duration_s: Positive


class FrequencyTrace(RecordingFile, SourceEvent):
    """The frequency follows a recording, whatever it was before, and stays where that ends."""

    kind: Literal["frequency-trace"] = "frequency-trace"
    recording: Recorded  # `with_recordings` reads it from `file`

    @model_validator(mode="before")
    @classmethod
    def _has_a_recording(cls, table: Any) -> Any:
        if isinstance(table, dict) and ("recording" in table) == ("file" in table):
            raise ValueError(
                "give either file, or recording = { time_s = [...], frequency_hz = [...] }"
            )
        return table

    @model_validator(mode="after")
    def _fits_a_run(self) -> Self:
        self.require_no_file()
        if self.duration_s > LONGEST_RUN_S:
            raise ValueError(
                f"the recording lasts {self.duration_s:,.0f} s, and the limit is "
                f"{LONGEST_RUN_S:,} s; choose a part with start_s and end_s"
            )
        return self

    @property
    def duration_s(self) -> float:
        return self.recording.length_s


class VoltageDip(SourceEvent):
    """Scales the voltage by `retained_pu` for a while. Above 1 it is a swell."""

    kind: Literal["voltage-dip"] = "voltage-dip"
    retained_pu: Annotated[Number, within(0, 2)]
    duration_s: Positive


class StrengthStep(SourceEvent):
    """Scales the impedance, at the same X/R. The voltage behind it stays."""

    kind: Literal["strength-step"] = "strength-step"
    short_circuit_ratio: ShortCircuitRatio


class Perturbation(SourceEvent):
    """Adds amplitude·sin(2πf·(t − time_s)) to the voltage, along d or q.

    The d axis lies on the PCC's initial voltage and turns at the nominal frequency.
    """

    kind: Literal["perturbation"] = "perturbation"
    axis: Literal["d", "q"]
    frequency_hz: Positive
    amplitude_pu: Annotated[Number, Field(gt=0, le=1)] = 0.001


_InTheGrid = LoadStep | Fault | LineTrip | LineClose | MachineTrip
_InThePlant = UnitTrip | Islanding | SetPointStep | AvailablePower | LinkLoss
_AtASource = PhaseJump | FrequencyRamp | FrequencyTrace | VoltageDip | StrengthStep | Perturbation
Event = Annotated[_InTheGrid | _InThePlant | _AtASource, Field(discriminator="kind")]


class Experiment(Table):
    """What a scenario file and a scenario in a problem file have in common."""

    grid: GridOrPath = "nine-bus"  # a built-in name, a path, or the tables of a grid file
    dynamics: FilePath | None = None  # a case's DYR file
    pcc_bus: Count | None = None  # where the fleet joins a case
    short_circuit_ratio: ShortCircuitRatio | None = None
    x_over_r: XOverR | None = None
    voltage_pu: Annotated[Number, within(0.5, 1.5)] | None = None  # of the PCC
    start: Start | None = None
    duration_s: Annotated[Number, Field(gt=0, le=LONGEST_RUN_S)]
    sample_s: Positive = 0.001
    step_s: Annotated[Number, within(1e-7, 2.5e-4)] = 50e-6
    events: tuple[Event, ...] = Field(alias="event", default=(), max_length=MOST_EVENTS)

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        steps = self.sample_s / self.step_s
        if abs(steps - round(steps)) > 1e-6 * steps:
            raise ValueError(
                f"sample_s = {self.sample_s:g} is not a whole number of steps; make it a multiple "
                f"of step_s = {self.step_s:g}"
            )
        if self.sample_s > self.duration_s:
            raise ValueError(
                f"sample_s = {self.sample_s:g} is above duration_s = {self.duration_s:g}; lower it"
            )
        for number, event in enumerate(self.events, start=1):
            if event.time_s >= self.duration_s:
                raise ValueError(
                    f"event {number}: time_s = {event.time_s:g} is not before the end, "
                    f"duration_s = {self.duration_s:g}; move the event or lengthen the run"
                )
        return self

    @model_validator(mode="after")
    def _keys_suit_the_grid(self) -> Self:
        of_a_source = self.stated("short_circuit_ratio", "x_over_r", "voltage_pu")
        for key in of_a_source if self.grid != "infinite-bus" else ():
            raise ValueError(f'{key} would be ignored; set grid = "infinite-bus", or remove it')
        idle = ["dynamics"] if isinstance(self.grid, dict) else []
        for key in self.stated(*(["dynamics", "pcc_bus"] if self.grid in BUILT_IN_GRIDS else idle)):
            raise ValueError(f"{key} would be ignored; set grid to a case's path, or remove it")
        return self

    @property
    def grid_name(self) -> str:
        """For people."""
        return self.grid if isinstance(self.grid, str) else str(self.grid.get("name", "grid"))

    def located(self, folder: Path) -> Self:
        """With the paths of its grid's files counted from this folder."""
        return self.model_copy(update=located(self, folder / "scenario"))


class Scenario(Experiment):
    """One EMT run."""

    format: Literal[1, 2, 3] = 1


class PassLimits(Table):
    """What a scenario of a problem must keep to. A limit that is left out is not checked."""

    largest_frequency_deviation_hz: Positive | None = None
    largest_rocof_hz_per_s: Positive | None = None
    least_pcc_voltage_pu: Positive | None = None
    largest_pcc_voltage_pu: Positive | None = None
    least_dc_voltage_pu: Positive | None = None
    largest_current_pu: Positive | None = None
    must_resynchronise: Annotated[bool, Field(strict=True)] = True


class ProblemScenario(Experiment):
    """A scenario that a design must pass to be confirmed."""

    name: Name
    limits: PassLimits = PassLimits()


def with_recordings(table: Any, beside: Path) -> Any:
    """A table of events with the samples of each file that they name, counting from `beside`."""

    def read_in(event: Any) -> Any:
        if not isinstance(event, dict) or event.get("kind") != "frequency-trace":
            return event
        if "file" not in event or "recording" in event:
            return event
        named = {key: event[key] for key in RecordingFile.model_fields if key in event}
        rest = {key: item for key, item in event.items() if key not in named}
        return rest | {"recording": with_recording(named, beside)}

    for key in ("event", "events") if isinstance(table, dict) else ():
        if isinstance(table.get(key), list):
            table = table | {key: [*map(read_in, table[key])]}
    return table


def load_scenario(path: str | Path) -> Scenario:
    """Read a scenario file. The paths of a grid file and of recordings count from it."""
    document = with_recordings(read_document(path := Path(path)), path)
    return validate(document, Scenario, path).located(path.parent)
