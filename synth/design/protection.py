"""The settings of the protection: those that the problem states, and else the defaults.

These lie just outside the ride-through curves of NERC PRC-029, taken in per unit of either nominal
frequency, and outside all that the problem itself asks of the plant.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from synth.control.protection import Protection, Stage, Stages
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.plant.converter import Converter, Sight
from synth.plant.envelope import has_envelope
from synth.problem.disturbance import Step
from synth.problem.protection import FREQUENCIES_PU, MOST_STAGES, TIMES_S, VOLTAGES_PU

# The plant may trip once it has been beyond a level for this long. Past a curve's end that is at
# once, but what follows a fault or a jump of the phase must have time to pass.
_PASSING_S = 0.5
CURVES = {
    "under_voltage": ((0.9, 6.0), (0.7, 3.0), (0.5, 1.2), (0.25, 0.32)),
    "over_voltage": ((1.05, 1800.0), (1.1, 1.0), (1.2, 0.2)),
    "under_frequency": ((0.98, 299.0), (0.95, _PASSING_S)),
    "over_frequency": ((1.02, 299.0), (1.03, _PASSING_S)),
}
# Some grids of 50 Hz go up to 52. The search of an envelope takes any 5 % up, for under a minute.
_HIGHEST_AT_50_HZ, _SEARCHED, LONGEST_WATCH_S = 1.04, 1.05, 60.0
VOLTAGE_MARGIN_PU, FREQUENCY_MARGIN_PU = 0.02, 0.005
LONGER, _SENSING_CYCLES = 1.1, 3
_STEP_MARGIN = 1.25
_SAMPLES = 200


def protection_settings(task: Task, unit: Converter) -> Protection:
    table, sight = task.problem.protection, unit.sight
    stages = {}
    for key in CURVES:
        stated = table.stages(key, task.plant.frequency_hz) if table else None
        chosen = _default_stages(task, key, sight) if stated is None else stated
        unused = [(farthest_level(key), TIMES_S[1])] * (MOST_STAGES - len(chosen))
        stages[key] = Stages(*(Stage(*stage) for stage in chosen + unused))
    return Protection(table.enabled if table else True, sight.to_pcc, **stages)


def farthest_level(key: str) -> float:
    side, quantity = key.split("_")
    return (VOLTAGES_PU if quantity == "voltage" else FREQUENCIES_PU)[side == "over"]


def _default_stages(task: Task, key: str, sight: Sight) -> list[tuple[float, float]]:
    plant, side = task.plant, 1 if key.startswith("over") else -1
    by_voltage, by_frequency = _STEP_MARGIN * _island_swing(task.target, task.step, plant.base_mva)
    if key.endswith("voltage"):
        own = task.problem.pcc_voltages_pu[side > 0] + side * by_voltage
        margin = VOLTAGE_MARGIN_PU + sight.error_pu
    else:
        own = 1 + side * (by_frequency + plant.droop_limits.dead_band_hz / plant.frequency_hz)
        margin = FREQUENCY_MARGIN_PU
    curve: tuple[tuple[float, float], ...] = CURVES[key]
    if key == "over_frequency" and (has_envelope(plant) or plant.frequency_hz <= 50):
        highest = _SEARCHED if has_envelope(plant) else _HIGHEST_AT_50_HZ
        curve = *curve[:-1], (curve[-1][0], LONGEST_WATCH_S), (highest, _PASSING_S)

    def outside(level: float, time_s: float) -> tuple[float, float]:
        beyond = min(max(side * level, side * own) + margin, side * farthest_level(key))
        longer_s = LONGER * time_s + _SENSING_CYCLES / plant.frequency_hz
        return round(float(side * beyond), 3), round(longer_s, 2)

    return [outside(*stage) for stage in curve]


@lru_cache(maxsize=8)
def _island_swing(target: DesiredResponse, step: Step, base_mva: float) -> np.ndarray:
    """The largest changes of voltage and frequency that the target asks for in the design step.

    In an island, Δϖ = −T·(Δς̄ + Tv·Δv), and dΔv/dt = ω_b·Re Δϖ.
    """
    T, Tv = target.T, target.Tv
    n, size = T.order, T.order + Tv.order + 2  # the last two states are Δv and a constant 1
    load = np.array([[step.power_mva.real], [-step.reactive_mvar]]) / base_mva
    drive = -np.hstack([np.zeros((2, n)), Tv.C, Tv.D, load])
    frequency = np.pad(T.C, ((0, 0), (0, size - n))) + T.D @ drive
    rates = np.zeros((size, size))
    rates[:n] = np.pad(T.A, ((0, 0), (0, size - n))) + T.B @ drive
    rates[n:-2, n:-1] = np.hstack([Tv.A, Tv.B])
    rates[-2] = target.base_rad_s * frequency[0]
    with np.errstate(all="ignore"):  # a target may be unstable alone
        one_step, states = expm(rates * step.horizon_s / _SAMPLES), [np.eye(size)[-1]]
        for _ in range(_SAMPLES):
            states.append(one_step @ states[-1])
        swings = np.abs([np.array(states)[:, -2], np.array(states) @ frequency[1]])
    return np.asarray(np.nan_to_num(swings, nan=1.0).max(axis=1).clip(max=1.0))
