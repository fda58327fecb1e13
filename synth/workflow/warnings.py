"""What a problem states that no check fails on, and that its author can hardly have meant."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from synth.base.errors import Refusal
from synth.base.wording import in_a_row, listed, rounded
from synth.design.lasting_shares import lasting_shares
from synth.design.members import is_short_term
from synth.design.model import Design
from synth.design.scheduling import Role
from synth.linear.system import Array
from synth.plant.collector import Cable
from synth.plant.converter import SHORT_LIVED_S
from synth.plant.envelope import pcc_power_mva
from synth.plant.model import Plant

WARNING = "Warning: "  # any note that starts so is shown beside the verdict
_LONGEST_STORAGE_H = 200.0  # at the rated power; the longest that is sold lasts about 100


class _Flow(NamedTuple):
    cables_mva: Array  # with a row for either end
    pcc_mw: float


def warnings_about(design: Design) -> Iterator[str]:
    """As sentences."""
    plant = design.plant
    found: tuple[str, ...]
    found = _overloaded(design), _beyond_rating(plant), _endless(plant), _not_handed_over(design)
    found += (_beyond_the_droop(design),)
    return (WARNING + text for text in found if text)


def _overloaded(design: Design) -> str:
    """At the dispatch with the step of either sign, and at the ends of the dispatch ranges."""
    plant, step = design.plant, design.task.step
    rated = [cable for cable in plant.cables if cable.rating_mva]
    if not rated:
        return ""
    shares = np.array([unit.m(2 / step.horizon_s)[0, 0, 0].real for unit in design.units])
    stepped = [plant.column("dispatch_mw") + sign * shares * step.power_mva for sign in (1, -1)]
    flows = [flow.cables_mva for powers in stepped if (flow := _flow(plant, rated, powers))]
    ends = [_flow(plant, rated, powers) for powers in plant.column("dispatch_range_mw").T]
    flows += [_within_the_limits(plant, end, other) for end, other in (ends, ends[::-1]) if end]
    every_mva = np.vstack([np.zeros(len(rated)), *flows])
    carried_mva = every_mva[np.abs(every_mva).argmax(axis=0), np.arange(len(rated))]
    each = [
        f'the one from "{plant.nodes[cable.start]}" to "{plant.nodes[cable.end]}" carries '
        f"{rounded(abs(mva.real))} MW and {rounded(abs(mva.imag))} Mvar, a loading of "
        f"{abs(mva) / cable.rating_mva:.0%} on {cable.rating_mva:g} MVA"
        for cable, mva in zip(rated, carried_mva, strict=True)
        if round(abs(mva) / cable.rating_mva, 2) > 1
    ]
    if not each:
        return ""
    return (
        f"a transformer is overloaded, by the dispatch or with the step: {in_a_row(each)}. No "
        "check fails for that. Raise its rating_mva, or lower the power."
    )


def _flow(plant: Plant, cables: list[Cable], powers_mva: Array) -> _Flow | None:
    """None without a power flow."""
    collector, reactive_pu = plant.dispatched(powers_mva.real).collector, powers_mva.imag
    try:
        point = collector.operating_point(plant.pcc_voltage_pu, reactive_pu / plant.base_mva)
    except Refusal:
        return None
    ends = point.node_voltage_pu[[(cable.start, cable.end) for cable in cables]]
    currents = np.diff(ends)[:, 0] / [cable.impedance_pu for cable in cables]
    return _Flow(plant.base_mva * currents.conj() * ends.T, pcc_power_mva(plant, point).real)


def _within_the_limits(plant: Plant, end: _Flow, other: _Flow | None) -> Array:
    """Of the PCC. The units that do not feed a cable give way first, towards the other end."""
    if other is None:
        return end.cables_mva
    excess_mw = abs(end.pcc_mw - np.clip(end.pcc_mw, *plant.droop_limits.pcc_range_mw))
    change_mva = other.cables_mva - end.cables_mva
    own_mw = np.abs(change_mva.real).min(axis=0).clip(1e-9)
    others_mw = (abs(other.pcc_mw - end.pcc_mw) - own_mw).clip(0)
    return np.asarray(end.cables_mva + ((excess_mw - others_mw) / own_mw).clip(0, 1) * change_mva)


def _beyond_rating(plant: Plant) -> str:
    """From any dispatch, a converter can go no further than its current limit on the other side."""
    each = [
        f'"{unit.name}" has {max(unit.reserve_mw) / unit.count:g} MW on a rating of '
        f"{unit.rating_mva / unit.count:g} MVA"
        for unit in plant.units
        if max(unit.reserve_mw)
        > max(unit.current_limit_pu, 1) * unit.rating_mva + np.abs(unit.dispatch_range_mw).max()
    ]
    if not each:
        return ""
    return (
        f"headroom_mw is more than the converter can ever deliver: {in_a_row(each)}. That flatters "
        "the utilisation. It is in MW, for one converter; for kilowatts, write headroom_kw."
    )


def _beyond_the_droop(design: Design) -> str:
    down_mw, up_mw = design.plant.droop_limits.response_mw
    asked_mw = [step.signed_mva(sign).real for step in design.task.steps for sign in (1, -1)]
    beyond_mw = [mw for mw in asked_mw if not -down_mw <= mw <= up_mw]
    if not (beyond_mw and design.plant.may_island):
        return ""
    return (
        f"a step of {beyond_mw[0]:g} MW is more than response_limit_mw, so an island's frequency "
        "drifts away. Lower the step, raise that limit, or set islanding = false."
    )


def _endless(plant: Plant) -> str:
    longest_s = 3600 * _LONGEST_STORAGE_H
    names = [unit.name for unit in plant.units if unit.energy_mj and unit.storage_s > longest_s]
    if not names:
        return ""
    return (
        f"the storage of {listed(names)} would last more than {_LONGEST_STORAGE_H:g} hours at the "
        "rated power. Its energy is that of one converter; for kilowatt-hours, write energy_kwh."
    )


def _not_handed_over(design: Design) -> str:
    units = design.plant.units
    if not design.task.options.hand_over or any(x.role is Role.RESTORING for x in design.schedules):
        return ""
    if lasting_shares(design.problem, design.plant):
        return ""
    if design.is_scheduled and any(map(is_short_term, units)):
        return "hand_over = true has no effect, since no lasting unit is free to take over."
    if not design.is_scheduled and any(unit.is_short_lived for unit in units):
        return ""
    kept = [
        f'"{unit.name}" lasts {rounded(unit.energy_mj / unit.headroom_mw / 60)} minutes'
        for unit in units
        if unit.energy_mj and unit.headroom_mw
    ]
    return (
        "hand_over = true has no effect, since it applies to storage that its headroom empties "
        f"within {SHORT_LIVED_S / 60:g} minutes, and {in_a_row(kept) or 'the plant has none'}. "
        + "To hand over, state only the energy that the response may use."
        * bool(kept)
    ).strip()
