"""From a problem to a design, by the method that the problem names."""

from contextlib import suppress
from dataclasses import dataclass, replace

import cvxpy as cp

from synth.base.cores import on_one_thread
from synth.base.errors import Refusal
from synth.base.progress import Progress, silent
from synth.certificate.check.sides import least_damped
from synth.design.model import Design
from synth.design.optimum import Optimum
from synth.design.rules import (
    RULES,
    Comparison,
    are_passive,
    low_pass_factors,
    pinned_factors,
    rating_factors,
)
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.design.usage import require_room, utilisation
from synth.linear.damping import decay_for
from synth.linear.system import Array
from synth.problem.disturbance import Step
from synth.problem.model import Problem
from synth.smallsignal.modes import eigenvalues, swing_decay_per_s
from synth.smallsignal.worst_point import QUICK, damping_of
from synth.synthesis.calibration import calibrated
from synth.synthesis.conflict import conflict, overload, require_usable_pins
from synth.synthesis.droop import with_the_cheapest_droop
from synth.synthesis.hand_over import with_any_hand_over
from synth.synthesis.inner_loops.search import designed_loops
from synth.synthesis.island import with_governors_that_hold
from synth.synthesis.large_fleets.equivalent import large_fleet
from synth.synthesis.out_of_reach import (
    out_of_reach,
    require_governors_that_qualify,
    short_of_its_rules,
)
from synth.synthesis.program.basis import rich_basis
from synth.synthesis.program.bound import bound_of
from synth.synthesis.program.goal import Goal
from synth.synthesis.program.optimise import whole_problem
from synth.synthesis.program.solvers import NoSolution, require_solver
from synth.synthesis.real_notches import with_real_notches
from synth.synthesis.rounds.search import Attempt, Search
from synth.synthesis.rounds.sequence import run_rounds, with_a_scale
from synth.synthesis.rounds.stabilising import BARELY_DAMPED_PER_S
from synth.synthesis.watched import loops_to_watch

MOST_UNITS_BY_MODES = 30  # beyond this, eigenvalues of the whole collector cost too much
_RANGE_ROUNDS = 2
# A unit that a goal spares has a quick outer loop. With less, that rings at the unit's power limit.
_LEAST_VIRTUAL_R_PU, _LEAST_VIRTUAL_X_PU = 0.03, 0.06
# The envelope's search goes to 0.95. The model shifts only the collector, so that is overstated.
_LOWEST_PU = 0.85
_NO_COST = 0.03  # of stability, up to which the prices are those without it
_ENOUGH_DAMPING = 0.04  # beyond any that the task aims at


@on_one_thread()
def synthesise(
    problem: Problem,
    solver: str = "clarabel",
    progress: Progress = silent,
    goal: Goal | None = None,
) -> Design:
    """Design the fleet's controllers, for the file's goal unless another is given.

    Raises Refusal where no controller follows.
    """
    search = first_search(problem, solver, progress, goal)

    def designed(task: Task) -> Design:
        return with_real_notches(
            search.goal,
            lambda x: with_governors_that_hold(replace(search, task=task, goal=x), _designed),
        )

    try:
        design = with_any_hand_over(search.task, designed)
    except NoSolution:
        beyond = out_of_reach(problem, search.task.plant, solver)
        if reason := f"{beyond}. Add a fast unit." if beyond else conflict(search):
            raise Refusal(reason) from None
        raise
    if design.optimum and not design.fits:
        clauses = short_of_its_rules(design, solver), overload(replace(search, task=design.task))
        clause = "; ".join(filter(None, clauses)) or None
        design = replace(design, optimum=replace(design.optimum, conflict=clause))
    return replace(design, task=replace(design.task, problem=problem), posed=search.goal.posed)


@on_one_thread()
def cvxpy_problem(problem: Problem, goal: Goal, solver: str = "clarabel") -> cp.Problem:
    """The program that the rounds start from."""
    search = first_search(problem, solver, silent, goal)
    program = search.program(rich_basis(search.task), search.first_voltage_factors)
    return whole_problem(program, goal, solver)


