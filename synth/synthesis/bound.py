"""The physical bound: the least utilisation that any controller whatever could reach."""

import cvxpy as cp
import numpy as np

from synth.design.usage import require_room
from synth.plant.model import Plant
from synth.problem.model import Disturbance
from synth.synthesis.limits import (
    Capacity,
    Delivery,
    interval_edges_s,
    nominal_step_mva,
    within_limits,
)
from synth.synthesis.solvers import solve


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
    active = cp.Variable((len(shares), len(edges_s) - 1))
    reactive = cp.Variable(active.shape) if step.imag else None
    drawn = cp.cumsum(cp.multiply(active, np.diff(edges_s)[None]), axis=1)
    constraints = [shares @ active == step.real / abs(step)]
    if reactive is not None:
        constraints.append(shares @ reactive == step.imag / abs(step))
    constraints += within_limits(
        Delivery(edges_s, active, reactive, active, drawn),
        Capacity.of(plant, utilisation, shares * nominal_step_mva(plant)),
    )
    solve(cp.Problem(cp.Minimize(utilisation), constraints), solver)
    return float(utilisation.value) * abs(step) / nominal_step_mva(plant)
