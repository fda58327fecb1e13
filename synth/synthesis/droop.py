"""The cheapest droop that `step_bounds` and `rules` allow.

Let T₀ be the target with a droop that acts at once, and n_k = m_k·T_des⁻¹·T₀. Every condition on
a unit is then the usual one, on n_k in place of m_k, and Σn_k = T_des⁻¹·T₀ is linear in the
droop's gains. So one program finds the units' responses and their sum together.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import islice, tee
from math import inf
from typing import Any

import cvxpy as cp
import numpy as np

from synth.base.errors import Refusal
from synth.design.demand import power_per_hertz
from synth.design.droop_lag import DroopLag, bounds_at, fading_terms, judged_times_s, step_bounds_of
from synth.design.flat_droop import Shift
from synth.design.reserve_rules import missed_text
from synth.design.task import Task
from synth.linear.response import TimeGrid, step_response
from synth.linear.system import Array, System
from synth.plant.grouping import merged
from synth.problem.objective import StepBounds
from synth.problem.target import Target
from synth.synthesis.calibration import calibrated
from synth.synthesis.conflict import require_usable_pins
from synth.synthesis.droop_rules import (
    calibrated_with,
    fulfilments_with,
    lagging,
    solved_within_rules,
)
from synth.synthesis.large_fleets.equivalent import EQUIVALENT_UNITS
from synth.synthesis.program.basis import Basis, rich_basis
from synth.synthesis.program.goal import Goal, Pin
from synth.synthesis.program.limits import nominal_step_mva
from synth.synthesis.program.optimise import settle
from synth.synthesis.program.posing import Posing, Sampling
from synth.synthesis.program.reserve import AtEveryGate
from synth.synthesis.program.solvers import NoSolution, minimise
from synth.synthesis.program.unknowns import Program
from synth.synthesis.rounds.search import Search
from synth.synthesis.rounds.sequence import with_a_scale

INSIDE = 0.03  # of the final value: how far the droop keeps within the bounds, where there is room
LEAST_COSINE = 0.3  # of the phase of T_des⁻¹, so that an island's frequency stays damped
LEAST_DAMPING_RATIO = 0.15  # of the poles of T_des, under rules
LONGEST_LAG_S = 500.0  # the confirmation must wait for it
_LAGS = np.array([0.7, 0.3, 0.12])  # of the time that the bounds allow
_PACES = (1.0, 0.4, 2.5)  # by which all lags are stretched
_BLENDS = (1.0, 0.67, 0.33)  # of the cheapest droop, with the promptest. Steps and pins choose.
_SHORTFALL_PRICE = 3.0  # of the PCC's power below the lower bound, which a swing may force
_NO_GAIN = 0.005  # of the cost: within this, the slower droop is taken
_REWARD = 0.003  # of a droop that is late by all of the allowed time, where the cost has a tie
_SAMPLES, _LINEARISATIONS = 60, 2
_OWN_POLES, _MORE_POLES, _SOON_S = 4, 7, 120.0


def with_the_cheapest_droop(search: Search) -> Task:
    """The task as it is, unless its droop may lag."""
    task, target = search.task, search.task.problem.target
    if not target.droop_may_lag:
        return task
    bounds = step_bounds_of(target)
    search.progress("Choosing the droop's response", 0.0)
    if not search.by_modes:
        small = replace(task, plant=merged(task.plant, EQUIVALENT_UNITS)[0])
        search = replace(search, task=small, goal=Goal())
    # A pinned m_k is no fixed n_k, so pins count only where the candidates are compared. The
    # joint program has the rules in its own way.
    own = (each for each in search.goal.requirements if not isinstance(each, Pin | AtEveryGate))
    joint = replace(search, goal=search.goal.with_requirements(*own))
    nearest = (
        (lags_s, _nearest_to_instant(task, bounds, lags_s)) for lags_s in _each_lags_s(target)
    )
    found, kept = tee((lags_s, lag) for lags_s, lag in nearest if lag is not None)
    usable = dict(islice((x for x in kept if _keeps_the_rules(task, x[1])), len(_PACES)))
    if not usable:
        raise Refusal(_why_none(task, [lag for _, lag in found]))
    candidates = [next(iter(usable.values()))]
    if ranked := _cheapest(joint, bounds, [*usable]):
        cheapest, near = ranked[0], usable[ranked[0].lags_s]
        gains = (
            x * np.array(cheapest.gains) + (1 - x) * np.array(near.gains or 0.0) for x in _BLENDS
        )
        candidates = [*(_rounded(each, cheapest.lags_s) for each in gains), *candidates]
        # Rules leave much freedom, and the factors' poles suit some droops better than others.
        candidates[1:1] = ranked[1:] if task.reserve else []
    candidates = [lag for lag in candidates if _keeps_the_rules(task, lag)]
    costs = np.array([_cost(search, lag) for lag in candidates])
    is_cheap = costs <= costs.min() + _NO_GAIN * abs(costs.min())
    return calibrated(lagging(task, candidates[is_cheap.argmax()]))


def _keeps_the_rules(task: Task, lag: DroopLag) -> bool:
    return not task.reserve or min(fulfilments_with(task, lag).values()) >= 1


def _why_none(task: Task, within_bounds: list[DroopLag]) -> str:
    none = f"no passive, damped droop with three lags of up to {LONGEST_LAG_S:g} s was found"
    if not (within_bounds and task.reserve):
        return (
            f"{none} within step_bounds. Such a droop cannot wait and then rise at once, nor turn "
            "sharply: widen the bounds, or give it more time between their points."
        )
    each = (fulfilments_with(task, lag) for lag in within_bounds)
    best, rules = max(each, key=lambda found: min(found.values())), task.reserve.rules
    has_bounds = bool(task.problem.target.step_bounds)
    return (
        f"{none} that keeps {missed_text(rules, best)}. "
        + ("Widen step_bounds, change" if has_bounds else "Change")
        + " the inertia or the droop, or check the rules and any export or import limit."
    )


def _each_lags_s(target: Target) -> list[tuple[float, ...]]:
    """Close together about the time that is allowed, and then spread up to the last point."""
    rise_s, end_s = _allowed_s(target), max(step_bounds_of(target).time_s[-1], 1.0)
    close = [pace * rise_s * _LAGS for pace in _PACES]
    spread = [np.geomspace(pace * end_s / 4, rise_s / 5, len(_LAGS)) for pace in _PACES]
    each = (x * min(1, LONGEST_LAG_S / x.max()) for x in (*close, *spread))
    rounded = (tuple(float(f"{lag_s:.2g}") for lag_s in lags_s) for lags_s in each)
    return [lags_s for lags_s in dict.fromkeys(rounded) if len(set(lags_s)) == len(lags_s)]


def _allowed_s(target: Target) -> float:
    """Until the lower bound nears its last value, or the rules ask for the power."""
    bounds = step_bounds_of(target)
    time_s = judged_times_s(bounds, ())
    is_near = bounds_at(bounds, time_s)[0] >= 0.9 * max(bounds.least[-1], 0.1)
    allowed_s = [time_s[is_near].min(initial=bounds.time_s[-1])]
    if rules := target.rules:
        allowed_s += [rules.ramp.after_s] if rules.ramp else []
        allowed_s += [rules.performance.disturbance_time_s] if rules.performance else []
    return float(np.clip(min(allowed_s), 0.2, 300))


def _nearest_to_instant(
    task: Task, bounds: StepBounds, lags_s: tuple[float, ...]
) -> DroopLag | None:
    """Within the bounds, and as far within the rules as it can be."""
    if DroopLag().excess(bounds) <= 0 and _keeps_the_rules(task, DroopLag()):
        return DroopLag()
    gains = cp.Variable(len(lags_s))
    missing = fading_terms(lags_s, judged_times_s(bounds, lags_s, _SAMPLES)) @ gains
    constraints = _admissible(task, bounds, lags_s, gains)

    def solve(price: Any, of_the_rules: list[cp.Constraint]) -> None:
        minimise(cp.sum_squares(missing) + price, constraints + of_the_rules, "clarabel")

    with suppress(NoSolution):
        solved_within_rules(task, lags_s, gains, solve, weight=_SAMPLES)
        return _rounded(gains.value, lags_s)
    return None


def _cheapest(
    search: Search, bounds: StepBounds, choices: list[tuple[float, ...]]
) -> list[DroopLag]:
    """For each choice of lags, from the cheapest on.

    A load step asks the same of the fleet whatever its droop, and so gives no reason to lag.
    """
    if search.goal.is_of_utilisation and not any(search.task.demands):
        return []
    # An instant droop may break requirements that a lagging one keeps.
    scale = with_a_scale(replace(search, goal=search.goal.with_requirements())).goal.scale
    for goal in replace(search.goal, scale=scale), Goal():
        found = []
        for lags_s in choices:
            with suppress(NoSolution):
                found.append(_jointly(replace(search, goal=goal), bounds, lags_s))
        if found:
            return [lag for _, lag in sorted(found, key=lambda each: each[0])]
    return []


def _jointly(
    search: Search, bounds: StepBounds, lags_s: tuple[float, ...]
) -> tuple[float, DroopLag]:
    task, gains = search.task, cp.Variable(len(lags_s))
    terms = _terms(task, lags_s)
    own = Basis.spread(_own_poles(task), 5 / task.horizon_s, 60)
    basis = replace(own, given=tuple(complex(-1 / x) for x in (*lags_s, _shift(task).lag_s)))
    total = basis.constant - gains @ np.array([basis.weights_of(term) for term in terms])
    program = Program(task, basis, search.first_voltage_factors, total=total)
    posing = Posing(program, nominal_step_mva(task.plant), Sampling(), with_steps=False)
    cost = search.goal.cost(posing)[0] + program.pull()
    allowed_s = _allowed_s(task.problem.target)
    cost -= _REWARD * gains @ (np.array(lags_s) * (1 - fading_terms(lags_s, allowed_s)) / allowed_s)
    constraints = _admissible(task, bounds, lags_s, gains)

    def solve(price: Any, of_the_rules: list[cp.Constraint]) -> None:
        settle(posing, cost + price, constraints + of_the_rules, search.solver)

    price, of_the_rules = solved_within_rules(task, lags_s, gains, solve, program)
    cost, constraints, short = cost + price, constraints + of_the_rules, cp.Constant(0)
    time_s = judged_times_s(bounds, lags_s, _SAMPLES)
    for _ in range(_LINEARISATIONS if task.problem.target.step_bounds else 0):
        short = cp.pos(cp.max(_inner(bounds, time_s)[0] - _at_the_pcc(task, lags_s, gains, time_s)))
        if short.value < INSIDE / 4:
            break
        settle(posing, cost + _SHORTFALL_PRICE * short, constraints, search.solver)
    return float(cost.value + _SHORTFALL_PRICE * short.value), _rounded(gains.value, lags_s)


def _own_poles(task: Task) -> int:
    """Storage that is soon empty must win its charge back in a reserve's long tests."""
    storage = (unit for unit in task.plant.units if unit.energy_mj)
    is_small = any((unit.energy_mj or 0) < _SOON_S * unit.headroom_mw for unit in storage)
    return _MORE_POLES if task.reserve and is_small else _OWN_POLES


