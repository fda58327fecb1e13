"""All that one converter can be, over cells of s: equations (A) and (B) of docs/proofs.md."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from synth.certificate.check.over_range.cells import Boxes, Cells, Factored
from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.certificate.check.over_range.frame import Frame, cos_and_sin
from synth.certificate.check.over_range.regular import least_real_part
from synth.certificate.check.over_range.unions import SHARED, hull
from synth.control.outer_loop import LOSS_LAG_S
from synth.design.model import UnitDesign
from synth.linear.arithmetic import EYE, J
from synth.linear.delay import wait_and_hold
from synth.linear.rational import Ratio, S, exact, ratios, transfer_function, transfer_matrix
from synth.linear.system import Array, real_form
from synth.plant.converter import Converter
from synth.plant.envelope import has_envelope
from synth.plant.model import Plant
from synth.units.ac_side import HOLD_ORDER

_ANGLE, _MAGNITUDE, _CONJUGATE = np.diag([0, 1]), np.diag([1, 0]), np.diag([1, -1])
_ACTIVE_BY_FREQUENCY = np.array([[0, 1], [0, 0]])
_OUTER_CORNER_RAD_S = 16
_MOST_HALVINGS = 6
_SLOW_RAD_S = 8
_ANGLE_AT, _FILTER_AT = 3, (4, 5, 6)  # among the ends
# An envelope's sets are wide. Their last halvings only cut the equations, which is far cheaper. A
# few units need fewer, since the pieces of the ranges cut their dispatch.
_FEW, _HALVINGS_IF_FEW, _HALVINGS_IF_MANY = 4, (1, 3), (2, 5)  # with the equations anew, and in all
_BEND_IF_WIDE = 0.1  # of the width, that may remain as radius


class Blocks(NamedTuple):
    """Functions of s alone. A factor s/(s + a) clears each integrator, so all are bounded."""

    lag: Enclosure  # 1/(1 + s/ω_b)
    hold: Enclosure
    smooth: Enclosure
    voltage_factor: Enclosure
    voltage_pi: Enclosure
    current_factor: Enclosure
    current_pi: Enclosure
    outer_factor: Enclosure
    outer_lag: Enclosure  # that factor times ω_b/s
    pll: Enclosure  # ϑ over the terminal's complex angle
    pll_rate: Enclosure  # Δϖ over it
    loss_lag: Enclosure
    transfer: Enclosure  # from Δω to −Δρ, for a weight that is 1 above m(0)
    T: Enclosure
    Tv: Enclosure
    is_slow: Enclosure  # 1 or 0: whether the outer law's two rows are kept apart


class AtRest(NamedTuple):
    sigma: Enclosure  # the output current over the terminal's voltage, as a real matrix
    level: Enclosure  # |v| at the terminal
    power: Enclosure  # σ·|v|², which is p − jq


class Inner(NamedTuple):
    """g·v + ζ·i = lag²·(H·ϑ + by_current·further), with each phasor over the terminal's v_0."""

    g: Enclosure
    zeta: Enclosure
    H: Enclosure
    by_current: Enclosure
    held: Enclosure  # h_v


Relation = tuple[Enclosure, Enclosure, Enclosure]
"""N·v + D·i + F·lag·Δ|v| = 0, for the current i out of the terminal. A kind's own F lacks a lag."""


class Behaviour(NamedTuple):
    """Of one converter, on its rating."""

    taken: Enclosure  # the current from its node, over (that node's voltage, Δ|v| of the PCC)
    most_given: Array  # it gives at most this power times |lag·Δ|v||²; NaN unless it dissipates


