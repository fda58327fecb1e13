"""The `step_bounds` that follow from a file's envelopes, where those let the droop lag."""

import numpy as np
from pydantic import ValidationError

from synth.explore.tuning.envelopes import Envelope
from synth.explore.tuning.linear_plant import Target
from synth.explore.tuning.model import TuningFile
from synth.files.schema import ends
from synth.linear.system import Array
from synth.problem.objective import StepBounds

NEARLY_ALL, SLIGHTLY_MORE = 0.98, 1.05  # of the final value, which a lag only approaches
_LEAST_WAIT_S = 0.2  # a droop that must be nearly whole before this has nothing to gain


def with_its_bounds(file: TuningFile, target: Target, lowered_by: float = 0) -> TuningFile | None:
    """For a droop of about this target's size. None if the file has its own, or allows none."""
    if file.format < 3 or not file.in_operators_terms or file.target.droop_may_lag:
        return None
    asking = [curve for curve in file.curves if curve.least_mw and _final_mw(file, target, curve)]
    if not asking:
        return None
    corners_s = np.unique(np.concatenate([[0], *map(_asked_s, asking)]).clip(0))
    time_s = np.repeat(corners_s, 2)  # a bound may jump at each
    beside_s = time_s + np.resize([-1e-9, 1e-9], len(time_s))
    parts = [_least_mw(curve, beside_s) / _final_mw(file, target, curve) for curve in asking]
    least = np.max(parts, axis=0).clip(0, NEARLY_ALL)
    if least[time_s <= _LEAST_WAIT_S].max() >= 0.9 * NEARLY_ALL:
        return None
    least = (least - lowered_by).clip(0)
    points = dict.fromkeys(zip(time_s.round(6).tolist(), least.round(3).tolist(), strict=True))
    times, lows = zip(*points, strict=True)
    try:
        bounds = StepBounds(time_s=times, least=lows, most=(SLIGHTLY_MORE,) * len(times))
    except ValidationError:  # too many points
        return None
    return file.model_copy(
        update={"target": file.target.model_copy(update={"step_bounds": bounds})}
    )


def _asked_s(curve: Envelope) -> Array:
    """The frequency takes `ramp_s` to arrive, and a step's response must be that much earlier."""
    return np.array(curve.time_s) - curve.ramp_s


def _least_mw(curve: Envelope, time_s: Array) -> Array:
    assert curve.least_mw
    return np.asarray(np.interp(time_s, _asked_s(curve), curve.least_mw, left=0))


def _final_mw(file: TuningFile, target: Target, curve: Envelope) -> float:
    """Of the droop, after this envelope's change of frequency."""
    beyond_hz = abs(curve.frequency_change_hz or 0) - (file.target.frequency_deadband_hz or 0)
    asked_pu = beyond_hz / file.system.frequency_hz * 100 / target["frequency_droop_percent"]
    limits_mw = ends(file.target.response_limit_mw or np.inf)
    return float(np.clip(asked_pu * file.system.base_mva, 0, max(limits_mw)))
