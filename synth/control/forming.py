"""A grid-forming unit: the outer loop sets the frequency of the voltage that the cascade holds.

Each w carries theta from half a period before its sample to half a period after, so this loop adds
no delay of its own. While a limit acts, the reference's angle is drawn towards the terminal's, so
that theta cannot wind up. In a deep dip, where the measurements say nothing about the grid's angle,
that pull and the outer loop freeze. They do so for a limited time, since the dip may be of the
unit's own making.
"""

from synth.control.arithmetic import along, clip, magnitude, quotient
from synth.control.droop import with_shift
from synth.control.inner_loops import anti_windup, step_inner_loops
from synth.control.limits import update_limits
from synth.control.outer_loop import (
    complex_frequency,
    lagged_square,
    losses,
    move_reference,
    power_set_point,
    voltage_deviation,
)
from synth.control.records import Flow, Law, Meters, Moving, Sample, Settings, State

PULL_PER_S, RETURN_PER_S = 100.0, 5.0
FROZEN_BELOW_PU, FREE_ABOVE_PU = 0.7, 0.9
LONGEST_FREEZE_S, THAW_S = 0.35, 0.1
QUADRATURE_GAIN = 1.2  # more would excite the filter's resonance


def measured_power(unit: Settings, seen: Sample, square_current: float) -> complex:
    if unit.counts_at_pcc:
        return unit.share * seen.output * seen.voltage.conjugate() - losses(unit, square_current)
    return unit.share * quotient(seen.output, seen.voltage)


def initial_power(state: State, unit: Settings, seen: Sample) -> complex:
    return measured_power(unit, seen, state.square_memory)


def step_forming(state: State, unit: Settings, seen: Sample, meters: Meters) -> complex:
    _freeze(state, unit, seen)
    square_current = lagged_square(state, unit, seen)
    power = measured_power(unit, seen, square_current) - power_set_point(state, unit, seen)
    power *= state.freeze_factor
    voltage = state.freeze_factor * voltage_deviation(state, unit, seen)
    answer = complex_frequency(
        unit.T, state.T, unit.Tv, state.Tv, unit.measurement_scale * power, voltage
    )
    state.frequency = with_shift(state.droop, unit.droop, seen.pcc_power, answer)
    meters.drive = power
    meters.voltage_error = voltage
    meters.answer = answer
    meters.lasting_frequency = state.frequency

    # The command is for the instant of the sample.
    move_reference(state, meters, 0.5 * unit.period_s * _theta_rate(state, unit))
    update_limits(state, unit, seen, QUADRATURE_GAIN)
    command = step_inner_loops(state, unit, seen)
    move_reference(state, meters, 0.5 * unit.period_s * _theta_rate(state, unit))
    return command


def _freeze(state: State, unit: Settings, seen: Sample) -> None:
    """The factor is 1, except early in a deep dip with a limit acting."""
    elapsed_s = unit.period_s if state.limited else -unit.period_s
    state.limited_s = clip(state.limited_s + elapsed_s, 0.0, LONGEST_FREEZE_S + THAW_S)
    state.freeze_factor = 1.0
    if state.limited:
        recovered = along(magnitude(seen.voltage), FROZEN_BELOW_PU, FREE_ABOVE_PU)
        overdue = along(state.limited_s, LONGEST_FREEZE_S, LONGEST_FREEZE_S + THAW_S)
        state.freeze_factor = max(recovered, overdue)


def _theta_rate(state: State, unit: Settings) -> complex:
    """A magnitude that followed the terminal down could stay there, so it returns."""
    rate = unit.nominal_rad_s * state.frequency
    if state.limited:
        strayed = state.reference / state.initial_reference - 1 if state.overcurrent else 0.0
        ahead = state.freeze_factor / state.reference * anti_windup(state, unit).imag
        rate -= complex(RETURN_PER_S * strayed, PULL_PER_S * ahead)
    return rate


def _flow(state: State, unit: Settings, seen: Sample, moving: Moving) -> Flow:
    power = measured_power(unit, seen, moving.square_current)
    current = state.voltage_integral + moving.integral
    return Flow(moving.answer, power, unit.voltage_ki * moving.voltage_error, current)


LAW = Law(initial_power, step_forming, _flow, "voltage loop", turns_late=False)
