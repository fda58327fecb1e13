"""The physical bound: the least utilisation that any controller whatever could reach."""

from dataclasses import replace
from itertools import chain
from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.demand import Demand
from synth.design.task import HANDED_OVER, Task
from synth.design.usage import in_a_step, most_energy_mj, require_room, rest_of_a_step
from synth.linear.response import TimeGrid, running_integral, step_response
from synth.linear.system import Array, System
from synth.plant.converter import Converter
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
    plant, bound, rest = task.plant, 0.0, rest_of_a_step(task)
    for step in (way for stated in task.steps for way in task.ways(stated)):
        own = 0.0 if isinstance(step.active_mw, tuple) or rest.order else _by_energy(plant, step)
        if own < enough:
            own = physical_bound(plant, step, solver, task.is_lopsided, rest)
        bound = max(bound, own)
    bound = max([bound, *(_in_a_demand(task, demand, solver) for demand in chain(*task.demands))])
    if not len(storage := task.handing_over) or task.scheduling:
        return bound
    left = 1 - HANDED_OVER * plant.shares[storage].sum()
    lasting_mw = np.delete(plant.column("headroom_mw"), storage).sum()
    both_ways = (step for step in task.steps if not isinstance(step.active_mw, tuple))
    return max([bound, *(float(left * abs(s.power_mva.real) / lasting_mw) for s in both_ways)])


def _by_energy(plant: Plant, step: Step) -> float:
    """Up to any time, the fleet must give the step's energy."""
    times_s = interval_edges_s(step.horizon_s, 20)[1:]
    given_mj = most_energy_mj(plant, times_s).sum(axis=0)
    return float(abs(step.power_mva.real) * (times_s / given_mj).max())


def physical_bound(
    plant: Plant,
    disturbance: Step,
    solver: str = "clarabel",
    each_way: bool = False,
    rest: System | None = None,
) -> float:
    """Impose the limits on free signals p_k(t) and q_k(t) that add up to the step, or its `rest`.

    The unknowns are means over intervals. The limits are convex, so the means of any admissible
    signals are admissible too, and the result errs only downwards.
    """
    require_room(plant)
    step = disturbance.power_mva
    edges_s = interval_edges_s(disturbance.horizon_s, 20 if len(plant.units) < 100 else 8)
    units, against_mw = zip(
        *(in_a_step(u, disturbance, each_way) for u in plant.units), strict=True
    )
    direction, late = step / abs(step), ~plant.responds_at_once
    totals: tuple[Any, Any] = direction.real, direction.imag or None
    if rest and rest.order:
        grid = TimeGrid.resolving(np.linalg.eigvals(rest.A), edges_s[-1])
        part = step_response(rest, grid)[0]
        given_s = np.interp(edges_s, grid.time_s, running_integral(part, grid.time_s))
        totals = direction.real * np.append(part[0], np.diff(given_s) / np.diff(edges_s)), totals[1]
    return abs(step) * _per_mva(
        plant.with_units(units), edges_s, totals, late, np.array(against_mw), solver
    )


def _in_a_demand(task: Task, demand: Demand, solver: str) -> float:
    """Likewise, for its active power."""
    plant, time_s, power_mw = demand.plant, demand.time_s, demand.total_mva.real[:-1]
    if not (peak_mw := np.abs(power_mw).max()):
        return 0.0
    after_s = interval_edges_s(demand.horizon_s, 8)
    before_s = time_s[np.abs(power_mw).argmax()] - after_s
    wanted_s = np.concatenate([after_s, before_s, np.linspace(0, time_s[-1], _INTERVALS)])
    edges = np.unique(np.searchsorted(time_s, wanted_s).clip(max=len(time_s) - 1))
    means = np.diff(running_integral(power_mw, time_s)[edges]) / np.diff(time_s[edges]) / peak_mw
    side = int(power_mw[np.abs(power_mw).argmax()] > 0)
    units, against_mw = zip(
        *(_seen(u, demand, side, task.is_lopsided) for u in plant.units), strict=True
    )
    totals, none = ((2 * side - 1) * means, None), np.zeros(len(plant.units), dtype=bool)
    sided = plant.with_units(units)
    return float(peak_mw) * _per_mva(
        sided, time_s[edges], totals, none, np.array(against_mw), solver
    )


def _seen(unit: Converter, demand: Demand, side: int, each_way: bool) -> tuple[Converter, float]:
    """As `in_a_step`, towards the demand's peak. What goes both ways meets the looser limits."""
    if not (each_way or unit.headroom_mw):
        return unit, 0.0
    sided = unit.facing(side)
    if not each_way:
        return replace(sided, energy_mj=unit.energy_mj), unit.reserve_mw[1 - side]
    if not demand.stays:
        sided = replace(sided, energy_mj=unit.energies_mj and max(unit.energies_mj))
    is_outwards = demand.stays and unit.dispatch_mw * (2 * side - 1) > 0
    return sided if is_outwards else sided.through_zero(), unit.reserve_mw[1 - side]


def _per_mva(
    plant: Plant,
    edges_s: Array,
    totals: tuple[Any, Any],
    late: Array,
    against_mw: Array,
    solver: str,
) -> float:
    utilisation, shares, posed_mva = cp.Variable(), plant.shares, nominal_step_mva(plant)
    absent = ~plant.column("takes_part") & (against_mw == 0)
    delivery, constraints = free_delivery(edges_s, shares, totals, late, absent)
    capacity = Capacity.of(plant, utilisation, shares * posed_mva, against_mw=against_mw)
    minimise(utilisation, constraints + within_limits(delivery, capacity), solver)
    return float(utilisation.value) / posed_mva
