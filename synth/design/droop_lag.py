"""How a droop that need not act at once takes up its power, and the bounds that it must keep."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from synth.linear.rational import Ratio, polynomial
from synth.linear.system import Array
from synth.problem.objective import StepBounds
from synth.problem.target import Target

MOST_LAGS = 3  # the controller has as many terms for the shift of a flat droop
_SAMPLES = 600
_TAIL = 8  # times the slowest lag


@dataclass(frozen=True)
class DroopLag:
    """F(s) = 1 − Σ gain·lag·s/(1 + lag·s). With no terms, the droop acts at once."""

    gains: tuple[float, ...] = ()
    lags_s: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.gains)

    @property
    def ratio(self) -> Ratio:
        total = Ratio.of(1)
        for gain, lag_s in zip(self.gains, self.lags_s, strict=True):
            fading = Ratio.of(polynomial([lag_s, 0.0]), polynomial([lag_s, 1.0]))
            total -= fading * Ratio.of(gain)
        return total

    def after_a_step(self, time_s: ArrayLike) -> Array:
        """The droop's power, as a part of its final value."""
        return np.asarray(1 - fading_terms(self.lags_s, time_s) @ self.gains)

    def area_s(self, start_s: float, end_s: float) -> float:
        """Under that curve."""
        missing = -np.diff(fading_terms(self.lags_s, [start_s, end_s]), axis=0)[0] * self.lags_s
        return float(end_s - start_s - missing @ self.gains)

    def excess(self, bounds: StepBounds) -> float:
        """The most by which it leaves them, or how far it keeps inside if that is negative."""
        time_s = judged_times_s(bounds, self.lags_s)
        (least, most), part = bounds_at(bounds, time_s), self.after_a_step(time_s)
        return float(np.maximum(least - part, part - most).max())


def fading_terms(lags_s: tuple[float, ...], time_s: ArrayLike) -> Array:
    """e^{−t/lag}, with a last axis for the lags."""
    return np.asarray(np.exp(-np.divide.outer(time_s, np.array(lags_s))))


def bounds_at(bounds: StepBounds, time_s: ArrayLike) -> tuple[Array, Array]:
    """The least and the most. Where a bound jumps, both of its values count."""
    at_s = np.asarray(time_s, dtype=float)
    least, most = (
        [np.interp(at_s + shift_s, bounds.time_s, curve) for shift_s in (-1e-9, 1e-9)]
        for curve in (bounds.least, bounds.most)
    )
    return np.maximum(*least), np.minimum(*most)


def judged_times_s(bounds: StepBounds, lags_s: tuple[float, ...], count: int = _SAMPLES) -> Array:
    """The bounds' own points, and times from the first instants until all has settled."""
    end_s = bounds.time_s[-1] + _TAIL * max(lags_s, default=1.0)
    return np.unique([0.0, *bounds.time_s, *np.geomspace(1e-4 * end_s, end_s, count)])


def step_bounds_of(target: Target) -> StepBounds:
    """Rules alone leave a step's response anywhere from 0 to their largest steady state."""
    if target.step_bounds:
        return target.step_bounds
    assert target.rules
    steady = target.rules.steady_state
    return StepBounds(time_s=(steady.after_s,), least=(0.0,), most=(steady.most,))
