"""What the disturbances ask of a fleet that is not bought yet.

That depends a little on the fleet, whose impedance sets its swing. So it is taken from a trial
fleet that has every candidate, at about the size that will be needed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, Self

import numpy as np

from synth.base.errors import InputError
from synth.design.flat_droop import Shift
from synth.design.operator_terms import Figures, forming_room_mva
from synth.design.rules import pinned_factors
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.design.usage import StepShares
from synth.explore.sizing.candidate import PRICES
from synth.linear.system import Array, System
from synth.plant.model import Plant
from synth.problem.disturbance import LEAST_STEP_MVA
from synth.problem.model import Problem
from synth.synthesis.program.basis import Basis
from synth.synthesis.program.governors import to_the_source

if TYPE_CHECKING:
    from synth.explore.sizing.model import SizingFile

_RATING_PER_PEAK = 2.0
_FASTEST_RAD_S, _POLES_PER_DECADE = 100.0, 3
_LEAST_MVA = 0.002  # of a converter in the trial fleet
_INSTANT_S = 1e-6


@dataclass(frozen=True, eq=False)
class Course:
    """One disturbance in one direction. As in `StepShares`, the last entry is the steady state."""

    time_s: Array
    total_mva: Array
    rows: Array  # the power that each of a unit's weights gives


@dataclass(frozen=True, eq=False)
class Courses:
    """A unit's weights are those of its factor and, if the droop may lag, of a second filter.

    That one acts on the droop's power alone. Those of all units add up to F − 1, with F the lag.
    """

    task: Task
    basis: Basis
    each: list[Course]
    cuts: dict[object, list[Array]] = field(default_factory=dict)  # that programs have found

    @classmethod
    def of(cls, file: SizingFile) -> Self:
        trial, room_mva = trial_fleet(file, file.system.base_mva), np.inf
        if file.has_machines:
            room_mva = forming_room_mva(Figures.stated(file.target), Plant.of(trial))
            trial = trial_fleet(file, min(file.system.base_mva, room_mva))
        task = Task.of(trial)
        if abs(task.largest_mva) <= LEAST_STEP_MVA:
            raise InputError("[disturbance]: it asks for no power; state one to buy for.")
        task = Task.of(trial_fleet(file, min(_RATING_PER_PEAK * abs(task.largest_mva), room_mva)))
        slowest_rad_s = 1 / task.horizon_s
        order = round(_POLES_PER_DECADE * np.log10(_FASTEST_RAD_S / slowest_rad_s))
        pins = pinned_factors(task.problem).values()
        basis = Basis.spread(order, slowest_rad_s, _FASTEST_RAD_S).holding(pins)
        return cls(task, basis, list(_courses(task, basis.factor(basis.constant))))

    @property
    def may_lag(self) -> bool:
        return _may_lag(self.task)

    def at_the_source(self, k: int) -> list[Course]:
        """With the rows of what this unit's limits are on, which is a machine's gate."""
        if not (unit := self.task.plant.units[k]).machine:
            return self.each
        to_the_gate = np.kron(np.eye(1 + self.may_lag), to_the_source(unit, self.basis))
        return [replace(course, rows=to_the_gate @ course.rows) for course in self.each]


def trial_fleet(file: SizingFile, total_mva: float) -> Problem:
    """Each candidate with an equal part of this rating, as far as its bounds allow."""
    units = []
    for candidate in file.units:
        sizes = {"rating_mva": max(total_mva / len(file.units), _LEAST_MVA * candidate.count)}
        for size in PRICES:
            wanted = sizes.get(size, sizes["rating_mva"] / 2)
            sizes[size] = float(np.clip(wanted, *candidate.bounds(size)))
        units.append(candidate.sized({size: x / candidate.count for size, x in sizes.items()}))
    return file.problem(units)


def _may_lag(task: Task) -> bool:
    return bool(task.problem.target.droop_may_lag and any(task.demands))


def _courses(task: Task, states: System) -> Iterator[Course]:
    for step in task.steps:
        shares = StepShares(task, [states], step)
        time_s = np.append(0, shares.time_s + _INSTANT_S)  # a gauge must see the power jump
        unit_rows = np.pad(shares.filtered(states) / shares.step_mva, ((0, 0), (1, 0)))
        for sign in (1, -1):
            rows = step.signed_mva(sign) * unit_rows
            yield Course(time_s, rows[-1], np.vstack([rows, *[0 * rows] * _may_lag(task)]))
    for demand in chain(*task.demands):
        lagging = [of_the_droop(demand.filtered, demand.target, states)] if _may_lag(task) else []
        rows = np.vstack([demand.filtered(states), *lagging])
        yield Course(demand.time_s, demand.total_mva, rows)


def of_the_droop(
    filtered: Callable[[System], Array], target: DesiredResponse, states: System
) -> Array:
    """As `filtered`, for the power without the inertia's part."""
    part = Shift.of(target).filter
    own, *rows, whole = filtered(part.then(states))
    return np.array([*rows, part.C.item() * own + part.D.item() * whole])
