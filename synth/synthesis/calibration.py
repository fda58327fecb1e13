"""Building T_des so that the PCC shows the operator's figures, behind the whole collector."""

from collections.abc import Callable
from dataclasses import astuple, replace

import numpy as np

from synth.design.figures import predicted_figures
from synth.design.model import Design
from synth.design.operator_terms import LEAST_INERTIA_S, Figures
from synth.design.rules import Factors, rating_factors
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.plant.grouping import as_one_unit
from synth.smallsignal.closed_loop import state_count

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
    return predicted_figures(design)
