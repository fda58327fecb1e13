"""Making a certificate. Whatever is found here counts only once the exact check accepts it."""

from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np
from scipy import linalg

from synth.base.cores import on_one_thread
from synth.base.progress import Progress, silent
from synth.base.wording import listed, rounded
from synth.certificate.check import lyapunov, per_unit, stability
from synth.certificate.check.bands import Multiplier
from synth.certificate.check.factors import factor_claims
from synth.certificate.check.kinds import beyond_the_models
from synth.certificate.check.model import Certificate, Claim, NotProved, digest
from synth.certificate.check.nyquist.equations import part_count
from synth.certificate.check.sampling import growing_mode
from synth.certificate.check.sides import sides_at_the_design_point
from synth.certificate.search.cones import NoMultiplier
from synth.certificate.search.multiplier import MultiplierSearch
from synth.certificate.search.ranges import range_claim, untried_claim
from synth.design.model import Design
from synth.linear.passivity import rightmost_root
from synth.linear.system import Array
from synth.smallsignal.closed_loop import claimed_loops, state_count
from synth.smallsignal.modes import worst_mode

_REFINEMENTS = 3
_QUICK_LYAPUNOV_STATES = 250  # beyond these sizes, another theorem is quicker
_QUICK_COUNT_PARTS = 1_200

Theorem = Callable[[Design, Progress], dict[str, Any]]
"""Returns evidence that the check accepts, or raises NotProved."""


@on_one_thread()
def certify(design: Design, progress: Progress = silent, *, in_full: bool = True) -> Certificate:
    """Prove what can be proved, and say of the rest why not.

    Unless `in_full`, the ranges are only searched for an unstable point, which a verdict needs.
    """
    progress("Proving the factors", 0.0)
    claims = factor_claims(design)
    of_sides = [_stability(side.design, progress) for side in sides_at_the_design_point(design)]
    claims.append(stability.joined_claim(design, of_sides))
    if design.plant.grids:
        claims.append((range_claim if in_full else untried_claim)(design, progress))
    return Certificate(tuple(claims), digest(design.to_document()), design.problem.format)


def _stability(design: Design, progress: Progress) -> Claim:
    """The theorems are about the delivered controllers, and rest on no other claim."""
    is_ideal, obstacles = design.plant.is_ideal, list[NotProved]()
    progress("Looking for a mode that grows", 0.0)
    if not is_ideal and (mode := growing_mode(design)):
        return stability.unstable_claim(design, mode)
    if reason := beyond_the_models(design):
        return stability.stability_claim(design, NotProved(reason).to_evidence(), reason)
    for theorem in _theorems(design):
        try:
            return stability.proved_claim(design, theorem(design, progress))
        except NotProved as obstacle:
            obstacles.append(obstacle)
        # Without sampling a proof is the whole truth, so floats only explain its failure.
        if is_ideal and len(obstacles) == 1 and (mode := growing_mode(design)):
            return stability.unstable_claim(design, mode)
        if (last := obstacles[-1]).growing_modes:
            return stability.stability_claim(design, last.to_evidence(), last.reason)
    # Only a limit on size, or a theorem that does not apply, has no frequency.
    located = [obstacle for obstacle in obstacles if obstacle.frequency_hz is not None]
    reason = "; ".join(obstacle.reason for obstacle in obstacles)
    return stability.stability_claim(design, (located or obstacles)[0].to_evidence(), reason)


def _theorems(design: Design) -> list[Theorem]:
    """The quickest first. The star theorem comes before all where it covers trips too."""
    plant = design.plant
    states = state_count(plant, design.units)
    if states <= _QUICK_LYAPUNOV_STATES:
        whole: list[Theorem] = [_lyapunov_evidence, _count_evidence]
    elif states <= lyapunov.MOST_STATES:
        whole = [_count_evidence, _lyapunov_evidence]
    else:
        whole = [_count_evidence]
    if (plant.collector.is_star and plant.may_island) or part_count(plant) > _QUICK_COUNT_PARTS:
        return [_per_unit_evidence, *whole]
    return [*whole, _per_unit_evidence]


def _count_evidence(design: Design, progress: Progress) -> dict[str, Any]:
    if obstacle := stability.counted(design, progress):
        raise obstacle
    return {"method": "nyquist", "may_trip": []}


