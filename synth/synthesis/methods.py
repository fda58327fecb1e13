"""From a problem to a design, by the method that the problem names."""

from dataclasses import replace

from synth.base.errors import Refusal
from synth.base.progress import Progress, silent
from synth.design.comparison import Comparison
from synth.design.model import Design
from synth.design.rules import RULES, low_pass_factors, rating_factors
from synth.design.target import DesiredResponse
from synth.design.usage import require_room, utilisation
from synth.problem.model import Problem
from synth.synthesis.attempt import Attempt
from synth.synthesis.bound import physical_bound
from synth.synthesis.coupling import HalfPlanes
from synth.synthesis.first_cycles import FirstCycles
from synth.synthesis.grouping import merged
from synth.synthesis.order import ORDER_COST, lowest_order
from synth.synthesis.program import Guide, Solution
from synth.synthesis.search import Search
from synth.synthesis.solvers import require_solver

MOST_UNITS_BY_MODES = 30  # beyond this, eigenvalues of the whole collector cost too much
STAND_IN_UNITS = 16
_FLEET_ROUNDS = 3


def synthesise(problem: Problem, solver: str = "clarabel", progress: Progress = silent) -> Design:
    """Design the fleet's controllers. Raises Refusal where no controller follows."""
    require_solver(solver)
    require_room(problem)
    options, count = problem.design, len(problem.units)
    target = DesiredResponse.of(problem)
    target.require_attainable(local_feedback=options.voltage_feedback == "local")
    if options.method != "optimal":
        return Design.from_factors(problem, target, *RULES[options.method](problem))
    if options.peak_share is not None and options.peak_share * count <= 1:
        raise Refusal(
            f"{count} factors that add up to 1 cannot all stay below peak_share = "
            f"{options.peak_share:g}. Raise it above {1 / count:.4g}."
        )
    search = Search(problem, target, solver, progress, by_modes=count <= MOST_UNITS_BY_MODES)
    return (lowest_order(search, search.reference()) if search.by_modes else _large(search)).design


def _large(search: Search) -> Attempt:
    """Do the searching on a stand-in, so that the fleet itself needs about two programs.

    The second starts from the first one's half-planes, so it pays even at the same order.
    """
    problem = search.problem
    stand_in, group = merged(problem, STAND_IN_UNITS)
    if problem.design.peak_share is not None:  # it bounds single units, not merged ones
        options = problem.design.model_copy(update={"peak_share": None})
        stand_in = stand_in.model_copy(update={"design": options})
    trial = replace(search, problem=stand_in)
    rich = trial.reference()
    plan, planes, room = lowest_order(trial, rich), None, []
    for guide in trial.guides(rich):
        if isinstance(guide, HalfPlanes):
            planes = guide.about(problem, search.target, rich.solution.for_members(group))
        elif isinstance(guide, FirstCycles):
            room = [guide.for_members(group)]

    def for_the_fleet(like: Solution, planes: HalfPlanes | None) -> Attempt:
        guides: list[Guide] = [planes, *room] if planes else []
        return search.attempt(like.basis, like.voltage_factors, *guides)

    for round_ in range(_FLEET_ROUNDS):
        search.progress("Optimising the whole fleet", round_ / _FLEET_ROUNDS)
        reference = for_the_fleet(rich.solution, planes)
        if (planes := reference.planes) is None or reference.in_half_planes:
            break
    search.progress("Lowering the order", 0.0)
    small = for_the_fleet(plan.solution, planes)
    as_safe = small.in_half_planes or not reference.in_half_planes
    return small if as_safe and small.costs_at_most(ORDER_COST, over=reference) else reference


def compare(problem: Problem, solver: str = "clarabel") -> Comparison:
    target = DesiredResponse.of(problem)
    by_rule = (
        utilisation(problem, target, *rule(problem)) for rule in (rating_factors, low_pass_factors)
    )
    return Comparison(physical_bound(problem, solver), *by_rule)
