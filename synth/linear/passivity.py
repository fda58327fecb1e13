"""Positive realness of a 2×2 transfer matrix, decided exactly and at every frequency."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from flint import fmpq_poly

from synth.linear import rational, roots
from synth.linear.rational import Ratio, exact
from synth.linear.system import Array


@dataclass(frozen=True)
class Passivity:
    """The verdict and, unless it is "strict", what stands in the way."""

    grade: Literal["strict", "marginal", "active"]
    reason: str = ""
    frequency_rad_s: float | None = None


def scalar_form(real: Ratio, imaginary: Ratio | int = 0) -> Array:
    """The 2×2 form of a function with complex coefficients. It covers both signs of ω."""
    return rational.ratios([[real, -imaginary], [imaginary, real]])


def passivity(G: Array) -> Passivity:
    """Grade G(s). "Strict" means that G(s − ε) is positive real for some ε > 0.

    G is positive real if G + G* ⪰ 0 on the imaginary axis and (I + G)⁻¹ is stable. It is strictly
    so if G is proper and stable, G + G* ≻ 0 at every finite ω, and each eigenvalue of G + G* that
    vanishes at infinity does so no faster than 1/ω².
    """
    den = rational.common_denominator(G.flat)
    first, second, det = _hermitian_part(G, den)
    stable = roots.is_hurwitz(den)
    if not stable and (pole := rightmost_root(den)).real > 1e-9 * abs(pole):
        return Passivity("active", f"has a pole at {format_root(pole)}", abs(pole.imag))
    for minor in (first, second, det):
        if not roots.is_never_negative(minor):
            return _active_band(minor)

    proper = all(entry.relative_degree >= 0 for entry in G.flat)
    if not (stable and proper):
        loaded = G + scalar_form(Ratio.of(1))
        passive = rational.determinant(loaded) and rational.is_stable(rational.inverse(loaded))
        reason = "is not proper" if stable else f"has a pole at {format_root(rightmost_root(den))}"
        return Passivity("marginal" if passive else "active", reason)
    if not roots.is_positive(det):
        frequency = next(roots.positive_roots(det, 1e-9)) ** 0.5 if det[0] else 0.0
        return Passivity("marginal", f"is lossless at {frequency:.6g} rad/s", frequency)
    order = den.degree()
    vanishing = 0 if det.degree() == 2 * order else 1 + ((first + second).degree() < order)
    if det.degree() < 2 * order - vanishing:
        return Passivity("marginal", "loses its damping too fast as the frequency grows")
    return Passivity("strict")


def rightmost_root(p: fmpq_poly) -> complex:
    """In floating point, for messages."""
    found = np.roots(rational.float_coefficients(p))
    return complex(max(found, key=lambda root: root.real, default=0))


def format_root(root: complex) -> str:
    real = f"{root.real:+.4g}" if abs(root.real) > 1e-9 * abs(root) else "0"
    return f"{real} ± j{abs(root.imag):.4g}" if root.imag else real


def _hermitian_part(G: Array, den: fmpq_poly) -> tuple[fmpq_poly, fmpq_poly, fmpq_poly]:
    """The diagonal and the determinant of |den|²·(G + G*)(jω), as polynomials in ω²."""
    mirrored = den(fmpq_poly([0, -1]))
    (a, _), (b, c), (d, e), (f, _) = (
        roots.on_imaginary_axis(entry.num * (den // entry.den) * mirrored) for entry in G.flat
    )
    minors = 2 * a, 2 * f, 4 * a * f - (b + d) ** 2 - (c - e) ** 2
    first, second, det = (fmpq_poly(minor.coeffs()[0::2]) for minor in minors)
    return first, second, det


def _active_band(minor: fmpq_poly) -> Passivity:
    edge = roots.first_sign_change(minor)
    if edge is None:
        return Passivity("active", "has a negative real part at every frequency", 0.0)
    starts_negative = next(c for c in minor.coeffs() if c) < 0
    band = f"{'below' if starts_negative else 'from'} {edge**0.5:.7g} rad/s"
    return Passivity("active", f"has a negative real part {band}", edge**0.5)


def is_never_above(g: Ratio, size: float) -> bool:
    """Whether it is stable, and at most this large at every frequency."""
    (a, b), (c, d) = map(roots.on_imaginary_axis, (g.num, g.den))
    room = (c * c + d * d) * exact(size) ** 2 - (a * a + b * b)
    return roots.is_hurwitz(g.den) and roots.is_never_negative(room)
