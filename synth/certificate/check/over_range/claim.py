"""What the claim says, and the check of a stored one.

Its evidence is only the ranges. The check finds its own cells, so there is nothing to forge.
"""

from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from synth.base.progress import Progress, silent
from synth.base.wording import in_a_row, listed, rounded
from synth.certificate.check import lyapunov
from synth.certificate.check.factors import AS_DELIVERED
from synth.certificate.check.instability import LEAST_GROWTH_PER_S
from synth.certificate.check.model import OVER_RANGE, Claim
from synth.certificate.check.over_range.cover import Effort, NotCleared, clear
from synth.design.model import Design
from synth.linear.rational import exact_system, has_stable_states
from synth.network.closed_loop import state_count
from synth.network.converter import HOLD_ORDER
from synth.network.worst_point import THOROUGH, mode_at, worst_point
from synth.plant.model import Plant
from synth.plant.ranges import Point, Ranges
from synth.problem.topology import PCC, Clusters

# Well beyond the search's, so that another machine's rounding cannot lose a proof.
CHECKING = Effort(margin=1e-6, most_cells=12_000, most_boxes=160_000)
_NARROWER = ". It is proved for "


def obstacle(
    design: Design, ranges: Ranges, effort: Effort = CHECKING, progress: Progress = silent
) -> str:
    """What keeps Theorem 4 from proving these ranges, or nothing."""
    plant = design.plant
    counts = zip(ranges.may_be_out, plant.column("count"), strict=True)
    if not Ranges.of(plant).holds(ranges) or not all(0 <= out < count for out, count in counts):
        return "its ranges are not within those of the problem"
    if not all(has_stable_states(exact_system(g)) for u in design.units for g in (u.T, u.Tv)):
        return "a controller has a state that does not decay by itself"
    if not _has_enough_loss(plant):
        return (
            "a part of the collector has no resistance, so that a current could ring in it unseen"
        )
    try:
        clear(design, ranges, effort, progress)
    except NotCleared as failure:
        return failure.reason
    return ""


def proved_claim(design: Design, may_be_out: tuple[int, ...]) -> Claim:
    ranges = replace(Ranges.of(design.plant), may_be_out=may_be_out)
    return _claim(design, ranges, {"proved_range": ranges.to_document()}, "")


def unproved_claim(design: Design, reason: str, proved: Ranges | None = None) -> Claim:
    """With any narrower ranges that are proved."""
    plant, whole = design.plant, Ranges.of(design.plant)
    if proved:
        less = [
            text
            for key, text in proved.phrases(plant)
            if getattr(proved, key) != getattr(whole, key)
        ]
        reason += f"{_NARROWER}{in_a_row(less, most=6)}, with the rest as stated"
    evidence = {"proved_range": proved and proved.to_document(), "growth_per_s": None}
    return _claim(design, whole, evidence, reason)


def unstable_claim(design: Design, tries: int = THOROUGH) -> Claim | None:
    """A diagnosis in floating point. It can only ever turn "undecided" into "no"."""
    plant = design.plant
    if state_count(plant, design.units) > lyapunov.MOST_STATES:
        return None
    point, damping = worst_point(plant, design.units, tries)
    if (
        damping >= 0
        or (mode := mode_at(plant, design.units, point)).eigenvalue.real < LEAST_GROWTH_PER_S
    ):
        return None
    reason = (
        f"the plant is unstable within its ranges, at {point.text(plant)}: a mode at "
        f"{rounded(mode.frequency_hz)} Hz in {listed(mode.units)} grows at "
        f"{rounded(mode.eigenvalue.real)} 1/s"
    )
    evidence = {"proved_range": None, "point": asdict(point), **mode.to_evidence()}
    return _claim(design, Ranges.of(plant), evidence, reason)


def rebuilt_claim(design: Design, stated: Claim, progress: Progress) -> tuple[Claim, str]:
    """As the design gives it, and what is wrong with a narrower range that is called proved."""
    try:
        proved = proved_ranges(stated)
        if stated.proved is not False:
            whole = Ranges.of(design.plant)
            whole = replace(whole, may_be_out=(proved or whole).may_be_out)
            if fault := obstacle(design, whole, CHECKING, progress):
                return unproved_claim(design, fault), ""
            return proved_claim(design, whole.may_be_out), ""
        fault = obstacle(design, proved, CHECKING, progress) if proved else ""
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        return stated, f"its evidence is malformed ({error})"
    recorded = f'the search gave up, and recorded: "{stated.reason.partition(_NARROWER)[0]}"'
    claim = unstable_claim(design) or unproved_claim(design, recorded, proved)
    return claim, fault and f"the range that it calls proved is not: {fault}"


def proved_ranges(claim: Claim) -> Ranges | None:
    document = claim.evidence["proved_range"]
    return None if document is None else Ranges.from_document(document)


def unstable_point(claim: Claim) -> Point | None:
    document = claim.evidence.get("point")
    return document and Point(**document)


def outages_text(plant: Plant, ranges: Ranges) -> str:
    """Empty if no unit has a count."""
    pairs = zip(plant.units, ranges.may_be_out, strict=True)
    each = [f'{out} of the {unit.count} converters of "{unit.name}"' for unit, out in pairs if out]
    if each:
        return f"Up to {in_a_row(each)} may be out of service."
    return "It covers no converter out of service." * any(unit.count > 1 for unit in plant.units)


def _claim(design: Design, ranges: Ranges, evidence: dict[str, Any], reason: str) -> Claim:
    phrases = [text for _, text in ranges.phrases(design.plant)]
    statement = (
        f"The plant is small-signal stable on its grid at every combination of "
        f"{in_a_row(phrases, most=6)}. {outages_text(design.plant, ranges)}"
    )
    assumptions = tuple(_assumptions(design.plant))
    return Claim(OVER_RANGE, statement.strip(), not reason, assumptions, evidence, reason)


def _assumptions(plant: Plant) -> Iterator[str]:
    yield (
        "The model of the converters and the collector is that of the stability claim, linearised "
        "at the power flow near nominal voltage with no reactive power at any terminal."
    )
    yield AS_DELIVERED
    yield (
        "Each converter may have its own dispatch, and its own filter R, L and C and transformer "
        "R and X within its tolerance. All of these, and the grid, are constant."
    )
    yield (
        "The grid is a fixed voltage of nominal frequency behind a resistance and an inductance. "
        "Its short-circuit ratio is on the rating of the whole fleet."
    )
    if plant.voltage_delay_s:
        yield "The PCC's voltage reaches all units with one delay, which is not approximated."
    yield (
        f"A command's wait of one sample and its hold for one are their Padé approximation of "
        f"degree [{HOLD_ORDER - 1}/{HOLD_ORDER}]."
    )
    yield (
        "Outside the model: other converters and machines in the grid, an island, aliasing, the dc "
        "side, current limits and any other saturation, and large disturbances."
    )


def _has_enough_loss(plant: Plant) -> bool:
    """Whether the collector is at rest once its resistances, its units and the PCC are."""
    at_rest, lossless = Clusters((PCC, plant.nodes[unit.node]) for unit in plant.units), Clusters()
    ideal = [(plant.nodes[c.node], "") for c in plant.collector.coils if not c.admittance_pu.real]
    for cable in plant.cables:
        ends = plant.nodes[cable.start], plant.nodes[cable.end]
        at_rest.join(*ends) if cable.impedance_pu.real else ideal.append(ends)
    no_loop = all(lossless.join(*ends) for ends in ideal)
    return no_loop and all(at_rest.root(node) == PCC for node in plant.nodes)
