"""Each unit's response to the design step: as designed, and as measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.confirmation.design_step import EVENT_S
from synth.design.model import Design
from synth.design.usage import StepShares
from synth.emt import Trace
from synth.linear.response import running_integral
from synth.linear.system import Array
from synth.report.chart import Axis

AFTER_THE_STEP = Axis("time after the step (s)", log=True)
_EARLIEST_S = 0.001


@dataclass(frozen=True, eq=False)
class StepResponse:
    """Changes from before the step, with shape (samples, units). Times suit a log axis."""

    time_s: Array
    power_mw: Array
    energy_mj: Array

    @classmethod
    def designed(cls, design: Design) -> Self:
        factors = [m for unit in design.units for m in (unit.m, unit.mv)]
        shares = StepShares(design.task, factors)
        power_mw = [shares.delivered_mva(unit.m, unit.mv).real[:-1] for unit in design.units]
        return cls._of(shares.time_s, np.column_stack(power_mw), shares.time_s >= _EARLIEST_S)

    @classmethod
    def measured(cls, trace: Trace) -> Self:
        return cls._of(trace.time_s - EVENT_S, power_change_mw(trace), after_step(trace.time_s))

    @classmethod
    def _of(cls, time_s: Array, power_mw: Array, kept: Array) -> Self:
        energy_mj = running_integral(power_mw.T, time_s).T
        return cls(time_s[kept], power_mw[kept], energy_mj[kept])


def after_step(time_s: Array) -> Array:
    """Which samples of a run follow its step. The one at the step shows the state before it."""
    return time_s > EVENT_S + _EARLIEST_S / 2


def power_change_mw(trace: Trace) -> Array:
    power_pu = trace.units("p_pu")
    return np.asarray(trace.base_mva * (power_pu - power_pu[0]))
