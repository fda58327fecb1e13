"""A grid-forming unit: the outer loop sets the frequency of the voltage that the cascade holds.

Each w carries theta from half a period before its sample to half a period after, so this loop adds
no delay of its own. While a limit acts, the reference's angle is drawn towards the terminal's, so
that theta cannot wind up. In a deep dip, where the measurements say nothing about the grid's angle,
that pull and the outer loop freeze. They do so for a limited time, since the dip may be of the
unit's own making.
"""

from synth.control.arithmetic import direction_of, magnitude, quotient
from synth.control.droop import with_shift
from synth.control.inner_loops import step_inner_loops
from synth.control.limits import dip_factor
from synth.control.outer_loop import (
    complex_frequency,
    curtail,
    lagged_square,
    losses,
    move_reference,
    power_set_point,
    voltage_deviation,
)
from synth.control.records import Flow, Law, Meters, Moving, Sample, Settings, State

PULL_PER_S, LEAST_PULL, THAW_S = 100.0, 0.1, 0.1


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
    curtail(state, unit, seen)
    meters.drive = power
    meters.voltage_error = voltage
    meters.answer = answer
    meters.lasting_frequency = state.frequency

    # The command is for the instant of the sample.
    move_reference(state, meters, 0.5 * unit.period_s * _theta_rate(state, unit))
    command = step_inner_loops(state, unit, seen)
    move_reference(state, meters, 0.5 * unit.period_s * _theta_rate(state, unit))
    return command


def _freeze(state: State, unit: Settings, seen: Sample) -> None:
    """The factor is 1, except in a dip with a limit acting, and as it thaws after that."""
    most = dip_factor(state, seen.voltage) if state.limited else 1.0
    state.freeze_factor = min(state.freeze_factor + unit.period_s / THAW_S, most)


def _theta_rate(state: State, unit: Settings) -> complex:
    rate = unit.nominal_rad_s * state.frequency
    if state.limited:
        excess = state.drop + state.voltage_excess * (1 / unit.current_kp)
        excess *= direction_of(state.smooth_voltage).conjugate()
        ahead = state.active_excess
        turning = max(state.freeze_factor, LEAST_PULL * magnitude(state.smooth_voltage))
        pull = complex(state.freeze_factor * excess.real, turning * ahead)
        rate -= pull * (PULL_PER_S / unit.voltage_kp / state.reference)
    return rate


def _flow(state: State, unit: Settings, seen: Sample, moving: Moving) -> Flow:
    power = measured_power(unit, seen, moving.square_current)
    current = state.voltage_integral + moving.integral
    return Flow(moving.answer, power, unit.voltage_ki * moving.voltage_error, current)


LAW = Law(initial_power, step_forming, _flow, "voltage loop", turns_late=False)
