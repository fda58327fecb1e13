"""The claims about the factors themselves. Each is decided outright, so none needs a witness."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from synth.base.cores import for_each
from synth.base.wording import listed
from synth.certificate.check import governors
from synth.certificate.check.kinds import Grading, models, unmodelled
from synth.certificate.check.model import AS_DELIVERED, Assumed, Assumption, Claim, ClaimName
from synth.certificate.check.per_unit import TV_RESIDUAL_PU
from synth.design.controllers import exact_voltage_controller, factor_passivity
from synth.design.model import Design, UnitDesign
from synth.design.rules import sum_error
from synth.design.schedule import droop_gain_pu
from synth.design.target import as_ratio
from synth.linear import rational
from synth.linear.arithmetic import RATIONALS
from synth.linear.passivity import (
    Passivity,
    format_root,
    is_never_above,
    passivity,
    rightmost_root,
    scalar_form,
)
from synth.linear.rational import Ratio, exact
from synth.linear.roots import is_hurwitz
from synth.linear.system import System, sharing_states
from synth.problem.unit import Unit
from synth.units.kind import Unrealisable

ROUNDING = 1e-12
_SCALE_TOLERANCE = 1e-6
_WEIGHTS_TOLERANCE = 1e-9
_ADDED_DAMPING = 1e-24
_ONCE_ROUNDED = (
    " once it is rounded to floats, so give that factor a lower order or better damped poles"
)
_FLOATS_ARE_EXACT = (
    Assumption.EXACT_FLOATS,
    "Each number in design.json stands for exactly the binary float that it reads as.",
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
    statement = (
        "Σm_k(s) = 1 and Σm_k^v(s) = 1, so a synchronised fleet has exactly the target's response."
    )
    if design.plant.is_machine.any():
        statement = (
            "Σm_k(s) = 1 and Σm_k^v(s) = 1. So in a synchronised fleet, the converters and the "
            "turbines give exactly the active power of T_des, which is the target less the "
            "machines' inertia. The rotors give that by themselves: "
            f"H = {design.plant.machine_inertia_s / 2:.4g} s on the system base. At rest the fleet "
            "has the target's voltage droop."
        )
    if design.is_scheduled:
        statement += " So it has with any weights that add up to 1, as the design point's do."
        faults += _faults_of_the_weights(design)
    return Claim.of(
        ClaimName.AGGREGATION,
        statement,
        _assumed_in_aggregation(design),
        evidence,
        "; ".join(faults),
    )


def _faults_of_the_weights(design: Design) -> Iterator[str]:
    """The transfers cancel if they are one function, times changes that add up to 0."""
    each = design.schedules
    if len({(own.lag_s, own.droop_pu) for own in each}) > 1:
        yield "the units' transfers differ in lag_s or droop_pu"
    for name, changes in zip(("down", "up"), np.transpose([x.changes for x in each]), strict=True):
        if not abs(total := sum(map(exact, changes.tolist()))) <= exact(_WEIGHTS_TOLERANCE):
            yield f"the weights {name} differ from the factors' sum by {float(total):.3g}"


def _assumed_in_aggregation(design: Design) -> Iterator[Assumed]:
    yield _FLOATS_ARE_EXACT
    yield from governors.assumed_in_aggregation(design.plant)
    if design.is_scheduled:
        yield (
            Assumption.ROUNDED_WEIGHTS,
            f"The design point's weights add up to 1 within {_WEIGHTS_TOLERANCE:g}. Any others "
            "come from the plant controller, which is simulated and not proved.",
        )
    if extra_s := max((each.extra_lag_s for each in design.schedules), default=0.0):
        yield (
            Assumption.EVENED_LAGS,
            "A synchronised fleet has no impedance between its units, and so this claim leaves out "
            f"each extra_lag_s, of up to {extra_s:.2g} s, which makes up for those impedances. "
            "The claims of stability hold it.",
        )
    if design.problem.target.in_operators_terms:
        yield (
            Assumption.BUILT_TARGET,
            "The target is the one in design.json. That it shows the stated H and droops at the "
            "PCC is measured in EMT, and not proved.",
        )
    if any(unit.kind.has_pll for unit in design.units):
        yield (
            Assumption.LOCKED_PLLS,
            "Synchronised means too that each PLL is locked, and that all voltages move alike.",
        )
    if held := design.target.held:
        yield (
            Assumption.HELD_POWER,
            "Grid-following units hold their power as the voltage moves. That gives "
            f"{held.real:.4g}{held.imag:+.4g}j pu of T_des^v, and the factors share out the rest.",
        )
    elif design.plant.holds_power:
        yield (
            Assumption.HELD_POWER,
            "Grid-following units hold their power as the voltage moves, so their ς̄ moves by "
            "−2·ς̄·Δv/v beside the target's response.",
        )


def controllers(design: Design) -> Claim:
    are_right = for_each(lambda unit: _delivers_its_factors(unit, design), design.units)
    wrong = [unit.name for unit, right in zip(design.units, are_right, strict=True) if not right]
    misscaled = {
        "schedule": [unit.name for unit in design.units if not _suits_its_factor(unit, design)],
        "measurement_scale": [
            unit.name
            for unit, scale in zip(design.units, design.plant.measurement_scales, strict=True)
            if not abs(unit.measurement_scale - scale) <= _SCALE_TOLERANCE * abs(scale)
        ],
        "power_scale": [
            design.units[k].name
            for k, scale in design.plant.power_scales.items()
            if not np.abs(design.units[k].power_scale - scale).max() <= _SCALE_TOLERANCE
        ],
        "compensation_pu": [
            unit.name
            for unit, z in zip(design.units, design.plant.compensations_pu, strict=True)
            if not abs(unit.compensation_pu - z) <= _SCALE_TOLERANCE * abs(z)
        ],
    }
    faults = [f"T or Tv does not follow from the factors of {listed(wrong)}"] if wrong else []
    faults += [
        f"{key} does not follow from the plant for {listed(names)}"
        for key, names in misscaled.items()
        if names
    ]
    return Claim.of(
        ClaimName.CONTROLLERS,
        "Each delivered T_k and T_k^v is T_des/m_k and m_k^v·T_des^v, rounded to floats."
        + "".join(model.own_controller for model in models(design).values()),
        {
            Assumption.ROUNDED_COEFFICIENTS: f"Each coefficient is within {ROUNDING:g} of the "
            "exact one, relative to its size.",
            Assumption.ROUNDED_SCALES: f"Each measurement scale is within {_SCALE_TOLERANCE:g} of "
            "what the plant's power flow gives in floating point."
            + " So is each compensation of what its impedances give."
            * design.plant.counts_at_pcc,
            **dict(governors.assumed_of_the_controllers(design.plant)),
        }.items(),
        {"relative_tolerance": ROUNDING, "units": len(design.units)},
        unmodelled(design) or "; ".join(faults),
    )


def _suits_its_factor(unit: UnitDesign, design: Design) -> bool:
    """The lag and the weights are the design's to choose, and the other claims judge them."""
    if not (own := unit.schedule):
        return True
    least, most = own.weight_range
    stored = own.steady_share, own.droop_pu, *own.weights
    steady = unit.m(0).real.item()
    weights = np.clip(own.weights, least, most) if design.task.is_lopsided else (steady, steady)
    due = steady, droop_gain_pu(design.target), *weights
    return np.allclose(stored, due, _SCALE_TOLERANCE, _WEIGHTS_TOLERANCE)


