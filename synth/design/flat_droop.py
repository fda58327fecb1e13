"""The droop's dead band and limits: their settings, and the linear law where the droop is flat."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.base.errors import Refusal
from synth.control.droop import RESIDUAL_SLOPE, Droop, ShiftTerm
from synth.design.operator_terms import FLAT_DAMPING_RATIO
from synth.design.target import DesiredResponse
from synth.linear.system import System, side_by_side
from synth.plant.model import Plant

_FASTEST_PCC_LOOP_PER_S = 1.5
_MOST_LOOP_GAIN = 0.3  # at the peak of the slowest swing, and where the delay turns by a radian
_LEAST_LAG_S = 0.2
_ENDLESS = 1e30  # compiled controllers assume that nothing is infinite


@dataclass(frozen=True)
class Shift:
    """From the deviation that the droop ignores to the shift: prompt + (1 − prompt)/(1 + lag·s).

    That is T_des/T_des(0). A droop that lags by F has the shift F·T_des/T_des(0) in its place.
    """

    prompt: float
    lag_s: float
    droop_per_power: float  # the fall in frequency that asks for 1 pu
    of_a_lagging_droop: System | None = None

    @classmethod
    def of(cls, target: DesiredResponse) -> Self:
        """An operator's target has this form. Any other gets a longer lag, which damps."""
        if c := target.coefficients:
            lag_s = c.inertia_s / c.damping_pu
            return cls(c.lead_s / lag_s, lag_s, 1 / c.damping_pu, target.droops_part)
        steady, moving = np.linalg.inv(target.T([0, 1j]))[:, 0, 1]
        if not steady.real > 1e-6:
            raise Refusal(
                "the target's frequency does not move its active power, so nothing could keep the "
                "export or import limit. Raise angle_deg, or remove the limit."
            )
        return cls(0.0, _LEAST_LAG_S + 2 * abs(moving / steady - 1), 1 / steady.real)

    @property
    def filter(self) -> System:
        rate = 1 / self.lag_s
        return self.of_a_lagging_droop or System.of([-rate], [rate], [1 - self.prompt], self.prompt)

    @property
    def terms(self) -> list[tuple[complex, complex]]:
        """Gains and lags, such that `filter` is its direct part and Re Σ gain/(1 + lag·s).

        A complex term stands for its conjugate too. The real ones come first.
        """
        if (g := self.of_a_lagging_droop) is None:
            return [(1 - self.prompt, self.lag_s)]
        poles, vectors = np.linalg.eig(g.A)
        gains = (g.C @ vectors)[0] * np.linalg.solve(vectors, g.B)[:, 0] / -poles
        each = [
            (x * (1 + bool(p.imag)), -1 / p)
            for x, p in zip(gains, poles, strict=True)
            if p.imag >= 0
        ]
        return sorted(
            ((complex(x), complex(lag)) for x, lag in each), key=lambda term: bool(term[1].imag)
        )

    def where_flat(self, sets_power: bool) -> System:
        """On Δϖ: the frequency less the shift, or the inverse of that for a unit that sets it."""
        ignored, shift = 1 - RESIDUAL_SLOPE, self.filter
        g = System.of(shift.A, shift.B, -ignored * shift.C, 1 - ignored * shift.D)
        if not sets_power:
            direct = g.D[0, 0]
            # With one state, this form has no difference of two nearly equal numbers.
            A = g.A * RESIDUAL_SLOPE / direct if g.order == 1 else g.A - g.B @ g.C / direct
            g = System.of(A, g.B / direct, -g.C / direct, 1 / direct)
        return side_by_side([System.gain(1), g])


def droop_settings(plant: Plant, target: DesiredResponse, period_s: float) -> Droop:
    limits = plant.droop_limits
    shift = Shift.of(target) if limits else Shift(0.0, 1.0, 0.0)
    down, up, taken, given = np.minimum(
        np.abs([*limits.response_mw, *limits.pcc_range_mw]) / plant.base_mva, _ENDLESS
    ).tolist()
    terms = [(gain, period_s / (period_s + 2 * lag_s)) for gain, lag_s in shift.terms]
    gain, weight = (0.0, 0.0) if terms[0][1].imag else terms.pop(0)
    more = (ShiftTerm(*map(complex, term)) for term in [*terms, (0, 0), (0, 0), (0, 0)][:3])
    return Droop(
        is_limited=bool(limits),
        dead_band=limits.dead_band_hz / plant.frequency_hz,
        response_up=up * shift.droop_per_power,
        response_down=down * shift.droop_per_power,
        most_withheld=2 * plant.size_pu * shift.droop_per_power,
        export_limit=given,
        import_limit=taken,
        per_power=shift.droop_per_power,
        shift_prompt=float(shift.filter.D[0, 0]),
        shift_gain=gain.real,
        shift_weight=weight.real,
        lags=bool(terms),
        **dict(zip(("second", "third", "fourth"), more, strict=True)),
        pcc_weight=period_s * _pcc_loop_per_s(plant, target, shift),
        followers=sum((unit.size_pu for unit in plant.units if unit.available_mw is not None), 0.0),
    )


def _pcc_loop_per_s(plant: Plant, target: DesiredResponse, shift: Shift) -> float:
    """The gain k of the integrator that keeps the PCC's limits.

    Its loop passes through the plant's swing against the grid, where it has the gain k/(2ζω).
    The lead is 2ζ/ω of the slowest swing, or longer. Rotors add to the swing's inertia, and
    little to its damping.
    """
    bounds_per_s = [1 / plant.voltage_delay_s] if plant.voltage_delay_s else []
    if shift.prompt and (c := target.coefficients):
        lead_s, rest_s = shift.prompt * shift.lag_s, (1 - shift.prompt) * c.inertia_s
        of_the_rest = (2 * FLAT_DAMPING_RATIO) ** 2 * (1 - shift.prompt) / lead_s
        bounds_per_s.append(of_the_rest * (rest_s / (rest_s + plant.machine_inertia_s)))
    return min([_FASTEST_PCC_LOOP_PER_S, *(_MOST_LOOP_GAIN * bound for bound in bounds_per_s)])
