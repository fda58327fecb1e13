"""Room in the dc links for what the network adds to each unit's share.

In the first cycles a step splits by impedance, not by m_k, and a change of voltage moves every
unit's dispatch. The utilisation counts neither. Both are measured here on the linear island,
together with how the factors change them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_trapezoid

from synth.design.model import Design
from synth.design.usage import source_ramp
from synth.linear.response import TimeGrid, step_response
from synth.linear.system import Array, System
from synth.network.closed_loop import ClosedLoop, closed_loop
from synth.synthesis.damping import nudges
from synth.synthesis.limits import Capacity, mean_ramp
from synth.synthesis.program import Program, Solution

ENOUGH_ROOM = 0.995  # of its buffer. EMT uses a little less than this model says.
_AIM = 0.975
_PRICE = 3.0  # in utilisation, of a whole buffer beyond the aim
_MEMBERS_AIM, _MEMBERS_PRICE = 0.85, 0.1  # a stand-in predicts its members less well
_AFTER_LOSSES = 0.97  # of the headroom
_MOST_COUPLED_UNITS = 10  # in a larger fleet, a unit's factor matters to that unit alone

_GRID = TimeGrid(((0.003, 1000),))
_TIME_S = _GRID.time_s
_EDGES = np.append(0, np.unique(np.geomspace(8, 1000, 24).round().astype(int)))
# A Fourier series along Re s = 1 inverts the Laplace transform at the edges.
_PERIOD_S = 8.0
_S = 1 + 2j * np.pi / _PERIOD_S * (np.arange(400) + 0.5)
_TO_TIME = 2 / _PERIOD_S * np.exp(_S[:, None] * _TIME_S[_EDGES]) * (_EDGES > 0)


@dataclass(frozen=True, eq=False)
class FirstCycles:
    """The linear island after the design step. The design must be stable."""

    design: Design
    near: Solution
    group: Array | None = None  # for a fleet whose unit k was merged into unit group[k] here

    def for_members(self, group: Array) -> Self:
        return replace(self, group=group)

    @cached_property
    def buffer_use(self) -> float:
        """The deepest that any link is drawn down, with its source ramping as fast as it can."""
        use = 0.0
        for unit, drawn_mj in zip(self.design.plant.units, self._drawn_mj, strict=True):
            ramp_s = _TIME_S - unit.source_lag_s * source_ramp(unit.source_lag_s, _TIME_S)
            owed_mj = [drawn_mj, -drawn_mj] - _AFTER_LOSSES * unit.headroom_mw * ramp_s
            deepest_mj = (owed_mj - np.minimum.accumulate(owed_mj, axis=1)).max()
            use = max(use, deepest_mj / unit.buffer_mj)
        return float(use)

    def impose(self, program: Program) -> tuple[Any, list[cp.Constraint]]:
        size_mva, edges_s = abs(program.task.step.power_mva), _TIME_S[_EDGES]
        capacity = Capacity.of(program.task.plant, 1.0, program.shares * size_mva)
        given_s = capacity.headroom * mean_ramp(capacity.lag_s, edges_s) * np.diff(edges_s)
        taken_s = cp.diff(self._drawn_mj_per_share(program) / size_mva, axis=1)
        use, constraints = cp.Variable(), []
        for sign in (1, -1):
            depth = cp.Variable(given_s.shape, nonneg=True)  # in buffers, at each edge
            short = cp.multiply(sign * taken_s - _AFTER_LOSSES * given_s, 1 / capacity.buffer)
            constraints += [depth - depth @ np.eye(len(edges_s) - 1, k=1) >= short, depth <= use]
        doubt = 0 if self.group is None else _MEMBERS_PRICE * cp.pos(use - _MEMBERS_AIM)
        return _PRICE * cp.pos(use - _AIM) + doubt, constraints

    def _drawn_mj_per_share(self, program: Program) -> Any:
        """∫p dt at each edge over the unit's share of rating, to first order in the weights."""
        count, width = program.weights.shape
        group = np.arange(count) if self.group is None else self.group
        coupled = np.ones((count, count)) if count <= _MOST_COUPLED_UNITS else sparse.eye(count)
        rows, columns = coupled.nonzero()
        shares = self.design.plant.shares[:, None]
        drawn, basis = (self._drawn_mj[:, _EDGES] / shares)[group], program.basis(_S)
        for weights, old, sensitivity in zip(
            (program.weights, program.voltage_weights),
            (self.near.weights, self.near.voltage_weights),
            self._sensitivities,
            strict=True,
        ):
            kernels = sensitivity[group[rows], group[columns]] / shares[group[rows]]
            before = (kernels * (old @ self.near.basis(_S))[group[columns]] @ _TO_TIME).real
            slopes = np.stack([(kernels * row @ _TO_TIME).real for row in basis], axis=-1)
            matrix = sparse.bsr_array(
                (slopes, columns, np.searchsorted(rows, np.arange(count + 1))),
                shape=(count * len(_EDGES), count * width),
            )
            change = cp.reshape(matrix.tocsr() @ cp.vec(weights, "C"), (count, len(_EDGES)), "C")
            drawn = drawn + change - np.add.reduceat(before, np.unique(rows, return_index=True)[1])
        return drawn

    @cached_property
    def _island(self) -> ClosedLoop:
        return closed_loop(self.design.plant, self.design.units, "islanded")

    @cached_property
    def _load(self) -> Array:
        """The current of the design step, scaled so that powers come out in MW."""
        step = self.design.task.step
        return (
            np.array([[step.active_mw], [-step.reactive_mvar]]) / self.design.plant.pcc_voltage_pu
        )

    @cached_property
    def _drawn_mj(self) -> Array:
        power = System.gain(self._load).then(self._island.to(self._island.active_power))
        return np.asarray(cumulative_trapezoid(step_response(power, _GRID), _TIME_S, initial=0))

    @cached_property
    def _sensitivities(self) -> tuple[Array, Array]:
        """δ∫p_j dt = Σ_k (to_m[j, k]·δx_k + to_mv[j, k]·δx_k^v) at each of `_S`."""
        island = self._island
        values, vectors = np.linalg.eig(island.A)
        modal, resolvent = np.linalg.inv(vectors), 1 / (_S - values[:, None])
        response = modal @ island.B @ self._load * resolvent / _S
        voltage, power = island.to(island.sensed_voltage), island.to(island.active_power)
        sensed = voltage.C @ vectors @ response + voltage.D @ self._load / _S
        parts = power.C @ vectors, island.nudged(modal.T), resolvent / _S
        to_power = np.einsum("jn,kan,ns->jkas", *parts, optimize=True)
        angles = vectors[island.angles] @ response
        to_m, to_mv = nudges(self.design, _S, island.members, angles, sensed)
        return (to_power * to_m).sum(axis=2), (to_power * to_mv).sum(axis=2)