def positive_real(design: Design, kind: str, model: Grading) -> Claim:
    """Of the controllers of one kind of unit."""
    positions = [k for k, unit in enumerate(design.units) if unit.kind.name == kind]
    whose = f" of a {kind} unit" * (len(positions) < len(design.units))

    def graded(k: int) -> tuple[Passivity, bool]:
        verdict = _grade_of_factors(design.problem.units[k], design.units[k], design, model)
        if verdict.grade not in model.grades:
            return verdict, False
        unit = design.units[k]
        found = _grade_as_delivered(unit, design, model)
        # T⁻¹ is affine in the weight, so the ends of its range stand for all of it.
        for weight in sorted({*unit.schedule.weight_range}) if unit.schedule else ():
            if (
                end := _grade_as_delivered(unit.weighted(weight), design, model)[0]
            ).grade not in model.grades:
                return replace(end, reason=f"{end.reason}, at a weight of {weight:.3g}"), False
        return found

    verdicts, damped = {}, []
    for k, (verdict, is_damped) in zip(positions, for_each(graded, positions), strict=True):
        verdicts[design.units[k]] = verdict
        damped += [design.units[k].name] * is_damped
    caveat = f"Rounding leaves this true of {listed(damped)} only with {_ADDED_DAMPING:g} added"
    caveat += " to the real part."
    return _graded(
        model.claim,
        f"Each {model.subject}{whose} is stable, proper and {model.quality}, "
        f"with φ = {design.angle_deg:.6g}°, at all frequencies of both signs."
        + " So it is with any constant weight in its range."
        * design.is_scheduled,
        verdicts,
        model.grades,
        model.subject,
        caveats=[(Assumption.ADDED_DAMPING, caveat)] if damped else [],
    )


def voltage_passivity(design: Design) -> Claim:
    grades = for_each(lambda unit: _voltage_grade(unit, design), design.units)
    caveat = (
        "Rounding may spoil a lossless function. So the exact one is graded, and the "
        f"delivered T_k^v is proved stable and within {TV_RESIDUAL_PU:g} pu of it."
    )
    return _graded(
        ClaimName.VOLTAGE_PASSIVITY,
        "Each e^(jφ)·T_k^v/s is positive real, as local voltage feedback requires.",
        dict(zip(design.units, grades, strict=True)),
        accepted=("strict", "marginal"),
        subject="e^(jφ)·T_k^v/s",
        caveats=[(Assumption.ROUNDED_VOLTAGE_GAIN, caveat)],
    )


