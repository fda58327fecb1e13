"""The tables of what joins the units to the grid: `[[branch]]`, `[[shunt]]` and `[grid]`."""

from math import tau
from typing import Annotated, Self

from pydantic import Field, model_validator

from synth.files.schema import (
    FORMAT_2,
    FORMAT_3,
    Count,
    Hint,
    Name,
    Number,
    Power,
    Table,
    Voltage,
    XOverR,
    ends,
    rising,
    within,
    zero_or_within,
)
from synth.problem.scenario import FilePath, ShortCircuitRatio
from synth.problem.unit import Percent, impedance_of

_PerUnit = Annotated[Number, zero_or_within(1e-9, 1e4), Hint("It is in per unit of base_mva")]
_PerKm = Annotated[Number, zero_or_within(1e-6, 1e3)]
_Capacitance = Annotated[Number, zero_or_within(1e-6, 10), Hint("It is in µF/km, not in nF/km")]
Delay = Annotated[Number, zero_or_within(1e-4, 2), Hint("It is in s, not in ms")]
_Kilovolts = Annotated[Number, within(0.1, 1200), Hint("It is in kV, between phases")]
_FaultLevel = Annotated[Number, within(1e-3, 1e7), Hint("It is in MVA, not in kA")]
_PccLimit = Annotated[Number, within(0, 1e6), Hint("It is a size, in MW")]

_IN_PER_UNIT = ("r_pu", "x_pu", "b_pu")
_OF_A_CABLE = ("voltage_kv", "length_km", "r_ohm_per_km")
_ALSO_OF_A_CABLE = ("x_ohm_per_km", "l_mh_per_km", "c_uf_per_km", "circuits")
_OF_A_TRANSFORMER = ("rating_mva", "z_percent", "x_over_r")


class Branch(Table):
    """A cable or overhead line, a transformer, or an impedance in per unit of the system base."""

    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    r_pu: _PerUnit = 0.0
    x_pu: _PerUnit = 0.0
    b_pu: Annotated[_PerUnit, FORMAT_2] = 0.0

    voltage_kv: Annotated[_Kilovolts | None, FORMAT_2] = None
    length_km: Annotated[Annotated[Number, within(1e-4, 1e3)] | None, FORMAT_2] = None
    r_ohm_per_km: Annotated[_PerKm | None, FORMAT_2] = None
    x_ohm_per_km: Annotated[_PerKm | None, FORMAT_2] = None
    l_mh_per_km: Annotated[_PerKm | None, FORMAT_2] = None
    c_uf_per_km: Annotated[_Capacitance | None, FORMAT_2] = None
    circuits: Annotated[Annotated[int, Field(strict=True, ge=1, le=100)] | None, FORMAT_2] = None

    rating_mva: Annotated[Annotated[Number, within(1e-3, 1e5)] | None, FORMAT_2] = None
    z_percent: Annotated[Percent | None, FORMAT_2] = None
    x_over_r: Annotated[XOverR | None, FORMAT_2] = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        cable = self.stated(*_OF_A_CABLE, *_ALSO_OF_A_CABLE)
        transformer = self.stated(*_OF_A_TRANSFORMER)
        if cable and transformer:
            raise ValueError(
                f"{cable[0]} is a line's key and {transformer[0]} a transformer's; remove one, "
                "or give each its own [[branch]]"
            )
        for first in [*cable, *transformer][:1]:
            self.require_superseded_absent("the branch", first)
            self.require_together(first, *(_OF_A_CABLE if cable else _OF_A_TRANSFORMER))
        if cable and (count := len(self.stated("x_ohm_per_km", "l_mh_per_km"))) != 1:
            raise ValueError(
                "x_ohm_per_km and l_mh_per_km both state the reactance; remove one"
                if count
                else "x_ohm_per_km is missing; add it, or l_mh_per_km"
            )
        return self

    def superseded(self) -> tuple[str, ...]:
        return _IN_PER_UNIT if self.stated(*_OF_A_CABLE, *_OF_A_TRANSFORMER) else ()

    @property
    def kind(self) -> str:
        return "transformer" if self.z_percent else "line" if self.length_km else "branch"

    def per_unit(self, base_mva: float, frequency_hz: float) -> tuple[complex, float]:
        """The series impedance and the whole charging susceptance, on the system base."""
        if self.rating_mva and self.z_percent and self.x_over_r:
            return impedance_of(self.z_percent, self.x_over_r) * base_mva / self.rating_mva, 0.0
        if not (self.voltage_kv and self.length_km):
            return complex(self.r_pu, self.x_pu), self.b_pu
        base_ohm, circuits = self.voltage_kv**2 / base_mva, self.circuits or 1
        reactance = self.x_ohm_per_km or tau * frequency_hz * (self.l_mh_per_km or 0) / 1e3
        ohm = complex(self.r_ohm_per_km or 0, reactance) * self.length_km / circuits
        siemens = tau * frequency_hz * (self.c_uf_per_km or 0) / 1e6 * self.length_km * circuits
        return ohm / base_ohm, siemens * base_ohm


