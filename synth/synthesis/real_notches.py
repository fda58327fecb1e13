"""Keeping a notch on the real collector.

From about 1 Hz, the impedances take part in the sharing, and a unit's share leaves |m_k|.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import tau

import numpy as np

from synth.design.gauges import Limit
from synth.design.model import Design
from synth.design.operator_terms import reference_source
from synth.smallsignal.closed_loop import closed_loop, state_count
from synth.synthesis.program.goal import AtMost, Goal
from synth.synthesis.program.solvers import NoSolution

_ROUNDS = 3
_MOST_STATES = 1500
_TOLERATED = 1.03  # of the largest share
_LEAK = 0.001  # of the plant's power, which losses and the voltage move whatever the factor is
_LEAST_PART = 0.1


def with_real_notches(goal: Goal, designed: Callable[[Goal], Design]) -> Design:
    """Where the share on the linear plant passes a notch, the bound on |m_k| falls by as much."""
    first = design = designed(goal)
    misses = _misses(design, goal)
    for _ in range(_ROUNDS):
        if max(misses, default=0) <= _TOLERATED:
            break
        pairs = zip(goal.requirements, misses, strict=True)
        goal = goal.with_requirements(
            *(_tighter(r, design, miss) if isinstance(r, AtMost) else r for r, miss in pairs)
        )
        tried = design
        with suppress(NoSolution):
            tried = designed(goal)
        if max(left := _misses(tried, goal)) >= max(misses) or (design.fits and not tried.fits):
            break
        design, misses = tried, left
    if design is first or not (design.optimum and first.optimum):
        return design
    plain = first.optimum.without_stability
    return replace(design, optimum=replace(design.optimum, without_stability=plain))


def _tighter(notch: AtMost, design: Design, miss: float) -> AtMost:
    if miss <= _TOLERATED:
        return notch
    used = notch.quantity.measured(design) / notch.stated.most
    return replace(notch, part=max(used / miss, _LEAST_PART * notch.part))


def _misses(design: Design, goal: Goal) -> list[float]:
    """For each requirement that is a notch, the unit's share over its bound, as the grid swings."""
    stated = [r.stated if isinstance(r, AtMost) else None for r in goal.requirements]
    notches = [each if each and each.limit is Limit.NOTCH else None for each in stated]
    plant = design.plant
    is_aware = design.optimum and design.task.options.network_aware
    if not (any(notches) and is_aware) or state_count(plant, design.units) > _MOST_STATES:
        return []
    found = np.zeros(len(notches))
    for source in (reference_source(plant), *plant.grids.values()):
        loop = closed_loop(plant, design.units, source)
        turn = 1j * (
            source.voltage_pu - source.impedance_pu(plant.size_pu) * plant.point.delivered_pu
        )
        for n, c in ((n, c) for n, c in enumerate(notches) if c and c.frequency_hz):
            at = 1j * tau * (c.frequency_hz or 0)
            powers = loop.to(loop.active_power)(at)[0] @ [turn.real, turn.imag]
            found[n] = max(found[n], (abs(powers[c.position] / powers.sum()) - _LEAK) / c.most)
    return [*found]
