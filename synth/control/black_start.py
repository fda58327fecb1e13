"""A grid-forming unit ramps up a dead bus, with its own cascade but not yet its outer loop.

    dE/dt = SETTLING (ramp - |v|) E/|E| - j SHARING i_o

The second term is a droop of frequency on active current and of voltage on reactive current. So
units that start together fall into step and share the load, with no signal between them.
"""

from synth.control.arithmetic import clip, dot, excess_over, magnitude, squared
from synth.control.inner_loops import (
    bridge_voltage,
    current_reference,
    lagged_output,
    voltage_error_of,
)
from synth.control.protection import has_lasted
from synth.control.records import Sample, Settings, State

SETTLING_PER_S = 30.0
SHARING_PER_S = 1.5  # droops of 0.5 % in frequency and 5 % in voltage
YIELDING_PER_S = 200.0  # how fast the reference gives way to a limit
MOST_RAMP_LEAD = 0.2  # over the voltage, or under it
LEAST_LINK_PU = 0.8
OVERLOAD_S = 0.2  # at a limit for this long, the bus is taken to be faulted or too much for it


def can_black_start(unit: Settings, seen: Sample) -> bool:
    has_charge = unit.capacity_s == 0 or seen.charge > unit.least_charge
    return unit.start_up.black_start and has_charge and not unit.sets_power


def start_ramp(state: State, unit: Settings, seen: Sample) -> None:
    """From what the bus has, which other units may have begun."""
    state.starting.ramp = magnitude(seen.voltage)
    state.starting.emf = seen.voltage + unit.virtual_impedance * seen.output
    state.filter_memory = seen.output
    asked = current_reference(unit, seen.output, seen.voltage, 0j, 0j)
    given = bridge_voltage(unit, seen.current, seen.output, seen.voltage, 0j, 0j)
    state.voltage_integral = seen.current - asked if unit.voltage_ki != 0 else 0j
    state.current_integral = seen.voltage + unit.choke * seen.current - given


def step_ramp(state: State, unit: Settings, seen: Sample) -> complex:
    """Returns the bridge's voltage. All phasors are in the nominal frame."""
    h = unit.period_s
    smooth = lagged_output(state, unit, seen)
    error = voltage_error_of(unit, state.starting.emf, smooth, seen.voltage)
    asked = current_reference(unit, smooth, seen.voltage, error, state.voltage_integral)
    too_much = excess_over(asked, unit.current_limit)
    miss = asked - too_much - seen.current
    bridge = bridge_voltage(
        unit, seen.current, seen.output, seen.voltage, miss, state.current_integral
    )
    too_high = excess_over(bridge, unit.modulation_limit * seen.dc_voltage)

    withheld = (too_much + too_high * (1 / unit.current_kp)) * (1 / unit.voltage_kp)
    state.voltage_integral += h * unit.voltage_ki * (error - withheld)
    state.current_integral += h * unit.current_ki * (miss - too_high * (1 / unit.current_kp))
    _move_ramp(state, unit, seen, withheld)
    is_overloaded = squared(withheld) > 0 or _lacks_power(unit, seen)
    overloaded_s = state.starting.overloaded_s + (h if is_overloaded else -h)
    state.starting.overloaded_s = max(overloaded_s, 0.0)
    return bridge - too_high


def has_given_up(state: State, unit: Settings) -> bool:
    return has_lasted(state.starting.overloaded_s, OVERLOAD_S, unit.period_s)


def _move_ramp(state: State, unit: Settings, seen: Sample, withheld: complex) -> None:
    level = magnitude(seen.voltage)
    rising = state.starting.ramp + unit.period_s / unit.start_up.ramp_s
    near = clip(rising, level - MOST_RAMP_LEAD, level + MOST_RAMP_LEAD)
    state.starting.ramp = min(near, unit.start_up.v_set)
    size = magnitude(state.starting.emf)
    outwards = state.starting.emf * (1 / size) if size > 0 else 1 + 0j
    rate = SETTLING_PER_S * (state.starting.ramp - level) * outwards
    rate -= complex(0, SHARING_PER_S) * seen.output + YIELDING_PER_S * withheld
    state.starting.emf += unit.period_s * rate


def _lacks_power(unit: Settings, seen: Sample) -> bool:
    most = unit.headroom_up + (0.0 if unit.absolute_limits else unit.start_up.p_set)
    if unit.followed_part > 0:
        most = min(most, seen.available)
    return dot(seen.voltage, seen.current) > most or seen.dc_voltage < LEAST_LINK_PU
