"""The limiter. It keeps the current within a disc, cut by a strip of active current.

The disc is the bridge's limit, and the strip is the power that the dc side allows. Inside them
nothing acts. What a reference asks beyond them is cut off at once. A unit that forms the grid then
stays a voltage source: it takes a drop off its voltage, at right angles to the excess as over a
reactance, which grows until the current fits. In a fault, the fault current takes the place of
the reference. docs/simulator.md states the settings.
"""

from synth.control.arithmetic import (
    LEAST_VOLTAGE_PU,
    along,
    clip,
    direction_of,
    excess_over,
    magnitude,
    squared,
)
from synth.control.dc_limits import (
    LINK_BUDGET,
    QUICK_S,
    RECOVERY_S,
    Range,
    allowed_power,
    count_energies,
    is_half_spent,
    start_dc_limits,
)
from synth.control.dips import dip_factor, start_dips
from synth.control.fault_current import fault_current
from synth.control.primitives import root
from synth.control.records import Sample, Settings, State

DEEP_DIP, NO_DIP = 0.65, 0.85  # of the normal voltage
REACTANCE = 0.2  # that the current is foreseen through, times voltage_kp
RESISTANCE_AT_A_LIMIT = 0.06
FORESEEN_SAMPLES = 4.0  # about as long as a command takes to act on the current
OWED_GAIN = 2.0  # the reactive current that comes first, for each unit of the voltage's change
MOST_DERATING, FAULT_DERATING = 0.7, 0.2
MOST_ACTIVE = 0.97  # of the disc. The rest leaves a quarter of it for the transformers' reactance.
NEGLIGIBLE_PU = 1e-4


def start_limits(state: State, unit: Settings, seen: Sample) -> None:
    state.smooth_voltage = seen.voltage * state.direction.conjugate()
    state.last_voltage = state.smooth_voltage
    state.last_size = magnitude(seen.current)
    start_dips(state, unit, seen)
    start_dc_limits(state, unit, seen)


def limit_current(
    state: State, unit: Settings, seen: Sample, wanted: complex, in_a_fault: complex
) -> complex:
    """Find the part of a current reference that is not allowed, and in a fault replace it.

    Returns what the bridge's voltage then needs besides.
    """
    weight = unit.period_s / (unit.period_s + QUICK_S)
    voltage = seen.voltage * state.direction.conjugate()
    state.smooth_voltage += (voltage - state.smooth_voltage) * weight
    _derate(state, unit, seen)
    lasting = count_energies(state, unit, seen)
    passing = _passing_current(state, unit, voltage)
    _cut(state, unit, seen, wanted, passing, lasting)
    if state.freeze_factor == 1:
        return 0j

    power = allowed_power(state, unit, seen, lasting, RECOVERY_S)
    fault = fault_current(state, unit, in_a_fault, passing, power)
    frozen = 1 - state.freeze_factor
    state.current_excess += (wanted - fault.reference - state.current_excess) * frozen
    state.power_excess += frozen * (fault.power_excess - state.power_excess)
    state.active_excess *= state.freeze_factor
    if state.freeze_factor == 0:
        state.drop = 0j
    state.overcurrent = fault.is_limited or (state.overcurrent and state.freeze_factor > 0)
    return fault.ahead * frozen


def damping_drop(state: State, unit: Settings, seen: Sample) -> complex:
    """Over a resistance that a unit which forms the grid gains as it comes to rest at a limit.

    It acts on all but the fundamental. Without it, the limiter can keep a dc current ringing.
    """
    spent = 1 - along(min(state.up.allowance, state.down.allowance), 0.0, 0.5 * LINK_BUDGET)
    if unit.sets_power or spent == 0:
        return 0j
    fundamental = state.dip.output.positive + state.dip.output.negative
    rest = seen.output * state.direction.conjugate() - fundamental
    return rest * (RESISTANCE_AT_A_LIMIT * spent * state.freeze_factor)


def _cut(
    state: State, unit: Settings, seen: Sample, wanted: complex, passing: complex, lasting: Range
) -> None:
    """A unit that follows the grid may pass the limits with what damps the network.

    That holds as long as the measured current has the room.
    """
    state.overcurrent = False
    state.power_excess = 0.0
    state.active_excess = 0.0
    ringing = passing
    if unit.sets_power:
        ringing = _damping_current(state, unit, seen)
    axis = direction_of(state.smooth_voltage)
    asked = (wanted - state.drop - ringing) * axis.conjugate()
    radius = unit.current_limit - state.derating
    power = allowed_power(state, unit, seen, lasting, QUICK_S)
    allowed = _nearest(state, asked, power, radius, _active_room(state, radius))
    state.current_excess = state.drop + (asked - allowed) * axis
    if unit.sets_power:
        radius += FORESEEN_SAMPLES * state.freeze_factor * max(radius - state.last_size, 0.0)
        beyond = excess_over(allowed * axis + ringing - passing, radius)
        state.current_excess += beyond
        state.overcurrent = state.overcurrent or squared(beyond) > 0
    elif squared(state.current_excess) > 0 or is_half_spent(state):
        power = allowed_power(state, unit, seen, lasting, RECOVERY_S)
        _move_drop(state, unit, seen, wanted - passing, power)


