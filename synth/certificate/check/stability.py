"""The stability claim: what it says, and the exact check of its evidence."""

from collections.abc import Iterator, Sequence
from typing import Any

from synth.base.progress import Progress, silent
from synth.base.wording import listed
from synth.certificate.check import lyapunov, per_unit
from synth.certificate.check.bands import Multiplier
from synth.certificate.check.factors import AS_DELIVERED
from synth.certificate.check.instability import growth_text
from synth.certificate.check.model import STABILITY, Claim, NotProved
from synth.certificate.check.nyquist.count import require_no_growth
from synth.design.model import Design
from synth.network.arithmetic import RATIONALS
from synth.network.closed_loop import LOAD_LAG_S, claimed_loops, state_count
from synth.network.converter import HOLD_ORDER, VOLTAGE_DELAY_ORDER
from synth.network.modes import Mode

_STATEMENT = (
    "The fleet on its collector is small-signal stable, both on a stiff grid and in an island, "
    "where only the common angle is free to drift."
)


def stability_claim(design: Design, evidence: dict[str, Any], reason: str = "") -> Claim:
    """Proved unless a reason is given."""
    trip = ["A unit that trips in an island takes the load of its own dispatch with it."]
    assumptions = (*_assumptions(design), *(trip if evidence.get("may_trip") else []))
    return Claim(STABILITY, _STATEMENT, not reason, assumptions, evidence, reason)


def unfounded_claim(design: Design, premises: Sequence[Claim]) -> Claim:
    obstacle = NotProved(unfounded_text(premises))
    return stability_claim(design, obstacle.to_evidence(), obstacle.reason)


def unfounded_text(premises: Sequence[Claim]) -> str:
    failed = [claim.name for claim in premises if not claim.proved]
    return f"it rests on {listed(failed)}, which does not hold"


def unstable_claim(design: Design, mode: Mode) -> Claim:
    return stability_claim(design, mode.to_evidence(), growth_text(mode))


def _assumptions(design: Design) -> Iterator[str]:
    plant, is_charged = design.plant, design.plant.collector.node_admittance_pu.imag.any()
    yield (
        f"The model is linearised with each unit at its dispatch, no reactive power at its "
        f"terminal, and the PCC at {plant.pcc_voltage_pu} pu. The phases are balanced."
    )
    yield (
        "It holds each unit's outer loop with its measurement scaling and voltage feedback, its "
        "inner loops and its filter, all in continuous time"
        + (" and without delay." if plant.is_ideal else ".")
    )
    yield AS_DELIVERED
    if plant.followers.any():
        yield "It holds the PLL and the power control of each grid-following unit."
    if not plant.is_ideal:
        yield (
            f"A command's wait of one sample and its hold for one are their Padé approximation of "
            f"degree [{HOLD_ORDER - 1}/{HOLD_ORDER}]. Aliasing is outside the model."
        )
    if plant.voltage_delay_s:
        yield (
            f"The PCC's voltage arrives {1000 * plant.voltage_delay_s:g} ms late, by the Padé "
            f"approximation of degree [{VOLTAGE_DELAY_ORDER}/{VOLTAGE_DELAY_ORDER}]."
        )
    if any(unit.count > 1 for unit in plant.units):
        yield "The converters of one unit are exactly equal. The swings among them are covered."
    yield (
        "Every transformer, feeder and cable is a series RL branch with its own X/R and its "
        "dynamics." + " Half of a cable's capacitance is at each end." * bool(is_charged)
    )
    yield (
        f"The stiff grid fixes the PCC voltage. The island's load is the admittance that draws the "
        f"dispatch, following the voltage through "
        f"(1 + 2τs)/(1 + τs)² with τ = {1000 * LOAD_LAG_S:.3g} ms."
        + " At high frequency a small conductance remains of it."
        * bool(is_charged)
    )
    yield (
        "Outside the model: the dynamics of the outer grid, the dc side, current limits and any "
        "other saturation, and large disturbances."
    )
    if not design.target.regulates_voltage and not plant.holds_power:
        yield (
            "The target has no steady voltage gain, so an island's voltage may drift too. What "
            f"rounding leaves of it, at most {per_unit.VOLTAGE_GAIN_DUST_PU:g} pu, is ignored."
        )


def may_trip(design: Design, conditions: per_unit.Conditions) -> list[str]:
    """Any units of a star, so long as one stays. On cables, a trip moves the others' voltages."""
    covered = conditions.is_star and len(design.units) > 1
    return [unit.name for unit in design.units] if covered else []


def fault_in(design: Design, evidence: dict[str, Any], progress: Progress = silent) -> str | None:
    """What keeps this evidence from proving stability, given the claims about the factors."""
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
    """What Theorem 5 finds. It needs no evidence, so there is nothing to forge."""
    try:
        require_no_growth(design, progress)
    except NotProved as obstacle:
        return obstacle
    return None


def _per_unit_fault(design: Design, evidence: dict[str, Any], progress: Progress) -> str | None:
    if (conditions := per_unit.Conditions.of(design, progress)) is None:
        return "the per-unit theorem does not apply to this plant"
    multiplier = Multiplier.from_evidence(evidence, matrices=1 if conditions.is_star else 4)
    if evidence["may_trip"] != may_trip(design, conditions):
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
    if state_count(design.plant, design.units) > lyapunov.MOST_STATES:
        return "the plant is too large for a Lyapunov inequality"
    if evidence["may_trip"]:
        return "a Lyapunov inequality covers no trip"
    for case, loop in claimed_loops(design.plant, design.units, RATIONALS):
        if not lyapunov.is_witness(loop.without_drift()[0], evidence[case]):
            return f"its Lyapunov inequality for the {case} case does not hold"
    return None
