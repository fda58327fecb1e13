"""All that one synchronous machine can be, over cells of s: equations (C) of docs/proofs.md.

A signal is a row over (δ, Ψ, lag·i, lag²·u): the rotor's angle, the flux and the current in the
terminal's axes, and the PCC's Δ|v| as it arrives. One whose name ends in 2 is times lag², and the
blocks that take it are divided by lag². That keeps everything bounded at infinity.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from synth.certificate.check.over_range.cells import Boxes, Cells, Factored
from synth.certificate.check.over_range.enclosure import Enclosure
from synth.certificate.check.over_range.machine_at_rest import MachineAtRest, as_matrix
from synth.certificate.check.over_range.unions import SHARED
from synth.certificate.check.over_range.unit import AtRest, EnclosedUnit, Relation
from synth.control.outer_loop import LOSS_LAG_S
from synth.design.model import UnitDesign
from synth.linear.arithmetic import EYE, J
from synth.linear.delay import wait_and_hold
from synth.linear.rational import (
    Ratio,
    S,
    exact,
    inverse,
    polynomial,
    ratios,
    transfer_function,
    transfer_matrix,
)
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.problem.machine_sheet import Sheet, Stabiliser
from synth.units.ac_side import HOLD_ORDER
from synth.units.inner_loops import REACTIVE_SENSOR_S

T = TypeVar("T")
_ANGLE, _FLUX, _CURRENT, _HEARD = np.split(np.eye(6), [1, 3, 5])
_SWING_S, _SHIFT_S = 1 / 16, 1.0  # the lags that bound the swing's row and the var integrator
_MOST_TURN_RAD, _MOST_CUTS = 0.25, 8
_IRON_RAD_PER_PU = 2.0  # a change of the flux in saturated iron bends a set like such a turn
# Of the nominal frequency. At that the EMF does not tell the flux, and near 0 the current does not.
_SOLVED_FROM, _BY_THE_EMF_BELOW = 0.06, 0.7


class Blocks(NamedTuple, Generic[T]):
    """Functions of s alone. τ is s/ω_b, and the field's row is times s/(s + a)."""

    lag: T  # 1/(1 + τ)
    rate: T  # τ·lag
    unturned: T  # 1/(1 + τ²)
    unturned_rate: T

    q_reaction: T  # (x″ − x_q(s))/lag
    q_iron: T  # from a further current in the winding to E″
    d_reaction: T  # (x_d(s) − x″)/lag
    d_iron: T
    transient_by_flux: T  # from E″q through E′q to E″q
    transient_by_current: T

    exciter: T  # its characteristic function, less the load of a dc exciter
    exciter_by_load: T
    by_level: T  # this and the next five lead to the field's row
    by_reactive: T
    by_stabiliser: T
    order_by_speed: T
    order_by_voltage: T
    order_by_square: T

    inertia: T  # this and the rest lead to the swing's row
    by_power: T
    gate_by_speed: T
    gate_by_voltage: T
    gate_by_square: T


