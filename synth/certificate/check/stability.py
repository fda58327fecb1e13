"""The stability claim: what it says, and the exact check of its evidence.

Each of a design's linear sides is decided by itself, and `joined_claim` makes one claim of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from synth.base.progress import Progress, silent
from synth.certificate.check import lyapunov, per_unit, sampling, sides
from synth.certificate.check.bands import Multiplier
from synth.certificate.check.kinds import beyond_the_models, models
from synth.certificate.check.model import (
    AS_DELIVERED,
    STABILITY,
    Assumed,
    Assumption,
    Claim,
    NotProved,
)
from synth.certificate.check.nyquist.count import require_no_growth
from synth.design.model import Design
from synth.linear.arithmetic import RATIONALS
from synth.plant.envelope import has_envelope
from synth.plant.model import Plant
from synth.smallsignal.closed_loop import LOAD_LAG_S, claimed_loops
from synth.smallsignal.converter import VOLTAGE_DELAY_ORDER
from synth.smallsignal.modes import Mode

_STATEMENT = (
    "The fleet on its collector is small-signal stable, both on a stiff grid and in an island, "
    "where only the common angle is free to drift."
)
_WITHOUT_ISLAND = "The fleet on its collector is small-signal stable on a stiff grid."
_WHERE_FLAT = " Where the frequency droop is flat, it is stable on a stiff grid too."
_WEIGHTED = " That is with the weights of the design point, in each direction of the droop."
_ONLY_IN_THE_MODEL = (
    "the theorems' rational model of sampling has a growing mode, although the exactly sampled "
    "loops show none; a resonance is too near the control rate for that model"
)


class _SideName(NamedTuple):
    key: str  # of its evidence
    fails: str  # the key that says so
    where: str


_FLAT = _SideName("where_flat", "droop_is_flat", "where the droop is flat, ")
_DOWN = _SideName("where_down", "droop_is_down", "where the droop asks for less power, ")


def stability_claim(design: Design, evidence: dict[str, Any], reason: str = "") -> Claim:
    """Proved unless a reason is given."""
    assumptions = _assumptions(design, bool(evidence.get("may_trip")))
    statement = _STATEMENT if design.plant.may_island else _WITHOUT_ISLAND
    statement += _WEIGHTED * design.is_scheduled
    statement += _WHERE_FLAT * design.plant.droop_limits.can_rest_flat
    return Claim.of(STABILITY, statement, assumptions, evidence, reason)


def joined_claim(design: Design, of_sides: Sequence[Claim]) -> Claim:
    """Of `sides_at_the_design_point`. One that is unstable comes before one that is undecided."""
    each = list(zip(_names_of_sides(design), of_sides, strict=True))
    if failed := [(name, claim) for name, claim in each if not claim.proved]:
        name, claim = min(failed, key=lambda pair: not pair[1].finds_growth)
        marks = {name.fails: True} if name.fails else {}
        return stability_claim(design, claim.evidence | marks, name.where + claim.reason)
    further = {name.key: claim.evidence for name, claim in each[1:]}
    return stability_claim(design, of_sides[0].evidence | further)


def _names_of_sides(design: Design) -> list[_SideName]:
    later = sides.sides_at_the_design_point(design)[1:]
    return [_SideName("", "", ""), *(_FLAT if side.is_flat else _DOWN for side in later)]


def proved_claim(design: Design, evidence: dict[str, Any]) -> Claim:
    """From evidence that the exact check accepts, for a plant in which no sampled mode grows."""
    if evidence["may_trip"] and not sampling.survives_trips(design):
        evidence = evidence | {"may_trip": []}
    return stability_claim(design, evidence)


def unstable_claim(design: Design, mode: Mode) -> Claim:
    reason = f"the collector is unstable {mode.where}: {mode.growth_text}"
    return stability_claim(design, mode.to_evidence(), reason)


def rebuilt_stability_claim(design: Design, stated: Claim, progress: Progress) -> tuple[Claim, str]:
    """As the design gives it, and what is wrong with evidence that is called a proof."""
    marks = {*_FLAT[:2], *_DOWN[:2]}
    own = {key: value for key, value in stated.evidence.items() if key not in marks}
    claims: list[Claim] = []
    pairs = zip(_names_of_sides(design), sides.sides_at_the_design_point(design), strict=True)
    for name, side in pairs:
        is_apart = name.key and stated.proved is not False
        evidence = stated.evidence.get(name.key, {}) if is_apart else own
        claim, fault = _rebuilt_side(side.design, replace(stated, evidence=evidence), progress)
        if fault:
            return stated, name.where + fault
        claims.append(claim)
    return joined_claim(design, claims), ""


def _rebuilt_side(design: Design, stated: Claim, progress: Progress) -> tuple[Claim, str]:
    is_called_proved = stated.proved is not False
    if is_called_proved and (fault := fault_in(design, stated.evidence, progress)):
        return stated, fault
    if not (is_called_proved and design.plant.is_ideal) and (mode := sampling.growing_mode(design)):
        return unstable_claim(design, mode), ""
    if is_called_proved:
        return proved_claim(design, stated.evidence), ""
    evidence = stated.evidence | {"growth_per_s": None}
    was_counted = evidence.pop("growing_modes", None) is not None
    if was_counted and (found := counted(design, progress)) and found.growing_modes:
        return stability_claim(design, found.to_evidence(), found.reason), ""
    recorded = f'the search gave up, and recorded: "{stated.reason}"'
    return stability_claim(design, evidence, recorded), ""


def _assumptions(design: Design, covers_trips: bool) -> Iterator[Assumed]:
    plant, is_charged = design.plant, design.plant.collector.node_admittance_pu.imag.any()
    reactive = "no reactive power at its terminal"
    if has_envelope(plant):
        reactive = f"its share by rating of what delivers {plant.reactive_mvar:g} Mvar"
    yield (
        Assumption.DESIGN_POINT,
        f"The model is linearised with each unit at its dispatch, {reactive}, and the PCC at "
        f"{plant.pcc_voltage_pu} pu. The phases are balanced.",
    )
    measured = "compensation of the losses" if plant.counts_at_pcc else "measurement scaling"
    yield (
        Assumption.CONVERTER_MODEL,
        f"It holds each unit's outer loop with its {measured} and voltage feedback, its "
        "inner loops and its filter, all in continuous time"
        + (" and without delay." if plant.is_ideal else "."),
    )
    yield AS_DELIVERED
    yield from sides.assumptions(design)
    for model in models(design).values():
        yield from model.assumptions
    yield from sampling.assumptions(design, lyapunov.MOST_STATES)
    if plant.voltage_delay_s:
        yield (
            Assumption.RATIONAL_DELAY,
            f"The PCC's voltage arrives {1000 * plant.voltage_delay_s:g} ms late, by the Padé "
            f"approximation of degree [{VOLTAGE_DELAY_ORDER}/{VOLTAGE_DELAY_ORDER}].",
        )
    if any(unit.count > 1 for unit in plant.units):
        yield (
            Assumption.EQUAL_CONVERTERS,
            "The converters of one unit are exactly equal. The swings among them are covered.",
        )
    yield (
        Assumption.SERIES_BRANCHES,
        "Every transformer, feeder and cable is a series RL branch with its own X/R and its "
        "dynamics." + " Half of a cable's capacitance is at each end." * bool(is_charged),
    )
    yield from _assumed_at_the_pcc(design.plant, bool(is_charged))
    yield (
        Assumption.SMALL_SIGNALS,
        "Outside the model: the dynamics of the outer grid, the dc side, current limits and any "
        "other saturation, and large disturbances.",
    )
    if plant.may_island and not (design.target.regulates_voltage or plant.holds_power):
        yield (
            Assumption.DRIFTING_VOLTAGE,
            "The target has no steady voltage gain, so an island's voltage may drift too. What "
            f"rounding leaves of it, at most {per_unit.TV_RESIDUAL_PU:g} pu, is ignored.",
        )
    if covers_trips:
        yield (
            Assumption.TRIP_SHEDS_LOAD,
            "A unit that trips in an island takes the load of its own dispatch with it.",
        )


def _assumed_at_the_pcc(plant: Plant, is_charged: bool) -> Iterator[Assumed]:
    if not plant.may_island:
        yield (
            Assumption.NO_ISLAND,
            "The stiff grid fixes the PCC voltage. The plant never runs alone, as its file says.",
        )
        return
    yield (
        Assumption.STIFF_GRID_AND_ISLAND,
        f"The stiff grid fixes the PCC voltage. The island's load is the admittance that draws the "
        f"dispatch, following the voltage through "
        f"(1 + 2τs)/(1 + τs)² with τ = {1000 * LOAD_LAG_S:.3g} ms."
        + " At high frequency a small conductance remains of it."
        * is_charged,
    )
    if plant.droop_limits.can_rest_flat:
        yield (
            Assumption.NO_ISLAND_WHERE_FLAT,
            "No island is claimed where the droop is flat. Its frequency may drift there until "
            "the droop acts, or without end beyond a response limit.",
        )


def may_trip(design: Design, conditions: per_unit.Conditions) -> list[str]:
    """Any units of a star, so long as one stays. On cables, a trip moves the others' voltages."""
    covered = conditions.is_star and len(design.units) > 1 and design.plant.may_island
    return [unit.name for unit in design.units] if covered else []


