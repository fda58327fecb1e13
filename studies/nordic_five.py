"""The Nordic 5-machine case: its authors' rule for hydro beside wind, and optimised factors.

python -m studies.nordic_five

The case is that of Björk, Johansson and Dörfler (doi 10.1109/TCNS.2022.3181553), with the figures
of their repository. Here its machines are one mass, and the fast units give what they are asked.
Both splits are judged by a run with nonlinear turbines, which shares no code with the program.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, matrix_balance

import synth
from synth.base.progress import silent
from synth.design.droop_lag import DroopLag
from synth.design.model import Design
from synth.design.task import Task
from synth.linear.rational import (
    Ratio,
    S,
    exact,
    ratios,
    realise,
    transfer_function,
    transfer_matrix,
)
from synth.linear.system import Array, System
from synth.problem.model import Problem
from synth.synthesis.droop_rules import lagging
from synth.synthesis.program import quantities, written
from synth.synthesis.program.basis import Basis
from synth.synthesis.program.goal import Goal, Objective, within_utilisation
from synth.synthesis.rounds.search import Search


class Hydro(NamedTuple):
    name: str
    power_mw: float
    water_s: float
    share: float  # of the steady state

    @property
    def open_mw(self) -> float:
        return self.power_mw / GATE


HYDRO = (
    Hydro("north", 9000, 0.7, 0.6),
    Hydro("middle", 6000, 1.4, 0.3),
    Hydro("east", 2000, 1.4, 0.1),
)
GATE, MOST_GATE, GATE_PER_S, SERVO_S = 0.8, 0.95, 0.1, 0.2
NOMINAL_HZ, START_HZ, LOST_MW = 50.0, 49.9, 1400.0
KINETIC_MWS, LOAD_MW_PER_HZ = 110_000.0, 400.0
DROOP_MW_PER_HZ, LEAD_S, LAGS_S = 3100.0, 6.5, (2.0, 17.0)
AUTHORS_HZ = {"the target itself": 48.990, "hydro alone, by the rule": 48.740}  # at the lowest

TARGET = Ratio.of(
    exact(DROOP_MW_PER_HZ) * (1 + S * exact(LEAD_S)),
    (1 + S * exact(LAGS_S[0])) * (1 + S * exact(LAGS_S[1])),
)
BASE_MVA, FAST_MVA = 20_000.0, 500.0
TIME_S = np.linspace(0, 120, 1201)
BASIS = Basis.spread(8, 0.05, 3)
MOST_UTILISATION = 0.9  # of the gates' ranges


@dataclass(frozen=True)
class Split:
    """Laws in MW for each Hz by which the frequency falls."""

    governors: Sequence[Ratio]  # to each gate's order, in the steady power that it gives
    fast: Ratio
    fast_mws: float = 0.0  # of the kinetic energy, that `fast` gives in place of a rotor


@dataclass(frozen=True)
class Run:
    frequency_hz: Array
    fast_mw: Array
    gates: Array  # a row for each plant

    @property
    def widest_gate(self) -> float:
        return float(self.gates.max())

    @property
    def fastest_gate_per_s(self) -> float:
        return float(np.abs(np.diff(self.gates) / np.diff(TIME_S)).max())

    @property
    def fast_peak_mw(self) -> float:
        return float(np.abs(self.fast_mw).max())


def the_target_itself() -> Split:
    return Split([Ratio.of(0)] * len(HYDRO), TARGET)


def by_the_rule() -> Split:
    """Each plant has its share times (1 − z·s)/(1 + z·s), and the fast units have the rest."""
    governors, fast = [], TARGET
    for plant in HYDRO:
        zs, own = S * exact(GATE * plant.water_s), TARGET * Ratio.of(plant.share)
        governors.append(own * Ratio.of((1 + zs / 2) * (1 + S * exact(SERVO_S)), 1 + zs))
        fast -= own * Ratio.of(1 - zs, 1 + zs)
    return Split(governors, fast)


def as_a_problem() -> Problem:
    """Its disturbance is the frequency that the target itself would give."""
    rating_mva = sum(plant.open_mw for plant in HYDRO)
    machine = {"kind": "synchronous", "turbine": "hydro", "servo_time_s": SERVO_S}
    machine_s = (KINETIC_MWS - FAST_MVA) / rating_mva  # a grid-forming converter needs some
    units = [
        machine
        | {
            "name": plant.name,
            "rating_mva": plant.open_mw,
            "dispatch_mw": plant.power_mw,
            "power_range_mw": [0.1 * plant.open_mw, MOST_GATE * plant.open_mw],
            "ramp_limit_mw_per_s": GATE_PER_S * plant.open_mw,
            "water_time_s": plant.water_s,
            "inertia_constant_s": machine_s,
        }
        for plant in HYDRO
    ]
    fast = {"name": "fast", "rating_mva": FAST_MVA, "power_range_mw": [-FAST_MVA, FAST_MVA]}
    frequency_hz = run(the_target_itself()).frequency_hz + NOMINAL_HZ - START_HZ
    trace = {"time_s": TIME_S.tolist(), "frequency_hz": frequency_hz.tolist()}
    tables = {
        "format": 3,
        "system": {"base_mva": BASE_MVA, "frequency_hz": NOMINAL_HZ},
        "target": {
            "inertia_constant_s": KINETIC_MWS / BASE_MVA,
            "frequency_droop_percent": 100 * BASE_MVA / NOMINAL_HZ / DROOP_MW_PER_HZ,
            "voltage_droop_percent": 10,
        },
        "disturbance": {"kind": "trace"} | trace,
        "design": {"islanding": False, "scheduling": False},
        "unit": [*units, fast],
    }
    return synth.load_problem(tables)


def optimised() -> Design:
    """The least peak of the fast units, with the authors' steady shares and synth's conditions."""
    problem, (quick_s, slow_s) = as_a_problem(), LAGS_S
    quick = (LEAD_S - quick_s) / (slow_s - quick_s)  # the target in partial fractions
    task = lagging(Task.of(problem), DroopLag((quick, 1 - quick), LAGS_S))
    task = replace(task, has_voltage_loops=False)  # the case's fast units are ideal
    course = quantities.Course(len(HYDRO), 0, time_s := TIME_S[::2])
    peak_mw = cp.max(cp.abs(written.affine(course, problem, time_s.shape, is_complex=False)))
    steady = (quantities.AtFrequencies(k, np.zeros(1)) for k in range(len(HYDRO)))
    shares = cp.real(cp.hstack([written.affine(x, problem, (1,), True) for x in steady]))
    wanted = np.array([plant.share for plant in HYDRO])
    kept = written.Constraints("steady shares", (cp.abs(shares - wanted) <= 0.002,))
    requirements = *Goal.of(problem).requirements, within_utilisation(MOST_UTILISATION), kept
    goal = Goal(Objective("fast power", written.Expression(peak_mw)), requirements, scale=FAST_MVA)
    search = Search(task, "clarabel", silent, by_modes=True, goal=goal)
    return search.attempt(BASIS, search.first_voltage_factors).design


def as_a_split(design: Design) -> Split:
    """Each governor is m_k·T_des⁻¹/W. The fast units have their factor of T_des⁻¹."""
    *machines, (_, fast) = zip(design.plant.units, design.units, strict=True)
    laws = (unit.kind.outer_law.controller(own.m, design.target, unit) for unit, own in machines)
    per_hz = Ratio.of(BASE_MVA / NOMINAL_HZ)
    return Split(
        [transfer_matrix(law)[0, 1] * per_hz for law in laws],
        transfer_function(fast.m) * design.target.inverse_shape[1, 1] * per_hz,
        KINETIC_MWS - design.plant.machine_inertia_s * BASE_MVA / 2,
    )


def run(split: Split) -> Run:
    """The loss of power. A rigid water column has T_w·dq/dt = 1 − h, with h = (q/gate)²."""
    laws = [_balanced(law) for law in (*split.governors, split.fast)]
    A, B = block_diag(*(g.A for g in laws)), np.vstack([g.B for g in laws])[:, 0]
    C, D = block_diag(*(g.C for g in laws)), np.vstack([g.D for g in laws])[:, 0]
    open_mw, water_s = np.array([(plant.open_mw, plant.water_s) for plant in HYDRO]).T
    mj_per_hz, count = 2 * (KINETIC_MWS - split.fast_mws) / NOMINAL_HZ, len(HYDRO)

    def rates(_: float, state: Array) -> Array:
        (fall_hz,), gates, flows, x = np.split(state, [1, 1 + count, 1 + 2 * count])
        *orders_mw, fast_mw = C @ x + D * fall_hz
        wanted = np.clip(GATE + np.divide(orders_mw, open_mw), 0, MOST_GATE)
        heads = (flows / gates) ** 2
        given_mw = open_mw @ (flows * heads - GATE) + fast_mw + LOAD_MW_PER_HZ * fall_hz
        moves = np.clip((wanted - gates) / SERVO_S, -GATE_PER_S, GATE_PER_S)
        falls = (LOST_MW - given_mw) / mj_per_hz
        return np.concatenate([[falls], moves, (1 - heads) / water_s, A @ x + B * fall_hz])

    start = np.concatenate([[0], np.full(2 * count, GATE), np.zeros(len(A))])
    y = solve_ivp(rates, TIME_S[[0, -1]], start, "BDF", TIME_S, rtol=1e-6, atol=1e-8).y
    return Run(START_HZ - y[0], C[-1] @ y[1 + 2 * count :] + D[-1] * y[0], y[1 : 1 + count])


def _balanced(law: Ratio) -> System:
    """With states of like size, for the integrator's tolerance."""
    g = realise(ratios([[law]])).rounded()
    whole = matrix_balance(np.block([[g.A, g.B], [g.C, g.D]]), permute=False)[0]
    return System(whole[:-1, :-1], whole[:-1, -1:], whole[-1:, :-1], g.D)


def runs() -> dict[str, Run]:
    rule = by_the_rule()
    splits = {
        "the target itself": the_target_itself(),
        "hydro alone, by the rule": replace(rule, fast=Ratio.of(0)),
        "the rule": rule,
        "optimised": as_a_split(optimised()),
    }
    return {name: run(split) for name, split in splits.items()}


def main() -> None:
    found = runs()
    print(
        "| | Lowest frequency, Hz | The authors' | Furthest from the target's, Hz | Fast power, MW "
        "| Widest gate | Fastest gate, pu/s |"
    )
    for name, each in found.items():
        off_hz = np.abs(each.frequency_hz - found["the target itself"].frequency_hz).max()
        authors = f"{AUTHORS_HZ[name]:.3f}" if name in AUTHORS_HZ else ""
        print(
            f"| {name} | {each.frequency_hz.min():.3f} | {authors} | {off_hz:.3f} "
            f"| {each.fast_peak_mw:.0f} | {each.widest_gate:.3f} | {each.fastest_gate_per_s:.3f} |"
        )


if __name__ == "__main__":
    main()
