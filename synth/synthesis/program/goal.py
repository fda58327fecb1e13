"""What a program minimises and what it must keep, as values. A file's and a user's are alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import cvxpy as cp
import numpy as np

from synth.design.gauges import Limit
from synth.design.model import Design
from synth.design.optimum import PER, Posed, Price
from synth.design.rules import pinned_factors
from synth.design.stated import Constraint, measure, stated_constraints
from synth.linear.system import System
from synth.problem.disturbance import Step
from synth.problem.model import Problem
from synth.synthesis.program import lmis
from synth.synthesis.program.posing import Posing
from synth.synthesis.program.quantities import LargestGain, Quantity, RampRate, Utilisation, Wear
from synth.synthesis.program.reserve import AtEveryGate

_LEAST_SHARE = 0.02  # by which the row of a deeper notch is scaled
_BESIDE_A_SWING = 0.8  # of a gate's rate. A load step also swings the rotor, and so the gate.


class Requirement(Protocol):
    @property
    def name(self) -> str: ...

    def impose(self, posing: Posing) -> None: ...

    def excess(self, design: Design) -> float:
        """By what part the delivered factors break it. At or below 0, they keep it."""


@dataclass(frozen=True)
class Objective:
    name: str = "utilisation"
    quantity: Quantity = field(default_factory=Utilisation)


@dataclass(frozen=True)
class AtMost:
    stated: Constraint
    quantity: Quantity
    part: float = 1.0  # of the stated bound, that a program allows

    @property
    def name(self) -> str:
        return self.stated.name

    def impose(self, posing: Posing) -> None:
        c, kept = self.stated, self.part * (1 - posing.sampling.margin(self.name))
        size = max(c.most, _LEAST_SHARE) if c.limit is Limit.NOTCH else c.most
        posing.added.append(
            bound := self.quantity.expression(posing) / size <= kept * c.most / size
        )
        like = Price(c.limit, c.unit, 0.0, PER[c.limit], c.frequency_hz)
        posing.price(like, lambda: float(bound.dual_value) * kept / size, lambda: c.most)

    def excess(self, design: Design) -> float:
        return float(self.quantity.measured(design) / self.stated.most - 1)


@dataclass(frozen=True)
class Pin:
    """A program has no unknowns for this factor, and its basis has the factor's poles."""

    stated: Constraint
    factor: System

    @property
    def name(self) -> str:
        return self.stated.name

    def impose(self, posing: Posing) -> None:
        assert self.stated.position in posing.program.pinned

    def excess(self, design: Design) -> float:
        return next(measure(design, [self.stated])) - self.stated.most


@dataclass(frozen=True)
class PeakShare:
    """On every factor. The confirmation measures it."""

    most: float

    @property
    def name(self) -> str:
        return f"peak_share = {self.most:g}"

    def impose(self, posing: Posing) -> None:
        program = posing.program
        factors = cp.multiply(program.task.plant.shares[program.rows, None], program.weights)
        (bound,) = lmis.peak_share(factors, program.basis, self.most * (1 - 1e-5))
        posing.added.append(bound)
        posing.price(
            Price(Limit.PEAK_SHARE, None, 0.0, PER[Limit.PEAK_SHARE]),
            lambda: float(np.einsum("kii->", bound.dual_value[:, -2:, -2:])),
            lambda: self.most,
        )

    def excess(self, _design: Design) -> float:
        return 0.0


@dataclass(frozen=True)
class Goal:
    objective: Objective = field(default_factory=Objective)
    requirements: tuple[Requirement, ...] = ()
    # Of an objective other than the utilisation: what counts as much as a utilisation of 1.
    scale: float = 0.0
    posed: Posed = field(default_factory=Posed)
    own_variables: tuple[cp.Variable, ...] = ()  # that a user has added

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """As its file states it."""
        objective = Objective("wear", Wear()) if problem.minimises_wear else Objective()
        return cls(objective, tuple(_requirements(problem)))

    @property
    def is_of_utilisation(self) -> bool:
        return isinstance(self.objective.quantity, Utilisation)

    @property
    def is_separable(self) -> bool:
        """Whether it treats all units alike, so that any part of a fleet can pursue it alone."""
        return self.is_of_utilisation and all(isinstance(r, PeakShare) for r in self.requirements)

    @property
    def pins(self) -> dict[int, System]:
        return {r.stated.position: r.factor for r in self.requirements if isinstance(r, Pin)}

    def cost(self, posing: Posing) -> tuple[Any, float]:
        """An expression of order one, and the objective's value where that is 1.

        The requirements join the program.
        """
        for requirement in self.requirements:
            requirement.impose(posing)
        if self.is_of_utilisation:
            return posing.nominal, posing.per_nominal
        scale = self.scale or 1.0
        return self.objective.quantity.expression(posing) / scale, scale

    def measured(self, design: Design, own_values: Sequence[Any] = ()) -> float:
        """The objective. A user's own variables take any values that are given, and keep them."""
        for variable, value in zip(self.own_variables, own_values, strict=False):
            variable.save_value(value)
        return float(self.objective.quantity.measured(design))

    def excesses(self, design: Design) -> dict[str, float]:
        """Of the requirements that the delivered factors break, by name."""
        each = ((requirement.name, requirement.excess(design)) for requirement in self.requirements)
        return {name: excess for name, excess in each if not excess <= 0}

    def with_requirements(self, *requirements: Requirement) -> Self:
        return replace(self, requirements=requirements)


def within_utilisation(most: float) -> AtMost:
    return AtMost(Constraint(Limit.UTILISATION, most), Utilisation())


def is_of_utilisation(requirement: Requirement) -> bool:
    return isinstance(requirement, AtMost) and requirement.stated.limit is Limit.UTILISATION


def _requirements(problem: Problem) -> Iterator[Requirement]:
    if problem.design.peak_share is not None:
        yield PeakShare(problem.design.peak_share)
    pins = pinned_factors(problem)
    has_steps = any(isinstance(each, Step) for each in problem.disturbances)
    for each in stated_constraints(problem):
        match each.limit:
            case Limit.PIN:
                yield Pin(each, pins[each.position])
            case Limit.NOTCH:
                yield AtMost(each, LargestGain(each.position, np.array([each.frequency_hz])))
            case Limit.RAMP:
                swings = problem.units[each.position].turbine and has_steps
                yield AtMost(
                    each, RampRate(each.position, each.most), _BESIDE_A_SWING if swings else 1
                )
            case Limit.UTILISATION:
                yield within_utilisation(each.most)
            case Limit.RULE if any(unit.water_time_s for unit in problem.units):
                yield AtEveryGate(each)
