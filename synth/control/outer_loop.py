"""The outer loop ties the complex frequency w to the power s = i/v = (p - jq)/v^2.

Here w and s are deviations, and s is on the system base. The unit's reference is exp(theta), with
d(theta)/dt = nominal_rad_s (j + w). A unit that counts its power at the PCC has s = p - jq, less
the losses on the way there.
"""

from synth.control.arithmetic import clip, magnitude, small_growth, small_turn, squared, turned
from synth.control.dc_limits import source_range
from synth.control.dips import pcc_power
from synth.control.droop import acting_deviation, move_ceiling, shed_power
from synth.control.primitives import Filter, FilterState, filtered
from synth.control.records import Meters, Sample, Settings, State
from synth.control.transfer import Command, is_held_back, move_transfer

LOSS_LAG_S = 0.03125  # keeps the losses out of the inner loops' band
SPARE_RAMP = 0.1  # the ceiling then falls by at most half this part of the ramp limit
MOST_SET_POINT = 1.25  # times the current limit: more power than a unit has at any usual voltage


def complex_frequency(
    T: Filter, x: FilterState, Tv: Filter, x_v: FilterState, scaled_power: complex, voltage: float
) -> complex:
    """w = T (-scale s - Tv dv)."""
    by_voltage = filtered(Tv, x_v, complex(voltage, 0))
    return filtered(T, x, -scaled_power - by_voltage)


def asked_power(
    T: Filter, x: FilterState, Tv: Filter, x_v: FilterState, frequency: complex, voltage: float
) -> complex:
    """s = T w + Tv dv, for filters that include the unit's scale and the sign."""
    by_voltage = filtered(Tv, x_v, complex(voltage, 0))
    by_frequency = filtered(T, x, frequency)
    return by_frequency + by_voltage


def held_voltage(unit: Settings, seen: Sample) -> float:
    return magnitude(seen.voltage) if unit.local_feedback else seen.pcc_voltage


def voltage_deviation(state: State, unit: Settings, seen: Sample) -> float:
    return held_voltage(unit, seen) - state.voltage_set_point - seen.voltage_offset


def power_set_point(state: State, unit: Settings, seen: Sample) -> complex:
    """That of the start, or else its part of what is available; with any transfer.

    The limiter can hold back only so much, so an active set point far out of reach is cut. A
    scheduled unit's is cut at its range, since the plant counts on its droop from there.
    """
    offset = seen.power_offset.real
    if unit.followed_part > 0:
        offset += _followed_power(state, unit, seen) - state.initial_power
        offset = _at_the_pcc(state, unit, offset)
    if unit.transfer.is_scheduled:
        source = source_range(state, unit, seen)
        least = _at_the_pcc(state, unit, source.least - state.initial_power)
        offset = clip(offset, least, _at_the_pcc(state, unit, source.most - state.initial_power))
    most = MOST_SET_POINT * unit.current_limit
    offset = clip(offset, -most - state.initial_power, most - state.initial_power)
    moved = per_power(state, unit) * complex(offset, seen.power_offset.imag)
    return state.power_set_point + moved + state.transfer.power


def curtail(state: State, unit: Settings, seen: Sample) -> None:
    """A unit that follows the weather takes no more than the export limit lets through.

    What the droop sheds is no room, or the sun would fill it.
    """
    power = pcc_power(state, seen)
    if unit.followed_part > 0 and unit.droop.is_limited and power != 0:
        room = unit.droop.export_limit - power
        shed = shed_power(unit.droop, state.frequency.imag)
        left = room - shed
        if unit.transfer.is_scheduled and room >= 0:
            left = _beside_the_transfer(state, unit, room, shed)
        move_ceiling(state.droop, unit.droop, left, _followed_power(state, unit, seen))


def _beside_the_transfer(state: State, unit: Settings, room: float, shed: float) -> float:
    """What is shed may be a lag late. Within the export limit, the ramp limit holds too."""
    lagged = max(-state.transfer.droop_memory.value, 0.0)
    left = clip(0.0, room - max(shed, lagged), room - min(shed, lagged))
    most = 0.0 if is_held_back(state.transfer, unit.transfer) else room
    return clip(left, -SPARE_RAMP * unit.transfer.most_change / unit.droop.pcc_weight, most)


def command_of(seen: Sample) -> Command:
    return Command(seen.weight_down, seen.weight_up, seen.p_shift)


def follow_weights(state: State, unit: Settings, seen: Sample, frequency: float) -> None:
    if unit.transfer.is_scheduled:
        acting = acting_deviation(state.droop, unit.droop, frequency)
        move_transfer(state.transfer, unit.transfer, command_of(seen), acting)


def _at_the_pcc(state: State, unit: Settings, change: float) -> float:
    """Of the terminal's power since the start, less the losses that it brings."""
    squares = change * (change + 2 * state.initial_power) / state.initial_voltage
    return change - unit.compensation.real * squares / state.initial_voltage


def _followed_power(state: State, unit: Settings, seen: Sample) -> float:
    return min(unit.followed_part * seen.available, state.droop.ceiling)


def per_power(state: State, unit: Settings) -> float:
    """The outer loop's power for each unit of p - jq on the rating."""
    if unit.counts_at_pcc:
        return unit.share
    return unit.share / (state.initial_voltage * state.initial_voltage)


def lagged_square(state: State, unit: Settings, seen: Sample) -> float:
    """Of the output current, by the trapezoidal rule."""
    weight = unit.period_s / (unit.period_s + 2 * LOSS_LAG_S)
    change = weight * (squared(seen.output) - state.square_memory)
    state.square_memory += 2 * change
    return state.square_memory - change


def losses(unit: Settings, square_current: float) -> complex:
    """Between the terminal and the PCC, as p - jq on the system base."""
    return unit.compensation.conjugate() * (unit.share * square_current)


def move_reference(state: State, meters: Meters, change: complex) -> None:
    """Add a little to theta."""
    state.reference += state.reference * small_growth(change.real)
    state.direction = turned(state.direction, small_turn(change.imag))
    meters.angle_rad += change.imag
