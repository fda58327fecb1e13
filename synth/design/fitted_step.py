"""A step that fits, to confirm a design whose problem states none."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from synth.design.gauges import mean_rates
from synth.design.schedule import schedules
from synth.design.task import Task
from synth.design.usage import all_shares, utilisation
from synth.linear.system import System
from synth.plant.envelope import pcc_power_mva
from synth.problem.disturbance import LEAST_STEP_MVA, Step

HORIZON_S = 10.0
PART_OF_THE_ROOM = 0.4  # the rest is for the first cycles, which the design did not look at
_WIDEST_PU = 0.03  # of the frequency, in an island


def with_a_step(task: Task, m: Sequence[System], mv: Sequence[System]) -> Task:
    """A part of the largest that these factors, their ramp limits and the droop's limits allow."""
    if task.steps:
        return task
    step, plant = Step(active_mw=1.0, horizon_s=HORIZON_S), task.plant
    alone = task.under(step)
    uses, own_schedules = [utilisation(alone, m, mv)], schedules(task.scheduling, task.target, m)
    by_name = {unit.name: unit for unit in task.problem.units}
    for shares in all_shares(alone, [*m, *mv]):
        for unit, own, own_v, schedule in zip(plant.units, m, mv, own_schedules, strict=True):
            if limit := unit.name in by_name and by_name[unit.name].ramp_limit_mw_per_s:
                power_mva = shares.delivered_mva(unit.at_the_source(own), own_v, schedule)
                rates = mean_rates(power_mva.real[:-1], shares.time_s)
                uses.append(np.abs(rates).max() / (unit.count * limit))
    droop_pu = np.abs(task.target.T([0, 0.3j, 1j, 3j])[:, 1, 0]).max()
    rooms_mw = [1 / max(*uses, droop_pu / _WIDEST_PU / plant.base_mva)]
    if plant.may_island and (limits := plant.droop_limits):
        sides_mw = np.abs(np.array(limits.pcc_range_mw) - pcc_power_mva(plant).real)
        rooms_mw += [mw for mw in (*limits.response_mw, *sides_mw) if mw > 0.01 * rooms_mw[0]]
    size_mw = max(float(f"{PART_OF_THE_ROOM * min(rooms_mw):.2g}"), LEAST_STEP_MVA)
    return replace(task, fitted_step=step.scaled(size_mw))
