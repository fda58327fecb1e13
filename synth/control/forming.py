"""A grid-forming unit: the outer loop sets the frequency of the voltage that the cascade holds.

Each w carries theta from half a period before its sample to half a period after, so this loop adds
no delay of its own. While a limit acts, the reference is drawn back and the outer loop is told of
the power that is withheld, so that neither can wind up.

In a fault the unit keeps its voltage and its frequency, and the outer loop is fed what it was fed
before. The angle is only kept from giving more active current than before, or too little of it.
"""

from synth.control.arithmetic import along, clip, direction_of, dot, magnitude, squared
from synth.control.dc_limits import QUICK_S, RECOVERY_S, REFILL_S
from synth.control.dips import (
    FAULT_DEPTH,
    is_unbalanced,
    jump,
    pcc_positive,
    pcc_power,
    remember,
    voltage_thaw,
    watch_voltage,
)
from synth.control.droop import unwind, with_shift
from synth.control.inner_loops import step_inner_loops
from synth.control.outer_loop import (
    complex_frequency,
    curtail,
    follow_weights,
    lagged_square,
    losses,
    move_reference,
    power_set_point,
    voltage_deviation,
)
from synth.control.records import Flow, Law, Meters, Moving, Sample, Settings, State

OWN_REACTANCE = 0.125  # about that from a reference to its node, which turns a drop into power
LEAST_DIVISOR = 0.5  # of i/v, which would be endless as a fault sets in
BOOST = 0.5  # of the voltage in a fault, for each unit of the fall
NONE_OWED = 0.5  # from this depth of a dip on, no active current is
ACTIVE_ROOM = 0.05  # what the active current may stray by in a fault


def measured_power(unit: Settings, seen: Sample, square_current: float) -> complex:
    if unit.counts_at_pcc:
        return unit.share * seen.output * seen.voltage.conjugate() - losses(unit, square_current)
    square = max(squared(seen.voltage), LEAST_DIVISOR * LEAST_DIVISOR)
    return seen.output * seen.voltage.conjugate() * (unit.share / square)


def initial_power(state: State, unit: Settings, seen: Sample) -> complex:
    return measured_power(unit, seen, state.square_memory)


def step_forming(state: State, unit: Settings, seen: Sample, meters: Meters) -> complex:
    watch_voltage(state, unit, seen)
    square_current = lagged_square(state, unit, seen)
    power = measured_power(unit, seen, square_current) - power_set_point(state, unit, seen)
    # A unit that takes little of a step has a large virtual reactance, and a quick outer loop.
    reactance = max(OWN_REACTANCE, 2 * unit.virtual_impedance.imag)
    withheld = state.active_excess / (unit.voltage_kp * reactance)
    power += unit.share * withheld
    voltage = voltage_deviation(state, unit, seen)
    remember(state, unit, seen, power, voltage)
    thaw = voltage_thaw(state)
    if thaw < 1:
        moved = power - state.normal.drive
        power = state.normal.drive + complex(state.freeze_factor * moved.real, thaw * moved.imag)
        voltage = state.normal.deviation + thaw * (voltage - state.normal.deviation)
    answer = complex_frequency(
        unit.T, state.T, unit.Tv, state.Tv, unit.measurement_scale * power, voltage
    )
    state.frequency = with_shift(state.droop, unit.droop, pcc_power(state, seen), answer)
    if thaw < 1:
        strayed = state.freeze_factor * (state.frequency.imag - state.normal.frequency)
        state.frequency = complex(thaw * state.frequency.real, state.normal.frequency + strayed)
    unwind(state.droop, unit.droop, pcc_power(state, seen), withheld)
    curtail(state, unit, seen)
    follow_weights(state, unit, seen, state.frequency.imag)
    meters.drive = power
    meters.voltage_error = voltage
    meters.answer = answer
    meters.lasting_frequency = state.frequency

    # The command is for the instant of the sample.
    move_reference(state, meters, 0.5 * unit.period_s * _theta_rate(state, unit))
    in_a_fault = _behind_a_reactance(state, unit) if state.freeze_factor < 1 else 0j
    command = step_inner_loops(state, unit, seen, in_a_fault)
    move_reference(state, meters, 0.5 * unit.period_s * _theta_rate(state, unit))
    _count_moves(state, unit)
    return command


