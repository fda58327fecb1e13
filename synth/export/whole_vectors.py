"""Test vectors for the whole controller, from the Python that the C is printed from.

Replayed without its circuit, a controller's integrators would add up every rounding error. So the
test program closes the loop, through a filter and a source that are stepped as they are here.
"""

import cmath
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from synth.control import controller
from synth.control.protection import Stage
from synth.control.records import Settings, State
from synth.export.job import Job
from synth.export.signals import CONVERTER
from synth.plant.converter import Converter

MOST_UNITS = 4  # and the first of each kind. All run the same code, and each takes a second here.
STRETCH_S = 0.02
# For so many stretches, the source has this positive and this negative sequence.
STORY = (
    ("a dead circuit, which a grid-forming unit tries to ramp up", 2, 0.0, 0.0),
    ("a grid comes, and the unit falls into step and goes to its set points", 30, 1.0, 0.0),
    ("it is started again, on the live circuit", 1, 1.0, 0.0),
    ("a dip", 4, 0.4, 0.0),
    ("it is cleared", 3, 1.0, 0.0),
    ("a fault between two phases", 4, 0.55, 0.45),
    ("it is cleared", 3, 1.0, 0.0),
    ("a bolted fault, in which it trips", 4, 0.0, 0.0),
    ("the grid returns, and it drives no current", 2, 1.0, 0.0),
)
STARTED_AGAIN = STORY[0][1] + STORY[1][1]  # so that the faults do not depend on the first start
# In place of the unit's own, to keep the story short
START_UP = {"black_start": True, "wait_s": 0.01, "ramp_s": 0.2, "approach_s": 0.1}
QUICK_STAGE = Stage(0.25, 0.021)
ORDER = {"weight_down": 0.25, "weight_up": -0.125, "p_shift": 0.0625}
_GRID_PU = 0.01 + 0.1j
_B = cmath.rect(1, cmath.tau / 3)


class Stretch(NamedTuple):
    remark: str
    source: tuple[float, float]
    outputs: tuple[float, ...]  # ea, eb, ec, trip and running, at its last sample


class Story(NamedTuple):
    position: int
    samples: int  # in each stretch
    circuit: list[list[float]]  # from v, i, i_o, the bridge and the source, to the next v, i, i_o
    turn: complex  # of the source, in one sample
    inputs: dict[str, float]  # those that stay as they are
    stretches: list[Stretch]


def stories(job: Job) -> list[Story]:
    units, positions = job.design.plant.units, job.by_interface[CONVERTER]
    of_each_kind = {units[k].kind: k for k in reversed(positions)}
    chosen = {*positions[:MOST_UNITS], *of_each_kind.values()}
    return [_story(k, units[k], _hurried(job.settings[k])) for k in sorted(chosen)]


def _hurried(own: Settings) -> Settings:
    stages = replace(own.protection.under_voltage, fourth=QUICK_STAGE)
    protection = replace(own.protection, is_on=True, under_voltage=stages)
    start_up = replace(own.start_up, **START_UP)  # type: ignore[arg-type]
    return replace(own, protection=protection, start_up=start_up)


def _story(position: int, unit: Converter, settings: Settings) -> Story:
    circuit = _stepped_circuit(unit, settings.period_s * settings.nominal_rad_s)
    samples = round(STRETCH_S / settings.period_s)
    inputs = {"charge": sum(unit.charge_range) / 2, "p_available": settings.headroom_up / 2}
    inputs |= ORDER if settings.transfer.is_scheduled else {}
    state, x, wave = State(), np.zeros(5, complex), 1 + 0j
    stretches: list[Stretch] = []

    def measured() -> controller.Measurements:
        phases = (x[:3, None] * [1, _B.conjugate(), _B]).real.ravel().tolist()
        return controller.Measurements(*phases, v_pcc=float(abs(x[0])), **inputs)  # type: ignore[misc]

    controller.controller_init(state, settings, measured())
    for remark, count, forward, backward in STORY:
        for k in range(count):
            if len(stretches) == STARTED_AGAIN:
                controller.controller_init(state, settings, measured())
            for _ in range(samples):
                e = controller.controller_step(state, settings, measured())
                x[4] = forward * wave + backward * wave.conjugate()
                x[:3] = circuit @ x
                x[3] = complex(e.ea, (e.eb - e.ec) / controller.ROOT_3)
                wave *= settings.sample_turn
            status = controller.controller_trip(state), controller.controller_running(state)
            stretches.append(Stretch("" if k else remark, (forward, backward), (*e, *status)))
    return Story(position, samples, circuit.tolist(), settings.sample_turn, inputs, stretches)


def _stepped_circuit(unit: Converter, turn_rad: float) -> np.ndarray:
    outer, rates = unit.impedance_pu + _GRID_PU, np.zeros((5, 5))
    rates[0, [1, 2]] = np.array([1, -1]) / unit.filter_c_pu
    rates[1, [0, 1, 3]] = np.array([-1, -unit.filter_r_pu, 1]) / unit.filter_l_pu
    rates[2, [0, 2, 4]] = np.array([1, -outer.real, -1]) / outer.imag
    return np.asarray(expm(turn_rad * rates)[:3])
