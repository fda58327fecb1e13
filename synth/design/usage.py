"""How much of each limit the disturbances use, computed from the factors alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from synth.base.cores import for_each
from synth.base.errors import Refusal
from synth.design.demand import Demand
from synth.design.gauges import limit_gauges
from synth.design.rotors import beside_the_rotors
from synth.design.schedule import UnitSchedule, droop_gain_pu, schedules, transfer_lag
from synth.design.scheduling import Role
from synth.design.task import Task
from synth.linear.rational import realise
from synth.linear.response import TimeGrid, running_integral, step_response
from synth.linear.system import Array, System, side_by_side
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.problem.disturbance import Step

_LEAST_AGAINST = 1e-3  # of its room: a one-sided unit's share may pass 0 by a rounding residual


class StepShares:
    """What a unit delivers of a step: Δς̄_k = m_k·Δς̄ + (m_k − m_k^v)·T_des^v·Δv.

    Powers are p + jq in MW and Mvar. Each signal has one entry per time in `time_s`, and one more
    for the steady state.
    """

    def __init__(self, task: Task, factors: Sequence[System], step: Step | None = None):
        self.step = step = step or task.step
        self.step_mva, self._task = step.power_mva, task
        self._voltage_term = realise(task.target.voltage_term(self.step_mva.conjugate())).rounded()
        self._rest = rest_of_a_step(task)
        if task.is_lopsided and task.scheduling:
            factors = [*factors, self._transfer(task.scheduling.lag_s)]
        dynamics = {g.A.tobytes(): g.A for g in (*factors, self._voltage_term, self._rest)}
        poles = np.concatenate([np.linalg.eigvals(A) for A in dynamics.values()])
        self._grid = TimeGrid.resolving(poles, step.horizon_s)
        self.time_s = self._grid.time_s
        self._recent: dict[tuple[bytes, bool], Array] = {}

    @property
    def total_mva(self) -> Array:
        return np.full(len(self.time_s) + 1, self.step_mva)

    def delivered_mva(self, m: System, mv: System, schedule: UnitSchedule | None = None) -> Array:
        """With the weights of the step's own side."""
        power_mva = np.append(m.C, m.D) @ self.filtered(m)
        if mv is not m:
            power_mva += self.voltage_part_mva(m)
            power_mva -= self.voltage_part_mva(mv)
        if schedule and schedule.changes.any():
            power_mva += schedule.changes @ self.transferred_mw(schedule.lag_s)
        return np.asarray(power_mva)

    def transferred_mw(self, lag_s: float) -> Array:
        """As in `Demand`: the droop's part of the step, as far as its limit lets it."""
        g, side, step_mw = self._transfer(lag_s), self.step.side, self.step_mva.real
        part = min(self._task.plant.droop_limits.response_mw[side] / (abs(step_mw) or 1), 1)
        return np.outer(np.eye(2)[side], part * np.append(g.C, g.D) @ self.filtered(g).real)

    def _transfer(self, lag_s: float) -> System:
        T = self._task.target.T
        frequency = System(T.A, T.B[:, :1], T.C[1:], T.D[1:, :1])
        return frequency.then(transfer_lag(lag_s, droop_gain_pu(self._task.target)))

    def voltage_part_mva(self, m: System) -> Array:
        return np.asarray(np.append(m.C, m.D) @ self.filtered(m, voltage_term=True))

    def filtered(self, m: System, *, voltage_term: bool = False) -> Array:
        """The step, or the voltage term, as seen on each state of m and on its input."""
        if (key := (m.state_key, voltage_term)) not in self._recent:
            if len(self._recent) > 7:
                self._recent.clear()
            states = m.with_states_as_outputs()
            if voltage_term:
                term = self._respond(self._voltage_term.then(side_by_side([states] * 2)))
                real, imaginary = np.split(term, 2)
                self._recent[key] = real - 1j * imaginary
            else:
                self._recent[key] = self.step_mva * self._respond(states)
                if self._rest.order:
                    active = self.step_mva.real * self._respond(self._rest.then(states))
                    self._recent[key] = active + 1j * self._recent[key].imag
        return self._recent[key]

    def _respond(self, system: System) -> Array:
        return np.hstack([step_response(system, self._grid), system(0)[0].real])


