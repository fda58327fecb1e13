"""Each unit's weights in the droop, and the linear law that a weight gives it.

With the weight w, a unit's factor on the active power is

    m(s) + (w − m(0))·H(s),    H = D·T_des/(1 + lag·s),

where D is the droop's gain, less the part that remains where it is flat. So T⁻¹ is affine in w.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite
from typing import Any, Self

import numpy as np

from synth.control.droop import RESIDUAL_SLOPE
from synth.design.scheduling import (
    MOST_TIMES_ITS_SHARE,
    TELLING_RAD_S,
    Role,
    Scheduling,
    droop_shape,
    in_two_digits,
    passive_lag_s,
)
from synth.design.target import DesiredResponse
from synth.linear.system import Array, System

Pair = tuple[float, float]
_ENOUGH = 0.95  # of the lag: the least that keeps the factors passive may be this much
_KEYS = "lag_s", "droop_pu", "steady_share", "weights", "weight_range", "preferences"


def droop_gain_pu(target: DesiredResponse) -> float:
    """What is transferred of it."""
    return float((1 - RESIDUAL_SLOPE) / target.shape[1, 1](0.0))


def transfer_lag(lag_s: float, gain: float = 1.0) -> System:
    return System.of([-1 / lag_s], [1 / lag_s], [gain], 0)


@dataclass(frozen=True)
class UnitSchedule:
    """Weights are parts of the whole plant's droop. A pair of them is down and up."""

    role: Role
    lag_s: float  # this and the next are the same in all units
    droop_pu: float
    steady_share: float  # m(0)
    weights: Pair  # at the design point
    weight_range: Pair  # the least and the most, anywhere
    preferences: Pair  # its weight for each unit of room, against that of the others
    extra_lag_s: float = 0.0  # for the units whose impedances delay their power less than others'
    ramp_limit_pu: float = inf  # per second
    set_charge: float | None = None  # to which it is restored, if it has a state of charge

    @property
    def own_lag_s(self) -> float:
        return self.lag_s + self.extra_lag_s

    @property
    def changes(self) -> Array:
        """From m(0) to its weights."""
        return np.asarray(np.subtract(self.weights, self.steady_share))

    @property
    def transfer(self) -> System:
        """From Δω to −Δρ, for a change of 1."""
        return transfer_lag(self.own_lag_s, self.droop_pu)

    def weighted(self, T: System, weight: float, sets_power: bool) -> System:
        """The unit's T with this weight, which acts beside T or in a loop around it."""
        if weight == self.steady_share:
            return T
        g, change = self.transfer, weight - self.steady_share
        B, C = g.B * [[0, 1]], change * g.C * [[1], [0]]
        if sets_power:
            A = np.block([[T.A, np.zeros((T.order, 1))], [np.zeros((1, T.order)), g.A]])
            return System.of(A, np.vstack([T.B, B]), np.hstack([T.C, C]), T.D)
        A = np.block([[T.A, -T.B @ C], [B @ T.C, g.A - B @ T.D @ C]])
        return System.of(A, np.vstack([T.B, B @ T.D]), np.hstack([T.C, -T.D @ C]), T.D)

    def scaled(self, part: float) -> Self:
        """For this part of the unit's converters."""
        return replace(
            self,
            steady_share=part * self.steady_share,
            weights=_pair(part * np.array(self.weights)),
            weight_range=_pair(part * np.array(self.weight_range)),
            ramp_limit_pu=part * self.ramp_limit_pu,
        )

    def to_document(self) -> dict[str, Any]:
        numbers = {key: np.array(getattr(self, key)).tolist() for key in _KEYS}
        numbers["extra_lag_s"] = self.extra_lag_s
        limit = {"ramp_limit_pu_per_s": self.ramp_limit_pu} if isfinite(self.ramp_limit_pu) else {}
        charge = {} if self.set_charge is None else {"set_charge": self.set_charge}
        return {"role": str(self.role), **numbers, **limit, **charge}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Raises KeyError, TypeError or ValueError if it is malformed."""
        lag_s, droop_pu, steady = System.gain([document[key] for key in _KEYS[:3]]).D[0].tolist()
        weights, ends, liked = map(_pair, System.gain([document[key] for key in _KEYS[3:]]).D)
        extra_s = System.gain(document["extra_lag_s"]).D.item()
        limit_pu = float(document.get("ramp_limit_pu_per_s", inf))
        if not (
            min(lag_s, droop_pu, limit_pu) > 0 and min(*liked, extra_s) >= 0 and ends[0] <= ends[1]
        ):
            raise ValueError("a unit's schedule is out of range")
        charge = None if "set_charge" not in document else float(document["set_charge"])
        role = Role(document["role"])
        return cls(role, lag_s, droop_pu, steady, weights, ends, liked, extra_s, limit_pu, charge)


def schedules(
    scheduling: Scheduling | None, target: DesiredResponse, m: Sequence[System]
) -> list[UnitSchedule | None]:
    """The lag grows if these factors could not give up their shares so quickly and stay passive."""
    if scheduling is None:
        return [None] * len(m)
    steady = np.array([factor(0).real.item() for factor in m])
    weights, moves = scheduling.weights(steady), scheduling.having(Role.SCHEDULED)
    least, most = weights.min(axis=0), weights.max(axis=0)
    takes_turns = moves * (moves.sum() > 1)
    moves |= scheduling.having(Role.RESTORING) & scheduling.may_island
    if moves.sum() > 1:
        usual = np.maximum(most, scheduling.shares)
        most = np.where(
            moves, np.clip(MOST_TIMES_ITS_SHARE * usual, most, np.maximum(most, 1)), most
        )
        least = np.where(moves, np.minimum(least, 0), least)
    values = (_at_telling_frequencies(m) * droop_shape(target)).real
    needed_s = passive_lag_s(values, (1 - RESIDUAL_SLOPE) * (steady - least)[:, None])
    lag_s = scheduling.lag_s
    if needed_s > _ENOUGH * lag_s:
        lag_s = in_two_digits(1.1 * needed_s / _ENOUGH)
    # Behind its own impedance, a share w of the droop is late by w times this, which hides inertia.
    delays_s = scheduling.delays_s * np.maximum(steady, weights.max(axis=0)) * takes_turns
    rooms = scheduling.rooms / scheduling.rooms.sum(axis=1, keepdims=True).clip(1e-300)
    liked = np.divide(weights.clip(0), rooms, where=rooms > 0, out=np.ones_like(rooms))
    return [
        UnitSchedule(
            role,
            lag_s,
            droop_gain_pu(target),
            float(steady[k]),
            _pair(weights[:, k]),
            _pair([least[k], most[k]]),
            _pair(liked[:, k]),
            float(delays_s.max() - delays_s[k]),
            float(scheduling.ramp_limits[k]),
            scheduling.set_charges[k],
        )
        for k, role in enumerate(scheduling.roles)
    ]


def _at_telling_frequencies(m: Sequence[System]) -> Array:
    states = {key: g.with_states_as_outputs() for key, g in {g.state_key: g for g in m}.items()}
    rows = {key: g(1j * TELLING_RAD_S)[:, :, 0] for key, g in states.items()}
    return np.array([rows[g.state_key] @ np.append(g.C, g.D) for g in m])


def _pair(values: Any) -> Pair:
    first, second = values
    return float(first), float(second)
