"""What these runs have in common: a source whose frequency takes some course."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from synth.confirmation.checks import Check
from synth.confirmation.design_step import EVENT_S, VALUES_PER_RUN, on_source
from synth.confirmation.names import Kind
from synth.confirmation.operators_figures import room_pu
from synth.confirmation.tracking import of_the_rotors_pu
from synth.design.demand import Demand
from synth.design.gauges import limit_gauges
from synth.design.model import Design
from synth.design.operator_terms import reference_source
from synth.emt import Trace
from synth.linear.system import Array
from synth.plant.model import Source
from synth.problem.recording import Recorded
from synth.problem.scenario import Event, FrequencyTrace, Scenario

SAMPLE_S = 0.01
_PART_OF_THE_ROOM = 0.25
_MOST_OF_THE_RATING = 0.02
_LEAST_OF_THE_RATING = 1e-4  # for a plant without room; its dc links cover that


@dataclass(frozen=True, eq=False)
class StatedRun:
    name: str
    scenario: Scenario
    limits: Mapping[Kind, float]  # of the checks that `judge` makes
    judge: Callable[[Trace], Iterable[Check]]  # of a run that has reached its end
    is_a_disturbance: bool = False  # the hardware must then carry it


def playing(time_s: Array, deviation_hz: Array, from_s: float = EVENT_S) -> FrequencyTrace:
    """synth's own samples need no checking, and may be more than a file's."""
    samples = Recorded.model_construct(
        time_s=tuple(time_s.tolist()), frequency_hz=tuple(deviation_hz.tolist()), is_deviation=True
    )
    return FrequencyTrace.model_construct(time_s=from_s, recording=samples)


def run_of(
    design: Design,
    events: Iterable[Event],
    until_s: float,
    source: Source | None = None,
    finest_s: float = SAMPLE_S,
) -> Scenario:
    """By default on the source that the design counts on."""
    least_s = max(finest_s, until_s * 7 * len(design.units) / VALUES_PER_RUN)
    sample_s = math.ceil(round(1000 * least_s, 6)) / 1000
    duration_s = round(sample_s * math.ceil(round(until_s / sample_s, 6)), 9)
    return on_source(source or reference_source(design.plant), (*events,), duration_s, sample_s)


def small_size_hz(design: Design, time_s: Array, shape: Array, signs: Iterable[int]) -> float:
    """What to scale a course by, so that every unit stays far from its limits.

    `signs` are the ways in which it moves the plant's power.
    """
    plant = design.with_droop().plant
    demand = Demand(plant, design.target, time_s, shape, time_s[-1], stays=False)
    peak_mva = np.abs(demand.total_mva).max()
    uses = [
        gauge.use(demand.delivered_mva(own.m, schedule=own.schedule), own.m.D)
        for unit, own in zip(plant.units, design.units, strict=True)
        for gauge in limit_gauges(unit, demand.time_s, demand.total_mva, design.task.is_lopsided)
    ]
    rooms_mva = [peak_mva / max(*uses, 1e-9), *(plant.base_mva * room_pu(design, s) for s in signs)]
    size = _PART_OF_THE_ROOM * min(rooms_mva) / plant.rating_mva
    size = np.clip(size, _LEAST_OF_THE_RATING, _MOST_OF_THE_RATING)
    return float(size * plant.rating_mva / peak_mva)


def moved_mw(trace: Trace) -> Array:
    """The change in each unit's active power at its terminal, with shape (samples, units).

    A machine's is its shaft's.
    """
    powers_pu = trace.units("p_pu") - of_the_rotors_pu(trace)
    return np.asarray(trace.base_mva * (powers_pu - powers_pu[0]))


def rms(signal: Array) -> Array:
    return np.asarray(np.sqrt(np.mean(np.abs(signal) ** 2, axis=0)))
