"""The RMS power of each unit that has a `wear_cost`, while the grid's frequency wanders."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from synth.base.wording import rounded
from synth.confirmation.checks import Check
from synth.confirmation.design_step import EVENT_S
from synth.confirmation.names import Kind, RunName
from synth.confirmation.stated.run import StatedRun, moved_mw, playing, rms, run_of
from synth.design.demand import Demand
from synth.design.model import Design
from synth.emt import Trace
from synth.linear.response import forced_response
from synth.linear.system import Array, System
from synth.problem.objective import Objective

MOST_ERROR = 0.10
LEAST_SHARE = 0.02  # of the plant's RMS: the error of a unit with less counts against this
_LENGTH_S, _SAMPLE_S = 60.0, 0.02
_FAST_LAG_S = 1.0


def wandering(design: Design, length_s: float, seed: int) -> tuple[Array, Array]:
    """Times and Hz off nominal: white noise through 1/((1 + τs)(1 + s)), from rest."""
    stated = design.problem.objective or Objective()
    lags_s = stated.frequency_correlation_s, _FAST_LAG_S
    time_s = _SAMPLE_S * np.arange(round(length_s / _SAMPLE_S) + 1)
    size_hz = stated.frequency_rms_hz * np.sqrt(2 * sum(lags_s) / _SAMPLE_S)
    noise_hz = np.random.default_rng(seed).normal(0, size_hz, len(time_s)) * (time_s > 0)
    slow, fast = (System.of([-1 / lag_s], [1 / lag_s], [1], 0) for lag_s in lags_s)
    return time_s, forced_response(slow.then(fast), _SAMPLE_S, noise_hz[:, None])[:, 0]


def wear_runs(design: Design, seed: int, length_s: float = _LENGTH_S) -> Iterator[StatedRun]:
    if any(unit.wear_cost for unit in design.problem.units):
        time_s, noise_hz = wandering(design, length_s, seed)
        scenario = run_of(design, [playing(time_s, noise_hz)], EVENT_S + length_s)
        demand = Demand(design.plant, design.target, time_s, noise_hz, length_s, stays=False)
        judge = partial(_checks, design, demand)
        yield StatedRun(RunName.NOISE, scenario, {Kind.WEAR: MOST_ERROR}, judge)


def _checks(design: Design, demand: Demand, trace: Trace) -> Iterator[Check]:
    """Against what the design gives for the same samples, so that a short run is enough."""
    measured_mw = rms(moved_mw(trace)[trace.time_s >= EVENT_S])
    least_mw = LEAST_SHARE * rms(demand.total_mva[:-1].real)
    designed_mw = {
        k: float(rms(demand.delivered_mva(own.m, schedule=own.schedule)[:-1].real))
        for k, (unit, own) in enumerate(zip(design.problem.units, design.units, strict=True))
        if unit.wear_cost
    }
    error, k = max(
        (abs(measured_mw[k] - mw) / max(mw, least_mw), k) for k, mw in designed_mw.items()
    )
    name = design.units[k].name
    measured, designed = rounded(measured_mw[k]), rounded(designed_mw[k])
    found = f'"{name}" has an RMS power of {measured} MW, against {designed}'
    yield Check.at_most(Kind.WEAR, error, MOST_ERROR, f"{found} by its design").or_else(
        "lower frequency_rms_hz if a limit acts in this run; else give the units a stiffer "
        "collector or designed inner loops, so that they follow their factors",
        name,
    )
