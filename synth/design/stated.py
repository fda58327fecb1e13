"""The constraints that a problem states, measured on delivered factors."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import tau
from typing import Any

import numpy as np

from synth.base.wording import rounded
from synth.design.gauges import Limit, ramp_gauge
from synth.design.model import Design
from synth.design.reserve_model import reserve_model
from synth.design.reserve_rules import Rule, bounds_of, finding, rule_name
from synth.design.target import as_ratio
from synth.design.usage import all_shares
from synth.linear.system import Array
from synth.problem.model import Problem
from synth.problem.rules import Rules

PIN_TOLERANCE = 1e-6  # of the factor's peak
BOUNDS_TOLERANCE = 1e-4  # of the droop's final value
RULE_TOLERANCE = 1e-6  # of its bound


@dataclass(frozen=True)
class Constraint:
    """A value that must stay at or below `most`."""

    limit: Limit
    most: float
    unit: str | None = None
    position: int = 0  # of that unit
    frequency_hz: float | None = None  # of a notch
    rule: tuple[Rules, Rule] | None = None  # its value is the part by which that is missed

    @property
    def name(self) -> str:
        """For people."""
        if self.rule:
            return rule_name(*self.rule)
        what = {
            Limit.RAMP: "the ramp limit",
            Limit.NOTCH: f"the notch at {self.frequency_hz or 0:g} Hz",
            Limit.PIN: "the pinned participation",
            Limit.UTILISATION: f"largest_utilisation = {self.most:g}",
        }.get(self.limit, str(self.limit))
        return f'{what} of "{self.unit}"' if self.unit else what


@dataclass(frozen=True)
class Measured:
    constraint: Constraint
    value: float

    @property
    def holds(self) -> bool:
        return self.value <= self.constraint.most

    def to_document(self) -> dict[str, Any]:
        c = self.constraint
        at = {"frequency_hz": c.frequency_hz} if c.frequency_hz else {}
        which = {"rule": str(c.rule[1])} if c.rule else {}
        return {
            "limit": str(c.limit),
            "unit": c.unit,
            **at,
            **which,
            "most": c.most,
            "value": self.value,
        }

    @property
    def text(self) -> str:
        """A clause."""
        name, value, most = self.constraint.name, self.value, self.constraint.most
        if rule := self.constraint.rule:
            return f"{name} {'holds' if self.holds else 'fails'}: {finding(*rule, 1 - value)}"
        return {
            Limit.RAMP: f"{name} is {most:g} MW/s, and its share moves by {rounded(value, 4)}",
            Limit.NOTCH: f"{name} allows a share of {most:g}, and it has {rounded(value, 4)}",
            Limit.PIN: f"{name} differs from its factor by {rounded(value, 2)}",
            Limit.UTILISATION: f"the utilisation is {rounded(value, 4)}, against {name}",
            Limit.STEP_BOUNDS: f"the droop keeps within {name}"
            if self.holds
            else f"the droop leaves {name} by {rounded(value, 2)} of its final value",
        }[self.constraint.limit]


def stated_constraints(problem: Problem) -> Iterator[Constraint]:
    """Beside the four limits and `peak_share`, which every format has."""
    is_optimal = problem.design.method == "optimal"
    for k, unit in enumerate(problem.units):
        if unit.participation and is_optimal:
            yield Constraint(Limit.PIN, PIN_TOLERANCE, unit.name, k)
        if unit.ramp_limit_mw_per_s:
            yield Constraint(Limit.RAMP, unit.count * unit.ramp_limit_mw_per_s, unit.name, k)
        for notch in unit.notch or ():
            yield Constraint(Limit.NOTCH, notch.largest_share, unit.name, k, notch.frequency_hz)
    if problem.objective and problem.minimises_wear:
        yield Constraint(Limit.UTILISATION, problem.objective.largest_utilisation)
    if problem.target.step_bounds:
        yield Constraint(Limit.STEP_BOUNDS, BOUNDS_TOLERANCE)
    if rules := problem.target.rules:
        for rule in bounds_of(rules):
            yield Constraint(Limit.RULE, RULE_TOLERANCE, rule=(rules, rule))


def measured_constraints(design: Design) -> list[Measured]:
    stated = list(stated_constraints(design.problem))
    return list(map(Measured, stated, measure(design, stated)))


def measure(design: Design, constraints: list[Constraint]) -> Iterator[float]:
    factors = [g for unit in design.units for g in (unit.m, unit.mv)]
    has_ramps = any(each.limit is Limit.RAMP for each in constraints)
    responses = all_shares(design.task, factors) if has_ramps else []
    for each in constraints:
        unit = design.units[each.position]
        match each.limit:
            case Limit.NOTCH:
                yield abs(unit.m(1j * tau * (each.frequency_hz or 0)).item())
            case Limit.RAMP:
                m = design.plant.units[each.position].at_the_source(unit.m)
                yield max(
                    ramp_gauge(1.0, shares.time_s, shares.total_mva).use(
                        shares.delivered_mva(m, unit.mv, unit.schedule), m.D[0, 0]
                    )
                    for shares in responses
                )
            case Limit.PIN:
                yield _off_the_pin(design, each.position)
            case Limit.UTILISATION:
                yield design.utilisation
            case Limit.RULE:
                assert each.rule
                found = reserve_model(design.task).fulfilments([own.m for own in design.units])
                yield 1 - found[each.rule[1]]
            case _:
                assert design.problem.target.step_bounds
                yield design.target.droop_lag.excess(design.problem.target.step_bounds)


def _off_the_pin(design: Design, k: int) -> float:
    """The largest difference found, over the factor's peak. Every resonance is tried."""
    stated, m = design.problem.units[k].participation, design.units[k].m
    assert stated
    poles = np.append(np.linalg.eigvals(m.A), np.roots(stated.den))
    s = 1j * np.concatenate([[0], np.geomspace(1e-6, 1e9, 300), np.abs(poles)])
    wanted: Array = as_ratio(stated)(s)
    return float(np.abs(m(s)[:, 0, 0] - wanted).max() / max(np.abs(wanted).max(), 1e-3))
