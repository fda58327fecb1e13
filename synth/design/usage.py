"""How much of each limit the design step uses, computed from the factors alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from synth.base.cores import for_each
from synth.base.errors import Refusal
from synth.design.task import Task
from synth.linear.rational import realise
from synth.linear.response import TimeGrid, running_integral, step_response
from synth.linear.system import Array, System, side_by_side
from synth.plant.converter import Converter
from synth.plant.model import Plant


class StepShares:
    """What a unit delivers of the design step: Δς̄_k = m_k·Δς̄ + (m_k − m_k^v)·T_des^v·Δv.

    Powers are p + jq in MW and Mvar. Each signal has one entry per time in `time_s`, and one more
    for the steady state.
    """

    def __init__(self, task: Task, factors: Sequence[System]):
        step = task.step
        self.step_mva = step.power_mva
        self._voltage_term = realise(task.target.voltage_term(self.step_mva.conjugate())).rounded()
        dynamics = {g.A.tobytes(): g.A for g in (*factors, self._voltage_term)}
        poles = np.concatenate([np.linalg.eigvals(A) for A in dynamics.values()])
        self._grid = TimeGrid.resolving(poles, step.horizon_s)
        self.time_s = self._grid.time_s
        self._recent: dict[tuple[bytes, bool], Array] = {}

    def delivered_mva(self, m: System, mv: System) -> Array:
        power_mva = np.append(m.C, m.D) @ self.filtered(m)
        if mv is not m:
            power_mva += self.voltage_part_mva(m)
            power_mva -= self.voltage_part_mva(mv)
        return np.asarray(power_mva)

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
        return self._recent[key]

    def _respond(self, system: System) -> Array:
        return np.hstack([step_response(system, self._grid), system(0)[0].real])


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


@dataclass(frozen=True)
class Usage:
    """One unit's use of each limit, where 1 is all of it."""

    limits: dict[str, float]
    empty_after_s: float | None  # when its storage would run out, if the step were held for ever

    @property
    def largest(self) -> float:
        return max(self.limits.values())


def measure_usage(task: Task, m: Sequence[System], mv: Sequence[System]) -> list[Usage]:
    require_room(task.plant)
    shares = StepShares(task, [*m, *mv])

    def of_unit(k: int) -> Usage:
        unit, power_mva = task.plant.units[k], shares.delivered_mva(m[k], mv[k])
        limits = {name: LIMITS[name](unit, shares.time_s, power_mva) for name in unit.kind.limits}
        empty_after_s = _empty_after_s(unit, shares.time_s, power_mva.real)
        return Usage(dict.fromkeys(LIMITS, 0.0) | limits, empty_after_s)

    return for_each(of_unit, range(len(m)))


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
