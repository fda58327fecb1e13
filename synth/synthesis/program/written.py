"""Objectives and constraints that a user writes in cvxpy.

Their expressions hold placeholders, and not a program's unknowns. Every program ties those to its
own, so one expression serves on any basis, and can be measured on the delivered factors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.model import Design
from synth.design.optimum import Price
from synth.synthesis.program.posing import MARGIN, Posing
from synth.synthesis.program.quantities import Quantity

TOLERANCE = 1e-4  # of the size of a constraint's sides, by which delivered factors may break it
_LEAST_SIZE = 0.01
_MARK = "synth_placeholder"


@dataclass(frozen=True, eq=False)
class Placeholder:
    """Its variable equals an affine quantity, or is at least a convex one."""

    variable: cp.Variable
    quantity: Quantity
    owner: object
    is_convex: bool = False
    is_sampled: bool = False  # a program then sees slightly less than the true value

    def __post_init__(self) -> None:
        setattr(self.variable, _MARK, self)  # cvxpy does not know a subclass for a variable

    def tie(self, posing: Posing) -> None:
        if not posing.is_new(variable := self.variable):
            return
        own = self.quantity.expression(posing)
        if not self.is_convex:
            posing.added.append(variable == cp.reshape(own, variable.shape, order="C"))
            return
        margin = max([MARGIN, *posing.sampling.wider.values()]) * self.is_sampled
        posing.added.append(own <= (1 - margin) * variable)


def affine(
    quantity: Quantity, owner: object, shape: tuple[int, ...], is_complex: bool
) -> cp.Expression:
    return Placeholder(cp.Variable(shape, complex=is_complex), quantity, owner).variable


def convex(quantity: Quantity, owner: object, is_sampled: bool = False) -> cp.Expression:
    """Inside a convex atom, so that cvxpy's rules refuse to maximise it or bound it from below."""
    return cp.pos(Placeholder(cp.Variable(), quantity, owner, True, is_sampled).variable)


def placeholders(*written: Any) -> Iterator[Placeholder]:
    return (getattr(x, _MARK) for each in written for x in each.variables() if hasattr(x, _MARK))


def own_variables(*written: Any) -> tuple[cp.Variable, ...]:
    """The user's."""
    variables = {x.id: x for each in written for x in each.variables() if not hasattr(x, _MARK)}
    return tuple(variables.values())


def take_values(design: Design, *written: Any) -> None:
    for each in placeholders(*written):
        each.variable.save_value(np.reshape(each.quantity.measured(design), each.variable.shape))


@dataclass(frozen=True, eq=False)
class Expression:
    """A convex number, as a quantity."""

    written: Any

    def expression(self, posing: Posing) -> Any:
        for each in placeholders(self.written):
            each.tie(posing)
        return self.written

    def measured(self, design: Design) -> float:
        take_values(design, self.written)
        return float(self.written.value)


@dataclass(frozen=True, eq=False)
class Constraints:
    """Some under one name, as a requirement."""

    label: str
    written: tuple[cp.Constraint, ...]

    @property
    def name(self) -> str:
        return f'"{self.label}"'

    def impose(self, posing: Posing) -> None:
        for each in placeholders(*self.written):
            each.tie(posing)
        posing.added += self.written
        if bounds := [c for c in self.written if isinstance(c, cp.constraints.Inequality)]:
            posing.price(
                Price(self.label, None, 0.0, "of its bound"),
                lambda: float(sum(np.sum(np.real(c.dual_value)) for c in bounds)),
                lambda: max(map(_size, bounds)),
            )

    def excess(self, design: Design) -> float:
        take_values(design, *self.written)
        return max(float(np.max(c.violation())) / _size(c) for c in self.written) - TOLERANCE


def _size(constraint: cp.Constraint) -> float:
    return max(_LEAST_SIZE, *(float(np.abs(side.value).max()) for side in constraint.args))
