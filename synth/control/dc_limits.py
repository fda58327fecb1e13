"""The range of active power that the source, the storage and the dc link allow.

Each holds an energy that must not run out. So the power may pass what can last by the energy that
is left, over a time. The link's energy is in parts of its rated.
"""

from typing import NamedTuple

from synth.control.arithmetic import clip, dot, squared
from synth.control.primitives import add
from synth.control.records import LinkEnergy, Sample, Settings, State

QUICK_S = 0.005  # several times the current loop's lag
RECOVERY_S = 0.05  # several cycles
REFILL_S = 1.0  # slower than the plant's swings
LINK_BUDGET = 0.44  # which takes the link to 0.75 or 1.2 pu
MARGIN = 0.01


class Range(NamedTuple):
    least: float
    most: float


def start_dc_limits(state: State, unit: Settings, seen: Sample) -> None:
    state.initial_power = _counted_power(unit, seen)
    state.source_power = state.initial_power - unit.link_s / QUICK_S * _link_energy(seen)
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
    state.source_power += unit.period_s / QUICK_S * (power - _source_gives(state, unit, seen))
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


def is_half_spent(state: State) -> bool:
    """A design may spend less than that, so from here on a unit can be eased into its range."""
    return max(state.up.deficit, state.down.deficit) > 0.5 * LINK_BUDGET


def _source_gives(state: State, unit: Settings, seen: Sample) -> float:
    """What a lagging source gives shows in how the link moves."""
    return state.source_power + unit.link_s / QUICK_S * _link_energy(seen)


def source_range(state: State, unit: Settings, seen: Sample) -> Range:
    origin = 0.0 if unit.absolute_limits else state.initial_power
    most = origin + unit.headroom_up
    if unit.followed_part > 0:
        most = min(most, seen.available)
    return Range(origin - unit.headroom_down, most)


def storage_range(state: State, unit: Settings, seen: Sample) -> Range:
    """A charge beyond its range stops the unit, and does not turn it round."""
    origin = state.initial_power
    to_empty_s = (1 - MARGIN) * unit.storage_s - state.drawn_s.value
    to_full_s = (1 - MARGIN) * unit.storage_s + state.drawn_s.value
    if unit.capacity_s > 0:
        origin = 0.0
        to_empty_s = unit.capacity_s * max(seen.charge - unit.least_charge, 0.0)
        to_full_s = unit.capacity_s * max(unit.most_charge - seen.charge, 0.0)
    taper_s = taper_of(to_empty_s + to_full_s)
    down = _unreserved(state.down, unit, to_full_s) / taper_s
    return Range(origin - down, origin + _unreserved(state.up, unit, to_empty_s) / taper_s)


def taper_of(usable_s: float) -> float:
    """Near either end, storage gives or takes the energy that is left over this time."""
    return clip(MARGIN * usable_s, RECOVERY_S, REFILL_S)


def _unreserved(link: LinkEnergy, unit: Settings, energy_s: float) -> float:
    """Less what an overload may still take. Only energy that is overdrawn stays negative."""
    return energy_s - clip(unit.link_s * (link.allowance - link.deficit), 0.0, max(energy_s, 0.0))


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
    rate = LINK_BUDGET * clip(-beyond, 0.0, 1.0) + MARGIN - max(link.deficit, spent)
    link.allowance = clip(link.allowance + unit.period_s / REFILL_S * rate, 0.0, LINK_BUDGET)


def _overload(link: LinkEnergy, unit: Settings, spent: float, within_s: float) -> float:
    """By how much the power may pass its range. A negative one refills the link."""
    left = link.allowance - max(link.deficit, spent)
    return unit.link_s * left / (within_s if left > 0 else REFILL_S)
