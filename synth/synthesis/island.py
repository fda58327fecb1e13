"""Whether the governors hold an island's frequency by themselves.

A converter at the end of its power or its charge no longer covers for a turbine. A governor that
relies on it can then let the frequency swing up until the plant trips.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf

from synth.design.model import Design
from synth.synthesis.program.basis import rich_basis
from synth.synthesis.program.solvers import NoSolution
from synth.synthesis.rounds.search import Search
from synth.synthesis.rounds.sequence import with_a_scale

_MOST_COST = 0.15
_WITHIN_PU = (0.02, 0.04, inf)  # of the frequency. The last asks only for stability.


def with_governors_that_hold(search: Search, design: Callable[[Search], Design]) -> Design:
    """As firmly as costs little, where the disturbances still fit."""
    task = search.task
    is_free = task.options.method == "optimal" and search.is_aware and search.by_modes
    if not (is_free and task.plant.may_island and task.plant.has_governors):
        return design(search)
    scaled, voltage = with_a_scale(search), search.first_voltage_factors
    plain = scaled.attempt(rich_basis(task), voltage)
    for within_pu in _WITHIN_PU:
        holding = replace(task, held_within_pu=within_pu)
        with suppress(NoSolution):
            tried = replace(scaled, task=holding).attempt(rich_basis(holding), voltage)
            if tried.costs_at_most(_MOST_COST, over=plain):
                found = design(replace(search, task=holding))
                if found.fits or not plain.design.fits:
                    return found
    return design(search)
