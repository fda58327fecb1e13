"""The plant controller: from each unit's state to its weights in the droop.

A unit's room is how far its power can move from its set point and stay there. Its weight is that
room times its preference, which the design fixes, and which fades as a battery nears an end. If
the droop would then take some unit beyond its room, the weights move towards the rooms alone.

Short-term storage has no weight. What has been missing from its charge for a while is restored, and
the others make up for that power as far as they have the room. Only an island that is losing its
frequency gets the droop from it.

Powers are on the system base, unless they are said to be on a rating.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from synth.control.arithmetic import along, clip
from synth.control.transfer import MOST_COVER

PLANT_PERIOD_S = 0.05
USABLE = 0.97  # of a room. The rest is for the losses.
NEAR_AN_END = 0.25  # of the range of charge: from here on a battery is steered back
AT_AN_END = 0.05
MOST_STEERING = 10.0
HIDDEN_PU = (
    0.05  # a set point so far beyond what a charge allows hides the droop, which counts from it
)
# A deviation is restored once it has lasted for one or two of these, so no response is cut short.
LOOK_S = 15.0
EMERGENCY_PU = 0.015  # of the frequency: well short of the usual protection, and rare on a grid
NO_ROOM = 1e-5  # with less than this in all, the weights are the design's


@dataclass(frozen=True)
class Report:
    """What one unit tells of itself."""

    p_dispatch: float = 0.0  # Its active set point without the droop, on the rating
    p_available: float = 0.0  # Active power that sun or wind allow, on the rating
    charge: float = 0.0  # State of charge, from 0 to 1
    out_of_service: float = 0.0  # The part of its converters that is, from 0 to 1


@dataclass
class Order:
    """What one unit is told. These are its inputs of the same names."""

    weight_down: float = 0.0  # Added to its weight in the droop where that asks for less power
    weight_up: float = 0.0  # Added to its weight where the droop asks for more
    p_shift: float = 0.0  # Added to its active power to restore a charge, on the rating


@dataclass(frozen=True)
class Way:
    """A unit in one direction."""

    weight: float  # at the design point
    preference: float


@dataclass(frozen=True)
class Member:
    """One unit. Its own powers are on its rating, and energies in seconds of it."""

    share: float  # the rating of its whole count
    is_fixed: bool  # it keeps its weights
    restores: bool  # it is short-term storage
    down: Way
    up: Way
    most_weight: float
    origin: float  # the power from which p_dispatch and the next two count
    least_power: float
    most_power: float
    followed_part: float  # of the available power, to which p_dispatch is then added
    capacity_s: float  # 0 without storage
    spends_dispatch: bool  # its set point draws on that, and not only the droop
    least_charge: float
    most_charge: float
    set_charge: float
    most_restoring: float


@dataclass(frozen=True)
class PlantSettings:
    period_s: float
    sustained_s: float  # storage has room for the power that it can keep up so long
    band: float  # the dead band, as a deviation of the frequency
    per_frequency: float  # the droop's power for a fall of 1 pu
    most_down: float  # this and the next: the response limit
    most_up: float
    most_export: float
    most_import: float


@dataclass
class Charge:
    """One unit's memory of its surplus of energy."""

    waited_s: float = 0.0
    last: float = 0.0  # at the last look
    earlier: float = 0.0  # and at the one before
    restoring: float = 0.0  # the power, on the rating
    cancelled: float = 0.0  # of a set point that has taken it to an end
    standing_in: float = (
        0.0  # 1 upwards and -1 downwards, for the droop that the others cannot give
    )


@dataclass
class Pool:
    """All units in one direction."""

    demand: float = 0.0
    room: float = 0.0
    preferred: float = 0.0  # the rooms times their preferences
    keenest: float = 0.0  # the largest of those preferences
    designed: float = 0.0  # the design's weights of the units in service
    kept: float = 0.0  # those of the units that keep theirs
    reserve: float = 0.0  # the room of the short-term storage that stands in


@dataclass
class Totals:
    """The sums of one step. Nothing in them outlasts it."""

    dispatch: float = 0.0
    followed: float = 0.0  # the part of that which follows the weather
    curtailed: float = 0.0  # the part of that which the export limit holds back
    restoring: float = 0.0
    deviation: float = 0.0  # of the frequency
    down: Pool = field(default_factory=Pool)
    up: Pool = field(default_factory=Pool)


class Offer(NamedTuple):
    room: float
    steering: float  # times the preference


def plant_step(
    totals: Totals,
    plant: PlantSettings,
    members: Sequence[Member],
    charges: Sequence[Charge],
    reports: Sequence[Report],
    frequency: float,
    orders: Sequence[Order],
) -> None:
    """Call it once in each period_s, with the PCC's frequency deviation in per unit."""
    begin_sums(totals)
    for k in range(len(members)):
        add_dispatch(totals, members[k], reports[k])
    find_demands(totals, plant, frequency)
    for k in range(len(members)):
        add_offers(totals, plant, members[k], charges[k], reports[k])
    for k in range(len(members)):
        give_order(totals, plant, members[k], charges[k], reports[k], orders[k])


