"""The eighth-order synchronous machine, with exciter, stabiliser, governor and turbine.

The two stator states are the current of a branch ra + jx″ in the network, driven by the rate of
change of the subtransient flux. The other states are slow, and take explicit midpoint steps.
Quantities in rotor axes are d + jq. A field named `…_per_s` is one over a time constant, and is 0
where the block is absent. The control states are deviations from the starting point.
"""

from typing import NamedTuple

from synth.emt.kernel.arithmetic import clip, magnitude, turned
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device, field_names, record_type
from synth.linear.system import Array

MACHINE = record_type(
    index="node branch",
    real="""
        acceleration_per_s damping
        d_share q_share d_coupling q_coupling d_transient q_transient d_leakage q_leakage
        field_per_s q_transient_per_s d_damper_per_s q_damper_per_s

        initial_voltage initial_field exciter_gain sensor_per_s exciter_lag_per_s exciter_lead
        regulator_per_s feedback_gain feedback_per_s least_field most_field rectifier_drop
        holding_per_s

        stabiliser_gain speed_sensor_per_s washout_per_s first_lag_per_s first_lead
        second_lag_per_s second_lead stabiliser_limit

        initial_power governor_gain valve_per_s chest_per_s reheat_per_s high_pressure_fraction

        shaft_power field
    """,
    phasor="d_axis flux_rate coming_flux_rate",
)
MACHINE_STATE = record_type(
    real="""
        angle speed eq1 ed1 psi_kd psi_kq
        sensed_voltage exciter_lag regulator rate_feedback
        sensed_speed washout first_lag second_lag
        valve chest reheat
    """
)
STATES = len(field_names(MACHINE_STATE))


class Machines(NamedTuple):
    data: Array
    states: Array  # at the end of the last step
    midpoints: Array
    rates: Array
    numbers: Array  # the three arrays above, as the rows of one array of floats


@device
def subtransient_flux(machine: Record, x: Record) -> complex:
    """E″d + jE″q. It is linear, so the rates of the states give its rate."""
    d = machine.q_share * x.ed1 + (1 - machine.q_share) * x.psi_kq
    q = machine.d_share * x.eq1 + (1 - machine.d_share) * x.psi_kd
    return d + 1j * q


@device
def stator_emf(machine: Record, x: Record, flux_rate: complex, nominal_rad_s: float) -> complex:
    """The speed voltage and the transformer voltage, in rotor axes."""
    return x.speed * subtransient_flux(machine, x) - 1j * flux_rate * (1 / nominal_rad_s)


@device
def machine_rates(
    machine: Record, x: Record, current: complex, voltage: float, nominal_rad_s: float, dx: Record
) -> None:
    """Fill in dx, given the stator current in rotor axes and the terminal voltage's magnitude."""
    field_current = _windings(machine, x, current, dx)
    machine.field = _exciter(machine, x, voltage, _stabiliser(machine, x, dx), field_current, dx)
    dx.eq1 = (machine.initial_field + machine.field - field_current) * machine.field_per_s
    machine.shaft_power = _turbine(machine, x, dx)
    torque = (subtransient_flux(machine, x) * current.conjugate()).real
    surplus = machine.shaft_power / x.speed - torque - machine.damping * (x.speed - 1)
    dx.speed = surplus * machine.acceleration_per_s
    dx.angle = nominal_rad_s * (x.speed - 1)


@device
def _windings(machine: Record, x: Record, current: complex, dx: Record) -> float:
    """The rotor's windings, but for the field's own. Returns the field current."""
    d, q = current.real, current.imag
    d_reaction = machine.d_share * d + machine.d_coupling * (x.eq1 - x.psi_kd)
    q_reaction = machine.q_share * q - machine.q_coupling * (x.ed1 - x.psi_kq)
    dx.ed1 = (machine.q_transient * q_reaction - x.ed1) * machine.q_transient_per_s
    dx.psi_kd = (x.eq1 - x.psi_kd - machine.d_leakage * d) * machine.d_damper_per_s
    dx.psi_kq = (x.ed1 - x.psi_kq + machine.q_leakage * q) * machine.q_damper_per_s
    return x.eq1 + machine.d_transient * d_reaction


