"""The droop's dead band and limits in a linear model, by the slope of their secant.

Through the point where an event settles, the secant gives the right steady state. What it gets
wrong on the way there is corrected from EMT, like any other error of the model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from scipy.optimize import brentq

from synth.control.droop import RESIDUAL_SLOPE
from synth.design.operator_terms import Coefficients
from synth.plant.envelope import pcc_power_mva
from synth.plant.model import Plant


@dataclass(frozen=True)
class Bends:
    """Of the droop on one side of the nominal frequency."""

    dead_band_hz: float
    acting_hz: float  # from there until it asks for all that it may

    @classmethod
    def of(cls, plant: Plant, c: Coefficients, sign: int) -> Self:
        """The sign is that of the power that it asks for."""
        limits, side = plant.droop_limits, sign > 0
        room_mw = max(sign * (limits.pcc_range_mw[side] - pcc_power_mva(plant).real), 0)
        most_pu = min(limits.response_mw[side], room_mw) / plant.base_mva
        return cls(limits.dead_band_hz, most_pu / c.damping_pu * plant.frequency_hz)

    def slope(self, deviation_hz: float) -> float:
        """As a part of the droop's own, to a deviation of this size."""
        acted_on_hz = min(deviation_hz - self.dead_band_hz, self.acting_hz)
        return max(acted_on_hz / deviation_hz, RESIDUAL_SLOPE)

    def settled_slope(self, settled_hz: Callable[[float], float]) -> float:
        """Where the frequency depends on the slope. The stiffness, 1/Δf, is affine in that."""
        whole, half = (1 / max(settled_hz(slope), 1e-12) for slope in (1.0, 0.5))

        def gap(slope: float) -> float:
            stiffness = max(whole + 2 * (slope - 1) * (whole - half), whole * RESIDUAL_SLOPE)
            return self.slope(1 / stiffness) - slope

        return float(brentq(gap, RESIDUAL_SLOPE, 1))


def at_slope(c: Coefficients, slope: float) -> Coefficients:
    """With the shift of `control.droop` closed around (1 + lead·s)/(inertia·s + damping)."""
    ignored_pu = (1 - slope) * c.damping_pu
    return replace(
        c, inertia_s=c.inertia_s - ignored_pu * c.lead_s, damping_pu=slope * c.damping_pu
    )
