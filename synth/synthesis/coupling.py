"""The network-aware condition: every unit's impedance lies in one half-plane at each frequency.

With x_k = m_k/share_k, unit k's impedance at the PCC is a common factor times 1/x_k + λ_k. Here
λ_k = share_k·G_k⁻¹·T_des⁻¹, and G_k is the coupling through its inner loops, transformer and
feeder. Impedances in one half-plane cannot cancel, so no group of units can swing against another.
The two channels of λ are the two signs of frequency, or the eigenvalues for a 2×2 target.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np

from synth.design.rules import rating_shares
from synth.design.target import DesiredResponse
from synth.linear.rational import evaluate, inverse
from synth.linear.system import Array
from synth.network.closed_loop import inner_loop_values
from synth.network.collector import Collector
from synth.problem.model import Problem
from synth.synthesis.program import Program, Solution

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

    s: Array
    band: Array  # that each point belongs to
    normal: Array  # that all units share, at each point
    loop: Array  # λ
    near: Array  # the x that the constraints are exact at
    margin: float

    @classmethod
    def first(cls, problem: Problem, target: DesiredResponse, margin: float) -> Self:
        """About sharing by rating, turned to suit a wide range of constant shares."""
        s, band = _contour(target.base_rad_s, problem.design.least_decay_per_s)
        loop = _loop_gains(problem, target, s, np.ones(len(problem.units)))
        mean = np.einsum("k,vkpc->cp", rating_shares(problem), loop) / len(loop)
        starts = np.unique(band, return_index=True)[1]
        normal = np.exp(-1j * np.concatenate([_first_centres(row[starts])[band] for row in mean]))
        near = np.ones((len(problem.units), len(normal)))
        band = np.append(band, band + len(starts))
        return cls(np.tile(s, 2), band, normal, _flatten(loop), near, margin)

    def about(self, problem: Problem, target: DesiredResponse, solution: Solution) -> Self:
        """Exact at these factors, with each half-plane turned to leave them room on both sides."""
        s, x = self.s[: len(self.s) // 2], solution(self.s)
        loop = _flatten(_loop_gains(problem, target, s, solution.voltage_weights[:, -1]))
        impedance = self.normal * (1 / x + loop)
        room = np.arcsin(np.minimum(1, self.margin * np.abs(loop / impedance)))
        angle, starts = np.angle(impedance), np.unique(self.band, return_index=True)[1]
        upper = np.maximum.reduceat((angle + room).max(axis=(0, 1)), starts)
        lower = np.minimum.reduceat((angle - room).min(axis=(0, 1)), starts)
        normal = self.normal * np.exp(-0.5j * (upper + lower)[self.band])
        return replace(self, normal=normal, loop=loop, near=x)

    def hold_for(self, solution: Solution) -> bool:
        """Whether these factors meet the condition, with at least half the margin."""
        impedance = self.normal * (1 / solution(self.s) + self.loop)
        return bool((impedance.real >= self.margin / 2 * np.abs(self.loop)).all())

    def impose(self, program: Program) -> tuple[Any, list[cp.Constraint]]:
        """Times |x|², the condition is Re(normal·x̄) + c·|x|² ≥ 0.

        That is a disc where c < 0. Elsewhere |x|² gives way to its tangent, which lies below it,
        so whatever meets these constraints without slack meets the condition.
        """
        rows = program.basis(self.s)
        real, imaginary = program.weights @ rows.real, program.weights @ rows.imag
        slack = cp.Variable(self.near.shape, nonneg=True)
        constraints = []
        for c in (self.normal * self.loop).real - self.margin * np.abs(self.loop):
            outside = np.maximum(c, 0)
            slope = self.normal + 2 * outside * self.near
            size, offset = np.abs(slope), outside * np.abs(self.near) ** 2 + _CLEARANCE
            room = cp.multiply(slope.real / size, real) + cp.multiply(slope.imag / size, imaginary)
            room = cp.vec(room + slack - offset / size, "C")
            flat, disc = np.flatnonzero(c >= 0), np.flatnonzero(c < 0)
            if len(flat):
                constraints.append(room[flat] >= 0)
            if len(disc):
                root = 2 * np.sqrt(-c.ravel()[disc])
                sides = [cp.multiply(root, cp.vec(part, "C")[disc]) for part in (real, imaginary)]
                constraints.append(cp.SOC(room[disc] + 1, cp.vstack([*sides, room[disc] - 1])))
        price = _SLACK_PRICE * np.sqrt(program.shares / len(program.shares))
        return cp.sum(price @ slack), constraints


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

    They lie left of the axis by the decay asked for, except at low frequency, where a store's
    factor has a zero. Nothing resonates there, so single points do. They are dense at the lines'
    own resonance.
    """
    slow = np.geomspace(1, 15, 5)[:-1]
    fast = np.geomspace(15, 0.92 * base_rad_s, 17)
    edges = np.append(fast, base_rad_s * np.array([1.0, 1.08, 1.3, 2.0]))
    omega = np.append(slow, np.repeat(edges, 2)[1:-1])
    band = np.append(np.arange(len(slow)), np.repeat(np.arange(len(edges) - 1), 2) + len(slow))
    return 1j * omega - np.minimum(1.1 * decay_per_s, omega / 4), band


