"""The range of active power that the source, the storage and the dc link allow.

Each holds an energy that must not run out. So the power may pass what can last by the energy that
is left, over a time. The link's energy is in parts of its rated.
"""

from typing import NamedTuple

from synth.control.arithmetic import clip, dot, squared
from synth.control.primitives import add
from synth.control.records import LinkEnergy, Sample, Settings, State

LINK_BUDGET = 0.44  # which takes the link to 0.75 or 1.2 pu
LINK_S = 0.005  # the time over which it is spent; several times the current loop's lag
REFILL_S = 1.0  # and that over which it is won back
SETTLED_DEFICIT = 0.01
TAPER_PART, SHORTEST_TAPER_S, LONGEST_TAPER_S = 0.01, 0.05, 1.0  # of the storage


class Range(NamedTuple):
    least: float
    most: float


def start_dc_limits(state: State, unit: Settings, seen: Sample) -> None:
    state.initial_power = _counted_power(unit, seen)
    state.source_power = state.initial_power - unit.link_s / LINK_S * _link_energy(seen)
    state.up.allowance = LINK_BUDGET
    state.down.allowance = LINK_BUDGET


def count_energies(state: State, unit: Settings, seen: Sample) -> Range:
    """Returns the range of power that can last."""
    power = _counted_power(unit, seen)
    add(state.drawn_s, unit.period_s * (power - state.initial_power))
    source = source_range(state, unit, seen)
    storage = storage_range(state, unit, seen)
    lasting = Range(max(source.least, storage.least), min(source.most, storage.most))
    spent = 1 - _link_energy(seen)
    _count_deficit(state.up, unit, power - lasting.most, spent)
    _count_deficit(state.down, unit, lasting.least - power, -spent)
    state.source_power += unit.period_s / LINK_S * (power - _source_gives(state, unit, seen))
    return lasting


def allowed_power(
    state: State, unit: Settings, seen: Sample, lasting: Range, within_s: float
) -> Range:
    """At the terminal, if what is left may be spent within this time."""
    spent = 1 - _link_energy(seen)
    most = lasting.most + _overload(state.up, unit, spent, within_s)
    least = lasting.least - _overload(state.down, unit, -spent, within_s)
    if not unit.holds_link:
        given = _source_gives(state, unit, seen)
        most = min(most, given + unit.link_s / within_s * (LINK_BUDGET - spent))
        least = max(least, given - unit.link_s / within_s * (LINK_BUDGET + spent))
    return Range(least - _counted_loss(unit, seen), most - _counted_loss(unit, seen))


def _source_gives(state: State, unit: Settings, seen: Sample) -> float:
    """What a lagging source gives shows in how the link moves."""
    return state.source_power + unit.link_s / LINK_S * _link_energy(seen)


def source_range(state: State, unit: Settings, seen: Sample) -> Range:
    origin = 0.0 if unit.absolute_limits else state.initial_power
    most = origin + unit.headroom_up
    if unit.followed_part > 0:
        most = min(most, seen.available)
    return Range(origin - unit.headroom_down, most)


def storage_range(state: State, unit: Settings, seen: Sample) -> Range:
    """It stops short of each end by what an overload may still take."""
    origin = state.initial_power
    to_empty_s = unit.storage_s - state.drawn_s.value
    to_full_s = unit.storage_s + state.drawn_s.value
    if unit.capacity_s > 0:
        origin = 0.0
        to_empty_s = unit.capacity_s * (seen.charge - unit.least_charge)
        to_full_s = unit.capacity_s * (unit.most_charge - seen.charge)
    taper_s = clip(TAPER_PART * (to_empty_s + to_full_s), SHORTEST_TAPER_S, LONGEST_TAPER_S)
    kept_s = 0.5 * unit.link_s
    down = max(to_full_s - kept_s, 0.0) / taper_s
    return Range(origin - down, origin + max(to_empty_s - kept_s, 0.0) / taper_s)


def _link_energy(seen: Sample) -> float:
    return seen.dc_voltage * seen.dc_voltage


def _counted_loss(unit: Settings, seen: Sample) -> float:
    """Headroom must cover the filter's loss too."""
    return 0.0 if unit.absolute_limits else unit.choke.real * squared(seen.current)


def _counted_power(unit: Settings, seen: Sample) -> float:
    return dot(seen.voltage, seen.current) + _counted_loss(unit, seen)


def _count_deficit(link: LinkEnergy, unit: Settings, beyond: float, spent: float) -> None:
    """A deficit that lasts takes the allowance away, and room within the range gives it back."""
    link.deficit = clip(link.deficit + unit.period_s * beyond / unit.link_s, 0.0, LINK_BUDGET)
    rate = LINK_BUDGET * clip(-beyond, 0.0, 1.0) + SETTLED_DEFICIT - max(link.deficit, spent)
    link.allowance = clip(link.allowance + unit.period_s / REFILL_S * rate, 0.0, LINK_BUDGET)


def _overload(link: LinkEnergy, unit: Settings, spent: float, within_s: float) -> float:
    """By how much the power may pass its range. A negative one refills the link."""
    left = link.allowance - max(link.deficit, spent)
    return unit.link_s * left / (within_s if left > 0 else REFILL_S)
