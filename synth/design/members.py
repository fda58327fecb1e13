"""A unit's datasheet and state, as the plant controller sees them."""

import numpy as np

from synth.control.plant_controller import Member, Offer, Report, Way, offer_of
from synth.plant.converter import SHORT_LIVED_S, Converter

_RESTORED_IN_S = 100.0  # from the further end of its range
_LEAST_RESTORING_PU = 0.01  # of the rating, which is more than any loss moves
_MOST_RESTORING = 0.05  # of its range of power


def member_of(unit: Converter) -> Member:
    """At the design point, and with no weights yet."""
    least_mw, most_mw = unit.power_range_mw or (-unit.reserve_mw[0], unit.reserve_mw[1])
    capacity_s = sum(unit.energies_mj or ()) / unit.rating_mva
    (least, most), charge = (0.0, 1.0), 0.5
    if unit.capacity_mj is not None:
        capacity_s = unit.capacity_mj / unit.rating_mva
        (least, most), charge = unit.charge_range, unit.charge
    further_s = capacity_s * max(most - charge, charge - least)
    gentle_pu = _MOST_RESTORING * (most_mw - least_mw) / unit.rating_mva
    return Member(
        share=unit.size_pu,
        is_fixed=False,
        restores=False,
        down=Way(0.0, 0.0),
        up=Way(0.0, 0.0),
        most_weight=1.0,
        origin=0.0 if unit.power_range_mw else unit.dispatch_mw / unit.rating_mva,
        least_power=least_mw / unit.rating_mva,
        most_power=most_mw / unit.rating_mva,
        followed_part=0.0 if unit.available_mw is None else 1 - unit.reserve_part,
        capacity_s=capacity_s,
        spends_dispatch=unit.capacity_mj is not None,
        least_charge=least,
        most_charge=most,
        set_charge=charge,
        most_restoring=min(max(further_s / _RESTORED_IN_S, _LEAST_RESTORING_PU), gentle_pu),
    )


def report_of(unit: Converter) -> Report:
    """At its point. Its dispatch counts as its limits do, or else from what it follows."""
    available_mw = unit.available_mw or 0.0
    own_mw = unit.dispatch_mw - (1 - unit.reserve_part) * available_mw
    dispatch = own_mw / unit.rating_mva if unit.power_range_mw else 0.0
    charge = 0.5 if unit.capacity_mj is None else unit.charge
    return Report(dispatch, available_mw / unit.rating_mva, charge)


def offers_of(unit: Converter, sustained_s: float) -> list[Offer]:
    """Down and up, at its point."""
    return [offer_of(member_of(unit), report_of(unit), 0.0, sustained_s, x) for x in (-1.0, 1.0)]


def is_short_term(unit: Converter) -> bool:
    """Whether half of its range of power empties half of its storage within minutes."""
    return sum(unit.energies_mj or [np.inf]) < SHORT_LIVED_S * sum(unit.reserve_mw)
