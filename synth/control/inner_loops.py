"""The cascade of a voltage and a current loop, with back-calculation against windup.

Both integrators follow the trapezoidal rule, in the unit's own frame. So does the lag on the output
current, in the nominal frame.
"""

from synth.control.arithmetic import excess_over, squared
from synth.control.limits import damping_drop, limit_current
from synth.control.records import Sample, Settings, State


def voltage_error_of(unit: Settings, reference: complex, i_o: complex, v: complex) -> complex:
    """The reference less the drop over the virtual impedance, against the terminal."""
    return reference - unit.virtual_impedance * i_o - v


def current_reference(
    unit: Settings, i_o: complex, v: complex, error: complex, integral: complex
) -> complex:
    """The voltage loop: i_ref = F_i i_o + jC v + PI(error)."""
    ahead = unit.current_feedforward * i_o + complex(0, unit.capacitor) * v
    return ahead + unit.voltage_kp * error + integral


def bridge_voltage(
    unit: Settings, i: complex, i_o: complex, v: complex, error: complex, integral: complex
) -> complex:
    """The current loop: e = F_v v + (R + jL) i + K_c (i - i_o) + PI(i_ref - i)."""
    ahead = unit.voltage_feedforward * v + unit.choke * i + unit.capacitor_feedback * (i - i_o)
    return ahead + unit.current_kp * error + integral


def anti_windup(state: State, unit: Settings) -> complex:
    """The part of the voltage error that the limits keep from acting."""
    excess = state.current_excess + state.voltage_excess * (1 / unit.current_kp)
    return excess * (1 / unit.voltage_kp)


def start_inner_loops(state: State, unit: Settings, seen: Sample, bridge: complex) -> None:
    """The integrators hold whatever the feed-forward terms leave out."""
    back = state.direction.conjugate()
    current = current_reference(unit, seen.output, seen.voltage, 0j, 0j)
    voltage = bridge_voltage(unit, seen.current, seen.output, seen.voltage, 0j, 0j)
    state.voltage_integral = (seen.current - current) * back
    state.current_integral = (bridge - voltage) * back
    state.filter_memory = seen.output


def lagged_output(state: State, unit: Settings, seen: Sample) -> complex:
    """One sample of the lag on the output current."""
    smooth = state.filter_memory + unit.filter_weight * (seen.output - state.filter_memory)
    if unit.filter_weight < 1:
        state.filter_memory = 2 * smooth - state.filter_memory
    return smooth


def step_inner_loops(state: State, unit: Settings, seen: Sample, in_a_fault: complex) -> complex:
    """Returns the bridge's voltage, in the nominal frame.

    `in_a_fault` is the positive sequence that the unit's law asks for while it is frozen.
    """
    h = unit.period_s
    smooth = lagged_output(state, unit, seen)
    back = state.direction.conjugate()
    v = seen.voltage * back
    i = seen.current * back
    i_o = smooth * back

    voltage_error = voltage_error_of(
        unit, state.reference - damping_drop(state, unit, seen), i_o, v
    )
    integral = state.voltage_integral + 0.5 * h * unit.voltage_ki * voltage_error
    current = current_reference(unit, i_o, v, voltage_error, integral)
    ahead = limit_current(state, unit, seen, current, in_a_fault)

    current_error = current - state.current_excess - i
    integral = state.current_integral + 0.5 * h * unit.current_ki * current_error
    bridge = bridge_voltage(unit, i, seen.output * back, v, current_error, integral) + ahead
    state.voltage_excess = excess_over(bridge, unit.modulation_limit * seen.dc_voltage)

    if unit.voltage_ki != 0:
        acting = state.freeze_factor * (voltage_error - anti_windup(state, unit))
        state.voltage_integral += h * unit.voltage_ki * acting
    current_error -= state.voltage_excess * (1 / unit.current_kp)
    state.current_integral += h * unit.current_ki * current_error
    state.limited = squared(state.current_excess) + squared(state.voltage_excess) > 0
    return (bridge - state.voltage_excess) * state.direction