def begin_sums(totals: Totals) -> None:
    totals.dispatch = 0.0
    totals.followed = 0.0
    totals.restoring = 0.0
    _empty(totals.down)
    _empty(totals.up)


def _empty(pool: Pool) -> None:
    pool.room = 0.0
    pool.preferred = 0.0
    pool.keenest = 0.0
    pool.designed = 0.0
    pool.kept = 0.0
    pool.reserve = 0.0


def add_dispatch(totals: Totals, member: Member, report: Report) -> None:
    power = clip(_set_point(member, report, 0.0), member.least_power, _ceiling(member, report))
    totals.dispatch += _in_service(report) * member.share * (member.origin + power)
    if member.followed_part > 0:
        totals.followed += _in_service(report) * member.share * power


def find_demands(totals: Totals, plant: PlantSettings, frequency: float) -> None:
    """The droop also holds back whatever of the dispatch is beyond a limit of the PCC."""
    asked = plant.per_frequency * (clip(frequency, -plant.band, plant.band) - frequency)
    totals.deviation = frequency
    excess = max(totals.dispatch - plant.most_export, 0.0)
    totals.curtailed = min(excess / max(totals.followed, NO_ROOM), 1.0)
    totals.down.demand = clip(-asked, 0.0, plant.most_down) + max(excess - totals.followed, 0.0)
    totals.up.demand = max(clip(asked, 0.0, plant.most_up), -totals.dispatch - plant.most_import)


def add_offers(
    totals: Totals, plant: PlantSettings, member: Member, charge: Charge, report: Report
) -> None:
    down = offer_of(member, report, totals.curtailed, plant.sustained_s, -1.0)
    up = offer_of(member, report, totals.curtailed, plant.sustained_s, 1.0)
    _add_offer(totals.down, member, member.down, down, _in_service(report))
    _add_offer(totals.up, member, member.up, up, _in_service(report))
    if member.restores:
        _restore(charge, plant, member, report)
        totals.restoring += _in_service(report) * member.share * charge.restoring
        totals.down.reserve += down.room if charge.standing_in < 0 else 0.0
        totals.up.reserve += up.room if charge.standing_in > 0 else 0.0


def give_order(
    totals: Totals,
    plant: PlantSettings,
    member: Member,
    charge: Charge,
    report: Report,
    order: Order,
) -> None:
    """The converters in service cover for those of their unit that are not."""
    serving = _in_service(report)
    down = offer_of(member, report, totals.curtailed, plant.sustained_s, -1.0)
    up = offer_of(member, report, totals.curtailed, plant.sustained_s, 1.0)
    order.weight_down = 0.0
    order.weight_up = 0.0
    order.p_shift = charge.restoring - charge.cancelled
    if serving > 0 and member.restores:
        if charge.standing_in < 0:
            order.weight_down = _standing_weight(totals.down, member, down, serving)
        if charge.standing_in > 0:
            order.weight_up = _standing_weight(totals.up, member, up, serving)
        charge.standing_in = _stands_in(totals, member, charge.standing_in)
    elif serving > 0 and not member.is_fixed:
        order.weight_down = _change(totals.down, member, member.down, down, serving)
        order.weight_up = _change(totals.up, member, member.up, up, serving)
        shifted = _cover(totals.up, up, -totals.restoring)
        shifted -= _cover(totals.down, down, totals.restoring)
        order.p_shift = shifted / (serving * member.share)
    elif not member.is_fixed:
        order.weight_down = -member.down.weight
        order.weight_up = -member.up.weight


def offer_of(
    member: Member, report: Report, curtailed: float, sustained_s: float, sign: float
) -> Offer:
    """Upwards for a sign of 1, and downwards for -1."""
    least = member.least_power
    most = _ceiling(member, report)
    power = clip(_set_point(member, report, curtailed), least, most)
    room = most - power if sign > 0 else power - least
    steering = 1.0
    if member.capacity_s > 0:
        span = member.most_charge - member.least_charge
        filled = along(report.charge, member.least_charge, member.most_charge)
        ahead = filled if sign > 0 else 1 - filled
        spent = sign * power if member.spends_dispatch else 0.0
        room = clip(member.capacity_s * span * ahead / sustained_s - spent, 0.0, room)
        room *= 1 - along(-spent - member.capacity_s * span * (1 - ahead), 0.0, HIDDEN_PU)
        behind = max(along(1 - ahead, 0.0, NEAR_AN_END), 1 / MOST_STEERING)
        steering = along(ahead, 0.0, NEAR_AN_END) / behind
    return Offer(_in_service(report) * member.share * room, steering)


