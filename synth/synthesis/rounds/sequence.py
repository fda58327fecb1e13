"""The order of the rounds. Each is judged by the controllers that it delivers."""

from dataclasses import replace
from math import inf
from typing import NamedTuple

from synth.design.model import Design
from synth.design.rules import low_pass_factors, rating_factors
from synth.synthesis.program.basis import rich_basis
from synth.synthesis.program.bound import bound_of
from synth.synthesis.rounds import ringing
from synth.synthesis.rounds.order import ORDER_COST, lower_orders
from synth.synthesis.rounds.search import Attempt, Search
from synth.synthesis.rounds.stabilising import (
    BARELY_DAMPED_PER_S,
    damped,
    in_half_planes,
    with_room,
)

_RUINOUS_COST = 0.3  # beyond this, stability is given up if the step would no longer fit
_LEAST_SCALE = 0.01  # of what optimising gains over the hand rules
# In turn: the spare decay in 1/s that is aimed at, and how many times less the cost counts.
_INSISTING = ((0.0, 1), (2.0, 1), (2.0, 8), (2.0, 64))


class Found(NamedTuple):
    plain: Attempt  # without the rounds
    reference: Attempt  # the best on the rich basis
    lowest: Attempt  # of the lowest order that does nearly as well


def run_rounds(search: Search, order_cost: float = ORDER_COST) -> Found:
    """The rounds weigh stability against a part of the utilisation, which it seldom doubles.

    Another goal can push a unit to the edge, and stability may cost any multiple of another
    objective. So they are run again, with more weight on stability, until the plant is safe.
    """
    goal, found = search.goal, list[Found]()
    if search.is_for_steps or not (search.is_aware and search.by_modes):
        return _rounds(search, order_cost)
    for spare_per_s, times in _INSISTING[: 2 if goal.is_of_utilisation else None]:
        task = replace(search.task, spare_decay_per_s=spare_per_s)
        insisting = replace(search, task=task, goal=replace(goal, scale=times * goal.scale))
        found.append(_rounds(insisting, order_cost / times))
        if not any(_shortfall(search, found[-1].lowest)):
            break
    best = min(found, key=lambda each: _shortfall(search, each.lowest))
    return best._replace(plain=found[0].plain)


def with_a_scale(search: Search) -> Search:
    """With the size of its objective, so that every program is of order one.

    That is its least value. But it may be 0, or hold a large constant, so it is kept near to how
    far the hand rules are from it.
    """
    if (goal := search.goal).is_of_utilisation:
        return search
    task = search.task
    rules = [Design.from_factors(task, *rule(task)) for rule in (rating_factors, low_pass_factors)]
    first, second = (1.0, 0.0) if goal.own_variables else map(goal.measured, rules)
    rough = min(filter(_is_a_size, (abs(first), abs(first - second))), default=1.0)
    there = replace(search, goal=replace(goal, scale=rough))
    least = there.attempt(rich_basis(task), search.first_voltage_factors).cost
    gaps = (abs(goal.measured(each) - least) for each in rules)
    gap = max(filter(_is_a_size, gaps), default=None)
    scale = min(max(abs(least), _LEAST_SCALE * gap), gap) if gap else abs(least)
    return replace(search, goal=replace(goal, scale=scale if _is_a_size(scale) else 1.0))


def _is_a_size(value: float) -> bool:
    return 1e-9 < value < inf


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
    if task.spare_decay_per_s:  # more freedom for the rounds
        return search.attempt(basis, "free")
    enough = tied.cost / 1.015
    if search.goal.is_of_utilisation and enough <= bound_of(task, search.solver, enough):
        return tied
    free = search.attempt(basis, "free")
    return free if free.cost < tied.raised_by(-0.01) else tied


def _has_paid(search: Search, best: Attempt, plain: Attempt) -> bool:
    """If not, the plant is at fault, and the search for a remedy will say how."""
    is_ruinous = best.design.utilisation > 1 and best.cost > plain.raised_by(_RUINOUS_COST)
    return not (is_ruinous and plain.design.fits) and search.is_stable(best)


def _shortfall(search: Search, attempt: Attempt) -> tuple[float, ...]:
    """Instability, and then what it lacks of decay, room and calm. Small gains do not count."""
    if not search.is_stable(attempt):
        return (1.0,)
    lacking_per_s = search.asked_per_s + BARELY_DAMPED_PER_S - attempt.decay_per_s
    overdrawn = attempt.first_cycles.buffer_use - 1 if search.lacks_room(attempt) else 0
    rings = ringing.ringing(attempt.design) / ringing.ENOUGH - 1
    return 0, round(max(lacking_per_s, 0), 1), round(max(overdrawn, 0), 2), round(max(rings, 0), 1)
