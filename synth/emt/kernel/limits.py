"""What a sampled controller allows its current reference: a size, and a range of active power.

It knows only its own measurements and its datasheet. Near the operating point nothing here acts.
Whatever is cut goes to the same back-calculation as the current limit's, so a unit stays in step,
and leaves the limit as soon as the grid asks for less.

Powers are changes from the initial one, on the rating. The link's energy is in parts of its rated.
"""

from synth.emt.kernel.arithmetic import clip, magnitude, overshoot, squared
from synth.emt.kernel.compiling import Record, device

LINK_BUDGET = 0.44  # which takes the link to 0.75 or 1.2 pu
POWER_PER_LINK = 5.0  # so that a link at 0.9 pu still allows more than the rated power
RESTORING_PER_LINK = 0.2  # the power that is held back to repay it
MOST_RETURNED_PU = 0.05  # to a store that has passed its end
NOTICED, USUAL_DEBT = 0.01, 0.19  # of the link. A design may spend the second, down to 0.9 pu.
CLOSING_PER_S, CREEPING_PER_S, OPENING_PER_S = 3.0, 0.2, 1.0
LEAST_OPENING = 0.02
USABLE_STORE, TAPER_S = 0.99, 0.05
TURNING, TURNING_LAG_S = 1.2, 0.004  # more, or sooner, would excite the filter's resonance
NEGLIGIBLE_PU = 1e-4
SMOOTHING_S = 0.005
DEEP_DIP_PU, NO_DIP_PU = 0.7, 0.9  # in a dip, a limit may take power away but not force any
LEAST_SQUARE_PU = 0.01
DERATING_PER_S, RELEASE_PER_S, MOST_DERATING = 2500.0, 30.0, 0.7
WINDOW_S = 0.01013  # over half a cycle, and no whole number of any usual sample time
FORESEEN_SAMPLES, DIP_SHARPNESS = 4.0, 10.0


@device
def set_limits(unit: Record, dc_voltage: float) -> None:
    """From one sample."""
    current, period_s = unit.sensed_current, unit.period_s
    voltage = unit.sensed_voltage * unit.frame.conjugate()
    unit.smooth_voltage += (voltage - unit.smooth_voltage) * (period_s / (period_s + SMOOTHING_S))
    _turn(unit)
    _derate(unit)

    power = (unit.sensed_voltage * current.conjugate()).real - unit.initial_power
    power += unit.assumed_choke.real * squared(current)
    unit.drawn_s += period_s * power
    spent, was_cut = 1 - dc_voltage * dc_voltage, unit.power_cut
    unit.debt_up, unit.slack_up = _account(
        unit, unit.debt_up, unit.slack_up, power - unit.headroom_up, was_cut > 0
    )
    unit.debt_down, unit.slack_down = _account(
        unit, unit.debt_down, unit.slack_down, -power - unit.headroom_down, was_cut < 0
    )
    up = _allowed(unit.headroom_up, unit.slack_up - unit.debt_up, spent, _left(unit, 1))
    down = _allowed(unit.headroom_down, unit.slack_down - unit.debt_down, -spent, _left(unit, -1))
    most, least = unit.initial_power + up, unit.initial_power - down
    health = _health(unit)
    unit.most_power, unit.least_power = max(most, health * most), min(least, health * least)


@device
def _health(unit: Record) -> float:
    """From 0 in a deep dip to 1."""
    above = magnitude(unit.smooth_voltage) - DEEP_DIP_PU
    return clip(above / (NO_DIP_PU - DEEP_DIP_PU), 0.0, 1.0)


@device
def _turn(unit: Record) -> None:
    """Too much active current means too much angle.

    Cutting that current alone would leave the angle to drive reactive current instead. So a
    grid-forming unit also cuts across its own axis, and the pull on its reference turns it back.
    """
    weight = unit.period_s / (unit.period_s + TURNING_LAG_S)
    unit.turning_cut += (unit.turning * unit.surplus - unit.turning_cut) * weight
    if not unit.surplus and abs(unit.turning_cut) < NEGLIGIBLE_PU:
        unit.turning_cut = 0.0


