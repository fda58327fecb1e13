"""A unit of a star as the PCC sees it: the model of `closed_loop`, as exact polynomials."""

from dataclasses import dataclass
from functools import cached_property
from math import pi
from typing import Self

import numpy as np
from flint import fmpq, fmpq_poly

from synth.linear.rational import (
    Ratio,
    S,
    adjugate,
    common_denominator,
    determinant,
    exact,
    exact_array,
    float_coefficients,
)
from synth.linear.system import Array
from synth.network.closed_loop import EYE, LOAD_LAG_S, RATIONALS, J, inner_loop_values
from synth.network.collector import PCC_VOLTAGE_PU
from synth.problem.model import Problem, Unit

# Dividing out the drift's zero at s = 0 by (s + this)/s keeps the admittance's size at both ends.
_DRIFT_CORNER_RAD_S = 32


@dataclass(frozen=True, eq=False)
class Port:
    """The admittance D(s)⁻¹·N(s) of a unit together with the load that draws its dispatch.

    The roots of det D are the unit's modes on a stiff grid, and the load's. Every unit's N has the
    same factors on its right, which take out the island's drift and keep it regular at infinity.
    """

    D: Array
    N: Array

    @classmethod
    def of(
        cls,
        problem: Problem,
        unit: Unit,
        current_pu: complex,
        inverse_controller: Array,
        voltage_controller: Array,
        measurement_scale: complex,
        holds_level: bool,
    ) -> Self:
        """From g·Δv = h·v₀·ϑ − ζ·Δi (inner loops), Δv = Δv_pcc + z·Δi (feeder) and
        T⁻¹·(s/ω_b)·ϑ + κ·Δς̄ + T^v·Δ|v| = 0 (outer loop)."""
        kpv, kiv, kpc, kic, L, C = exact_array(inner_loop_values(unit))
        size = exact(unit.rating_mva) / exact(problem.system.base_mva)
        s = Ratio.of(S)
        time = s / (2 * pi * problem.system.frequency_hz)
        current_pi, lag = s * kpc + kic, time * s * L
        h = (s * kpv + kiv) * current_pi
        g = EYE * (time * s * C * (current_pi + lag) + h) + J * (lag * s * C)
        feeder = RATIONALS.complex(unit.impedance_pu) / size
        z = feeder + EYE * (time * feeder[1, 0])

        pcc, i0 = exact(PCC_VOLTAGE_PU), RATIONALS.complex(current_pu)
        v0 = EYE * pcc + feeder @ i0
        per_v0 = v0.T / determinant(v0)
        gains = np.hstack([inverse_controller * (time / h), voltage_controller])
        common = Ratio.of(common_denominator(gains.flat))
        angle, voltage = gains[:, :2] * common @ per_v0, gains[:, 2:] * common
        measured = RATIONALS.complex(measurement_scale) @ per_v0 * common

        on_terminal = angle @ g - measured @ (i0 @ per_v0)
        on_pcc = voltage @ EYE[:1]
        if problem.design.voltage_feedback == "local":
            on_terminal += voltage @ per_v0[:1] * exact(float(determinant(v0)) ** 0.5)
            on_pcc = on_pcc * 0
        D = on_terminal @ z + angle * (lag * s / size) + measured
        follows = s * LOAD_LAG_S + 1
        N = (on_terminal + on_pcc) * (follows * follows) + D @ (i0 / pcc) * (follows * 2 - 1)
        N[:, 1 if holds_level else 0 :] *= (s + _DRIFT_CORNER_RAD_S) / s
        return cls(_polynomials(D * follows), _polynomials(N))

    @cached_property
    def stiff_polynomial(self) -> fmpq_poly:
        return determinant(self.D)

    @property
    def is_proper(self) -> bool:
        degree = self.stiff_polynomial.degree()
        return all(entry.degree() <= degree for entry in (adjugate(self.D) @ self.N).flat)

    def admittance(self, omega_rad_s: Array) -> Array:
        """In floating point, with shape (frequencies, 2, 2)."""
        scaled = fmpq_poly([0, 64])  # s/64 keeps high powers inside the range of floats
        D, N = (
            np.array(
                [np.polyval(coefficients, 1j * omega_rad_s / 64) for coefficients in part]
            ).T.reshape(-1, 2, 2)
            for part in np.split(_normalised([p(scaled) for p in (*self.D.flat, *self.N.flat)]), 2)
        )
        return np.asarray(np.linalg.solve(D, N))


def _polynomials(matrix: Array) -> Array:
    """The division is exact or it raises: the theorem relies on every entry being one."""
    return np.asarray(np.frompyfunc(lambda entry: entry.num / entry.den, 1, 1)(matrix))


def _normalised(polynomials: list[fmpq_poly]) -> Array:
    """Float coefficients, padded to one length and all divided by the largest."""
    length = max(p.length() for p in polynomials)
    largest = max(abs(c) for p in polynomials for c in p.coeffs()) or fmpq(1)
    rows = (float_coefficients(p / largest) for p in polynomials)
    return np.array([np.pad(row, (length - len(row), 0)) for row in rows])
