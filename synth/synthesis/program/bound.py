"""The physical bound: the least utilisation that any controller whatever could reach."""

from itertools import chain
from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.demand import Demand
from synth.design.task import HANDED_OVER, Task
from synth.design.usage import most_energy_mj, require_room, step_rooms_mw
from synth.linear.response import running_integral
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.problem.disturbance import Step
from synth.synthesis.program.limits import (
    Capacity,
    free_delivery,
    interval_edges_s,
    nominal_step_mva,
    within_limits,
)
from synth.synthesis.program.solvers import minimise

_INTERVALS = 40  # of equal length, beside those that follow the start and lead to the peak


def bound_of(task: Task, solver: str = "clarabel", enough: float = np.inf) -> float:
    """The physical bound, with the steady state left to the lasting units if that is asked.

    A weaker bound will do if it is `enough`.
    """
    plant, bound = task.plant, 0.0
    for step in task.steps:
        weak = 0.0 if isinstance(step.active_mw, tuple) else _by_energy(plant, step)
        bound = max(bound, weak if weak >= enough else physical_bound(plant, step, solver))
    bound = max([bound, *(_in_a_demand(demand, solver) for demand in chain(*task.demands))])
    if not len(storage := task.handing_over):
        return bound
    rest = 1 - HANDED_OVER * plant.shares[storage].sum()
    lasting_mw = np.delete(plant.column("headroom_mw"), storage).sum()
    both_ways = (step for step in task.steps if not isinstance(step.active_mw, tuple))
    return max([bound, *(float(rest * abs(s.power_mva.real) / lasting_mw) for s in both_ways)])


def _by_energy(plant: Plant, step: Step) -> float:
    """Up to any time, the fleet must give the step's energy."""
    times_s = interval_edges_s(step.horizon_s, 20)[1:]
    given_mj = most_energy_mj(plant, times_s).sum(axis=0)
    return float(abs(step.power_mva.real) * (times_s / given_mj).max())


def physical_bound(plant: Plant, disturbance: Step, solver: str = "clarabel") -> float:
    """Impose the limits on free signals p_k(t) and q_k(t) that add up to the step.

    The unknowns are means over intervals. The limits are convex, so the means of any admissible
    signals are admissible too, and the result errs only downwards.
    """
    step = disturbance.power_mva
    edges_s = interval_edges_s(disturbance.horizon_s, 20 if len(plant.units) < 100 else 8)
    rooms_mw = np.array([step_rooms_mw(unit, disturbance) for unit in plant.units]).T
    direction, late = step / abs(step), ~plant.responds_at_once
    totals = direction.real, direction.imag or None
    return abs(step) * _per_mva(plant, edges_s, totals, late, rooms_mw, solver)


def _in_a_demand(demand: Demand, solver: str) -> float:
    """Likewise, for its active power."""
    plant, time_s, power_mw = demand.plant, demand.time_s, demand.total_mva.real[:-1]
    if not (peak_mw := np.abs(power_mw).max()):
        return 0.0
    after_s = interval_edges_s(demand.horizon_s, 8)
    before_s = time_s[np.abs(power_mw).argmax()] - after_s
    wanted_s = np.concatenate([after_s, before_s, np.linspace(0, time_s[-1], _INTERVALS)])
    edges = np.unique(np.searchsorted(time_s, wanted_s).clip(max=len(time_s) - 1))
    means = np.diff(running_integral(power_mw, time_s)[edges]) / np.diff(time_s[edges]) / peak_mw
    rooms_mw = plant.column("reserve_mw").T[::-1] * (plant.column("headroom_mw") > 0)
    none = np.zeros(len(plant.units), dtype=bool)
    return float(peak_mw) * _per_mva(plant, time_s[edges], (means, None), none, rooms_mw, solver)


def _per_mva(
    plant: Plant, edges_s: Array, totals: tuple[Any, Any], late: Array, rooms_mw: Array, solver: str
) -> float:
    require_room(plant)
    utilisation, shares, posed_mva = cp.Variable(), plant.shares, nominal_step_mva(plant)
    absent = ~plant.column("takes_part")
    delivery, constraints = free_delivery(edges_s, shares, totals, late, absent)
    capacity = Capacity.of(plant, utilisation, shares * posed_mva, rooms_mw=rooms_mw)
    minimise(utilisation, constraints + within_limits(delivery, capacity), solver)
    return float(utilisation.value) / posed_mva
