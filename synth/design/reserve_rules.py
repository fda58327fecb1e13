"""Each of an operator's rules as conditions on what its tests read, and those readings' model.

The readings are one vector: F at some frequencies, and then `Reserve.read` for each direction.
Each condition is affine in them, and says that a complex number lies outside the unit disc, or a
real one above 1. Its size, or that real number, is the condition's fulfilment.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import tau
from typing import NamedTuple, Self

import numpy as np

from synth.base.identifiers import Identifier
from synth.base.wording import in_a_row
from synth.design.reserve import Reserve
from synth.linear.system import Array
from synth.problem.rules import OneMass, Rules

_PER_CHORD = 16  # points of a straight line between two tests


class Rule(Identifier):
    LEAST_STEADY = "least steady power"
    MOST_STEADY = "largest steady power"
    RAMP_POWER = "ramp's power"
    RAMP_ENERGY = "ramp's energy"
    STABILITY = "stability"
    PERFORMANCE = "performance"


ON_A_GRID = Rule.STABILITY, Rule.PERFORMANCE


def bounds_of(rules: Rules) -> dict[Rule, float]:
    """Of those that it states."""
    ramp, steady = rules.ramp, rules.steady_state
    bounds = {
        Rule.LEAST_STEADY: steady.least,
        Rule.MOST_STEADY: steady.most,
        Rule.RAMP_POWER: ramp and ramp.least_power,
        Rule.RAMP_ENERGY: ramp and ramp.least_energy_s,
        Rule.STABILITY: rules.stability and rules.stability.radius,
        Rule.PERFORMANCE: rules.performance and 1.0,
    }
    return {rule: bound for rule, bound in bounds.items() if bound}


def reached(rules: Rules, rule: Rule, fulfilment: float) -> float:
    """The figure that the rule bounds."""
    if rule is Rule.PERFORMANCE:
        return 1 / max(fulfilment, 1e-9)
    return bounds_of(rules)[rule] * (2 - fulfilment if rule is Rule.MOST_STEADY else fulfilment)


def finding(rules: Rules, rule: Rule, fulfilment: float) -> str:
    """A clause."""
    value, bound = reached(rules, rule, fulfilment), bounds_of(rules)[rule]
    after = f"after {rules.ramp.after_s:g} s the ramp's" if rules.ramp else ""
    match rule:
        case Rule.STABILITY:
            side = "left" if value < 0 else "right"
            return (
                f"F·G passes {abs(value):.3f} to the {side} of −1, against {bound:g} to its right"
            )
        case Rule.PERFORMANCE:
            return f"a load moves the grid's frequency by {value:.3f} times what is allowed"
        case Rule.RAMP_POWER:
            figure = f"{after} power is {value:.3f}"
        case Rule.RAMP_ENERGY:
            figure = f"{after} energy is {value:.3g} s"
        case _:
            figure = f"the steady power is {value:.3f}"
    end = "most" if rule is Rule.MOST_STEADY else "least"
    return f"{figure} of the reserve, against at {end} {bound:g}"


def rule_name(rules: Rules, rule: Rule) -> str:
    return f'the rule of "{rules.name}" {_subject(rule)}'


def missed_text(rules: Rules, fulfilments: dict[Rule, float]) -> str:
    """The rules that the best of some responses misses, with its figures."""
    missed = [rule for rule, fulfilment in fulfilments.items() if fulfilment < 1]
    names = in_a_row([rule_name(rules, missed[0]), *(f"that {_subject(x)}" for x in missed[1:])], 6)
    findings = "; ".join(finding(rules, rule, fulfilments[rule]) for rule in missed)
    return f"{names}: at best, {findings}"


def _subject(rule: Rule) -> str:
    return f"on {rule}" if rule in ON_A_GRID else f"on the {rule}"


def grid_gain(rules: Rules, grid: OneMass, s: Array) -> Array:
    """G(s)."""
    assert rules.grid_reserve_mw
    gain = rules.grid_reserve_mw / rules.width_hz * rules.frequency_hz / grid.load_mw
    inertia_s = 2 * grid.kinetic_energy_mws / grid.load_mw
    return np.asarray(gain / (inertia_s * s + grid.load_damping_pu))


class Condition(NamedTuple):
    """The numbers are `offsets + readings @ matrix`."""

    rule: Rule
    offsets: Array
    matrix: Array

    def normals(self, near: Array) -> Array:
        """Of the half-planes that touch the disc on the side of these readings."""
        numbers = self.offsets + near @ self.matrix
        return np.exp(-1j * np.angle(numbers) * (self.rule in ON_A_GRID))

    def fulfilments(self, readings: Array) -> Array:
        return np.asarray(((self.offsets + readings @ self.matrix) * self.normals(readings)).real)


@dataclass(frozen=True, eq=False)
class Conditions:
    reserve: Reserve
    periods_s: Array  # at which F is read, from the longest down, with those of the tests
    directions: int

    @classmethod
    def between_the_tests(cls, reserve: Reserve) -> Self:
        """Also from ten times the longest period to a quarter of the shortest, or 2 s.

        Below that lies the plant's own swing, which a grid of one mass says nothing about.
        """
        periods_s = np.zeros(0)
        if sines := reserve.rules.sines:
            ends_s = max(sines.periods_s[0] / 4, 2), 10 * sines.periods_s[-1]
            dense_s = np.geomspace(*ends_s, round(24 * np.log10(ends_s[1] / ends_s[0])))
            periods_s = np.union1d(dense_s, sines.periods_s)[::-1]
        return cls(reserve, periods_s, len(reserve.signs))

    @property
    def s(self) -> Array:
        return 1j * tau / self.periods_s

    @cached_property
    def each(self) -> list[Condition]:
        return [*self._of_the_crossing(), *self._on_a_grid()]

    def fulfilments(self, readings: Array) -> dict[Rule, float]:
        """The least of each rule. That of stability is negative on the wrong side of −1."""
        found = {each.rule: float(each.fulfilments(readings).min()) for each in self.each}
        if Rule.STABILITY in found and self._encircles(readings):
            found[Rule.STABILITY] *= -1
        return found

    def loop(self, readings: Array) -> Array:
        """F·G of the rule on stability."""
        rules = self.reserve.rules
        assert rules.stability
        return np.asarray(readings[: len(self.s)] * grid_gain(rules, rules.stability, self.s))

    def _encircles(self, readings: Array) -> bool:
        """The curve starts on the positive real axis, and ends at 0."""
        turned = np.unwrap(np.angle([1, *(1 + self.loop(readings)), 1]))[-1]
        return bool(abs(turned) > tau / 2)

    @property
    def _picks(self) -> Array:
        return np.eye(len(self.s) + 3 * self.directions)

    def _of_the_crossing(self) -> Iterator[Condition]:
        places = {
            Rule.LEAST_STEADY: 0,
            Rule.MOST_STEADY: 0,
            Rule.RAMP_POWER: 1,
            Rule.RAMP_ENERGY: 2,
        }
        for rule, bound in bounds_of(self.reserve.rules).items():
            if rule in places and self.directions:
                matrix = self._picks[:, len(self.s) + places[rule] :: 3] / bound
                is_most = rule is Rule.MOST_STEADY
                yield Condition(rule, np.array(2.0 * is_most), -matrix if is_most else matrix)

    def _on_a_grid(self) -> Iterator[Condition]:
        rules, s = self.reserve.rules, self.s
        picks = self._picks[:, : len(s)]
        if (grid := rules.stability) and rules.sines and len(s):
            loops = picks * grid_gain(rules, grid, s)
            # A test knows only its own periods. It joins them, and then 0, by straight lines.
            tested = np.pad(
                loops[:, np.isin(self.periods_s, rules.sines.periods_s)], ((0, 0), (0, 1))
            )
            parts = np.arange(1, _PER_CHORD) / _PER_CHORD
            chords = (tested[:, :-1] * (1 - x) + tested[:, 1:] * x for x in parts)
            matrix = np.hstack([loops, *chords]) / grid.radius
            yield Condition(Rule.STABILITY, np.array(1 / grid.radius), matrix)
        if (asked := rules.performance) and len(s):
            G = grid_gain(rules, asked, s)
            scale = np.abs((1 + asked.disturbance_time_s * s) / G) / asked.factor
            yield Condition(Rule.PERFORMANCE, scale, picks * G * scale)
