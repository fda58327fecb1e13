"""Making a certificate. Whatever is found here counts only once the exact check accepts it."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from synth.base.progress import Progress, silent
from synth.base.wording import listed, rounded
from synth.certificate.check import lyapunov, per_unit
from synth.certificate.check.factors import factor_claims
from synth.certificate.check.model import Certificate, Claim, digest
from synth.certificate.check.stability import fault_in, may_trip, stability_claim
from synth.certificate.search.cones import NoMultiplier
from synth.certificate.search.multiplier import find_multiplier
from synth.certificate.search.witness import find_witness
from synth.design.model import Design
from synth.linear.passivity import rightmost_root
from synth.network.closed_loop import claimed_loops, state_count
from synth.network.modes import worst_mode

_REFINEMENTS = 3


@dataclass
class _NotProved(Exception):
    reason: str
    units: tuple[str, ...] = ()
    frequency_hz: float | None = None
    growth_per_s: float | None = None  # set if the model is in fact unstable


def certify(design: Design, progress: Progress = silent) -> Certificate:
    """Prove what can be proved, and say of the rest why not."""
    progress("Proving the factors", 0.0)
    claims = factor_claims(design)
    claims.append(_stability(design, claims, progress))
    return Certificate(tuple(claims), digest(design.to_document()), design.problem.format)


def _stability(design: Design, premises: list[Claim], progress: Progress) -> Claim:
    try:
        if failed := [claim.name for claim in premises if not claim.proved]:
            raise _NotProved(f"it rests on {listed(failed)}, which does not hold")
        try:
            return stability_claim(design, _per_unit_evidence(design, progress))
        except _NotProved as obstacle:
            return stability_claim(design, _lyapunov_evidence(design, obstacle, progress))
    except _NotProved as obstacle:
        evidence = {
            "units": list(obstacle.units),
            "frequency_hz": obstacle.frequency_hz,
            "growth_per_s": obstacle.growth_per_s,
        }
        return stability_claim(design, evidence, obstacle.reason)


def _per_unit_evidence(design: Design, progress: Progress) -> dict[str, Any]:
    progress("Proving stability", 0.0)
    if (conditions := per_unit.Conditions.of(design)) is None:
        raise _NotProved("the per-unit theorem covers only collectors without loops or shunts")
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
    roots = {
        unit.name: rightmost_root(port.stiff_polynomial)
        for unit, port in zip(design.units, conditions.ports, strict=True)
        if not per_unit.stable_on_stiff_grid(port)
    }
    if roots:
        names = sorted(roots, key=lambda name: -roots[name].real)
        if conditions.is_star:
            raise _unstable(roots[names[0]], tuple(names), "on a stiff grid")
        if groups := [u.name for u in design.plant.units if u.count > 1 and u.name in roots]:
            raise _unstable(roots[groups[0]], tuple(groups), "between equal converters")
        hertz = abs(roots[names[0]].imag) / (2 * np.pi)
        reason = f"on a stiff node, {listed(names)} would be unstable at {rounded(hertz)} Hz"
        raise _NotProved(reason, tuple(names), hertz)


def _lyapunov_evidence(design: Design, obstacle: _NotProved, progress: Progress) -> dict[str, Any]:
    plant = design.plant
    if (states := state_count(plant, design.units)) > lyapunov.MOST_STATES:
        if obstacle.growth_per_s is None:
            obstacle.reason += (
                f", and a Lyapunov inequality is checked only up to {lyapunov.MOST_STATES} "
                f"states; this plant has {states}"
            )
        raise obstacle
    progress("Proving stability of the whole collector", 0.0)
    mode = worst_mode(plant, design.units)
    if mode.eigenvalue.real >= 0:
        raise _unstable(mode.eigenvalue, mode.units, mode.where)
    evidence: dict[str, Any] = {"method": "lyapunov", "may_trip": []}
    for case, loop in claimed_loops(plant, design.units):
        evidence[case] = find_witness(loop.without_drift()[0])
    if fault_in(design, evidence):
        raise _NotProved(
            f"its slowest mode, at {rounded(mode.frequency_hz)} Hz in {listed(mode.units)}, "
            f"decays at only {-mode.eigenvalue.real:.2g} 1/s, too close to the edge to prove",
            mode.units,
            mode.frequency_hz,
        )
    return evidence


def _unstable(mode: complex, units: tuple[str, ...], where: str) -> _NotProved:
    hertz = abs(mode.imag) / (2 * np.pi)
    reason = (
        f"the collector is unstable {where}: a mode at {rounded(hertz)} Hz in {listed(units)} "
        f"grows at {rounded(mode.real)} 1/s"
    )
    return _NotProved(reason, units, hertz, mode.real)
