"""Which few of a problem's constraints cannot be kept together."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from synth.base.errors import Refusal
from synth.base.wording import in_a_row, rounded
from synth.design.controllers import factor_passivity
from synth.design.shortfall import binding_text
from synth.linear.rational import transfer_function
from synth.synthesis.program.basis import rich_basis
from synth.synthesis.program.goal import (
    Objective,
    Requirement,
    is_of_utilisation,
    within_utilisation,
)
from synth.synthesis.program.solvers import NoSolution
from synth.synthesis.rounds.search import Attempt, Search

_MOST_NAMED = 6


def require_usable_pins(search: Search) -> None:
    for k, factor in search.goal.pins.items():
        unit = search.task.plant.units[k]
        law = unit.kind.outer_law
        found = factor_passivity(transfer_function(factor), search.task.target, law)
        if found.grade not in law.passing_grades:
            raise Refusal(
                f'unit "{unit.name}": with its pinned participation, its controller '
                f"{found.reason}. Change that factor, or remove it."
            )
        if factor.D.any() and not unit.kind.responds_at_once:
            raise Refusal(
                f'unit "{unit.name}": a {unit.kind} unit can take no share at the first instant. '
                "Add a lag to the den of its participation."
            )


def conflict(search: Search) -> str | None:
    """A sentence on a set of requirements that no factors keep, though they keep any part of it."""
    search.progress("Looking for the constraints that conflict", 0.0)
    if _least_utilisation(search, ()) is None or _least_utilisation(
        search, search.goal.requirements
    ):
        return None  # the solver is at fault
    found = _needed(
        [], [*search.goal.requirements], lambda each: not _least_utilisation(search, each)
    )
    names = in_a_row([each.name for each in found], _MOST_NAMED)
    order = search.task.options.order
    factors = "no passive factors" + f" of order {order}" * (order is not None)
    text = f"{factors} keep {names}{' together' * (len(found) > 1)}"
    others = [each for each in found if not is_of_utilisation(each)]
    if len(others) < len(found) and (least := _least_utilisation(search, others)):
        return (
            f"{text}: the least utilisation {'with the others ' * bool(others)}is "
            f"{rounded(least.cost)}, and the limits that bind are {binding_text(least.design)}. "
            f"Relax {'one of them' if others else 'it'}, or add to those limits."
        )
    return f"{text}, and add up to 1. Relax {'one of them' if found[1:] else 'it'}."


def overload(search: Search) -> str | None:
    """For a fleet that is too small: a clause on the requirements without which it would not be."""
    if not (stated := [*search.goal.requirements]):
        return None

    def is_too_small(requirements: Sequence[Requirement]) -> bool:
        return not _least_utilisation(search, [*requirements, within_utilisation(1.0)])

    if is_too_small([]) or not is_too_small(stated):
        return None
    found = _needed([], stated, is_too_small)
    names = in_a_row([each.name for each in found], _MOST_NAMED)
    return f"those limits conflict with {names}{' together' * (len(found) > 1)}"


def _least_utilisation(search: Search, requirements: Sequence[Requirement]) -> Attempt | None:
    goal = replace(search.goal, objective=Objective(), requirements=tuple(requirements), scale=0.0)
    with suppress(NoSolution):
        basis = rich_basis(search.task)
        return replace(search, goal=goal).attempt(basis, search.first_voltage_factors)
    return None


def _needed(
    kept: list[Requirement],
    doubtful: list[Requirement],
    conflicts: Callable[[Sequence[Requirement]], bool],
) -> list[Requirement]:
    """Those of `doubtful` that a conflict needs beside `kept`, by Junker's QuickXplain."""
    if kept and conflicts(kept):
        return []
    if len(doubtful) < 2:
        return doubtful
    first, second = doubtful[: len(doubtful) // 2], doubtful[len(doubtful) // 2 :]
    second = _needed(kept + first, second, conflicts)
    return _needed(kept + second, first, conflicts) + second
