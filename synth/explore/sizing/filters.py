"""A split by linear filters, for a file that states more than one plain step.

Free signals would foresee a recording, and know neither a notch nor that one factor must serve
every disturbance. Powers are in units of the largest demand. A limit is imposed only at the
samples where an earlier solution broke it.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import tau
from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.droop_lag import bounds_at, judged_times_s, step_bounds_of
from synth.design.gauges import Gauge, Limit, limit_gauges, ramp_gauge
from synth.design.rules import pinned_factors
from synth.explore.sizing.courses import Course, Courses
from synth.explore.sizing.model import SizingFile
from synth.explore.sizing.reserve import WithinRules
from synth.linear.response import TimeGrid, step_response
from synth.linear.system import Array
from synth.plant.machine import Machine
from synth.synthesis.program.governors import allowed_weights, tame
from synth.synthesis.program.limits import Capacity

_AMOUNTS = (Limit.POWER, Limit.SOURCE_LAG, Limit.ENERGY, Limit.RATING, Limit.RAMP)
_TOLERANCE, _NEGLIGIBLE = 0.002, 2e-5  # of an allowance, and beside it
_FIRST_SAMPLES, _MOST_PEAKS, _BOUND_SAMPLES = 20, 8, 150
_WIDEST_SHARE = 3.0  # where the file states no peak_share


class Filters:
    """For `multiple` times the disturbances, and `margin` times the ramp limits."""

    def __init__(self, file: SizingFile, capacity: Capacity, multiple: Any, margin: Any) -> None:
        assert file.courses
        self._file, self._capacity, self._multiple = file, capacity, multiple
        self._courses: Courses = file.courses
        self._unit_mva, basis = abs(file.step_mva), self._courses.basis
        self._width = width = basis.order + 1
        self._weights = cp.Variable((len(file.units), width * (1 + self._courses.may_lag)))
        self._at_once = np.pad(basis.constant, (0, self._weights.shape[1] - width))
        self._amounts = [self._amounts_of(k, margin) for k in range(len(file.units))]
        self._conditions = [*self._of_the_factors(), *self._of_the_droop()]
        self._rules = None
        if self._courses.task.reserve:
            shares, fading = self._both(self._weights[:, :width])[-1], self._weights[:, width:]
            self._rules = WithinRules(self._courses, shares, fading, multiple)
        for k in range(len(file.units)):
            if not self._cuts(k):
                self._seed(k)

    def constraints(self) -> list[cp.Constraint]:
        cuts = (np.hsplit(np.vstack(self._cuts(k)), [-2 * len(_AMOUNTS)]) for k in self._positions)
        limits = (
            by_weight @ self._weights[k] <= by_amount @ self._amounts[k]
            for k, (by_weight, by_amount) in enumerate(cuts)
        )
        return [*self._conditions, *limits, *(self._rules.constraints() if self._rules else ())]

    def tighten(self) -> bool:
        """After a solve: adds the samples that break a limit most, and says if it is not done."""
        before = sum(len(self._cuts(k)) for k in self._positions)
        for k in self._positions:
            weights, amounts = self._weights.value[k], self._amounts[k].value.reshape(2, -1)
            for course, gauge in self._gauges(k):
                readings = gauge.readings(weights @ course.rows, weights @ self._at_once)
                allowed = sum(x * amounts[:, [_AMOUNTS.index(n)]] for n, x in gauge.slopes.items())
                allowed = (1 + _TOLERANCE) * np.maximum(allowed, 0) + _NEGLIGIBLE
                uses = (np.array([readings, -readings]) / self._unit_mva / allowed).ravel()
                around = np.pad(uses, 1)
                peaks = np.flatnonzero((uses > 1) & (uses >= around[:-2]) & (uses > around[2:]))
                if len(peaks):
                    self._cut(k, course, gauge, peaks[np.argsort(-uses[peaks])[:_MOST_PEAKS]])
        has_more = sum(len(self._cuts(k)) for k in self._positions) > before
        return has_more or bool(self._rules and self._rules.follow())

    @property
    def _positions(self) -> range:
        return range(len(self._file.units))

    def _cuts(self, k: int) -> list[Array]:
        """Blocks of rows over a unit's weights and amounts. Later programs start from them."""
        return self._courses.cuts.setdefault((k, float(self._capacity.lag_s[k, 0])), [])

    def _seed(self, k: int) -> None:
        for course, gauge in self._gauges(k):
            if gauge.limit is Limit.RATING:  # which every unit has
                ends = 1, (count := len(course.time_s)), _FIRST_SAMPLES
                places = np.unique(np.array([np.geomspace(*ends), np.linspace(*ends)], int) - 1)
                self._cut(k, course, gauge, np.append(places, places + count))

    def _cut(self, k: int, course: Course, gauge: Gauge, positions: Array) -> None:
        """The positions count through the readings upwards, and then downwards."""
        readings = gauge.readings(course.rows, self._at_once) / self._unit_mva
        side, place = np.divmod(positions, readings.shape[1])
        by_amount = np.zeros((len(place), 2, len(_AMOUNTS)))
        for name, slope in gauge.slopes.items():
            at_place = slope[side, place * (slope.shape[1] > 1)]
            by_amount[np.arange(len(place)), side, _AMOUNTS.index(name)] = at_place
        by_weight = (readings[:, place] * (1 - 2 * side)).T
        rows = np.hstack([by_weight, by_amount.reshape(len(side), -1)])
        self._cuts(k).append(rows / np.abs(rows).max(axis=1, keepdims=True))

    def _gauges(self, k: int) -> Iterator[tuple[Course, Gauge]]:
        """Only their readings and slopes count, and those depend on no size."""
        trial, capacity = self._courses.task.plant.units[k], self._capacity
        reserve_mw = trial.rating_mva * capacity.reserved[k]
        lag_s = float(capacity.lag_s[k, 0])
        unit = replace(trial, reserve_mw=(reserve_mw,) * 2, source_lag_s=lag_s, dispatch_mw=0.0)
        for course in self._courses.at_the_source(k):
            gauges = list(limit_gauges(unit, course.time_s, course.total_mva))
            if self._file.units[k].ramp_limit_mw_per_s:
                gauges.append(ramp_gauge(1.0, course.time_s, course.total_mva))
            yield from ((course, gauge) for gauge in gauges)

    def _amounts_of(self, k: int, margin: Any) -> Any:
        """Each of `_AMOUNTS` upwards, and then downwards. A stated headroom keeps its two sides."""
        candidate, own = self._file.units[k], self._capacity
        trial = self._courses.task.plant.units[k]
        ramp: Any = candidate.ramp_limit_mw_per_s or 0.0
        if candidate.datasheet_rating_mva:
            ramp *= own.rating[k, 0] / candidate.datasheet_rating_mva
        else:
            ramp *= margin * candidate.count / self._unit_mva
        is_sided = trial.headroom_mw and not candidate.buys("headroom_mw")
        sides = np.divide(trial.reserve_mw[::-1], trial.headroom_mw) if is_sided else (1, 1)
        others = own.buffer[k, 0], own.energy[k, 0], (own.rating - own.dispatch)[k, 0], ramp
        return cp.hstack([x for side in sides for x in (side * own.headroom[k, 0], *others)])

    def _of_the_factors(self) -> Iterator[cp.Constraint]:
        basis, units, multiple = self._courses.basis, self._file.units, self._multiple
        factors = self._weights[:, : self._width]
        yield cp.sum(factors, axis=0) == multiple * basis.constant
        rates = basis.rates_rad_s
        along = basis(1j * np.geomspace(min(rates) / 3, 3 * max(rates), 2 * len(rates)))
        widest = multiple * (self._file.design.peak_share or _WIDEST_SHARE)
        for shares in self._both(factors):
            yield cp.abs(shares @ np.hstack([along.real, along.imag])) <= widest
        pins = pinned_factors(self._courses.task.problem)
        for k, unit in enumerate(units):
            if k in pins or not unit.takes_part:
                pinned = basis.weights_of(pins[k]) if k in pins else 0
                yield from (each[k] == multiple * pinned for each in self._both(factors))
            elif machine := self._courses.task.plant.units[k].machine:
                yield from self._of_a_governor(k, machine)
            elif unit.is_late:
                yield from (each[k, -1] == 0 for each in self._both(factors))
            for notch in unit.notch or ():
                there = basis(np.array([1j * tau * notch.frequency_hz]))
                for each in self._both(factors):
                    share = cp.norm(each[k] @ np.hstack([there.real, there.imag]))
                    yield share <= multiple * notch.largest_share

    def _of_a_governor(self, k: int, machine: Machine) -> Iterator[cp.Constraint]:
        task, basis = self._courses.task, self._courses.basis
        span = allowed_weights(machine, basis)
        for each in self._both(self._weights[:, : self._width]):
            yield each[k] == cp.Variable(len(span)) @ span
            if task.options.network_aware:
                own = each[[k]] / task.plant.shares[k]
                yield from tame(task, np.array([k]), own, basis, self._multiple)

    def _both(self, factors: Any) -> list[Any]:
        """The units' shares of the inertia's power and, if that differs, of an instant droop's."""
        lagging = [factors + self._weights[:, self._width :]] if self._courses.may_lag else []
        return [factors, *lagging]

    def _of_the_droop(self) -> Iterator[cp.Constraint]:
        if not self._courses.may_lag:
            return
        bounds = step_bounds_of(self._file.target)
        basis, fading = self._courses.basis, self._weights[:, self._width :]
        time_s = judged_times_s(bounds, (1 / min(basis.rates_rad_s),), _BOUND_SAMPLES)
        grid = TimeGrid(tuple((span_s, 1) for span_s in np.diff(time_s)))
        rows = step_response(basis.factor(basis.constant).with_states_as_outputs(), grid)
        part = self._multiple + cp.sum(fading, axis=0) @ rows
        least, most = bounds_at(bounds, time_s)
        yield fading @ basis(np.zeros(1)).real == 0
        yield self._multiple * least <= part
        yield part <= self._multiple * most