def _passing_current(state: State, unit: Settings, voltage: complex) -> complex:
    """The part of the reference that no limit cuts: its answer to the highest frequencies.

    Without it, the voltage's feed-forward may undamp a resonance near half the control rate.
    """
    change = voltage - state.last_voltage
    state.last_voltage = voltage
    return change * (-0.5 * unit.voltage_kp)


def _active_room(state: State, radius: float) -> float:
    """The active current that a dip or a swell leaves room for."""
    owed = OWED_GAIN * dip_factor(state) * abs(state.dip.fall)
    return root(max(radius * radius - owed * owed, 0.0))


def _damping_current(state: State, unit: Settings, seen: Sample) -> complex:
    """The part of the reference that damps the network's resonances, and soon passes."""
    admittance = complex(-unit.voltage_kp, unit.capacitor) * state.freeze_factor
    return admittance * (seen.voltage * state.direction.conjugate() - state.smooth_voltage)


def _move_drop(state: State, unit: Settings, seen: Sample, wanted: complex, power: Range) -> None:
    """By the excess of the current that the voltage loop's error is about to drive.

    The error lacks what the output current has risen by behind its lag, so that is added. On the
    disc the excess is put down to the reactive current alone, which is always left some room.
    """
    axis = direction_of(state.smooth_voltage)
    current = seen.current * state.direction.conjugate()
    rising = wanted - state.current_excess - state.voltage_excess * (1 / unit.current_kp) - current
    push = wanted - current + unit.lag_ratio * rising
    coming = (current + (push - state.drop - 1j * push) * (1 / REACTANCE)) * axis.conjugate()
    radius = unit.current_limit - state.derating
    widest = min(radius * MOST_ACTIVE, _active_room(state, radius))
    allowed = _nearest(state, coming, power, radius, widest)
    beyond = (coming - allowed) * REACTANCE
    radial = abs(beyond.imag) * allowed.real / max(abs(allowed.imag), NEGLIGIBLE_PU)
    state.active_excess = beyond.real - radial
    weight = unit.period_s / (unit.period_s + QUICK_S)
    state.drop += (1j * beyond * axis - state.drop) * weight
    if squared(beyond) == 0 and magnitude(state.drop) < NEGLIGIBLE_PU:
        state.drop = 0j


def _nearest(state: State, current: complex, power: Range, radius: float, widest: float) -> complex:
    """The allowed current, in the voltage's frame. Its active part is at most `widest`.

    In a dip, the range of power may take current away but not force any.
    """
    level = max(magnitude(state.smooth_voltage), LEAST_VOLTAGE_PU)
    forced = along(level / state.normal.terminal, DEEP_DIP, NO_DIP)
    least = min(power.least, forced * power.least) / level
    most = max(power.most, forced * power.most) / level

    shrunk = radius / magnitude(current) if magnitude(current) > radius else 1.0
    kept = clip(current.real * shrunk, -widest, widest)
    active = clip(clip(kept, least, most), -widest, widest)
    state.overcurrent = state.overcurrent or shrunk < 1
    if active != kept:
        state.power_excess = kept - active
    room = root(max(radius * radius - active * active, 0.0))
    return complex(active, clip(current.imag, -room, room))


def _derate(state: State, unit: Settings, seen: Sample) -> None:
    """The current strays a little from its reference, so the disc shrinks by that."""
    size = magnitude(seen.current)
    ahead = FORESEEN_SAMPLES * max(size - state.last_size, 0.0)
    if unit.sets_power:  # outside a fault, what rises so fast is its damping, which soon passes
        ahead *= 1 - state.freeze_factor
    over = size + ahead - unit.current_limit
    state.last_size = size
    regained_s = 2 * QUICK_S + (RECOVERY_S - 2 * QUICK_S) * state.freeze_factor
    change = over * (1 / FORESEEN_SAMPLES if over > 0 else unit.period_s / regained_s)
    most = FAULT_DERATING + (MOST_DERATING - FAULT_DERATING) * state.freeze_factor
    state.derating = clip(state.derating + change, 0.0, most * unit.current_limit)
