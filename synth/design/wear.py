"""The RMS of each unit's power while the grid's frequency wanders."""

from collections.abc import Sequence
from math import erfc

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from synth.design.demand import power_per_hertz
from synth.design.flat_droop import Shift
from synth.design.schedule import droop_gain_pu, schedules, transfer_lag
from synth.design.task import Task
from synth.linear.system import Array, System, side_by_side
from synth.problem.objective import Objective

_FASTEST_S = 1.0  # the second lag of the noise


def frequency_noise(task: Task) -> System:
    """From white noise of unit intensity to the deviation in Hz."""
    stated = task.problem.objective or Objective()
    lag_s = stated.frequency_correlation_s
    gain = stated.frequency_rms_hz * (2 * (lag_s + _FASTEST_S)) ** 0.5
    slow, fast = (System.of([-1 / x], [1 / x], [1], 0) for x in (lag_s, _FASTEST_S))
    return slow.then(fast).then(System.gain(gain))


def _part_beyond(task: Task) -> float:
    """Of the time, beyond any dead band."""
    rms_hz = (task.problem.objective or Objective()).frequency_rms_hz
    return erfc(task.plant.droop_limits.dead_band_hz / rms_hz / 2**0.5)


def power_noises(task: Task) -> list[System]:
    """To the plant's MW, with variances that add.

    With a dead band, each side of it counts for the part of the time that the frequency is there.
    """
    noise, plant, beyond = frequency_noise(task), task.plant, _part_beyond(task)

    def to_power(frequency: System, part: float) -> System:
        power = frequency.then(power_per_hertz(plant, task.target))
        return power.then(System.gain([[part**0.5, 0]]))

    if beyond == 1:
        return [to_power(noise, 1.0)]
    shift = Shift.of(task.target).filter
    flat = noise.then(System(shift.A, shift.B, -shift.C, 1 - shift.D))
    return [to_power(noise, beyond), to_power(flat, 1 - beyond)]


def h2_rows(inputs: Sequence[System], m: System) -> Array:
    """R such that ‖[C, D]·R‖ is the H2 norm of m after these strictly proper systems."""
    covariance = np.zeros((m.order + 1,) * 2)
    for ahead in inputs:
        covariance += _covariance(ahead.then(m.with_states_as_outputs()))
    return _root(covariance)


def _covariance(g: System) -> Array:
    return np.asarray(g.C @ solve_continuous_lyapunov(g.A, -g.B @ g.B.T) @ g.C.T)


def _root(covariance: Array) -> Array:
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    return np.asarray(vectors * np.sqrt(values.clip(0)))


def wear_rows(task: Task, m: System, lag_s: float) -> Array:
    """Likewise for its power, from [C, D] and the changes of its weights, down and up.

    Where the droop acts, each direction counts for half of the time.
    """
    acting, *flat = power_noises(task)
    states, noise = m.with_states_as_outputs(), frequency_noise(task)
    per_hz = droop_gain_pu(task.target) * task.plant.base_mva / task.plant.frequency_hz
    moved = noise.then(transfer_lag(lag_s, -per_hz * _part_beyond(task) ** 0.5))
    both = side_by_side([acting.then(states), moved])
    both = System(both.A, both.B.sum(axis=1, keepdims=True), both.C, both.D[:, :1])
    rows = _root(_covariance(both) / 2)
    own, further, none = rows[:-1], rows[-1:], np.zeros((1, len(rows)))
    where_flat = np.vstack([h2_rows(flat, m), np.zeros((2, m.order + 1))])
    return np.hstack([np.vstack([own, further, none]), np.vstack([own, none, further]), where_flat])


def rms_powers_mw(task: Task, m: Sequence[System]) -> Array:
    own, distinct = schedules(task.scheduling, task.target, m), {g.state_key: g for g in m}
    if task.is_lopsided and own[0]:
        rows = {key: wear_rows(task, g, own[0].lag_s) for key, g in distinct.items()}
        each = [np.hstack([g.C[0], g.D[0], x.changes]) for g, x in zip(m, own, strict=True) if x]
    else:
        rows = {key: h2_rows(power_noises(task), g) for key, g in distinct.items()}
        each = [np.append(g.C, g.D) for g in m]
    return np.array([np.linalg.norm(x @ rows[g.state_key]) for g, x in zip(m, each, strict=True)])


def wear_costs(task: Task) -> Array:
    return np.array([unit.wear_cost or 0.0 for unit in task.problem.units])


def wear(task: Task, m: Sequence[System]) -> float:
    """The sum over the units of `wear_cost` times that RMS."""
    return float(wear_costs(task) @ rms_powers_mw(task, m))