def _per_unit_evidence(design: Design, progress: Progress) -> dict[str, Any]:
    if (conditions := per_unit.Conditions.of(design, progress)) is None:
        raise NotProved(
            "the star and radial theorems cover only grid-forming units, on collectors without "
            "loops or shunts"
        )
    _require_stiff_stability(design, conditions)
    anchor = int(np.argmax([unit.m.D[0, 0] for unit in design.units]))
    try:
        multiplier = _checked_multiplier(conditions, progress)
    except NoMultiplier as failure:
        names = tuple(design.units[k].name for k in failure.units)
        hertz = failure.omega_rad_s / (2 * np.pi)
        reason = f"at {rounded(hertz)} Hz the admittances of {listed(names)} share no half-plane"
        raise NotProved(reason, names, hertz) from failure
    if not per_unit.stable_alone(conditions.ports[anchor]):
        name = design.units[anchor].name
        raise NotProved(f'"{name}" is not stable alone in an island', (name,))
    trips = stability.may_trip(design, conditions)
    return {"method": "per-unit", "may_trip": trips, "anchor": anchor} | multiplier.to_evidence()


def _checked_multiplier(conditions: per_unit.Conditions, progress: Progress) -> Multiplier:
    """A band's inequality depends on its two knots alone, so only new bands are checked again."""
    search = MultiplierSearch(conditions)
    failing: list[int] = []
    for _ in range(_REFINEMENTS):
        bands = search.refine(failing) if failing else None
        multiplier = search.multiplier
        of_cables = [each.failing_bands(multiplier, bands) for each in conditions.of_cables()]
        of_units = conditions.failing_bands(multiplier, bands, "Proving stability", progress)
        if not (failing := sorted({*chain(*of_cables, *of_units)})):
            return multiplier
    hertz = multiplier.knots_rad_s[failing[0]] / (2 * np.pi)
    raise NotProved(f"the units leave no margin near {rounded(hertz)} Hz", (), hertz)


def _require_stiff_stability(design: Design, conditions: per_unit.Conditions) -> None:
    roots = {
        unit.name: rightmost_root(port.stiff_polynomial)
        for unit, port in zip(design.units, conditions.ports, strict=True)
        if not per_unit.stable_on_stiff_grid(port)
    }
    if names := sorted(roots, key=lambda name: -roots[name].real):
        hertz = abs(roots[names[0]].imag) / (2 * np.pi)
        reason = f"on a stiff node, {listed(names)} cannot be proved stable at {rounded(hertz)} Hz"
        raise NotProved(reason, tuple(names), hertz)


def _lyapunov_evidence(design: Design, progress: Progress) -> dict[str, Any]:
    plant = design.plant
    progress("Proving stability of the whole collector", 0.0)
    evidence: dict[str, Any] = {"method": "lyapunov", "may_trip": []}
    for case, loop in claimed_loops(plant, design.units):
        evidence[case] = find_witness(loop.without_drift()[0])
    if None in evidence.values() or stability.fault_in(design, evidence):
        mode = worst_mode(plant, design.units)
        raise NotProved(
            f"no Lyapunov inequality was found; its slowest mode, at {rounded(mode.frequency_hz)} "
            f"Hz in {listed(mode.units)}, decays at {rounded(abs(mode.eigenvalue.real), 2)} 1/s",
            mode.units,
            mode.frequency_hz,
        )
    return evidence


def find_witness(A: Array) -> dict[str, Any] | None:
    """Powers of two that balance A, and the triangular L of P = LᵀL with AᵀP + PA ≈ −I."""
    balanced, (scaling, _) = linalg.matrix_balance(A, permute=False, separate=True)
    try:
        P = linalg.solve_continuous_lyapunov(balanced.T, -np.eye(len(A)))
        L = linalg.cholesky((P + P.T) / 2)
    except (linalg.LinAlgError, ValueError):
        return None
    bits = min(52, 6 + int(np.log2(np.abs(P).max() * np.abs(balanced).max() * len(A))))
    whole = np.round(L * 2.0**bits / np.abs(L).max()).astype(np.int64)
    return {
        "scaling": np.log2(scaling).round().astype(int).tolist(),
        "factor": [np.trim_zeros(row[i:], "b").tolist() for i, row in enumerate(whole)],
    }
