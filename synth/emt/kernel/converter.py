"""The ac side of a converter: filter, transformer and feeder, and the cascaded inner loops.

In per unit of the unit's rating, with u the voltage of its collector node:

    (L/ω_b)·di/dt = e − v − R·i      (C/ω_b)·dv/dt = i − i_o      (x/ω_b)·di_o/dt = v − u − r·i_o

The loops are as fast as the step, so they are solved with the circuit and add no delay: the
whole unit enters the network as one Norton source. A limit that acts is a correction inside that
source, and leaves the network's matrix as it is.
"""

import numpy as np

from synth.emt.kernel.arithmetic import overshoot, squared
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device, record_type
from synth.linear.system import Array

MODULATION_LIMIT = 1.5  # |e| per unit of v_dc: sinusoidal PWM with v_dc three times the rated peak
LIMIT_ITERATIONS = 40

CONVERTER = record_type(
    index="node",
    flag="connected limited",
    real="""
        share filter_r filter_l filter_c series_r series_x
        voltage_kp voltage_ki current_kp current_ki current_limit

        voltage_gain filter_carry capacitor_carry series_carry

        reference_magnitude bridge_power
        peak_current_squared current_limited_s modulation_limited_s
    """,
    phasor="""
        tracking filter_admittance terminal_impedance output_impedance admittance

        current_history voltage_history output_history voltage_integral current_integral
        direction current_cut voltage_cut

        frame current_drive reference_drive open_voltage
    """,
)


@device
def current_reference(
    unit: Record, output_current: complex, voltage: complex, error: complex, integral: complex
) -> complex:
    """The voltage loop: i_ref = i_o + jC·v + PI(v_ref − v)."""
    return output_current + 1j * unit.filter_c * voltage + unit.voltage_kp * error + integral


@device
def bridge_voltage(
    unit: Record, current: complex, voltage: complex, error: complex, integral: complex
) -> complex:
    """The current loop: e = v + (R + jL)·i + PI(i_ref − i)."""
    drop = (unit.filter_r + 1j * unit.filter_l) * current
    return voltage + drop + unit.current_kp * error + integral


def discretise_converters(units: Array, clock: Clock) -> None:
    """Eliminate the midpoint equations of filter and loops, from the bridge outwards.

    With the loops above they read i = tracking·i_ref + current_drive, then
    v = open_voltage − output_impedance·i_o, then i_o = admittance·(open_voltage + … − u).
    """
    half_step_s = clock.step_s / 2
    current_gain = units["current_kp"] + half_step_s * units["current_ki"]
    units["voltage_gain"] = units["voltage_kp"] + half_step_s * units["voltage_ki"]
    units["filter_carry"] = units["filter_l"] * clock.carry
    units["capacitor_carry"] = units["filter_c"] * clock.carry
    units["series_carry"] = units["series_x"] * clock.carry
    units["filter_admittance"] = 1 / (units["filter_carry"] - 1j * units["filter_l"] + current_gain)
    units["tracking"] = current_gain * units["filter_admittance"]
    feedback = units["tracking"] * (units["voltage_gain"] - 1j * units["filter_c"])
    units["terminal_impedance"] = 1 / (units["capacitor_carry"] + feedback)
    units["output_impedance"] = (1 - units["tracking"]) * units["terminal_impedance"]
    series = units["output_impedance"] + units["series_carry"] + units["series_r"]
    units["admittance"] = np.where(units["connected"], 1 / series, 0)


@device
def norton_current(unit: Record) -> complex:
    """What the unit would drive into a node at zero voltage, on its own rating."""
    return unit.admittance * (unit.open_voltage + unit.series_carry * unit.output_history)


@device
def drive_converter(unit: Record, turn: complex) -> None:
    """Set up the Norton source for the instant at which the nominal frame is `turn`."""
    unit.frame = turn * unit.direction
    _set_open_voltage(unit)


@device
def _set_open_voltage(unit: Record) -> None:
    pushed = unit.voltage_gain * unit.reference_magnitude + unit.voltage_integral
    unit.reference_drive = unit.frame * (pushed - unit.current_cut)
    stored = unit.filter_carry * unit.current_history
    unit.current_drive = unit.filter_admittance * (
        stored + unit.frame * (unit.current_integral - unit.voltage_cut)
    )
    unit.open_voltage = unit.terminal_impedance * (
        unit.capacitor_carry * unit.voltage_history
        + unit.tracking * unit.reference_drive
        + unit.current_drive
    )


