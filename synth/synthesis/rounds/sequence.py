"""The order of the rounds. Each is judged by the controllers that it delivers."""

from synth.synthesis.program.basis import rich_basis
from synth.synthesis.program.bound import bound_of
from synth.synthesis.rounds.order import ORDER_COST, lower_orders
from synth.synthesis.rounds.search import Attempt, Search
from synth.synthesis.rounds.stabilising import damped, in_half_planes, with_room

_RUINOUS_COST = 0.3  # beyond this, stability is given up if the step would no longer fit


def reference_and_lowest(search: Search, order_cost: float = ORDER_COST) -> tuple[Attempt, Attempt]:
    """The best design on the rich basis, and the one of lowest order that does nearly as well."""
    with lower_orders(search, order_cost) as lowest_order:
        best = plain = _plain_optimum(search)
        if search.is_aware:
            best = in_half_planes(search, plain)
            best = damped(search, best, plain) if search.by_modes else best
            best = with_room(search, best) if _has_paid(search, best, plain) else plain
        return best, lowest_order(best)


def _plain_optimum(search: Search) -> Attempt:
    """With m^v = m the voltage loop is the target's own, so untie them only for a gain."""
    search.progress("Optimising", 0.0)
    task, basis = search.task, rich_basis(search.task)
    tied = search.attempt(basis, search.first_voltage_factors)
    enough = tied.cost / 1.015
    if search.first_voltage_factors != "tied" or enough <= bound_of(task, search.solver, enough):
        return tied
    free = search.attempt(basis, "free")
    return free if free.cost < 0.99 * tied.cost else tied


def _has_paid(search: Search, best: Attempt, plain: Attempt) -> bool:
    """If not, the plant is at fault, and the search for a remedy will say how."""
    is_ruinous = best.design.utilisation > 1 and best.cost > (1 + _RUINOUS_COST) * plain.cost
    return not (is_ruinous and plain.design.fits) and search.is_stable(best)
