"""Each unit's response to a disturbance: as designed, and as measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.confirmation.design_step import EVENT_S, ways_mva
from synth.design.model import Design
from synth.design.usage import StepShares
from synth.emt import Trace
from synth.linear.response import running_integral
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.report.chart import Axis

AFTER_THE_STEP = Axis("time after the step (s)", log=True)
_EARLIEST_S = 0.001


@dataclass(frozen=True, eq=False)
class StepResponse:
    """Changes from before the step, with shape (samples, units). Times suit a log axis."""

    time_s: Array
    power_mw: Array
    energy_mj: Array
    is_sided: bool  # whether it meets each side of a headroom, or counts against the smaller

    @classmethod
    def designed(cls, design: Design) -> Self:
        factors = [m for unit in design.units for m in (unit.m, unit.mv)]
        shares, step = StepShares(design.task, factors), design.task.step
        way = (ways_mva(step)[0] / step.power_mva).real  # of a pair, the larger may be down
        power_mw = [
            shares.delivered_mva(unit.m, unit.mv, unit.schedule).real[:-1] for unit in design.units
        ]
        kept = shares.time_s >= _EARLIEST_S
        return cls.of(shares.time_s, way * np.column_stack(power_mw), kept, has_two_sizes(design))

    @classmethod
    def measured(cls, trace: Trace, is_sided: bool = False) -> Self:
        time_s, kept = trace.time_s - EVENT_S, after_step(trace.time_s)
        return cls.of(time_s, power_change_mw(trace), kept, is_sided)

    @classmethod
    def of(cls, time_s: Array, power_mw: Array, kept: Array, is_sided: bool = True) -> Self:
        energy_mj = running_integral(power_mw.T, time_s).T
        return cls(time_s[kept], power_mw[kept], energy_mj[kept], is_sided)

    def rooms_mw(self, plant: Plant) -> Array:
        """Each unit's headroom down and up, in two rows. It is 0 for a unit that has none."""
        least_mw = plant.column("headroom_mw")
        sides_mw = plant.column("reserve_mw").T if self.is_sided else np.array([least_mw] * 2)
        return np.asarray(sides_mw * (least_mw > 0))

    def used(self, plant: Plant) -> Array:
        """The power over its headroom, or over the rating of a unit that has none."""
        rooms_mw = self.rooms_mw(plant)
        down_mw, up_mw = np.where(rooms_mw > 0, rooms_mw, plant.column("rating_mva"))
        return np.asarray(self.power_mw / np.where(self.power_mw > 0, up_mw, down_mw))


def has_two_sizes(design: Design) -> bool:
    return isinstance(design.task.step.active_mw, tuple)


def after_step(time_s: Array) -> Array:
    """Which samples of a run follow its step. The one at the step shows the state before it."""
    return time_s > EVENT_S + _EARLIEST_S / 2


def power_change_mw(trace: Trace) -> Array:
    power_pu = trace.units("p_pu")
    return np.asarray(trace.base_mva * (power_pu - power_pu[0]))
