"""Each unit's response to a disturbance: as designed, and as measured."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.confirmation.design_step import EVENT_S, ways_mva
from synth.confirmation.machines import gate_mw
from synth.design.model import Design
from synth.design.usage import Shares, StepShares
from synth.emt import Trace
from synth.linear.response import running_integral
from synth.linear.system import Array, System
from synth.plant.model import Plant
from synth.problem.disturbance import Step
from synth.report.chart import Axis

AFTER_THE_STEP = Axis("time after the step (s)", log=True)
_EARLIEST_S = 0.001


@dataclass(frozen=True, eq=False)
class Rooms:
    """What each unit's response counts against, in two rows for down and up."""

    power_mw: Array  # 0 where it has no headroom
    energy_mj: Array  # infinite without storage
    rating_mva: Array

    @classmethod
    def of(cls, design: Design, is_sided: bool = True) -> Self:
        """Unless `is_sided`, the smaller side of a headroom. Lopsided weights meet each side."""
        plant = design.plant
        units = [plant.units] * 2
        if is_lopsided := design.task.is_lopsided:
            units = [tuple(unit.facing(side) for unit in plant.units) for side in range(2)]
        power_mw = np.array([[unit.headroom_mw for unit in row] for row in units])
        if is_sided and not is_lopsided:
            power_mw = plant.column("reserve_mw").T * (power_mw > 0)
        energy_mj = np.array([[unit.energy_mj or np.inf for unit in row] for row in units])
        return cls(power_mw, energy_mj, plant.column("rating_mva"))

    @classmethod
    def in_the_step(cls, design: Design) -> Self:
        return cls.of(design, isinstance(design.task.step.active_mw, tuple))

    def power_used(self, power_mw: Array) -> Array:
        """Over its headroom, or over the rating of a unit that has none."""
        return _over(power_mw, np.where(self.power_mw > 0, self.power_mw, self.rating_mva))

    def energy_used(self, energy_mj: Array) -> Array:
        return _over(energy_mj, self.energy_mj)


def _over(signals: Array, sides: Array) -> Array:
    return np.asarray(signals / np.where(signals > 0, sides[1], sides[0]))


@dataclass(frozen=True, eq=False)
class StepResponse:
    """Changes from before the step, with shape (samples, units). Times suit a log axis."""

    time_s: Array
    power_mw: Array
    energy_mj: Array
    limited_mw: Array  # what the headroom bounds: the power, or a machine's gate

    @classmethod
    def designed(cls, design: Design, step: Step) -> Self:
        """In one of `step_ways`."""
        factors = [m for unit in design.units for m in (unit.m, unit.mv)]
        shares = StepShares(design.task, factors, step)
        way = (ways_mva(step)[0] / step.power_mva).real  # of a pair, the larger may be down
        time_s, (power_mw, limited_mw) = shares.time_s, designed_mw(design, shares)
        if (rotors_mj := rotor_energies_mj(design.plant)).any():
            left_mw = shares.total_mva.real[:-1] - power_mw.sum(axis=1)
            power_mw += np.outer(left_mw, rotors_mj / rotors_mj.sum())
        return cls.of(time_s, way * power_mw, way * limited_mw, time_s >= _EARLIEST_S)

    @classmethod
    def measured(cls, plant: Plant, trace: Trace, kept: Array | None = None) -> Self:
        """After the step, unless other samples are to be kept."""
        power_mw = power_change_mw(trace)
        limited_mw = power_mw * ~plant.is_machine
        for k in np.flatnonzero(plant.has_turbine).tolist():
            limited_mw[:, k] = gate_mw(trace, k, plant.units[k])
        kept = after_step(trace.time_s) if kept is None else kept
        return cls.of(trace.time_s - EVENT_S, power_mw, limited_mw, kept)

    @classmethod
    def of(cls, time_s: Array, power_mw: Array, limited_mw: Array, kept: Array) -> Self:
        energy_mj = running_integral(power_mw.T, time_s).T
        return cls(time_s[kept], power_mw[kept], energy_mj[kept], limited_mw[kept])


def designed_mw(design: Design, shares: Shares) -> tuple[Array, Array]:
    """What the factors give, without any rotor's part, and `limited_mw`."""

    def given_mw(k: int, m: System) -> Array:
        return shares.delivered_mva(m, design.units[k].mv, design.units[k].schedule).real[:-1]

    power_mw = np.column_stack([given_mw(k, own.m) for k, own in enumerate(design.units)])
    limited_mw = power_mw.copy()
    for k in np.flatnonzero(design.plant.is_machine).tolist():
        limited_mw[:, k] = given_mw(k, design.plant.units[k].at_the_source(design.units[k].m))
    return power_mw, limited_mw


def rotor_energies_mj(plant: Plant) -> Array:
    """Of each unit, at the nominal speed."""
    each = (u.machine.sheet.inertia_s * u.rating_mva if u.machine else 0.0 for u in plant.units)
    return np.array([*each])


def step_ways(design: Design) -> list[Step]:
    """The step and, if the other direction is shared differently, that one."""
    return design.task.ways(design.task.step)


def after_step(time_s: Array) -> Array:
    """Which samples of a run follow its step. The one at the step shows the state before it."""
    return time_s > EVENT_S + _EARLIEST_S / 2


def power_change_mw(trace: Trace) -> Array:
    power_pu = trace.units("p_pu")
    return np.asarray(trace.base_mva * (power_pu - power_pu[0]))
