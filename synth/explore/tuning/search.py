"""The cheapest target on the linear model or, if none will do, the fairest compromise.

Given the target, the factors are a convex program and their cost is a convex function of the
step. What is not convex is the closed loop with the grid, and that has only four unknowns.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product

import numpy as np
from scipy.optimize import minimize

from synth.explore.tuning.cost import StepCost
from synth.explore.tuning.events import covering_step_mva
from synth.explore.tuning.linear_plant import LinearPlant, Prediction, Target
from synth.explore.tuning.requirements import Requirement
from synth.explore.tuning.space import Space, damping_pu
from synth.linear.system import Array

MARGIN = 0.003  # of each limit, for what the next design does differently from the last
_TOLERANCE = 5e-4
_PULL_TO_USUAL = 4e-4  # decides between targets that cost the same
_WELL_DAMPED = 0.4  # a mode with this damping ratio need not decay any faster
_LEAST_GRID_DECAY_PER_S = 0.02
_LATTICE = 6
_Digest = tuple[Array, complex, Array, float]


@dataclass(frozen=True, eq=False)
class Lessons:
    """What designs and EMT runs have shown that the linear model could not."""

    offsets: Array  # added to each requirement's excess
    active_cover: float = 1.02  # design step over predicted peak
    reactive_cover_mvar: float = 0.0  # added to the size of the predicted peak
    cost_ratio: float = 1.01  # utilisation over its physical bound
    least_decay_per_s: float = 2.0  # of the swing modes
    most_damping_pu: float = np.inf

    def covering(self, peak_mva: complex) -> complex:
        """The design step for a predicted peak."""
        reactive_mvar = max(0.0, abs(peak_mva.imag) + self.reactive_cover_mvar)
        return complex(self.active_cover * peak_mva.real, np.copysign(reactive_mvar, peak_mva.imag))


@dataclass(frozen=True, eq=False)
class Estimate:
    """One target, as the corrected linear model sees it."""

    target: Target
    step_mva: complex
    excess: Array  # of each requirement, and last of the utilisation over 1
    room: Array  # to the limits that cannot give: swing, grid modes, damping; negative if past

    @property
    def utilisation(self) -> float:
        return float(self.excess[-1] + 1)

    @property
    def is_sound(self) -> bool:
        return bool((self.room >= -10 * _TOLERANCE).all())

    def meets(self, chosen: Array | slice = slice(None)) -> bool:
        return self.is_sound and bool((self.excess[chosen] + MARGIN <= _TOLERANCE).all())


@dataclass(frozen=True, eq=False)
class Search:
    space: Space
    plant: LinearPlant
    requirements: list[Requirement]
    cost: StepCost
    lessons: Lessons
    _seen: dict[tuple[float, ...], _Digest] = field(default_factory=dict)

    def estimate(self, target: Target) -> Estimate:
        if (key := tuple(target.values())) not in self._seen:
            self._seen[key] = self._digest(self.plant.predict(target))
        excess, peak_mva, swing_modes, grid_room = self._seen[key]
        lessons = self.lessons
        step_mva = lessons.covering(peak_mva)
        utilisation = lessons.cost_ratio * self.cost(step_mva)
        room = [
            _room(swing_modes, lessons.least_decay_per_s),
            grid_room,
            min(1.0, np.log(lessons.most_damping_pu / damping_pu(target))),
        ]
        excess = np.append(excess + lessons.offsets, utilisation - 1)
        return Estimate(target, step_mva, excess, np.array(room))

    def cheapest(self) -> Estimate:
        """It meets everything if any target does. Otherwise it is the compromise."""
        if not (start := self._best(self._price, lambda e: e.meets())):
            start = self.compromise()
            if not start.meets():
                return start
        scale = max(start.utilisation, 1e-12)
        self._descend(start, lambda e: self._price(e) / scale, slice(None))
        return self._best(self._price, lambda e: e.meets()) or start

    def compromise(self, chosen: Array | slice = slice(None)) -> Estimate:
        """The least sum of squared misses, which shares them among the requirements at odds."""

        def misses(estimate: Estimate) -> float:
            return float(np.linalg.norm(np.maximum(estimate.excess[chosen] + 2 * MARGIN, 0)))

        def best() -> Estimate:
            sound = self._best(misses, lambda e: e.is_sound)
            return sound or max(self._estimates(), key=lambda e: e.room.min())

        self._descend(best(), lambda e: np.log1p(misses(e)), slice(0))
        return best()

    def giving_alone(self, index: int) -> Estimate | None:
        """The least miss of one requirement with all the others met, if they can be."""
        others = np.delete(np.arange(len(self.requirements) + 1), index)
        if not (start := self.compromise(others)).meets(others):
            return None
        self._descend(start, lambda e: e.excess[index], others)
        return self._best(lambda e: e.excess[index], lambda e: e.meets(others))

    def lattice(self, count: int, about: Target) -> Iterator[Estimate]:
        """Evenly over inertia and damping, as far as they are free; damping turns fastest."""
        centre = self.space.point(about)
        parts = [
            np.linspace(0, 1, count) if key in self.space.main else [part]
            for key, part in zip(self.space.free, centre, strict=True)
        ]
        return (self.estimate(self.space.target(np.array(point))) for point in product(*parts))

    def _digest(self, prediction: Prediction) -> _Digest:
        excess = np.array([r.excess(r.measure(prediction)) for r in self.requirements])
        grid_room = _room(prediction.grid_modes, _LEAST_GRID_DECAY_PER_S)
        peak_mva = covering_step_mva(prediction.all_responses)
        return excess, peak_mva, prediction.swing_modes, grid_room

    def _price(self, estimate: Estimate) -> float:
        return estimate.utilisation * (1 + _PULL_TO_USUAL * self.space.strangeness(estimate.target))

    def _estimates(self) -> list[Estimate]:
        """Every target looked at so far. The first look is a coarse lattice."""
        if not self._seen:
            self.estimate(self.space.usual)
            list(self.lattice(_LATTICE, self.space.usual))
        keys = list(self.space.usual)
        return [self.estimate(dict(zip(keys, values, strict=True))) for values in list(self._seen)]

    def _best(
        self, objective: Callable[[Estimate], float], admits: Callable[[Estimate], bool]
    ) -> Estimate | None:
        return min(filter(admits, self._estimates()), key=objective, default=None)

    def _descend(
        self, start: Estimate, objective: Callable[[Estimate], float], held: Array | slice
    ) -> None:
        """SLSQP only proposes points. Its verdict is ignored, since peaks make kinks."""
        if not self.space.free:
            return
        stretch = 10.0  # its first step has length of order one, which should not cross the cube

        def at(point: Array) -> Estimate:
            return self.estimate(self.space.target(point / stretch))

        def slack(point: Array) -> Array:
            estimate = at(point)
            return np.arcsinh(np.append(-MARGIN - estimate.excess[held], estimate.room))

        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            minimize(
                lambda point: objective(at(point)),
                stretch * self.space.point(start.target),
                method="SLSQP",
                bounds=[(0, stretch)] * len(self.space.free),
                constraints={"type": "ineq", "fun": slack},
                options={"maxiter": 25, "ftol": 1e-5, "eps": 1e-3},
            )


def _room(modes: Array, least_decay_per_s: float) -> float:
    """Positive if every mode decays this fast, or is well damped."""
    wanted_per_s = np.minimum(least_decay_per_s, _WELL_DAMPED * np.abs(modes))
    return float((-modes.real / wanted_per_s).min() - 1)