def _in_service(report: Report) -> float:
    return 1 - clip(report.out_of_service, 0.0, 1.0)


def _set_point(member: Member, report: Report, curtailed: float) -> float:
    if member.followed_part > 0:
        return (1 - curtailed) * (member.followed_part * report.p_available + report.p_dispatch)
    return report.p_dispatch


def _ceiling(member: Member, report: Report) -> float:
    if member.followed_part > 0:
        return clip(report.p_available, member.least_power, member.most_power)
    return member.most_power


def _liking(way: Way, offer: Offer) -> float:
    """Never 0, so that any room counts where there is no other."""
    return way.preference * offer.steering + NO_ROOM


def _add_offer(pool: Pool, member: Member, way: Way, offer: Offer, serving: float) -> None:
    if member.is_fixed:
        pool.kept += serving * way.weight
    else:
        pool.room += offer.room
        pool.preferred += offer.room * _liking(way, offer)
        pool.designed += serving * (way.weight + NO_ROOM * member.share)
        if offer.room > NO_ROOM:
            pool.keenest = max(pool.keenest, _liking(way, offer))


def _change(pool: Pool, member: Member, way: Way, offer: Offer, serving: float) -> float:
    """Of its weight from the design point's, for each converter in service."""
    part = serving * (way.weight + NO_ROOM * member.share) / pool.designed
    if pool.room > NO_ROOM:
        per_preference = pool.room / pool.preferred
        liked = _liking(way, offer) * per_preference
        keenest = pool.keenest * per_preference
        load = (1 - pool.kept) * pool.demand / (USABLE * pool.room)
        if keenest * load > 1:  # just so much of the preferences that the keenest unit fits
            liked = 1 + (liked - 1) * max(1 / load - 1, 0.0) / max(keenest - 1, NO_ROOM)
        part = liked * offer.room / pool.room
    covered = 1 - _uncovered(pool) if pool.reserve > NO_ROOM else 1.0
    return _in_each(pool, member, covered * part, serving) - way.weight


def _in_each(pool: Pool, member: Member, part: float, serving: float) -> float:
    """The weight that gives this part of what the fixed units leave."""
    weight = min((1 - pool.kept) * part, member.most_weight)
    return min(weight / serving, MOST_COVER * member.most_weight)


def _uncovered(pool: Pool) -> float:
    """The part of the droop for which the scheduled units lack the room."""
    demand = (1 - pool.kept) * pool.demand
    return max(demand - USABLE * pool.room, 0.0) / max(demand, NO_ROOM)


def _standing_weight(pool: Pool, member: Member, offer: Offer, serving: float) -> float:
    if pool.reserve <= NO_ROOM:
        return 0.0
    return _in_each(pool, member, _uncovered(pool) * offer.room / pool.reserve, serving)


def _stands_in(totals: Totals, member: Member, standing_in: float) -> float:
    """From an emergency on, for as long as the others lack the room."""
    if member.most_weight > 0 and _uncovered(totals.up) > 0:
        return 1.0 if standing_in > 0 or totals.deviation < -EMERGENCY_PU else 0.0
    if member.most_weight > 0 and _uncovered(totals.down) > 0:
        return -1.0 if standing_in < 0 or totals.deviation > EMERGENCY_PU else 0.0
    return 0.0


def _cover(pool: Pool, offer: Offer, power: float) -> float:
    """Its part of this power, as far as the droop leaves the room for it."""
    spare = max(USABLE * pool.room - pool.demand, 0.0)
    return clip(power, 0.0, spare) * offer.room / max(pool.room, NO_ROOM)


def _restore(charge: Charge, plant: PlantSettings, member: Member, report: Report) -> None:
    """By the part of the surplus that all three looks have seen.

    A set point has the last word until it has taken the storage to an end.
    """
    power = clip(report.p_dispatch, member.least_power, member.most_power)
    filled = along(report.charge, member.least_charge, member.most_charge)
    is_spent = (filled if power > 0 else 1 - filled) < AT_AN_END
    charge.cancelled = (
        power if is_spent else clip(charge.cancelled, min(power, 0.0), max(power, 0.0))
    )
    surplus = member.capacity_s * (report.charge - member.set_charge)
    charge.waited_s += plant.period_s
    if charge.waited_s > LOOK_S - 0.5 * plant.period_s:
        charge.waited_s = 0.0
        charge.earlier = charge.last
        charge.last = surplus
    lasting = clip(surplus, min(charge.last, 0.0), max(charge.last, 0.0))
    lasting = clip(lasting, min(charge.earlier, 0.0), max(charge.earlier, 0.0))
    is_free = charge.standing_in == 0 and abs(power - charge.cancelled) < member.most_restoring
    most = member.most_restoring if is_free else 0.0
    charge.restoring = clip(lasting / plant.sustained_s, -most, most)