def _admissible(
    task: Task, bounds: StepBounds, lags_s: tuple[float, ...], gains: cp.Variable
) -> list[cp.Constraint]:
    """Within the bounds, with no overshoot where the droop has limits, and amply passive."""
    time_s = judged_times_s(bounds, lags_s, 3 * _SAMPLES)
    (least, most), part = _inner(bounds, time_s), 1 - fading_terms(lags_s, time_s) @ gains
    if task.plant.droop_limits:
        most = np.minimum(most, max(1.002, least.max() + INSIDE))
    rad_s = np.geomspace(0.1 / max(lags_s), 30 / min(lags_s), _SAMPLES)

    def inverse(s: Array) -> list[Any]:
        """The real and imaginary parts of T_des⁻¹, over the size that it has without a lag."""
        turn = np.exp(-1j * np.angle(_shift(task).filter(s)[:, 0, 0]))
        slopes = np.array([turn * term(s)[:, 0, 0] for term in _terms(task, lags_s)])
        return [of(turn) - gains @ of(slopes) for of in (np.real, np.imag)]

    parts = inverse(1j * rad_s)
    constraints = [part >= least, part <= most, cp.SOC(parts[0] / LEAST_COSINE, cp.vstack(parts))]
    if task.reserve:  # which may pause between a battery's power and a turbine's, and so ring
        constraints.append(inverse((1j - LEAST_DAMPING_RATIO) * rad_s)[0] >= 0)
    return constraints


