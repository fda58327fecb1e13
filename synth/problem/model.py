"""The problem: a fleet, its collector, the target and the step that it must carry."""

from collections import Counter
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from synth.base import ceilings
from synth.problem.scenario import ProblemScenario
from synth.problem.schema import Count, Hint, Name, Number, Table, within, zero_or_within
from synth.problem.target import Entry, Target
from synth.problem.topology import PCC, check_topology

LEAST_DC_VOLTAGE_PU = 0.9
LEAST_STEP_MVA = 1e-6

Power = Annotated[Number, within(-1e6, 1e6), Hint("Powers are in MW and Mvar")]
_OWN_BASE = Hint("It is in per unit of the unit's rating, not in ohms or per cent")
_Loss = Annotated[Number, within(0, 10), _OWN_BASE]
_Element = Annotated[Number, within(1e-4, 10), _OWN_BASE]
_Gain = Annotated[Number, within(1e-4, 1e6)]
_Cable = Annotated[Number, zero_or_within(1e-9, 1e4), Hint("It is in per unit of base_mva")]


class Bases(Table):
    """The `[system]` table: what 1 pu of power and of frequency is."""

    base_mva: Annotated[Number, within(1e-3, 1e6)] = 100.0
    frequency_hz: Annotated[Number, Field(ge=10, le=400)] = 50.0


class Disturbance(Table):
    """The design step. The fleet must carry it with either sign."""

    active_mw: Power
    reactive_mvar: Power = 0.0
    horizon_s: Annotated[Number, Field(ge=0.5, le=3600)] = 30.0

    @property
    def power_mva(self) -> complex:
        return complex(self.active_mw, self.reactive_mvar)

    @model_validator(mode="after")
    def _is_a_step(self) -> Self:
        if abs(self.power_mva) < LEAST_STEP_MVA:
            raise ValueError(
                "active_mw and reactive_mvar are both 0, or next to it; give the step to design for"
            )
        return self


class DesignOptions(Table):
    """The `[design]` table: how the participation factors are found."""

    method: Literal["optimal", "rating", "low-pass", "given"] = "optimal"
    voltage_feedback: Literal["pcc", "local"] = "pcc"
    network_aware: Annotated[bool, Field(strict=True)] = True
    least_decay_per_s: Annotated[Number, Field(ge=0, le=50)] = 0.0
    peak_share: Annotated[Number, within(1e-6, 1e6)] | None = None  # bound on every ‖m_k‖∞
    order: Annotated[Count, Field(le=ceilings.BASIS_ORDER)] | None = None  # None: the lowest


class Unit(Table):
    """One converter with its source. Per-unit values are on the unit's own rating."""

    name: Name
    rating_mva: Annotated[Number, within(1e-3, 1e5), Hint("It is in MVA, not in kVA or VA")]
    dispatch_mw: Power = 0.0
    headroom_mw: Annotated[
        Number,
        within(1e-6, 1e5),
        Hint("It is the reserve in either direction; leave out a unit that has none"),
    ]
    source_lag_s: Annotated[Number, zero_or_within(1e-6, 3600)]
    energy_mj: (
        Annotated[Number, within(1e-6, 1e9), Hint("Leave it out for a source that never runs out")]
        | None
    ) = None
    feeder_r_pu: _Loss = 0.0
    feeder_x_pu: _Loss = 0.0
    node: Name | None = None
    participation: Entry | None = None
    voltage_participation: Entry | None = None

    filter_r_pu: _Loss = 0.01
    filter_l_pu: _Element = 0.11
    filter_c_pu: _Element = 0.0942
    transformer_r_pu: _Loss = 0.01
    transformer_x_pu: _Element = 0.1
    voltage_kp: _Gain = 1.5
    voltage_ki: _Gain = 10.0
    current_kp: _Gain = 3.0
    current_ki: _Gain = 20.0
    current_limit_pu: Annotated[Number, within(0.1, 100), _OWN_BASE] = 1.2
    dc_capacitance_s: Annotated[Number, within(1e-4, 1e3), Hint("It is C·v_dc²/rating")] = 0.096
    dc_conductance_pu: _Loss = 0.05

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
    r_pu: _Cable = 0.0
    x_pu: _Cable = 0.0


class Problem(Table):
    """A whole problem file, with its fleet table read in."""

    format: Literal[1]
    name: Name = "Fleet"
    system: Bases = Bases()
    target: Target
    disturbance: Disturbance
    design: DesignOptions = DesignOptions()
    units: tuple[Unit, ...] = Field(alias="unit", min_length=1, max_length=ceilings.UNITS)
    branches: tuple[Branch, ...] = Field(alias="branch", default=(), max_length=ceilings.BRANCHES)
    scenarios: tuple[ProblemScenario, ...] = Field(
        alias="scenario", default=(), max_length=ceilings.SCENARIOS
    )

    @field_validator("scenarios")
    @classmethod
    def _with_absolute_grids(cls, scenarios: tuple[ProblemScenario, ...]) -> Any:
        """A problem is stored with its design, in another folder."""
        return tuple(scenario.located(Path()) for scenario in scenarios)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        for key, tables in (("unit", self.units), ("scenario", self.scenarios)):
            for name, count in Counter(table.name for table in tables).most_common(1):
                if count > 1:
                    raise ValueError(
                        f'{key} "{name}": name is used {count} times; give each {key} its own'
                    )
        return self

    @model_validator(mode="after")
    def _events_name_units(self) -> Self:
        names = {unit.name for unit in self.units}
        for scenario in self.scenarios:
            for number, event in enumerate(scenario.events, start=1):
                if (name := getattr(event, "unit", None)) and name not in names:
                    meant = get_close_matches(name, names, 1, cutoff=0)[0]
                    raise ValueError(
                        f'scenario "{scenario.name}", event {number}: unit = "{name}" is not in '
                        f'the fleet; did you mean "{meant}"?'
                    )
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