def rest_of_a_step(task: Task) -> System:
    """The part of its active power that the factors divide. Rotors give the remainder."""
    g = beside_the_rotors(task.plant, task.target, task.target.T)
    return System(g.A, g.B[:, :1], g.C[:1], g.D[:1, :1])


Shares = StepShares | Demand


def all_shares(task: Task, factors: Sequence[System]) -> list[Shares]:
    """Of every stated disturbance."""
    steps = (way for step in task.steps for way in task.ways(step))
    return [*(StepShares(task, factors, step) for step in steps), *chain(*task.demands)]


def in_a_step(unit: Converter, step: Step, each_way: bool) -> tuple[Converter, float]:
    """The unit with the limits of a share that goes with the step, and its headroom against it.

    Both are for the step's larger size, so a step of two sizes meets each side with its own.
    Unless `each_way`, a unit without headroom on one side has none.
    """
    if not isinstance(step.active_mw, tuple) or not step.power_mva.real:
        return unit, unit.headroom_mw
    if each_way and not all(step.active_mw):
        sided, towards_mw = unit.facing(step.side), unit.dispatch_mw * (2 * step.side - 1)
        if towards_mw < 0 and not step.reactive_mvar:
            sided = sided.through_zero()
        against_mw = max(unit.reserve_mw[1 - step.side], _LEAST_AGAINST * sided.headroom_mw)
        return sided, against_mw * bool(sided.headroom_mw)
    if not unit.headroom_mw:
        return unit, 0.0
    parts = np.maximum(np.abs(step.active_mw) / step.power_mva.real, 1e-9)
    along_mw = float(min(unit.reserve_mw / parts))
    return replace(unit, reserve_mw=(along_mw, along_mw)), float(min(unit.reserve_mw[::-1] / parts))


def power_usage(unit: Converter, time_s: Array, power_mva: Array) -> float:
    """|p| ≤ u·headroom, also in the steady state. With none, only the dc link limits."""
    return float(np.abs(power_mva.real).max() / unit.headroom_mw) if unit.headroom_mw else 0.0


def source_lag_usage(unit: Converter, time_s: Array, power_mva: Array) -> float:
    """∫max(0, |p| − u·ramp) dt ≤ u·buffer. Newton's method reaches the least u from below."""
    weight_s = np.convolve(np.diff(time_s), [0.5, 0.5])  # of the trapezoidal rule
    need_mj = weight_s * np.abs(power_mva.real[:-1])
    ramp_mj = weight_s * unit.headroom_mw * source_ramp(unit.source_lag_s, time_s)
    usage, previous = 0.0, -1.0
    while usage > previous:
        short = need_mj >= usage * ramp_mj
        previous, usage = usage, need_mj[short].sum() / (unit.buffer_mj + ramp_mj[short].sum())
    return float(previous)


def energy_usage(unit: Converter, time_s: Array, power_mva: Array) -> float:
    """|∫p dt| ≤ u·energy."""
    drawn_mj = running_integral(power_mva.real[:-1], time_s)
    return float(np.abs(drawn_mj).max() / unit.energy_mj) if unit.energy_mj else 0.0


def rating_usage(unit: Converter, time_s: Array, power_mva: Array) -> float:
    """|dispatch ± Δs/u| ≤ rating, a quadratic in u."""
    if not power_mva.any():
        return 0.0
    room = max(unit.rating_mva**2 - unit.dispatch_mw**2, 1e-12 * unit.rating_mva**2)
    along = np.abs(unit.dispatch_mw * power_mva.real[:-1])
    return float((along + np.sqrt(along**2 + room * np.abs(power_mva[:-1]) ** 2)).max() / room)


LIMITS = {
    "power": power_usage,
    "timescale": source_lag_usage,
    "energy": energy_usage,
    "rating": rating_usage,
}
"""In a step, whose start is known. `gauges` has them for a power of any course."""
_OF_THE_HEADROOM = "power", "timescale"


@dataclass(frozen=True)
class Usage:
    """One unit's use of each limit, where 1 is all of it."""

    limits: dict[str, float]
    empty_after_s: float | None  # when its storage would run out, if a step or a ramp were held

    @property
    def largest(self) -> float:
        return max(self.limits.values())


