"""The limiter. It keeps the current within a disc, cut by a strip of active current.

The disc is the bridge's limit, and the strip is the power that the dc side allows. Inside them
nothing acts. What a reference asks beyond them is cut off at once. A unit that forms the grid then
stays a voltage source: it takes a drop off its voltage, at right angles to the excess as over a
reactance, which grows until the current fits. docs/simulator.md states the settings.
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
    MARGIN,
    QUICK_S,
    RECOVERY_S,
    Range,
    allowed_power,
    count_energies,
    is_half_spent,
    start_dc_limits,
)
from synth.control.primitives import root
from synth.control.records import Sample, Settings, State

DEEP_DIP, NO_DIP = 0.65, 0.85  # in parts of the initial voltage
REACTANCE = 0.2  # that the current is foreseen through, times voltage_kp
FORESEEN_SAMPLES = 4.0  # about as long as a command takes to act on the current
MOST_DERATING = 0.7
NEGLIGIBLE_PU = 1e-4


def start_limits(state: State, unit: Settings, seen: Sample) -> None:
    state.smooth_voltage = seen.voltage * state.direction.conjugate()
    state.last_size = magnitude(seen.current)
    state.freeze_factor = 1.0
    start_dc_limits(state, unit, seen)


def dip_factor(state: State, voltage: complex) -> float:
    """From 0 in a deep dip to 1."""
    return along(magnitude(voltage) / state.initial_voltage, DEEP_DIP, NO_DIP)


def limit_current(state: State, unit: Settings, seen: Sample, wanted: complex) -> None:
    """Find the part of a current reference that is not allowed.

    A unit that follows the grid may pass the limits with what damps the network, as long as the
    measured current has the room.
    """
    weight = unit.period_s / (unit.period_s + QUICK_S)
    voltage = seen.voltage * state.direction.conjugate()
    state.smooth_voltage += (voltage - state.smooth_voltage) * weight
    _freeze(state, unit, voltage)
    _derate(state, unit, seen)
    lasting = count_energies(state, unit, seen)

    state.overcurrent = False
    state.power_excess = 0.0
    state.active_excess = 0.0
    ringing = _damping_current(state, unit, voltage) if unit.sets_power else 0j
    axis = direction_of(state.smooth_voltage)
    asked = (wanted - state.drop - ringing) * axis.conjugate()
    radius = unit.current_limit - state.derating
    power = allowed_power(state, unit, seen, lasting, QUICK_S)
    allowed = _nearest(state, asked, power, radius, radius)
    state.current_excess = state.drop + (asked - allowed) * axis
    if unit.sets_power:
        radius += FORESEEN_SAMPLES * state.freeze_factor * max(radius - state.last_size, 0.0)
        beyond = excess_over(allowed * axis + ringing, radius)
        state.current_excess += beyond
        state.overcurrent = state.overcurrent or squared(beyond) > 0
    elif squared(state.current_excess) > 0 or is_half_spent(state):
        _move_drop(state, unit, seen, wanted, allowed_power(state, unit, seen, lasting, RECOVERY_S))


def _damping_current(state: State, unit: Settings, voltage: complex) -> complex:
    """The part of the reference that damps the network's resonances, and soon passes."""
    admittance = complex(-unit.voltage_kp, unit.capacitor) * state.freeze_factor
    return admittance * (voltage - state.smooth_voltage)


def _move_drop(state: State, unit: Settings, seen: Sample, wanted: complex, power: Range) -> None:
    """By the excess of the current that the voltage loop's error is about to drive.

    The error lacks what the output current has risen by behind its lag, so that is added. On the
    disc, outside a dip, the excess is put down to the reactive current alone, which is always left
    some room. In a dip the active current shrinks with the voltage.
    """
    axis = direction_of(state.smooth_voltage)
    current = seen.current * state.direction.conjugate()
    rising = wanted - state.current_excess - state.voltage_excess * (1 / unit.current_kp) - current
    push = wanted - current + unit.lag_ratio * rising
    # In a dip, much of the error is ripple.
    reactance = REACTANCE * (2 - state.freeze_factor)
    coming = (current + (push - state.drop - 1j * push) * (1 / reactance)) * axis.conjugate()
    radius = unit.current_limit - state.derating
    widest = radius * min(1 - MARGIN, magnitude(state.smooth_voltage) / NO_DIP)
    allowed = _nearest(state, coming, power, radius, widest)
    beyond = (coming - allowed) * reactance
    radial = abs(beyond.imag) * allowed.real / max(abs(allowed.imag), NEGLIGIBLE_PU)
    state.active_excess = beyond.real - state.freeze_factor * radial
    weight = unit.period_s / (unit.period_s + QUICK_S)
    state.drop += (1j * beyond * axis - state.drop) * weight
    if squared(beyond) == 0 and magnitude(state.drop) < NEGLIGIBLE_PU:
        state.drop = 0j


def _nearest(state: State, current: complex, power: Range, radius: float, widest: float) -> complex:
    """The allowed current, in the voltage's frame. Its active part is at most `widest`.

    In a dip, the range of power may take current away but not force any.
    """
    level = max(magnitude(state.smooth_voltage), LEAST_VOLTAGE_PU)
    forced = min(state.freeze_factor, dip_factor(state, state.smooth_voltage))
    least = min(power.least, forced * power.least) / level
    most = max(power.most, forced * power.most) / level

    shrunk = radius / max(magnitude(current), radius)
    kept = clip(current.real * shrunk, -widest, widest)
    active = clip(clip(kept, least, most), -widest, widest)
    state.overcurrent = state.overcurrent or shrunk < 1
    if active != kept:
        state.power_excess = kept - active
    room = root(max(radius * radius - active * active, 0.0))
    return complex(active, clip(current.imag, -room, room))


def _freeze(state: State, unit: Settings, voltage: complex) -> None:
    """The factor falls with a dip in which a limit acts. It thaws too slowly to follow a ripple."""
    most = dip_factor(state, voltage) if state.limited else 1.0
    state.freeze_factor = min(state.freeze_factor + unit.period_s / RECOVERY_S, most)


def _derate(state: State, unit: Settings, seen: Sample) -> None:
    """In an unbalanced fault the current strays from its reference, so the disc shrinks by that."""
    is_in_dip = min(state.freeze_factor, dip_factor(state, seen.voltage)) < 1
    size = magnitude(seen.current)
    ahead = FORESEEN_SAMPLES if is_in_dip else 0.0
    over = size + ahead * max(size - state.last_size, 0.0) - unit.current_limit
    state.last_size = size
    change = over * (1 / FORESEEN_SAMPLES if over > 0 else unit.period_s / RECOVERY_S)
    state.derating = clip(state.derating + change, 0.0, MOST_DERATING * unit.current_limit)
