"""Room in the dc links for what the network adds to each unit's share.

In the first cycles a step splits by impedance, not by m_k, and a change of voltage moves every
unit's dispatch. The utilisation counts neither. Both are measured here on the linear island. A
change of m_k then adds to that measurement, but only as fast as the units can swing apart.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

from synth.design.model import Design
from synth.design.rules import rating_shares
from synth.design.usage import source_ramp
from synth.linear.rational import Ratio, S, ratios, realise
from synth.linear.response import TimeGrid, step_response
from synth.linear.system import Array, System
from synth.network.closed_loop import closed_loop
from synth.network.collector import PCC_VOLTAGE_PU, Collector
from synth.problem.model import Problem
from synth.synthesis.basis import Basis
from synth.synthesis.limits import Capacity, link_gap, mean_ramp
from synth.synthesis.program import Program, Solution

ENOUGH_ROOM = 0.94  # the most of its buffer that a link should be expected to use
_AIM = 0.9
_AFTER_LOSSES = 0.97  # of the headroom
_PRICE = 0.2  # in utilisation, of a whole buffer too much
_GRID = TimeGrid(((0.003, 1000),))
_TIME_S = _GRID.time_s


@dataclass(frozen=True, eq=False)
class FirstCycles:
    extra: Array  # (units, times): the power that `swing` and m_k do not explain, in fair shares
    swing: System  # how a unit's power follows a change of its share
    buffer_use: float  # by the unit that uses most, for the design that was measured

    @classmethod
    def of(cls, design: Design, solution: Solution) -> Self:
        """The design must be stable."""
        problem, swing = design.problem, _swing(design)
        step_mva = complex(problem.disturbance.active_mw, problem.disturbance.reactive_mvar)
        power_mw = _island_power_mw(design, step_mva)
        use = 0.0
        for unit, power in zip(problem.units, power_mw, strict=True):
            source = _AFTER_LOSSES * unit.headroom_mw * source_ramp(unit.source_lag_s, _TIME_S)
            gaps_mj = np.trapezoid(np.maximum(0, [power - source, -power - source]), _TIME_S)
            use = max(use, gaps_mj.max() / unit.buffer_mj)
        fair_mva = rating_shares(problem)[:, None] * abs(step_mva)
        explained = solution.weights @ _followed(swing, solution.basis, problem)
        return cls(power_mw / fair_mva - explained, swing, float(use))

    def for_members(self, group: Array) -> Self:
        """For a fleet whose unit k was merged into unit group[k] of this one."""
        return replace(self, extra=self.extra[group])

    def impose(self, program: Program) -> tuple[Any, list[cp.Constraint]]:
        step, edges_s = program.problem.disturbance, program.delivery.edges_s
        fair_mva = program.shares * np.hypot(step.active_mw, step.reactive_mvar)
        capacity = Capacity.of(program.problem, 1.0, fair_mva)
        edges_s = edges_s[(edges_s == 0) | (edges_s > 0.01) & (edges_s <= _TIME_S[-1])]

        def means(rows: Array) -> Array:
            drawn = cumulative_trapezoid(rows, _TIME_S, initial=0)
            at_edges = make_interp_spline(_TIME_S, drawn, k=1, axis=1)(edges_s)
            return np.asarray(np.diff(at_edges) / np.diff(edges_s))

        followed = _followed(self.swing, program.basis, program.problem)
        power = program.weights @ means(followed) + means(self.extra)
        source = _AFTER_LOSSES * capacity.headroom * mean_ramp(capacity.lag_s, edges_s)
        excess = cp.Variable(nonneg=True)
        allowed = (_AIM + excess) * capacity.buffer
        rows = [
            row for sign in (1, -1) for row in link_gap([sign * power - source], edges_s, allowed)
        ]
        return _PRICE * excess, rows


def _swing(design: Design) -> System:
    """g·T/(s + g·T): the frequency channel of the target, against the units' own impedances."""
    stiffness = (
        design.target.base_rad_s * np.abs(1 / Collector.of(design.problem).unit_impedance_pu).sum()
    )
    loop = design.target.shape[1, 1] * Ratio.of(float(stiffness), S)
    return realise(ratios([[loop / (loop + 1)]])).rounded()


def _followed(swing: System, basis: Basis, problem: Problem) -> Array:
    """Rows (order + 1, times) that a factor's weights turn into active power, per unit of step."""
    step = complex(problem.disturbance.active_mw, problem.disturbance.reactive_mvar)
    return step.real / abs(step) * _stepped(swing.then(basis.rows))


def _island_power_mw(design: Design, step_mva: complex) -> Array:
    """Each unit's active power after the step, with shape (units, times)."""
    loop = closed_loop(design.problem, design.units, "islanded")
    current = np.array([[step_mva.real], [-step_mva.imag]]) / PCC_VOLTAGE_PU
    direct = np.zeros((len(design.units), 1))
    return _stepped(System(loop.A, loop.load_input @ current, loop.active_power, direct))


def _stepped(system: System) -> Array:
    return step_response(system, _GRID)
