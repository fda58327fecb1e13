"""An operator's rules in a program. A rule that excludes a disc is kept by a tangent half-plane."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.model import Design
from synth.design.reserve_model import MARGIN, has_a_moving_zero, reserve_model
from synth.design.reserve_rules import Condition
from synth.design.stated import Constraint, measure
from synth.linear.system import Array
from synth.synthesis.program.posing import Posing
from synth.synthesis.program.unknowns import Program

_KEPT = 0.9  # of the margin that the droop was chosen with, on other poles

Change = tuple[Any, Array]
"""Real unknowns, and what each adds to the readings."""


def margins(condition: Condition, instant: Array) -> Array:
    """They leave room for a droop that acts at once, if these readings of it keep the rule."""
    room = condition.fulfilments(instant) - 1
    return np.where(room > 0, np.minimum(room / 2, MARGIN), MARGIN)


def fulfilments(
    condition: Condition, near: Array, base: Array, *changes: Change, times: Any = 1.0
) -> Any:
    """From below, of the readings `base` with these changes. It is exact at `near`.

    If the changes are those of so many `times` the reserve, the result is too.

    No path within the half-planes meets a disc, so the curve stays on the same side of it.
    """
    normals = condition.normals(near)
    fixed = times * ((condition.offsets + base @ condition.matrix) * normals).real
    return fixed + sum(x @ (rows @ condition.matrix * normals).real for x, rows in changes)


def at_the_gates_ends(program: Program) -> list[list[Change]]:
    """For each end, the changes that the hydro turbines make. Nothing, if there are none."""
    task, basis = program.task, program.basis
    each = [
        [
            (task.plant.shares[k] * program.weights[row, :-1], rows)
            for rows in reserve_model(task).moved(k, basis.factor(basis.constant))
        ]
        for row, k in enumerate(program.rows.tolist())
        if basis.order and has_a_moving_zero(task.plant.units[k])
    ]
    return [*map(list, zip(*each, strict=True))]


@dataclass(frozen=True)
class AtEveryGate:
    """The target keeps this rule. So must the plant, wherever its turbines' zeros move."""

    stated: Constraint

    @property
    def name(self) -> str:
        return self.stated.name

    def impose(self, posing: Posing) -> None:
        assert self.stated.rule
        model = reserve_model(posing.program.task)
        own = model.of_the_target
        condition = next(x for x in model.conditions.each if x.rule is self.stated.rule[1])
        least = 1 + _KEPT * np.minimum(condition.fulfilments(own) - 1, MARGIN)
        for changes in at_the_gates_ends(posing.program):
            kept: cp.Constraint = fulfilments(condition, own, own, *changes) >= least
            posing.added.append(kept)

    def excess(self, design: Design) -> float:
        return next(measure(design, [self.stated])) - self.stated.most
