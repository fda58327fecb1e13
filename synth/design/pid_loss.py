"""What a plant loses if its turbines run the nearest PID governors. All of it is linear."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from math import inf
from typing import NamedTuple

import numpy as np

from synth.base.errors import Refusal
from synth.design.demand import Demand
from synth.design.droop_lag import bounds_at, judged_times_s
from synth.design.linear_laws import resting_laws
from synth.design.model import Design, UnitDesign
from synth.design.pid import BAND_HZ, POINTS, Pid, nearest_pid, order_of, plants_response
from synth.design.reserve_model import reserve_model
from synth.design.reserve_rules import finding, rule_name
from synth.design.schedule import droop_gain_pu
from synth.design.stated import BOUNDS_TOLERANCE
from synth.linear.damping import SWING_BAND_HZ, least_damping_ratio
from synth.linear.rational import ratios, realise
from synth.linear.response import TimeGrid, forced_response, frequency_response, step_response
from synth.linear.system import Array, System, side_by_side
from synth.plant.converter import Converter
from synth.plant.envelope import is_inside
from synth.smallsignal.closed_loop import ClosedLoop, among_equals, closed_loop, state_count
from synth.smallsignal.modes import LEAST_GROWTH_PER_S, eigenvalues

DAMPED_BAND_HZ = (BAND_HZ[0], SWING_BAND_HZ[1])  # a governor's own swings are slower than 0.1 Hz
MOST_STATES = 600  # of a plant whose loops are closed here
_AFTER_A_MOVE_S, _SAMPLE_S = 60.0, 0.01
_MOST_SAMPLES, _STEP_SAMPLES = 200_000, 1024


class Rates(NamedTuple):
    """The fastest move of one machine's gate in the problem's disturbances, in MW/s.

    With a load step, it is infinite if an island is unstable, and NaN in too large a plant.
    """

    designed: float
    pid: float
    limit: float


@dataclass(frozen=True)
class GovernorFit:
    position: int
    unit: Converter
    pid: Pid
    designed: Array  # this and the next: the turbine's power over the fall of the speed at `POINTS`
    fitted: Array
    rates: Rates

    @property
    def error(self) -> float:
        """The largest, over the peak of the designed response."""
        peak = np.abs(self.designed).max()
        return float(np.abs(self.fitted - self.designed).max() / peak) if peak else 0.0


class Damping(NamedTuple):
    is_stable: bool
    least_ratio: float  # within `DAMPED_BAND_HZ`

    @classmethod
    def of(cls, loops: Sequence[ClosedLoop]) -> "Damping":
        modes = eigenvalues(loops)
        is_stable = bool(modes.real.max() < LEAST_GROWTH_PER_S)
        return cls(is_stable, least_damping_ratio(modes, DAMPED_BAND_HZ))


class Place(NamedTuple):
    name: str
    designed: Damping
    pid: Damping


class Condition(NamedTuple):
    name: str
    finding: str
    holds: bool | None = None  # None where nothing sets a limit


@dataclass(frozen=True)
class NearestPids:
    fits: tuple[GovernorFit, ...]
    plant_error: float  # the largest in `BAND_HZ`, over the plant's response at that frequency
    places: tuple[Place, ...]  # none in too large a plant
    conditions: tuple[Condition, ...]


def has_turbines(design: Design) -> bool:
    return bool(_turbines(design))


def nearest_pids(design: Design) -> NearestPids:
    """For a plant with a turbine, with all its PID governors in place together."""
    return with_pids(design, {k: nearest_pid(design, k) for k in _turbines(design)})


def with_pids(design: Design, pids: dict[int, Pid]) -> NearestPids:
    plant = design.plant
    powers = {k: _turbine_powers(design, k, pid) for k, pid in pids.items()}
    places, conditions = list[Place](), list[Condition]()
    stepped: Array = np.full((2, len(pids)), np.nan if design.task.steps else 0.0)
    if state_count(plant, design.units) <= MOST_STATES:
        both = _Laws.of(design), _Laws.of(design, pids)
        places += _places(*both)
        conditions += _conditions(design, _surplus([*powers.values()]))
        stepped = np.array([_rates_in_steps(laws, [*pids]) for laws in both])
    fits = []
    for (k, pid), in_steps in zip(pids.items(), stepped.T, strict=True):
        unit, (designed, fitted) = plant.units[k], frequency_response(powers[k], POINTS)[:, :, 0].T
        assert unit.machine
        each = (_rates_as_it_moves(design, k, pid, x) for x in chain(*design.task.demands))
        limit = unit.machine.ramp_pu_per_s * unit.rating_mva
        rates = np.append(np.max([in_steps, *each], axis=0), limit) / unit.count
        fits.append(GovernorFit(k, unit, pid, designed, fitted, Rates(*rates.tolist())))
    errors = sum(fit.fitted - fit.designed for fit in fits) / plants_response(design, POINTS)
    return NearestPids(tuple(fits), float(np.abs(errors).max()), (*places,), (*conditions,))


class _Laws(NamedTuple):
    """The linear ones in which the plant may rest."""

    acting: list[Design]
    flat: list[Design]

    @classmethod
    def of(cls, design: Design, pids: dict[int, Pid] | None = None) -> "_Laws":
        """Where the droop is flat, a PID holds its gate."""
        laws, pids = resting_laws(design), pids or {}
        count = len(laws) - design.plant.droop_limits.can_rest_flat
        acting = [_replaced(law, pids) for law in laws[:count]]
        return cls(acting, [_replaced(law, dict.fromkeys(pids, Pid())) for law in laws[count:]])

    def islands(self) -> list[ClosedLoop]:
        return [closed_loop(law.plant, law.units, "islanded") for law in self.acting]


def _turbines(design: Design) -> list[int]:
    return [k for k, u in enumerate(design.plant.units) if u.machine and u.machine.has_turbine]


def _turbine_powers(design: Design, k: int, pid: Pid) -> System:
    """From the fall of the speed to the power as designed and with the PID, on the system base."""
    unit = design.plant.units[k]
    assert unit.machine
    drive = realise(ratios([[unit.machine.drive * unit.size_pu]])).rounded()
    laws = design.units[k], pid.in_place_of(design.units[k], unit)
    both = side_by_side([order_of(own, unit).then(drive) for own in laws])
    return System.gain([[1], [1]]).then(both)


def _surplus(powers: list[System]) -> System:
    """What all PID governors give beyond the designed ones."""
    spread, total = System.gain(np.ones((len(powers), 1))), System.gain([[-1, 1] * len(powers)])
    return spread.then(side_by_side(powers)).then(total)


def _gates_rate(own: UnitDesign, unit: Converter) -> System:
    """From the fall of the speed, in MW/s."""
    assert unit.machine
    rate = 1 / unit.machine.servo_s
    servo = System.of([-rate], [rate], [-rate * unit.rating_mva], rate * unit.rating_mva)
    return order_of(own, unit).then(servo)


def error_limits_pu(design: Design) -> tuple[float, float]:
    """The errors of the speed at which the droop reaches its response limits. May be infinite."""
    plant, droop_pu = design.plant, droop_gain_pu(design.target)
    down, up = (mw / plant.base_mva / droop_pu for mw in plant.droop_limits.response_mw)
    return -down, up


def _rates_as_it_moves(design: Design, k: int, pid: Pid, demand: Demand) -> Array:
    """As designed and with the PID, in a ramp or a recording. The rotor follows the grid."""
    plant, unit, own = design.plant, design.plant.units[k], design.units[k]
    gate_mw = demand.delivered_mva(unit.at_the_source(own.m), own.mv, own.schedule).real[:-1]
    end_s = min(demand.points_s[-1] + _AFTER_A_MOVE_S, demand.horizon_s)
    time_s = np.linspace(0, end_s, min(int(end_s / _SAMPLE_S) + 2, _MOST_SAMPLES))
    fall_hz = -np.interp(time_s, demand.points_s, demand.deviation_hz)
    band_hz = plant.droop_limits.dead_band_hz
    error = (fall_hz - fall_hz.clip(-band_hz, band_hz)) / plant.frequency_hz
    rate = _gates_rate(pid.in_place_of(own, unit), unit)
    found = forced_response(rate, time_s[1], error.clip(*error_limits_pu(design))[:, None])
    return np.array([np.abs(np.diff(gate_mw) / np.diff(demand.time_s)).max(), np.abs(found).max()])


def _rates_in_steps(laws: _Laws, positions: list[int]) -> Array:
    """In an island whose droop acts throughout. A rotor's own swing reaches its gate too."""
    task, fastest = laws.acting[0].task, np.zeros(len(positions))
    if not task.steps:
        return fastest
    plant, step_mw = task.plant, max(abs(step.power_mva.real) for step in task.steps)
    grid = TimeGrid(((_SAMPLE_S, _STEP_SAMPLES), (task.horizon_s / _STEP_SAMPLES, _STEP_SAMPLES)))
    for law, loop in zip(laws.acting, laws.islands(), strict=True):
        if not Damping.of([loop]).is_stable:
            return fastest + inf
        falls = -loop.A[loop.angles[positions, 1]] / plant.base_rad_s
        load = loop.B[:, :1] * step_mw / plant.base_mva / plant.pcc_voltage_pu
        rates = side_by_side([_gates_rate(law.units[k], plant.units[k]) for k in positions])
        whole = System(loop.A, load, falls, np.zeros((len(positions), 1))).then(rates)
        fastest = np.maximum(fastest, np.abs(step_response(whole, grid)).max(axis=1))
    return fastest


