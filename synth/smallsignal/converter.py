"""The one linear model of a unit. Design, proof and export all derive theirs from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.control.outer_loop import LOSS_LAG_S
from synth.linear.arithmetic import EYE, FLOATS, Arithmetic, J, times
from synth.linear.delay import lag, pure_delay
from synth.linear.response import frequency_response
from synth.linear.sampled import Role
from synth.linear.system import Array, System
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.units.ac_side import AcSide, OuterLoop, Seen, at_rest, late_by, signals, size_of

VOLTAGE_DELAY_ORDER = 4


class OpenLoop:
    """An outer loop that does nothing."""

    T = System.gain(np.zeros((2, 2)))
    Tv = System.gain(np.zeros((2, 1)))
    measurement_scale = 1 + 0j
    power_scale = np.eye(2)
    compensation_pu = 0j


@dataclass(frozen=True, eq=False)
class ConverterModel:
    """A converter up to its terminal, with its outer loop open. Currents are on the system base."""

    side: AcSide
    sensing: Array  # from (terminal voltage, output current, PCC voltage) to (Δς̄, Δv)
    voltage_delay: System  # from Δv to Δv as it arrives
    terminal: Array  # the voltage at the operating point
    per_voltage: Array  # divides a phasor by that
    per_power: Any  # as in `Seen`
    squaring: Array  # from the output current to the change of its square, over the unit's size
    base_rad_s: float
    arithmetic: Arithmetic

    def closed(self, loop: OuterLoop, pcc_voltage_pu: float) -> tuple[System, Array]:
        """With its outer loop, and ϑ as the first two states: dϑ/dt = ω_b·Δϖ.

        Returns the system from (output current, PCC voltage, a perturbation that adds to Tv·Δv) to
        (its voltage, Δv as it arrives), and `scaled` for its states. Where a stator leads from that
        voltage to the terminal, the drop across it is one more input.
        """
        numbers, side, ac, delay = self.arithmetic, self.side, self.side.ac, self.voltage_delay
        T, Tv = numbers.system(loop.T), numbers.system(loop.Tv)
        parts = ac, T, Tv, delay, (slow := _loss_lag(loop, numbers))
        orders = *(g.order for g in parts), side.own_order
        rows = signals(numbers, 2, *orders, 2, 2, 2, 2 * (side.stator is not None))
        angle, x, x_T, x_Tv, x_delay, x_slow, x_own, i_out, v_pcc, perturbation, drop = rows
        terminal = voltage = ac.C @ x
        if len(drop):
            voltage = voltage + ac.D[:, :4] @ np.vstack([angle, i_out])
            terminal = voltage - drop
        sensed = self.sensing @ np.vstack([terminal, i_out, v_pcc])
        arrived = delay.C @ x_delay + delay.D @ sensed[2:]
        slip = self.per_voltage @ terminal - angle
        voltage_term = Tv.C @ x_Tv + Tv.D @ arrived + perturbation
        losses = numbers.pair(loop.compensation_pu.conjugate())[:, None] @ slow.C @ x_slow
        powers = sensed[:2], losses, voltage_term, self.per_power
        seen = Seen(slip, *powers, x_own, lambda u: T.C @ x_T + T.D @ u, x, terminal)
        steering = side.steer(loop, seen)
        inputs = np.vstack([angle, i_out, *steering.asked]), steering.into_T, arrived, sensed[2:]
        driven = [g.B @ u for g, u in zip(parts, (*inputs, self.squaring @ i_out), strict=True)]
        turning = numbers.number(self.base_rad_s) * steering.frequency
        rates = np.vstack([turning, *driven, *steering.own_rates])
        for start, g in zip(np.cumsum([2, *orders]), parts, strict=False):
            rates[start : start + g.order, start : start + g.order] += g.A
        level = self.sensing[2:, :2] @ times(self.terminal)
        level = level + self.sensing[2:, 4:] * numbers.number(pcc_voltage_pu)
        scaled = [EYE, side.scaled, numbers.zeros(T.order, 2)]
        scaled += [at_rest(g, level, numbers) for g in (Tv, delay)]
        outputs, n = np.vstack([voltage, arrived]), len(rates)
        system = System(rates[:, :n], rates[:, n:], outputs[:, :n], outputs[:, n:])
        return system, np.vstack([*scaled, numbers.zeros(slow.order + side.own_order, 2)])

    def closed_roles(self, loop: OuterLoop) -> Array:
        """Of the states of `closed`."""
        last = bool(loop.compensation_pu) + self.side.own_order
        orders = loop.T.order + loop.Tv.order, self.voltage_delay.order, last
        rest = np.repeat([Role.TUSTIN, Role.CIRCUIT, Role.TUSTIN], orders)
        return np.concatenate([[self.side.angle_role] * 2, self.side.roles, rest])

    def behind(self, impedance_pu: Array | complex, s: Array) -> Array:
        """From ϑ to (Δς̄, Δv) behind impedances that end at a fixed voltage: (…, points, 3, 2).

        For a unit that sets its voltage.
        """
        z, points = np.asarray(impedance_pu)[..., None, None, None], s[:, None, None]
        line = z.real * EYE + z.imag * (J + EYE * points / self.base_rad_s)
        response = frequency_response(self.side.ac, s)
        current = np.linalg.solve(line - response[..., 2:], response[..., :2])
        return np.asarray(self.sensing[:, :2] @ line @ current + self.sensing[:, 2:4] @ current)


def converter_model(
    plant: Plant, unit: Converter, v0: Array, i0: Array, numbers: Arithmetic = FLOATS
) -> ConverterModel:
    """About this terminal voltage and output current, each a pair."""
    per_v0, sensing = times(v0).T / (v0 @ v0), numbers.zeros(3, 6)
    sensing[:2, :2], sensing[:2, 2:4] = -per_v0 @ times(i0) @ per_v0, per_v0
    if plant.counts_at_pcc:  # p − jq is the current times the voltage's conjugate
        sensing[:2, :2], sensing[:2, 2:4] = times(i0) * [1, -1], times(v0).T
    if plant.local_feedback:
        sensing[2, :2] = numbers.number(float(v0 @ v0) ** 0.5) * per_v0[0]
    else:
        sensing[2, 4] += 1
    delay = late_by(pure_delay(VOLTAGE_DELAY_ORDER), plant.voltage_delay_s, numbers, 1)
    side = unit.kind.linear_model(unit, plant.base_rad_s, v0, i0, numbers)
    per_power = 1 / (v0 @ v0) if plant.counts_at_pcc else 1
    point = v0, per_v0, per_power, 2 * i0[None] / size_of(unit, numbers)
    return ConverterModel(side, sensing, delay, *point, plant.base_rad_s, numbers)


def _loss_lag(loop: OuterLoop, numbers: Arithmetic) -> System:
    """It has no state in a unit that compensates nothing."""
    return late_by(lag(), LOSS_LAG_S * bool(loop.compensation_pu), numbers, 1)
