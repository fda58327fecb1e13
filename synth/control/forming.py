"""A grid-forming unit: the outer loop sets the frequency of the voltage that the cascade holds.

Each w carries theta from half a period before its sample to half a period after, so this loop adds
no delay of its own. While a limit acts, the reference is drawn back and the outer loop is told of
the power that is withheld, so that neither can wind up. In a deep dip, where the measurements say
little about the grid's angle, both freeze. The angle still creeps, since the dip may be of the
unit's own making.
"""

from synth.control.arithmetic import direction_of, magnitude, quotient
from synth.control.dc_limits import QUICK_S, RECOVERY_S
from synth.control.droop import unwind, with_shift
from synth.control.inner_loops import step_inner_loops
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

OWN_REACTANCE = 0.125  # about that from a reference to its node, which turns a drop into power


def measured_power(unit: Settings, seen: Sample, square_current: float) -> complex:
    if unit.counts_at_pcc:
        return unit.share * seen.output * seen.voltage.conjugate() - losses(unit, square_current)
    return unit.share * quotient(seen.output, seen.voltage)


def initial_power(state: State, unit: Settings, seen: Sample) -> complex:
    return measured_power(unit, seen, state.square_memory)


def step_forming(state: State, unit: Settings, seen: Sample, meters: Meters) -> complex:
    square_current = lagged_square(state, unit, seen)
    power = measured_power(unit, seen, square_current) - power_set_point(state, unit, seen)
    # A unit that takes little of a step has a large virtual reactance, and a quick outer loop.
    reactance = max(OWN_REACTANCE, 2 * unit.virtual_impedance.imag)
    withheld = state.active_excess / (unit.voltage_kp * reactance)
    power += unit.share * withheld
    power *= state.freeze_factor
    voltage = state.freeze_factor * voltage_deviation(state, unit, seen)
    answer = complex_frequency(
        unit.T, state.T, unit.Tv, state.Tv, unit.measurement_scale * power, voltage
    )
    state.frequency = with_shift(state.droop, unit.droop, seen.pcc_power, answer)
    unwind(state.droop, unit.droop, seen.pcc_power, state.freeze_factor * withheld)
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


def _theta_rate(state: State, unit: Settings) -> complex:
    rate = unit.nominal_rad_s * state.frequency
    if state.limited:
        rate -= _pull(state, unit) * (1 / unit.voltage_kp / state.reference)
    return rate


def _pull(state: State, unit: Settings) -> complex:
    """How fast the magnitude and the angle are drawn back, as a current in each second.

    Where the strip itself takes the bridge to its limit, a lower reference would not help.
    """
    back = direction_of(state.smooth_voltage).conjugate()
    forced = min(((state.current_excess - state.drop) * back).real, 0.0)
    by_bridge = max((state.voltage_excess * back).real / unit.current_kp + forced, 0.0)
    higher = (state.drop * back).real + by_bridge
    drawn = state.freeze_factor / (2 * QUICK_S)
    turning = max(drawn, magnitude(state.smooth_voltage) / RECOVERY_S)
    return complex(drawn * state.freeze_factor * higher, turning * state.active_excess)


def _flow(state: State, unit: Settings, seen: Sample, moving: Moving) -> Flow:
    power = measured_power(unit, seen, moving.square_current)
    current = state.voltage_integral + moving.integral
    return Flow(moving.answer, power, unit.voltage_ki * moving.voltage_error, current)


LAW = Law(initial_power, step_forming, _flow, "voltage loop", turns_late=False)
