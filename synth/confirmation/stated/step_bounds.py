"""`step_bounds`: the PCC's power after a step in the grid's frequency."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from synth.base.wording import rounded
from synth.confirmation.checks import Check
from synth.confirmation.names import Kind, RunName
from synth.confirmation.operators_figures import (
    droop_settling_s,
    roomier_way,
    to_the_edge_of_the_band,
)
from synth.confirmation.stated.run import StatedRun, playing, run_of, small_size_hz
from synth.design.demand import power_per_hertz
from synth.design.droop_lag import DroopLag, bounds_at
from synth.design.model import Design
from synth.design.target import DesiredResponse
from synth.emt import Trace
from synth.linear.response import TimeGrid, running_integral, step_response
from synth.problem.objective import StepBounds

MOST_EXCESS = 0.02  # of the final value
_SWING_S = 0.5, 3.0  # the least and the most that the inertia's swing counts as lasting
_RINGING_S = 0.5  # about a period of that swing
_FADED = 0.01  # of the droop's final value
_WATCHED_S = 5.0  # after the last point of the bounds, and after the droop has settled
_INSTANT_S = 0.001


def bounds_runs(design: Design) -> Iterator[StatedRun]:
    """The frequency moves the way that has more room, from the edge of any dead band."""
    if not (bounds := design.problem.target.step_bounds):
        return
    sign = roomier_way(design)
    prelude, at_s = to_the_edge_of_the_band(design, sign)
    length_s = max(bounds.time_s[-1], droop_settling_s(design)) + _WATCHED_S
    course = np.array([0, _INSTANT_S, length_s]), -sign * np.array([0.0, 1, 1])
    size_hz = small_size_hz(design, *course, [sign])
    edge_hz = -sign * design.plant.droop_limits.dead_band_hz
    step = playing(course[0][:2], edge_hz + size_hz * course[1][:2], at_s)
    scenario = run_of(design, [*prelude, step], at_s + length_s)
    judge = partial(_checks, design, bounds, at_s, sign * size_hz / design.plant.frequency_hz)
    yield StatedRun(RunName.FREQUENCY_STEP, scenario, {Kind.STEP_BOUNDS: MOST_EXCESS}, judge)


def _checks(
    design: Design, bounds: StepBounds, at_s: float, fall_pu: float, trace: Trace
) -> Iterator[Check]:
    """The final value is that of the stated droop.

    The bounds are on the droop's power, and at first the inertia's hides that. So over the swing
    the energy is judged, less what the stated inertia gives, and after it the power. What rings
    on may come on top of the droop for a while, but may not take from it.
    """
    target, swing_s = design.problem.target, _swing_s(design)
    assert target.frequency_droop_percent and target.inertia_constant_s is not None
    droop = target.frequency_droop_percent / 100
    is_after = trace.time_s >= at_s - 1e-9
    time_s, power_pu = trace.time_s[is_after] - at_s, trace.pcc("p_pu")[is_after]
    part = (power_pu - np.interp(at_s, trace.time_s, trace.pcc("p_pu"))) * droop / fall_pu
    least, most = bounds_at(bounds, time_s)
    k = int(np.searchsorted(time_s, swing_s))
    areas_s = running_integral(np.array([least, part, most])[:, : k + 1], time_s[: k + 1])[:, -1]
    areas_s[1] -= 2 * target.inertia_constant_s * droop
    least[:k], part[:k], most[:k] = areas_s / time_s[k]
    above, ringing = part - most, slice(k, np.searchsorted(time_s, _SWING_S[1]))
    above[ringing] = uniform_filter1d(above, math.ceil(_RINGING_S / time_s[1]))[ringing]
    excess = np.maximum(least - part, above)
    worst = int(excess.argmax())
    when = (
        f"over the first {rounded(time_s[k], 2)} s"
        if worst < k
        else f"after {rounded(time_s[worst])} s"
    )
    found = (
        f"{when} the droop gives {part[worst]:.3f} of its final power, against step_bounds of "
        f"{least[worst]:.3g} to {most[worst]:.3g}"
    )
    yield Check.at_most(Kind.STEP_BOUNDS, excess[worst], MOST_EXCESS, found).or_else(
        "leave more room in step_bounds at that time, or ask for less inertia or a softer droop: "
        "behind the plant's impedance the power comes later than the droop asks for it"
    )


def _swing_s(design: Design) -> float:
    """Until the power of the inertia alone has faded."""
    plant, whole = design.plant, design.target.coefficients
    assert whole
    inertia_s = max(whole.inertia_s - whole.damping_pu * whole.lead_s, 1e-3 * whole.inertia_s)
    alone = replace(whole, inertia_s=inertia_s, damping_pu=1e-9, droop_lag=DroopLag())
    grid = TimeGrid(((0.01, round(100 * _SWING_S[1])),))
    power_mw = step_response(power_per_hertz(plant, DesiredResponse.built(alone, plant)), grid)[0]
    final_mw = whole.damping_pu * plant.base_mva / plant.frequency_hz
    return float(grid.time_s[np.abs(power_mw) > _FADED * final_mw].max(initial=_SWING_S[0]))