def _count_moves(state: State, unit: Settings) -> None:
    """What the outer loop has done to the magnitude, and the limiter to the angle."""
    gained = state.reference - state.normal.reference
    asked = state.dip.own_rise + unit.period_s * unit.nominal_rad_s * state.frequency.real
    state.dip.own_rise = clip(asked, min(gained, 0.0), max(gained, 0.0))
    fading = state.freeze_factor / RECOVERY_S + (1 - state.freeze_factor) / QUICK_S
    turning = _pull(state, unit).imag if state.limited else 0.0
    state.dip.drift_rad -= unit.period_s * (turning + fading * state.dip.drift_rad)


def _theta_rate(state: State, unit: Settings) -> complex:
    rate = unit.nominal_rad_s * state.frequency
    if state.limited:
        rate -= _pull(state, unit)
    if state.freeze_factor < 1:
        rate += _fault_rate(state, unit) * (1 - state.freeze_factor)
    # What it has gained against a dip or a swell would be an overshoot once that is over.
    gained = state.reference - state.normal.reference
    if gained * jump(state) > 0:
        rate -= gained / (2 * QUICK_S)
    return rate


def _behind_a_reactance(state: State, unit: Settings) -> complex:
    """The bridge's current before any limit. At the normal voltage it is the normal one.

    The reactance is above the virtual one, so the voltage behind it rises to make up for that.
    """
    output = state.normal.current - complex(0, unit.capacitor * state.normal.terminal)
    across = state.reference - unit.virtual_impedance * output - state.dip.voltage.positive
    across += BOOST * clip(state.dip.fall, -FAULT_DEPTH, FAULT_DEPTH)
    return state.normal.current + across * complex(0, -unit.fault.gain)


def _fault_rate(state: State, unit: Settings) -> complex:
    """Of theta. The active current may fall below the normal one, the more the deeper the dip.

    The angle moves by the excess as power, so not at all where the PCC has no voltage to follow.
    It also takes back what the limiter turned it by, before the fault was known.
    The magnitude creeps while the current has room, since the dip may be of the unit's own making.
    """
    pcc = pcc_positive(state, unit)
    # Half of what the limit takes away counts, or a large angle could hide behind it.
    power = 0.5 * dot(pcc, state.dip.output.positive + _behind_a_reactance(state, unit))
    normal = state.normal.current.real
    owed = normal * (1 - along(abs(state.dip.fall) + state.dip.unbalance, 0.0, NONE_OWED))
    least = (min(normal, owed) - ACTIVE_ROOM) * magnitude(pcc)
    most = (max(normal, owed) + ACTIVE_ROOM) * magnitude(pcc)
    excess = power - clip(power, least, most)
    excess += state.power_excess * magnitude(state.dip.voltage.positive)
    creep = 0.0 if state.overcurrent or is_unbalanced(state) else state.dip.fall / REFILL_S
    if squared(state.voltage_excess) > 0 and not is_unbalanced(state):
        # At its modulation limit the bridge would give active current for the reactive one.
        creep = -magnitude(state.voltage_excess) / QUICK_S
    return complex(creep, -excess / RECOVERY_S - state.dip.drift_rad / QUICK_S)


def _pull(state: State, unit: Settings) -> complex:
    """How fast the magnitude and the angle are drawn back.

    Where the strip itself takes the bridge to its limit, a lower reference would not help.
    """
    back = direction_of(state.smooth_voltage).conjugate()
    forced = min(((state.current_excess - state.drop) * back).real, 0.0)
    by_bridge = max((state.voltage_excess * back).real / unit.current_kp + forced, 0.0)
    higher = (state.drop * back).real + by_bridge
    per_current = 0.5 / QUICK_S / unit.voltage_kp / state.reference
    return complex(state.freeze_factor * higher, state.active_excess) * per_current


def _flow(state: State, unit: Settings, seen: Sample, moving: Moving) -> Flow:
    power = measured_power(unit, seen, moving.square_current)
    current = state.voltage_integral + moving.integral
    return Flow(moving.answer, power, unit.voltage_ki * moving.voltage_error, current)


LAW = Law(initial_power, step_forming, _flow, "voltage loop", turns_late=False)
