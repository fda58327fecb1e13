"""The resonances of the whole plant, which no converter's own tuning cases show.

Cables ring with every unit's filter, and each unit's sampling folds that to another frequency.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from synth.design.model import Design
from synth.linear.system import Array
from synth.plant.ranges import Point, Ranges
from synth.smallsignal.closed_loop import ClosedLoop, closed_loop
from synth.smallsignal.modes import fast_modes
from synth.smallsignal.resonance import least_damped_place
from synth.units.inner_loops import InnerLoops

ENOUGH_PER_S, _AIM_PER_S = 3.0, 10.0  # of their decay
_WORST_MODES = 3


@dataclass(frozen=True, eq=False)
class Resonances:
    """On a stiff grid, in any island, and at the points of the ranges that were found worst."""

    design: Design
    points: tuple[Point, ...] = ()

    def with_loops(self, members: Sequence[int], loops: InnerLoops) -> Self:
        plant = self.design.plant
        each = (loops if k in members else unit.loops for k, unit in enumerate(plant.units))
        return replace(self, design=self.design.on(plant.with_loops(each)))

    def with_the_worst_point(self) -> Self:
        if not (plant := self.design.plant).grids:
            return self
        place, _ = least_damped_place(plant, self.design.units, ranges := Ranges.of(plant))
        return replace(self, points=(*self.points, ranges.point(place)))

    def least_decay_per_s(self) -> float:
        return min(self._decays_per_s(loop)[0] for loop in self._loops())

    def misses(self, members: Sequence[int]) -> Callable[[InnerLoops], Array]:
        """Against the settings of these units, in the loops that are not far from missing."""
        is_near = [self._decays_per_s(loop)[0] < 3 * _AIM_PER_S for loop in self._loops()]

        def of(settings: InnerLoops) -> Array:
            loops = zip(self.with_loops(members, settings)._loops(), is_near, strict=True)
            decays = np.concatenate([self._decays_per_s(loop) for loop, near in loops if near])
            return np.asarray(2 * np.maximum(1 - decays / _AIM_PER_S, 0))

        return of

    def _loops(self) -> Iterator[ClosedLoop]:
        plant, units = self.design.plant, self.design.units
        yield closed_loop(plant, units, "stiff")
        if plant.may_island:
            yield closed_loop(plant, units, "islanded")
        yield from (closed_loop(point.on(plant), units, point.grid) for point in self.points)

    def _decays_per_s(self, loop: ClosedLoop) -> Array:
        """The least few, by exact sampling or in the rational model, whichever is worse."""
        both = loop.sampled().modes(), np.linalg.eigvals(loop.A)
        fast = (fast_modes(self.design.plant, modes[modes.imag > 0]) for modes in both)
        return np.asarray(np.minimum(*(np.sort(-modes.real)[:_WORST_MODES] for modes in fast)))
