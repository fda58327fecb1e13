"""A grid-following unit: a PLL on the complex angle, and a current that gives the asked power.

    w = (kp + ki/s) (v/exp(theta) - 1)/nominal_rad_s,    i_ref = power v0^2/conj(exp(theta))

That current takes the place of the voltage loop's integral in the cascade. In a dip the PLL's
magnitude stops at a floor. In a deep one, where the terminal shows little but the unit's own
current, its angle and its share freeze.
"""

from synth.control.arithmetic import clip, magnitude, quotient
from synth.control.droop import less_shift, unwind
from synth.control.inner_loops import step_inner_loops
from synth.control.limits import dip_factor
from synth.control.outer_loop import (
    asked_power,
    curtail,
    lagged_square,
    losses,
    move_reference,
    per_power,
    power_set_point,
    voltage_deviation,
)
from synth.control.records import Flow, Law, Meters, Moving, Sample, Settings, State

PLL_FLOOR, PLL_CEILING = 0.8, 1.3  # in parts of the initial voltage


def held_power(state: State, unit: Settings, seen: Sample) -> complex:
    """That of the current which the feed-forward terms leave out."""
    power = state.voltage_integral * (per_power(state, unit) * state.initial_voltage)
    return power - losses(unit, state.square_memory)


def step_following(state: State, unit: Settings, seen: Sample, meters: Meters) -> complex:
    level = magnitude(seen.voltage) / state.initial_voltage
    locking = dip_factor(state, seen.voltage)
    bounded = clip(level, PLL_FLOOR, PLL_CEILING) * state.initial_voltage / state.reference
    lead = quotient(seen.voltage, state.reference * state.direction).imag
    slip = complex(bounded - 1, locking * lead)
    gained = unit.period_s * unit.pll_ki * slip
    state.frequency = _pll_frequency(unit, slip, state.pll_integral + 0.5 * gained)
    state.pll_integral += gained

    frequency = less_shift(state.droop, unit.droop, seen.pcc_power, locking * state.frequency)
    voltage = locking * voltage_deviation(state, unit, seen)
    asked = asked_power(unit.T, state.T, unit.Tv, state.Tv, frequency, voltage)
    square_current = lagged_square(state, unit, seen)
    added = asked + losses(unit, square_current)
    state.voltage_integral = _power_current(state, unit, seen, added, state.reference)
    unwind(state.droop, unit.droop, seen.pcc_power, locking * state.power_excess)
    curtail(state, unit, seen)
    meters.drive = frequency
    meters.voltage_error = voltage
    meters.answer = asked
    meters.lasting_frequency = _pll_frequency(unit, 0j, state.pll_integral)

    command = step_inner_loops(state, unit, seen)
    move_reference(state, meters, unit.period_s * unit.nominal_rad_s * state.frequency)
    return command


def _pll_frequency(unit: Settings, slip: complex, integral: complex) -> complex:
    return (unit.pll_kp * slip + integral) * (1 / unit.nominal_rad_s)


def _power_current(
    state: State, unit: Settings, seen: Sample, added: complex, estimate: float
) -> complex:
    """On the unit's rating, and in the PLL's frame."""
    return (power_set_point(state, unit, seen) + added) * (1 / per_power(state, unit) / estimate)


def _flow(state: State, unit: Settings, seen: Sample, moving: Moving) -> Flow:
    slip = quotient(seen.voltage, moving.reference) - 1
    frequency = _pll_frequency(unit, slip, moving.integral)
    added = moving.answer + losses(unit, moving.square_current)
    current = _power_current(state, unit, seen, added, magnitude(moving.reference))
    return Flow(frequency, frequency, unit.pll_ki * slip, current)


LAW = Law(held_power, step_following, _flow, "PLL", turns_late=True)
