"""The open program: a problem, with an objective and constraints that its user writes in cvxpy."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cvxpy as cp

from synth.base.errors import InputError
from synth.base.progress import Progress, silent
from synth.base.quiet import without_warnings
from synth.base.wording import listed
from synth.design.gauges import Limit
from synth.design.optimum import Posed
from synth.design.scheduling import may_be_scheduled
from synth.design.wear import power_noises
from synth.explore.front import pareto_front
from synth.explore.signals import Signal
from synth.files.atomic import require_writable
from synth.files.names import as_spelled_in
from synth.problem.model import Problem
from synth.problem.objective import Objective as ObjectiveTable
from synth.results.of_design import Result
from synth.synthesis.methods import cvxpy_problem
from synth.synthesis.program import quantities, written
from synth.synthesis.program.goal import Goal, Objective, within_utilisation
from synth.workflow import output_folder, pipeline

if TYPE_CHECKING:
    from synth.explore.front import Front

MOST_CONSTRAINTS = 1_000  # names
_LONGEST_NAME = 200
_WITH_WEIGHTS = quantities.Utilisation, quantities.Course


class Formulation:
    """What `formulate` returns. It starts with the objective and constraints of its problem.

    Its expressions are cvxpy's, in MW, Hz and seconds. After `synthesise` or `run`, those that the
    objective and the constraints hold have the delivered design's `value`.
    """

    def __init__(self, problem: Problem) -> None:
        if problem.design.method != "optimal":
            raise InputError(
                f'[design] method = "{problem.design.method}" has no program to open; remove it.'
            )
        self._problem = problem
        self._objective: tuple[str, Any] | None = None
        self._constraints: dict[str, written.Constraints] = {}
        self._largest_utilisation = (problem.objective or ObjectiveTable()).largest_utilisation

    def factor(self, unit: str) -> Signal:
        """m_k(s), the unit's part of the plant's power."""
        return Signal(self._problem, self._position(unit), False)

    def power(self, unit: str) -> Signal:
        """Its active power: in MW per Hz of the grid's frequency, or in MW in a disturbance."""
        return Signal(self._problem, self._position(unit), True)

    def rms_mw(self, unit: str) -> cp.Expression:
        """Of its power, in the frequency that `[objective]` describes. It is convex."""
        return written.convex(quantities.H2Norm(self._position(unit), power_noises), self._problem)

    @cached_property
    def utilisation(self) -> cp.Expression:
        """The largest use of any limit in any disturbance. It is convex."""
        return written.convex(quantities.Utilisation(), self._problem, is_sampled=True)

    def constrain(self, name: str, *constraints: cp.Constraint | Iterable[cp.Constraint]) -> None:
        """Add convex constraints under a name, in place of any that had it. None drops them."""
        _require_name(name)
        flat = [
            c for each in constraints for c in (each if isinstance(each, list | tuple) else [each])
        ]
        for constraint in flat:
            if not isinstance(constraint, cp.Constraint):
                raise InputError(
                    f'"{name}": must be cvxpy constraints on the program\'s expressions, such as '
                    f"cp.abs(x) <= 1, and not of type {type(constraint).__name__}."
                )
            self._require_usable(name, constraint, constraint.is_dcp())
        if not flat:
            self._constraints.pop(name, None)
        elif name not in self._constraints and len(self._constraints) >= MOST_CONSTRAINTS:
            raise InputError(f'"{name}": a program takes {MOST_CONSTRAINTS:,} names; share one.')
        else:
            self._constraints[name] = written.Constraints(name, tuple(flat))

    def minimise(
        self,
        objective: cp.Expression,
        name: str = "own objective",
        *,
        largest_utilisation: float | None = None,
    ) -> None:
        """Set a convex objective. The utilisation then stays at or below `largest_utilisation`.

        That is the file's by default, and the file's holds anyway if the file minimises wear.
        """
        stated = name, self._checked(name, objective)
        if (most := largest_utilisation) is not None:
            if isinstance(most, bool) or not isinstance(most, Real) or not 0.01 <= float(most) <= 1:
                raise InputError("largest_utilisation: must be a number from 0.01 to 1.")
            self._largest_utilisation = float(most)
        self._objective = stated

    @without_warnings()
    def synthesise(
        self,
        output: str | Path | None = None,
        *,
        solver: str = "clarabel",
        progress: Progress = silent,
    ) -> Result:
        """Design and certify, as `synth.synthesise` does."""
        folder = _folder(output)
        outcome = pipeline.design_and_certify(self._posed(), solver, progress, self._goal())
        if folder:
            output_folder.save(outcome, folder)
        return self._with_values(Result(outcome))

    @without_warnings()
    def run(
        self,
        output: str | Path | None = None,
        *,
        solver: str = "clarabel",
        seed: int = 0,
        progress: Progress = silent,
    ) -> Result:
        """Design, certify, confirm in EMT and report, as `synth.run` does."""
        from synth import report

        folder, goal = _folder(output), self._goal()
        outcome = pipeline.design_and_confirm(self._posed(), solver, progress, seed, goal=goal)
        if folder:
            output_folder.save(outcome, folder, report.report_html(outcome))
        return self._with_values(Result(outcome))

    @without_warnings()
    def front(
        self,
        objectives: Mapping[str, cp.Expression],
        points: int = 7,
        *,
        solver: str = "clarabel",
        progress: Progress = silent,
    ) -> Front:
        """The Pareto front of two named objectives, under the program's constraints."""
        if not isinstance(objectives, Mapping) or len(objectives) != 2:
            raise InputError("objectives: must be a dict of two names and their expressions.")
        both = {name: self._checked(name, each) for name, each in objectives.items()}
        problem = self._posed(*both.values())

        def designed(name: str, *more: written.Constraints) -> Result:
            goal = self._goal((name, both[name]), *more)
            outcome = pipeline.certified(problem, solver, silent, goal, in_full=False)
            assert outcome.design
            assert outcome.design.optimum
            goal.measured(outcome.design, outcome.design.optimum.own_values)
            written.take_values(outcome.design, *both.values())
            return Result(outcome)

        return pareto_front(both, points, designed, progress)

    @without_warnings()
    def to_cvxpy(self) -> cp.Problem:
        """The first program of a design, without the rounds that stabilise it and lower its order.

        Solving it gives the expressions their values, and makes no design.
        """
        return cvxpy_problem(self._posed(), self._goal())

    def __repr__(self) -> str:
        goal = self._goal()
        names = ", ".join(each.name for each in goal.requirements)
        return f"<Formulation: minimise {goal.objective.name}{f', within {names}' * bool(names)}>"

    def _posed(self, *objectives: Any) -> Problem:
        """With fixed factors, if an expression is of a factor alone and the file does not choose.

        A plant controller could give that unit any share of the droop, whatever was bounded.
        """
        problem, constraints = self._problem, self._constraints.values()
        stated = [*(objectives or (self._objective or ())[1:])]
        stated += [c for each in constraints for c in each.written]
        is_safe = all(isinstance(x.quantity, _WITH_WEIGHTS) for x in written.placeholders(*stated))
        if is_safe or problem.design.scheduling or not may_be_scheduled(problem):
            return problem
        options = problem.design.model_copy(update={"scheduling": False})
        return problem.model_copy(update={"design": options})

    def _goal(self, objective: tuple[str, Any] | None = None, *more: written.Constraints) -> Goal:
        goal, added = Goal.of(self._problem), [*self._constraints.values(), *more]
        requirements, name = [*goal.requirements, *added], None
        expressions = [c for each in added for c in each.written]
        if (objective := objective or self._objective) and objective[1] is self.utilisation:
            goal = replace(goal, objective=Objective())
            name = goal.objective.name if self._problem.minimises_wear else None
        elif objective:
            name, expressions = objective[0], [*expressions, objective[1]]
            goal = replace(goal, objective=Objective(name, written.Expression(objective[1])))
            cap = within_utilisation(self._largest_utilisation)
            requirements += [cap] * all(cap.name != each.name for each in requirements)
        posed, own = Posed(name, tuple(x.label for x in added)), written.own_variables(*expressions)
        return replace(goal, requirements=(*requirements,), posed=posed, own_variables=own)

    def _with_values(self, result: Result) -> Result:
        """The search for a remedy may have left them those of another design."""
        if (design := result._outcome.design) and design.optimum:
            self._goal().measured(design, design.optimum.own_values)
            each = [c for constraints in self._constraints.values() for c in constraints.written]
            written.take_values(design, self.utilisation, *each, *(self._objective or ())[1:])
        return result

    def _position(self, unit: str) -> int:
        names = [each.name for each in self._problem.units]
        if (name := as_spelled_in(names, unit)) not in names:
            raise InputError(f'no unit is named "{name}"; choose from {listed(names, 12)}.')
        return names.index(name)

    def _checked(self, name: str, objective: Any) -> Any:
        _require_name(name)
        if isinstance(objective, cp.Minimize):
            objective = objective.expr
        if not (
            isinstance(objective, cp.Expression) and objective.is_scalar() and objective.is_real()
        ):
            raise InputError(
                f'"{name}": an objective must be one real cvxpy expression; add its entries with '
                "cp.sum, or take cp.abs of a complex one."
            )
        self._require_usable(name, objective, objective.is_convex())
        return objective if objective.shape == () else cp.sum(objective)

    def _require_usable(self, name: str, stated: Any, is_convex: bool) -> None:
        if not is_convex:
            raise InputError(
                f'"{name}": is not convex by cvxpy\'s rules. A norm, an RMS, cp.abs and the '
                "utilisation can be minimised and bounded from above, but not from below."
            )
        if any(each.owner != self._problem for each in written.placeholders(stated)):
            raise InputError(f'"{name}": holds an expression of another problem\'s program.')
        if any(x.attributes["boolean"] or x.attributes["integer"] for x in stated.variables()):
            raise InputError(f'"{name}": has a variable of whole numbers, which is not convex.')
        if any(parameter.value is None for parameter in stated.parameters()):
            raise InputError(f'"{name}": has a cvxpy parameter without a value; give it one.')


def _require_name(name: object) -> None:
    if (
        not (isinstance(name, str) and name.strip() and name.isprintable())
        or len(name) > _LONGEST_NAME
    ):
        raise InputError(f"name: must be a line of text, of 1 to {_LONGEST_NAME} characters.")
    if name in set(Limit):
        raise InputError(f'name: "{name}" is that of a built-in limit; choose another.')


def _folder(output: str | Path | None) -> Path | None:
    if output is not None:
        require_writable(Path(output))
    return None if output is None else Path(output)
