"""What factors are designed for: a plant, the response wanted of it, and its problem."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from synth.base.errors import Refusal
from synth.base.wording import listed
from synth.design.demand import Demand
from synth.design.lasting_shares import lasting_shares
from synth.design.operator_terms import Figures, require_room_for_the_rotors
from synth.design.reserve import Reserve
from synth.design.scheduling import Role, Scheduling, may_be_scheduled
from synth.design.target import DesiredResponse
from synth.linear.system import Array
from synth.plant.envelope import has_envelope
from synth.plant.model import Plant
from synth.plant.ranges import Point
from synth.problem.disturbance import LEAST_STEP_MVA, Step
from synth.problem.model import DesignOptions, Problem
from synth.units import DEFAULT_KIND

HANDED_OVER = 0.005  # of its share by rating: what storage keeps of a steady state that it gives up
_DAMPING_MARGIN = 1.25  # for the points of the envelope that a design does not watch


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    plant: Plant
    target: DesiredResponse
    hands_over: bool = False
    # If set, the governors alone hold an island, and the step moves it by about so much at most.
    held_within_pu: float | None = None
    watched: tuple[Point, ...] = ()  # of the ranges, beside their corners
    least_virtual_pu: complex = 0j  # of inner loops that are designed
    has_voltage_loops: bool = True  # which ideal sources of active power lack
    lowest_frequency_pu: float = 1.0  # at which the swings on a stiff grid are watched too
    spare_decay_per_s: float = 0.0  # that the rounds aim at, beyond what the problem asks for
    fitted_step: Step | None = None  # that a design has taken, where its problem states none
    keeps_factors_fixed: bool = False  # whatever its problem allows
    origin: "Task | None" = None  # whose scheduling it has, under another disturbance

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """With a first guess at what the file leaves open: inner loops, and an operator's T_des."""
        plant = Plant.of(problem)
        if reserve := Reserve.of(problem):
            reserve.require_fit(plant)
        if plant.is_machine.any() and not plant.responds_at_once.any():
            raise Refusal(
                "a governor answers late, and so does a grid-following unit, so none could give "
                "the target's response in the first second. Add a unit with headroom of kind = "
                f'"{DEFAULT_KIND}", such as a battery; `synth size` finds how large.'
            )
        if not plant.responds_at_once.any():
            raise Refusal(
                "every unit follows the grid, so none takes a step at once or holds an island's "
                f'voltage. Give at least one unit with headroom kind = "{DEFAULT_KIND}".'
            )
        if plant.is_machine.any():
            require_room_for_the_rotors(Figures.stated(problem.target), plant)
        fixed = [unit.name for unit in plant.units if not unit.kind.has_free_factor]
        if fixed and problem.design.method != "given":
            raise Refusal(
                f'synth cannot choose the factor of {listed(fixed)}. Set method = "given".'
            )
        return cls(problem, plant, DesiredResponse.of(problem.target, plant))

    @property
    def steps(self) -> list[Step]:
        """Those that the problem states."""
        return [each for each in self.problem.disturbances if isinstance(each, Step)]

    @property
    def step(self) -> Step:
        """The largest of them, or else the fitted one."""
        step = max(self.steps, key=lambda each: abs(each.power_mva), default=self.fitted_step)
        assert step, "only the task of a design has a fitted step"
        return step

    @cached_property
    def scheduling(self) -> Scheduling | None:
        if self.keeps_factors_fixed or not may_be_scheduled(self.problem):
            return None
        if self.origin:
            return self.origin.scheduling
        limits_mw = self.plant.droop_limits.response_mw
        asked_mw = [np.minimum(step.sizes_mw, limits_mw) for step in self.steps]
        asked_mw += [demand.droop_peaks_mw for each in self.demands for demand in each]
        return Scheduling.of(self.problem, self.plant, self.target, np.max(asked_mw, axis=0))

    @property
    def is_lopsided(self) -> bool:
        """Whether each direction has shares and limits of its own."""
        return bool(self.scheduling and self.scheduling.is_lopsided)

    def under(self, step: Step) -> Self:
        """With this disturbance alone, and scheduled as it is."""
        problem = self.problem.model_copy(update={"disturbance": step})
        return replace(self, problem=problem, origin=self)

    def by(self, method: str) -> Self:
        """A hand rule also has its own way to divide the droop in each direction."""
        if not self.scheduling:
            return self
        options = self.options.model_copy(update={"method": method})
        return replace(self, problem=self.problem.model_copy(update={"design": options}))

    def ways(self, step: Step) -> list[Step]:
        """The step itself, or each of its directions if they differ. As stated comes first."""
        return step.one_way_each() if self.is_lopsided else [step]

    @cached_property
    def reserve(self) -> Reserve | None:
        """If the plant must carry the tests of `rules` too."""
        return None if self.origin else Reserve.of(self.problem)

    @cached_property
    def demands(self) -> list[list[Demand]]:
        """For each disturbance in the file's order: none for a step, and `Demand.each_way`.

        Those of any reserve come last.
        """
        stated = [
            [] if isinstance(each, Step) else Demand.each_way(self.plant, self.target, each)
            for each in self.problem.disturbances
        ]
        return [*stated, self.reserve.demands(self.plant, self.target)] if self.reserve else stated

    @cached_property
    def largest_mva(self) -> complex:
        """The most that any disturbance asks of the plant."""
        totals = (demand.total_mva for each in self.demands for demand in each)
        peaks = [complex(total[np.abs(total).argmax()]) for total in totals]
        return max([*(step.power_mva for step in self.steps), *peaks, LEAST_STEP_MVA], key=abs)

    @property
    def lasting_mw(self) -> float:
        """The most that any of them asks for good."""
        held = (demand.total_mva[-1] for each in self.demands for demand in each if demand.stays)
        return float(np.abs(np.real([0, *(step.power_mva for step in self.steps), *held])).max())

    @property
    def horizon_s(self) -> float:
        return max(each.horizon_s for each in (*self.problem.disturbances, self.reserve) if each)

    @property
    def options(self) -> DesignOptions:
        return self.problem.design

    @property
    def aimed_decay_per_s(self) -> float:
        return self.options.least_decay_per_s + self.spare_decay_per_s

    @property
    def aimed_damping_ratio(self) -> float:
        """Of the swings. Before format 3 no ratio is asked for."""
        stated = self.options.least_damping_percent / 100
        return _DAMPING_MARGIN * stated * has_envelope(self.plant)

    @property
    def shares_reactive_by_rating(self) -> bool:
        """As the envelope has it at rest. Local feedback allows no lag, and so no late unit."""
        return self.plant.counts_at_pcc and not self.plant.local_feedback

    @property
    def handing_over(self) -> Array:
        """The positions of the storage units that are to keep no share of the steady state."""
        storage = self.plant.column("is_short_lived")
        if self.scheduling:
            storage = self.scheduling.having(Role.RESTORING) | (storage & self.plant.has_governors)
        return np.flatnonzero(storage & self.hands_over)

    @property
    def lasting_shares(self) -> dict[int, tuple[float, float]]:
        """The bounds on the steady state that turbines take over from storage that lasts."""
        return lasting_shares(self.problem, self.plant) if self.hands_over else {}
