"""The PID governor that is nearest to a designed one, since most governors take only that."""

from dataclasses import dataclass, replace
from math import tau

import numpy as np
from scipy.optimize import least_squares, nnls

from synth.design.model import Design, UnitDesign
from synth.linear.response import frequency_response
from synth.linear.system import Array, System
from synth.plant.converter import Converter

BAND_HZ = (0.001, 1.0)  # from the hand-over of storage to the rotors' swings
POINTS = 1j * tau * np.geomspace(*BAND_HZ, 121)
FILTERS_S = (0.05, 10.0)  # the least and the most
EQUATION = (
    "order = (kp + ki_per_s / s + kd_s * s / (1 + filter_s * s)) * (e - droop_pu * gate), and gate "
    "= order / (1 + servo_time_s * s). Both are changes from the set point, as the power that they "
    "give at rest, on the machine's rating. e is the fall of the speed in per unit, less the dead "
    "band, and held from least_error_pu to most_error_pu. The gate keeps from least_gate_pu to "
    "most_gate_pu and within gate_rate_pu_per_s, and the integral stops while one of those holds "
    "it back. The opening is the gate's whole value times opening_per_pu."
)
_FILTERS_TRIED = 6
_WORTH_A_DERIVATIVE = 0.95  # of the error without one
_LEAST_SHARE = 1e-3  # of the droop. With less, a governor gives no lasting power.
_DIGITS = 4


@dataclass(frozen=True)
class Pid:
    """The settings of `EQUATION`. Without any gain, the gate stays at its set point."""

    kp: float = 0.0
    ki_per_s: float = 0.0
    kd_s: float = 0.0
    filter_s: float = FILTERS_S[0]
    droop_pu: float = 0.0

    @property
    def acts(self) -> bool:
        return any((self.kp, self.ki_per_s, self.kd_s))

    def order(self, servo_s: float) -> System:
        """From e. The states are integral, filter and gate."""
        if not self.acts:
            return System.gain(0)
        error = np.array([0, 0, -self.droop_pu, 1])  # a row over the states and e
        rate = (error - [0, 1, 0, 0]) / self.filter_s
        order = self.kp * error + self.kd_s * rate + [1, 0, 0, 0]
        gate = np.array([0, 0, 1, 0])
        rows = np.array([self.ki_per_s * error, rate, (order - gate) / servo_s, order])
        return System.of(rows[:3, :3], rows[:3, 3], rows[3:, :3], rows[3:, 3:])

    def in_place_of(self, own: UnitDesign, unit: Converter) -> UnitDesign:
        """The unit with this as its linear law."""
        assert unit.machine
        speed, order = System.gain([[0, 1]]), System.gain([[unit.size_pu], [0.0]])
        T = speed.then(self.order(unit.machine.servo_s)).then(order)
        return replace(own, T=T, schedule=None)


def order_of(own: UnitDesign, unit: Converter) -> System:
    """From the fall of the speed to the order, on the rating, where the droop acts."""
    return System(
        own.T.A, own.T.B[:, 1:], own.T.C[:1] / unit.size_pu, own.T.D[:1, 1:] / unit.size_pu
    )


def plants_response(design: Design, s: Array) -> Array:
    """Its power over the fall of the frequency, on the system base, with the rotors'."""
    return np.asarray(design.target.inverse_shape[1, 1](s) + design.plant.machine_inertia_s * s)


def nearest_pid(design: Design, position: int) -> Pid:
    """With the designed droop, and the least error of the plant's response over `BAND_HZ`.

    That is in the mean square of the error over the response, with each decade counting alike.
    """
    unit, own = design.plant.units[position], design.units[position]
    assert unit.machine
    if design.steady_shares[position] < _LEAST_SHARE:
        return Pid()
    order = order_of(own, unit)
    droop = 1 / order(0).real.item()
    wanted, servo = (
        frequency_response(order, POINTS)[:, 0, 0],
        1 / (1 + unit.machine.servo_s * POINTS),
    )
    weight = unit.size_pu * np.abs(unit.machine.drive(POINTS) / plants_response(design, POINTS))
    without, with_one = (_fitted(wanted, droop * servo, weight, terms) for terms in (2, 3))
    _, values = with_one if with_one[0] < _WORTH_A_DERIVATIVE * without[0] - 1e-6 else without
    return Pid(*(float(f"{x:.{_DIGITS}g}") for x in (*values, droop)))


def _fitted(wanted: Array, fed_back: Array, weight: Array, terms: int) -> tuple[float, Array]:
    """The RMS error, and kp, ki, kd and the filter, with so many of those three terms.

    The order is K/(1 + fed_back·K), so K follows from the wanted one, and is linear in the gains.
    That gives a start for each of some filters.
    """

    def basis(filter_s: float) -> Array:
        return np.column_stack([POINTS**0, 1 / POINTS, POINTS / (1 + filter_s * POINTS)])[:, :terms]

    def errors(values: Array) -> Array:
        K = basis(np.exp(values[-1])) @ np.exp(values[:-1])
        return _parts(weight * (K / (1 + fed_back * K) - wanted))

    left, scale = 1 - fed_back * wanted, 1 / abs(fed_back[0])
    least = np.log([*[1e-6 * scale] * terms, FILTERS_S[0]])
    most = np.log([*[1e2 * scale] * terms, FILTERS_S[1]])

    def guess(filter_s: float) -> Array:
        rows, sides = (weight * left**2)[:, None] * basis(filter_s), weight * left * wanted
        gains = nnls(_parts(rows), _parts(sides))[0].clip(1e-3 * scale)
        return np.asarray(np.log([*gains, filter_s]).clip(least + 1e-6, most - 1e-6))

    starts = map(guess, np.geomspace(*FILTERS_S, _FILTERS_TRIED if terms > 2 else 1))
    best = least_squares(
        errors, min(starts, key=lambda x: np.abs(errors(x)).sum()), bounds=(least, most), gtol=1e-12
    )
    values = np.array([0, 0, 0, FILTERS_S[0]])
    values[:terms] = np.exp(best.x[:-1])
    values[[0, 2]] *= values[[0, 2]] > 1e-4 * scale  # the droop needs the integral
    values[3] = np.exp(best.x[-1]) if terms > 2 else values[3]
    return float(np.sqrt(2 * best.cost / len(POINTS))), values


def _parts(values: Array) -> Array:
    return np.concatenate([values.real, values.imag])
