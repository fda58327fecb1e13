"""A small stand-in for a large fleet, made by merging units that are alike."""

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward

from synth.linear.system import Array
from synth.problem.model import Problem, Unit

_ADDITIVE = {"rating_mva", "dispatch_mw", "headroom_mw", "energy_mj"}


def merged(problem: Problem, most: int) -> tuple[Problem, Array]:
    """A star of at most `most` units, and the one that each real unit went into."""
    tree = ward(np.array([_traits(unit) for unit in problem.units]))
    group = np.unique(fcluster(tree, most, "maxclust"), return_inverse=True)[1]
    units = tuple(
        _merge([problem.units[k] for k in np.flatnonzero(group == index)])
        for index in range(group.max() + 1)
    )
    return problem.model_copy(update={"units": units, "branches": ()}), group


def _traits(unit: Unit) -> list[float]:
    """Whatever shapes a unit's factor, apart from its size. Stores never merge with sources."""
    stored_s = np.log(unit.energy_mj / unit.headroom_mw) if unit.energy_mj else 50.0
    return [
        np.log(unit.source_lag_s + 0.02),
        np.log(unit.headroom_mw / unit.rating_mva),
        stored_s,
        abs(unit.dispatch_mw) / unit.rating_mva,
        5 * np.angle(unit.impedance_pu),
    ]


def _merge(units: list[Unit]) -> Unit:
    ratings = [unit.rating_mva for unit in units]
    update: dict[str, float | None] = {"node": None}
    for key, value in units[0]:
        values = [getattr(unit, key) for unit in units]
        if isinstance(value, float) and None not in values:
            update[key] = sum(values) if key in _ADDITIVE else np.average(values, weights=ratings)
    return units[0].model_copy(update=update)
