"""The limiter. It keeps the current within a disc, cut by a strip of active power."""

from synth.control.arithmetic import along, clip, direction_of, magnitude, squared
from synth.control.dc_limits import LINK_S, Range, allowed_power, count_energies, start_dc_limits
from synth.control.primitives import root
from synth.control.records import Sample, Settings, State

SMOOTHING_S = 0.005
DEEP_DIP, NO_DIP = 0.65, 0.85  # in parts of the initial voltage
LEAST_PU = 0.1
NEGLIGIBLE_PU = 1e-4
MOST_DERATING = 0.7
SPENDING_S = 0.05
REACTANCE = 0.2
DROP_LAG_S = 0.002
MOST_ACTIVE = 0.98
FORESEEN_SAMPLES, DERATING_PER_S, RELEASE_PER_S = 4.0, 2500.0, 10.0


def start_limits(state: State, unit: Settings, seen: Sample) -> None:
    state.smooth_voltage = seen.voltage * state.direction.conjugate()
    state.last_size = magnitude(seen.current)
    state.freeze_factor = 1.0
    start_dc_limits(state, unit, seen)


def dip_factor(state: State, voltage: complex) -> float:
    """From 0 in a deep dip to 1."""
    return along(magnitude(voltage) / state.initial_voltage, DEEP_DIP, NO_DIP)


def limit_current(state: State, unit: Settings, seen: Sample, wanted: complex) -> None:
    """Find the part of a current reference that is not allowed."""
    back = state.direction.conjugate()
    weight = unit.period_s / (unit.period_s + SMOOTHING_S)
    state.smooth_voltage += (seen.voltage * back - state.smooth_voltage) * weight
    lasting = count_energies(state, unit, seen)
    strip = _active_currents(state, unit, allowed_power(state, unit, seen, lasting, LINK_S))
    radius = _derated_limit(state, unit, magnitude(seen.current))
    axis = direction_of(state.smooth_voltage)

    asked = (wanted - state.drop) * axis.conjugate()
    state.overcurrent = False
    state.power_excess = 0.0
    state.active_excess = 0.0
    allowed = _nearest(state, asked, strip, radius, radius)
    excess = asked - allowed
    state.current_excess = state.drop + excess * axis
    if not unit.sets_power and squared(state.current_excess) > 0:
        strip = _active_currents(state, unit, allowed_power(state, unit, seen, lasting, SPENDING_S))
        current = seen.current * back
        push = wanted - current + unit.lag_ratio * (wanted - state.current_excess - current)
        coming = current + (push - state.drop - 1j * push) * (1 / REACTANCE)
        coming *= axis.conjugate()
        widest = radius * min(MOST_ACTIVE, magnitude(state.smooth_voltage) / NO_DIP)
        allowed = _nearest(state, coming, strip, radius, widest)
        beyond = (coming - allowed) * REACTANCE
        radial = abs(beyond.imag) * allowed.real / max(abs(allowed.imag), NEGLIGIBLE_PU)
        state.active_excess = beyond.real - state.freeze_factor * radial
        weight = unit.period_s / (unit.period_s + DROP_LAG_S)
        state.drop += (1j * beyond * axis - state.drop) * weight
        if squared(beyond) == 0 and magnitude(state.drop) < NEGLIGIBLE_PU:
            state.drop = 0j


def _nearest(state: State, current: complex, strip: Range, radius: float, widest: float) -> complex:
    shrunk = radius / max(magnitude(current), radius)
    kept = clip(current.real * shrunk, -widest, widest)
    active = clip(clip(kept, strip.least, strip.most), -widest, widest)
    room = root(max(radius * radius - active * active, 0.0))
    state.overcurrent = state.overcurrent or shrunk < 1
    if active != kept:
        state.power_excess = kept - active
    return complex(active, clip(current.imag, -room, room))


def _active_currents(state: State, unit: Settings, power: Range) -> Range:
    """In a dip, a limit may take power away but not force any."""
    forced = dip_factor(state, state.smooth_voltage)
    level = max(magnitude(state.smooth_voltage), LEAST_PU)
    least = min(power.least, forced * power.least, unit.current_limit * level)
    most = max(power.most, forced * power.most, -unit.current_limit * level)
    return Range(least / level, most / level)


def _derated_limit(state: State, unit: Settings, size: float) -> float:
    ahead = FORESEEN_SAMPLES * min(10 * (1 - dip_factor(state, state.smooth_voltage)), 1.0)
    over = size + ahead * max(size - state.last_size, 0.0) - unit.current_limit
    state.last_size = size
    rate = over * (DERATING_PER_S if over > 0 else RELEASE_PER_S)
    most = MOST_DERATING * unit.current_limit
    state.derating = clip(state.derating + unit.period_s * rate, 0.0, most)
    return unit.current_limit - state.derating
