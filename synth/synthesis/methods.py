"""From a problem to a design, by the method that the problem names."""

from dataclasses import dataclass, replace

from synth.design.model import Design
from synth.design.rules import RULES, low_pass_factors, rating_factors
from synth.design.target import DesiredResponse
from synth.design.usage import measure_usage, require_room
from synth.errors import Refusal
from synth.problem.model import Problem
from synth.progress import Progress, silent
from synth.synthesis.bound import physical_bound
from synth.synthesis.grouping import merged
from synth.synthesis.search import ORDER_COST, Attempt, Search
from synth.synthesis.solvers import require_solver

MOST_UNITS_BY_MODES = 30  # beyond this, eigenvalues of the whole collector cost too much
STAND_IN_UNITS = 20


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
    return (search.smallest(search.reference()) if search.by_modes else _large(search)).design


def _large(search: Search) -> Attempt:
    """Do the searching on a stand-in, so that the fleet itself needs one or two programs."""
    problem = search.problem
    stand_in, group = merged(problem, STAND_IN_UNITS)
    if problem.design.peak_share is not None:  # it bounds single units, not merged ones
        options = problem.design.model_copy(update={"peak_share": None})
        stand_in = stand_in.model_copy(update={"design": options})
    trial = replace(search, problem=stand_in)
    rich = trial.reference()

    def for_the_fleet(plan: Attempt) -> Attempt:
        search.progress("Optimising the whole fleet", 0.0)
        found, planes = plan.solution, plan.planes
        if planes is not None:
            weights = {key: getattr(found, key)[group] for key in ("weights", "voltage_weights")}
            planes = planes.about(problem, search.target, replace(found, **weights))
        attempt = search.attempt(found.basis, found.voltage_factors, planes)
        for round_ in (1, 2):
            if planes is not None and not attempt.in_half_planes:
                search.progress("Optimising the whole fleet", round_ / 3)
                attempt = search.attempt(found.basis, found.voltage_factors, attempt.planes)
        return attempt

    small = for_the_fleet(trial.smallest(rich))
    # Merging pools the units' limits, so the stand-in shows about the best that can be done.
    near_best = small.utilisation <= (1 + ORDER_COST) * rich.utilisation
    if small.solution.basis == rich.solution.basis or (near_best and small.design.fits):
        return small
    reference = for_the_fleet(rich)
    return small if search.replaces(small, reference) else reference


@dataclass(frozen=True)
class Comparison:
    """The utilisation that no controller can beat, and those of the two hand rules."""

    physical_bound: float
    rating: float
    low_pass: float


def compare(problem: Problem, solver: str = "clarabel") -> Comparison:
    target = DesiredResponse.of(problem)
    by_rule = (
        max(usage.largest for usage in measure_usage(problem, target, *rule(problem)))
        for rule in (rating_factors, low_pass_factors)
    )
    return Comparison(physical_bound(problem, solver), *by_rule)
