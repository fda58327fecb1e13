"""What the tests of a reserve would read, by the target and by where the turbines' gates stand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from synth.design.demand import power_per_hertz
from synth.design.reserve import Reserve
from synth.design.reserve_rules import Conditions, Rule
from synth.design.task import Task
from synth.linear.system import Array, System
from synth.plant.converter import Converter

MARGIN = 0.03  # of each rule, for all that EMT has and this model has not


def has_a_moving_zero(unit: Converter) -> bool:
    return bool(unit.machine and unit.machine.water_s and unit.takes_part)


def gate_span_mw(unit: Converter, reserve: Reserve) -> Array:
    """All that a gate may reach from any dispatch, if it gave the whole reserve."""
    moves_mw = [sign * reserve.mw * (sign in reserve.signs) for sign in (-1, 1)]
    limits_mw = unit.power_range_mw or unit.dispatch_mw + np.multiply(unit.reserve_mw, [-1, 1])
    return np.asarray(np.add(unit.dispatch_range_mw, moves_mw).clip(*limits_mw))


@dataclass(frozen=True, eq=False)
class ReserveModel:
    task: Task
    conditions: Conditions
    _moved: dict[tuple[int, bytes], Array] = field(default_factory=dict)

    @cached_property
    def of_the_target(self) -> Array:
        """The readings of the whole plant, with its rotors, at the design point."""
        plant, s = self.task.plant, self.conditions.s
        mj_per_hz = plant.machine_inertia_s * plant.base_mva / plant.frequency_hz
        rotors = self.conditions.reserve.read_inertia(mj_per_hz, s)
        return np.asarray(self.read(System.gain(1))[0] + rotors)

    def moved(self, k: int, m: System) -> Array:
        """What unit k adds with its gate at each end of its span, for each weight of m's C.

        The governor stays, and the turbine's zero moves from z to y. That adds
        m/(1 − z·s) times 1.5·(z − y)·s/(1 + y·s/2), and m has the zero that this divides by.
        """
        if (key := (k, m.state_key)) in self._moved:
            return self._moved[key]
        unit = self.task.plant.units[k]
        machine = unit.machine
        assert machine
        z, full_mw = machine.zero_s, machine.turbine_pu * unit.rating_mva
        divided = System(m.A, np.linalg.solve(np.eye(m.order) - z * m.A, m.B), m.C, m.D)
        ends = []
        for gate_mw in gate_span_mw(unit, self.conditions.reserve):
            y = max(machine.water_s * gate_mw / full_mw, 1e-3)
            gain = 3 * (z - y) / y
            change = System.of([-2 / y], [2 / y], [-gain], gain)
            ends.append(self.read(change.then(divided))[1:-1])
        return self._moved.setdefault(key, np.array(ends))

    def fulfilments(self, factors: Sequence[System] = ()) -> dict[Rule, float]:
        """The least of each rule, at the design point and with all gates at either end."""
        each = [self.conditions.fulfilments(x) for x in self._everywhere(factors)]
        return {rule: min(found[rule] for found in each) for rule in each[0]}

    def fulfilments_beside(self, surplus: System) -> dict[Rule, float]:
        """At the design point, if the factors added up to 1 + `surplus`."""
        more = np.append(surplus.C, surplus.D) @ self.read(surplus)
        return self.conditions.fulfilments(self.of_the_target + more)

    def _everywhere(self, factors: Sequence[System]) -> Iterator[Array]:
        yield self.of_the_target
        units = self.task.plant.units
        moving = [(k, m) for k, m in enumerate(factors) if m.order and has_a_moving_zero(units[k])]
        if moving:
            yield from self.of_the_target + sum(m.C[0] @ self.moved(k, m) for k, m in moving)

    @cached_property
    def _F(self) -> Array:
        """Without the rotors."""
        mw_per_hz = -power_per_hertz(self.task.plant, self.task.target)(self.conditions.s)
        return np.asarray(mw_per_hz[:, 0, 0] / self.conditions.reserve.mw_per_hz)

    def read(self, g: System) -> Array:
        """Of the power that the factors divide, on each state of g and on its input."""
        reserve, s = self.conditions.reserve, self.conditions.s
        crossings = (
            reserve.read(demand.time_s, demand.filtered(g)[:, :-1].real, sign)
            for sign, demand in zip(reserve.signs, self.task.demands[-1], strict=False)
        )
        return np.hstack([g.with_states_as_outputs()(s)[:, :, 0].T * self._F, *crossings])


@lru_cache(maxsize=4)
def reserve_model(task: Task) -> ReserveModel:
    assert task.reserve
    return ReserveModel(task, Conditions.between_the_tests(task.reserve))
