"""The objective: the least utilisation of the fleet's limits in the design step."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.rules import reactive_factors
from synth.design.usage import StepShares
from synth.linear.response import running_integral
from synth.linear.system import Array
from synth.synthesis.program.expressions import binds_seldom
from synth.synthesis.program.limits import (
    Delivery,
    interval_edges_s,
    nominal_step_mva,
    within_limits,
)
from synth.synthesis.program.lmis import DAMPING_FLOOR
from synth.synthesis.program.solvers import NoSolution, minimise
from synth.synthesis.program.unknowns import Guide, Program, Solution

_TOLERATED_BREACH = DAMPING_FLOOR / 20
_TOLERATED_EXCESS = 1e-4  # in fair shares, of a limit that was left out
_RESCALINGS = 3
_AMPLE_SHARES = 30  # of its fair share: a limit above this is taken not to bind


def least_utilisation(
    program: Program,
    solver: str,
    guides: Sequence[Guide] = (),
    is_usual: bool = True,
    samples_per_decade: int = 12,
) -> Solution:
    """Always feasible: a utilisation above 1 says by how much the fleet falls short.

    If it `is_usual`, the constraints that seldom bind join only once they are broken.
    """
    delivery, breaches = step_delivery(program, samples_per_decade), dict[Solution, float]()
    size_mva = abs(program.task.step.power_mva)

    def posed_for(step_mva: float, is_usual: bool, ample: float = np.inf) -> Solution:
        utilisation = cp.Variable()
        capacity = program.capacity(utilisation, step_mva, ample)
        cost = utilisation + program.pull()
        constraints = program.constraints + within_limits(delivery, capacity)
        for price, conditions in (guide.impose(program) for guide in guides):
            cost, constraints = cost + price, constraints + conditions
        if is_usual:
            minimise(cost, [c for c in constraints if not binds_seldom(c)], solver)
            excess = (np.max(c.violation()) for c in constraints if binds_seldom(c))
            is_usual = max(excess, default=0) <= _TOLERATED_EXCESS
        if not is_usual:
            minimise(cost, constraints, solver)
        solution = program.solution(float(utilisation.value * size_mva / step_mva), is_usual)
        breaches[solution] = program.breach()
        return solution

    latest = posed_for(nominal_step_mva(program.task.plant), is_usual)
    # A solver's tolerance is relative to its largest numbers. If those drown the passivity
    # floor, pose it again for the step that the fleet does carry, without its ample limits.
    with suppress(NoSolution):
        while breaches[latest] > _TOLERATED_BREACH and len(breaches) <= _RESCALINGS:
            latest = posed_for(size_mva / latest.utilisation, latest.is_usual, _AMPLE_SHARES)
    return program.repaired(min(breaches, key=breaches.__getitem__))


def utilisation_at_least(program: Program, solver: str) -> float:
    """A quick bound from below: with no guide, and without the constraints that seldom bind."""
    utilisation, step_mva = cp.Variable(), nominal_step_mva(program.task.plant)
    limits = within_limits(step_delivery(program), program.capacity(utilisation, step_mva))
    minimise(utilisation, [c for c in program.constraints + limits if not binds_seldom(c)], solver)
    return float(utilisation.value * abs(program.task.step.power_mva) / step_mva)


def step_delivery(program: Program, samples_per_decade: int = 12) -> Delivery:
    """Δς̄_k = m_k·Δς̄ + (m_k − m_k^v)·T_des^v·Δv, for a step of size one."""
    one, is_tied = program.basis.factor(program.basis.constant), program.voltage == "tied"
    fixed = reactive_factors(program.task) if program.voltage == "by rating" else []
    response = StepShares(program.task, [one, *fixed])
    step = response.filtered(one) / abs(response.step_mva)
    edges_s = interval_edges_s(program.task.step.horizon_s, samples_per_decade)
    edges = np.searchsorted(response.time_s, edges_s * (1 - 1e-9))
    edges_s = response.time_s[edges]

    def signal(of: Any) -> Any:
        if is_tied:
            return program.weights @ of(step)
        term = response.filtered(one, voltage_term=True) / abs(response.step_mva)
        if fixed:
            each = [response.voltage_part_mva(fixed[k]) for k in program.rows]
            fair_mva = abs(response.step_mva) * program.task.plant.shares[program.rows, None]
            return program.weights @ of(step + term) - of(np.array(each) / fair_mva)
        return program.weights @ of(step + term) - program.voltage_weights @ of(term)

    def drawn(rows: Array) -> Array:
        return running_integral(rows.real[:, :-1], response.time_s)[:, edges]

    is_active = is_tied or bool(fixed)  # the voltage term of an active step is then 0
    samples, only_active = np.append(edges, -1), is_active and not response.step_mva.imag
    return Delivery(
        edges_s,
        active=signal(lambda rows: rows.real[:, samples]),
        reactive=None if only_active else signal(lambda rows: rows.imag[:, samples]),
        mean_active=signal(lambda rows: np.diff(drawn(rows)) / np.diff(edges_s)),
        drawn=signal(lambda rows: drawn(rows)[:, 1:]),
    )
