"""Grid files: buses, branches, loads, machines and sources, in per unit of one base."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from synth.base import ceilings
from synth.base.errors import InputError
from synth.problem.reading import read_toml
from synth.problem.scenario import BUILT_IN_GRIDS
from synth.problem.schema import Count, Name, NonNegative, Number, Positive, Table
from synth.problem.topology import Clusters

NO_LIMIT_PU = 1e9
Voltage = Annotated[Number, Field(ge=0.5, le=1.5)]
Fraction = Annotated[Number, Field(ge=0, le=1)]


class GridBranch(Table):
    """A π section or, with no b_pu, a transformer. Zero sequence defaults to positive sequence."""

    start: Count = Field(alias="from")
    end: Count = Field(alias="to")
    r_pu: NonNegative = 0.0
    x_pu: Positive
    b_pu: NonNegative = 0.0
    r0_pu: NonNegative | None = None
    x0_pu: Positive | None = None
    b0_pu: NonNegative | None = None

    @model_validator(mode="after")
    def _has_two_ends(self) -> Self:
        if self.start == self.end:
            raise ValueError(f"from and to are both bus {self.start}; correct one")
        return self

    @property
    def impedance_pu(self) -> complex:
        return complex(self.r_pu, self.x_pu)

    @property
    def zero_impedance_pu(self) -> complex:
        return complex(self.r_pu if self.r0_pu is None else self.r0_pu, self.x0_pu or self.x_pu)

    @property
    def zero_b_pu(self) -> float:
        return self.b_pu if self.b0_pu is None else self.b0_pu


class Load(Table):
    """A fixed admittance that draws this power at the voltage of the power flow."""

    bus: Count
    p_pu: Number = 0.0
    q_pu: Number = 0.0


class Capacitor(Table):
    bus: Count
    b_pu: Positive


class Exciter(Table):
    """ST1A. With only gain, regulator_s, lead_s and lag_s it is SEXS."""

    gain: Positive
    regulator_s: NonNegative
    sensor_s: NonNegative = 0.0
    lead_s: NonNegative = 0.0
    lag_s: NonNegative = 0.0
    feedback_gain_s: NonNegative = 0.0
    feedback_s: Positive = 1.0
    least_pu: Annotated[Number, Field(le=0)] = -NO_LIMIT_PU
    most_pu: Positive = NO_LIMIT_PU
    rectifier_drop_pu: NonNegative = 0.0

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        if self.lead_s and not self.lag_s:
            raise ValueError("lead_s needs a lag; give lag_s above 0")
        return self


class Stabiliser(Table):
    gain: Number
    sensor_s: NonNegative = 0.0
    washout_s: Positive
    first_lead_s: NonNegative
    first_lag_s: Positive
    second_lead_s: NonNegative
    second_lag_s: Positive
    limit_pu: Positive


class Governor(Table):
    """Speed droop and a reheat steam turbine. Without chest_s it is TGOV1."""

    droop_pu: Positive
    valve_s: NonNegative = 0.0
    chest_s: NonNegative = 0.0
    reheat_s: NonNegative = 0.0
    high_pressure_fraction: Fraction = 0.3


class Generator(Table):
    """Holds its bus at voltage_pu in the power flow. The one with no dispatch is the slack."""

    bus: Count
    voltage_pu: Voltage = 1.0
    dispatch_pu: Number | None = None


class Machine(Generator):
    """Suffix 1 is transient and 2 subtransient. The time constants are the open-circuit ones."""

    inertia_s: Positive  # H
    damping_pu: NonNegative = 0.0
    ra_pu: NonNegative
    xl_pu: Positive
    xd_pu: Positive
    xq_pu: Positive
    xd1_pu: Positive
    xq1_pu: Positive
    x2_pu: Positive
    td01_s: Positive
    tq01_s: Positive
    td02_s: Positive
    tq02_s: Positive
    exciter: Exciter | None = None
    stabiliser: Stabiliser | None = None
    governor: Governor | None = None

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        for axis, full, transient in ("d", self.xd_pu, self.xd1_pu), ("q", self.xq_pu, self.xq1_pu):
            if not self.xl_pu < self.x2_pu <= transient <= full:
                raise ValueError(
                    f"the reactances are out of order; they need xl_pu < x2_pu ≤ x{axis}1_pu ≤ "
                    f"x{axis}_pu"
                )
        if self.stabiliser and not self.exciter:
            raise ValueError("a stabiliser acts through an exciter; add one, or remove it")
        return self


class Source(Generator):
    """A voltage source behind x_pu, or behind a short-circuit ratio on the fleet's rating."""

    x_pu: Positive | None = None
    short_circuit_ratio: Positive | None = None
    x_over_r: Positive = 10.0

    @model_validator(mode="after")
    def _has_one_strength(self) -> Self:
        if (self.x_pu is None) == (self.short_circuit_ratio is None):
            raise ValueError("give either x_pu or short_circuit_ratio")
        return self

    def impedance_pu(self, fleet_rating_pu: float) -> complex:
        per_reactance = complex(1 / self.x_over_r, 1)
        if self.short_circuit_ratio:
            return per_reactance / (abs(per_reactance) * self.short_circuit_ratio * fleet_rating_pu)
        return per_reactance * (self.x_pu or 0)


