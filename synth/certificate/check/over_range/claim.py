"""What the claim says, and the check of a stored one.

Its evidence is only the ranges. The check finds its own cells, so there is nothing to forge.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from synth.base.progress import Progress, silent
from synth.base.wording import in_a_row
from synth.certificate.check import sampling, sides
from synth.certificate.check.kinds import WITH_ITS_WINDINGS, beyond_the_models
from synth.certificate.check.model import (
    AS_DELIVERED,
    IN_FLOATS,
    OVER_RANGE,
    Assumed,
    Assumption,
    Claim,
)
from synth.certificate.check.over_range.cover import Effort, NotCleared, clear
from synth.certificate.check.over_range.coverage import Coverage
from synth.design.blends import telling_blends
from synth.design.model import Design
from synth.linear.rational import has_stable_states, transfer_matrix
from synth.plant.envelope import SOURCE_RANGE_PU, has_envelope
from synth.plant.model import Plant
from synth.plant.ranges import Point, Ranges
from synth.problem.topology import PCC, Clusters
from synth.smallsignal.modes import LEAST_GROWTH_PER_S, Mode, rightmost_mode, sampled_modes
from synth.smallsignal.worst_point import THOROUGH, loops_at

# Well beyond the search's, so that another machine's rounding cannot lose a proof.
CHECKING = Effort(margin=1e-6, most_cells=12_000, most_boxes=160_000)


def obstacle(
    design: Design, ranges: Ranges, effort: Effort = CHECKING, progress: Progress = silent
) -> str:
    """What keeps the range theorem from proving these ranges, or nothing."""
    if reason := beyond_the_models(design):
        return reason
    plant = design.plant
    counts = zip(ranges.may_be_out, plant.column("count"), strict=True)
    if not Ranges.of(plant).holds(ranges) or not all(0 <= out < count for out, count in counts):
        return "its ranges are not within those of the problem"
    if has_envelope(plant) and any(ranges.may_be_out):
        return "an envelope is proved only with every converter in service"
    laws = (g for side in sides.linear_sides(design) for u in side.units for g in (u.T, u.Tv))
    if not all(has_stable_states(g) for g in laws):
        return "a controller has a state that does not decay by itself"
    forming = (u for u in design.units if u.schedule and not u.kind.outer_law.sets_power)
    if any(transfer_matrix(unit.T)[0, 0] for unit in forming):
        return "a scheduled unit's active power moves its voltage, which the enclosure leaves out"
    if not _has_enough_loss(plant):
        return "a part of the collector has no resistance, so a current could ring in it unseen"
    try:
        clear(design, ranges, effort, progress)
    except NotCleared as failure:
        return failure.reason
    return ""


def proved_claim(design: Design, may_be_out: tuple[int, ...]) -> Claim:
    return _claim(design, replace(Ranges.of(design.plant), may_be_out=may_be_out), "")


def unproved_claim(design: Design, reason: str, proved: Ranges | None = None) -> Claim:
    """With any narrower ranges that are proved."""
    return _claim(design, proved, reason, growth_per_s=None, obstacle=reason)


def unstable_claim(design: Design, tries: int = THOROUGH) -> Claim | None:
    """A diagnosis in floating point. It can only ever turn "undecided" into "no"."""
    plant = design.plant
    if not sampling.is_solved_whole(design):
        return None
    point, damping = sides.least_damped(design, tries, sampled_modes)
    if damping >= 0:
        return None
    mode = rightmost_mode(plant, loops_at(plant, sides.design_at(design, point).units, point))
    return _unstable_at(design, point, mode) if mode.eigenvalue.real > LEAST_GROWTH_PER_S else None


def aliased_claim(design: Design, progress: Progress = silent) -> Claim | None:
    """Where a fast mode of the sampled loops grows, which the theorem may not see."""
    for side in sides.held_sides(design, telling_blends(design)[-1:]):
        if found := sampling.growing_point(side.design, progress):
            return _unstable_at(design, side.marked(found[0]), found[1])
    return None


def survives_outage(design: Design, out: tuple[int, ...], progress: Progress = silent) -> bool:
    return all(sampling.survives_outage(s, out, progress) for s in sides.linear_sides(design))


def rebuilt_range_claim(design: Design, stated: Claim, progress: Progress) -> tuple[Claim, str]:
    """As the design gives it, and what is wrong with a range that is called proved."""
    whole, is_called_proved = Ranges.of(design.plant), stated.proved is not False
    try:
        proved = proved_ranges(stated)
        is_whole = proved and replace(proved, may_be_out=whole.may_be_out) == whole
        if is_called_proved and not is_whole:
            return stated, "the range in its evidence is not that of the problem"
        if proved and (fault := obstacle(design, proved, CHECKING, progress)):
            narrower = "the range that it calls proved is not: " * (not is_called_proved)
            return stated, narrower + fault
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        return stated, f"its evidence is malformed ({error})"
    unstable = None if is_called_proved else unstable_claim(design)
    if unstable := unstable or aliased_claim(design, progress):
        return unstable, ""
    if proved and not survives_outage(design, proved.may_be_out, progress):
        proved = replace(proved, may_be_out=whole.may_be_out)
    if proved and is_called_proved:
        return proved_claim(design, proved.may_be_out), ""
    recorded = stated.evidence.get("obstacle", stated.reason)
    return unproved_claim(design, f'the search gave up, and recorded: "{recorded}"', proved), ""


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


def _unstable_at(design: Design, point: Point, mode: Mode) -> Claim:
    where = point.text(design.plant)
    reason = f"the plant is unstable within its ranges, at {where}: {mode.growth_text}"
    return _claim(design, None, reason, point=point.to_document(), **mode.to_evidence())


def _claim(design: Design, proved: Ranges | None, reason: str, **found: Any) -> Claim:
    """`proved` are the whole ranges, unless a reason is given."""
    plant, whole = design.plant, Ranges.of(design.plant)
    evidence = {"proved_range": proved and proved.to_document(), **found}
    covered = list(_conditions(plant))
    if whole.reactive_mvar:
        evidence["covers_flat_droop"] = bool(proved) and plant.droop_limits.can_rest_flat
    if design.is_scheduled:
        evidence["weight_ranges"] = [list(each.weight_range) for each in design.schedules]
        covered.append(_weights_text(design))
    if proved:
        coverage = Coverage.of(design, proved)
        evidence[IN_FLOATS] = coverage.to_evidence()
        covered += coverage.sentences()
    if proved and reason:
        each = proved.phrases(plant)
        less = [text for key, text in each if getattr(proved, key) != getattr(whole, key)]
        reason += f". It is proved for {in_a_row(less, most=7)}, with the rest as stated. "
        reason += " ".join(covered).removesuffix(".")
    stated = whole if reason or not proved else proved
    phrases = in_a_row([text for _, text in stated.phrases(plant)], most=7)
    head = f"The plant is small-signal stable on its grid at every combination of {phrases}."
    statement = " ".join(filter(None, [head, outages_text(plant, stated), *covered]))
    return Claim.of(OVER_RANGE, statement, _assumptions(design), evidence, reason)


def _weights_text(design: Design) -> str:
    each = [
        f'"{unit.name}" ' + (f"from {low:.3g} to {high:.3g}" if low < high else f"at {low:.3g}")
        for unit, (low, high) in zip(
            design.units, (x.weight_range for x in design.schedules), strict=True
        )
    ]
    return (
        f"It covers every blend of weights in the droop, held constant, with {in_a_row(each)}. "
        "Weights that move are confirmed by simulation only."
    )


def _conditions(plant: Plant) -> Iterator[str]:
    idle = "no reactive power at any terminal and " * (not has_envelope(plant))
    yield (
        f"That holds on an R-L grid, with {idle}no limit acting; aliasing is checked in floating "
        "point only."
    )
    if plant.droop_limits.can_rest_flat:
        yield "The frequency droop may be acting or flat."
    if has_envelope(plant):
        yield "The converters of one unit share one dispatch."
        yield _outside_text(plant)


def _outside_text(plant: Plant) -> str:
    limits = "exceed the export or import limit, or " * plant.droop_limits.watches_pcc
    least, most = SOURCE_RANGE_PU
    return f"Combinations are left out that {limits}need a source outside {least} to {most} pu."


def _assumptions(design: Design) -> Iterator[Assumed]:
    model = (
        "The model of the converters and the collector is that of the stability claim, linearised "
        "at the power flow near nominal voltage"
    )
    if not has_envelope(design.plant):
        yield Assumption.NO_REACTIVE_POWER, f"{model} with no reactive power at any terminal."
    else:
        yield (
            Assumption.SHARED_REACTIVE_POWER,
            f"{model}. The converters in service share by rating the reactive power of the PCC "
            "and of the collector.",
        )
        yield Assumption.WITHIN_THE_ENVELOPE, _outside_text(design.plant)
    if design.plant.is_machine.any():
        yield WITH_ITS_WINDINGS
    yield AS_DELIVERED
    yield from sides.assumptions(design)
    dispatch = "has its unit's" if has_envelope(design.plant) else "may have its own"
    yield (
        Assumption.CONSTANT_VALUES,
        f"Each converter {dispatch} dispatch, and its own filter R, L and C and transformer "
        "R and X within its tolerance. All of these, and the grid, are constant."
        + " A machine's own values are as stated, and only its transformer has a tolerance."
        * bool(design.plant.is_machine.any()),
    )
    yield (
        Assumption.RL_GRID,
        "The grid is a fixed voltage of nominal frequency behind a resistance and an inductance. "
        "Its short-circuit ratio is on the rating of the whole fleet.",
    )
    if design.plant.voltage_delay_s:
        yield (
            Assumption.ONE_DELAY,
            "The PCC's voltage reaches all units with one delay, which is not approximated.",
        )
    yield from sampling.assumptions(design, sampling.MOST_FOLLOWED_STATES)
    yield (
        Assumption.SMALL_SIGNALS,
        "Outside the model: other converters, machines and capacitors in the grid, an island, the "
        "dc side, current limits and any other saturation, and large disturbances.",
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
