"""The network-aware condition: every unit's impedance lies in one half-plane at each frequency.

With x_k = m_k/share_k, unit k's impedance at the PCC is a common factor times 1/x_k + λ_k. Here
λ_k = share_k·G_k⁻¹·T_des⁻¹, and G_k is the coupling through its inner loops, transformer and
feeder. Impedances in one half-plane cannot cancel, so no group of units can swing against another.
The two channels of λ are the two signs of frequency, or the eigenvalues for a 2×2 target.

It is about the grid-forming units among themselves. The others keep to `roll_off`.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np

from synth.design.task import Task
from synth.linear.arithmetic import FLOATS
from synth.linear.rational import evaluate, inverse
from synth.linear.system import Array, real_form
from synth.plant.model import Plant
from synth.smallsignal.converter import converter_model
from synth.synthesis.program.expressions import unit_by_unit
from synth.synthesis.program.unknowns import Program, Solution

_TO_SIGNS = np.array([[1, 1j], [1, -1j]])  # (real, imaginary) → (value, conjugate)
_CLEARANCE = 0.02  # of x from 0, where the impedance has no direction
_SLACK_PRICE = 20.0  # high: a unit with a tiny x can sit on the wrong side for very little slack
_MOST_TURN_RAD = 0.3  # of the first half-planes against λ, from one band to the next
_LIKELY_SHARES = (0.3, 4.0)  # the range of x that the first half-planes make room for


@dataclass(frozen=True, eq=False)
class HalfPlanes:
    """Re(normal·(1/x + λ)) ≥ margin·|λ|, on arrays of shape (views, units, points).

    A unit on a string has two views: swinging against its neighbours, and together with them.
    Both ends of a band share its half-plane, so that no resonance slips through between them.
    """

    coupling: "Coupling"
    s: Array
    band: Array  # that each point belongs to
    normal: Array  # that all units share, at each point
    loop: Array  # λ
    near: Array  # the x that the constraints are exact at
    margin: float

    @classmethod
    def first(cls, task: Task, margin: float, views: Array | None = None) -> Self:
        """About sharing by rating, turned to suit a wide range of constant shares."""
        s, band = _contour(task.plant.base_rad_s, task.aimed_decay_per_s)
        coupling = Coupling.of(task, s, views)
        shares = coupling.task.plant.shares
        loop = coupling.loop_gains(np.ones(len(shares)))
        mean = np.einsum("k,vkpc->cp", shares, loop) / len(loop)
        starts = np.unique(band, return_index=True)[1]
        normal = np.exp(-1j * np.concatenate([_first_centres(row[starts])[band] for row in mean]))
        near = np.ones((len(shares), len(normal)))
        band = np.append(band, band + len(starts))
        return cls(coupling, np.tile(s, 2), band, normal, _flatten(loop), near, margin)

    def for_fleet(self, task: Task) -> Self:
        """The same half-planes for other units, to be turned `about` a solution of theirs."""
        return replace(self, coupling=Coupling.of(task, self.coupling.s))

    def about(self, solution: Solution) -> Self:
        """Exact at these factors, with each half-plane turned to leave them room on both sides."""
        own = self.coupling.own
        x = own(solution(self.s))
        loop = _flatten(self.coupling.loop_gains(own(solution.voltage_weights)[:, -1]))
        impedance = self.normal * (1 / x + loop)
        room = np.arcsin(np.minimum(1, self.margin * np.abs(loop / impedance)))
        angle, starts = np.angle(impedance), np.unique(self.band, return_index=True)[1]
        upper = np.maximum.reduceat((angle + room).max(axis=(0, 1)), starts)
        lower = np.minimum.reduceat((angle - room).min(axis=(0, 1)), starts)
        normal = self.normal * np.exp(-0.5j * (upper + lower)[self.band])
        return replace(self, normal=normal, loop=loop, near=x)

    def hold_for(self, solution: Solution) -> bool:
        """Whether these factors meet the condition, with at least half the margin."""
        impedance = self.normal * (1 / self.coupling.own(solution(self.s)) + self.loop)
        return bool((impedance.real >= self.margin / 2 * np.abs(self.loop)).all())

    def impose(self, program: Program) -> tuple[Any, list[cp.Constraint]]:
        """Times |x|², the condition is Re(normal·x̄) + c·|x|² ≥ 0.

        That is a disc where c < 0. Elsewhere |x|² gives way to its tangent, which lies below it,
        so whatever meets these constraints without slack meets the condition.
        """
        own = np.flatnonzero(np.isin(program.rows, self.coupling.rows))
        chosen = np.searchsorted(self.coupling.rows, program.rows[own])
        near, loop, normal = self.near[chosen], self.loop[:, chosen], self.normal
        rows = self.coupling.part * program.basis(self.s).T
        slack = cp.Variable(near.size)
        constraints = [slack >= 0]

        def along(direction: Array, places: Array) -> Any:
            """Re(direction·x̄) at these (unit, point) pairs."""
            unit, point = np.unravel_index(places, near.shape)
            slopes = (direction.ravel()[places, None] * rows[point].conj()).real
            return unit_by_unit(program.weights, own[unit], slopes)

        for c in (normal * loop).real - self.margin * np.abs(loop):
            outside = np.maximum(c, 0)
            slope = normal + 2 * outside * near
            offset = ((outside * np.abs(near) ** 2 + _CLEARANCE) / np.abs(slope)).ravel()
            direction = slope / np.abs(slope)
            if len(flat := np.flatnonzero(c >= 0)):
                constraints.append(along(direction, flat) + slack[flat] >= offset[flat])
            if len(disc := np.flatnonzero(c < 0)):
                room, root = along(direction, disc) + slack[disc], 2 * np.sqrt(outside - c)
                sides = [along(root, disc), along(1j * root, disc), room - (offset[disc] + 1)]
                constraints.append(cp.SOC(room - (offset[disc] - 1), cp.vstack(sides)))
        shares = program.shares[own] / program.shares[own].sum()
        price = _SLACK_PRICE * np.sqrt(shares / len(own))
        return np.repeat(price, len(rows)) @ slack, constraints


def _first_centres(loop: Array) -> Array:
    """The direction of each band's half-plane, from one channel of the fleet's mean λ.

    Once the lines have turned λ past 180°, small shares are unstable and get no more room: the
    half-plane then swings over to λ, slowly enough that no impedance can pass behind it.
    """
    centres = np.mean([np.angle(1 / x + loop) for x in _LIKELY_SHARES], axis=0)
    past = np.flatnonzero(loop.imag * loop.imag[0] <= 0)
    for band in range(max(1, past.min(initial=len(loop))), len(loop)):
        followed = centres[band - 1] + np.angle(loop[band] / loop[band - 1])
        wanted = np.angle((1 + loop[band]) * np.exp(-1j * followed))
        centres[band] = followed + np.clip(wanted, -_MOST_TURN_RAD, _MOST_TURN_RAD)
    return np.asarray(centres)


def _contour(base_rad_s: float, decay_per_s: float) -> tuple[Array, Array]:
    """The points where the condition is imposed, and their bands.

    They lie left of the axis by the decay asked for, except at low frequency, where storage's
    factor has a zero. Nothing resonates there, so single points do. They are dense at the lines'
    own resonance.
    """
    slow = np.geomspace(1, 15, 5)[:-1]
    fast = np.geomspace(15, 0.92 * base_rad_s, 17)
    edges = np.append(fast, base_rad_s * np.array([1.0, 1.08, 1.3, 2.0]))
    omega = np.append(slow, np.repeat(edges, 2)[1:-1])
    band = np.append(np.arange(len(slow)), np.repeat(np.arange(len(edges) - 1), 2) + len(slow))
    return 1j * omega - np.minimum(1.1 * decay_per_s, omega / 4), band


@dataclass(frozen=True, eq=False)
class Coupling:
    """What a unit's complex angle does to its measurements: (views, units, points, ·, 2)."""

    task: Task  # with its grid-forming units alone
    rows: Array  # their positions in the fleet
    part: float  # of its rating
    s: Array
    to_power: Array  # κ·Δς̄
    to_voltage: Array  # its own Δv/v

    @classmethod
    def of(cls, task: Task, s: Array, views: Array | None = None) -> Self:
        fleet, point, rows = (
            task.plant,
            task.plant.point,
            np.flatnonzero(task.plant.responds_at_once),
        )
        plant = fleet.with_units(fleet.units[k] for k in rows)
        voltages, currents = point.terminal_voltage_pu[rows], point.current_pu[rows]
        views = _views(plant) if views is None else views[:, rows]
        each = zip(plant.units, voltages, currents, strict=True)
        models = (converter_model(plant, u, FLOATS.pair(v), FLOATS.pair(i)) for u, v, i in each)
        seen = np.stack([m.behind(z, s) for m, z in zip(models, views.T, strict=True)], axis=1)
        to_power = real_form(fleet.measurement_scales[rows])[:, None] @ seen[..., :2, :]
        levels = np.abs(voltages)[:, None, None, None]
        part = plant.rating_mva / fleet.rating_mva
        return cls(replace(task, plant=plant), rows, part, s, to_power, seen[..., 2:, :] / levels)

    def own(self, weights: Array) -> Array:
        """These units' rows, over their shares among themselves in place of the fleet's."""
        return np.asarray(self.part * weights[self.rows])

    def loop_gains(self, voltage_shares: Array) -> Array:
        """λ with shape (views, units, points, channels)."""
        target, s, shares = self.task.target, self.s, self.task.plant.shares[:, None, None, None]
        voltage = shares * voltage_shares[:, None, None, None] * evaluate(target.voltage, s)
        wanted = evaluate(inverse(target.matrix), s) * (s / target.base_rad_s)[:, None, None]
        loop = shares * np.linalg.solve(self.to_power + voltage @ self.to_voltage, wanted)
        loop = _TO_SIGNS @ loop @ np.linalg.inv(_TO_SIGNS)
        channels = _continuous(np.linalg.eig((shares * loop).sum(axis=(0, 1)))[1])
        return np.asarray(np.linalg.solve(channels, loop @ channels).diagonal(axis1=-2, axis2=-1))