class Connection(Table):
    """Where the fleet joins. A load at that bus takes whatever the grid is not to carry."""

    bus: Count
    voltage_pu: Voltage = 1.025
    reactive_share: Fraction = 0.2  # of its rating, the most that a unit spends on voltage_pu
    most_export_pu: NonNegative | None = None
    most_import_pu: NonNegative | None = None


class Grid(Table):
    """With a fleet, the base and the frequency are the problem's unless they are stated."""

    format: Literal[1, 2]
    name: Name = "grid"
    base_mva: Positive = 100.0
    frequency_hz: Annotated[Number, Field(ge=10, le=400)] | None = None
    pcc: Connection | None = None
    branches: tuple[GridBranch, ...] = Field(
        alias="branch", default=(), max_length=ceilings.BRANCHES
    )
    loads: tuple[Load, ...] = Field(alias="load", default=())
    capacitors: tuple[Capacitor, ...] = Field(alias="capacitor", default=())
    machines: tuple[Machine, ...] = Field(alias="machine", default=())
    sources: tuple[Source, ...] = Field(alias="source", default=())

    @property
    def generators(self) -> tuple[Generator, ...]:
        return (*self.machines, *self.sources)

    @property
    def buses(self) -> tuple[int, ...]:
        """Every bus that anything names, in rising order."""
        ends = {bus for branch in self.branches for bus in (branch.start, branch.end)}
        placed: tuple[Load | Capacitor | Generator, ...]
        placed = (*self.loads, *self.capacitors, *self.generators)
        return tuple(sorted(ends | {item.bus for item in placed} | {self.reference_bus}))

    @property
    def reference_bus(self) -> int:
        """The slack's bus or, in a grid without generators, the fleet's."""
        slacks = [item.bus for item in self.generators if item.dispatch_pu is None]
        return slacks[0] if slacks or self.pcc is None else self.pcc.bus

    def without_effect(self) -> Iterator[str]:
        stated = self.pcc.model_fields_set if self.pcc else set()
        for holder in self.generators:
            if self.pcc and holder.bus == self.pcc.bus:
                if "voltage_pu" in stated and self.pcc.voltage_pu != holder.voltage_pu:
                    yield f"[pcc] voltage_pu: the generator there holds {holder.voltage_pu:g} pu"
                if "reactive_share" in stated:
                    yield "[pcc] reactive_share: a generator holds the voltage there"
        for key in () if self.generators else sorted(stated & {"most_export_pu", "most_import_pu"}):
            yield f"[pcc] {key}: with no machine or source, the grid takes only its loads"
        for machine in self.machines:
            exciter, governor, place = machine.exciter, machine.governor, f"machine {machine.bus}"
            if exciter and "feedback_s" in exciter.model_fields_set and not exciter.feedback_gain_s:
                yield f"feedback_s of {place}: it has no feedback_gain_s"
            if (
                governor
                and "high_pressure_fraction" in governor.model_fields_set
                and not governor.reheat_s
            ):
                yield f"high_pressure_fraction of {place}: it has no reheat_s"

    @model_validator(mode="after")
    def _has_one_slack(self) -> Self:
        if not self.generators and self.pcc is None:
            raise ValueError("nothing supplies the grid; add a [[machine]], a [[source]] or [pcc]")
        slacks = sum(item.dispatch_pu is None for item in self.generators)
        if self.generators and slacks != 1:
            raise ValueError(
                f"{slacks} machines and sources have no dispatch_pu; leave it out on exactly one, "
                "which balances the power flow"
            )
        for bus, count in Counter(item.bus for item in self.generators).items():
            if count > 1:
                raise ValueError(f"bus {bus} has {count} machines and sources; give each its own")
        return self

    @model_validator(mode="after")
    def _is_one_piece(self) -> Self:
        buses = {*self.buses, *([self.pcc.bus] if self.pcc else [])}
        if len(buses) > ceilings.BUSES:
            raise ValueError(f"{len(buses)} buses are above the limit of {ceilings.BUSES}")
        joined = Clusters((str(branch.start), str(branch.end)) for branch in self.branches)
        for bus in sorted(buses):
            if joined.root(str(bus)) != joined.root(str(self.reference_bus)):
                raise ValueError(
                    f"bus {bus}: no branch leads from it to bus {self.reference_bus}; add a "
                    "[[branch]], or correct the number"
                )
        return self

    @model_validator(mode="after")
    def _stands_alone_without_fleet(self) -> Self:
        if self.pcc is None and self.frequency_hz is None:
            raise ValueError("frequency_hz is missing; only a grid with [pcc] takes the problem's")
        if self.pcc is None and any(source.short_circuit_ratio for source in self.sources):
            raise ValueError("short_circuit_ratio is on the fleet's rating; add [pcc], or use x_pu")
        return self


def load_grid(name_or_path: str | Path) -> Grid:
    """A built-in grid by its name, or a grid file."""
    if name_or_path in BUILT_IN_GRIDS:
        return _built_in(str(name_or_path))
    path = Path(name_or_path)
    if not path.suffix and not path.exists():
        raise InputError(
            f'grid = "{path.name}" is neither a file nor a built-in grid; use one of '
            f"{', '.join(BUILT_IN_GRIDS)}, or the path of a grid file."
        )
    return read_toml(path, Grid)


@cache
def _built_in(name: str) -> Grid:
    return read_toml(Path(__file__).parent / "grids" / f"{name}.toml", Grid)
