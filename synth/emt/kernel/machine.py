"""The eighth-order synchronous machine, with exciter, stabiliser, governor and turbine.

The two stator states are the current of a branch ra + jx″ in the network, driven by the rate of
change of the subtransient flux. The other states are slow, and take explicit midpoint steps.
Quantities in rotor axes are d + jq. A field named `…_per_s` is one over a time constant, and is 0
where the block is absent. The control states are deviations from the starting point. All is on the
machine's own rating, but for the stator's branch. The grid's machines come first, and then those
that are units of the fleet, whose stator is in `unit_machine`.
"""

from typing import NamedTuple

from synth.control.arithmetic import magnitude, small_turn, turned
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device, field_names, record_type
from synth.emt.kernel.converter import Converters
from synth.emt.kernel.machine_controls import (
    excite,
    hydro_power,
    ordered_power,
    stabilise,
    steam_power,
)
from synth.emt.kernel.network import Network
from synth.emt.kernel.unit_machine import report_machine, sense_stator
from synth.grid.at_rest import saturating
from synth.linear.system import Array

MACHINE = record_type(
    index="node branch unit",
    flag="is_unit tripped filters saturates_on_eq1",
    real="""
        per_size acceleration_per_s damping
        d_share q_share d_coupling q_coupling d_transient q_transient d_leakage q_leakage
        field_per_s q_transient_per_s d_damper_per_s q_damper_per_s
        knee saturation saturation_exponent q_saturation damper_saturation

        initial_voltage initial_field initial_regulator exciter_gain sensor_per_s
        exciter_lag_per_s exciter_lead regulator_per_s feedback_gain feedback_per_s
        least_field most_field own_supply rectifier_drop holding_per_s
        rotating_per_s self_excitation exciter_knee exciter_saturation

        stabiliser_gain by_speed by_power by_shaft speed_sensor_per_s
        filter_b1 filter_b2 filter_a1 filter_a2 second_filter_a1 second_filter_a2
        washout_per_s first_lag_per_s first_lead second_lag_per_s second_lead least_boost most_boost
        least_boosted_voltage most_boosted_voltage

        initial_power least_opening most_opening closing_per_s opening_per_s turbine_damping
        governor_gain governor_lag_per_s governor_lead valve_per_s chest_per_s reheat_per_s
        crossover_per_s last_stage_per_s
        high_pressure_fraction crossover_fraction last_stage_fraction

        initial_gate gate_droop speed_filter_per_s per_temporary_droop reset_per_s gate_per_s
        water_per_s turbine_gain no_load_flow

        reactive_sensor_per_s reactive_droop reactive_ki added_reference
        gate_limited_s gate_rate_limited_s field_limited_s hurried_s forced_s

        shaft_power field field_excess
    """,
    phasor="d_axis flux_rate coming_flux_rate terminal initial_order order",
)
MACHINE_STATE = record_type(
    real="""
        angle speed eq1 ed1 psi_kd psi_kq
        sensed_voltage exciter_lag regulator rate_feedback rotating
        sensed_speed filter filter_rate second_filter second_filter_rate
        washout first_lag second_lag
        governor_lag valve chest reheat crossover last_stage
        speed_error wanted_gate gate water_flow
        sensed_reactive var_shift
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
    current, flux = current * machine.per_size, subtransient_flux(machine, x)
    torque = (flux * current.conjugate()).real
    field_current = _windings(machine, x, current, flux, dx)
    if machine.is_unit:
        gained = ordered_power(machine, x, dx)
    else:
        gained = hydro_power(machine, x, dx) if machine.water_per_s else steam_power(machine, x, dx)
    machine.shaft_power = machine.initial_power + gained
    boost = stabilise(machine, x, torque * x.speed, voltage, dx) + machine.added_reference
    machine.field = excite(machine, x, voltage, boost, field_current, dx)
    dx.eq1 = (machine.initial_field + machine.field - field_current) * machine.field_per_s
    surplus = machine.shaft_power / x.speed - torque - machine.damping * (x.speed - 1)
    dx.speed = surplus * machine.acceleration_per_s
    dx.angle = nominal_rad_s * (x.speed - 1)


@device
def _windings(machine: Record, x: Record, current: complex, flux: complex, dx: Record) -> float:
    """The rotor's windings, but for the field's own. Returns the field current."""
    d, q = current.real, current.imag
    lost = d_lost = 0.0  # to the saturated iron: a share of the flux, and a field current
    if machine.saturation != 0:
        level = x.eq1 if machine.saturates_on_eq1 else magnitude(flux)
        d_lost = saturating(level, machine.knee, machine.saturation, machine.saturation_exponent)
        if not machine.saturates_on_eq1:
            lost = d_lost / level
            d_lost = lost * flux.imag
    d_reaction = machine.d_share * d + machine.d_coupling * (x.eq1 - x.psi_kd)
    q_reaction = machine.q_share * q - machine.q_coupling * (x.ed1 - x.psi_kq)
    induced = machine.q_transient * q_reaction - machine.q_saturation * lost * flux.real
    dx.ed1 = (induced - x.ed1) * machine.q_transient_per_s
    dx.psi_kd = (x.eq1 - x.psi_kd - machine.d_leakage * d) * machine.d_damper_per_s
    damper = x.psi_kq * (1 + machine.damper_saturation * lost)
    dx.psi_kq = (x.ed1 - damper + machine.q_leakage * q) * machine.q_damper_per_s
    return x.eq1 + machine.d_transient * d_reaction + d_lost


@device
def move_states(machines: Machines, taken_s: float, clock: Clock) -> None:
    """Along the last rates, and from there on to the middle of the coming step."""
    numbers = machines.numbers
    for k in range(numbers.shape[1]):
        numbers[0, k] = state = numbers[0, k] + taken_s * numbers[2, k]
        numbers[1, k] = state + 0.5 * clock.step_s * numbers[2, k]


@device
def predict_axes(machines: Machines, clock: Clock) -> None:
    """At the middle of the coming step."""
    for k in range(len(machines.data)):
        machine = machines.data[k]
        angle = 0.5 * clock.step_s * machines.rates[k].angle
        machine.d_axis = turned(machine.d_axis, small_turn(angle))


@device
def machine_emf(machines: Machines, k: int, clock: Clock) -> complex:
    """In the nominal frame."""
    machine = machines.data[k]
    emf = stator_emf(machine, machines.midpoints[k], machine.coming_flux_rate, clock.nominal_rad_s)
    return emf * machine.d_axis


@device
def advance_machines(
    machines: Machines,
    network: Network,
    units: Converters,
    time_s: float,
    turn: complex,
    clock: Clock,
) -> None:
    """Find the step's rates from the currents and voltages of its middle."""
    for k in range(len(machines.data)):
        machine, x, rates = machines.data[k], machines.midpoints[k], machines.rates[k]
        if machine.tripped:
            continue
        if machine.is_unit:
            circuit = units.circuits[machine.unit]
            current, voltage = sense_stator(machine, x, circuit, network.nodes, clock, rates)
        else:
            current = network.branches[machine.branch].current
            voltage = magnitude(network.nodes[machine.node].voltage)
        current *= (turn * machine.d_axis).conjugate()
        predicted_slip = rates.angle
        machine_rates(machine, x, current, voltage, clock.nominal_rad_s, rates)
        angle = clock.step_s * (rates.angle - 0.5 * predicted_slip)
        machine.d_axis = turned(machine.d_axis, small_turn(angle))
        flux_rate = subtransient_flux(machine, rates)
        machine.coming_flux_rate = 2 * flux_rate - machine.flux_rate
        machine.flux_rate = flux_rate
        if machine.is_unit:
            report_machine(machine, x, rates, units, time_s, clock)
