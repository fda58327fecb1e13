"""Making a certificate. Whatever is found here counts only once the exact check accepts it."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from synth.base.progress import Progress, silent
from synth.base.wording import listed, rounded
from synth.certificate.check import lyapunov, per_unit
from synth.certificate.check.factors import factor_claims
from synth.certificate.check.instability import growing_mode, unstable_on_a_fixed_node
from synth.certificate.check.model import Certificate, Claim, digest
from synth.certificate.check.over_range.claim import unproved_claim
from synth.certificate.check.stability import (
    fault_in,
    may_trip,
    stability_claim,
    unfounded_claim,
    unfounded_text,
    unstable_claim,
)
from synth.certificate.search.cones import NoMultiplier
from synth.certificate.search.multiplier import find_multiplier
from synth.certificate.search.ranges import range_claim, untried_claim
from synth.certificate.search.witness import find_witness
from synth.design.model import Design
from synth.network.closed_loop import claimed_loops, state_count
from synth.network.modes import worst_mode

_REFINEMENTS = 3


@dataclass
class _NotProved(Exception):
    reason: str
    units: tuple[str, ...] = ()
    frequency_hz: float | None = None


def certify(design: Design, progress: Progress = silent, *, in_full: bool = True) -> Certificate:
    """Prove what can be proved, and say of the rest why not.

    Unless `in_full`, the ranges are only searched for an unstable point, which a verdict needs.
    """
    progress("Proving the factors", 0.0)
    premises = factor_claims(design)
    claims = [*premises, _stability(design, premises, progress)]
    if design.plant.grids and not all(claim.proved for claim in premises):
        claims.append(unproved_claim(design, unfounded_text(premises)))
    elif design.plant.grids:
        claims.append(range_claim(design, progress) if in_full else untried_claim(design))
    return Certificate(tuple(claims), digest(design.to_document()), design.problem.format)


def _stability(design: Design, premises: list[Claim], progress: Progress) -> Claim:
    if not all(claim.proved for claim in premises):
        return unfounded_claim(design, premises)
    try:
        try:
            return stability_claim(design, _per_unit_evidence(design, progress))
        except _NotProved as obstacle:
            progress("Looking for a mode that grows", 0.0)
            if mode := growing_mode(design):
                return unstable_claim(design, mode)
            return stability_claim(design, _lyapunov_evidence(design, obstacle, progress))
    except _NotProved as obstacle:
        evidence = {
            "units": list(obstacle.units),
            "frequency_hz": obstacle.frequency_hz,
            "growth_per_s": None,
        }
        return stability_claim(design, evidence, obstacle.reason)


def _per_unit_evidence(design: Design, progress: Progress) -> dict[str, Any]:
    progress("Proving stability", 0.0)
    if (conditions := per_unit.Conditions.of(design)) is None:
        raise _NotProved(
            "the per-unit theorem covers only grid-forming units, on collectors without loops or "
            "shunts"
        )
    ports = conditions.ports
    _require_stiff_stability(design, conditions)
    anchor = int(np.argmax([unit.m.D[0, 0] for unit in design.units]))
    extra_knots: list[float] = []
    for _ in range(_REFINEMENTS):
        try:
            multiplier = find_multiplier(conditions, extra_knots)
        except NoMultiplier as failure:
            names = tuple(design.units[k].name for k in failure.units)
            hertz = failure.omega_rad_s / (2 * np.pi)
            reason = (
                f"at {rounded(hertz)} Hz the admittances of {listed(names)} share no half-plane"
            )
            raise _NotProved(reason, names, hertz) from failure
        bands = set()
        for done, inequality in enumerate(chain(conditions.of_cables(), conditions.of_units())):
            progress("Proving stability", done / (len(ports) + 3))
            bands.update(inequality.failing_bands(multiplier))
        if not bands:
            break
        edges = [*multiplier.knots_rad_s, 4 * multiplier.knots_rad_s[-1]]
        extra_knots += [w for b in bands for w in np.linspace(edges[b], edges[b + 1], 9)[1:-1]]
    else:
        hertz = edges[min(bands)] / (2 * np.pi)
        raise _NotProved(f"the units leave no margin near {rounded(hertz)} Hz", (), hertz)
    if not per_unit.stable_alone(ports[anchor]):
        name = design.units[anchor].name
        raise _NotProved(f'"{name}" is not stable alone in an island', (name,))
    head = {"method": "per-unit", "may_trip": may_trip(design, conditions), "anchor": anchor}
    return head | multiplier.to_evidence()


def _require_stiff_stability(design: Design, conditions: per_unit.Conditions) -> None:
    if roots := unstable_on_a_fixed_node(design, conditions):
        hertz = abs(next(iter(roots.values())).imag) / (2 * np.pi)
        reason = f"on a stiff node, {listed(list(roots))} would be unstable at {rounded(hertz)} Hz"
        raise _NotProved(reason, tuple(roots), hertz)


def _lyapunov_evidence(design: Design, obstacle: _NotProved, progress: Progress) -> dict[str, Any]:
    plant = design.plant
    if (states := state_count(plant, design.units)) > lyapunov.MOST_STATES:
        obstacle.reason += (
            f", and a Lyapunov inequality is checked only up to {lyapunov.MOST_STATES} states; "
            f"this plant has {states}"
        )
        raise obstacle
    progress("Proving stability of the whole collector", 0.0)
    evidence: dict[str, Any] = {"method": "lyapunov", "may_trip": []}
    for case, loop in claimed_loops(plant, design.units):
        evidence[case] = find_witness(loop.without_drift()[0])
    if fault_in(design, evidence):
        mode = worst_mode(plant, design.units)
        raise _NotProved(
            f"its slowest mode, at {rounded(mode.frequency_hz)} Hz in {listed(mode.units)}, "
            f"decays at only {abs(mode.eigenvalue.real):.2g} 1/s, too close to the edge to prove",
            mode.units,
            mode.frequency_hz,
        )
    return evidence
