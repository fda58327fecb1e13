"""The per-unit stability theorem for a star, checked exactly. docs/proofs.md has its proof.

If every unit is stable on a stiff grid, one unit is stable alone in an island, and one multiplier
W(ω) gives Y_k·W + (Y_k·W)* ≻ 0 for every unit's admittance Y_k and every ω up to infinity, then
every subset of the units is stable in an island.
"""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, Self

from flint import fmpq, fmpq_poly, fmpz, fmpz_poly

from synth.design.model import Design
from synth.linear.rational import (
    common_denominator,
    determinant,
    exact,
    inverse,
    transfer_function,
)
from synth.linear.roots import is_hurwitz, is_positive, on_imaginary_axis
from synth.linear.system import Array
from synth.network.closed_loop import dispatch_currents_pu
from synth.network.collector import Collector
from synth.network.ports import Port

# A Hermitian 2×2 matrix of polynomials in ω: both diagonal entries, then Re and Im of the other.
Hermitian = tuple[fmpz_poly, fmpz_poly, fmpz_poly, fmpz_poly]


@dataclass(frozen=True)
class Multiplier:
    """W(ω): linear in ω between knots, and linear in 1/ω from the last knot to infinity."""

    knots_rad_s: tuple[float, ...]  # rising from 0
    values: tuple[tuple[int, ...], ...]  # at each knot and at ∞: re and im of W₁₁, W₁₂, W₂₁, W₂₂

    @classmethod
    def from_evidence(cls, evidence: dict[str, Any]) -> Self:
        """Raises KeyError, TypeError or ValueError unless it covers all frequencies."""
        knots = tuple(float(knot) for knot in evidence["knots_rad_s"])
        values = tuple(tuple(int(fmpz(entry)) for entry in row) for row in evidence["multiplier"])
        rising = all(a < b < 1e30 for a, b in pairwise(knots))
        if len(knots) < 2 or knots[0] != 0 or not rising:
            raise ValueError("the knots must rise from 0")
        if len(values) != len(knots) + 1 or any(len(row) != 8 for row in values):
            raise ValueError("the multiplier needs 8 numbers at each knot and at infinity")
        return cls(knots, values)

    def to_evidence(self) -> dict[str, Any]:
        return {"knots_rad_s": list(self.knots_rad_s), "multiplier": list(map(list, self.values))}


def ports(design: Design) -> list[Port] | None:
    """Each unit's port, or None where the theorem does not apply."""
    problem, target = design.problem, design.target
    inverse_target = inverse(target.matrix)
    if not Collector.of(problem).is_star or not is_hurwitz(common_denominator(inverse_target.flat)):
        return None
    found = [
        Port.of(
            problem,
            stated,
            current_pu,
            inverse_target * transfer_function(unit.m),
            target.voltage * transfer_function(unit.mv),
            unit.measurement_scale,
            target.regulates_voltage,
        )
        for stated, unit, current_pu in zip(
            problem.units, design.units, dispatch_currents_pu(problem), strict=True
        )
    ]
    return found if all(port.is_proper for port in found) else None


def stable_on_stiff_grid(port: Port) -> bool:
    return is_hurwitz(port.stiff_polynomial)


def stable_alone(port: Port) -> bool:
    return is_hurwitz(determinant(port.N))


def failing_bands(port: Port, multiplier: Multiplier) -> list[int]:
    """The bands, numbered by their lower knot, in which N·W·D* + (N·W·D*)* ≻ 0 does not hold.

    W is continuous, so the matrix stays definite from ω = 0 for as long as its determinant stays
    positive. At infinity, that determinant must keep up with |det D|².
    """
    parts = _hermitian_parts(port)
    at_knots: list[list[Any]] = [
        [sum(w * part[i] for w, part in zip(value, parts, strict=True)) for i in range(4)]
        for value in multiplier.values
    ]
    knots = [exact(knot) for knot in multiplier.knots_rad_s]
    failing = set() if at_knots[0][0][0] > 0 else {0}
    for band, (low, high) in enumerate(zip(knots, [*knots[1:], None], strict=True)):
        scale = low.q * (high.q if high else 1)
        rising = (fmpq_poly([-low, 1]) * scale).numer()
        falling = (fmpq_poly([high, -1] if high else [low]) * scale).numer()
        a, d, re, im = (
            falling * x + rising * y for x, y in zip(*at_knots[band : band + 2], strict=True)
        )
        det = fmpq_poly(a * d - re * re - im * im)
        if high:
            holds = _positive_between(det, low, high)
        else:
            keeps_up = det.degree() == 2 * port.stiff_polynomial.degree() + 2
            holds = keeps_up and is_positive(det(fmpq_poly([low, 1])))
        if not holds:
            failing.add(band)
    return sorted(failing)


def _positive_between(p: fmpq_poly, low: fmpq, high: fmpq) -> bool:
    """On the closed interval, which ω = low + (high − low)/(1 + t) maps onto t ≥ 0."""
    on_unit = p(fmpq_poly([low, high - low])).numer()
    return bool(on_unit[0] > 0) and is_positive(
        fmpq_poly(fmpz_poly(on_unit.coeffs()[::-1])(fmpz_poly([1, 1])))
    )


def _hermitian_parts(port: Port) -> list[Hermitian]:
    """N·W·D* + (N·W·D*)* for each of the eight real directions of W."""
    N, D = _integer_parts(port.N), _integer_parts(port.D)
    parts: list[Hermitian] = []
    for i, j in product(range(2), repeat=2):
        re, im = {}, {}
        for row, column in product(range(2), repeat=2):
            (a, b), (c, d) = N[row][i], D[column][j]
            re[row, column], im[row, column] = a * c + b * d, b * c - a * d
        parts.append((2 * re[0, 0], 2 * re[1, 1], re[0, 1] + re[1, 0], im[0, 1] - im[1, 0]))
        parts.append((-2 * im[0, 0], -2 * im[1, 1], -im[0, 1] - im[1, 0], re[0, 1] - re[1, 0]))
    return parts


def _integer_parts(matrix: Array) -> list[list[list[fmpz_poly]]]:
    """Re and Im of each entry at s = jω, all times one positive integer."""
    scale = fmpz(1)
    for entry in matrix.flat:
        scale = scale.lcm(entry.denom())
    return [
        [[p.numer() for p in on_imaginary_axis(entry * scale)] for entry in row] for row in matrix
    ]
