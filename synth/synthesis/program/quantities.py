"""What objectives and constraints are made of, in MW, Hz and seconds.

Each is an expression in a program's unknowns, and a number once the factors are delivered. A unit
goes by its position, and a program that has any of these holds the whole fleet.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from math import tau
from typing import Any, Protocol

import cvxpy as cp
import numpy as np

from synth.design.gauges import Limit, ramp_gauge
from synth.design.model import Design
from synth.design.stated import Constraint, measure
from synth.design.task import Task
from synth.design.usage import StepShares
from synth.design.wear import h2_rows, power_noises, wear, wear_costs, wear_rows
from synth.linear.bindings import peak_gain
from synth.linear.response import TimeGrid, step_response
from synth.linear.system import Array, System
from synth.problem.disturbance import Step
from synth.synthesis.program.posing import Posing
from synth.synthesis.program.step_signals import StepSignals

Ahead = Callable[[Task], System]
"""What comes before a factor. It may depend on the target, which a design settles."""

_PEAK_SAMPLES_PER_DECADE, _RAMP_SAMPLES_PER_DECADE = 25, 20


class Quantity(Protocol):
    def expression(self, posing: Posing) -> Any:
        """Affine; or convex, and then never below the true value, but for the margin."""

    def measured(self, design: Design) -> Any: ...


def _weights(posing: Posing, unit: int) -> Any:
    """Of m_k itself."""
    return posing.program.task.plant.shares[unit] * posing.program.weights[unit]


def _one(posing: Posing) -> System:
    return posing.program.basis.factor(posing.program.basis.constant)


def nothing(_: Task) -> System:
    return System.gain(1)


class Utilisation:
    def expression(self, posing: Posing) -> Any:
        return posing.utilisation

    def measured(self, design: Design) -> float:
        return design.utilisation


@dataclass(frozen=True, eq=False)
class AtFrequencies:
    """Complex, with an entry for each frequency."""

    unit: int
    frequency_hz: Array
    ahead: Ahead = nothing

    def parts(self, posing: Posing) -> list[Any]:
        s = 1j * tau * self.frequency_hz
        rows = posing.program.basis(s) * self.ahead(posing.program.task)(s)[:, 0, 0]
        return [_weights(posing, self.unit) @ part for part in (rows.real, rows.imag)]

    def expression(self, posing: Posing) -> Any:
        real, imaginary = self.parts(posing)
        return real + 1j * imaginary

    def measured(self, design: Design) -> Array:
        both = self.ahead(design.task).then(design.units[self.unit].m)
        return both(1j * tau * self.frequency_hz)[:, 0, 0]


@dataclass(frozen=True, eq=False)
class LargestGain:
    """Over these frequencies; or over all, which is the H∞ norm."""

    unit: int
    frequency_hz: Array | None = None
    ahead: Ahead = nothing

    def expression(self, posing: Posing) -> Any:
        if (frequency_hz := self.frequency_hz) is None:
            frequency_hz = _telling_rad_s(self.ahead(posing.program.task).then(_one(posing))) / tau
        parts = AtFrequencies(self.unit, frequency_hz, self.ahead).parts(posing)
        return cp.max(cp.norm(cp.vstack(parts), axis=0))

    def measured(self, design: Design) -> float:
        if self.frequency_hz is None:
            return peak_gain(self.ahead(design.task).then(design.units[self.unit].m))
        values = AtFrequencies(self.unit, self.frequency_hz, self.ahead).measured(design)
        return float(np.abs(values).max())


def _telling_rad_s(g: System) -> Array:
    """A logarithmic axis beyond all poles, and a fine one across each resonance."""
    poles = np.append(np.linalg.eigvals(g.A), -1)
    ends = np.log10(np.abs(poles).min() / 10), np.log10(np.abs(poles).max() * 10)
    axis = np.logspace(*ends, int(_PEAK_SAMPLES_PER_DECADE * (ends[1] - ends[0])))
    ringing = poles[poles.imag > -poles.real]
    across = ringing.imag[:, None] + np.outer(ringing.real, np.linspace(-1.5, 1.5, 25))
    return np.unique(np.abs([0, *axis, 100 * axis[-1], *across.ravel()]))


@dataclass(frozen=True, eq=False)
class H2Norm:
    """After each of some strictly proper systems, with variances that add."""

    unit: int
    inputs: Callable[[Task], list[System]]

    def expression(self, posing: Posing) -> Any:
        rows = h2_rows(self.inputs(posing.program.task), _one(posing))
        return cp.norm(_weights(posing, self.unit) @ rows)

    def measured(self, design: Design) -> float:
        m = design.units[self.unit].m
        return float(np.linalg.norm(np.append(m.C, m.D) @ h2_rows(self.inputs(design.task), m)))


class Wear:
    def expression(self, posing: Posing) -> Any:
        task = posing.program.task
        costs = wear_costs(task) * task.plant.shares
        if not len(units := np.flatnonzero(costs)):
            return cp.Constant(0.0)
        rows = h2_rows(power_noises(task), _one(posing))
        if task.is_lopsided and task.scheduling:
            rows = wear_rows(task, _one(posing), task.scheduling.lag_s)
        size = np.linalg.norm(rows)  # taken out of the cones, whatever the plant's size
        return (
            size
            * costs[units]
            @ cp.norm(posing.program.with_changes[units] @ (rows / size), axis=1)
        )

    def measured(self, design: Design) -> float:
        return wear(design.task, [unit.m for unit in design.units])


@dataclass(frozen=True, eq=False)
class StepResponse:
    """Of the factor, at these times."""

    unit: int
    time_s: Array

    def expression(self, posing: Posing) -> Any:
        return _weights(posing, self.unit) @ self._of(_one(posing).with_states_as_outputs())

    def measured(self, design: Design) -> Array:
        return np.asarray(self._of(design.units[self.unit].m)[0])

    def _of(self, g: System) -> Array:
        grid = TimeGrid.resolving(np.linalg.eigvals(g.A), max(self.time_s.max(), 1.0))
        return _sampled(step_response(g, grid), grid.time_s, self.time_s)


@dataclass(frozen=True, eq=False)
class Course:
    """The unit's MW at these times of a disturbance. A ramp falls, and a step is as stated."""

    unit: int
    disturbance: int
    time_s: Array

    def expression(self, posing: Posing) -> Any:
        task = posing.program.task
        if not isinstance(step := task.problem.disturbances[self.disturbance], Step):
            demand = task.demands[self.disturbance][0]
            rows = _sampled(posing.rows_in(demand), demand.time_s, self.time_s)
            return task.plant.shares[self.unit] * posing.program.with_changes[self.unit] @ rows
        signals = next(each for each in posing.steps if each.step == task.ways(step)[0])
        at = partial(_sampled, time_s=signals.time_s, at_s=self.time_s)
        own = signals.of(at, np.array([self.unit]), is_limited=False)
        sign = np.sign(step.power_mva.real * signals.step.power_mva.real) or 1
        return sign * abs(step.power_mva) * task.plant.shares[self.unit] * own[0]

    def measured(self, design: Design) -> Array:
        task, unit = design.task, design.units[self.unit]
        stated = task.problem.disturbances[self.disturbance]
        shares = (
            StepShares(task, [unit.m, unit.mv], stated)
            if isinstance(stated, Step)
            else task.demands[self.disturbance][0]
        )
        power_mva = shares.delivered_mva(unit.m, unit.mv, unit.schedule)
        return np.asarray(_sampled(power_mva[None], shares.time_s, self.time_s)[0])