@dataclass(frozen=True, eq=False)
class EnclosedUnit:
    plant: Plant
    unit: Converter
    outer: UnitDesign
    # Of the first four of `Flow`, of `TOLERATED` over their stated values, and of its weight less
    # m(0). Its shape is (2, 10), or (2, 10, cells).
    ends: Array
    rise_pu: float  # its |v| is the third of those plus this times q
    factored: tuple[Factored, ...]
    built: ClassVar[tuple[int, ...]] = _FILTER_AT  # the values of a filter that it has

    @classmethod
    def of(
        cls, plant: Plant, unit: Converter, outer: UnitDesign, ends: Array, rise_pu: float = 0.0
    ) -> Self:
        """From a piece's ends."""
        factored = cls.functions_of_s(plant, unit, outer)
        return cls(plant, unit, outer, with_weights(outer, ends), rise_pu, factored)

    @staticmethod
    def functions_of_s(plant: Plant, unit: Converter, outer: UnitDesign) -> tuple[Factored, ...]:
        return _blocks(plant, unit, outer)

    @property
    def stator_pu(self) -> complex:
        """From the voltage of its relation to its terminal."""
        return 0j

    @property
    def is_wide(self) -> bool:
        return has_envelope(self.plant) and bool(self.varied)

    def at_the_middle(self) -> Self:
        return replace(self, ends=np.array([self.ends.mean(axis=0)] * 2))

    def behaviour(self, cells: Cells, frame: Frame) -> Behaviour:
        """The box of its values is cut into pieces where they bend the admittance most."""
        sides = SHARED + len(self.varied)
        blocks = self._blocks_over(cells, sides * self.is_wide)
        ends = np.broadcast_to(np.atleast_3d(self.ends), (*self.ends.shape[:2], len(cells)))
        (owner, boxes), done = self._first_boxes(cells, ends), []
        if_wide = _HALVINGS_IF_FEW if len(self.plant.units) <= _FEW else _HALVINGS_IF_MANY
        rebuilt, most = if_wide if self.is_wide else (_MOST_HALVINGS,) * 2
        for halving in range(most + 1):
            if halving <= rebuilt:
                own = [block.at(owner) for block in blocks]
                values = self._values(ends[..., owner], boxes)
                port, most_given = self._port(cells.at(owner), frame.at(owner), own, values)
            taken = _taken(port, frame.at(owner))
            sizes = np.abs(taken.terms[: sides + 1, :, :2]).sum(axis=(1, 2))
            allowed = sizes[0] * np.clip(cells.coarseness[owner] / 8, 5e-4, 0.02)
            allowed += _BEND_IF_WIDE * self.is_wide * sizes[1:].sum(axis=0)
            bent = ~(taken.radius[:, :2].sum(axis=(0, 1)) < allowed) & (halving < most)
            blame = taken.bends if self.is_wide else sizes[1:]
            blame[:SHARED] *= not (self.is_wide and halving < rebuilt)
            side = blame.argmax(axis=0)
            bent &= (side >= SHARED) | (halving >= rebuilt)
            done.append((taken.at(~bent), most_given[~bent], owner[~bent], boxes.at(~bent)))
            if not bent.any():
                break
            owner, boxes = np.repeat(owner[bent], 2), boxes.at(bent).halved(side[bent])
            if halving >= rebuilt:
                port, most_given = port.at(bent).halved(side[bent]), most_given[bent].repeat(2)
        pieces, given, owners, places = zip(*done, strict=True)
        order = np.argsort(owner := np.concatenate(owners), kind="stable")
        boxes = Boxes.joined(places).at(order)
        most_given = np.zeros(len(cells))
        np.maximum.at(most_given, owner, np.concatenate(given))
        whole, half = Enclosure.joined(pieces, 2).at(order), boxes.widths / 2
        return Behaviour(hull(whole, owner[order], boxes.low + half, half), most_given)

    def _first_boxes(self, cells: Cells, ends: Array) -> tuple[Array, Boxes]:
        """Each one's cell, and the boxes."""
        whole = np.ones((SHARED + len(self.varied), len(cells)))
        return np.arange(len(cells)), Boxes(-whole, whole)

    def _blocks_over(self, cells: Cells, paired: int) -> list[Enclosure]:
        scalars, T, Tv = (factored(cells, paired) for factored in self.factored)
        is_slow = Enclosure.of((np.hypot(*cells.high) < _SLOW_RAD_S)[None, None])
        return [*(scalars[k : k + 1, :] for k in range(len(scalars.radius))), T, Tv, is_slow]

    def _relation(
        self, cells: Cells, scalars: list[Enclosure], rest: AtRest, values: list[Enclosure]
    ) -> Relation:
        """`values` are the filter's R, L and C over the stated ones, and the weight less m(0)."""
        unit, blocks, (R, L, C, weight) = self.unit, Blocks(*scalars), values
        if self.outer.schedule:
            blocks = blocks._replace(transfer=blocks.transfer * weight)
        R, L, C = R * unit.filter_r_pu, L * unit.filter_l_pu, C * unit.filter_c_pu
        relation = _RELATIONS[unit.kind.name]
        N, D, F = relation(self, blocks, _inner(unit, blocks, rest.sigma, R, L, C), rest)
        F = F * blocks.lag * rest.level
        if self.plant.local_feedback:
            return N + F * blocks.lag @ _MAGNITUDE[:1], D, F * 0
        return N, D, F

    def _values(self, ends: Array, boxes: Boxes) -> list[Enclosure]:
        middle, half = ends.mean(axis=0)[:, None, None], np.ptp(ends, axis=0)[:, None, None] / 2
        values = list(map(Enclosure.of, middle))
        for symbol, k in enumerate(self.varied, SHARED):
            values[k] += half[k] * boxes.side(symbol, symbol, len(boxes.low))
        return values

    def _port(
        self, cells: Cells, frame: Frame, blocks: list[Enclosure], values: list[Enclosure]
    ) -> tuple[Enclosure, Array]:
        """What `_taken` needs, side by side, and `most_given`. The first block is the lag."""
        unit, (active, reactive, level, angle, R, L, C, r, x, weight) = self.unit, values
        if not has_envelope(self.plant):
            rest = AtRest(active * EYE, level, active * level * level * EYE)
        else:
            level += self.rise_pu * reactive
            power, per_square = active * EYE - reactive * J, (level * level).reciprocal()
            rest, active = AtRest(power * per_square, level, power), active * per_square
        fixed = unit.feeder_pu + self.stator_pu
        r, x = r * unit.transformer_pu.real + fixed.real, x * unit.transformer_pu.imag + fixed.imag
        N, D, F = self._relation(cells, blocks, rest, [R, L, C, weight])

        alone = N.solve(Enclosure.joined([D, F], 1))
        loss = r + x * (cells.low[0] / self.plant.base_rad_s)[None, None]
        least = least_real_part(alone[:, :2] + loss * EYE)
        most_given = (alone.largest[:, 2] ** 2).sum(axis=0) / 4 / np.where(least > 0, least, np.nan)

        N, D = N @ frame.voltage.plain, D @ frame.current.plain
        angle = self._swept(angle + active * unit.impedance_pu.imag)
        turn = Enclosure.joined(cos_and_sin(angle), 0)
        parts = turn, N @ frame.impedance(r, x) + D, N, F * blocks[0]
        return Enclosure.joined(parts, 1), most_given

    def _swept(self, angle: Enclosure) -> Enclosure:
        """With its radius in the angle's own symbol, where it cannot spread over a matrix."""
        if _ANGLE_AT not in self.varied:
            return angle
        terms = angle.terms.real + 0j
        terms[1 + SHARED + self.varied.index(_ANGLE_AT)] += angle.radius * (1 + ROUNDING)
        return Enclosure(terms, ROUNDING * angle.largest, angle.paired)

    @cached_property
    def varied(self) -> list[int]:
        """The positions among `ends` that have a symbol."""
        wide = np.flatnonzero(np.ptp(np.atleast_3d(self.ends), axis=0).any(axis=1)).tolist()
        return [k for k in wide if k in self.built or k not in _FILTER_AT]


