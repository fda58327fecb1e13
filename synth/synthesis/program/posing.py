"""One convex program: the unknowns, the limits in every disturbance, and whatever joins them."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Self

import cvxpy as cp
import numpy as np

from synth.design.demand import Demand
from synth.design.gauges import Gauge, Limit, limit_gauges
from synth.design.optimum import PER, Price
from synth.design.task import Task
from synth.design.usage import in_a_step
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.problem.disturbance import Step
from synth.synthesis.program.cuts import Cuts, Watch, watching
from synth.synthesis.program.governors import to_the_source
from synth.synthesis.program.limits import Bound, bounds_of
from synth.synthesis.program.step_signals import StepSignals
from synth.synthesis.program.unknowns import Program, Solution

MARGIN = 0.005  # of a bound that must hold on the delivered factors, and not only on samples
_MOST_MARGIN = 0.3
FINELY = 18  # samples per decade, where some unit would overshoot between fewer
_MJ_PER_MWH = 3600


@dataclass(frozen=True)
class Sampling:
    """How closely a program follows the signals, and what it learnt from an earlier one."""

    per_decade: int = 12
    is_usual: bool = True  # the constraints that seldom bind join only once they are broken
    cuts: Cuts = field(default_factory=dict)
    wider: Mapping[str, float] = field(default_factory=dict)  # margins, by a requirement's name

    def after(self, near: Solution | None) -> Self:
        return replace(self, is_usual=near.is_usual, cuts=near.cuts) if near else self

    def margin(self, name: str) -> float:
        return self.wider.get(name, MARGIN)

    def widened(self, excesses: Mapping[str, float]) -> Self:
        """For requirements that the delivered factors broke, each by this part of its bound."""
        more = {name: self.margin(name) + MARGIN + x for name, x in excesses.items()}
        return replace(
            self, wider={**self.wider, **{n: min(x, _MOST_MARGIN) for n, x in more.items()}}
        )


class Posing:
    """Its numbers are those of disturbances whose largest has the size `posed_mva`.

    A limit above `ample` fair shares of that is taken not to bind.
    """

    def __init__(
        self,
        program: Program,
        posed_mva: float,
        sampling: Sampling,
        ample: float = np.inf,
        with_steps: bool = True,
    ) -> None:
        self.program, self.sampling, task = program, sampling, program.task
        self.nominal = cp.Variable()  # the utilisation at that size
        self.per_nominal = abs(task.largest_mva) / posed_mva
        self.utilisation = self.per_nominal * self.nominal
        self.steps = [StepSignals(program, way) for step in task.steps for way in task.ways(step)]
        self.added: list[cp.Constraint] = []  # by the objective and the requirements
        self.watches: list[Watch] = []
        self._linked: set[int] = set()
        self._priced: list[Callable[[], tuple[Price, float]]] = []
        self._of_steps: list[tuple[Step, Bound]] = []
        self._of_cuts: list[Bound] = []
        for signals in self.steps if with_steps else ():
            part = abs(signals.step.power_mva) / abs(task.largest_mva)
            capacity = program.capacity(self.nominal, part * posed_mva, ample, signals.step)
            bounds = bounds_of(signals.delivery(sampling.per_decade), capacity)
            self._of_steps += [(signals.step, bound) for bound in bounds]
        for number, demand in enumerate(self.demands):
            for row, k in enumerate(program.rows):
                unit = task.plant.units[k]
                for gauge in limit_gauges(unit, demand.time_s, demand.total_mva, task.is_lopsided):
                    self.watch((number, int(k), gauge.limit), row, demand, gauge, self.utilisation)

    @property
    def demands(self) -> list[Demand]:
        return [*chain(*self.program.task.demands)]

    def watch(self, key: Hashable, row: int, demand: Demand, gauge: Gauge, level: Any) -> None:
        program, rows = self.program, self.rows_in(demand)
        if (unit := program.task.plant.units[program.rows[row]]).machine:
            own, moved = np.split(rows, [program.basis.order + 1])
            rows = np.vstack([to_the_source(unit, program.basis) @ own, moved])
        self.watches.append(watching(key, program, row, rows, gauge, level, self.sampling.cuts))

    def rows_in(self, demand: Demand) -> Array:
        """What each of a unit's weights delivers, and then each of any changes."""
        program, scheduling = self.program, self.program.task.scheduling
        rows = demand.filtered(program.basis.factor(program.basis.constant))
        if program.changes is None or not scheduling:
            return rows
        return np.vstack([rows, demand.transferred_mw(scheduling.lag_s)])

    def is_new(self, variable: cp.Variable) -> bool:
        """True only the first time that it is asked of a variable."""
        was_known = variable.id in self._linked
        self._linked.add(variable.id)
        return not was_known

    def price(self, like: Price, gain: Callable[[], float], amount: Callable[[], float]) -> None:
        """Of a requirement: after a solve, the cost falls by `gain` for one more of its amount."""
        self._priced.append(lambda: (replace(like, price=gain()), amount()))

    def constraints(self) -> list[cp.Constraint]:
        """With the cuts as they now stand."""
        self._of_cuts = [watch.bound() for watch in self.watches if len(watch.positions)]
        bounds = (*(bound for _, bound in self._of_steps), *self._of_cuts)
        own = [self.nominal >= 0] * (not self._of_steps)
        return [*self.program.constraints, *self.added, *own, *(b.constraint for b in bounds)]

    def prices(self) -> Iterator[tuple[Price, float]]:
        """From the latest solve's duals, in units of the cost, each with its limit's amount."""
        task, rows = self.program.task, self.program.rows
        units = task.plant.units
        gains: dict[tuple[int, Limit], float] = defaultdict(float)
        for step, bound in (*self._of_steps, *((None, bound) for bound in self._of_cuts)):
            for row, limit, gain in bound.gains():
                if limit is not Limit.RAMP and (
                    amount := _amount(task, units[rows[row]], limit, step)
                ):
                    gains[rows[row], limit] += gain / amount if step else gain
        for (k, limit), gain in sorted(gains.items()):
            per = _MJ_PER_MWH if limit is Limit.ENERGY else 1
            price = Price(limit, units[k].name, per * gain, PER[limit])
            yield price, _amount(task, units[k], limit, None) / per
        yield from (priced() for priced in self._priced)


def _amount(task: Task, unit: Converter, limit: Limit, step: Step | None) -> float:
    """In MW, MJ or MVA. Of the headroom, it is the side that binds."""
    if task.is_lopsided:
        unit = (
            in_a_step(unit, step, task.is_lopsided)[0]
            if step
            else unit.facing(int(not unit.reserve_mw[0]))
        )
    elif limit is Limit.POWER and step and isinstance(step.active_mw, tuple) and unit.headroom_mw:
        along_mw = (
            in_a_step(unit, step, task.is_lopsided)[0].headroom_mw
            * np.abs(step.active_mw)
            / step.power_mva.real
        )
        sides_mw: Array = np.array(unit.reserve_mw)
        return float(sides_mw[np.argmax(along_mw / sides_mw)])
    return {
        Limit.POWER: unit.headroom_mw,
        Limit.SOURCE_LAG: unit.buffer_mj,
        Limit.ENERGY: unit.energy_mj or 0.0,
    }.get(limit, unit.rating_mva)
