"""An operator's rules as constraints on the filters of a fleet that is not bought yet."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp

from synth.design.reserve_model import has_a_moving_zero, reserve_model
from synth.design.reserve_rules import ON_A_GRID
from synth.explore.sizing.courses import Courses, of_the_droop
from synth.synthesis.program.reserve import Change, fulfilments, margins

_TANGENTS = 4  # how often the half-planes follow the curve
_BINDS = 1e-3


class WithinRules:
    """For `multiple` times the reserve. `shares` are the units' parts of an instant droop."""

    def __init__(self, courses: Courses, shares: Any, fading: Any, multiple: Any) -> None:
        task, states = courses.task, courses.basis.factor(courses.basis.constant)
        self._model = model = reserve_model(task)
        self._multiple, self._near, self._moves = multiple, model.of_the_target, 0
        self._own: Change = cp.sum(fading, axis=0), of_the_droop(model.read, task.target, states)
        moving = [
            [(shares[k, :-1], rows) for rows in model.moved(k, states)]
            for k, unit in enumerate(task.plant.units)
            if has_a_moving_zero(unit)
        ]
        self._gates: list[tuple[Change, ...]] = [(), *zip(*moving, strict=True)]

    def constraints(self) -> list[cp.Constraint]:
        return [room >= 0 for _, room in self._rooms()]

    def follow(self) -> bool:
        """After a solve: turns the half-planes to its curve, and says if that may gain anything."""
        multiple = float(self._multiple.value)
        binds = any(turns and room.value.min() < _BINDS for turns, room in self._rooms())
        if not binds or multiple < _BINDS or self._moves >= _TANGENTS:
            return False
        weights, rows = self._own
        self._near = self._model.of_the_target + weights.value @ rows / multiple
        self._moves += 1
        return True

    def _rooms(self) -> Iterator[tuple[bool, Any]]:
        """Beyond each condition and its margin, with whether a half-plane stands in for it."""
        instant, multiple = self._model.of_the_target, self._multiple
        for condition in self._model.conditions.each:
            least = multiple * (1 + margins(condition, instant))
            for changes in self._gates:
                kept = fulfilments(
                    condition, self._near, instant, self._own, *changes, times=multiple
                )
                yield condition.rule in ON_A_GRID, kept - least
