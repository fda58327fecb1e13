"""The lowest order that does nearly as well as a reference design, and is as safe."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from math import inf

from synth.base.cores import for_each, on_all_cores
from synth.base.progress import silent
from synth.design.rules import are_passive
from synth.synthesis.program.basis import Basis, small_bases
from synth.synthesis.program.optimise import cost_at_least
from synth.synthesis.program.solvers import NoSolution
from synth.synthesis.program.unknowns import Guide, Solution, VoltageFactors
from synth.synthesis.rounds.first_cycles import ENOUGH_ROOM
from synth.synthesis.rounds.search import Attempt, Search
from synth.synthesis.rounds.stabilising import WELL_DAMPED_PER_S, with_room

ORDER_COST = 0.01  # the part that a lower order may add to the cost
_USUAL_ORDER = 4
_SLIGHT_PER_S = 0.08  # of the decay
_FIRST_ORDERS = (0, _USUAL_ORDER, _USUAL_ORDER - 1)  # as `_walk` comes to them


@contextmanager
def lower_orders(search: Search, cost: float) -> Iterator[Callable[[Attempt], Attempt]]:
    """What finds the lowest order for a reference. An order that the problem fixes stays.

    Quick bounds rule out most bases. Spare cores find the first while the reference is designed.
    """
    task, guess = search.task, search.first_voltage_factors
    if task.options.order is not None:
        yield lambda reference: reference
        return
    first = [basis for order in _FIRST_ORDERS for basis in small_bases(task, order)]
    with on_all_cores(partial(_at_least, search, guess), first, beside_the_caller=True) as ahead:
        yield partial(_lowest, search, cost, ahead)


def _lowest(search: Search, cost: float, ahead: Iterator[float], reference: Attempt) -> Attempt:
    voltage = reference.solution.voltage_factors
    trial = partial(_replacement, search, reference, search.guides(reference), cost)

    def of_order(order: int) -> Solution | None:
        search.progress(f"Trying order {order}", 0.0)
        bases = small_bases(search.task, order)
        if voltage == search.first_voltage_factors and order in _FIRST_ORDERS:
            bounds = list(islice(ahead, len(bases)))
        else:
            bounds = for_each(partial(_at_least, search, voltage), bases)
        ranked = sorted(zip(bounds, bases, strict=True), key=lambda pair: pair[0])
        promising = [basis for bound, basis in ranked if bound <= reference.raised_by(cost)]
        if promising and (best := trial(promising[0])):  # usually, so that no worker need start
            return best
        with on_all_cores(trial, promising[1:], beside_the_caller=True) as tried:
            return next(filter(None, tried), None)

    found = list(_walk(of_order, _own_order(reference.solution)))
    return search.judged(found[-1]) if found else reference


def _walk(of_order: Callable[[int], Solution | None], too_high: int) -> Iterator[Solution]:
    """Constants; or else from the usual order down while that works, or up until it does."""
    if found := of_order(0):
        yield found
    elif found := of_order(_USUAL_ORDER):
        yield found
        while _own_order(found) > 1 and (found := of_order(_own_order(found) - 1)):
            yield found
    else:
        yield from islice(filter(None, map(of_order, range(_USUAL_ORDER + 1, too_high))), 1)


def _own_order(solution: Solution) -> int:
    """Without the poles of pinned factors."""
    return len(solution.basis.poles_rad_s)


def _at_least(search: Search, voltage: VoltageFactors, basis: Basis) -> float:
    try:
        return cost_at_least(search.program(basis, voltage), search.goal, search.solver)
    except NoSolution:
        return inf


def _replacement(
    search: Search, reference: Attempt, guides: list[Guide], cost: float, basis: Basis
) -> Solution | None:
    attempt = search.next_to(reference, *guides, basis=basis)
    if not attempt or not attempt.costs_at_most(cost, over=reference):
        return None
    attempt = with_room(replace(search, progress=silent), attempt, rounds=1)
    is_cheap = attempt.costs_at_most(cost, over=reference)
    if not (is_cheap and _is_as_safe(search, attempt, reference)):
        return None
    # A solve that ends short of its tolerance can be cheap because it is not passive.
    is_passive = are_passive(search.task, [unit.m for unit in attempt.design.units])
    return attempt.solution if is_passive else None


def _is_as_safe(search: Search, attempt: Attempt, reference: Attempt) -> bool:
    if not search.is_stable(reference):
        return True
    spare_per_s = min(reference.decay_per_s - search.asked_per_s, WELL_DAMPED_PER_S)
    lost_per_s = max(0.3 * spare_per_s, 0)
    if search.task.plant.is_machine.any():  # a rotor's swing has little, whatever the factors
        lost_per_s = max(lost_per_s, _SLIGHT_PER_S)
    return (
        (attempt.in_half_planes or not reference.in_half_planes)
        and search.is_stable(attempt)
        and attempt.decay_per_s > search.asked_per_s + spare_per_s - lost_per_s
        and not search.lacks_room(attempt, max(ENOUGH_ROOM, reference.first_cycles.buffer_use))
    )
