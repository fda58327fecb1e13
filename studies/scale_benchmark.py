"""What it gains to pose each constraint for all units at once, and only where it may bind.

    python -m studies.scale_benchmark

Each measurement has a process of its own. Times are CPU seconds on one core.
"""

import multiprocessing
import time

import cvxpy as cp
import numpy as np

from studies.fleets import random_plant
from synth.design.task import Task
from synth.plant.model import Plant
from synth.synthesis.program import lmis
from synth.synthesis.program.basis import Basis
from synth.synthesis.program.goal import Goal
from synth.synthesis.program.limits import mean_ramp, nominal_step_mva
from synth.synthesis.program.optimise import optimise
from synth.synthesis.program.solvers import minimise
from synth.synthesis.program.step_signals import StepSignals
from synth.synthesis.program.unknowns import PULL_TO_RATING, Program

BASIS = Basis.spread(7, 0.17, 100)


def batched(problem) -> float:
    program = Program(Task.of(problem), BASIS, "tied")
    return optimise(program, Goal(), "clarabel").utilisation


def looped(problem) -> float:
    """The same program, with variables and constraints of its own for each unit."""
    alone = problem.model_copy(update={"units": problem.units[:1]})
    plant = Plant.of(problem)
    nominal_mva = nominal_step_mva(plant)
    power, mean_power, drawn, edges_s = _step_rows(Program(Task.of(alone), BASIS, "tied"))
    count = np.searchsorted(edges_s[:-1], 8 * max(unit.source_lag_s for unit in problem.units))
    edges_s, mean_power = edges_s[: count + 1], mean_power[:, :count]
    A, b, order = BASIS.A, BASIS.b, BASIS.order
    slope = problem.target.inertia_s / problem.target.damping_pu
    B = slope * A @ b + b
    u, total, pull, constraints = cp.Variable(), [], [], []
    for unit, share in zip(plant.units, plant.shares, strict=True):
        w, P = cp.Variable(order + 1), cp.Variable((order, order), symmetric=True)
        gap, scale = cp.Variable(count, nonneg=True), u / (share * nominal_mva)
        cross = cp.reshape(w[:-1], (order, 1), order="C") - P @ B
        direct = cp.reshape(slope * w[:-1] @ b + w[-1] - lmis.DAMPING_FLOOR, (1, 1), order="C")
        source = scale * unit.headroom_mw * mean_ramp(unit.source_lag_s, edges_s)
        constraints += [
            w[-1] >= lmis.INSTANT_FLOOR,
            cp.bmat([[-A.T @ P - P @ A, cross], [cross.T, 2 * direct]]) >> 0,
            100 * gap @ np.diff(edges_s) <= 100 * scale * unit.buffer_mj,
        ]
        for signed in w, -w:
            constraints += [
                signed @ power <= scale * unit.headroom_mw,
                signed @ power <= scale * (unit.rating_mva - abs(unit.dispatch_mw)),
                signed @ mean_power - source <= gap,
                *([signed @ drawn <= scale * unit.energy_mj] if unit.energy_mj else []),
            ]
        total.append(share * w)
        pull.append(share * cp.sum_squares(w - BASIS.constant))
    constraints.append(cp.sum(total) == BASIS.constant)
    minimise(u + PULL_TO_RATING * cp.sum(pull), constraints, "clarabel")
    return u.value * problem.disturbance.active_mw / nominal_mva


def _step_rows(program: Program) -> list[np.ndarray]:
    """The matrices that turn one unit's weights into its response."""
    delivery, rows = StepSignals(program, program.task.step).delivery(), []
    for weights in np.eye(BASIS.order + 1):
        program.weights.value = weights[None]
        rows.append([x.value[0] for x in (delivery.active, delivery.mean_active, delivery.drawn)])
    return [*map(np.array, zip(*rows, strict=True)), delivery.edges_s]


def build_and_solve(form) -> tuple[float, str]:
    problem = random_plant(1, 300, total_mva=200)
    start = time.process_time()
    utilisation = form(problem)
    return time.process_time() - start, f"utilisation {utilisation:.5f}"


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        seconds = []
        for form in batched, looped:
            took, detail = pool.apply(build_and_solve, [form])
            seconds.append(took)
            print(f"300 units, {form.__name__}: {took:.1f} s, {detail}", flush=True)
        print(f"Ratio: {seconds[1] / seconds[0]:.1f}")


if __name__ == "__main__":
    main()