def _loop_gains(
    problem: Problem, target: DesiredResponse, s: Array, voltage_shares: Array
) -> Array:
    """λ with shape (views, units, points, channels)."""
    shares = rating_shares(problem)[:, None, None, None]
    coupling, swing = (
        np.stack([positive, negative.conj()], axis=-1)[..., None, :] * np.eye(2)
        for positive, negative in zip(
            _coupling(problem, target, s), _coupling(problem, target, s.conj()), strict=True
        )
    )
    if problem.design.voltage_feedback == "local":
        voltage = _TO_SIGNS @ evaluate(target.voltage, s) * [0.5, 0.5]
        coupling = coupling + shares * voltage_shares[:, None, None, None] * voltage @ swing
    wanted = _TO_SIGNS @ evaluate(inverse(target.matrix), s) @ np.linalg.inv(_TO_SIGNS)
    loop = shares * np.linalg.solve(coupling, wanted * (s / target.base_rad_s)[:, None, None])
    channels = _continuous(np.linalg.eig((shares * loop).sum(axis=(0, 1)))[1])
    return np.asarray(np.diagonal(np.linalg.solve(channels, loop @ channels), axis1=-2, axis2=-1))


def _coupling(problem: Problem, target: DesiredResponse, s: Array) -> tuple[Array, Array]:
    """What a step of a unit's complex angle does to its measured ς̄, and to its terminal."""
    collector = Collector.of(problem)
    point = collector.operating_point()
    kpv, kiv, kpc, kic, L, C = np.array([inner_loop_values(u) for u in problem.units]).T[..., None]
    size = np.array([[unit.rating_mva / problem.system.base_mva] for unit in problem.units])
    time = s / target.base_rad_s
    lag = L * time / (kpc + kic / s)  # of the current loop: 1/H_c − 1
    regulator = kpv + kiv / s
    closed = C * time * (1 + lag) + regulator + 1j * C * lag
    gain, inner = regulator / closed, lag / closed / size
    series = _views(problem, collector)[..., None]
    line = series + series.imag * time
    loading = (point.current_pu / point.terminal_voltage_pu)[:, None]
    flow = gain / (line + inner)
    return point.measurement_scale[:, None] * flow * (1 - loading * line), flow * line


def _views(problem: Problem, collector: Collector) -> Array:
    """The least and the most impedance that each unit can swing through: (views, units)."""
    if collector.is_star:
        return collector.unit_impedance_pu[None]
    reduced, shares = collector.reduced_impedance_pu(), rating_shares(problem)
    mutual = reduced - np.diag(reduced.diagonal())
    nearest = np.take_along_axis(mutual, np.abs(mutual).argmax(axis=1)[:, None], axis=1)[:, 0]
    return np.array([reduced.diagonal() - nearest, reduced @ shares / shares])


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