def first_search(problem: Problem, solver: str, progress: Progress, goal: Goal | None) -> Search:
    """With the inner loops and the target settled."""
    require_solver(solver)
    require_governors_that_qualify(problem, solver)
    task = Task.of(_with_a_positive_step(problem) if goal is None else problem)
    require_room(task.plant)
    task.target.require_attainable(task.plant.local_feedback)
    options, count = problem.design, int(task.plant.responds_at_once.sum())
    if options.method == "optimal" and options.peak_share and options.peak_share * count <= 1:
        raise Refusal(
            f"{count} factor{'s' * (count > 1)} must add up to 1 at the first instant, and cannot "
            "all stay below peak_share = "
            f"{options.peak_share:g}. Raise it above {1 / count:.4g}."
        )
    by_modes = len(task.plant.units) <= MOST_UNITS_BY_MODES
    search = Search(task, solver, progress, by_modes, goal=goal or Goal.of(problem))
    if not search.is_for_steps:
        # An operator's law counts on a reactance, and its figures suffer from a resistance.
        resistance_pu = _LEAST_VIRTUAL_R_PU * (not problem.target.in_operators_terms)
        least_pu = complex(resistance_pu, _LEAST_VIRTUAL_X_PU)
        task = replace(task, least_virtual_pu=least_pu, lowest_frequency_pu=_LOWEST_PU)
    search = replace(search, task=settled(task, progress))
    search = replace(search, task=with_the_cheapest_droop(search))
    require_usable_pins(search)
    return search


def _with_a_positive_step(problem: Problem) -> Problem:
    """Both signs are designed for, but a solver's rounding would tell them apart."""
    step = problem.disturbance
    if not isinstance(step, Step) or isinstance(step.active_mw, tuple):
        return problem
    if (step.active_mw, step.reactive_mvar) > (0, 0):
        return problem
    return problem.model_copy(update={"disturbance": step.scaled(-1)})


def _designed(search: Search) -> Design:
    design = _with_loops_that_suit(search)
    task, goal = design.task, search.goal
    if task.target.coefficients is None:
        return design
    # How much of H the impedances hide depends on which units carry the droop.
    factors = [unit.m for unit in design.units], [unit.mv for unit in design.units]
    if (corrected := calibrated(task, lambda _: factors)) is task:
        return design
    if are_passive(corrected, factors[0]):
        same = Design.from_factors(corrected, *factors)
        if not design.optimum:  # a rule would give the same factors again
            return same
        value = goal.measured(same, design.optimum.own_values)
        if not goal.excesses(same):
            return replace(same, optimum=design.optimum.moved_to(value))
    return _factors(replace(search, task=corrected))


@dataclass(frozen=True)
class _DampingBeyond:
    ratio: float

    def __call__(self, modes: Array) -> float:
        return damping_of(modes + decay_for(self.ratio, modes))


def _with_loops_that_suit(search: Search) -> Design:
    """Constraints can force a factor far from the share by rating that its loops were tuned for."""
    design, task = _for_the_ranges(search), search.task
    may_retune = search.is_aware and search.by_modes and not search.is_for_steps
    if not (may_retune and design.optimum and any(u.open_settings for u in task.plant.units)):
        return design
    if (decay_per_s := _decay_per_s(design)) > BARELY_DAMPED_PER_S:
        return design
    with suppress(NoSolution):
        tried = _for_the_ranges(replace(search, task=_with_loops_for(design, search.progress)))
        if _decay_per_s(tried) > max(decay_per_s, 0) and (tried.fits or not design.fits):
            return tried
    return design


def _decay_per_s(design: Design) -> float:
    return swing_decay_per_s(eigenvalues(loops_to_watch(design)))


