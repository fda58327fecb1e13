"""`rules`: the operator's own tests of a reserve, at their full size."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.confirmation.checks import Check
from synth.confirmation.names import Kind, Variant
from synth.confirmation.stated.run import StatedRun, playing, run_of
from synth.design.demand import Demand
from synth.design.model import Design
from synth.design.operator_terms import reference_source
from synth.design.reserve import Course, Reserve
from synth.design.reserve_model import has_a_moving_zero
from synth.design.reserve_rules import Conditions, Rule, finding, rule_name
from synth.emt import Trace
from synth.linear.system import Array
from synth.plant.envelope import is_inside, pcc_power_mva
from synth.problem.scenario import Scenario
from synth.problem.start import Start

KINDS = {
    Rule.LEAST_STEADY: Kind.STEADY_RESERVE,
    Rule.MOST_STEADY: Kind.EXCESS_RESERVE,
    Rule.RAMP_POWER: Kind.RAMP_POWER,
    Rule.RAMP_ENERGY: Kind.RAMP_ENERGY,
    Rule.STABILITY: Kind.GRID_STABILITY,
    Rule.PERFORMANCE: Kind.GRID_PERFORMANCE,
}
_SPARE = 1.05  # times what a test moves a gate or the PCC's power by: the room that it is left
_NO_FURTHER = 0.01  # of the rating: a start that is no further from the design point is left out


@dataclass(frozen=True, eq=False)
class ReserveTest:
    """One run: the ramp with the steady state, or the sines."""

    design: Design
    reserve: Reserve
    sign: int
    has_sines: bool
    start: Start | None = None  # with the gates wide open, if not at the design point

    @property
    def title(self) -> str:
        if self.has_sines:
            return "sines"
        return "ramp and steady state" if self.reserve.rules.ramp else "steady state"

    @property
    def case(self) -> str:
        """What sets it apart from the others of its title."""
        way: str = Variant.FALLING if self.sign > 0 else Variant.RISING
        if self.has_sines and (sines := self.reserve.rules.sines):
            way = f"about {self.design.plant.frequency_hz - self.sign * sines.centre_hz:g} Hz"
        return way + ", gates wide open" * bool(self.start)

    @cached_property
    def course(self) -> Course:
        return (self.reserve.sines if self.has_sines else self.reserve.crossing)(self.sign)

    @property
    def length_s(self) -> float:
        return float(self.course[0][-1]) if self.has_sines else self.reserve.end_s

    @cached_property
    def scenario(self) -> Scenario:
        scenario = run_of(self.design, [playing(*self.course, from_s=0.0)], self.length_s)
        return scenario.model_copy(update={"start": self.start})

    @cached_property
    def conditions(self) -> Conditions:
        if self.has_sines and (sines := self.reserve.rules.sines):
            return Conditions(self.reserve, np.array(sines.periods_s[::-1]), directions=0)
        return Conditions(self.reserve, np.zeros(0), directions=1)

    def readings(self, trace: Trace) -> Array:
        read = self.reserve.read_sines if self.has_sines else self.reserve.read
        return read(trace.time_s, trace.base_mva * trace.pcc("p_pu"), self.sign)

    def checks(self, trace: Trace) -> Iterator[Check]:
        """Each has the part by which its rule is missed."""
        rules = self.reserve.rules
        for rule, fulfilment in self.conditions.fulfilments(self.readings(trace)).items():
            found = f"by {rule_name(rules, rule)}, {finding(rules, rule, fulfilment)}"
            yield Check.at_most(KINDS[rule], 1 - fulfilment, 0.0, found).or_else(
                "mend any limit that acts in this run first; else design for a copy of the rules "
                "that asks for a little more"
            )

    def with_open_gates(self) -> "ReserveTest | None":
        """At the hydro turbines' highest dispatch at which it fits, where they are slowest."""
        design, plant = self.design, self.design.plant
        turbines = [k for k, unit in enumerate(plant.units) if has_a_moving_zero(unit)]
        if not turbines:
            return None
        demand = Demand(plant, design.target, *self.course, self.length_s, stays=False)
        rises_mw = []
        for k in turbines:
            unit, own = plant.units[k], design.units[k]
            gate_mw = demand.delivered_mva(unit.at_the_source(own.m), schedule=own.schedule).real
            room_mw = unit.reserve_mw[1] - _SPARE * gate_mw.max()
            rises_mw.append(np.clip(room_mw, 0, unit.dispatch_range_mw[1] - unit.dispatch_mw))
        room_mw = plant.droop_limits.pcc_range_mw[1] - pcc_power_mva(plant).real
        has_falls = self.course[1].min() < 0
        total_mw = min(sum(rises_mw), room_mw - _SPARE * self.reserve.mw * has_falls)
        if total_mw < _NO_FURTHER * plant.rating_mva:
            return None
        units = (plant.units[k] for k in turbines)
        start = Start(
            dispatch_mw={
                unit.name: float(unit.dispatch_mw + rise_mw * total_mw / sum(rises_mw)) / unit.count
                for unit, rise_mw in zip(units, rises_mw, strict=True)
            }
        )
        if not is_inside(plant.started(start), reference_source(plant)):
            return None
        return ReserveTest(design, self.reserve, self.sign, self.has_sines, start)


def reserve_tests(design: Design, reserve: Reserve) -> Iterator[ReserveTest]:
    """Each way that is offered, at the design point and with the gates wide open."""
    for has_sines, signs in (False, reserve.signs), (True, reserve.sine_signs):
        for sign in signs:
            yield (test := ReserveTest(design, reserve, sign, has_sines))
            if further := test.with_open_gates():
                yield further


def rule_runs(design: Design) -> Iterator[StatedRun]:
    reserve = design.task.reserve
    for test in reserve_tests(design, reserve) if reserve else ():
        limits = {KINDS[condition.rule]: 0.0 for condition in test.conditions.each}
        yield StatedRun(f"rules' {test.title}, {test.case}", test.scenario, limits, test.checks)