def measure_usage(
    task: Task, m: Sequence[System], mv: Sequence[System], stored: Sequence[UnitSchedule] = ()
) -> list[Usage]:
    """With the weights that follow from the factors, unless others are `stored`."""
    require_room(task.plant)
    responses = all_shares(task, [*m, *mv])
    own = stored or schedules(task.scheduling, task.target, m)

    def of_unit(k: int) -> Usage:
        is_restored = (schedule := own[k]) and schedule.role is Role.RESTORING
        unit = task.plant.units[k]
        limited = unit.at_the_source(m[k])
        each = [
            _usage(task, unit, shares, shares.delivered_mva(limited, mv[k], schedule))
            for shares in responses
        ]
        limits = {name: max(usage.limits[name] for usage in each) for name in LIMITS}
        emptied_s = (usage.empty_after_s for usage in each if usage.empty_after_s is not None)
        first_s = min(emptied_s, default=None)
        return Usage(limits, None if is_restored and limits["energy"] <= 1 else first_s)

    return for_each(of_unit, range(len(m)))


def _usage(task: Task, unit: Converter, shares: Shares, power_mva: Array) -> Usage:
    time_s = shares.time_s
    if isinstance(shares, Demand):
        gauges = limit_gauges(unit, time_s, shares.total_mva, task.is_lopsided)
        found = {str(gauge.limit): gauge.use(power_mva, np.zeros(1)) for gauge in gauges}
        unit = unit.facing(int(power_mva[-1].real > 0)) if task.is_lopsided else unit
    else:
        unit, against_mw = in_a_step(unit, shares.step, task.is_lopsided)
        found = {name: use(unit, time_s, power_mva) for name, use in LIMITS.items()}
        if against_mw != unit.headroom_mw:
            folded_mw = np.maximum(power_mva.real, -unit.headroom_mw / against_mw * power_mva.real)
            found |= {name: LIMITS[name](unit, time_s, folded_mw) for name in _OF_THE_HEADROOM}
    limits = {name: found.get(name, 0.0) * (name in unit.kind.limits) for name in LIMITS}
    is_held = (isinstance(shares, StepShares) or shares.stays) and not unit.machine
    return Usage(limits, _empty_after_s(unit, time_s, power_mva.real) if is_held else None)


def utilisation(task: Task, m: Sequence[System], mv: Sequence[System]) -> float:
    return max(usage.largest for usage in measure_usage(task, m, mv))


def require_room(plant: Plant) -> None:
    for unit in plant.units:
        if unit.takes_part and abs(unit.dispatch_mw) >= unit.rating_mva:
            raise Refusal(
                f'unit "{unit.name}" is dispatched at its rating, so it has no room for any share '
                "of the step. Lower its dispatch_mw."
            )


def source_ramp(lag_s: Array | float, time_s: Array) -> Array:
    """The fraction of its headroom that a source can give this long after the step."""
    return np.asarray(-np.expm1(-np.maximum(time_s, 1e-9) / np.maximum(lag_s, 1e-12)))


def most_energy_mj(plant: Plant, times_s: Array) -> Array:
    """What each unit can have given by these times: (units, times)."""
    keys = "headroom_mw", "source_lag_s", "buffer_mj"
    headroom_mw, lag_s, buffer_mj = (plant.column(key)[:, None] for key in keys)
    given_mj = buffer_mj + headroom_mw * (times_s - lag_s * source_ramp(lag_s, times_s))
    given_mj = np.minimum(given_mj, np.where(headroom_mw > 0, headroom_mw * times_s, np.inf))
    return np.asarray(np.minimum(given_mj, [[unit.energy_mj or np.inf] for unit in plant.units]))


def _empty_after_s(unit: Converter, time_s: Array, power_mw: Array) -> float | None:
    """Past the horizon this extrapolates. A unit without headroom has its dc link as storage."""
    if (storage_mj := unit.energy_mj if unit.headroom_mw else unit.buffer_mj) is None:
        return None
    drawn_mj = running_integral(power_mw[:-1], time_s)
    if (empty := np.abs(drawn_mj) >= storage_mj).any():
        return float(time_s[empty.argmax()])
    if abs(steady_mw := power_mw[-1]) < 1e-12 * unit.rating_mva:
        return None
    return float(time_s[-1] + (np.sign(steady_mw) * storage_mj - drawn_mj[-1]) / steady_mw)
