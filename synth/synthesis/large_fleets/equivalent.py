"""The rounds run on a small aggregate equivalent, whose guides then steer the whole fleet."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from synth.plant.grouping import merged
from synth.smallsignal.closed_loop import state_count
from synth.smallsignal.modes import swing_decay_per_s
from synth.synthesis.large_fleets.near_rating import RADII, NearRating
from synth.synthesis.large_fleets.partition import by_partitions
from synth.synthesis.program.goal import Goal
from synth.synthesis.program.solvers import NoSolution
from synth.synthesis.program.unknowns import Guide, Solution
from synth.synthesis.rounds.first_cycles import FirstCycles
from synth.synthesis.rounds.half_planes import HalfPlanes, views_of_members
from synth.synthesis.rounds.order import ORDER_COST
from synth.synthesis.rounds.search import Attempt, Search
from synth.synthesis.rounds.sequence import plain_optimum, run_rounds
from synth.synthesis.rounds.stabilising import BARELY_DAMPED_PER_S

EQUIVALENT_UNITS = 12
_ROUNDS = 3
_MOST_STATES = 2500  # whose eigenvalues are worth their time
_WHOLE_ROUNDS = 8  # for a goal that the equivalent knew nothing of


def large_fleet(search: Search) -> tuple[Attempt | None, Attempt]:
    """The optimum without any guide, if that was sought, and the design."""
    plain, best = _by_half_planes(search)
    if best.in_half_planes or search.is_for_steps or not search.is_aware:
        return plain, best
    # The least utilisation in a step stays near sharing by rating by itself. Other optima do not.
    is_small = state_count(search.task.plant, best.design.units) <= _MOST_STATES
    for radius in RADII if is_small else RADII[1:2]:
        if is_small and swing_decay_per_s(best.modes) > BARELY_DAMPED_PER_S:
            break
        search.progress("Designing in stability", RADII.index(radius) / len(RADII))
        with suppress(NoSolution):
            tried = _solved(search, best.solution, [NearRating(radius)], best.solution)
            plain, best = (
                plain or best,
                tried if tried.design.fits or not best.design.fits else best,
            )
    return plain, best


def _by_half_planes(search: Search) -> tuple[Attempt | None, Attempt]:
    """At the equivalent's order, unless the fleet does much worse there than that did."""
    task = search.task
    equivalent, group = merged(task.plant, EQUIVALENT_UNITS)
    views = views_of_members(task.plant, equivalent, group)
    trial = replace(search, task=replace(task, plant=equivalent), views=views, goal=Goal())
    _, rich, plan = run_rounds(trial, ORDER_COST / 2)  # the fleet may pay more
    guides = trial.guides(rich)
    planes = next((g.for_fleet(task) for g in guides if isinstance(g, HalfPlanes)), None)
    room = [replace(guide, group=group) for guide in guides if isinstance(guide, FirstCycles)]

    def for_the_fleet(like: Attempt, near: Attempt | None, rounds: int) -> Attempt:
        """With the half-planes about `near` if it is within them, or else about `like`."""
        start = planes and planes.about(like.solution.for_members(group))
        start = near.planes if near and near.in_half_planes else start
        return _rounds(search, like, start, room, rounds, plain or like)

    plain = None if search.goal.is_separable else plain_optimum(search)
    if plain:
        reference = for_the_fleet(rich, None, _WHOLE_ROUNDS) if planes else plain
        with suppress(NoSolution):
            return plain, _cheaper(for_the_fleet(plan, reference, 1), reference)
        return plain, reference
    if plan is rich:
        return None, for_the_fleet(rich, None, _ROUNDS)
    small = for_the_fleet(plan, None, 1)
    is_safe = planes is None or small.in_half_planes
    most = (1 + ORDER_COST) * rich.solution.utilisation
    if is_safe and small.cost <= most and (small.design.fits or not rich.design.fits):
        return None, small
    reference = for_the_fleet(rich, small, _ROUNDS)
    if reference.in_half_planes:
        small = for_the_fleet(plan, reference, 1)
    return None, _cheaper(small, reference)


def _cheaper(small: Attempt, reference: Attempt) -> Attempt:
    as_safe = small.in_half_planes or not reference.in_half_planes
    return small if as_safe and small.costs_at_most(ORDER_COST, over=reference) else reference


def _rounds(
    search: Search,
    like: Attempt,
    planes: HalfPlanes | None,
    room: Sequence[Guide],
    rounds: int,
    ideal: Attempt,
) -> Attempt:
    """Turn the half-planes towards the fleet's factors, until those fit in at little cost."""
    found = list[Attempt]()
    for _ in range(rounds):
        guides = [planes, *room] if planes else []
        latest = _solved(search, like.solution, guides, (found[-1] if found else ideal).solution)
        is_done = latest.in_half_planes and latest.costs_at_most(ORDER_COST / 2, over=ideal)
        found.append(latest)
        if (planes := latest.planes) is None or is_done:
            break
    return min(found, key=lambda attempt: (not attempt.in_half_planes, attempt.cost))


def _solved(search: Search, like: Solution, guides: Sequence[Guide], near: Solution) -> Attempt:
    """A goal that tells units apart couples them all, and so takes one program for the fleet."""
    if search.goal.is_separable:
        return search.judged(by_partitions(search, like, guides), *guides)
    return search.attempt(like.basis, like.voltage_factors, *guides, near=near)
