"""Aggregate equivalents of a large fleet, made by merging units that are alike."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from synth.linear.system import Array
from synth.plant.converter import ADDITIVE, NEGLIGIBLE_HEADROOM, Converter
from synth.plant.machine import Machine
from synth.plant.model import Plant
from synth.units.inner_loops import InnerLoops

_WITHOUT_RESERVE: dict[str, Any] = {"reserve_mw": (0.0, 0.0), "power_range_mw": None}


def merged(plant: Plant, most: int) -> tuple[Plant, Array]:
    """A star of at most `most` units, and the one that each real unit went into."""
    group, members = groups([*map(_traits, plant.units)], most)
    return plant.as_star(merge([plant.units[k] for k in each]) for each in members), group


def groups(traits: list[list[float]], most: int) -> tuple[Array, list[Array]]:
    """Of units with these traits: each one's group, and each group's positions."""
    from scipy.cluster.hierarchy import fcluster, ward  # small fleets need not wait for it

    labels = fcluster(ward(np.array(traits)), most, "maxclust") if traits[1:] else [0]
    group = np.unique(labels, return_inverse=True)[1]
    return group, [np.flatnonzero(group == n) for n in range(group.max() + 1)]


def as_one_unit(plant: Plant) -> Plant:
    """The whole fleet behind the impedance of the whole collector, as the PCC sees it.

    Each kind is one unit, and those that do not respond at once take no share.
    """
    wholes = []
    for kind, units in plant.by_kind().items():
        part = plant.with_units(units)
        impedance_pu = complex(part.size_pu / part.collector.parallel_currents_pu().sum())
        whole = replace(merge(units), count=1, transformer_pu=impedance_pu, feeder_pu=0j)
        wholes.append(whole if kind.responds_at_once else replace(whole, **_WITHOUT_RESERVE))
    return plant.as_star(wholes)


def merge(units: list[Converter]) -> Converter:
    """Powers add, and what is per unit is averaged by rating. Machines are like the largest."""
    ratings = [unit.rating_mva for unit in units]

    def combined(items: list[Any], key: str) -> Any:
        values = [getattr(item, key) for item in items]
        if key in ADDITIVE:
            total = None if None in values else np.sum(values, axis=0).tolist()
            return tuple(total) if isinstance(total, list) else total
        if isinstance(values[0], InnerLoops):
            return type(values[0])(*(combined(values, field.name) for field in fields(values[0])))
        if isinstance(values[0], Machine):
            inertia_s = np.average([each.sheet.inertia_s for each in values], weights=ratings)
            largest = values[np.argmax(ratings)]
            sheet = largest.sheet.model_copy(update={"inertia_s": float(inertia_s)})
            return replace(largest, sheet=sheet)
        is_amount = isinstance(values[0], float | complex) and len(set(values)) > 1
        return np.average(values, weights=ratings).item() if is_amount else values[0]

    return Converter(*(combined(units, field.name) for field in fields(Converter)))


def _traits(unit: Converter) -> list[float]:
    """Whatever shapes a unit's factor, apart from its size.

    Storage never merges with a source, nor two kinds, nor a unit with a share with one without.
    """
    headroom_mw = unit.headroom_mw or NEGLIGIBLE_HEADROOM * unit.rating_mva
    return [
        np.log(unit.source_lag_s + 0.02),
        np.log(headroom_mw / unit.rating_mva),
        np.log(unit.energy_mj / headroom_mw) if unit.energy_mj else 50.0,
        abs(unit.dispatch_mw) / unit.rating_mva,
        5 * np.angle(unit.impedance_pu),
        1e4 * (2 * unit.kind_number - (not unit.takes_part)),
        1e3 * (unit.machine.zero_s - unit.machine.lag_s) if unit.machine else 0.0,
    ]
