"""The linear model of a synchronous machine with its exciter, governor and turbine.

Each signal is a row over the states and the inputs. Pairs in the rotor's axes are (d, q), and all
is on the machine's rating. docs/proofs.md has the equations, and the simulator has its own.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from synth.linear.arithmetic import EYE, Arithmetic, J, times
from synth.linear.delay import wait_and_hold
from synth.linear.sampled import Role
from synth.linear.system import Array, System
from synth.units.ac_side import (
    HOLD_ORDER,
    AcSide,
    OuterLoop,
    Seen,
    Steering,
    late_by,
    size_of,
)
from synth.units.inner_loops import REACTIVE_SENSOR_S

if TYPE_CHECKING:
    from synth.plant.converter import Converter
    from synth.plant.machine import Machine
    from synth.problem.machine_sheet import Exciter, Sheet, Stabiliser

MOST_STATES = 21 + 2 * HOLD_ORDER
_INPUTS = 8  # (shift, angle), the output current, the power that is asked, the terminal's voltage


class _Rest(NamedTuple):
    """The operating point, found in floats."""

    axes: Array  # its columns are the rotor's d and q axis
    flux: Array  # ψ″ as the voltage E″, in those axes
    current: Array  # likewise
    by_flux: Array  # the further currents that the iron takes, for a change of E″
    by_field: float  # or, in the field, for a change of E′q
    exciter_load: float  # what a dc exciter takes for a change of the field voltage


class _States:
    """Gives out states, and collects their rates."""

    def __init__(self, numbers: Arithmetic) -> None:
        self.numbers, self.rates, self.roles = numbers, list[Any](), list[Role]()
        self.rows: Array = np.eye(MOST_STATES + _INPUTS, dtype=numbers.whole)

    def new(self, role: Role = Role.CIRCUIT) -> Array:
        self.rates.append(None)
        self.roles.append(role)
        return np.asarray(self.rows[len(self.rates) - 1])

    def drive(self, state: Array, push: Array, time_s: float) -> None:
        """time·d(state)/dt = push."""
        self.rates[int(state.argmax())] = push / self.numbers.number(time_s)

    def lag(self, signal: Array, lag_s: float, lead_s: float = 0.0) -> Array:
        """Through (1 + lead·s)/(1 + lag·s)."""
        if not lag_s:
            return signal
        self.drive(state := self.new(), signal - state, lag_s)
        lead, lag = self.numbers.array([lead_s, lag_s])
        return np.asarray(state + (signal - state) * (lead / lag))

    def filter(self, signal: Array, den: tuple[float, float], num: tuple[float, float]) -> Array:
        """Through (1 + b·s + c·s²)/(1 + a·s + d·s²)."""
        if not den[1]:
            return self.lag(signal, den[0], num[0])
        (a, d), (b, c) = self.numbers.array([den, num])
        state, rate = self.new(), self.new()
        self.drive(state, rate, 1.0)
        self.drive(rate, push := signal - state - rate * a, den[1])
        return np.asarray(state + rate * b + push * (c / d))

    def held(self, order: Array, sample_s: float) -> Array:
        """As it arrives from the sampled controller."""
        g = late_by(wait_and_hold(HOLD_ORDER), sample_s, self.numbers, 1)
        states = np.reshape([self.new(Role.HOLD) for _ in g.A], (g.order, len(order)))
        for state, rate in zip(states, g.A @ states + g.B * order, strict=True):
            self.drive(state, rate, 1.0)
        return np.asarray(g.C[0] @ states + order * g.D[0, 0])


def linear_model(
    unit: Converter, base_rad_s: float, v0: Array, i0: Array, numbers: Arithmetic
) -> AcSide:
    """Its voltage is the one behind the stator's ra + jx″, and its ϑ is (shift, rotor angle).

    The angle enters only as the turning of the exact phasors at rest. So turning the whole island
    is a symmetry, however the operating point in the rotor's axes was rounded.
    """
    machine = unit.machine
    assert machine
    sheet, x, size = machine.sheet, _States(numbers), size_of(unit, numbers)
    (shift, angle), i_out, asked, v = np.split(x.rows[MOST_STATES:], 4)
    base, stator = numbers.number(base_rad_s), numbers.array([unit.filter_r_pu, unit.filter_l_pu])
    i, i0 = i_out / size, i0 / size
    rest = _at_rest(machine, complex(*map(float, v0)), complex(*map(float, i0)))
    axes, flux0, current0 = map(numbers.array, rest[:3])
    power0, level0 = flux0 @ current0, float(v0 @ v0) ** 0.5

    speed, field = x.new(), x.new()  # the second is the field's voltage
    current = axes.T @ (i - np.outer(J @ i0, angle))
    flux, flux_rate = _windings(x, sheet, rest, current, field)
    emf = axes @ (flux + np.outer(flux0, speed) - J @ flux_rate / base)
    emf = emf + np.outer(J @ (v0 + times(stator) @ i0), angle)

    air_gap = flux0 @ current + current0 @ flux + speed * power0
    shaft = 0 * speed
    if machine.has_turbine:
        shaft = _turbine(x, machine, x.held(asked[0] / size, unit.sample_s), float(v0 @ i0))
    surplus = shaft - air_gap
    x.drive(speed, surplus - speed * numbers.number(sheet.damping_pu), 2 * sheet.inertia_s)

    droop, ki = numbers.array([unit.loops.reactive_droop_pu, unit.loops.reactive_ki])
    reactive = x.lag((J @ i0) @ v - (J @ v0) @ i, REACTIVE_SENSOR_S)
    shifting = (x.held(-asked[1] / size, unit.sample_s) - reactive) * ki
    reference = shift - reactive * droop
    if pss := sheet.stabiliser:
        signals = {"speed": speed, "power": air_gap, "accelerating-power": surplus}
        is_on = pss.least_voltage_pu <= level0 <= pss.most_voltage_pu
        reference = reference + _stabiliser(x, pss, signals[pss.signal]) * int(is_on)
    assert sheet.exciter
    level = v0 @ v / numbers.number(level0)
    _exciter(x, sheet.exciter, rest, reference, level, field)

    order, rates = len(x.rates), np.array(x.rates)
    own, given = slice(order), slice(MOST_STATES, None)
    turning = np.array([shifting / base, speed])

    def steer(loop: OuterLoop, seen: Seen) -> Steering:
        measured = np.array([0 * speed, speed])[:, own] @ seen.inner
        wanted = seen.through_T(measured) + seen.voltage_term
        wanted = numbers.solve(-numbers.array(loop.power_scale), wanted) + seen.losses
        frequency = turning[:, own] @ seen.inner + turning[:, -4:-2] @ wanted
        return Steering(frequency, measured, (wanted, seen.terminal))

    ac = System(rates[:, own], rates[:, given], emf[:, own], emf[:, given])
    still = numbers.zeros(order, 2)
    return AcSide(ac, still, np.array(x.roles), steer, Role.CIRCUIT, stator=stator / size)


def _at_rest(machine: Machine, voltage: complex, current: complex) -> _Rest:
    """The q axis lies along the voltage behind ra + j·xq, with xq as the iron leaves it."""
    sheet, iron = machine.sheet, machine.iron
    xl, x2, xd1, xd, _, xq = sheet.reactances_pu
    flux = voltage + complex(sheet.ra_pu, x2) * current
    taken, slope = _saturated(abs(flux), *iron) if machine.saturates_on_the_flux else (0.0, 0.0)
    lost, in_q = taken / abs(flux), (xq - xl) / (xd - xl)
    d_axis = -1j * ((1 + in_q * lost) * flux + 1j * (xq - x2) * current)
    d_axis = d_axis / abs(d_axis) if d_axis else -1j
    E, i = (np.array([z.real, z.imag]) for z in (flux / d_axis, current / d_axis))
    by_flux = np.diag([in_q, 1]) @ (lost * EYE + (slope - lost) * np.outer(E, E) / (E @ E))
    transient = E[1] + (xd1 - x2) * i[0]
    more, by_field = (0.0, 0.0) if machine.saturates_on_the_flux else _saturated(transient, *iron)
    field = transient + (xd - xd1) * i[0] + lost * E[1] + more

    assert sheet.exciter
    taken, slope = _saturated(field, *machine.exciter_iron)
    load = slope + (sheet.exciter.self_excitation or (taken and -taken / field))
    return _Rest(times(np.array([d_axis.real, d_axis.imag])), E, i, by_flux, by_field, load)


def _saturated(level: float, knee: float, factor: float, exponent: float) -> tuple[float, float]:
    """factor·(level − knee)^exponent beyond the knee, and its slope."""
    if (excess := level - knee) <= 0:
        return 0.0, 0.0
    return factor * excess**exponent, factor * exponent * excess ** (exponent - 1)


def _windings(
    x: _States, sheet: Sheet, rest: _Rest, current: Array, field: Array
) -> tuple[Array, Array]:
    """E″ and its rate. Each axis has a damper. The q axis of a round rotor has two."""
    numbers, (i_d, i_q) = x.numbers, current
    xl, x2, xd1, xd, xq1, xq = numbers.array(sheet.reactances_pu)
    assert sheet.td01_s and sheet.td02_s and sheet.tq02_s
    eq1, d_damper, q_damper = x.new(), x.new(), x.new()
    ed1 = x.new() if sheet.tq01_s else 0 * eq1
    a, b = (x2 - xl) / (xd1 - xl), (x2 - xl) / (xq1 - xl)
    flux = np.array([ed1 * b + q_damper * (1 - b), eq1 * a + d_damper * (1 - a)])
    q_iron, d_iron = numbers.array(rest.by_flux) @ flux

    d_push = eq1 - d_damper - i_d * (xd1 - xl)
    q_push = ed1 - q_damper + i_q * (xq1 - xl)
    reaction = (i_d + d_push * ((1 - a) / (xd1 - xl))) * (xd - xd1)
    x.drive(d_damper, d_push, sheet.td02_s)
    iron = d_iron + eq1 * numbers.number(rest.by_field)
    x.drive(eq1, field - eq1 - reaction - iron, sheet.td01_s)
    if sheet.tq01_s:
        reaction = (i_q - q_push * ((1 - b) / (xq1 - xl))) * (xq - xq1)
        x.drive(ed1, reaction - ed1 - q_iron, sheet.tq01_s)
    elif b != 1:
        q_push = q_push - q_iron / (1 - b)
    x.drive(q_damper, q_push, sheet.tq02_s)
    first = len(x.rates) - 3 - bool(sheet.tq01_s)
    return flux, flux[:, first : len(x.rates)] @ np.array(x.rates[first:])


def _turbine(x: _States, machine: Machine, order: Array, power_pu: float) -> Array:
    """The water's time z follows the gate: (1 − z·s)/(1 + z·s/2)."""
    gate = x.lag(order, machine.servo_s)
    z = machine.water_s * power_pu / machine.turbine_pu
    return x.lag(x.lag(gate, z / 2, -z), machine.lag_s)


