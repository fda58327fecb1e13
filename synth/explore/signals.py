"""A unit's factor or power in an open program, and the expressions that a user takes from it."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from synth.base import ceilings
from synth.base.errors import InputError
from synth.design.demand import LEAD_IN_S, power_per_hertz
from synth.design.task import Task
from synth.linear.system import Array, System
from synth.problem.disturbance import LONGEST_HORIZON_S, Trace
from synth.problem.model import Problem
from synth.synthesis.program import quantities
from synth.synthesis.program.written import affine, convex

if TYPE_CHECKING:
    import control
    import cvxpy as cp

MOST_POINTS = 10_000  # frequencies or times in one expression
_HIGHEST_HZ = 1e6


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """The factor m_k(s), or the unit's active power in MW for each Hz of the grid's frequency."""

    _problem: Problem
    _unit: int
    _is_power: bool

    def at(self, frequency_hz: ArrayLike) -> cp.Expression:
        """Its complex value at a frequency, or at each of several. It is affine."""
        points = _points(frequency_hz, "frequency_hz", _HIGHEST_HZ)
        quantity = quantities.AtFrequencies(self._unit, points.ravel(), self._behind(None))
        return affine(quantity, self._problem, points.shape, is_complex=True)

    def over_time(self, time_s: ArrayLike, disturbance: int = 0) -> cp.Expression:
        """The factor's step response, or the MW in a disturbance of the problem. It is affine.

        Disturbances count from 0. A step is as it is stated, or the larger of a pair, and in a
        ramp the frequency falls.
        """
        stated = self._problem.disturbances
        if not isinstance(disturbance, Integral) or not 0 <= disturbance < len(stated):
            raise InputError(f"disturbance: must be a whole number from 0 to {len(stated) - 1}.")
        own = stated[disturbance]
        points = _points(time_s, "time_s", own.horizon_s if self._is_power else LONGEST_HORIZON_S)
        quantity: quantities.Quantity = quantities.StepResponse(self._unit, points.ravel())
        if self._is_power:
            nominal_hz = self._problem.system.frequency_hz
            is_led_in = isinstance(own, Trace) and bool(own.deviation_hz(nominal_hz)[0])
            quantity = quantities.Course(
                self._unit, disturbance, points.ravel() + LEAD_IN_S * is_led_in
            )
        return affine(quantity, self._problem, points.shape, is_complex=False)

    def h2_norm(self, weight: control.LTI | None = None) -> cp.Expression:
        """In series with a stable weight: the RMS, if white noise of unit intensity drives that.

        It is convex. A factor needs a weight that is strictly proper.
        """
        stated = _weight(weight)
        if not self._is_power and (stated is None or stated.D.any()):
            raise InputError(
                "weight: the H2 norm of a factor is infinite, unless a weight with more poles than "
                "zeros comes before it; give one, such as control.tf(1, [1, 1])."
            )
        ahead = self._behind(stated)
        return convex(quantities.H2Norm(self._unit, lambda task: [ahead(task)]), self._problem)

    def hinf_norm(self, weight: control.LTI | None = None) -> cp.Expression:
        """The largest gain at any frequency, in series with any stable weight. It is convex."""
        quantity = quantities.LargestGain(self._unit, None, self._behind(_weight(weight)))
        return convex(quantity, self._problem, is_sampled=True)

    def _behind(self, weight: System | None) -> quantities.Ahead:
        def ahead(task: Task) -> System:
            g = weight or System.gain(1)
            if not self._is_power:
                return g
            return g.then(power_per_hertz(task.plant, task.target)).then(System.gain([[1, 0]]))

        return ahead

    def __repr__(self) -> str:
        what = "power" if self._is_power else "factor"
        return f'<Signal: the {what} of "{self._problem.units[self._unit].name}">'


def _points(stated: ArrayLike, argument: str, most: float) -> Array:
    try:
        points = np.asarray(stated)
        is_usable = (
            points.dtype.kind in "iuf" and points.ndim < 2 and 0 < points.size <= MOST_POINTS
        )
    except ValueError:
        is_usable = False
    if not is_usable:
        raise InputError(f"{argument}: must be a real number, or a list of 1 to {MOST_POINTS:,}.")
    if not ((points >= 0) & (points <= most)).all():
        raise InputError(f"{argument}: must lie between 0 and {most:g}.")
    return points.astype(float)


def _weight(stated: Any) -> System | None:
    if stated is None:
        return None
    import control

    if not isinstance(stated, control.TransferFunction | control.StateSpace):
        raise InputError("weight: must be a python-control system, such as control.tf(1, [1, 1]).")
    if not (stated.issiso() and stated.isctime()):
        raise InputError("weight: must be continuous, with one input and one output.")
    try:
        g = control.ss(stated)
        weight = System.of(g.A, g.B, g.C, g.D)
    except ValueError:
        raise InputError("weight: must be finite, with no more zeros than poles.") from None
    if weight.order > ceilings.ORDER or (np.linalg.eigvals(weight.A).real >= 0).any():
        raise InputError(f"weight: must be stable, and of order {ceilings.ORDER} at most.")
    return weight
