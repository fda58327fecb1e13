"""The lowest order that does nearly as well as a reference design, and is as safe."""

from collections.abc import Iterator
from contextlib import suppress

from synth.synthesis.attempt import Attempt
from synth.synthesis.basis import Basis, small_bases
from synth.synthesis.first_cycles import ENOUGH_ROOM
from synth.synthesis.program import Program
from synth.synthesis.search import WELL_DAMPED_PER_S, Search
from synth.synthesis.solvers import NoSolution

ORDER_COST = 0.01  # the part of the utilisation that a lower order may cost


def lowest_order(search: Search, reference: Attempt) -> Attempt:
    """By bisection. An order that the problem fixes stays."""
    if search.task.options.order is not None:
        return reference
    guides, best, too_low = search.guides(reference), reference, -1

    def candidates(order: int) -> Iterator[Attempt]:
        for basis in _promising(search, order, reference):
            attempt = search.next_to(reference, *guides, basis=basis)
            if attempt and attempt.costs_at_most(ORDER_COST, over=reference):
                yield search.with_room(attempt, rounds=1)

    while (open_orders := best.order - too_low) > 1:
        search.progress("Lowering the order", 1 - open_orders / (reference.order + 1))
        order = (best.order + too_low + 1) // 2
        if found := next((a for a in candidates(order) if _replaces(search, a, reference)), None):
            best = found
        else:
            too_low = order
    return best


def _promising(search: Search, order: int, reference: Attempt) -> list[Basis]:
    """The bases that cost little without any guide, which is quick to find out; best first."""
    found = {}
    for basis in small_bases(search.task, order):
        program = Program(search.task, basis, reference.solution.voltage_factors)
        with suppress(NoSolution):
            found[basis] = program.least_utilisation(search.solver).utilisation
    most = (1 + ORDER_COST) * reference.utilisation
    return sorted((basis for basis in found if found[basis] <= most), key=found.__getitem__)


def _replaces(search: Search, attempt: Attempt, reference: Attempt) -> bool:
    if not attempt.costs_at_most(ORDER_COST, over=reference):
        return False
    if not search.is_stable(reference):
        return True
    spare_per_s = min(reference.decay_per_s - search.asked_per_s, WELL_DAMPED_PER_S)
    return (
        (attempt.in_half_planes or not reference.in_half_planes)
        and attempt.decay_per_s > max(0, search.asked_per_s + min(spare_per_s, 0.7 * spare_per_s))
        and not search.lacks_room(attempt, max(ENOUGH_ROOM, reference.first_cycles.buffer_use))
    )