def _stabiliser(x: _States, pss: Stabiliser, signal: Array) -> Array:
    signal = x.filter(x.lag(signal, pss.sensor_s), pss.filter_den, pss.filter_num)
    signal = x.filter(signal, pss.second_filter_den, (0.0, 0.0))
    if pss.washout_s:
        signal = signal - x.lag(signal, pss.washout_s)
    signal = x.lag(signal * x.numbers.number(pss.gain), pss.first_lag_s, pss.first_lead_s)
    return x.lag(signal, pss.second_lag_s, pss.second_lead_s)


def _exciter(
    x: _States, exciter: Exciter, rest: _Rest, reference: Array, level: Array, field: Array
) -> None:
    """The field's voltage is the state of a dc exciter, or else of the regulator."""
    gain, feedback, load = x.numbers.array(
        [exciter.gain, exciter.feedback_gain_s / exciter.feedback_s, rest.exciter_load]
    )
    error = reference - x.lag(level, exciter.sensor_s)
    if feedback:
        error = error - (field - x.lag(field, exciter.feedback_s)) * feedback
    wanted = x.lag(error, exciter.lag_s, exciter.lead_s) * gain
    if exciter.rotating_s:
        x.drive(field, x.lag(wanted, exciter.regulator_s) - field * load, exciter.rotating_s)
    else:
        x.drive(field, wanted - field, exciter.regulator_s)
