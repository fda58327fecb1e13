"""Which of an operator's rules a fleet cannot keep within its limits, and by how much."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import inf, tau
from typing import Any

import cvxpy as cp
import numpy as np

from synth.base.errors import Refusal
from synth.base.wording import in_a_row
from synth.design.gauges import limit_gauges
from synth.design.model import Design
from synth.design.reserve import Reserve
from synth.design.reserve_model import MARGIN, reserve_model
from synth.design.reserve_rules import Conditions, Rule, missed_text, rule_name
from synth.linear.response import forced_response
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.grouping import merged
from synth.plant.model import Plant
from synth.problem.model import Problem
from synth.synthesis.program.basis import Basis
from synth.synthesis.program.governors import allowed_weights, to_the_source
from synth.synthesis.program.reserve import fulfilments
from synth.synthesis.program.solvers import NoSolution, minimise
from synth.units import DEFAULT_KIND

_MOST_UNITS = 12  # a larger fleet is merged
_BASIS = Basis.spread(12, 0.01, 10)
_STEP_S, _SAMPLES = 0.1, 250
_LARGEST_WEIGHT = 100.0  # which bounds the program where no limit does
_TANGENTS = 4  # solves, in which the half-planes follow the curve
_BINDS = 0.01  # beyond the margin
_STEADY = [Rule.LEAST_STEADY, Rule.MOST_STEADY]


def require_governors_that_qualify(problem: Problem, solver: str) -> None:
    """A plant without a grid-forming converter is refused anyway, but this says what it lacks."""
    if not (reserve := Reserve.of(problem)) or (plant := Plant.of(problem)).responds_at_once.any():
        return
    reserve.require_fit(plant)
    if text := out_of_reach(problem, plant, solver):
        raise Refusal(
            f'{text}. Add a fast unit of kind = "{DEFAULT_KIND}", such as a battery; `synth size` '
            "finds how large."
        )


def short_of_its_rules(design: Design, solver: str) -> str | None:
    """A clause on the rules that a design's limits are too tight for, if their tests do not fit."""
    task, factors = design.task, [unit.m for unit in design.units]
    if not task.reserve or max(_uses_in_the_tests(design), default=0) <= 1:
        return None
    if text := out_of_reach(task.problem, task.plant, solver):
        return text
    found = reserve_model(task).fulfilments(factors)
    most = max(1 + MARGIN, min(found.values())) + _BINDS
    names = [rule_name(task.reserve.rules, rule) for rule in found if found[rule] <= most]
    return (
        f"those limits are too tight for {in_a_row(names, 6)}, with a margin of {MARGIN:.0%} and "
        "at every dispatch"
    )


def _uses_in_the_tests(design: Design) -> Iterator[float]:
    for demand in design.task.demands[-1]:
        for unit, own in zip(design.plant.units, design.units, strict=True):
            power_mva = demand.delivered_mva(unit.at_the_source(own.m), schedule=own.schedule)
            gauges = limit_gauges(unit, demand.time_s, demand.total_mva, design.task.is_lopsided)
            yield from (gauge.use(power_mva, np.zeros(1)) for gauge in gauges)


def out_of_reach(problem: Problem, plant: Plant, solver: str) -> str | None:
    """A clause on the rules that fail each by itself or, if none does, together."""
    if not (reserve := Reserve.of(problem)):
        return None
    program = _AnyResponses(problem, plant, reserve, solver)
    others = [each.rule for each in program.conditions.each if each.rule not in _STEADY]
    with suppress(NoSolution):
        if min((missed := program.best(_STEADY)).values()) >= 1:
            if min((together := program.best(others, kept=_STEADY)).values()) >= 1:
                return None
            missed = {rule: program.best([rule], kept=_STEADY)[rule] for rule in others}
        is_alone = min(missed.values()) < 1
        text = missed_text(reserve.rules, missed if is_alone else together)
        who = "within the units' limits, no response was"
        if plant.is_machine.all():
            who = "within the turbines' ranges and rates, no governors were"
        return f"{who} found to keep {'at once ' * (not is_alone)}{text}"
    return None


