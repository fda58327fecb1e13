"""Solving one program: a goal, within the fleet's limits, and under any guides."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp

from synth.synthesis.program.cuts import violation
from synth.synthesis.program.expressions import binds_seldom
from synth.synthesis.program.goal import Goal
from synth.synthesis.program.limits import nominal_step_mva
from synth.synthesis.program.lmis import DAMPING_FLOOR, breach
from synth.synthesis.program.posing import FINELY, Posing, Sampling
from synth.synthesis.program.solvers import NoSolution, minimise
from synth.synthesis.program.unknowns import Guide, Program, Solution

_TOLERATED_BREACH = DAMPING_FLOOR / 20
_TOLERATED_EXCESS = 1e-4  # in fair shares, of a limit that was left out
_RESCALINGS, _EXCHANGES = 3, 12
_AMPLE_SHARES = 30  # of its fair share: a limit above this is taken not to bind
_LEAST_ELASTICITY = 0.003  # over the number of units: below this, a limit does not bind


def optimise(
    program: Program,
    goal: Goal,
    solver: str,
    guides: Sequence[Guide] = (),
    sampling: Sampling | None = None,
) -> Solution:
    """Without requirements it is always feasible: a utilisation above 1 says what is missing."""
    breaches = dict[Solution, float]()

    def posed_for(posed_mva: float, sampling: Sampling, ample: float = float("inf")) -> Solution:
        posing = Posing(program, posed_mva, sampling, ample)
        cost, unit = goal.cost(posing)
        cost, steering = cost + program.pull(), list[cp.Constraint]()
        for price, conditions in (guide.impose(program) for guide in guides):
            cost, steering = cost + price, steering + conditions
        is_usual = settle(posing, cost, steering, solver)
        utilisation = float(posing.nominal.value * abs(program.task.largest_mva) / posed_mva)
        solution = replace(
            program.solution(utilisation, is_usual),
            cuts={watch.key: watch.binding() for watch in posing.watches},
            own_values=tuple(variable.value for variable in goal.own_variables),
        )
        size = float(posing.nominal.value) if goal.is_of_utilisation else 1.0
        least = _LEAST_ELASTICITY / len(program.rows) * size
        binding = (price for price, amount in posing.prices() if abs(price.price) * amount > least)
        prices = tuple(replace(price, price=unit * price.price) for price in binding)
        solution = replace(solution, prices=prices)
        breaches[solution] = breach([*program.constraints, *posing.added])
        return solution

    sampling = sampling or Sampling()
    latest = posed_for(nominal_step_mva(program.task.plant), sampling)
    # A solver's tolerance is relative to its largest numbers. If those drown the passivity
    # floor, pose it again for the step that the fleet does carry, without its ample limits.
    with suppress(NoSolution):
        while breaches[latest] > _TOLERATED_BREACH and len(breaches) <= _RESCALINGS:
            carried_mva = abs(program.task.largest_mva) / max(latest.utilisation, 1e-9)
            sampling = replace(sampling, is_usual=latest.is_usual, cuts=latest.cuts)
            latest = posed_for(carried_mva, sampling, _AMPLE_SHARES)
    return program.repaired(min(breaches, key=breaches.__getitem__))


def settle(posing: Posing, cost: Any, steering: list[cp.Constraint], solver: str) -> bool:
    """Solve until nothing that is left out is broken. True if what seldom binds stayed out."""
    is_usual = posing.sampling.is_usual
    for _ in range(_EXCHANGES):
        constraints = posing.constraints() + steering
        if is_usual:
            minimise(cost, [c for c in constraints if not binds_seldom(c)], solver)
            is_usual = violation([*filter(binds_seldom, constraints)]) <= _TOLERATED_EXCESS
        if not is_usual:
            minimise(cost, constraints, solver)
        if not [watch for watch in posing.watches if watch.widen()]:
            break
    return is_usual


def whole_problem(program: Program, goal: Goal, solver: str) -> cp.Problem:
    """In the objective's own units. Long signals are limited where this goal makes them bind."""
    sampling = Sampling(FINELY, is_usual=False)
    posing = Posing(program, nominal_step_mva(program.task.plant), sampling)
    cost, unit = goal.cost(posing)
    if posing.watches:
        with suppress(NoSolution):
            settle(posing, cost, [], solver)
    return cp.Problem(cp.Minimize(unit * cost), posing.constraints())


def cost_at_least(program: Program, goal: Goal, solver: str) -> float:
    """A quick bound from below: with no guide, and without the constraints that seldom bind."""
    posing = Posing(program, nominal_step_mva(program.task.plant), Sampling())
    cost, unit = goal.cost(posing)
    minimise(cost, [c for c in posing.constraints() if not binds_seldom(c)], solver)
    return float(unit * cost.value)
