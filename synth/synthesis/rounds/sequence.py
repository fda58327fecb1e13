"""The order of the rounds. Each is judged by the controllers that it delivers."""

from dataclasses import replace
from typing import NamedTuple

from synth.design.model import Design
from synth.design.rules import rating_factors
from synth.synthesis.program.basis import rich_basis
from synth.synthesis.program.bound import bound_of
from synth.synthesis.rounds.order import ORDER_COST, lower_orders
from synth.synthesis.rounds.search import Attempt, Search
from synth.synthesis.rounds.stabilising import (
    BARELY_DAMPED_PER_S,
    damped,
    in_half_planes,
    with_room,
)

_RUINOUS_COST = 0.3  # beyond this, stability is given up if the step would no longer fit
_LEAST_SCALE = 0.01  # of what optimising gains over sharing by rating
_CHEAPER = (1, 8, 64)  # how much less an objective counts against stability, until that is reached


class Found(NamedTuple):
    plain: Attempt  # without the rounds
    reference: Attempt  # the best on the rich basis
    lowest: Attempt  # of the lowest order that does nearly as well


def run_rounds(search: Search, order_cost: float = ORDER_COST) -> Found:
    """The rounds weigh stability against a part of the utilisation, which it seldom doubles.

    It may cost any multiple of another objective, so that one gives way until the plant is safe.
    """
    if search.goal.is_of_utilisation:
        return _rounds(search, order_cost)
    found, scale = list[Found](), search.goal.scale
    for times in _CHEAPER:
        cheaper = replace(search, goal=replace(search.goal, scale=times * scale))
        found.append(_rounds(cheaper, order_cost / times))
        if not search.is_aware or _shortfall(search, found[-1].lowest) == (False, 0, 0):
            break
    best = min(found, key=lambda each: _shortfall(search, each.lowest))
    return best._replace(plain=found[0].plain)


def with_a_scale(search: Search) -> Search:
    """With the size of its objective at the optimum, so that every program is of order one."""
    if (goal := search.goal).is_of_utilisation:
        return search
    task = search.task
    by_rating = Design.from_factors(task, *rating_factors(task))
    first = 1.0 if goal.own_variables else abs(goal.measured(by_rating))
    rough = replace(search, goal=replace(goal, scale=first if 0 < first < float("inf") else 1.0))
    least = rough.attempt(rich_basis(task), search.first_voltage_factors).cost
    gained = goal.measured(by_rating) - least
    scale = max(abs(least), _LEAST_SCALE * gained if gained < float("inf") else 0)
    return replace(search, goal=replace(goal, scale=scale if scale > 1e-9 else 1.0))


def _rounds(search: Search, order_cost: float) -> Found:
    with lower_orders(search, order_cost) as lowest_order:
        best = plain = plain_optimum(search)
        if search.is_aware:
            best = in_half_planes(search, plain)
            best = damped(search, best, plain) if search.by_modes else best
            best = with_room(search, best) if _has_paid(search, best, plain) else plain
        return Found(plain, best, lowest_order(best))


def plain_optimum(search: Search) -> Attempt:
    """With m^v = m the voltage loop is the target's own, so untie them only for a gain."""
    search.progress("Optimising", 0.0)
    task, basis = search.task, rich_basis(search.task)
    tied = search.attempt(basis, search.first_voltage_factors)
    # As the frequency changes, the program holds the voltage, and would not see what m^v does.
    if search.first_voltage_factors != "tied" or any(task.demands):
        return tied
    enough = tied.cost / 1.015
    if search.goal.is_of_utilisation and enough <= bound_of(task, search.solver, enough):
        return tied
    free = search.attempt(basis, "free")
    return free if free.cost < tied.raised_by(-0.01) else tied


def _has_paid(search: Search, best: Attempt, plain: Attempt) -> bool:
    """If not, the plant is at fault, and the search for a remedy will say how."""
    is_ruinous = best.design.utilisation > 1 and best.cost > plain.raised_by(_RUINOUS_COST)
    return not (is_ruinous and plain.design.fits) and search.is_stable(best)


def _shortfall(search: Search, attempt: Attempt) -> tuple[bool, float, float]:
    """Whether it is unstable, and what it lacks of decay and of room. Small gains do not count."""
    if not search.is_stable(attempt):
        return True, 0, 0
    lacking_per_s = search.asked_per_s + BARELY_DAMPED_PER_S - attempt.decay_per_s
    overdrawn = attempt.first_cycles.buffer_use - 1 if search.lacks_room(attempt) else 0
    return False, round(max(lacking_per_s, 0), 1), round(max(overdrawn, 0), 2)