def _inner(bounds: StepBounds, time_s: Array) -> tuple[Array, Array]:
    """The bounds less their margins, which always leave room for the final value."""
    least, most = bounds_at(bounds, time_s)
    margin = np.clip((most - least) / 4, 0, INSIDE)
    lower = least + np.minimum(margin, np.abs(1 - least) / 2) * (least > 0)
    return lower, most - np.minimum(margin, np.abs(most - 1) / 2)


def _terms(task: Task, lags_s: tuple[float, ...]) -> list[System]:
    """T_des⁻¹·T₀ is 1 less these, each times its gain."""
    instant = _shift(task).filter
    return [System.of([-1 / lag_s], [1 / lag_s], [-1], 1).then(instant) for lag_s in lags_s]


def _at_the_pcc(task: Task, lags_s: tuple[float, ...], gains: cp.Variable, time_s: Array) -> Any:
    """The plant's power after a step, inertia included, to first order about the latest gains."""

    def response(at: Array) -> Array:
        g = power_per_hertz(task.plant, lagging(task, DroopLag(tuple(at.tolist()), lags_s)).target)
        grid = TimeGrid.resolving(np.linalg.eigvals(g.A), time_s[-1])
        return np.asarray(
            np.interp(time_s, grid.time_s, step_response(g, grid)[0] / g(0)[0, 0].real)
        )

    near, change = np.array(gains.value), 1e-4
    here = response(near)
    slopes = [(response(near + change * each) - here) / change for each in np.eye(len(near))]
    return here + (gains - near) @ np.array(slopes)


def _cost(search: Search, lag: DroopLag) -> float:
    """Of the ordinary program, for the target with this droop."""
    with suppress(NoSolution, Refusal):
        task = (calibrated_with if search.task.reserve else lagging)(search.task, lag)
        require_usable_pins(there := replace(search, task=task))
        there = with_a_scale(there)
        return there.attempt(rich_basis(there.task), there.first_voltage_factors).cost
    return inf


def _shift(task: Task) -> Shift:
    """T₀/T₀(0)."""
    return Shift.of(task.target)


def _rounded(gains: Array, lags_s: tuple[float, ...]) -> DroopLag:
    return DroopLag(tuple(np.round(gains, 5).tolist()), lags_s)
