"""The target as exact transfer matrices."""

from dataclasses import dataclass
from functools import cached_property
from math import atan2, degrees
from typing import Any, Self

import numpy as np
from flint import arb, ctx, fmpq, fmpq_poly

from synth.base.errors import InputError, Refusal
from synth.design.droop_lag import DroopLag
from synth.design.operator_terms import Coefficients, Figures
from synth.linear import rational
from synth.linear.passivity import format_root, passivity, rightmost_root, scalar_form
from synth.linear.rational import Ratio, S, exact, polynomial, ratios
from synth.linear.roots import is_hurwitz
from synth.linear.system import Array, System
from synth.plant.model import Plant
from synth.problem.target import ComplexTransferFunction, Target, TransferFunction

_NEGLIGIBLE = fmpq(1, 10**9)
_DECOUPLING_DEG = 90.0


@dataclass(frozen=True, eq=False)
class DesiredResponse:
    """T_des(s) = shape(s)·rotation and T_des^v(s), acting on (real, imaginary) parts.

    Grid-following units hold their power as the voltage moves, which gives the part `held` of
    T_des^v. `voltage` is the rest, which the factors share out.
    """

    angle_deg: float
    shape: Array  # 2×2; its passivity is that of e^{−jφ}·T_des
    rotation: Array  # 2×2, e^{jφ}
    voltage: Array  # 2×1
    base_rad_s: float
    held: complex = 0j
    coefficients: Coefficients | None = None  # if it was built from the operator's terms

    @classmethod
    def of(cls, target: Target, plant: Plant, angle_deg: float | None = None) -> Self:
        """Resolve a problem's target; `angle_deg` is the angle that a stored design used."""
        if target.in_operators_terms:
            return cls.built(Coefficients.estimated(Figures.stated(target), plant), plant)
        angle_deg = target_angle_deg(target, plant) if angle_deg is None else angle_deg
        rotation = _rotation(angle_deg)
        if target.T is None:
            rocov_s = target.inertia_s if target.rocov_inertia_s is None else target.rocov_inertia_s
            rocov = Ratio.of(1, exact(rocov_s) * S + exact(target.damping_pu))
            frequency = Ratio.of(1, exact(target.inertia_s) * S + exact(target.damping_pu))
            shape = ratios([[rocov, 0], [0, frequency]])
        else:
            shape = ratios(map(_without_residuals, _matrix(target.T) @ rational.inverse(rotation)))
        if target.Tv is None:
            voltage = rotation.T[:, :1] * Ratio.of(target.voltage_gain_pu)
        else:
            voltage = _matrix(target.Tv)[:, :1]
        _require_stable("T", shape)
        _require_stable("Tv", voltage)
        if not rational.determinant(shape):
            raise InputError("[target] T: is not invertible; give it two independent rows.")
        # With local feedback no unit could make up for it and stay passive. With no steady gain,
        # making up for it would leave nothing to hold the voltage.
        held = plant.held_gain_pu if _has_steady_gain(voltage) and not plant.local_feedback else 0j
        return cls(angle_deg, shape, rotation, voltage - _column(held), plant.base_rad_s, held)

    @classmethod
    def built(cls, c: Coefficients, plant: Plant) -> Self:
        frequency = Ratio.of(polynomial([c.lead_s, 1.0]), polynomial([c.inertia_s, c.damping_pu]))
        if c.droop_lag:
            one = Ratio.of(1)
            frequency = one / (one / frequency + (c.droop_lag.ratio - one) * Ratio.of(c.damping_pu))
        shape = ratios([[Ratio.of(1, c.voltage_damping_pu), 0], [0, frequency]])
        rotation = _rotation(_DECOUPLING_DEG)
        voltage = rotation.T[:, :1] * Ratio.of(c.voltage_gain_pu)
        held = plant.held_gain_pu
        return cls(_DECOUPLING_DEG, shape, rotation, voltage, plant.base_rad_s, held, c)

    @property
    def droop_lag(self) -> DroopLag:
        return self.coefficients.droop_lag if self.coefficients else DroopLag()

    @cached_property
    def droops_part(self) -> System | None:
        """Of T_des⁻¹, if the droop lags."""
        if not ((c := self.coefficients) and c.droop_lag):
            return None
        part = self.shape[1, 1] * c.droop_lag.ratio * Ratio.of(c.damping_pu)
        return rational.realise(ratios([[part]])).rounded()

    @cached_property
    def matrix(self) -> Array:
        return np.asarray(self.shape @ self.rotation)

    @cached_property
    def inverse_shape(self) -> Array:
        return rational.inverse(self.shape)

    @cached_property
    def exact_T(self) -> System:
        turn = np.array([[entry.num[0] for entry in row] for row in self.rotation], dtype=object)
        g = rational.realise(self.shape)
        return System(g.A, g.B @ turn, g.C, g.D @ turn)

    @cached_property
    def exact_Tv(self) -> System:
        return rational.realise(self.voltage)

    @cached_property
    def T(self) -> System:
        return self.exact_T.rounded()

    @cached_property
    def Tv(self) -> System:
        return self.exact_Tv.rounded()

    @property
    def regulates_voltage(self) -> bool:
        """Whether anything holds the voltage magnitude in the steady state."""
        return _has_steady_gain(self.voltage)

    def voltage_term(self, step_pu: complex) -> Array:
        """T_des^v·Δv, 2×1, when the fleet delivers this Δς̄ and dΔv/dt = ω_b·Re Δϖ."""
        rocov = self.matrix[:1] * Ratio.of(self.base_rad_s, S)
        loop = (rocov @ (self.voltage + _column(self.held)))[0, 0]
        drive = (rocov @ ratios([[step_pu.real], [step_pu.imag]]))[0, 0]
        return np.asarray(self.voltage * (-drive / (loop + 1)))

    def voltage_passivity(self, factor: Ratio) -> Array:
        """e^{jφ}·m^v·T_des^v/s in 2×2 form: passive where local voltage feedback is safe."""
        real, imaginary = (self.rotation @ self.voltage)[:, 0] * (factor / S)
        return scalar_form(real, imaginary)

    def require_attainable(self, local_feedback: bool) -> None:
        """Refuse a target that is not a sum of passive parts, or that is unstable by itself."""
        if (verdict := passivity(self.shape)).grade != "strict":
            raise Refusal(
                f"no passive fleet can meet this target: with φ = {self.angle_deg:.4g}°, "
                f"e^(−jφ)·T_des {verdict.reason}. Change the target or angle_deg."
            )
        terms = np.hstack([self.voltage_term(step) for step in (1 + 0j, 1j)])
        if not is_hurwitz(closed := rational.common_denominator(terms.flat)):
            raise Refusal(
                "the target's own voltage loop is unstable, with a mode at "
                f"{format_root(rightmost_root(closed))} 1/s. Lower the voltage gain or its lag."
            )
        verdict = passivity(self.voltage_passivity(Ratio.of(1)))
        if local_feedback and verdict.grade == "active":
            raise Refusal(
                "no fleet with local voltage feedback can meet this target passively: "
                f'e^(jφ)·T_des^v/s {verdict.reason}. Change Tv, or use voltage_feedback = "pcc".'
            )


