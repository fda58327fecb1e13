"""Building T_des so that the PCC shows the operator's figures, behind the whole collector."""

from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np

from synth.design.model import Design
from synth.design.operator_terms import LEAST_INERTIA_S, RAMP_S, Figures, reference_source
from synth.design.rules import Factors, rating_factors
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.linear.response import TimeGrid, step_response
from synth.linear.system import System, real_form
from synth.plant.grouping import as_one_unit
from synth.smallsignal.closed_loop import closed_loop, state_count

_ROUNDS = 8
_MOST_STATES = 600  # a larger plant is taken as one unit
# Of H, the frequency droop and the voltage droop. H is the small difference of two powers, so the
# frequency droop must be far closer than it is judged.
_CLOSE_ENOUGH = np.array([0.01, 0.0005, 0.003])
_MOST_GAIN = 10.0  # times the first guess: local feedback cannot beat the droop of the impedances


def calibrated(task: Task, factors: Callable[[Task], Factors] = rating_factors) -> Task:
    """With its target corrected on the linear model. The same task, if there is nothing to gain."""
    if task.target.coefficients is None:
        return task
    wanted, start, best = Figures.stated(task.problem.target), task.target.coefficients, task
    scale = np.array([max(wanted.inertia_constant_s, LEAST_INERTIA_S), *astuple(wanted)[1:]])
    least_error = np.inf
    for _ in range(_ROUNDS):
        if (found := _figures(task, factors)) is None or min(astuple(found)[1:]) <= 0:
            break
        error = (np.abs(np.subtract(astuple(found), astuple(wanted))) / scale / _CLOSE_ENOUGH).max()
        if error < least_error:
            best, least_error = task, error
        assert task.target.coefficients
        corrected = task.target.coefficients.corrected(found, wanted, task.plant)
        if error <= 1 or corrected.voltage_gain_pu > _MOST_GAIN * start.voltage_gain_pu:
            break
        task = replace(task, target=DesiredResponse.built(corrected, task.plant))
    return best


def _figures(task: Task, factors: Callable[[Task], Factors]) -> Figures | None:
    design = Design.from_factors(task, *factors(task))
    if state_count(task.plant, design.units) > _MOST_STATES:
        whole = replace(task, plant=as_one_unit(task.plant))
        design = Design.from_factors(whole, *rating_factors(whole))
    # The inertia that the impedances hide depends on who carries the droop. This splits the gap.
    acts = np.array(task.plant.droop_limits.response_mw) > 0
    blends = np.unique(design.weights[acts if acts.any() else ~acts], axis=0)
    each = [predicted_figures(design.weighted(blend)) for blend in blends]
    found = [astuple(figures) for figures in each if figures]
    return Figures(*np.mean(found, axis=0).tolist()) if len(found) == len(each) else None


def predicted_figures(design: Design) -> Figures | None:
    """As the confirmation takes them. None if the plant is unstable on their source."""
    plant, source = design.plant, reference_source(design.plant)
    voltage, current = plant.pcc_voltage_pu, plant.point.delivered_pu
    loop = closed_loop(plant, design.units, source)
    if np.linalg.eigvals(loop.A).real.max() >= 0:
        return None
    power = real_form(current.conjugate()) @ loop.pcc_voltage
    power += [[voltage], [-voltage]] * loop.pcc_current
    plant_seen = loop.to(np.vstack([power, loop.pcc_voltage[:1]]))
    along, across = real_form(voltage - source.impedance_pu(plant.size_pu) * current).T

    ramp = System.of(
        [[0.0, -plant.base_rad_s], [0.0, 0.0]], [0, 1], np.outer(across, [1, 0]), [[0], [0]]
    )
    _, once, twice = step_response(ramp.then(plant_seen), TimeGrid(((RAMP_S, 2),)))[0]
    swell = System.gain(along[:, None]).then(plant_seen)
    _, reactive, rise = step_response(swell, TimeGrid(((design.voltage_settling_s, 1),)))[:, -1]
    per_volt = -reactive / rise / plant.reactive_base_pu
    return Figures.of_responses(once, twice - once, per_volt, design.target.droop_lag)
