"""A converter's cascade of a voltage and a current loop, with the cuts that its limits make.

Both integrators follow the trapezoidal rule, in the frame of the unit's own angle. So does the lag
on the output current, in the nominal frame.
"""

from synth.emt.kernel.arithmetic import overshoot, squared
from synth.emt.kernel.compiling import Record, device
from synth.emt.kernel.converter import Solution, drive_converter, solve_converter
from synth.emt.kernel.limits import current_cut, note_power_limit, set_limits

MODULATION_LIMIT = 1.5  # |e| per unit of v_dc: sinusoidal PWM with v_dc three times the rated peak
LIMIT_ITERATIONS = 40


@device
def voltage_error_of(
    unit: Record, reference: complex, output: complex, voltage: complex
) -> complex:
    """The reference less the drop over the virtual impedance, against the terminal."""
    return reference - unit.virtual * output - voltage


@device
def current_reference(
    unit: Record, output_current: complex, voltage: complex, error: complex, integral: complex
) -> complex:
    """The voltage loop: i_ref = F_i·i_o + jC·v + PI(error)."""
    ahead = unit.current_feedforward * output_current + 1j * unit.assumed_c * voltage
    return ahead + unit.voltage_kp * error + integral


@device
def bridge_voltage(
    unit: Record, current: complex, voltage: complex, error: complex, integral: complex
) -> complex:
    """The current loop: e = F_v·v + (R + jL)·i + PI(i_ref − i)."""
    ahead = unit.voltage_feedforward * voltage + unit.assumed_choke * current
    return ahead + unit.current_kp * error + integral


@device
def known_command(unit: Record) -> complex:
    """The part of an ideal converter's command that depends on no measurement."""
    pushed = unit.voltage_gain * unit.reference_magnitude + unit.voltage_integral - unit.current_cut
    return unit.frame * (unit.current_gain * pushed + unit.current_integral - unit.voltage_cut)


@device
def _demands(unit: Record, measured: Solution) -> tuple[complex, complex, complex, complex]:
    """What each loop asks for before its own limit, and its error, in the unit's frame."""
    back, half_s = unit.frame.conjugate(), 0.5 * unit.period_s
    i, v, i_o = measured[0] * back, measured[1] * back, measured[2] * back
    voltage_error = voltage_error_of(unit, unit.reference_magnitude, i_o, v)
    integral = unit.voltage_integral + half_s * unit.voltage_ki * voltage_error
    wanted_current = current_reference(unit, i_o, v, voltage_error, integral)
    current_error = wanted_current - unit.current_cut - i
    integral = unit.current_integral + half_s * unit.current_ki * current_error
    wanted_voltage = bridge_voltage(unit, i, v, current_error, integral)
    return wanted_current, voltage_error, wanted_voltage, current_error


@device
def _recut(unit: Record, measured: Solution, dc_voltage: float) -> float:
    """Set what the two limits cut off. Returns the square of how much that changed."""
    wanted_current, _, wanted_voltage, _ = _demands(unit, measured)
    cut = current_cut(unit, wanted_current)
    voltage_cut = overshoot(wanted_voltage, MODULATION_LIMIT * dc_voltage)
    change = squared(cut - unit.current_cut) + squared(voltage_cut - unit.voltage_cut)
    unit.current_cut, unit.voltage_cut = cut, voltage_cut
    return change


@device
def apply_limits(unit: Record, node_voltage: complex, dc_voltage: float) -> None:
    """Find the cuts of an ideal converter in the coming solution.

    The node's voltage is the last one. It reaches the loops only through the transformer, so it
    matters little.
    """
    for _ in range(LIMIT_ITERATIONS):
        change = _recut(unit, solve_converter(unit, node_voltage), dc_voltage)
        drive_converter(unit, known_command(unit))
        if change < 1e-12:
            break


@device
def sampled_command(unit: Record, dc_voltage: float, time_s: float) -> complex:
    """One pass of a sampled controller over its samples, in the nominal frame."""
    unit.frame = unit.direction
    set_limits(unit, dc_voltage)
    smooth = unit.filter_memory + unit.filter_weight * (unit.sensed_output - unit.filter_memory)
    if unit.filter_weight < 1:
        unit.filter_memory = 2 * smooth - unit.filter_memory
    measured = unit.sensed_current, unit.sensed_voltage, smooth
    if _recut(unit, measured, dc_voltage):  # the cut current changes the voltage that is wanted
        _recut(unit, measured, dc_voltage)
    note_power_limit(unit, time_s)
    return advance_loops(unit, measured, dc_voltage, time_s)


@device
def withheld_voltage(unit: Record) -> complex:
    """The part of the voltage error that the limits keep from acting, in the unit's frame."""
    return (unit.current_cut + unit.voltage_cut * (1 / unit.current_kp)) * (1 / unit.voltage_kp)


@device
def advance_loops(unit: Record, measured: Solution, dc_voltage: float, time_s: float) -> complex:
    """Step the integrators, with back-calculation against windup. Returns the command."""
    wanted_current, voltage_error, wanted_voltage, current_error = _demands(unit, measured)
    if unit.limited or unit.sampled:
        voltage_error -= withheld_voltage(unit) if unit.voltage_ki else 0j
        current_error -= unit.voltage_cut * (1 / unit.current_kp)
    unit.voltage_integral += unit.period_s * unit.voltage_ki * voltage_error
    unit.current_integral += unit.period_s * unit.current_ki * current_error
    command = (wanted_voltage - unit.voltage_cut) * unit.frame

    unit.overcurrent = overcurrent = (
        squared(wanted_current) > (unit.current_limit - unit.derating) ** 2
    )
    overmodulation = squared(wanted_voltage) > (MODULATION_LIMIT * dc_voltage) ** 2
    unit.limited = overcurrent or overmodulation or unit.power_cut != 0 or unit.turning_cut != 0
    if overcurrent:
        unit.current_limited_s = min(unit.current_limited_s, time_s)
    if overmodulation:
        unit.modulation_limited_s = min(unit.modulation_limited_s, time_s)
    if not unit.limited:
        unit.current_cut = unit.voltage_cut = 0j
    return command