def _with_loops_for(design: Design, progress: Progress) -> Task:
    """Its task, with the inner loops tuned for its factors, and the target built for those."""
    task = design.task
    if task.plant.droop_may_be_absent:  # the swings are then least damped
        design = design.without_droop()
    plant = task.plant.with_loops(designed_loops(design, progress))
    target = DesiredResponse.of(task.problem.target, plant)
    if task.target.droop_lag and target.coefficients:
        lagging = replace(target.coefficients, droop_lag=task.target.droop_lag)
        target = DesiredResponse.built(lagging, plant)
    return calibrated(replace(task, plant=plant, target=target, watched=(), fitted_step=None))


def _for_the_ranges(search: Search) -> Design:
    """The corners are watched from the start. A point that turns out worse joins them."""
    design, task = _factors(search), search.task
    if not _aims_at_the_ranges(task):
        return design
    measure = _DampingBeyond(task.aimed_damping_ratio)
    point, damping = least_damped(design, QUICK, measure=measure, blends=())
    for _ in range(_RANGE_ROUNDS):
        if damping >= _ENOUGH_DAMPING or damping >= measure(eigenvalues(loops_to_watch(design))):
            break
        wider = replace(task, watched=(*design.task.watched, point))
        tried = _factors(replace(search, task=wider))
        point, reached = least_damped(tried, QUICK, measure=measure, blends=())
        if reached <= damping or (design.fits and not tried.fits):
            break
        design, damping = tried, reached
    return design


@on_one_thread()
def utilisation_without_ranges(design: Design, solver: str, progress: Progress) -> float | None:
    """With the same loops and target, for a stiff grid and an island alone, at the dispatch."""
    task, goal = design.task, Goal.of(design.problem)
    if not _aims_at_the_ranges(task) or design.posed or not goal.is_of_utilisation:
        return None
    narrow = replace(task, plant=task.plant.without_ranges(), watched=())
    try:
        return _factors(Search(narrow, solver, progress, by_modes=True, goal=goal)).utilisation
    except (Refusal, NoSolution):
        return None


def _aims_at_the_ranges(task: Task) -> bool:
    """It does so by moving modes, which takes factors that are free, and not too many."""
    is_free = task.options.method == "optimal" and task.options.network_aware
    return is_free and bool(task.plant.grids) and 1 < len(task.plant.units) <= MOST_UNITS_BY_MODES


def settled(task: Task, progress: Progress = silent) -> Task:
    """With its inner loops designed and its target built, both for sharing by rating.

    The loops of a unit whose factor is pinned are designed for that factor.
    """
    if not any(unit.open_settings for unit in task.plant.units):
        return calibrated(task)
    m, mv = rating_factors(task)
    pins = {task.problem.units[k].name: x for k, x in pinned_factors(task.problem).items()}
    m = [pins.get(unit.name, factor) for unit, factor in zip(task.plant.units, m, strict=True)]
    return _with_loops_for(Design.from_factors(task, m, mv), progress)


def _factors(search: Search) -> Design:
    """For inner loops and a target that are settled."""
    if (task := search.task).options.method != "optimal":
        return Design.from_factors(task, *RULES[task.options.method](task))
    search = with_a_scale(search)
    plain: Attempt | None
    if search.by_modes:
        plain, reference, best = run_rounds(search)
    else:
        plain, best = large_fleet(search)
        reference = best
    # A trust region bends the duals, and a low order ties limits to each other.
    priced = plain if plain and reference.costs_at_most(_NO_COST, over=plain) else reference
    optimum = Optimum(
        search.goal.objective.name,
        best.cost,
        plain.cost if plain else None,
        priced.solution.prices,
        own_values=best.solution.own_values,
    )
    as_given = replace(task, fitted_step=best.design.task.fitted_step)
    return replace(best.design, task=as_given, optimum=optimum)


def compare(task: Task, solver: str = "clarabel") -> Comparison:
    rules = {"rating": rating_factors, "low-pass": low_pass_factors}
    by_rule = (utilisation(task.by(method), *rule(task)) for method, rule in rules.items())
    return Comparison(bound_of(task, solver), *by_rule)