def fault_in(design: Design, evidence: dict[str, Any], progress: Progress = silent) -> str | None:
    """What keeps this evidence from proving the rational model stable."""
    if reason := beyond_the_models(design):
        return reason
    try:
        if evidence["method"] == "per-unit":
            return _per_unit_fault(design, evidence, progress)
        if evidence["method"] == "lyapunov":
            return _lyapunov_fault(design, evidence)
        if evidence["method"] == "nyquist":
            if evidence["may_trip"]:
                return "a count of the modes covers no trip"
            return obstacle.reason if (obstacle := counted(design, progress)) else None
    except (KeyError, IndexError, TypeError, ValueError) as error:
        return f"its evidence is malformed ({error})"
    return "its evidence names no known method"


def counted(design: Design, progress: Progress = silent) -> NotProved | None:
    """What the counting theorem finds. It needs no evidence, so there is nothing to forge."""
    try:
        require_no_growth(design, progress)
    except NotProved as obstacle:
        can_compare = obstacle.growing_modes and sampling.is_solved_whole(design)
        if can_compare and not sampling.growing_mode(design):
            return NotProved(_ONLY_IN_THE_MODEL, obstacle.units, 0.0)
        return obstacle
    return None


def _per_unit_fault(design: Design, evidence: dict[str, Any], progress: Progress) -> str | None:
    if (conditions := per_unit.Conditions.of(design, progress)) is None:
        return "neither the star theorem nor the radial theorem applies to this plant"
    multiplier = Multiplier.from_evidence(evidence, matrices=1 if conditions.is_star else 4)
    if evidence["may_trip"] not in ([], may_trip(design, conditions)):
        return "its list of units that may trip is wrong"
    if not per_unit.stable_alone(conditions.ports[evidence["anchor"]]):
        return "its anchor unit is not stable alone"
    if any(inequality.failing_bands(multiplier) for inequality in conditions.of_cables()):
        return "its multiplier fails for the cables"
    failing = conditions.failing_bands(multiplier, None, "Checking each unit", progress)
    for unit, port, bands in zip(design.units, conditions.ports, failing, strict=True):
        if not per_unit.stable_on_stiff_grid(port):
            return f'"{unit.name}" is not stable on a stiff grid'
        if bands:
            low = multiplier.knots_rad_s[bands[0]]
            return f'its multiplier fails for "{unit.name}" in the band from {low:g} rad/s'
    return None


def _lyapunov_fault(design: Design, evidence: dict[str, Any]) -> str | None:
    if not sampling.is_solved_whole(design):
        return "the plant is too large for a Lyapunov inequality"
    if evidence["may_trip"]:
        return "a Lyapunov inequality covers no trip"
    for case, loop in claimed_loops(design.plant, design.units, RATIONALS):
        if not lyapunov.is_witness(loop.without_drift()[0], evidence[case]):
            return f"its Lyapunov inequality for the {case} case does not hold"
    return None