def with_weights(outer: UnitDesign, ends: Array, at_the_middle: bool = False) -> Array:
    """A piece's ends, and then those of the unit's weight less m(0)."""
    own = np.zeros(2)
    if outer.schedule:
        own = np.subtract(outer.schedule.weight_range, outer.schedule.steady_share)
    own = np.full(2, own.mean()) if at_the_middle else own
    column = np.broadcast_to(own.reshape(2, *[1] * (ends.ndim - 1)), (2, 1, *ends.shape[2:]))
    return np.concatenate([ends, column], axis=1)


def _taken(port: Enclosure, frame: Frame) -> Enclosure:
    """From [(cos, sin), A, B]: the current is A⁻¹·B in the terminal's axes, which are turned.

    The part of an admittance that commutes with j does not turn, and the rest turns twice as far.
    """
    own, cos, sin, j = port[:, 1:3].solve(port[:, 3:]), port[:1, :1], port[1:, :1], frame.current.j
    turn, Y = cos * EYE + sin * j, own[:, :2]
    turning = j @ Y - Y @ frame.voltage.j
    return Enclosure.joined([Y + sin * turn @ turning, turn @ own[:, 2:]], 1)


def _blocks(plant: Plant, unit: Converter, outer: UnitDesign) -> tuple[Factored, ...]:
    """The scalar `Blocks` in one column, T and Tv."""
    loops, base, s = unit.loops, plant.base_rad_s, Ratio.of(S)
    hold, sample = transfer_function(wait_and_hold(HOLD_ORDER)), S * exact(unit.sample_s)
    scalars = [Ratio.of(base) / (s + base), Ratio.of(hold.num(sample), hold.den(sample))]
    scalars.append(Ratio.of(1) / (s * loops.output_filter_s + 1))
    for kp, ki in (loops.conductance_pu, loops.voltage_ki), (loops.current_kp, loops.current_ki):
        corner = s + (ki / kp if ki else 0)
        scalars += [s / corner, (s * kp + ki) / corner]
    scalars += [s / (s + _OUTER_CORNER_RAD_S), Ratio.of(base) / (s + _OUTER_CORNER_RAD_S)]
    pll = (s * loops.pll_kp + loops.pll_ki) / (s * s + s * loops.pll_kp + loops.pll_ki)
    scalars += [pll, pll * s / base, Ratio.of(1) / (s * LOSS_LAG_S + 1)]
    scalars.append(transfer_function(outer.schedule.transfer) if outer.schedule else Ratio.of(1))
    laws = (transfer_matrix(g) for g in (outer.T, outer.Tv))
    return tuple(map(Factored.of, [ratios([[entry] for entry in scalars]), *laws]))