class Shunt(Table):
    """What a load, a reactor or a capacitor at a node draws at 1 pu."""

    node: Name
    active_mw: Annotated[
        Number, within(0, 1e6), Hint("A shunt draws power; what delivers it is a [[unit]]")
    ] = 0.0
    reactive_mvar: Power = 0.0

    @model_validator(mode="after")
    def _draws_something(self) -> Self:
        if not self.active_mw and not self.reactive_mvar:
            raise ValueError("active_mw and reactive_mvar are both 0; give one, or remove it")
        return self


class OuterGrid(Table):
    """The `[grid]` table: what lies beyond the PCC, as ranges, as a case, or as both."""

    # Each of these is a number or [least, most].
    short_circuit_ratio: Annotated[
        ShortCircuitRatio | tuple[ShortCircuitRatio, ShortCircuitRatio] | None, rising
    ] = None
    short_circuit_mva: Annotated[
        _FaultLevel | tuple[_FaultLevel, _FaultLevel] | None, rising, FORMAT_3
    ] = None
    x_over_r: Annotated[XOverR | tuple[XOverR, XOverR], rising] = 10.0
    voltage_pu: Annotated[Voltage | tuple[Voltage, Voltage] | None, rising] = None
    reactive_range_mvar: Annotated[Power | tuple[Power, Power], rising, FORMAT_3] = 0.0

    export_limit_mw: Annotated[_PccLimit | None, FORMAT_3] = None
    import_limit_mw: Annotated[_PccLimit | None, FORMAT_3] = None

    file: FilePath | None = None
    dynamics: FilePath | None = None
    bus: Count | None = None

    @model_validator(mode="after")
    def _states_a_grid(self) -> Self:
        self.require_together("file", "bus")
        if self.dynamics and not self.file:
            raise ValueError("file is missing; dynamics needs it")
        if self.short_circuit_ratio and self.short_circuit_mva:
            raise ValueError(
                "short_circuit_ratio and short_circuit_mva both state the grid's strength; "
                "remove one"
            )
        if not (self.file or self.short_circuit_ratio or self.short_circuit_mva):
            raise ValueError("short_circuit_ratio is missing; add it, or a case's file and bus")
        if self.export_limit_mw == self.import_limit_mw == 0:
            raise ValueError("export_limit_mw and import_limit_mw are both 0; raise or remove one")
        return self

    def ratios(self, fleet_mva: float) -> tuple[float, float] | None:
        """The least and the largest short-circuit ratio, unless it states only a case."""
        if self.short_circuit_mva:
            least, most = ends(self.short_circuit_mva)
            return least / fleet_mva, most / fleet_mva
        return ends(self.short_circuit_ratio) if self.short_circuit_ratio else None
