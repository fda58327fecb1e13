"""Room in the dc links for what the network adds to each unit's share.

In the first cycles a step splits by impedance, not by m_k, and a change of voltage moves every
unit's dispatch. The utilisation counts neither. Both are measured here on the linear island,
together with how the factors change them.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.model import Design
from synth.design.usage import in_a_step, source_ramp
from synth.linear.response import TimeGrid, running_integral, step_response
from synth.linear.system import Array, System
from synth.plant.model import Plant
from synth.smallsignal.closed_loop import ClosedLoop, closed_loop
from synth.synthesis.program.expressions import unit_by_unit
from synth.synthesis.program.limits import mean_ramp
from synth.synthesis.program.unknowns import Program, Solution
from synth.synthesis.rounds.mode_cuts import perturbations

ENOUGH_ROOM = 0.995  # of its buffer. EMT uses a little less than this model says.
_AIM = 0.975
_PRICE = 3.0  # in utilisation, of a whole buffer beyond the aim
_MEMBERS_AIM, _MEMBERS_PRICE = 0.85, 0.1  # an equivalent predicts its members less well
_WATCHED = 0.25  # of the deepest use: a sign of the step that uses less is left alone
_AFTER_LOSSES = 0.97  # of the headroom
_MOST_COUPLED_UNITS = 10  # in a larger fleet, a unit's factor matters to that unit alone

_GRID = TimeGrid(((0.003, 1000),))
_TIME_S = _GRID.time_s
_EDGES = np.append(0, np.unique(np.geomspace(8, 1000, 24).round().astype(int)))
# A Fourier series along Re s = 1 inverts the Laplace transform at the edges.
_PERIOD_S = 8.0
_S = 1 + 2j * np.pi / _PERIOD_S * (np.arange(400) + 0.5)
_TO_INTERVALS = np.diff(2 / _PERIOD_S * np.exp(_S[:, None] * _TIME_S[_EDGES]) * (_EDGES > 0))


@dataclass(frozen=True, eq=False)
class FirstCycles:
    """The linear island after the design step. The design must be stable."""

    design: Design
    near: Solution
    group: Array | None = None  # of an equivalent: the unit that each of the fleet's went into

    @property
    def buffer_use(self) -> float:
        """The deepest that any link is drawn down, with its source ramping as fast as it can."""
        return float(self._use_by_sign.max())

    @cached_property
    def _use_by_sign(self) -> Array:
        """For the design step, and for its opposite."""
        plant, task = self.design.plant, self.design.task
        lag_s, step = plant.column("source_lag_s")[:, None], task.step
        headroom_mw = np.array(
            [[in_a_step(unit, step, task.is_lopsided)[0].headroom_mw] for unit in plant.units]
        )
        given_mj = _AFTER_LOSSES * headroom_mw * (_TIME_S - lag_s * source_ramp(lag_s, _TIME_S))
        owed_mj = np.array([self._drawn_mj, -self._drawn_mj]) - given_mj
        deepest_mj = (owed_mj - np.minimum.accumulate(owed_mj, axis=-1)).max(axis=-1)
        return np.asarray((deepest_mj / plant.column("buffer_mj") * _can_drain(plant)).max(axis=1))

    def impose(self, program: Program) -> tuple[Any, list[cp.Constraint]]:
        size_mva, edges_s = abs(program.task.step.power_mva), _TIME_S[_EDGES]
        capacity = program.capacity(1.0, size_mva, np.inf, program.task.step)
        given_s = capacity.headroom * mean_ramp(capacity.lag_s, edges_s) * np.diff(edges_s)
        given = _AFTER_LOSSES * given_s / capacity.buffer
        can_drain = _can_drain(program.task.plant)[program.rows, None]
        taken = self._taken(program, can_drain / (size_mva * capacity.buffer))
        use, constraints = cp.Variable(), []
        growth = np.eye(given.shape[1]) - np.eye(given.shape[1], k=1)
        for signed in compress((taken, -taken), self._use_by_sign >= _WATCHED * self.buffer_use):
            depth = cp.Variable(given.shape)  # in buffers, at each edge
            constraints += [depth >= 0, depth @ growth + given >= signed, depth <= use]
        doubt = 0 if self.group is None else _MEMBERS_PRICE * cp.pos(use - _MEMBERS_AIM)
        return _PRICE * cp.pos(use - _AIM) + doubt, constraints

    def _taken(self, program: Program, scale: Array) -> Any:
        """scale·∫p dt over each interval and the unit's share, to first order in the weights."""
        is_coupled = self._is_coupled and self.group is None
        group = program.rows if self.group is None else self.group[program.rows]
        shares = self.design.plant.shares[:, None]
        count, basis = len(group), program.basis(_S)
        taken = scale * np.diff(self._drawn_mj[:, _EDGES] / shares)[group]
        changes = []
        for weights, old, sensitivity in program.moves(self.near, *self._sensitivities):
            if self._is_coupled and not is_coupled:
                sensitivity = np.einsum("jjs->js", sensitivity)[:, None]
            kernels = sensitivity / shares[..., None]
            old_x = old @ self.near.basis(_S)
            before = (kernels * (old_x if is_coupled else old_x[:, None])).sum(axis=1)
            taken = taken - scale * (before @ _TO_INTERVALS).real[group]
            slopes = (kernels[:, :, None] * basis @ _TO_INTERVALS).real[group]
            slopes = np.einsum("jkwt,j->jtkw", slopes, scale[:, 0])
            if is_coupled:
                changes.append(slopes.reshape(taken.size, -1) @ cp.vec(weights, "C"))
            else:
                units = np.repeat(np.arange(count), taken.shape[1])
                changes.append(unit_by_unit(weights, units, slopes))
        return cp.reshape(sum(changes[1:], changes[0]), taken.shape, "C") + taken

    @property
    def _is_coupled(self) -> bool:
        return len(self.design.units) <= _MOST_COUPLED_UNITS

    @cached_property
    def _island(self) -> ClosedLoop:
        return closed_loop(self.design.plant, self.design.units, "islanded")

    @cached_property
    def _load(self) -> Array:
        """The current of the design step, scaled so that powers come out in MW."""
        step, voltage_pu = self.design.task.step, self.design.plant.pcc_voltage_pu
        return np.array([[step.power_mva.real], [-step.reactive_mvar]]) / voltage_pu

    @cached_property
    def _drawn_mj(self) -> Array:
        power = System.gain(self._load).then(self._island.to(self._island.active_power))
        return running_integral(step_response(power, _GRID), _TIME_S)

    @cached_property
    def _sensitivities(self) -> tuple[Array, Array]:
        """δ∫p_j dt = Σ_k (to_m[j, k]·δx_k + to_mv[j, k]·δx_k^v) at each of `_S`.

        Unless the units count as coupled, the second axis holds only k = j.
        """
        island = self._island
        values, vectors = np.linalg.eig(island.A)
        modal, resolvent = np.linalg.inv(vectors), 1 / (_S - values[:, None])
        response = modal @ island.B @ self._load * resolvent / _S
        voltage, power = island.to(island.sensed_voltage), island.to(island.active_power)
        sensed = voltage.C @ vectors @ response + voltage.D @ self._load / _S
        shown, moved = power.C @ vectors, island.perturbed(modal.T)
        residues = shown[:, None, None] * (moved if self._is_coupled else moved[:, None])
        flat = residues.reshape(-1, len(values)) @ (resolvent / _S)
        to_power = flat.reshape(*residues.shape[:3], -1)
        angles = vectors[island.angles] @ response
        to_m, to_mv = (
            (to_power * (each if self._is_coupled else each[:, None])).sum(axis=2)
            for each in perturbations(self.design, _S, island.members, angles, sensed)
        )
        return to_m, to_mv


def _can_drain(plant: Plant) -> Array:
    return np.asarray(~plant.column("holds_link"))
