"""An operator's rules as constraints on the gains of a droop's lags."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.droop_lag import DroopLag
from synth.design.reserve_model import ReserveModel, reserve_model
from synth.design.reserve_rules import Rule
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.synthesis.calibration import calibrated
from synth.synthesis.program.reserve import at_the_gates_ends, fulfilments, margins
from synth.synthesis.program.unknowns import Program

_PRICE = 100.0  # of missing a rule by all of it, in utilisations
_ROUNDS = 6
_SETTLED = 0.03  # of the final value: by how much a round still moves the response to a step
_CHANGE = 1e-4  # of a gain, for a slope

Priced = tuple[Any, list[cp.Constraint]]


def lagging(task: Task, lag: DroopLag) -> Task:
    assert task.target.coefficients
    coefficients = replace(task.target.coefficients, droop_lag=lag)
    return replace(task, target=DesiredResponse.built(coefficients, task.plant))


@lru_cache(maxsize=8)
def calibrated_with(task: Task, lag: DroopLag) -> Task:
    """The inertia that the impedances hide depends on the lag, and the rules count inertia."""
    return calibrated(lagging(task, lag)) if any(lag.gains) else task


def fulfilments_with(task: Task, lag: DroopLag) -> dict[Rule, float]:
    return reserve_model(calibrated_with(task, lag)).fulfilments()


def solved_within_rules(
    task: Task,
    lags_s: tuple[float, ...],
    gains: cp.Variable,
    solve: Callable[[Any, list[cp.Constraint]], None],
    program: Program | None = None,
    weight: float = 1.0,
) -> Priced:
    """Solve with a price on missing the rules, and their constraints. Returns the last of those.

    The half-planes start from a droop that acts at once, and follow each solution.
    """
    lag, priced = DroopLag((0.0,) * len(lags_s), lags_s), (0.0, list[cp.Constraint]())
    if not task.reserve:
        solve(*priced)
        return priced
    time_s = np.append(0, np.geomspace(min(lags_s) / 3, 3 * max(lags_s), 30))
    for _ in range(_ROUNDS):
        short = cp.Variable(nonneg=True)
        priced = weight * _PRICE * short, _about(task, lag, gains, short, program)
        solve(*priced)
        before, lag = lag, DroopLag(tuple(gains.value.tolist()), lags_s)
        if np.abs(lag.after_a_step(time_s) - before.after_a_step(time_s)).max() < _SETTLED:
            break
    return priced


def _about(
    task: Task, lag: DroopLag, gains: cp.Variable, short: cp.Variable, program: Program | None
) -> list[cp.Constraint]:
    """Behind the plant's impedance the readings are nearly linear in the gains."""
    there, conditions = calibrated_with(task, lag), reserve_model(task).conditions
    near, instant = reserve_model(there).of_the_target, reserve_model(task).of_the_target
    moved = (
        ReserveModel(lagging(there, replace(lag, gains=tuple(each.tolist()))), conditions)
        for each in lag.gains + _CHANGE * np.eye(len(lag.gains))
    )
    slopes = np.array([(model.of_the_target - near) / _CHANGE for model in moved])
    own = gains - np.array(lag.gains), slopes
    constraints = []
    for condition in conditions.each:
        for changes in [[], *(at_the_gates_ends(program) if program else [])]:
            kept = fulfilments(condition, near, near, own, *changes)
            constraints.append(kept >= 1 + margins(condition, instant) - short)
    return constraints
