"""The claims about the factors themselves. Each is decided outright, so none needs a witness."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from synth.base.wording import listed
from synth.certificate.check.model import Claim
from synth.design.controllers import Unrealisable, exact_controller, exact_voltage_controller
from synth.design.model import Design, UnitDesign
from synth.design.rules import sum_error
from synth.design.target import as_ratio
from synth.linear.passivity import Passivity, format_root, passivity, rightmost_root
from synth.linear.rational import (
    Ratio,
    exact_array,
    exact_system,
    flint_matrix,
    transfer_function,
)
from synth.linear.roots import is_hurwitz
from synth.linear.system import System, sharing_states
from synth.problem.unit import Unit

ROUNDING = 1e-12
_FLOATS_ARE_EXACT = (
    "Each number in design.json stands for exactly the binary float that it reads as."
)


def aggregation(design: Design) -> Claim:
    evidence, faults = {}, []
    for key in ("m", "mv"):
        factors = [getattr(unit, key) for unit in design.units]
        total = _exact_sum(factors)
        evidence[f"sum_of_{key}"] = {"order": total.den.degree(), "is_one": total == 1}
        if total != 1:
            error, omega = sum_error(factors)
            faults.append(f"Σ{key} differs from 1, by {error:.3g} at {omega:.4g} rad/s")
    return Claim(
        "aggregation",
        "Σm_k(s) = 1 and Σm_k^v(s) = 1, so a synchronised fleet has exactly the target's response.",
        not faults,
        (_FLOATS_ARE_EXACT,),
        evidence,
        "; ".join(faults),
    )


def controllers(design: Design) -> Claim:
    wrong = [unit.name for unit in design.units if not _delivers_its_factors(unit, design)]
    return Claim(
        "controllers",
        "Each delivered T_k and T_k^v is T_des/m_k and m_k^v·T_des^v, rounded to floats.",
        not wrong,
        (
            f"Each coefficient is within {ROUNDING:g} of the exact one, relative to its size. "
            "The other claims are about the exact controllers, in continuous time.",
        ),
        {"relative_tolerance": ROUNDING, "units": len(design.units)},
        f"T or Tv does not follow from the factors of {listed(wrong)}" if wrong else "",
    )


def strictly_positive_real(design: Design) -> Claim:
    pairs = zip(design.problem.units, design.units, strict=True)
    return _graded(
        "strictly-positive-real",
        f"Each e^(−jφ)·T_k is stable, proper and strictly positive real, with φ = "
        f"{design.angle_deg:.6g}°, at all frequencies of both signs.",
        design,
        [_grade(stated, unit, design) for stated, unit in pairs],
        accepted=("strict",),
        subject="e^(−jφ)·T_k",
    )


def voltage_passivity(design: Design) -> Claim:
    return _graded(
        "voltage-passivity",
        "Each e^(jφ)·T_k^v/s is positive real, as local voltage feedback requires.",
        design,
        [passivity(design.target.voltage_passivity(transfer_function(u.mv))) for u in design.units],
        accepted=("strict", "marginal"),
        subject="e^(jφ)·T_k^v/s",
    )


def factor_claims(design: Design) -> list[Claim]:
    claims = [aggregation, strictly_positive_real, controllers]
    if design.problem.design.voltage_feedback == "local":
        claims.append(voltage_passivity)
    return [claim(design) for claim in claims]


def _grade(stated: Unit, unit: UnitDesign, design: Design) -> Passivity:
    for factor in (unit.m, unit.mv):  # a transfer function would hide a cancelled unstable mode
        if not is_hurwitz(poles := flint_matrix(factor.A).charpoly()):
            return Passivity("active", f"has a mode at {format_root(rightmost_root(poles))}")
    # Rounding must not rescue a given factor that lies exactly on the edge.
    typed = [as_ratio(stated.participation)] if stated.participation else []
    for m in (*typed, transfer_function(unit.m)):
        verdict = passivity(design.target.shape / m) if m else Passivity("active", "is infinite")
        if verdict.grade != "strict":
            break
    return verdict


def _graded(
    name: str,
    statement: str,
    design: Design,
    verdicts: list[Passivity],
    accepted: tuple[str, ...],
    subject: str,
) -> Claim:
    rows: list[dict[str, Any]] = []
    faults = []
    for unit, verdict in zip(design.units, verdicts, strict=True):
        rows.append({"name": unit.name, "order": unit.T.order, "grade": verdict.grade})
        if verdict.grade not in accepted:
            faults.append(f'{subject} of "{unit.name}" {verdict.reason}')
    reason = "; ".join(faults[:3]) + (f"; and {len(faults) - 3} more" if len(faults) > 3 else "")
    return Claim(name, statement, not faults, (_FLOATS_ARE_EXACT,), {"units": rows}, reason)


def _exact_sum(factors: Sequence[System]) -> Ratio:
    """Factors on the same states add through their outputs."""
    total = Ratio.of(0)
    for group in sharing_states(factors):
        members = [factors[k] for k in group]
        C, D = (exact_array([getattr(m, name) for m in members]).sum(axis=0) for name in "CD")
        total += transfer_function(System(members[0].A, members[0].B, C, D))
    return total


def _delivers_its_factors(unit: UnitDesign, design: Design) -> bool:
    try:
        T = exact_controller(unit.m, design.target)
    except Unrealisable:
        return False
    return _rounds_to(T, unit.T) and _rounds_to(
        exact_voltage_controller(unit.mv, design.target), unit.Tv
    )


def _rounds_to(wanted: System, delivered: System) -> bool:
    if wanted.order != delivered.order:
        return False
    found, tolerance = exact_system(delivered), exact_array([ROUNDING])
    return all(
        np.all(
            abs(getattr(found, name) - getattr(wanted, name))
            <= tolerance * abs(getattr(wanted, name))
        )
        for name in "ABCD"
    )
