"""Room in the dc links for what the network adds to each unit's share.

In the first cycles a step splits by impedance, not by m_k, and a change of voltage moves every
unit's dispatch. The utilisation counts neither. Both are measured here on the linear island, and
held fixed while the factors move.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.linalg import expm

from synth.design.model import Design
from synth.design.rules import rating_shares
from synth.design.usage import StepShares, source_ramp
from synth.linear.system import Array
from synth.network.closed_loop import closed_loop
from synth.network.collector import PCC_VOLTAGE_PU
from synth.synthesis.limits import Capacity, link_gap, mean_ramp
from synth.synthesis.program import Program

ENOUGH_ROOM = 0.94  # the most of its buffer that a link should be expected to use
_AIM = 0.9
_AFTER_LOSSES = 0.97  # of the headroom
_PRICE = 0.2  # in utilisation, of a whole buffer too much
_TIME_S = np.arange(1000) * 0.003  # the difference has settled by its end


@dataclass(frozen=True, eq=False)
class FirstCycles:
    extra: Array  # (units, times): power beyond the designed share, in fair shares of the step
    buffer_use: float  # by the unit that uses most, for the design that was measured

    @classmethod
    def of(cls, design: Design) -> Self:
        """The design must be stable."""
        problem = design.problem
        shares = StepShares(problem, design.target, [unit.m for unit in design.units])
        designed_mw = np.array(
            [
                np.interp(_TIME_S, shares.time_s, shares.delivered_mva(unit.m, unit.mv)[:-1].real)
                for unit in design.units
            ]
        )
        power_mw = _island_power_mw(design, shares.step_mva)
        use = 0.0
        for unit, power in zip(problem.units, power_mw, strict=True):
            source = _AFTER_LOSSES * unit.headroom_mw * source_ramp(unit.source_lag_s, _TIME_S)
            gaps_mj = np.trapezoid(np.maximum(0, [power - source, -power - source]), _TIME_S)
            use = max(use, gaps_mj.max() / unit.buffer_mj)
        fair_mva = rating_shares(problem)[:, None] * abs(shares.step_mva)
        return cls((power_mw - designed_mw) / fair_mva, float(use))

    def for_members(self, group: Array) -> Self:
        """For a fleet whose unit k was merged into unit group[k] of this one."""
        return replace(self, extra=self.extra[group])

    def impose(self, program: Program) -> tuple[Any, list[cp.Constraint]]:
        delivery, step = program.delivery, program.problem.disturbance
        fair_mva = program.shares * np.hypot(step.active_mw, step.reactive_mvar)
        capacity = Capacity.of(program.problem, 1.0, fair_mva)
        edges_s = delivery.edges_s[delivery.edges_s <= _TIME_S[-1]]
        drawn = cumulative_trapezoid(self.extra, _TIME_S, initial=0)
        extra = np.diff(make_interp_spline(_TIME_S, drawn, k=1, axis=1)(edges_s)) / np.diff(edges_s)
        power = delivery.mean_active[:, : len(edges_s) - 1] + extra
        source = _AFTER_LOSSES * capacity.headroom * mean_ramp(capacity.lag_s, edges_s)
        excess = cp.Variable(nonneg=True)
        allowed = (_AIM + excess) * capacity.buffer
        rows = [
            row for sign in (1, -1) for row in link_gap([sign * power - source], edges_s, allowed)
        ]
        return _PRICE * excess, rows


def _island_power_mw(design: Design, step_mva: complex) -> Array:
    """Each unit's active power after the step, with shape (units, times)."""
    loop = closed_loop(design.problem, design.units, "islanded")
    current = np.array([step_mva.real, -step_mva.imag]) / PCC_VOLTAGE_PU
    held = np.block([[loop.A, loop.load_input @ current[:, None]], [np.zeros(len(loop.A) + 1)]])
    advance, states = expm(held * _TIME_S[1]), [np.eye(len(held))[-1]]
    for _ in _TIME_S[1:]:
        states.append(advance @ states[-1])
    return np.asarray(loop.active_power @ np.array(states).T[:-1])
