"""Blends of weights that stand for all that a plant controller may give, if there is one."""

import numpy as np

from synth.design.model import Design
from synth.linear.system import Array

Blend = tuple[float, ...]
"""A weight for each unit. They add up to 1."""

_MOST_CORNERS = 2


def design_blends(design: Design) -> list[Blend]:
    """Those of the design point: up, and then down if that differs."""
    return _distinct(design.weights[::-1]) if design.is_scheduled else []


def corner_blends(design: Design) -> list[Blend]:
    """One unit has all the weight that it may. The last is the one that this moves most."""
    if not design.is_scheduled:
        return []
    (least, most), home = (
        np.transpose([x.weight_range for x in design.schedules]),
        design.weights[1],
    )
    moved = (most - home) / design.plant.shares
    corners = []
    for k in np.argsort(moved, kind="stable")[-_MOST_CORNERS:]:
        spare = (home - least) * (np.arange(len(home)) != k)
        taken = min(most[k] - home[k], spare.sum())
        if taken > 1e-9:
            corners.append(home - spare * taken / spare.sum() + taken * (np.arange(len(home)) == k))
    return _distinct(np.clip(corners, least, most)) if corners else []


def telling_blends(design: Design) -> list[Blend]:
    """That of the design point upwards, and the corners."""
    return list(dict.fromkeys([*design_blends(design)[:1], *corner_blends(design)]))


def _distinct(rows: Array) -> list[Blend]:
    return list(dict.fromkeys(map(tuple, rows.tolist())))
