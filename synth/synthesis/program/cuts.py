"""Limits on a long signal, imposed only where they may bind.

A recording has far too many samples for a constraint at each. So the program starts with a few,
and is solved again with the worst of those that it broke, until it breaks none.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.gauges import Gauge, Limit
from synth.linear.system import Array
from synth.synthesis.program.expressions import unit_by_unit
from synth.synthesis.program.limits import Bound
from synth.synthesis.program.unknowns import Program

TOLERANCE = 0.002  # of the level
_NEAR, _KEPT = 0.9, 0.8  # of the level: a peak from here on joins, and a cut below here leaves
_MOST_PEAKS, _FIRST_SAMPLES = 16, 24

Cuts = Mapping[Hashable, Array]
"""For each watch, the positions among its gauge's uses at which it is imposed."""


@dataclass(eq=False)
class Watch:
    """No use of this gauge by one unit's share may pass `level`."""

    key: Hashable
    program: Program
    row: int
    filtered: Array  # the plant's power on each of the basis' outputs, and then any transfers
    gauge: Gauge
    level: Any
    positions: Array

    def seed(self) -> None:
        """Early times, and the peaks of each of the basis' outputs."""
        readings = self._readings
        count = readings.shape[1]
        early = np.geomspace(1, count, _FIRST_SAMPLES).round().astype(int) - 1
        places = np.concatenate([early, readings.argmax(axis=1), readings.argmin(axis=1)])
        self.positions = np.unique([places, places + count])

    def bound(self) -> Bound:
        readings = self._readings
        side, place = np.divmod(self.positions, readings.shape[1])

        def picked(values: Array) -> Array:
            return np.asarray(values[side, place * (values.shape[1] > 1)])

        allowance, units = picked(self.gauge.allowance), np.full(len(place), self.row)
        slopes = (readings[:, place] * (1 - 2 * side) * self._share / allowance).T
        constraint = unit_by_unit(self.program.with_changes, units, slopes) <= self.level
        by_amount = {
            limit: self.level * (picked(slope) / allowance)[None]
            for limit, slope in self.gauge.slopes.items()
        }
        return Bound(constraint, units[:1], by_amount)

    def widen(self) -> bool:
        """After a solve: adds the highest peaks, if any passes the level."""
        uses, level = self._uses(), float(self.level.value)
        if uses.max() <= (1 + TOLERANCE) * level + 1e-9:
            return False
        padded = np.pad(uses, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((uses >= padded[:-2]) & (uses > padded[2:]) & (uses > _NEAR * level))
        before = self.positions
        self.positions = np.union1d(before, peaks[np.argsort(-uses[peaks])[:_MOST_PEAKS]])
        return len(self.positions) > len(before)

    def binding(self) -> Array:
        """The positions that are worth handing to the next program."""
        if not len(self.positions):
            return self.positions
        return np.asarray(self.positions[self._uses()[self.positions] > _KEPT * self.level.value])

    @property
    def _share(self) -> float:
        return float(self.program.task.plant.shares[self.program.rows[self.row]])

    def _uses(self) -> Array:
        weights = self._share * self.program.with_changes.value[self.row]
        return self.gauge.uses(weights @ self.filtered, weights[self.program.basis.order]).ravel()

    @property
    def _readings(self) -> Array:
        at_once = np.arange(len(self.filtered)) == self.program.basis.order
        return self.gauge.readings(self.filtered, 1.0 * at_once)


def watching(
    key: Hashable,
    program: Program,
    row: int,
    filtered: Array,
    gauge: Gauge,
    level: Any,
    known: Cuts,
) -> Watch:
    """The limits on the power itself start with samples of their own, which bound the program."""
    watch = Watch(key, program, row, filtered, gauge, level, np.zeros(0, dtype=int))
    if gauge.limit in (Limit.POWER, Limit.RAMP):
        watch.seed()
    watch.positions = np.union1d(watch.positions, known.get(key, watch.positions))
    return watch


def violation(constraints: list[cp.Constraint]) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):  # cvxpy's, for a point on a cone's axis
        return float(max((np.max(each.violation()) for each in constraints), default=0))