def _inner(
    unit: Converter, blocks: Blocks, sigma: Enclosure, R: Enclosure, L: Enclosure, C: Enclosure
) -> Inner:
    """Equation (A) for the filter as it is built, times lag² and both integrators' factors."""
    loops, lag, hold = unit.loops, blocks.lag, blocks.hold
    p = (1 - lag) * EYE + lag * J  # times lag
    choke = real_form(complex(unit.filter_r_pu, unit.filter_l_pu))
    virtual, assumed_C = real_form(loops.virtual_pu), unit.filter_c_pu * J

    held = sigma * (1 - loops.current_feedforward) + (C * J - assumed_C)
    held_voltage = (R * EYE + L * J - choke) @ (sigma + C * J) + EYE
    held_voltage -= loops.voltage_feedforward * EYE + C * (loops.capacitor_feedback_pu * J)

    both = blocks.voltage_factor * blocks.current_factor
    outer, inner = blocks.voltage_pi * blocks.current_pi, blocks.voltage_factor * blocks.current_pi
    by_current, by_voltage = hold * inner, hold * outer
    drop = both * (R * lag * EYE + L * p - hold * lag * choke)
    g = (both * (1 - hold * loops.voltage_feedforward) + by_voltage) * EYE - by_current * assumed_C
    by_charging = by_current - both * hold * loops.capacitor_feedback_pu
    g = lag * lag * g + C * ((drop + lag * by_charging * EYE) @ p)
    unfed = 1 - blocks.smooth * loops.current_feedforward
    zeta = drop + lag * (by_current * unfed * EYE + by_voltage * blocks.smooth * virtual)
    H = by_voltage * (EYE + sigma @ virtual)
    H += (by_current * held + hold * both * held_voltage) @ _ANGLE
    return Inner(g, lag * zeta, H, by_current, held)


