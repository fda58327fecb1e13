"""The problem: a fleet, its collector, the target and the step that it must carry."""

from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from synth import ceilings
from synth.problem.schema import Count, Name, NonNegative, Number, Positive, Table
from synth.problem.target import Entry, Target
from synth.problem.topology import PCC, check_topology

LEAST_DC_VOLTAGE_PU = 0.9


class Bases(Table):
    base_mva: Positive = 100.0
    frequency_hz: Annotated[Number, Field(ge=10, le=400)] = 50.0


class Disturbance(Table):
    """The design step. The fleet must carry it with either sign."""

    active_mw: Number
    reactive_mvar: Number = 0.0
    horizon_s: Annotated[Number, Field(ge=0.5, le=3600)] = 30.0

    @model_validator(mode="after")
    def _is_a_step(self) -> Self:
        if self.active_mw == 0 and self.reactive_mvar == 0:
            raise ValueError("active_mw and reactive_mvar are both 0; give the step to design for")
        return self


class DesignOptions(Table):
    method: Literal["optimal", "rating", "low-pass", "given"] = "optimal"
    voltage_feedback: Literal["pcc", "local"] = "pcc"
    network_aware: Annotated[bool, Field(strict=True)] = True
    least_decay_per_s: Annotated[Number, Field(ge=0, le=50)] = 0.0
    peak_share: Positive | None = None  # bound on every ‖m_k‖∞
    order: Annotated[Count, Field(le=ceilings.BASIS_ORDER)] | None = None  # None: the lowest


class Unit(Table):
    """One converter with its source. Per-unit values are on the unit's own rating."""

    name: Name
    rating_mva: Positive
    dispatch_mw: Number = 0.0
    headroom_mw: Positive
    source_lag_s: NonNegative
    energy_mj: Positive | None = None
    feeder_r_pu: NonNegative = 0.0
    feeder_x_pu: NonNegative = 0.0
    node: Name | None = None
    participation: Entry | None = None
    voltage_participation: Entry | None = None

    filter_r_pu: NonNegative = 0.01
    filter_l_pu: Positive = 0.11
    filter_c_pu: Positive = 0.0942
    transformer_r_pu: NonNegative = 0.01
    transformer_x_pu: Positive = 0.1
    voltage_kp: Positive = 1.5
    voltage_ki: Positive = 10.0
    current_kp: Positive = 3.0
    current_ki: Positive = 20.0
    current_limit_pu: Positive = 1.2
    dc_capacitance_s: Positive = 0.096
    dc_conductance_pu: NonNegative = 0.05

    @model_validator(mode="after")
    def _dispatch_fits(self) -> Self:
        if abs(self.dispatch_mw) > self.rating_mva:
            raise ValueError(
                f"dispatch_mw = {self.dispatch_mw:g} is above rating_mva = {self.rating_mva:g}; "
                "lower the dispatch or raise the rating"
            )
        return self

    @property
    def impedance_pu(self) -> complex:
        """Transformer and feeder in series."""
        return complex(
            self.transformer_r_pu + self.feeder_r_pu, self.transformer_x_pu + self.feeder_x_pu
        )

    @property
    def buffer_mj(self) -> float:
        """What the dc link gives before it has fallen to its least voltage."""
        return 0.5 * self.dc_capacitance_s * (1 - LEAST_DC_VOLTAGE_PU**2) * self.rating_mva


class Branch(Table):
    """A collector cable between two nodes, in per unit of the system base."""

    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    r_pu: NonNegative = 0.0
    x_pu: NonNegative = 0.0


class Problem(Table):
    format: Literal[1]
    name: Name = "Fleet"
    system: Bases = Bases()
    target: Target
    disturbance: Disturbance
    design: DesignOptions = DesignOptions()
    units: tuple[Unit, ...] = Field(alias="unit", min_length=1, max_length=ceilings.UNITS)
    branches: tuple[Branch, ...] = Field(alias="branch", default=(), max_length=ceilings.BRANCHES)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        name, count = Counter(unit.name for unit in self.units).most_common(1)[0]
        if count > 1:
            raise ValueError(f'unit "{name}": name is used {count} times; give each unit its own')
        return self

    @model_validator(mode="after")
    def _factors_match_method(self) -> Self:
        given = self.design.method == "given"
        for unit in self.units:
            if given and unit.participation is None:
                raise ValueError(
                    f'unit "{unit.name}": participation is missing; method = "given" needs '
                    "participation = { num = [...], den = [...] } on every unit"
                )
            if not given and (unit.participation or unit.voltage_participation):
                raise ValueError(
                    f'unit "{unit.name}": participation would be ignored; set method = "given" '
                    "under [design], or remove it"
                )
        return self

    @model_validator(mode="after")
    def _collector_is_sound(self) -> Self:
        check_topology(
            {unit.name: self.node_of(unit) for unit in self.units},
            [(branch.start, branch.end, branch.x_pu) for branch in self.branches],
        )
        return self

    def node_of(self, unit: Unit) -> str:
        """Where a unit's feeder ends: the PCC in a star, else the node that has its name."""
        return unit.node or (unit.name if self.branches else PCC)

    def to_document(self) -> dict[str, Any]:
        """The tables of a problem file that loads to this problem, defaults spelled out."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)