@device
def solve_converter(unit: Record, node_voltage: complex) -> tuple[complex, complex, complex]:
    """The filter current, terminal voltage and output current at this voltage of the node."""
    output = norton_current(unit) - unit.admittance * node_voltage
    voltage = unit.open_voltage - unit.output_impedance * output
    return output + unit.capacitor_carry * (voltage - unit.voltage_history), voltage, output


@device
def _demands(
    unit: Record, current: complex, voltage: complex, output: complex, step_s: float
) -> tuple[complex, complex, complex, complex]:
    """What each loop asks for before its own limit, and its error, in the unit's frame."""
    back = unit.frame.conjugate()
    i, v, i_o = current * back, voltage * back, output * back
    voltage_error = unit.reference_magnitude - v
    integral = unit.voltage_integral + 0.5 * step_s * unit.voltage_ki * voltage_error
    wanted_current = current_reference(unit, i_o, v, voltage_error, integral)
    current_error = wanted_current - unit.current_cut - i
    integral = unit.current_integral + 0.5 * step_s * unit.current_ki * current_error
    wanted_voltage = bridge_voltage(unit, i, v, current_error, integral)
    return wanted_current, voltage_error, wanted_voltage, current_error


@device
def apply_limits(unit: Record, node_voltage: complex, dc_voltage: float, step_s: float) -> None:
    """Find how much the current limit and the modulation limit cut off in the coming solution.

    The node's voltage is the last one. It reaches the loops only through the transformer, so it
    matters little.
    """
    for _ in range(LIMIT_ITERATIONS):
        current, voltage, output = solve_converter(unit, node_voltage)
        wanted_current, _, wanted_voltage, _ = _demands(unit, current, voltage, output, step_s)
        current_cut = overshoot(wanted_current, unit.current_limit)
        voltage_cut = overshoot(wanted_voltage, MODULATION_LIMIT * dc_voltage)
        change = squared(current_cut - unit.current_cut) + squared(voltage_cut - unit.voltage_cut)
        unit.current_cut, unit.voltage_cut = current_cut, voltage_cut
        _set_open_voltage(unit)
        if change < 1e-12:
            break


@device
def withheld_voltage(unit: Record) -> complex:
    """The part of the voltage error that the limits keep from acting, in the unit's frame."""
    return (unit.current_cut + unit.voltage_cut * (1 / unit.current_kp)) * (1 / unit.voltage_kp)


@device
def advance_loops(
    unit: Record,
    solution: tuple[complex, complex, complex],
    dc_voltage: float,
    time_s: float,
    step_s: float,
) -> None:
    """Step the two integrators, with back-calculation against windup, and watch the limits."""
    current, voltage, output = solution
    wanted_current, voltage_error, wanted_voltage, current_error = _demands(
        unit, current, voltage, output, step_s
    )
    if unit.limited:
        voltage_error -= withheld_voltage(unit)
        current_error -= unit.voltage_cut * (1 / unit.current_kp)
    unit.voltage_integral += step_s * unit.voltage_ki * voltage_error
    unit.current_integral += step_s * unit.current_ki * current_error
    bridge = (wanted_voltage - unit.voltage_cut) * unit.frame
    unit.bridge_power = (bridge * current.conjugate()).real

    overcurrent = squared(wanted_current) > unit.current_limit**2
    overmodulation = squared(wanted_voltage) > (MODULATION_LIMIT * dc_voltage) ** 2
    unit.limited = overcurrent or overmodulation
    if overcurrent:
        unit.current_limited_s = min(unit.current_limited_s, time_s)
    if overmodulation:
        unit.modulation_limited_s = min(unit.modulation_limited_s, time_s)
    if not unit.limited:
        unit.current_cut = unit.voltage_cut = 0j


@device
def commit_converter(
    unit: Record, solution: tuple[complex, complex, complex], new: float, old: float
) -> None:
    """Make each history new·(its solved value) + old·(itself)."""
    current, voltage, output = solution
    unit.current_history = new * current + old * unit.current_history
    unit.voltage_history = new * voltage + old * unit.voltage_history
    unit.output_history = new * output + old * unit.output_history
    unit.peak_current_squared = max(unit.peak_current_squared, squared(unit.current_history))
