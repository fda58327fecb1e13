"""The RMS of each unit's power while the grid's frequency wanders."""

from collections.abc import Sequence
from math import erfc

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from synth.design.demand import power_per_hertz
from synth.design.flat_droop import Shift
from synth.design.task import Task
from synth.linear.system import Array, System
from synth.problem.objective import Objective

_FASTEST_S = 1.0  # the second lag of the noise


def frequency_noise(task: Task) -> System:
    """From white noise of unit intensity to the deviation in Hz."""
    stated = task.problem.objective or Objective()
    lag_s = stated.frequency_correlation_s
    gain = stated.frequency_rms_hz * (2 * (lag_s + _FASTEST_S)) ** 0.5
    slow, fast = (System.of([-1 / x], [1 / x], [1], 0) for x in (lag_s, _FASTEST_S))
    return slow.then(fast).then(System.gain(gain))


def power_noises(task: Task) -> list[System]:
    """To the plant's MW, with variances that add.

    With a dead band, each side of it counts for the part of the time that the frequency is there.
    """
    noise, plant = frequency_noise(task), task.plant
    rms_hz = (task.problem.objective or Objective()).frequency_rms_hz
    beyond = erfc(plant.droop_limits.dead_band_hz / rms_hz / 2**0.5)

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
        g = ahead.then(m.with_states_as_outputs())
        covariance += g.C @ solve_continuous_lyapunov(g.A, -g.B @ g.B.T) @ g.C.T
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    return np.asarray(vectors * np.sqrt(values.clip(0)))


def rms_powers_mw(task: Task, m: Sequence[System]) -> Array:
    inputs = power_noises(task)
    rows = {key: h2_rows(inputs, g) for key, g in {g.state_key: g for g in m}.items()}
    return np.array([np.linalg.norm(np.append(g.C, g.D) @ rows[g.state_key]) for g in m])


def wear_costs(task: Task) -> Array:
    return np.array([unit.wear_cost or 0.0 for unit in task.problem.units])


def wear(task: Task, m: Sequence[System]) -> float:
    """The sum over the units of `wear_cost` times that RMS."""
    return float(wear_costs(task) @ rms_powers_mw(task, m))
