"""The conditions of the star theorem and the radial theorem. docs/proofs.md proves them.

Every unit is stable on a stiff grid, one unit is stable alone in an island, and all units meet one
inequality at every frequency with a common multiplier: W for a star, and (W, U, S, Q) with cables.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from synth.base.cores import for_each
from synth.base.progress import Progress, silent
from synth.certificate.check.bands import Inequality, Multiplier
from synth.certificate.check.kinds import models, unmodelled
from synth.design.model import Design, UnitDesign
from synth.design.target import DesiredResponse
from synth.linear import rational
from synth.linear.arithmetic import EYE, RATIONALS
from synth.linear.rational import exact
from synth.linear.roots import is_hurwitz
from synth.linear.system import Array, System
from synth.smallsignal.loops import dispatch_currents_pu
from synth.smallsignal.ports import LAG, Port, Radial

W, U, S, Q = range(4)
TV_RESIDUAL_PU = 1e-9  # the most by which rounding may move a T^v, at any frequency


@dataclass(frozen=True, eq=False)
class Conditions:
    ports: list[Port]
    radial: Radial

    @classmethod
    def of(cls, design: Design, progress: Progress = silent) -> Self | None:
        """None where neither theorem applies."""
        plant, target = design.plant, design.target
        has_ports = all(model.has_port for model in models(design).values())
        if unmodelled(design) or not has_ports or (radial := Radial.of(plant)) is None:
            return None
        currents_pu = dispatch_currents_pu(plant)

        def port(k: int) -> Port | None:
            if (law := _delivered_law(design.units[k], target)) is None:
                return None
            at_rest = plant, plant.units[k], currents_pu[k], radial.rises[k]
            z = design.units[k].compensation_pu
            found = Port.of(*at_rest, law, target.regulates_voltage, z)
            return found if found.is_proper else None

        ports = for_each(port, range(len(plant.units)), "Modelling each unit exactly", progress)
        return cls([*filter(None, ports)], radial) if all(ports) else None

    @property
    def is_star(self) -> bool:
        return not self.radial.extremes

    def failing_bands(
        self, multiplier: Multiplier, among: Sequence[int] | None, stage: str, progress: Progress
    ) -> list[list[int]]:
        """Of each unit."""

        def of(k: int) -> list[int]:
            return self.of_unit(k).failing_bands(multiplier, among)

        return for_each(of, range(len(self.ports)), stage, progress)

    def of_unit(self, k: int) -> Inequality:
        """Re(y·Y·W·(y − u)*) + weight·Π(u, −y·X/weight) > 0 for rows y = r·D and u."""
        port, weight = self.ports[k], self.radial.weights[k]
        terms = [(port.N, W, port.D)]
        if not self.is_star:
            N, A = (np.vstack([upper, 0 * EYE]) for upper in (port.N, port.A))
            u = np.vstack([0 * EYE, EYE]).astype(object)
            common = np.vstack([port.D, -EYE])
            terms = [(N, W, common), (A, U, u), (u * weight, S, u), (-A / weight, Q, A)]
        return Inequality(terms, port.stiff_polynomial.degree())

    def of_cables(self) -> Iterator[Inequality]:
        """Π(p·Δ, p) < 0 for Δ = 0 and both extremes, where Π = Re(u·S·u* − p·U·u* − p·Q·p*)."""
        p = rational.polynomials(EYE * LAG)
        for z in [] if self.is_star else [0 * p, *map(rational.polynomials, self.radial.extremes)]:
            yield Inequality([(-z, S, z), (p, U, z), (p, Q, p)], 2)


def _delivered_law(unit: UnitDesign, target: DesiredResponse) -> Array | None:
    """[T⁻¹, κ, T^v] from the floats in the design, if no mode that it could hide is unstable."""
    T = rational.transfer_matrix(unit.T)
    if not (all(map(rational.has_stable_states, (unit.T, unit.Tv))) and rational.determinant(T)):
        return None
    if not rational.is_stable(backwards := rational.inverse(T)):
        return None
    if (Tv := unit.Tv if target.regulates_voltage else without_residual(unit.Tv)) is None:
        return None
    scale = rational.ratios(RATIONALS.complex(unit.measurement_scale))
    # Any regular combination of its rows is the same law. This one keeps their degrees low.
    return np.asarray(target.rotation @ np.hstack([backwards, scale, rational.transfer_matrix(Tv)]))


def without_residual(Tv: System) -> System | None:
    """Less the steady gain that rounding has left it. None if that is more than the claim says."""
    g = RATIONALS.system(Tv)
    steady: Array = g.D - g.C @ RATIONALS.solve(g.A, g.B) if g.order else g.D
    return replace(g, D=g.D - steady) if (abs(steady) <= exact(TV_RESIDUAL_PU)).all() else None


def stable_on_stiff_grid(port: Port) -> bool:
    return is_hurwitz(port.stiff_polynomial)


def stable_alone(port: Port) -> bool:
    return is_hurwitz(rational.determinant(port.N))
