"""Each unit as a radial collector sees it, and what the cables add, as exact polynomials."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from flint import arb_poly, fmpq, fmpq_poly

from synth.control.outer_loop import LOSS_LAG_S
from synth.linear import rational
from synth.linear.arithmetic import EYE, RATIONALS, J
from synth.linear.rational import Ratio, S, exact
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.smallsignal.closed_loop import LOAD_LAG_S
from synth.smallsignal.converter import converter_model
from synth.smallsignal.loops import dispatch_currents_pu
from synth.units.ac_side import size_of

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
        plant: Plant,
        unit: Converter,
        current_pu: complex,
        rise: Array,
        law: Array,
        holds_level: bool,
        compensation_pu: complex = 0j,
    ) -> Self:
        """From g·Δv = H·ϑ − ζ·Δi (the converter), Δv = Δv_node + z·Δi (its feeder) and
        law·((s/ω_b)·ϑ, Δς̄, Δ|v|) = 0 (its outer loop, such as [T⁻¹, κ, T^v])."""
        s = Ratio.of(S)
        time = s / plant.base_rad_s
        feeder = RATIONALS.complex(unit.impedance_pu) / size_of(unit, RATIONALS)
        z = feeder + EYE * (time * feeder[1, 0])
        pcc, i0 = exact(plant.pcc_voltage_pu), RATIONALS.complex(current_pu)
        v0 = EYE * pcc + np.array([[e.num[0] for e in row] for row in rise]) + feeder @ i0
        model = converter_model(plant, unit, v0[:, 0], i0[:, 0], RATIONALS)
        g, by_input = rational.left_fraction(model.side.ac)

        angle = law[:, :2] @ rational.inverse(by_input[:, :2]) * time
        late = law[:, 4:] * rational.transfer_function(model.voltage_delay)
        losses = RATIONALS.pair(-compensation_pu.conjugate())[:, None]
        by_square = law[:, 2:4] @ losses * (Ratio.of(1) / (s * LOSS_LAG_S + 1))
        gains = np.hstack([angle, law[:, 2:4], late, by_square])
        gains = np.array([row * Ratio.of(rational.common_denominator(row)) for row in gains])
        angle, sensed = gains[:, :2], gains[:, 2:5] @ model.sensing
        sensed[:, 2:4] += gains[:, 5:] @ model.squaring

        on_terminal, on_pcc = angle @ g + sensed[:, :2], sensed[:, 4:]
        D = on_terminal @ z - angle @ by_input[:, 2:] + sensed[:, 2:4]
        N = (on_terminal + on_pcc) * (LAG * LAG)
        N += (D @ i0 + on_terminal @ rise) * ((LAG * 2 - 1) / pcc)
        N[:, 1 if holds_level else 0 :] *= (s + _DRIFT_CORNER_RAD_S) / s
        return cls(*map(rational.polynomials, (D * LAG, N, on_terminal * (LAG * LAG))))

    @cached_property
    def stiff_polynomial(self) -> fmpq_poly:
        return rational.determinant(self.D)

    @property
    def is_proper(self) -> bool:
        degree = self.stiff_polynomial.degree()
        left, right = rational.adjugate(self.D), np.hstack([self.N, self.A])
        if max(p.degree() for p in left.flat) + max(p.degree() for p in right.flat) <= degree:
            return True
        return all(entry.degree() <= degree for entry in (left @ right).flat)

    def admittance(self, omega_rad_s: Array) -> Array:
        """In floating point, with shape (frequencies, 2, 2)."""
        return _quotient(self.D, self.N, omega_rad_s)

    def node_admittance(self, omega_rad_s: Array) -> Array:
        return _quotient(self.D, self.A, omega_rad_s)


def _quotient(D: Array, N: Array, omega_rad_s: Array) -> Array:
    """In s/64, which keeps high powers inside the range of floats."""
    entries = [arb_poly(p)(arb_poly([0, 64])).coeffs() for p in (*D.flat, *N.flat)]
    largest = max(abs(c).mid() for row in entries for c in row)
    coefficients = np.zeros((max(map(len, entries)), len(entries)))
    for column, row in zip(coefficients.T, entries, strict=True):
        column[: len(row)] = [float(c / largest) for c in row]
    values = np.polynomial.polynomial.polyval(1j * omega_rad_s / 64, coefficients)
    return np.asarray(np.linalg.solve(*values.reshape(2, 2, 2, -1).transpose(0, 3, 1, 2)))


@dataclass(frozen=True, eq=False)
class Radial:
    """Matrices are 2×2 functions of s, on the system base."""

    weights: list[fmpq]  # the units' ratings
    rises: list[Array]  # Σ z(s)·I over the cables from each unit to the PCC, at the dispatch
    extremes: list[Array]  # γ·z(s)/(r + x) for the least and the largest X/R; none in a star

    @classmethod
    def of(cls, plant: Plant) -> Self | None:
        """γ is the largest sum, along one unit's path, of (r + x) times the weight behind it."""
        collector = plant.collector
        if len(collector.cables) != len(collector.nodes) - 1 or collector.has_shunts:
            return None
        weights = RATIONALS.array(plant.column("rating_mva")) / exact(plant.base_mva)
        currents = np.array([RATIONALS.complex(i) for i in dispatch_currents_pu(plant)])
        rises, reach, parts = np.array([currents * 0] * 2), weights * 0, set()
        for cable, route in zip(collector.cables, collector.routes(), strict=True):
            r, x = exact(cable.impedance_pu.real), exact(cable.impedance_pu.imag)
            if len(behind := np.flatnonzero(route)):
                current = currents[behind].sum(axis=0)
                rises[:, behind] += np.array([current * r, current * x])[:, None]
                reach[behind] += (r + x) * weights[behind].sum()
                parts.add(x / (r + x))
        per_x = J + EYE * Ratio.of(S, plant.base_rad_s)
        ends = [min(parts), max(parts)] if parts else []
        return cls(
            list(weights),
            [per_x @ by_x + by_r for by_r, by_x in zip(*rises, strict=True)],
            [(per_x * part + EYE * (1 - part)) * max(reach) for part in ends],
        )