def views_of_members(fleet: Plant, equivalent: Plant, group: Array) -> Array:
    """For each merged unit, those of its members with the least and the largest angle."""
    forming = np.flatnonzero(fleet.responds_at_once)
    own = _views(fleet.with_units(fleet.units[k] for k in forming)) * fleet.shares[forming]
    found = np.zeros((2 * len(own), len(equivalent.units)), dtype=complex)
    for n in np.unique(group[forming]):
        members = own[:, group[forming] == n]
        ends = np.angle(members).argsort(axis=1)[:, [0, -1]]
        found[:, n] = np.take_along_axis(members, ends, axis=1).ravel() / equivalent.shares[n]
    return found


def _views(plant: Plant) -> Array:
    """The least and the most impedance that each unit can swing through: (views, units)."""
    collector, shares = plant.collector, plant.shares
    if collector.is_star:
        return collector.unit_impedance_pu[None]
    alone_pu = collector.unit_impedance_pu
    least = alone_pu + (plant.column("count") == 1) * collector.unshared_impedance_pu()
    together = alone_pu + collector.node_rise_pu(shares)[collector.unit_node] / shares
    return np.array([least, together])


def _continuous(vectors: Array) -> Array:
    """Order the eigenvectors at each point like those at the point before."""
    previous = np.eye(2)
    for index, pair in enumerate(vectors):
        overlap = np.abs(np.linalg.solve(previous, pair))
        if overlap[0, 0] * overlap[1, 1] < overlap[0, 1] * overlap[1, 0]:
            vectors[index] = pair[:, ::-1].copy()
        previous = vectors[index]
    return vectors


def _flatten(loop: Array) -> Array:
    return np.concatenate([loop[..., 0], loop[..., 1]], axis=-1)