@device
def _exciter(
    machine: Record, x: Record, voltage: float, boost: float, field_current: float, dx: Record
) -> float:
    """IEEE ST1A. Without sensor and rate feedback it is SEXS. Returns the field voltage's change.

    The limits do not wind up: they hold the regulator's state, and not its input.
    """
    deviation = voltage - machine.initial_voltage
    sensed, dx.sensed_voltage = _lag(x.sensed_voltage, deviation, machine.sensor_per_s)
    least = voltage * machine.least_field - machine.initial_field
    most = voltage * machine.most_field - machine.rectifier_drop * field_current
    most = most - machine.initial_field
    field = x.regulator
    if machine.regulator_per_s == 0:  # the rate feedback then closes a loop without a state
        lead, feedback = machine.exciter_lead, machine.feedback_gain * machine.feedback_per_s
        error = boost - sensed + feedback * x.rate_feedback
        shaped, _ = _lead_lag(x.exciter_lag, error, machine.exciter_lag_per_s, lead)
        loop_gain = machine.exciter_gain * feedback * (lead if machine.exciter_lag_per_s else 1.0)
        field = clip(machine.exciter_gain * shaped / (1 + loop_gain), least, most)
    _, dx.rate_feedback = _lag(x.rate_feedback, field, machine.feedback_per_s)
    error = boost - sensed - machine.feedback_gain * dx.rate_feedback
    shaped, dx.exciter_lag = _lead_lag(
        x.exciter_lag, error, machine.exciter_lag_per_s, machine.exciter_lead
    )
    _, dx.regulator = _lag(x.regulator, machine.exciter_gain * shaped, machine.regulator_per_s)
    if machine.regulator_per_s != 0:
        hold = machine.holding_per_s
        dx.regulator = clip(dx.regulator, (least - field) * hold, (most - field) * hold)
    return field


@device
def _stabiliser(machine: Record, x: Record, dx: Record) -> float:
    """Sensor, washout and two lead-lags on the speed. Returns what it adds to the reference."""
    sensed, dx.sensed_speed = _lag(x.sensed_speed, x.speed - 1, machine.speed_sensor_per_s)
    steady, dx.washout = _lag(x.washout, sensed, machine.washout_per_s)
    signal = machine.stabiliser_gain * (sensed - steady)
    signal, dx.first_lag = _lead_lag(
        x.first_lag, signal, machine.first_lag_per_s, machine.first_lead
    )
    signal, dx.second_lag = _lead_lag(
        x.second_lag, signal, machine.second_lag_per_s, machine.second_lead
    )
    return clip(signal, -machine.stabiliser_limit, machine.stabiliser_limit)


@device
def _turbine(machine: Record, x: Record, dx: Record) -> float:
    """Droop governor and reheat steam turbine: TGOV1, if it has no chest. Returns the power."""
    valve, dx.valve = _lag(x.valve, machine.governor_gain * (1 - x.speed), machine.valve_per_s)
    steam, dx.chest = _lag(x.chest, valve, machine.chest_per_s)
    power, dx.reheat = _lead_lag(
        x.reheat, steam, machine.reheat_per_s, machine.high_pressure_fraction
    )
    return machine.initial_power + power


@device
def _lag(state: float, signal: float, per_s: float) -> tuple[float, float]:
    """The output and the state's rate of 1/(1 + s·T)."""
    if per_s == 0:
        return signal, 0.0
    return state, (signal - state) * per_s


@device
def _lead_lag(state: float, signal: float, per_s: float, lead: float) -> tuple[float, float]:
    """The same for (1 + s·lead·T)/(1 + s·T)."""
    lagged, rate = _lag(state, signal, per_s)
    return lagged + lead * (signal - lagged), rate


@device
def predict_machines(machines: Machines, clock: Clock) -> None:
    """Move to the middle of the coming step along the last rates."""
    numbers = machines.numbers
    for k in range(numbers.shape[1]):
        numbers[1, k] = numbers[0, k] + 0.5 * clock.step_s * numbers[2, k]
    for k in range(len(machines.data)):
        machine = machines.data[k]
        machine.d_axis = turned(machine.d_axis, 0.5 * clock.step_s * machines.rates[k].angle)


@device
def machine_emf(machines: Machines, k: int, clock: Clock) -> complex:
    """In the nominal frame."""
    machine = machines.data[k]
    emf = stator_emf(machine, machines.midpoints[k], machine.coming_flux_rate, clock.nominal_rad_s)
    return emf * machine.d_axis


@device
def advance_machines(
    machines: Machines, nodes: Array, branches: Array, turn: complex, clock: Clock
) -> None:
    """Finish the step with the currents and voltages of its middle."""
    for k in range(len(machines.data)):
        machine, rates = machines.data[k], machines.rates[k]
        current = branches[machine.branch].current * (turn * machine.d_axis).conjugate()
        voltage = magnitude(nodes[machine.node].voltage)
        predicted_slip = rates.angle
        machine_rates(machine, machines.midpoints[k], current, voltage, clock.nominal_rad_s, rates)
        machine.d_axis = turned(machine.d_axis, clock.step_s * (rates.angle - 0.5 * predicted_slip))
        flux_rate = subtransient_flux(machine, rates)
        machine.coming_flux_rate = 2 * flux_rate - machine.flux_rate
        machine.flux_rate = flux_rate
    numbers = machines.numbers
    for k in range(numbers.shape[1]):
        numbers[0, k] += clock.step_s * numbers[2, k]