def _places(*both: _Laws) -> Iterator[Place]:
    """For the designed laws and those with the PID governors."""
    plant = both[0].acting[0].plant
    grids = "on its grids" if plant.grids else "on a stiff grid"
    yield Place(grids, *(Damping.of([*_on_grids(x.acting + x.flat)]) for x in both))
    if plant.may_island:
        yield Place("in an island", *(Damping.of(laws.islands()) for laws in both))


def _replaced(law: Design, pids: dict[int, Pid]) -> Design:
    units = list(law.units)
    for k, pid in pids.items():
        units[k] = pid.in_place_of(units[k], law.plant.units[k])
    return replace(law, units=tuple(units))


def _on_grids(laws: list[Design]) -> Iterator[ClosedLoop]:
    """A stiff one and both ends of those stated, at the design point and at the corners."""
    own = laws[0].plant
    for plant in own, *(corner for _, corner in own.corners()):
        grids = [grid for grid in plant.grids.values() if is_inside(plant, grid)]
        with suppress(Refusal):  # no power flow
            for law in laws:
                yield closed_loop(plant, law.units, "stiff")
                yield from (closed_loop(plant, law.units, grid) for grid in grids)
                yield from (loop for _, loop in among_equals(plant, law.units))


def _conditions(design: Design, surplus: System) -> Iterator[Condition]:
    droop_pu = droop_gain_pu(design.target)
    if bounds := design.problem.target.step_bounds:
        lag, poles = design.target.droop_lag, np.linalg.eigvals(surplus.A)
        time_s = judged_times_s(bounds, lag.lags_s)
        grid = TimeGrid.resolving(poles, time_s[-1])
        added = np.interp(time_s, grid.time_s, step_response(surplus, grid)[0]) / droop_pu
        (least, most), part = bounds_at(bounds, time_s), lag.after_a_step(time_s) + added
        excess = float(np.maximum(least - part, part - most).max())
        left = f"the droop leaves them by {excess:.1%} of its final value"
        holds = excess <= BOUNDS_TOLERANCE
        yield Condition("step_bounds", "the droop keeps within them" if holds else left, holds)
    if rules := design.problem.target.rules:
        T = design.target.T
        as_a_factor = System(T.A, T.B[:, :1], T.C[1:], T.D[1:, :1]).then(surplus)
        for rule, kept in reserve_model(design.task).fulfilments_beside(as_a_factor).items():
            name, found = rule_name(rules, rule), finding(rules, rule, kept)
            yield Condition(name[0].upper() + name[1:], f"at the design point, {found}", kept >= 1)
