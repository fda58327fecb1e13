"""What a controller allows its current reference: a size, and a range of active power.

It knows only its own measurements and its datasheet. Near the operating point nothing here acts.
Every excess goes to the same anti-windup signal, so a unit stays in step, and leaves the limit as
soon as the grid asks for less.

Powers are changes from the initial one. The link's energy is in parts of its rated.
"""

from synth.control.arithmetic import along, clip, dot, excess_over, magnitude, squared
from synth.control.primitives import add
from synth.control.records import LinkEnergy, Sample, Settings, State

LINK_BUDGET = 0.44  # which takes the link to 0.75 or 1.2 pu
POWER_PER_LINK = 5.0  # so that a link at 0.9 pu still allows more than the rated power
RESTORING_PER_LINK = 0.2  # the power that is held back to refill it
MOST_RETURNED_PU = 0.05  # to storage that has passed its end
NOTICED_DEFICIT = 0.01
USUAL_DEFICIT = 0.19  # a design may spend this much, down to 0.9 pu
CLOSING_PER_S, CREEPING_PER_S, OPENING_PER_S = 3.0, 0.2, 1.0
LEAST_OPENING = 0.02
USABLE_STORAGE, TAPER_S = 0.99, 0.05
QUADRATURE_LAG_S = 0.004  # a shorter one would excite the filter's resonance
NEGLIGIBLE_PU = 1e-4
SMOOTHING_S = 0.005
DEEP_DIP_PU, NO_DIP_PU = 0.7, 0.9
LEAST_SQUARE_PU = 0.01
DERATING_PER_S, RELEASE_PER_S, MOST_DERATING = 2500.0, 30.0, 0.7
WINDOW_S = 0.01013  # over half a cycle, and no whole number of any usual sample time
FORESEEN_SAMPLES, DIP_SHARPNESS = 4.0, 10.0


def start_limits(state: State, unit: Settings, seen: Sample) -> None:
    state.initial_power = _bridge_power(unit, seen)
    state.smooth_voltage = seen.voltage * state.direction.conjugate()
    state.last_size = magnitude(seen.current)
    state.up.allowance = LINK_BUDGET
    state.down.allowance = LINK_BUDGET


def update_limits(state: State, unit: Settings, seen: Sample, quadrature_gain: float) -> None:
    voltage = seen.voltage * state.direction.conjugate()
    weight = unit.period_s / (unit.period_s + SMOOTHING_S)
    state.smooth_voltage += (voltage - state.smooth_voltage) * weight
    _turn_back(state, unit, quadrature_gain)
    _derate(state, unit, magnitude(seen.current))

    power = _bridge_power(unit, seen) - state.initial_power
    add(state.drawn_s, unit.period_s * power)
    _count_deficit(state.up, unit, power - unit.headroom_up, state.power_excess > 0)
    _count_deficit(state.down, unit, -power - unit.headroom_down, state.power_excess < 0)
    spent = 1 - seen.dc_voltage * seen.dc_voltage
    up = _allowed(state.up, unit.headroom_up, spent, storage_room(state, unit, 1))
    down = _allowed(state.down, unit.headroom_down, -spent, storage_room(state, unit, -1))
    most = state.initial_power + up
    least = state.initial_power - down
    # In a dip, a limit may take power away but not force any.
    state.most_power = max(most, _dip_factor(state) * most)
    state.least_power = min(least, _dip_factor(state) * least)


def limit_current(state: State, unit: Settings, wanted: complex) -> None:
    """Find the part of a current reference that is not allowed."""
    radius = unit.current_limit - state.derating
    voltage = state.smooth_voltage
    excess = excess_over(wanted, radius)
    power = dot(wanted - excess, voltage)
    state.overcurrent = squared(wanted) > radius * radius
    state.power_excess = power - clip(power, state.least_power, state.most_power)
    state.active_excess = dot(excess, voltage) * _dip_factor(state) + state.power_excess
    if state.power_excess != 0 or state.quadrature_excess != 0:
        excess += voltage * (state.power_excess / max(squared(voltage), LEAST_SQUARE_PU))
        excess += complex(0, state.quadrature_excess)
        excess += excess_over(wanted - excess, radius)
    state.current_excess = excess


def storage_room(state: State, unit: Settings, sign: float) -> float:
    """The power that the storage allows in this direction."""
    return (USABLE_STORAGE * unit.storage_s - sign * state.drawn_s.value) / TAPER_S


def _bridge_power(unit: Settings, seen: Sample) -> float:
    return dot(seen.voltage, seen.current) + unit.choke.real * squared(seen.current)


def _dip_factor(state: State) -> float:
    """From 0 in a deep dip to 1."""
    return along(magnitude(state.smooth_voltage), DEEP_DIP_PU, NO_DIP_PU)


def _turn_back(state: State, unit: Settings, gain: float) -> None:
    """Behind a voltage source, too much active current means too much angle.

    Limiting that current alone would leave the angle to drive reactive current instead. So such a
    unit takes some away across its own axis too, and the anti-windup signal turns it back.
    """
    weight = unit.period_s / (unit.period_s + QUADRATURE_LAG_S)
    state.quadrature_excess += (gain * state.active_excess - state.quadrature_excess) * weight
    if state.active_excess == 0 and abs(state.quadrature_excess) < NEGLIGIBLE_PU:
        state.quadrature_excess = 0.0


def _derate(state: State, unit: Settings, size: float) -> None:
    """In an unbalanced fault the current strays from its reference, which must leave it room.

    In a dip, the current's size is foreseen by about as long as a command takes to act on it.
    The room that its recent peaks leave is given back.
    """
    ahead = FORESEEN_SAMPLES * min(DIP_SHARPNESS * (1 - _dip_factor(state)), 1.0)
    coming = size + ahead * max(size - state.last_size, 0.0)
    state.last_size = size
    state.window_s += unit.period_s
    if state.window_s > WINDOW_S:
        state.earlier_peak = state.recent_peak
        state.recent_peak = 0.0
        state.window_s = 0.0
    state.recent_peak = max(state.recent_peak, size)
    limit = unit.current_limit
    room = max(limit - max(state.recent_peak, state.earlier_peak), 0.0)
    rate = DERATING_PER_S * max(coming - limit, 0.0) - RELEASE_PER_S * room
    state.derating = clip(state.derating + unit.period_s * rate, 0.0, MOST_DERATING * limit)


def _count_deficit(link: LinkEnergy, unit: Settings, beyond: float, is_limited: bool) -> None:
    """A deficit that lasts takes the allowance away, so the unit ends at its headroom, refilled.

    The allowance returns the sooner, the further the unit is within its headroom.
    """
    link.deficit = clip(link.deficit + unit.period_s * beyond / unit.link_s, 0.0, LINK_BUDGET)
    rate = OPENING_PER_S * clip(-beyond, LEAST_OPENING, 1.0)
    if is_limited or link.deficit > USUAL_DEFICIT:
        rate = -CLOSING_PER_S
    elif link.deficit > NOTICED_DEFICIT:
        rate = -CREEPING_PER_S
    link.allowance = clip(link.allowance + unit.period_s * rate * LINK_BUDGET, 0.0, LINK_BUDGET)


def _allowed(link: LinkEnergy, headroom: float, spent: float, by_storage: float) -> float:
    left = link.allowance - link.deficit
    by_source = headroom + max(POWER_PER_LINK * left, RESTORING_PER_LINK * left)
    by_link = max(POWER_PER_LINK * (LINK_BUDGET - spent), 0.0)
    return min(by_source, by_link, max(by_storage, -MOST_RETURNED_PU))
