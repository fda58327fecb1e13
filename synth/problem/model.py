"""The problem: a fleet, its collector, the target, and what it must carry."""

from collections import Counter
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from synth.base import ceilings
from synth.files.schema import (
    FORMAT_2,
    FORMAT_3,
    Count,
    Flag,
    Name,
    Number,
    Table,
    ends,
    within,
)
from synth.problem.connection import Branch, Delay, OuterGrid, Shunt
from synth.problem.disturbance import Disturbance, OneOrSeveral, Trace, newer_than_a_step
from synth.problem.formats import needing, only_keys_of, require_keys_of
from synth.problem.grid_paths import located
from synth.problem.machine import LEAST_REGULATOR_S
from synth.problem.objective import Objective
from synth.problem.protection import ProtectionTable
from synth.problem.recording import Recorded
from synth.problem.scenario import FrequencyTrace, ProblemScenario
from synth.problem.target import Target
from synth.problem.topology import PCC, check_topology
from synth.problem.unit import IN_VOLTS_AND_OHMS, Unit, with_format_3_defaults

USUAL_PCC_VOLTAGE_PU = 1.025


class Bases(Table):
    """The `[system]` table: what 1 pu of power and of frequency is."""

    base_mva: Annotated[Number, within(1e-3, 1e6)] = 100.0
    frequency_hz: Annotated[Number, within(10, 400)] = 50.0


class DesignOptions(Table):
    """The `[design]` table: how the participation factors are found."""

    method: Literal["optimal", "rating", "low-pass", "given"] = "optimal"
    voltage_feedback: Literal["pcc", "local"] = "pcc"
    network_aware: Flag = True
    least_decay_per_s: Annotated[Number, within(0, 50)] = 0.0
    peak_share: Annotated[Number, within(1e-6, 1e6)] | None = None  # bound on every ‖m_k‖∞
    order: Annotated[Count, Field(le=ceilings.BASIS_ORDER)] | None = None  # None: the lowest
    voltage_delay_s: Annotated[Delay, FORMAT_2] = 0.0  # how late the PCC's voltage arrives
    hand_over: Annotated[Flag | None, FORMAT_2] = None  # keeps the steady share off small storage
    scheduling: Annotated[Flag | None, FORMAT_3] = None  # whether the shares follow the units' room
    islanding: Annotated[Flag, FORMAT_3] = True  # whether the plant may ever run alone
    least_damping_percent: Annotated[Number, within(0, 100), FORMAT_3] = 5.0  # 0.1 to 10 Hz

    @model_validator(mode="after")
    def _nothing_is_ignored(self) -> Self:
        if self.hand_over and self.method != "optimal":
            raise ValueError(f'hand_over would be ignored by method = "{self.method}"; remove one')
        if self.voltage_delay_s and self.voltage_feedback == "local":
            raise ValueError(
                'voltage_delay_s would be ignored, since with voltage_feedback = "local" no unit '
                "measures the PCC; remove one"
            )
        return self


