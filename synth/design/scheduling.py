"""How a plant divides its droop in each direction, whatever its factors turn out to be.

The factors divide what moves both ways. Each unit's room beyond that, in one direction, takes a
share of the droop in proportion. That rule is linear in the factors, so a program can count on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from synth.base.identifiers import Identifier
from synth.control.plant_controller import NO_ROOM
from synth.design.members import is_short_term, offers_of
from synth.design.operator_terms import reference_source
from synth.design.target import DesiredResponse
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.problem.model import Problem
from synth.problem.unit import Unit

MOST_TIMES_ITS_SHARE = 8.0  # which bounds the sets of a large fleet's proof
LONGEST_LAG_S = 100.0
_SHORTEST_LAG_S = 0.5
_MOST_STIFFNESS, _LONGEST_FOR_STIFFNESS_S = 0.15, 2.5  # all transfers, over the weakest grid's
_LAG_MARGIN = 1.15  # over the time that a source or a ramp limit needs
_SUSTAINED_LAGS, _LEAST_SUSTAINED_S = 5, 10.0  # so a charge closes on its goal without a swing
_MOST_LOAD = 0.9  # of the lasting units, if they are to relieve short-term storage
TELLING_RAD_S = np.geomspace(1e-4, 1e4, 161)


class Role(Identifier):
    SCHEDULED = "scheduled"
    FIXED = "fixed"  # its factor is pinned, has a notch, or is a turbine's
    RESTORING = "restoring"  # short-term storage, which has no weight but as a last resort


def sustained_s(lag_s: float) -> float:
    """Storage has room for the power that it can keep up this long."""
    return max(_SUSTAINED_LAGS * lag_s, _LEAST_SUSTAINED_S)


def may_be_scheduled(problem: Problem) -> bool:
    options, has_figures = problem.design, problem.format > 2 and problem.target.in_operators_terms
    return has_figures and options.scheduling is not False and options.method != "given"


def passive_lag_s(values: Array, given_away: Array | float) -> float:
    """The least lag with Re(m·T_des⁻¹)/D ≥ given_away/(1 + lag²ω²), at `TELLING_RAD_S`."""
    parts = np.divide(given_away, values, where=values > 0, out=np.zeros_like(values))
    return float(np.sqrt(((parts - 1) / TELLING_RAD_S**2).max(initial=0.0)))


def droop_shape(target: DesiredResponse) -> Array:
    """T_des⁻¹/D of the frequency, at `TELLING_RAD_S`."""
    shape = target.shape[1, 1]
    return np.asarray(shape(0.0) / shape(1j * TELLING_RAD_S))


@dataclass(frozen=True, eq=False)
class Scheduling:
    """Arrays of two rows are down and up, with a column for each unit."""

    roles: tuple[Role, ...]
    rooms: Array  # at the design point, times any steering
    sizes: Array  # by which the droop is divided there
    shares: Array  # by rating
    ramp_limits: Array  # on the system base, per second
    delays_s: Array  # of the whole droop, behind each unit's own reactance
    set_charges: tuple[float | None, ...]
    lag_s: float
    may_island: bool  # in which short-term storage is the last resort
    is_lopsided: bool  # whether the two directions differ at the design point

    @classmethod
    def of(
        cls, problem: Problem, plant: Plant, target: DesiredResponse, asked_mw: Array
    ) -> Self | None:
        """For a droop that asks for so much, down and up. None if there is nothing to schedule."""
        stated = {unit.name: unit for unit in problem.units}
        own = [stated.get(unit.name) for unit in plant.units]
        roles = _roles(problem, plant, own, asked_mw)
        moves = np.array([role is Role.SCHEDULED for role in roles])
        if moves.sum() < 2 and Role.RESTORING not in roles:
            return None
        limits = [(x and x.ramp_limit_mw_per_s) or np.inf for x in own]
        ramp_limits = plant.column("count") * np.array(limits) / plant.base_mva
        lag_s = _lag_s(plant, target, moves, ramp_limits, asked_mw)
        offers = np.array([offers_of(unit, sustained_s(lag_s)) for unit in plant.units])
        rooms = offers.prod(axis=2).T * (offers[..., 0].T > NO_ROOM) * moves
        sizes = plant.shares * (rooms > 0) if problem.design.method == "rating" else rooms.copy()
        is_spared = [bool(x and x.wear_cost and problem.minimises_wear) for x in own]
        sizes[:, is_spared] = sizes[:, is_spared].min(axis=0)
        pairs = [(*u.reserve_mw, *(u.energies_mj or (0, 0))) for u in plant.units]
        is_even = np.allclose(np.array(pairs)[:, ::2], np.array(pairs)[:, 1::2], rtol=1e-9)
        is_even = (
            is_even and np.allclose(sizes[0], sizes[1], rtol=1e-9) and bool(sizes[:, moves].all())
        )
        is_lopsided = not is_even or Role.RESTORING in roles
        charges = tuple(
            unit.charge if role is Role.RESTORING and unit.capacity_mj else None
            for unit, role in zip(plant.units, roles, strict=True)
        )
        own_pu = plant.column("impedance_pu") + plant.column("loops.virtual_pu")
        per_pu_s = 1 / target.shape[1, 1](0.0) / plant.base_rad_s
        of_units = plant.shares, ramp_limits, per_pu_s * own_pu.imag / plant.column("size_pu")
        return cls(roles, rooms, sizes, *of_units, charges, lag_s, plant.may_island, is_lopsided)

    def having(self, role: Role) -> Array:
        return np.array([own is role for own in self.roles])

    @cached_property
    def _whole(self) -> tuple[Array, Array, Array]:
        return self.rule(np.ones(len(self.roles)))

    def weights(self, steady: Array) -> Array:
        """At the design point, from each m_k(0)."""
        if not self.is_lopsided:
            return np.array([steady, steady])
        own, takers, givers = self._whole
        return np.asarray(own * steady + (givers @ steady) @ takers)

    def rule(self, held: Array) -> tuple[Array, Array, Array]:
        """weights = own·m(0) + (givers @ m(0)) @ takers, for a fleet with this part of each unit.

        A unit that moves both ways keeps the part of its share that the two-way room has of all
        room. Such units also take over from those that do not. One-way room takes the rest.
        """
        fixed, moves = self.having(Role.FIXED), self.having(Role.SCHEDULED) & (held > 0)
        both = self.sizes.min(axis=0) * held
        own, takers = np.zeros((2, len(held))), np.zeros((2, 2, len(held)))
        for side, sizes in enumerate(self.sizes * held):
            if total := sizes.sum():
                kept = both.sum() / total
                own[side] = np.where(fixed, 1.0, kept * (both > 0))
                takers[side] = both / total, (sizes - both) / total
            elif moves.any():  # nobody has room, so they only relieve the short-term storage
                own[side] = fixed
                takers[side, 1] = self.shares * held * moves / (self.shares * held)[moves].sum()
            else:
                own[side] = 1.0
        return own, takers, np.array([~fixed & (both == 0), ~fixed], dtype=float)


def _roles(
    problem: Problem, plant: Plant, stated: Sequence[Unit | None], asked_mw: Array
) -> tuple[Role, ...]:
    """Short-term storage carries the droop only if the problem needs it to, or says so."""
    fixed = np.array([bool(x and (x.participation or x.notch or x.turbine)) for x in stated])
    short = np.array([is_short_term(unit) for unit in plant.units]) & ~fixed
    lasting_mw = plant.column("reserve_mw")[~short & ~plant.is_machine].sum(axis=0)
    restores = problem.design.hand_over
    if restores is None:
        restores = bool((asked_mw <= _MOST_LOAD * lasting_mw).all())
    restores = restores and bool((~short & ~fixed).any())
    storage = Role.RESTORING if restores else Role.SCHEDULED
    return tuple(
        Role.FIXED if is_fixed else storage if is_short else Role.SCHEDULED
        for is_fixed, is_short in zip(fixed, short, strict=True)
    )


def _lag_s(
    plant: Plant, target: DesiredResponse, moves: Array, ramp_limits: Array, asked_mw: Array
) -> float:
    """As short as the swings, the sources, the ramp limits and a lagging droop allow."""
    weakest = next(iter(plant.grids.values()), reference_source(plant))
    reactance = abs(plant.own_impedance_pu() + weakest.impedance_pu(plant.size_pu))
    widths = np.minimum(MOST_TIMES_ITS_SHARE * plant.shares[moves], 1).sum()
    stiffness_s = widths * reactance / target.shape[1, 1](0.0) / plant.base_rad_s
    rooms_mw = plant.column("reserve_mw").T * moves
    parts = rooms_mw / rooms_mw.sum(axis=1, keepdims=True).clip(NO_ROOM)
    needed_s = (
        plant.column("source_lag_s")[moves].max(initial=0.0),
        (asked_mw[:, None] / plant.base_mva * parts / ramp_limits).max(),
        1.3 * passive_lag_s(droop_shape(target).real, 1.0),
    )
    for_the_swings_s = min(stiffness_s / _MOST_STIFFNESS, _LONGEST_FOR_STIFFNESS_S)
    return in_two_digits(max(_SHORTEST_LAG_S, for_the_swings_s, _LAG_MARGIN * max(needed_s)))


def in_two_digits(lag_s: float) -> float:
    return float(f"{min(lag_s, LONGEST_LAG_S):.2g}")
