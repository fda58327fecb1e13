"""The claims about the factors themselves. Each is decided outright, so none needs a witness."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from synth.base.wording import listed
from synth.certificate.check.model import Claim
from synth.certificate.check.per_unit import VOLTAGE_GAIN_DUST_PU
from synth.design.controllers import Unrealisable, exact_controller, exact_voltage_controller
from synth.design.model import Design, UnitDesign
from synth.design.rules import sum_error
from synth.design.target import as_ratio
from synth.linear.passivity import Passivity, format_root, passivity, rightmost_root, scalar_form
from synth.linear.rational import (
    Ratio,
    exact,
    exact_array,
    exact_system,
    flint_matrix,
    has_stable_states,
    inverse,
    transfer_function,
    transfer_matrix,
)
from synth.linear.roots import is_hurwitz, is_never_negative, on_imaginary_axis
from synth.linear.system import System, sharing_states
from synth.problem.unit import Unit

ROUNDING = 1e-12
AS_DELIVERED = "The controllers are T and Tv as design.json delivers them, in continuous time."
_BUILT_TARGET = (
    "The target is the one in design.json. That it shows the stated H and droops at the PCC is "
    "measured in EMT, and not proved."
)
_SCALE_TOLERANCE = 1e-6
_DUST = 1e-24
_ONCE_ROUNDED = (
    " once it is rounded to floats, so give that factor a lower order or better damped poles"
)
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
        (_FLOATS_ARE_EXACT, *[_BUILT_TARGET] * design.problem.target.in_operators_terms),
        evidence,
        "; ".join(faults),
    )


def controllers(design: Design) -> Claim:
    wrong = [unit.name for unit in design.units if not _delivers_its_factors(unit, design)]
    misscaled = [
        unit.name
        for unit, scale in zip(design.units, design.plant.point.measurement_scale, strict=True)
        if not abs(unit.measurement_scale - scale) <= _SCALE_TOLERANCE * abs(scale)
    ]
    faults = [f"T or Tv does not follow from the factors of {listed(wrong)}"] if wrong else []
    if misscaled:
        faults.append(f"measurement_scale does not follow from the plant for {listed(misscaled)}")
    return Claim(
        "controllers",
        "Each delivered T_k and T_k^v is T_des/m_k and m_k^v·T_des^v, rounded to floats.",
        not faults,
        (
            f"Each coefficient is within {ROUNDING:g} of the exact one, relative to its size.",
            f"Each measurement scale is within {_SCALE_TOLERANCE:g} of what the plant's power flow "
            "gives in floating point.",
        ),
        {"relative_tolerance": ROUNDING, "units": len(design.units)},
        "; ".join(faults),
    )


def strictly_positive_real(design: Design) -> Claim:
    verdicts, dusty = [], []
    for stated, unit in zip(design.problem.units, design.units, strict=True):
        if (verdict := _grade_of_factors(stated, unit, design)).grade == "strict":
            verdict, is_dusty = _grade_as_delivered(unit, design)
            dusty += [unit.name] * is_dusty
        verdicts.append(verdict)
    caveat = (
        f"Rounding leaves this true of {listed(dusty)} only with {_DUST:g} added to the real part."
    )
    return _graded(
        "strictly-positive-real",
        f"Each e^(−jφ)·T_k is stable, proper and strictly positive real, with φ = "
        f"{design.angle_deg:.6g}°, at all frequencies of both signs.",
        design,
        verdicts,
        accepted=("strict",),
        subject="e^(−jφ)·T_k",
        caveats=[caveat] if dusty else [],
    )


def voltage_passivity(design: Design) -> Claim:
    return _graded(
        "voltage-passivity",
        "Each e^(jφ)·T_k^v/s is positive real, as local voltage feedback requires.",
        design,
        [_voltage_grade(unit, design) for unit in design.units],
        accepted=("strict", "marginal"),
        subject="e^(jφ)·T_k^v/s",
        caveats=[
            f"Rounding may spoil a lossless function. So the exact one is graded, and the "
            f"delivered T_k^v is proved stable and within {VOLTAGE_GAIN_DUST_PU:g} pu of it."
        ],
    )


def factor_claims(design: Design) -> list[Claim]:
    claims = [aggregation, strictly_positive_real, controllers]
    if design.problem.design.voltage_feedback == "local":
        claims.append(voltage_passivity)
    return [claim(design) for claim in claims]


def _grade_of_factors(stated: Unit, unit: UnitDesign, design: Design) -> Passivity:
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


def _grade_as_delivered(unit: UnitDesign, design: Design) -> tuple[Passivity, bool]:
    """And whether it takes a speck of damping.

    A strictly proper T with coupled channels has none to spare at infinite frequency, so the least
    asymmetry from rounding makes it active at some 10¹⁶ rad/s.
    """
    for name, system in (("", unit.T), (" in its T^v", unit.Tv)):
        if not has_stable_states(system):
            return Passivity("active", f"has an unstable mode{name}{_ONCE_ROUNDED}"), False
    G = transfer_matrix(unit.T) @ inverse(design.target.rotation)
    if (verdict := passivity(G)).grade == "strict":
        return verdict, False
    if (damped := passivity(G + scalar_form(Ratio.of(_DUST)))).grade == "strict":
        return damped, True
    return replace(verdict, reason=verdict.reason + _ONCE_ROUNDED), False


def _voltage_grade(unit: UnitDesign, design: Design) -> Passivity:
    factor = transfer_function(unit.mv)
    verdict = passivity(design.target.voltage_passivity(factor))
    errors = transfer_matrix(unit.Tv) - design.target.voltage * factor
    if verdict.grade == "active" or all(_is_dust(error) for error in errors.flat):
        return verdict
    return Passivity("active", f"is another function{_ONCE_ROUNDED}")


def _is_dust(error: Ratio) -> bool:
    (a, b), (c, d) = on_imaginary_axis(error.num), on_imaginary_axis(error.den)
    room = (c * c + d * d) * exact(VOLTAGE_GAIN_DUST_PU) ** 2 - (a * a + b * b)
    return is_hurwitz(error.den) and is_never_negative(room)


def _graded(
    name: str,
    statement: str,
    design: Design,
    verdicts: list[Passivity],
    accepted: tuple[str, ...],
    subject: str,
    caveats: Sequence[str],
) -> Claim:
    rows: list[dict[str, Any]] = []
    faults = []
    for unit, verdict in zip(design.units, verdicts, strict=True):
        rows.append({"name": unit.name, "order": unit.T.order, "grade": verdict.grade})
        if verdict.grade not in accepted:
            faults.append(f'{subject} of "{unit.name}" {verdict.reason}')
    reason = "; ".join(faults[:3]) + (f"; and {len(faults) - 3} more" if len(faults) > 3 else "")
    assumptions = (_FLOATS_ARE_EXACT, AS_DELIVERED, *caveats)
    return Claim(name, statement, not faults, assumptions, {"units": rows}, reason)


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