class _AnyResponses:
    """Each unit answers the droop's power through any filter that its turbine allows.

    Nothing is asked of passivity, a margin or another dispatch, and the inertia costs no room. So
    what this cannot keep, a design cannot either.
    """

    def __init__(self, problem: Problem, plant: Plant, reserve: Reserve, solver: str) -> None:
        self.reserve, self.solver = reserve, solver
        self.conditions = Conditions.between_the_tests(reserve)
        self.courses = {sign: self._crossing(plant, sign) for sign in reserve.signs}
        ramps = [unit.count * (unit.ramp_limit_mw_per_s or inf) for unit in problem.units]
        small, group = merged(plant, _MOST_UNITS)
        self.weights = cp.Variable((len(small.units), _BASIS.order + 1))
        self.limits: list[cp.Constraint] = [cp.abs(self.weights) <= _LARGEST_WEIGHT]
        for k, unit in enumerate(small.units):
            self.limits += self._within(unit, self.weights[k], np.array(ramps)[group == k].sum())
        stated_s = 2 * (problem.target.inertia_constant_s or 0) * plant.responds_at_once.any()
        mj_per_hz = max(stated_s, plant.machine_inertia_s) * plant.base_mva / plant.frequency_hz
        s = self.conditions.s
        crossings = (reserve.read(*course, sign) for sign, course in self.courses.items())
        self.rows = np.hstack([_BASIS(s), *crossings])
        self.inertia = reserve.read_inertia(mj_per_hz, s)

    def best(self, rules: Sequence[Rule], kept: Sequence[Rule] = ()) -> dict[Rule, float]:
        """The fulfilments of `rules` where the least is largest, while others are `kept`."""
        total, least = cp.sum(self.weights, axis=0), cp.Variable()
        near = self.inertia + self.rows[-1]
        for _ in range(_TANGENTS):
            each = [
                fulfilments(x, near, self.inertia, (total, self.rows))
                >= (least if x.rule in rules else 1)
                for x in self.conditions.each
                if x.rule in (*rules, *kept)
            ]
            minimise(-least, [*self.limits, *each, least <= 1 + MARGIN], self.solver)
            near = self.inertia + total.value @ self.rows
            if least.value >= 1 or not {Rule.STABILITY, Rule.PERFORMANCE} & {*rules}:
                break
        found = self.conditions.fulfilments(near)
        return {rule: found[rule] for rule in rules}

    def _crossing(self, plant: Plant, sign: int) -> tuple[Array, Array]:
        """Times, and the droop's power on each output of the basis."""
        reserve, limits = self.reserve, plant.droop_limits
        time_s = np.arange(0, reserve.end_s + _STEP_S, _STEP_S)
        hertz = np.interp(time_s, *reserve.crossing(sign))
        beyond_mw = reserve.mw_per_hz * (np.abs(hertz) - limits.dead_band_hz)
        asked_mw = sign * beyond_mw.clip(0, limits.response_mw[sign > 0])
        states = _BASIS.factor(_BASIS.constant).with_states_as_outputs()
        powers_mw = forced_response(states, _STEP_S, asked_mw[:, None]).T
        first = round(reserve.start_s / _STEP_S)
        later = first + np.geomspace(1, len(time_s) - first, _SAMPLES).round().astype(int) - 1
        kept = np.unique([0, max(first - round(1 / _STEP_S), 0), *later])
        return time_s[kept], powers_mw[:, kept]

    def _within(self, unit: Converter, weights: Any, mw_per_s: float) -> Iterator[cp.Constraint]:
        if not unit.takes_part:
            yield weights == 0
            return
        if unit.machine:
            span = allowed_weights(unit.machine, _BASIS)
            yield weights == cp.Variable(len(span)) @ span
        limited, unit_mw = weights @ to_the_source(unit, _BASIS), self.reserve.mw
        for time_s, powers_mw in self.courses.values():
            rows = np.hstack([powers_mw, powers_mw[:, -1:]])  # a gauge takes a steady state too
            for gauge in limit_gauges(unit, time_s, rows[-1], each_way=True):
                readings = limited @ (gauge.readings(rows, _BASIS.constant) / unit_mw)
                up, down = np.minimum(gauge.allowance / unit_mw, 1e4)
                yield from (readings <= up, readings >= -down)
            if mw_per_s < inf:
                yield cp.abs(limited @ (np.diff(powers_mw) / np.diff(time_s) / mw_per_s)) <= 1
        if sines := self.reserve.rules.sines:
            rad_s = tau / np.array(sines.periods_s)
            most_mw = np.minimum(sum(unit.reserve_mw) / 2, mw_per_s / rad_s)
            waves = self.reserve.mw_per_hz * sines.amplitude_hz * _BASIS(1j * rad_s) / most_mw
            parts = cp.vstack([limited @ waves.real, limited @ waves.imag])
            yield cp.SOC(np.ones(len(rad_s)), parts)
