"""A unit as the collector sees it: the model of `closed_loop`, as exact polynomials."""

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
    polynomials,
)
from synth.linear.system import Array
from synth.network.closed_loop import EYE, LOAD_LAG_S, RATIONALS, J, inner_loop_values
from synth.network.collector import PCC_VOLTAGE_PU
from synth.problem.model import Problem, Unit

# Dividing out the drift's zero at s = 0 by (s + this)/s keeps the admittance's size at both ends.
_DRIFT_CORNER_RAD_S = 32
# A factor of every admittance, so that it stays finite at infinity.
LAG = Ratio.of(S) * LOAD_LAG_S + 1


@dataclass(frozen=True, eq=False)
class Port:
    """The admittance D(s)⁻¹·N(s) of a unit together with the load that draws its dispatch.

    The roots of det D are the unit's modes on a stiff grid, and the load's. Every unit's N has the
    same factors on its right, which take out the island's drift and keep it regular at infinity.
    D⁻¹·A is the admittance to what the cables add to the voltage of the unit's own node.
    """

    D: Array
    N: Array
    A: Array

    @classmethod
    def of(
        cls,
        problem: Problem,
        unit: Unit,
        current_pu: complex,
        rise: Array,
        inverse_controller: Array,
        voltage_controller: Array,
        measurement_scale: complex,
        holds_level: bool,
    ) -> Self:
        """From g·Δv = h·v₀·ϑ − ζ·Δi (inner loops), Δv = Δv_node + z·Δi (feeder) and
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
        v0 = EYE * pcc + np.array([[e.num[0] for e in row] for row in rise]) + feeder @ i0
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
        N = (on_terminal + on_pcc) * (LAG * LAG)
        N += (D @ i0 + on_terminal @ rise) * ((LAG * 2 - 1) / pcc)
        N[:, 1 if holds_level else 0 :] *= (s + _DRIFT_CORNER_RAD_S) / s
        return cls(polynomials(D * LAG), polynomials(N), polynomials(on_terminal * (LAG * LAG)))

    @cached_property
    def stiff_polynomial(self) -> fmpq_poly:
        return determinant(self.D)

    @property
    def is_proper(self) -> bool:
        degree = self.stiff_polynomial.degree()
        numerators = adjugate(self.D) @ np.hstack([self.N, self.A])
        return all(entry.degree() <= degree for entry in numerators.flat)

    def admittance(self, omega_rad_s: Array) -> Array:
        """In floating point, with shape (frequencies, 2, 2)."""
        return _quotient(self.D, self.N, omega_rad_s)

    def node_admittance(self, omega_rad_s: Array) -> Array:
        return _quotient(self.D, self.A, omega_rad_s)


def _quotient(D: Array, N: Array, omega_rad_s: Array) -> Array:
    scaled = fmpq_poly([0, 64])  # s/64 keeps high powers inside the range of floats
    coefficients = _normalised([p(scaled) for p in (*D.flat, *N.flat)])
    values = np.array([np.polyval(row, 1j * omega_rad_s / 64) for row in coefficients])
    return np.asarray(np.linalg.solve(*values.reshape(2, 2, 2, -1).transpose(0, 3, 1, 2)))


def _normalised(entries: list[fmpq_poly]) -> Array:
    """Float coefficients, padded to one length and all divided by the largest."""
    length = max(p.length() for p in entries)
    largest = max(abs(c) for p in entries for c in p.coeffs()) or fmpq(1)
    rows = (float_coefficients(p / largest) for p in entries)
    return np.array([np.pad(row, (length - len(row), 0)) for row in rows])
