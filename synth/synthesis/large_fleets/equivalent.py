"""The rounds run on a small aggregate equivalent, whose guides then steer the whole fleet."""

from collections.abc import Sequence
from dataclasses import replace

from synth.plant.grouping import merged
from synth.synthesis.large_fleets.partition import by_partitions
from synth.synthesis.program.unknowns import Guide
from synth.synthesis.rounds.first_cycles import FirstCycles
from synth.synthesis.rounds.half_planes import HalfPlanes, views_of_members
from synth.synthesis.rounds.order import ORDER_COST
from synth.synthesis.rounds.search import Attempt, Search
from synth.synthesis.rounds.sequence import reference_and_lowest

EQUIVALENT_UNITS = 12
_ROUNDS = 3


def large_fleet(search: Search) -> Attempt:
    """At the equivalent's order, unless the fleet does much worse there than that did."""
    task = search.task
    equivalent, group = merged(task.plant, EQUIVALENT_UNITS)
    options = task.options.model_copy(update={"peak_share": None})  # it is for single units
    problem = task.problem.model_copy(update={"design": options})
    views = views_of_members(task.plant, equivalent, group)
    trial = replace(search, task=replace(task, problem=problem, plant=equivalent), views=views)
    rich, plan = reference_and_lowest(trial, ORDER_COST / 2)  # the fleet may pay more
    guides = trial.guides(rich)
    planes = next((g.for_fleet(task) for g in guides if isinstance(g, HalfPlanes)), None)
    room = [replace(guide, group=group) for guide in guides if isinstance(guide, FirstCycles)]

    def for_the_fleet(like: Attempt, near: Attempt | None, rounds: int) -> Attempt:
        """With the half-planes about `near` if it is within them, or else about `like`."""
        if near and near.in_half_planes:
            return _rounds(search, like, near.planes, room, rounds)
        start = planes and planes.about(like.solution.for_members(group))
        return _rounds(search, like, start, room, rounds)

    if plan is rich:
        return for_the_fleet(rich, None, _ROUNDS)
    small = for_the_fleet(plan, None, 1)
    is_safe = planes is None or small.in_half_planes
    most = (1 + ORDER_COST) * rich.solution.utilisation
    if is_safe and small.cost <= most and (small.design.fits or not rich.design.fits):
        return small
    reference = for_the_fleet(rich, small, _ROUNDS)
    if reference.in_half_planes:
        small = for_the_fleet(plan, reference, 1)
    as_safe = small.in_half_planes or not reference.in_half_planes
    return small if as_safe and small.costs_at_most(ORDER_COST, over=reference) else reference


def _rounds(
    search: Search, like: Attempt, planes: HalfPlanes | None, room: Sequence[Guide], rounds: int
) -> Attempt:
    """Turn the half-planes towards the fleet's factors, until those fit in at little cost."""
    found = []
    for _ in range(rounds):
        guides = [planes, *room] if planes else []
        latest = search.judged(by_partitions(search, like.solution, guides), *guides)
        found.append(latest)
        is_done = latest.in_half_planes and latest.costs_at_most(ORDER_COST / 2, over=like)
        if (planes := latest.planes) is None or is_done:
            break
    return min(found, key=lambda attempt: (not attempt.in_half_planes, attempt.cost))
