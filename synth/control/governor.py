"""A synchronous machine's governor: an outer loop that sets the power from the rotor's speed.

Its command is p + jq on the rating. The real part is the order to the gate or valve, as the power
that this gives at rest, and the imaginary part is the order to the exciter's var controller. The
gate's servo keeps its own range and rate: an order may pass them to hurry it. It does not take such
an excess back at a limit of the PCC, as a converter does, since its slow factor would wind that up.
"""

from synth.control.arithmetic import clip, magnitude
from synth.control.capability_chart import least_reactive, most_reactive
from synth.control.dc_limits import source_range
from synth.control.droop import less_shift
from synth.control.outer_loop import (
    asked_power,
    follow_weights,
    held_voltage,
    lagged_square,
    losses,
    per_power,
    power_set_point,
    voltage_deviation,
)
from synth.control.records import Flow, Law, Meters, Moving, Sample, Settings, State

DIP_BELOW = 0.85  # of the voltage at the start
_ROUNDING_PU = 1e-6


def delivered_power(state: State, unit: Settings, seen: Sample) -> complex:
    power = seen.voltage.conjugate() * seen.output * per_power(state, unit)
    return power - losses(unit, state.square_memory)


def step_governor(state: State, unit: Settings, seen: Sample, meters: Meters) -> complex:
    state.frequency = complex(0.0, seen.speed)
    pcc_power = 0.0 if _is_in_a_dip(state, unit, seen) else seen.pcc_power
    follow_weights(state, unit, seen, seen.speed)
    frequency = less_shift(state.droop, unit.droop, pcc_power, state.frequency)
    voltage = voltage_deviation(state, unit, seen)
    asked = asked_power(unit.T, state.T, unit.Tv, state.Tv, frequency, voltage)
    square_current = lagged_square(state, unit, seen)
    order = _ordered(state, unit, seen, asked, square_current)
    meters.drive = frequency
    meters.voltage_error = voltage
    meters.answer = asked

    gate = source_range(state, unit, seen)
    power = clip(order.real, gate.least, gate.most)
    reactive = _within_the_chart(state, unit, seen, power, order.imag)
    state.overcurrent = reactive != order.imag
    return complex(order.real, reactive)


def _is_in_a_dip(state: State, unit: Settings, seen: Sample) -> bool:
    """The terminal shows its start at once, and the PCC's late measurement shows its end."""
    is_low = magnitude(seen.voltage) < DIP_BELOW * state.initial_voltage
    return is_low or held_voltage(unit, seen) < DIP_BELOW * state.voltage_set_point


def _ordered(
    state: State, unit: Settings, seen: Sample, asked: complex, square_current: float
) -> complex:
    power = power_set_point(state, unit, seen) + asked + losses(unit, square_current)
    return power.conjugate() * (1 / per_power(state, unit))


def _within_the_chart(
    state: State, unit: Settings, seen: Sample, power: float, reactive: float
) -> float:
    """As slow limiters would hold it. What it gave at the start is always allowed."""
    level = magnitude(seen.voltage)
    # No limiter runs, so last_size is still the current at the start.
    delivered = state.power_set_point + losses(unit, state.last_size * state.last_size)
    initial = -delivered.imag / per_power(state, unit)
    least = min(least_reactive(unit.chart, power, level), initial - _ROUNDING_PU)
    most = max(most_reactive(unit.chart, power, level), initial + _ROUNDING_PU)
    return clip(reactive, least, most)


def _flow(state: State, unit: Settings, seen: Sample, moving: Moving) -> Flow:
    frequency = 1j * seen.speed
    return Flow(
        frequency, frequency, 0j, _ordered(state, unit, seen, moving.answer, moving.square_current)
    )


LAW = Law(delivered_power, step_governor, _flow, "", turns_late=False)
