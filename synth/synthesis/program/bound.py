"""The physical bound: the least utilisation that any controller whatever could reach."""

import cvxpy as cp
import numpy as np

from synth.design.task import HANDED_OVER, Task
from synth.design.usage import most_energy_mj, require_room
from synth.plant.model import Plant
from synth.problem.model import Disturbance
from synth.synthesis.program.limits import (
    Capacity,
    free_delivery,
    interval_edges_s,
    nominal_step_mva,
    within_limits,
)
from synth.synthesis.program.solvers import minimise


def bound_of(task: Task, solver: str = "clarabel", enough: float = np.inf) -> float:
    """The physical bound, with the steady state left to the lasting units if that is asked.

    A weaker bound will do if it is `enough`.
    """
    if (bound := _by_energy(task.plant, task.step)) < enough:
        bound = physical_bound(task.plant, task.step, solver)
    if not len(storage := task.handing_over):
        return bound
    rest = 1 - HANDED_OVER * task.plant.shares[storage].sum()
    lasting_mw = np.delete(task.plant.column("headroom_mw"), storage).sum()
    return max(bound, float(rest * abs(task.step.active_mw) / lasting_mw))


def _by_energy(plant: Plant, disturbance: Disturbance) -> float:
    """Up to any time, the fleet must give the step's energy."""
    times_s = interval_edges_s(disturbance.horizon_s, 20)[1:]
    given_mj = most_energy_mj(plant, times_s).sum(axis=0)
    return float(abs(disturbance.active_mw) * (times_s / given_mj).max())


def physical_bound(plant: Plant, disturbance: Disturbance, solver: str = "clarabel") -> float:
    """Impose the limits on free signals p_k(t) and q_k(t) that add up to the step.

    The unknowns are means over intervals. The limits are convex, so the means of any admissible
    signals are admissible too, and the result errs only downwards.
    """
    require_room(plant)
    step = disturbance.power_mva
    shares = plant.shares
    edges_s = interval_edges_s(disturbance.horizon_s, 20 if len(shares) < 100 else 8)
    utilisation = cp.Variable()
    direction, absent = step / abs(step), ~plant.column("takes_part")
    delivery, constraints = free_delivery(
        edges_s, shares, (direction.real, direction.imag or None), ~plant.responds_at_once, absent
    )
    capacity = Capacity.of(plant, utilisation, shares * nominal_step_mva(plant))
    constraints += within_limits(delivery, capacity)
    minimise(utilisation, constraints, solver)
    return float(utilisation.value) * abs(step) / nominal_step_mva(plant)