class EnclosedMachine(EnclosedUnit):
    """Its relation is for the EMF behind the stator."""

    built = ()

    @staticmethod
    def functions_of_s(plant: Plant, unit: Converter, outer: UnitDesign) -> tuple[Factored, ...]:
        return (Factored.of(ratios([[entry] for entry in _blocks(plant, unit, outer)])),)

    @property
    def stator_pu(self) -> complex:
        return complex(self.unit.filter_r_pu, self.unit.filter_l_pu)

    def _first_boxes(self, cells: Cells, ends: Array) -> tuple[Array, Boxes]:
        """Cut in p, q and |v|, until none moves the voltage behind xq far. The rotor follows that.

        The cell without an end has no later cuts, and only the stator's small loss to spare.
        """
        assert self.unit.machine
        (owner, boxes), sheet = super()._first_boxes(cells, ends), self.unit.machine.sheet
        most, xq = _MOST_TURN_RAD / (1 + 3 * cells.is_endless), sheet.reactances_pu[-1]
        for _ in range(_MOST_CUTS * bool(self.varied)):
            p, q, level = (x.centre.real.ravel() for x in self._values(ends[..., owner], boxes)[:3])
            level = level + self.rise_pu * q
            per_power = xq / np.abs(level**2 + xq * (q + 1j * p))
            by_iron = _IRON_RAD_PER_PU * bool(sheet.saturation)
            rates = [per_power, per_power + by_iron * (self.rise_pu + self.stator_pu.imag), by_iron]
            turns = np.zeros_like(boxes.low)
            for side, k in enumerate(self.varied, SHARED):
                if k < len(rates):
                    turns[side] = rates[k] * np.ptp(ends[:, k, owner], 0) * boxes.widths[side]
            if not (cut := turns.sum(axis=0) / 4 > most[owner]).any():
                break
            boxes = Boxes.joined([boxes.at(~cut), boxes.at(cut).halved(turns.argmax(axis=0)[cut])])
            owner = np.append(owner[~cut], owner[cut].repeat(2))
        return owner, boxes

    def _blocks_over(self, cells: Cells, paired: int) -> list[Enclosure]:
        scalars = self.factored[0](cells, paired)
        return [scalars[k : k + 1, :] for k in range(len(scalars.radius))]

    def _relation(
        self, cells: Cells, scalars: list[Enclosure], rest: AtRest, _: list[Enclosure]
    ) -> Relation:
        """The EMF is (1 − j·τ)·Ψ. At a low s that gives Ψ, and the q axis's row gives δ.

        At any other the three rows give both, which is tighter wherever they are regular.
        """
        assert self.unit.machine
        blocks, at = Blocks(*scalars), MachineAtRest.of(self.unit.machine, rest)
        rows = Enclosure.joined(self._rows(cells, blocks, at), 0)
        left = rows[1:, 1:] - rows[1:, :1] * rows[:1, :1].reciprocal() @ rows[:1, 1:]
        by_emf = left[:, :2] @ (blocks.unturned * EYE + blocks.unturned_rate * J)
        whole = Enclosure.joined([by_emf, left[:, 2:] * blocks.lag], 1)
        size = np.hypot(*cells.high) / self.plant.base_rad_s
        if (size > _SOLVED_FROM).any():
            fast = (blocks.lag * EYE - blocks.rate * J) @ rows[:, :3].solve(rows[:, 3:])[1:, :]
            is_solved = (size > _SOLVED_FROM) & np.isfinite(fast.radius).all(axis=(0, 1))
            is_solved |= size > _BY_THE_EMF_BELOW
            whole = Enclosure.joined([Enclosure.of(EYE), fast], 1).where(is_solved, whole)
        return whole[:, :2], whole[:, 2:4], whole[:, 4:]

    def _rows(self, cells: Cells, b: Blocks[Enclosure], at: MachineAtRest) -> list[Enclosure]:
        """The equations of the q axis, the field and the swing. Each is 0."""
        assert self.unit.machine
        machine, p = self.unit.machine, b.rate * EYE + b.lag * J  # τ + j, times lag
        flux0, current0 = as_matrix(at.flux)[:, :1], as_matrix(at.current)[:, :1]
        flux2, current2, speed2 = b.lag * b.lag * _FLUX, b.lag * _CURRENT, b.lag * b.rate * _ANGLE
        stator = self.stator_pu.real * b.lag * EYE + self.stator_pu.imag * p
        voltage2 = (-J @ p * b.lag) @ _FLUX - stator @ _CURRENT
        heard2 = voltage2[:1, :] if self.plant.local_feedback else Enclosure.of(_HEARD)
        reactive2 = (J @ current0).adjoint @ voltage2 - at.level * current2[1:, :]
        square2 = 2 * current0.adjoint @ current2
        air_gap2 = flux0.adjoint @ current2 + current0.adjoint @ flux2 + at.power * speed2

        axes = as_matrix(at.to_the_rotor)
        flux = axes @ _FLUX - (J @ as_matrix(at.rotor_flux)[:, :1]) @ _ANGLE
        current = axes @ _CURRENT - (J @ as_matrix(at.rotor_current)[:, :1] * b.lag) @ _ANGLE
        q_axis = flux[:1, :] + b.q_reaction * current[1:, :]
        field = flux[1:, :] + b.d_reaction * current[:1, :]
        if at.by_flux is not None:
            iron = at.by_flux @ flux
            q_axis, field = q_axis + b.q_iron * iron[:1, :], field + b.d_iron * iron[1:, :]
        if at.by_field is not None:
            transient = b.transient_by_flux * flux[1:, :] + b.transient_by_current * current[:1, :]
            field += at.by_field * transient
        field *= b.exciter + b.exciter_by_load * at.exciter_load
        field += b.by_level * voltage2[:1, :] + b.by_reactive * reactive2
        field += b.order_by_speed * speed2 + b.order_by_voltage * heard2
        field += b.order_by_square * square2
        if pss := machine.sheet.stabiliser:
            signal = air_gap2 if pss.signal == "power" else b.rate * _ANGLE
            field -= b.by_stabiliser * at.stabiliser_is_on * signal

        shaft = b.gate_by_speed * speed2 + b.gate_by_voltage * heard2 + b.gate_by_square * square2
        if machine.water_s:
            shaft *= _water(
                cells, at.dispatch * (machine.water_s / machine.turbine_pu), b.lag.paired
            )
        return [q_axis, field, b.inertia * _ANGLE + b.by_power * air_gap2 - shaft]


def _water(cells: Cells, z: Enclosure, paired: int) -> Enclosure:
    """(1 − z·s)/(1 + z·s/2), about the middle z. Where Re s ≥ 0 it is within 1.5 of −0.5."""
    pole = Enclosure.of(-2 / z.centre.real)
    lag = -pole * cells.over(pole, paired)
    found = 3 * lag * (lag - z * pole * 0.5 * (1 - lag)).reciprocal() - 2
    disc = Enclosure(np.full((1, 1, 1, 1), -0.5 + 0j), np.full((1, 1, 1), 1.5))
    return found.where(found.radius[0, 0] < disc.radius[0, 0], disc)


