"""What factors are designed for: a plant, the response wanted of it, and its problem."""

from dataclasses import dataclass
from typing import Self

from synth.design.target import DesiredResponse
from synth.plant.model import Plant
from synth.problem.model import DesignOptions, Disturbance, Problem


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    plant: Plant
    target: DesiredResponse

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """With a first guess at what the file leaves open: inner loops, and an operator's T_des."""
        plant = Plant.of(problem)
        return cls(problem, plant, DesiredResponse.of(problem.target, plant))

    @property
    def step(self) -> Disturbance:
        return self.problem.disturbance

    @property
    def options(self) -> DesignOptions:
        return self.problem.design
