"""A grid's machine with its turbine, on its own rating if it states one."""

from typing import Self

from pydantic import model_validator

from synth.files.schema import NonNegative, Number, Positive, Table
from synth.grid.parts import Fraction, Generator
from synth.problem.machine_sheet import NO_LIMIT_PU, Sheet, require_lag


class _Turbine(Table):
    """The limits are on the valve or the gate. They widen to wherever the power flow puts it."""

    droop_pu: Positive
    least_pu: Number = -NO_LIMIT_PU
    most_pu: Number = NO_LIMIT_PU
    closing_pu_per_s: Positive = NO_LIMIT_PU
    opening_pu_per_s: Positive = NO_LIMIT_PU
    damping_pu: Number = 0.0

    @model_validator(mode="after")
    def _limits_rise(self) -> Self:
        if self.least_pu > self.most_pu:
            raise ValueError("least_pu is above most_pu; swap the two")
        return self


class Governor(_Turbine):
    """Speed droop and a steam turbine of up to four stages: IEEEG1, or TGOV1 with fewer."""

    lead_s: NonNegative = 0.0
    lag_s: NonNegative = 0.0
    valve_s: NonNegative = 0.0
    chest_s: NonNegative = 0.0
    reheat_s: NonNegative = 0.0
    crossover_s: NonNegative = 0.0
    last_stage_s: NonNegative = 0.0
    high_pressure_fraction: Fraction = 0.3  # the stage after the reheater gives what these leave
    crossover_fraction: Fraction = 0.0
    last_stage_fraction: Fraction = 0.0

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        require_lag(self, "")
        stated = self.high_pressure_fraction + self.crossover_fraction + self.last_stage_fraction
        if stated > 1 + 1e-9:
            raise ValueError(f"the three fractions add up to {stated:g}; lower them to at most 1")
        return self


class Hydro(_Turbine):
    """HYGOV: a governor with temporary droop, and a turbine with a rigid water column."""

    temporary_droop_pu: Positive
    reset_s: Positive
    filter_s: Positive
    gate_s: NonNegative
    water_s: Positive
    turbine_gain: Positive = 1.0
    no_load_flow_pu: NonNegative = 0.0


class Machine(Sheet, Generator):
    governor: Governor | None = None
    hydro: Hydro | None = None

    @model_validator(mode="after")
    def _has_one_turbine(self) -> Self:
        if self.governor and self.hydro:
            raise ValueError("governor and hydro both drive the shaft; remove one")
        return self
