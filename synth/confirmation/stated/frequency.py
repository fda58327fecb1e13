"""The problem's ramps and recordings of the grid's frequency."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from synth.confirmation import design_step
from synth.confirmation.checks import Check
from synth.confirmation.design_step import EVENT_S, MOST_OWN_SHARE_ERROR, MOST_SHARE_ERROR
from synth.confirmation.names import Kind, Variant
from synth.confirmation.ramp_limits import ramp_checks, ramp_limits
from synth.confirmation.stated.run import StatedRun, moved_mw, playing, rms, run_of
from synth.confirmation.tracking import Tracking
from synth.design.demand import Demand
from synth.design.model import Design
from synth.emt import Trace
from synth.plant.model import Source
from synth.problem.disturbance import Ramp
from synth.problem.scenario import Event, FrequencyRamp

MOST_RESPONSE_ERROR = 0.10
_WINDOW_S = 0.5  # of an error's mean: the impedances share what is faster, such as a meter's noise
_LEAST_RESPONSE = 0.001  # of the rating: a course inside a dead band asks for next to nothing
_STRAY = 0.01  # of a unit's rating, as reactive power


def frequency_runs(design: Design) -> Iterator[StatedRun]:
    """Each on the reference source, and on the plant's own grids."""
    stated = zip(design.problem.disturbances, design.task.demands, strict=False)
    for number, (disturbance, demands) in enumerate(stated, start=1):
        for demand in (each for each in demands if each.source is None):
            event: Event = playing(demand.points_s, demand.deviation_hz)
            variant = Variant.RECORDED
            if isinstance(disturbance, Ramp):
                length_s = disturbance.duration_s
                rate = float(demand.deviation_hz[-1] / length_s)
                event = FrequencyRamp(time_s=EVENT_S, rate_hz_per_s=rate, duration_s=length_s)
                variant = Variant.FALLING if rate < 0 else Variant.RISING
            name = f"disturbance {number}, {variant}"
            yield _run(design, name, event, demand)
            for grid, source in design_step.own_sources(design.plant).items():
                yield _run(design, f"{grid}, {name}", event, demand, source)


def _run(
    design: Design, name: str, event: Event, demand: Demand, source: Source | None = None
) -> StatedRun:
    """Only on the source that the design counts on is the plant's whole response its own."""
    scenario = run_of(design, [event], EVENT_S + demand.horizon_s, source)
    limits = {Kind.SHARE_OF_THE_RESPONSE: MOST_SHARE_ERROR, Kind.OWN_SHARE: MOST_OWN_SHARE_ERROR}
    limits |= ramp_limits(design) | ({} if source else {Kind.RESPONSE: MOST_RESPONSE_ERROR})
    judge = partial(_checks, design, None if source else demand)
    return StatedRun(name, scenario, limits, judge, is_a_disturbance=True)


def _checks(design: Design, demand: Demand | None, trace: Trace) -> Iterator[Check]:
    least_mva = _LEAST_RESPONSE * design.plant.rating_mva
    slow = partial(uniform_filter1d, size=math.ceil(_WINDOW_S / trace.time_s[1]), axis=0)
    if demand:
        asked_mw = np.interp(trace.time_s - EVENT_S, demand.time_s, demand.total_mva[:-1].real)
        error = rms(slow(moved_mw(trace).sum(axis=1) - asked_mw)) / max(rms(asked_mw), least_mva)
        found = f"the units' power is {error:.1%} off the response that they were designed for"
        yield Check.at_most(Kind.RESPONSE, float(error), MOST_RESPONSE_ERROR, found).or_else(
            "mend any limit that acts in this run first; else soften the disturbance, or state "
            "the target by inertia_constant_s and the two droops, which the voltage does not move"
        )
    tracking = Tracking.of(design, trace, EVENT_S, only_shares=True)
    missed_mva = slow(tracking.share_mva - tracking.share_desired_mva)
    if design.plant.counts_at_pcc:  # none is asked for, but a PLL's lag moves a little
        stray_mvar = _STRAY * design.plant.column("rating_mva")
        missed_mva -= 1j * missed_mva.imag.clip(-stray_mvar, stray_mvar)
    tracking = replace(tracking, share_mva=tracking.share_desired_mva + missed_mva)
    size_mva = max(rms(tracking.total_mva), least_mva)
    errors = tracking.share_errors_mva / size_mva
    yield design_step.share_check(design, Kind.SHARE_OF_THE_RESPONSE, errors, "the plant's power")
    yield design_step.own_share_check(design, tracking, least_mva)
    yield from ramp_checks(design, trace)