def target_angle_deg(target: Target, plant: Plant) -> float:
    """φ: as stated, or the network's, or that by which T turns its frequency row at high ω."""
    if target.in_operators_terms:
        return _DECOUPLING_DEG
    if target.angle_deg == "network":
        return plant.angle_deg()
    if target.angle_deg is not None:
        return float(target.angle_deg)
    row = _matrix(target.T)[1]
    least = min((entry.relative_degree for entry in row if entry), default=0)
    return degrees(atan2(*(float(e.num[max(e.den.degree() - least, 0)]) for e in row)))


def as_ratio(function: TransferFunction) -> Ratio:
    return Ratio.of(polynomial(function.num), polynomial(function.den))


def _column(value: complex) -> Array:
    return ratios([[value.real], [value.imag]])


def _matrix(stated: Any) -> Array:
    if isinstance(stated, ComplexTransferFunction):
        a, b, c, d = map(polynomial, (stated.num, stated.num_imag, stated.den, stated.den_imag))
        size = c * c + d * d
        return scalar_form(Ratio.of(a * c + b * d, size), Ratio.of(b * c - a * d, size))
    return ratios(map(as_ratio, row if isinstance(row, tuple) else [row]) for row in stated)


def _has_steady_gain(matrix: Array) -> bool:
    return any(entry.num[0] for entry in matrix.flat)


def _rotation(angle_deg: float) -> Array:
    """e^{jφ} to 50 bits, the same on every machine, which libm does not promise."""
    with ctx.workprec(128):
        sin, cos = arb.sin_cos_pi_fmpq(exact(angle_deg) / 180)
        whole = [(x * 2**50 + 0.5).mid().floor().unique_fmpz() for x in (cos, sin)]
    return scalar_form(*(Ratio.of(fmpq(part, 2**50)) for part in whole))


def _without_residuals(row: Array) -> list[Ratio]:
    """Zero the coefficients that are negligible beside their neighbours' in the row.

    Taking e^{jφ} out of a T typed in floats leaves rounding residuals, and any makes a strictly
    proper T active at some enormous frequency.
    """
    den = rational.common_denominator(row)
    nums = [entry.num * (den // entry.den) for entry in row]
    kept = (
        [c * (abs(c) > _NEGLIGIBLE * abs(other[i])) for i, c in enumerate(own.coeffs())]
        for own, other in (nums, nums[::-1])
    )
    return [Ratio.of(fmpq_poly(coefficients), den) for coefficients in kept]


def _require_stable(key: str, matrix: Array) -> None:
    if any(entry.relative_degree < 0 for entry in matrix.flat):
        raise InputError(f"[target] {key}: has more zeros than poles; add a lag to its den.")
    if not is_hurwitz(den := rational.common_denominator(matrix.flat)):
        raise InputError(
            f"[target] {key}: has a pole at {format_root(rightmost_root(den))}; "
            "a target must be stable."
        )