def _sampled(rows: Array, time_s: Array, at_s: Array) -> Array:
    return np.array([np.interp(at_s, time_s, row[: len(time_s)]) for row in rows.real])


@dataclass(frozen=True)
class RampRate:
    """The largest in any disturbance, in MW/s. Its rows are scaled by the limit."""

    unit: int
    mw_per_s: float

    def expression(self, posing: Posing) -> Any:
        rate = cp.Variable(nonneg=True)
        for signals in posing.steps:
            for mw_per_s in self._in_a_step(posing, signals):
                posing.added += [
                    mw_per_s / self.mw_per_s <= rate,
                    -mw_per_s / self.mw_per_s <= rate,
                ]
        for number, demand in enumerate(posing.demands):
            gauge = ramp_gauge(self.mw_per_s, demand.time_s, demand.total_mva)
            posing.watch((number, self.unit, Limit.RAMP), self.unit, demand, gauge, rate)
        return self.mw_per_s * rate

    def _in_a_step(self, posing: Posing, signals: StepSignals) -> Iterator[Any]:
        """Of its share, and of the factor's own part, which the voltage's term must not hide."""
        program, power_mva = posing.program, signals.step.power_mva
        at = np.unique([0, 1, *signals.samples(_RAMP_SAMPLES_PER_DECADE)])
        gauge = ramp_gauge(1.0, signals.time_s[at], np.ones(len(at) + 1))

        def readings(rows: Array) -> Array:
            return gauge.readings(rows[:, [*at, -1]], np.zeros(len(rows)))

        fair_mva = abs(power_mva) * program.task.plant.shares[self.unit]
        yield fair_mva * signals.of(readings, np.array([self.unit]))
        if program.voltage in ("free", "constant"):
            yield fair_mva * program.at_the_sources[self.unit] @ readings(signals.on_the_basis)

    def measured(self, design: Design) -> float:
        return next(measure(design, [Constraint(Limit.RAMP, self.mw_per_s, position=self.unit)]))