def _forming(own: EnclosedUnit, blocks: Blocks, inner: Inner, rest: AtRest) -> Relation:
    """H times the outer law s·ϑ/ω_b = −T·(κ·power + Tv·Δ|v|).

    The power is i − σ·v, or |v_0|²·(i + σ·v* − losses) where it is counted at the PCC.
    """
    g, zeta, H = inner[:3]
    if own.plant.counts_at_pcc and blocks.is_slow.centre.any():
        g, zeta, H = _unmixed(inner, blocks.is_slow)
    T = blocks.T
    if own.outer.schedule:
        g, zeta, T = _in_a_loop(g, zeta, blocks)
    gain = H @ (T * blocks.outer_lag)
    scale = real_form(own.outer.measurement_scale * own.unit.size_pu)
    power = gain @ scale * (blocks.lag * blocks.lag)
    if own.plant.counts_at_pcc:
        by_voltage = power @ (rest.power @ _CONJUGATE)
        power = power @ (rest.level * rest.level * EYE - _losses(own, blocks, rest.power))
    else:
        by_voltage = -power @ rest.sigma
    return (
        blocks.outer_factor * g + by_voltage,
        blocks.outer_factor * zeta + power,
        gain @ blocks.Tv,
    )


def _unmixed(inner: Inner, where: Enclosure) -> tuple[Enclosure, Enclosure, Enclosure]:
    """g, ζ and H, times the adjugate of H where that is asked for.

    A flat droop gives one row of T a gain that would drown the other row, were H to mix them.
    """
    H = inner.H
    adjugate = J @ replace(H.adjoint, terms=H.adjoint.terms.conj()) @ J.T
    determinant = adjugate[:1, :] @ H[:, :1]
    rows = where * adjugate + (1 - where) * EYE
    return rows @ inner.g, rows @ inner.zeta, where * determinant * EYE + (1 - where) * H


def _in_a_loop(g: Enclosure, zeta: Enclosure, blocks: Blocks) -> tuple[Enclosure, ...]:
    """g, ζ and T, with the transfer as a loop around T, which divides the frequency's row.

    That divisor nearly vanishes at s = 0 for a weight of 0. So where the rows are kept apart, the
    rest of that row is multiplied by it instead, which is affine in the weight.
    """
    loop, slow = blocks.transfer * blocks.T[1:, :1], blocks.is_slow
    rows = EYE + slow * loop * _ANGLE
    divided = _MAGNITUDE + (1 + (1 - slow) * loop).reciprocal() * _ANGLE
    return rows @ g, rows @ zeta, divided @ blocks.T


def _following(own: EnclosedUnit, blocks: Blocks, inner: Inner, rest: AtRest) -> Relation:
    """ϑ is the PLL's, and further = −S⁻¹·(T·Δϖ + Tv·Δ|v|) + losses − h_v·Re ϑ.

    Where the power is counted at the PCC, S has the factor |v_0|².
    """
    asked, D = (Enclosure.of(own.outer.power_scale) * own.unit.size_pu).inverse(), inner.zeta
    if own.plant.counts_at_pcc:
        asked *= (rest.level * rest.level).reciprocal()
        D -= blocks.lag * blocks.lag * inner.by_current * _losses(own, blocks, rest.sigma)
    by_angle = inner.H - inner.by_current * (inner.held @ _MAGNITUDE)
    T = blocks.T + blocks.transfer * _ACTIVE_BY_FREQUENCY if own.outer.schedule else blocks.T
    by_voltage = blocks.pll * by_angle - inner.by_current * blocks.pll_rate * (asked @ T)
    N = inner.g - blocks.lag * blocks.lag * by_voltage
    return N, D, inner.by_current * (asked @ blocks.Tv)


def _losses(own: EnclosedUnit, blocks: Blocks, sigma: Enclosure) -> Enclosure:
    """Over i: the compensation's conjugate times 2·Re(σ*·i), behind its lag."""
    z = own.outer.compensation_pu
    return np.array([[2 * z.real], [-2 * z.imag]]) * blocks.loss_lag @ sigma[:, :1].adjoint


_RELATIONS = {"grid-forming": _forming, "grid-following": _following}