class Problem(Table):
    """A whole problem file, with its fleet table read in."""

    format: Literal[1, 2, 3]
    name: Name = "Fleet"
    system: Bases = Bases()
    target: Target
    disturbance: OneOrSeveral
    objective: Annotated[Objective | None, FORMAT_3] = None
    design: DesignOptions = DesignOptions()
    grid: Annotated[OuterGrid | None, FORMAT_2] = None
    protection: Annotated[ProtectionTable | None, FORMAT_3] = None
    units: tuple[Unit, ...] = Field(alias="unit", min_length=1, max_length=ceilings.UNITS)
    branches: tuple[Branch, ...] = Field(alias="branch", default=(), max_length=ceilings.BRANCHES)
    shunts: Annotated[tuple[Shunt, ...], FORMAT_2] = Field(
        alias="shunt", default=(), max_length=ceilings.BRANCHES
    )
    scenarios: tuple[ProblemScenario, ...] = Field(
        alias="scenario", default=(), max_length=ceilings.SCENARIOS
    )

    @model_validator(mode="before")
    @classmethod
    def _keys_suit_the_format(cls, document: Any) -> Any:
        """An older format means an older model, so a newer key must not pass unnoticed."""
        if isinstance(document, dict) and document.get("format") in (1, 2):
            if newer := newer_than_a_step(document.get("disturbance")):
                raise needing(3, f"{newer} needs format 3;")
            require_keys_of(document["format"], document, cls)
        return document

    @field_validator("units", mode="before")
    @classmethod
    def _with_what_may_be_left_out(cls, units: Any, info: ValidationInfo) -> Any:
        is_optional = info.data.get("format") == 3 and isinstance(units, list | tuple)
        return [*map(with_format_3_defaults, units)] if is_optional else units

    @field_validator("units")
    @classmethod
    def _with_the_formats_defaults(cls, units: tuple[Unit, ...], info: ValidationInfo) -> Any:
        return tuple(unit.with_defaults_of(info.data.get("format", 1)) for unit in units)

    @field_validator("scenarios")
    @classmethod
    def _with_absolute_grids(cls, scenarios: tuple[ProblemScenario, ...]) -> Any:
        """A problem is stored with its design, in another folder."""
        return tuple(scenario.located(Path()) for scenario in scenarios)

    @field_validator("grid")
    @classmethod
    def _with_absolute_case(cls, grid: OuterGrid | None) -> OuterGrid | None:
        return grid and grid.model_copy(update=located(grid, Path("problem")))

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
                named = [getattr(event, "unit", None), *getattr(event, "weights", ())]
                for name in (name for name in named if name and name not in names):
                    meant = get_close_matches(name, names, 1, cutoff=0)[0]
                    raise ValueError(
                        f'scenario "{scenario.name}", event {number}: unit = "{name}" is not in '
                        f'the fleet; did you mean "{meant}"?'
                    )
            if fault := scenario.start and next(scenario.start.faults(self.units), None):
                raise ValueError(f'scenario "{scenario.name}", {fault}')
        return self

    @model_validator(mode="after")
    def _datasheets_are_plausible(self) -> Self:
        for unit in (unit for unit in self.units if unit.rated_voltage_v and unit.rating_mva):
            try:
                unit.in_per_unit(self.system.frequency_hz)
            except ValueError as fault:
                raise ValueError(f'unit "{unit.name}": {fault}') from None
        fleet_mva = sum(unit.count * (unit.rating_mva or 0) for unit in self.units)
        if self.grid and self.grid.short_circuit_mva and fleet_mva:
            least, most = self.grid.ratios(fleet_mva) or (1, 1)
            if not 0.1 <= (ratio := least if least < 0.1 else most) <= 1e4:
                raise ValueError(
                    f"[grid]: short_circuit_mva gives a ratio of {ratio:.2g} "
                    f"on the fleet's {fleet_mva:g} MVA; state the fault level in MVA"
                )
        return self

    @model_validator(mode="after")
    def _factors_match_method(self) -> Self:
        given = self.design.method == "given"
        may_pin = self.design.method == "optimal" and self.format > 2
        for unit in self.units:
            if given and unit.participation is None:
                raise ValueError(
                    f'unit "{unit.name}": participation is missing; method = "given" needs '
                    "participation = { num = [...], den = [...] } on every unit"
                )
            if not given and (unit.voltage_participation or (unit.participation and not may_pin)):
                key = "voltage_participation" if may_pin else "participation"
                pin = ' With method = "optimal", format 3 pins that factor' * (self.format < 3)
                raise ValueError(
                    f'unit "{unit.name}": {key} would be ignored; set method = "given" '
                    f"under [design], or remove it.{pin}"
                )
        if may_pin and all(unit.participation for unit in self.units):
            raise ValueError(
                'every unit has a participation, so none is left to optimise; set method = "given" '
                "under [design], or remove one"
            )
        return self

    @model_validator(mode="after")
    def _machines_have_an_operators_target(self) -> Self:
        for unit in (unit for unit in self.units if unit.turbine):
            if not self.target.in_operators_terms:
                raise ValueError(
                    f'unit "{unit.name}": a machine ties its frequency to its active power alone, '
                    "so state [target] by inertia_constant_s, frequency_droop_percent and "
                    "voltage_droop_percent"
                )
        return self

    @model_validator(mode="after")
    def _something_wears(self) -> Self:
        if self.minimises_wear and not any(unit.wear_cost for unit in self.units):
            raise ValueError(
                '[objective]: minimise = "wear", but no unit has a wear_cost; give one to each '
                "unit that wears, such as wear_cost = 1"
            )
        return self

    @model_validator(mode="after")
    def _recordings_are_of_this_grid(self) -> Self:
        recordings: list[tuple[str, Recorded]]
        recordings = [("[disturbance]", x) for x in self.disturbances if isinstance(x, Trace)]
        for scenario in self.scenarios:
            played = (event for event in scenario.events if isinstance(event, FrequencyTrace))
            recordings += [(f'scenario "{scenario.name}"', event.recording) for event in played]
        for place, recording in recordings:
            try:
                recording.require_nominal(self.system.frequency_hz)
                is_idle = not any(recording.deviation_hz(self.system.frequency_hz))
                if is_idle and isinstance(recording, Trace):
                    raise ValueError(
                        "the recording never leaves the nominal frequency; choose another"
                    )
            except ValueError as fault:
                raise ValueError(f"{place}: {fault}") from None
        return self

    @model_validator(mode="after")
    def _collector_is_sound(self) -> Self:
        bases = self.system.base_mva, self.system.frequency_hz
        check_topology(
            {unit.name: self.node_of(unit) for unit in self.units},
            [(branch.start, branch.end, *branch.per_unit(*bases)) for branch in self.branches],
            [shunt.node for shunt in self.shunts],
        )
        return self

    @model_validator(mode="after")
    def _nothing_trips_at_rest(self) -> Self:
        if self.protection:
            for fault in self.protection.faults(self.system.frequency_hz, self.pcc_voltages_pu):
                raise ValueError(f"[protection] {fault}")
        return self

    @property
    def disturbances(self) -> tuple[Disturbance, ...]:
        """Whether the file has one table or a list."""
        return self.disturbance if isinstance(self.disturbance, tuple) else (self.disturbance,)

    @property
    def minimises_wear(self) -> bool:
        return bool(self.objective and self.objective.minimise == "wear")

    @property
    def pcc_voltages_pu(self) -> tuple[float, float]:
        """The least and the most at rest."""
        return ends((self.grid and self.grid.voltage_pu) or USUAL_PCC_VOLTAGE_PU)

    def without_effect(self) -> Iterator[str]:
        yield from self.protection.without_effect() if self.protection else ()
        options = self.design
        stated = {"order": options.order is not None, "network_aware": not options.network_aware}
        for key in (key for key in stated if stated[key] and options.method != "optimal"):
            yield f'[design] {key}: method = "{options.method}" designs no factors'
        if options.scheduling is not None and not self.target.in_operators_terms:
            yield "[design] scheduling: only a target in the operator's terms is scheduled"
        if options.scheduling and options.method == "given":
            yield '[design] scheduling: method = "given" keeps every factor as it is'
        if self.minimises_wear and options.method != "optimal":
            yield f'[objective] minimise: method = "{options.method}" designs no factors'
        noise = self.objective or Objective()
        for key in ("frequency_rms_hz", "frequency_correlation_s"):
            is_stated = getattr(noise, key) != getattr(Objective(), key)
            if is_stated and not any(unit.wear_cost for unit in self.units):
                yield f"[objective] {key}: no unit has a wear_cost"
        if noise.largest_utilisation != Objective().largest_utilisation and not self.minimises_wear:
            yield "[objective] largest_utilisation: the file minimises the utilisation itself"
        for unit in self.units:
            if unit.stated("rated_voltage_v") and not unit.stated(*IN_VOLTS_AND_OHMS):
                yield f'unit "{unit.name}", rated_voltage_v: all its values are in per unit'
            if unit.exciter and unit.exciter.regulator_s < LEAST_REGULATOR_S:
                yield f'unit "{unit.name}", regulator_s: it is taken as {LEAST_REGULATOR_S:g} s'

    def node_of(self, unit: Unit) -> str:
        """Where a unit's feeder ends: the PCC in a star, else the node that has its name."""
        return unit.node or (unit.name if self.branches else PCC)

    def to_document(self) -> dict[str, Any]:
        """The tables of a problem file that loads to this problem, defaults spelled out."""
        return only_keys_of(self.format, super().to_document(), type(self))