def _blocks(plant: Plant, unit: Converter, outer: UnitDesign) -> Blocks[Ratio]:
    assert unit.machine
    machine, sheet, loops = unit.machine, unit.machine.sheet, unit.loops
    exciter = sheet.exciter
    assert exciter
    one, s = Ratio.of(1), Ratio.of(S)
    tau = s / plant.base_rad_s
    lag = one / (tau + 1)
    unlagged, turning = one / (lag * lag), tau * tau + 1
    q_reaction, q_iron, d_reaction, d_iron, *transient = _windings(sheet)

    hold, sample = transfer_function(wait_and_hold(HOLD_ORDER)), S * exact(unit.sample_s)
    hold = Ratio.of(hold.num(sample), hold.den(sample))
    per_size = Ratio.of(exact(unit.base_mva) / exact(unit.rating_mva))
    laws = np.hstack([transfer_matrix(outer.T)[:, 1:], transfer_matrix(outer.Tv)])
    z, losses = outer.compensation_pu, _lag(LOSS_LAG_S)
    laws = inverse(ratios(np.asarray(outer.power_scale).tolist())) @ laws * -per_size
    active, minus_reactive = np.hstack([laws, [[losses * z.real], [losses * -z.imag]]]) * hold

    clearing, rotating = one - _lag(_SHIFT_S), _lag(exciter.rotating_s)
    regulator = _lag(exciter.lag_s, exciter.lead_s) * _lag(exciter.regulator_s) * exciter.gain
    regulator = regulator * rotating
    feedback = s * exciter.feedback_gain_s * _lag(exciter.feedback_s)
    by_error = regulator * d_iron * unlagged * clearing
    by_order = by_error * loops.reactive_ki / s
    mechanical = s * (2 * sheet.inertia_s) + sheet.damping_pu
    boost = Ratio.of(0)
    if pss := sheet.stabiliser:
        signal = {"speed": lag, "power": one, "accelerating-power": mechanical * lag}[pss.signal]
        boost = _stabiliser(pss) * signal

    bounding = _lag(_SWING_S) * _lag(_SWING_S)
    drive = _lag(machine.servo_s) * _lag(machine.lag_s) * int(machine.has_turbine)
    entries: list[Ratio] = [
        *(lag, tau * lag, one / turning, tau / turning),
        *(q_reaction / lag, q_iron, d_reaction / lag, d_iron, transient[0], transient[1] / lag),
        (one - rotating + regulator * feedback) * clearing,
        rotating * clearing,
        by_error * _lag(exciter.sensor_s),
        (by_error * loops.reactive_droop_pu + by_order) * _lag(REACTIVE_SENSOR_S),
        by_error * boost,
        *(minus_reactive * by_order),
        mechanical * tau * bounding,
        bounding * unlagged,
        *(active * (drive * bounding * unlagged)),
    ]
    return Blocks(*entries)


def _windings(sheet: Sheet) -> tuple[Ratio, ...]:
    """The six of `Blocks` from `q_reaction` on, before any is divided by lag."""
    xl, x2, xd1, xd, xq1, xq = (Ratio.of(x) for x in sheet.reactances_pu)
    one = Ratio.of(1)

    def axis(full: Ratio, transient: Ratio, slow_s: float, fast_s: float) -> tuple[Ratio, ...]:
        """E″ = α·E′ ∓ β·i behind the damper, and a further current moves E″ by `iron`."""
        leakage, damper = transient - xl, _lag(fast_s)
        rest = (transient - x2) / leakage
        alpha, beta = one - rest * (one - damper), rest * leakage * damper
        coupling = (full - transient) * rest / leakage * (one - damper)
        iron = alpha / (one / _lag(slow_s) + coupling)
        return beta + (full - transient) * alpha * iron, iron, iron / alpha, iron * beta / alpha

    assert sheet.td01_s and sheet.td02_s and sheet.tq02_s
    q_reaction, q_iron = (xq - x2) * _lag(sheet.tq02_s), _lag(sheet.tq02_s) * int(xq != x2)
    if sheet.tq01_s:
        q_reaction, q_iron, *_ = axis(xq, xq1, sheet.tq01_s, sheet.tq02_s)
    return -q_reaction, q_iron, *axis(xd, xd1, sheet.td01_s, sheet.td02_s)


def _stabiliser(pss: Stabiliser) -> Ratio:
    num, first, second = (
        polynomial([b, a, 1.0]) for a, b in (pss.filter_num, pss.filter_den, pss.second_filter_den)
    )
    g = Ratio.of(num, first * second) * _lag(pss.sensor_s) * pss.gain
    g = g * (Ratio.of(1) - _lag(pss.washout_s)) if pss.washout_s else g
    return g * _lag(pss.first_lag_s, pss.first_lead_s) * _lag(pss.second_lag_s, pss.second_lead_s)


def _lag(lag_s: float, lead_s: float = 0.0) -> Ratio:
    return Ratio.of(1 + S * exact(lead_s), 1 + S * exact(lag_s))