@device
def _derate(unit: Record) -> None:
    """In an unbalanced fault the current strays from its reference, which must leave it room.

    In a dip, the current's size is foreseen by about as long as a command takes to act on it.
    The room that its recent peaks leave is given back.
    """
    size = magnitude(unit.sensed_current)
    ahead = FORESEEN_SAMPLES * min(DIP_SHARPNESS * (1 - _health(unit)), 1.0)
    coming = size + ahead * max(size - unit.last_size, 0.0)
    unit.last_size, unit.window_s = size, unit.window_s + unit.period_s
    if unit.window_s > WINDOW_S:
        unit.earlier_peak, unit.recent_peak, unit.window_s = unit.recent_peak, 0.0, 0.0
    unit.recent_peak = max(unit.recent_peak, size)
    room = max(unit.current_limit - max(unit.recent_peak, unit.earlier_peak), 0.0)
    rate = DERATING_PER_S * max(coming - unit.current_limit, 0.0) - RELEASE_PER_S * room
    most = MOST_DERATING * unit.current_limit
    unit.derating = clip(unit.derating + unit.period_s * rate, 0.0, most)


@device
def _account(
    unit: Record, debt: float, slack: float, excess: float, is_cut: bool
) -> tuple[float, float]:
    """What the link has lent beyond the source's headroom, and how much it may.

    A debt that lasts takes the slack away, so the unit ends at its headroom with the debt repaid.
    It returns the sooner, the further the unit is within its headroom.
    """
    debt = clip(debt + unit.period_s * excess / unit.link_s, 0.0, LINK_BUDGET)
    rate = OPENING_PER_S * clip(-excess, LEAST_OPENING, 1.0)
    if is_cut or debt > USUAL_DEBT:
        rate = -CLOSING_PER_S
    elif debt > NOTICED:
        rate = -CREEPING_PER_S
    return debt, clip(slack + unit.period_s * rate * LINK_BUDGET, 0.0, LINK_BUDGET)


@device
def _left(unit: Record, sign: int) -> float:
    """The power that the store allows in this direction."""
    return (USABLE_STORE * unit.store_s - sign * unit.drawn_s) / TAPER_S


@device
def _allowed(headroom: float, credit: float, spent: float, by_store: float) -> float:
    by_source = headroom + max(POWER_PER_LINK * credit, RESTORING_PER_LINK * credit)
    by_link = max(POWER_PER_LINK * (LINK_BUDGET - spent), 0.0)
    return min(by_source, by_link, max(by_store, -MOST_RETURNED_PU))


@device
def current_cut(unit: Record, wanted: complex) -> complex:
    """The part of a current reference that is not allowed. An ideal converter has only a size."""
    radius = unit.current_limit - unit.derating
    cut = overshoot(wanted, radius)
    if unit.sampled:
        voltage = unit.smooth_voltage
        per_power = voltage * (1 / max(squared(voltage), LEAST_SQUARE_PU))
        power = ((wanted - cut) * voltage.conjugate()).real
        unit.power_cut = power - clip(power, unit.least_power, unit.most_power)
        unit.surplus = (cut * voltage.conjugate()).real * _health(unit) + unit.power_cut
        if unit.power_cut or unit.turning_cut:
            cut += per_power * unit.power_cut + 1j * unit.turning_cut
            cut += overshoot(wanted - cut, radius)
    return cut


@device
def note_power_limit(unit: Record, time_s: float) -> None:
    if unit.power_cut:
        unit.power_limited_s = min(unit.power_limited_s, time_s)
        allowed = unit.most_power if unit.power_cut > 0 else unit.least_power
        sign = 1 if unit.power_cut > 0 else -1
        if _left(unit, sign) <= sign * (allowed - unit.initial_power) + NEGLIGIBLE_PU:
            unit.energy_limited_s = min(unit.energy_limited_s, time_s)
