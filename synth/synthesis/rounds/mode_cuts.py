"""Moving the modes themselves, for plants where one common half-plane asks too much.

Each weakly damped mode of the closed collector gives one linear constraint, from its first-order
sensitivity to the factors. A trust region keeps the factors where that is accurate.
"""

from dataclasses import dataclass
from typing import Any, Self

import cvxpy as cp
import numpy as np
from scipy import linalg

from synth.design.flat_droop import Shift
from synth.design.model import Design
from synth.linear.damping import decay_for
from synth.linear.system import Array
from synth.smallsignal.modes import SLOWEST_SWING_RAD_S
from synth.synthesis.program.unknowns import Program, Solution
from synth.synthesis.watched import watched_by_side

_WATCHED_PER_S = 25.0  # modes that decay faster than this are left alone
# Without it, every factor would go to the edge of the trust region for next to no gain.
_STRIDE_PRICE = 0.02
_TRUSTED_AT = 1j * np.geomspace(12, 400, 8)
# (decay in 1/s beyond that asked for, price in utilisation of each 1/s short of it)
_PRICES = ((0.7, 0.1), (3.0, 0.003))


def perturbations(
    design: Design, s: Array, members: Array, angles: Array, sensed: Array
) -> tuple[Array, Array]:
    """To these units' laws for each δx and each δx^v, given ϑ and Δv: (units, 2, points)."""
    target, shares = design.target, design.plant.shares[members, None, None]
    by_angle = np.einsum("sab,kbs->kas", np.linalg.inv(target.T(s)), angles) * s / target.base_rad_s
    for row, k in enumerate(members):
        if machine := design.plant.units[k].machine:  # only its governor has the factor, over W
            by_angle[row] *= [[1], [0]] / machine.drive(s) if machine.has_turbine else 0
    return shares * by_angle, shares * target.Tv(s)[..., 0].T * sensed[:, None]


def price_of_decay(decay_per_s: Any, asked_per_s: float, positive: Any) -> Any:
    """`positive` is max(0, ·), on numbers or on expressions."""
    return sum(price * positive(asked_per_s + more - decay_per_s) for more, price in _PRICES)


@dataclass(frozen=True, eq=False)
class ModeCuts:
    """δλ_i = Σ_k (to_m[k, i]·δx_k(λ_i) + to_mv[k, i]·δx_k^v(λ_i)), about the factors `near`."""

    near: Solution
    modes: Array
    to_m: Array
    to_mv: Array
    radius: float  # of the trust region, relative to |x|

    @classmethod
    def about(cls, design: Design, near: Solution, radius: float) -> Self:
        """A change of the factors perturbs each law by δm·T_des⁻¹·Δϖ + δm^v·T_des^v·Δv."""
        parts = []
        for loop, is_flat in watched_by_side(design):
            values, left, right = linalg.eig(loop.A, left=True)
            watched = (values.real > -_WATCHED_PER_S) & (values.imag > SLOWEST_SWING_RAD_S)
            s, left, right = values[watched], left[:, watched].conj(), right[:, watched]
            if design.target.droop_lag:  # its own poles are modes too, where T_des has no value
                s = s * (1 + 1e-9)
            weight = loop.perturbed(left) / (left * right).sum(axis=0)
            sensed = loop.to(loop.sensed_voltage).C @ right
            angles = right[loop.angles]
            if is_flat:  # the factors act on the frequency less its shift
                angles[:, 1] *= Shift.of(design.target).where_flat(sets_power=True)(s)[:, 1, 1]
            to_m, to_mv = np.zeros((2, len(design.units), len(s)), dtype=complex)
            to_m[loop.members], to_mv[loop.members] = (
                (weight * each).sum(axis=1)
                for each in perturbations(design, s, loop.members, angles, sensed)
            )
            parts.append((s, to_m, to_mv))
        modes, to_m, to_mv = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        return cls(near, modes, to_m, to_mv, radius)

    def impose(self, program: Program) -> tuple[Any, list[cp.Constraint]]:
        near, decay_per_s, strides = self.near, cp.Variable(), []
        growth = self.modes.real + decay_for(program.task.aimed_damping_ratio, self.modes)
        # A governor's factor is next to 0 there, and small beside what its rotor gives.
        least = np.where(program.task.plant.is_machine[program.rows, None], 1.0, 0.1)
        for weights, old, sensitivity in program.moves(near, self.to_m, self.to_mv):
            slopes = (sensitivity[:, None, :] * program.basis(self.modes)).real
            slopes[np.abs(slopes) < 1e-9] = 0
            before = (sensitivity * (old @ near.basis(self.modes))).sum(axis=0).real
            growth = growth - before + cp.vec(weights, "C") @ slopes.reshape(weights.size, -1)
            rows, centre = program.basis(_TRUSTED_AT), old @ near.basis(_TRUSTED_AT)
            reach = self.radius * (np.abs(centre) + least)
            for part in (np.real, np.imag):
                strides.append(cp.multiply(weights @ part(rows) - part(centre), 1 / reach))
        stride = cp.hstack(strides)
        asked_per_s = program.task.aimed_decay_per_s
        price = price_of_decay(decay_per_s, asked_per_s, cp.pos)
        price += _STRIDE_PRICE * cp.sum_squares(stride) / stride.size
        return price, [growth + decay_per_s <= 0, stride <= 1, -stride <= 1]