def factor_claims(design: Design) -> list[Claim]:
    graded = [positive_real(design, k, x.grading) for k, x in models(design).items() if x.grading]
    claims = [aggregation(design), *graded, controllers(design)]
    return [*claims, voltage_passivity(design)] if design.plant.local_feedback else claims


def _grade_of_factors(stated: Unit, unit: UnitDesign, design: Design, model: Grading) -> Passivity:
    for factor in (unit.m, unit.mv):  # a transfer function would hide a cancelled unstable mode
        if not is_hurwitz(poles := rational.flint_matrix(factor.A).charpoly()):
            return Passivity("active", f"has a mode at {format_root(rightmost_root(poles))}")
    # Rounding must not rescue a given factor that lies exactly on the edge.
    typed = [as_ratio(stated.participation)] if stated.participation else []
    for m in (*typed, rational.transfer_function(unit.m)):
        verdict = factor_passivity(m, design.target, unit.kind.outer_law)
        if verdict.grade not in model.grades:
            break
    return verdict


def _grade_as_delivered(unit: UnitDesign, design: Design, model: Grading) -> tuple[Passivity, bool]:
    """And whether it takes a speck of damping.

    A strictly proper T with coupled channels has none to spare at infinite frequency, so the least
    asymmetry from rounding makes it active at some 10¹⁶ rad/s.
    """
    for name, system in (("", unit.T), (" in its T^v", unit.Tv)):
        if not rational.has_stable_states(system):
            return Passivity("active", f"has an unstable mode{name}{_ONCE_ROUNDED}"), False
    G = model.unturned(rational.transfer_matrix(unit.T), design.target.rotation)
    if (verdict := passivity(G)).grade in model.grades:
        return verdict, False
    if (damped := passivity(G + scalar_form(Ratio.of(_ADDED_DAMPING)))).grade == "strict":
        return damped, True
    return replace(verdict, reason=verdict.reason + _ONCE_ROUNDED), False


def _voltage_grade(unit: UnitDesign, design: Design) -> Passivity:
    factor = rational.transfer_function(unit.mv)
    verdict = passivity(design.target.voltage_passivity(factor))
    errors = rational.transfer_matrix(unit.Tv) - design.target.voltage * factor
    if verdict.grade == "active" or all(
        is_never_above(error, TV_RESIDUAL_PU) for error in errors.flat
    ):
        return verdict
    return Passivity("active", f"is another function{_ONCE_ROUNDED}")


def _graded(
    name: ClaimName,
    statement: str,
    verdicts: dict[UnitDesign, Passivity],
    accepted: tuple[str, ...],
    subject: str,
    caveats: Sequence[Assumed],
) -> Claim:
    rows: list[dict[str, Any]] = []
    faults = []
    for unit, verdict in verdicts.items():
        rows.append({"name": unit.name, "order": unit.T.order, "grade": verdict.grade})
        if verdict.grade not in accepted:
            faults.append(f'{subject} of "{unit.name}" {verdict.reason}')
    reason = "; ".join(faults[:3]) + (f"; and {len(faults) - 3} more" if len(faults) > 3 else "")
    assumptions = (_FLOATS_ARE_EXACT, AS_DELIVERED, *caveats)
    return Claim.of(name, statement, assumptions, {"units": rows}, reason)


def _exact_sum(factors: Sequence[System]) -> Ratio:
    """Factors on the same states add through their outputs."""
    total = Ratio.of(0)
    for group in sharing_states(factors):
        members = [factors[k] for k in group]
        C, D = (RATIONALS.array([getattr(m, name) for m in members]).sum(axis=0) for name in "CD")
        total += rational.transfer_function(System(members[0].A, members[0].B, C, D))
    return total


def _delivers_its_factors(unit: UnitDesign, design: Design) -> bool:
    try:
        hardware = design.plant.units[design.units.index(unit)]
        T = unit.kind.outer_law.controller(unit.m, design.target, hardware)
    except Unrealisable:
        return False
    if hardware.machine and not governors.gives_its_factor(T, unit, hardware, design):
        return False
    Tv = exact_voltage_controller(unit.mv, design.target)
    return _rounds_to(T, unit.T) and _rounds_to(Tv, unit.Tv)


def _rounds_to(wanted: System, delivered: System) -> bool:
    if wanted.order != delivered.order:
        return False
    found, tolerance = RATIONALS.system(delivered), RATIONALS.array([ROUNDING])
    pairs = ((getattr(found, name), getattr(wanted, name)) for name in "ABCD")
    return all(np.all(abs(given - right) <= tolerance * abs(right)) for given, right in pairs)
