"""A unit's synchronous machine and its turbine, on its own rating."""

from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np

from synth.grid.at_rest import AtRest, rotor_saturation, saturates_on_eq1
from synth.linear.rational import Ratio, S, exact
from synth.linear.system import System
from synth.problem.machine import NO_TURBINE
from synth.problem.machine_sheet import Sheet, saturation_curve
from synth.problem.unit import Unit


@dataclass(frozen=True)
class Machine:
    """The gate, or an engine's valve, counts in the steady power that it gives."""

    sheet: Sheet
    turbine: str
    servo_s: float
    water_s: float  # T_w, with the gate open; 0 unless it is hydro
    lag_s: float  # of an engine's power
    turbine_pu: float  # its power with the gate open
    ramp_pu_per_s: float  # of the gate; may be infinite
    opening_pu: float  # of the gate at the design point, whatever the dispatch is now

    @classmethod
    def of(cls, unit: Unit) -> Self | None:
        if unit.turbine is None:
            return None
        turbine_mw = unit.turbine_rating_mw or unit.rating_mva
        return cls(
            unit.sheet,
            unit.turbine,
            unit.servo_time_s or 0.0,
            unit.water_time_s or 0.0,
            unit.source_lag_s,
            turbine_mw / unit.rating_mva,
            (unit.ramp_limit_mw_per_s or inf) / unit.rating_mva,
            unit.dispatch_mw / turbine_mw,
        )

    @property
    def has_turbine(self) -> bool:
        return self.turbine != NO_TURBINE

    @property
    def iron(self) -> tuple[float, float, float]:
        """It takes the further current factor·(level − knee)^exponent. The knee comes first."""
        return rotor_saturation(self.sheet)

    @property
    def exciter_iron(self) -> tuple[float, float, float]:
        """Likewise."""
        exciter = self.sheet.exciter
        return *saturation_curve(exciter.saturation if exciter else None), 2.0

    @property
    def saturates_on_the_flux(self) -> bool:
        """Whether that level is |E″|, and not E′q."""
        return not saturates_on_eq1(self.sheet)

    @property
    def zero_s(self) -> float:
        """z at the design point: a hydro turbine has a zero at s = 1/z. In few digits."""
        return float(f"{self.water_s * self.opening_pu:.6g}")

    @property
    def response(self) -> Ratio:
        """From the gate to the power: (1 − z·s)/(1 + z·s/2), or 1/(1 + lag·s)."""
        zs = S * exact(self.zero_s)
        return Ratio.of((1 - zs) * self.has_turbine, (1 + zs / 2) * (1 + S * exact(self.lag_s)))

    @property
    def drive(self) -> Ratio:
        """W, from the order to the power."""
        return self.response / (1 + S * exact(self.servo_s))

    def opening(self, m: System) -> System:
        """m over `response`, on the states of m, and linear in its C. The turbine must allow m."""
        if not m.order:
            return m
        C, z = m.C, self.zero_s
        if z:  # (m(s) − m(1/z))/(1 − z·s)
            C = np.linalg.solve((np.eye(m.order) - z * m.A).T, C.T).T
        return System(m.A, m.B, C + (z / 2 + self.lag_s) * C @ m.A, 0 * m.D)

    def at_rest(self, voltage: complex, current: complex) -> AtRest:
        return AtRest.of(self.sheet, voltage, current)
