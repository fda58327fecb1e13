"""The first screen. Each sentence says how its fact is known, and claims no more."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from synth.base.wording import counted, duration, in_a_row, rounded
from synth.design.described import (
    disturbance_text,
    is_constrained,
    is_of_utilisation,
    objective_of,
    power_text,
)
from synth.design.gauges import Limit
from synth.design.model import Design
from synth.design.rules import Comparison
from synth.design.shortfall import binding_text
from synth.plant.envelope import has_envelope
from synth.plant.model import Plant
from synth.problem.model import Problem
from synth.report.envelope import in_brief
from synth.report.plant_charts import MJ_PER_MWH
from synth.report.standing import Tone
from synth.units import KINDS
from synth.workflow.outcome import Outcome

_ALIKE = 0.005  # utilisations this close, relative to their size, count as the same


@dataclass(frozen=True)
class Tile:
    title: str
    figure: str
    detail: str
    tone: Tone


@dataclass(frozen=True)
class Rival:
    name: str
    utilisation: float
    remark: str


def remedy(outcome: Outcome) -> str:
    if not (found := outcome.remedy):
        return ""
    result = (
        "the plant was proved stable and confirmed. It is saved beside the report as cured.toml"
        if found.confirmed
        else "stability was proved, but nothing was simulated"
    )
    return f"A remedy: {found.text}. With that change {result}."


def other_notes(outcome: Outcome) -> list[str]:
    """Those that are not beside the verdict."""
    told = {point.text for point in outcome.weak_points}
    return [note for note in outcome.notes if note not in told]


def kinds(problem: Problem) -> str:
    """Such as: 1 grid-forming unit and 2 grid-following units."""
    counts: Counter[str] = Counter(unit.kind for unit in problem.units)
    return in_a_row([counted(counts[kind], f"{kind} unit") for kind in KINDS if counts[kind]])


def fleet_size(problem: Problem) -> str:
    converters = sum(unit.count for unit in problem.units)
    rating_mva = sum(unit.count * unit.rating_mva for unit in problem.units)
    parts = "converters" + " and machines" * any(unit.turbine for unit in problem.units)
    number = f"{converters:,} {parts}, " if converters > len(problem.units) else ""
    return f"{number}{rounded(rating_mva, 5)} MVA"


def in_all(plant: Plant) -> str:
    dispatch, (down, up) = plant.column("dispatch_mw").sum(), plant.column("reserve_mw").sum(axis=0)
    energy_mwh = sum(unit.energy_mj or 0 for unit in plant.units) / MJ_PER_MWH
    return (
        f"At the design point its {rounded(plant.rating_mva, 5)} MVA give {rounded(dispatch, 4)} "
        f"MW, with room for {rounded(down, 4)} MW less and {rounded(up, 4)} MW more."
        + f" Its storage has {rounded(energy_mwh, 4)} MWh at hand."
        * bool(energy_mwh)
    )


def tiles(outcome: Outcome) -> list[Tile]:
    return [_computed(outcome.design), _proved(outcome), _checked(outcome)]


def _goal(outcome: Outcome, design: Design) -> Iterator[tuple[str, str]]:
    name, value = objective_of(design)
    if not is_of_utilisation(design):
        yield "Objective", name + ("" if value is None else f": {rounded(value, 4)}")
    stated = design.problem.disturbances
    for number, each in enumerate(stated, start=1):
        yield "Disturbance" + f" {number}" * (len(stated) > 1), disturbance_text(each)
    if is_constrained(design) and (measured := outcome.constraints):
        kept = sum(each.holds for each in measured)
        yield "Constraints", f"{kept} of {len(measured)} kept by the delivered factors"


def _largest(outcome: Outcome, design: Design) -> tuple[str, str]:
    step, where = design.largest_step_mva, " at the design point" * has_envelope(design.plant)
    title = "Most that fits" if step is None else "Largest step that fits"
    if _is_rejected(outcome):
        return title, "not stated, since the factors are not certified"
    size = f"{rounded(1 / max(design.utilisation, 1e-9))} times the power that is asked"
    return title, (
        f"about {size if step is None else power_text(step)}{where}, by scaling the designed "
        "response. This concerns the limits only, and that size was not simulated."
    )


def capacity(outcome: Outcome) -> list[tuple[str, str]]:
    design = outcome.design
    if design is None:
        return []
    facts = [*_goal(outcome, design), ("Limits that bind", binding_text(design))]
    if not any(each.constraint.limit is Limit.RAMP for each in outcome.constraints):
        facts.append(_largest(outcome, design))  # a ramp limit would bind first
    if has_envelope(design.plant):
        search = outcome.confirmation and outcome.confirmation.search
        margins = search.margins[:1] if search else ()
        least = [("Least margin", f"{m.margin:.1%}: {m.finding}") for m in margins]
        facts = [("Envelope", in_brief(design.plant)), *least, *facts]
    if emptied := [(t, u.name) for u in design.units if (t := u.usage.empty_after_s) is not None]:
        time_s, name = min(emptied)
        facts.append(
            ("First storage to run out", f'"{name}", if {_asked(design)} lasts {duration(time_s)}')
        )
    return facts


def rivals(outcome: Outcome) -> list[Rival]:
    """This design among the hand rules and the bound. Rejected factors have no rivals.

    Nor has a design for another objective than the utilisation, by which these are ranked.
    """
    if outcome.design is None or outcome.comparison is None or _is_rejected(outcome):
        return []
    own, others = outcome.design.utilisation, outcome.comparison
    if not (own and is_of_utilisation(outcome.design)):
        return []
    is_a_step = outcome.design.largest_step_mva is not None
    what, some = ("this step", "a step") if is_a_step else ("this", "a demand")
    method = outcome.problem.design.method
    return [
        Rival("Physical bound", others.physical_bound, _against_bound(own, others, what)),
        Rival("This design", own, f'method "{method}"'),
        Rival("Low-pass rule", others.low_pass, _against_rule(own, others.low_pass, some)),
        Rival("Sharing by rating", others.rating, _against_rule(own, others.rating, some)),
    ]


def _against_bound(own: float, others: Comparison, what: str) -> str:
    bound = others.physical_bound
    if bound > 1:
        return f"no controller can make {what} fit"
    if own > 1:
        return "it does not rule out a split that fits"
    if own <= bound * (1 + _ALIKE / 10):
        return "this design reaches it"
    return f"this design needs {own / bound - 1:.1%} more"


def _against_rule(own: float, rule: float, some: str) -> str:
    if abs(rule / own - 1) <= _ALIKE:
        return "the same as this design"
    if rule < own:
        return f"better: it fits {some} {rounded(own / rule)} times as large"
    return f"this design fits {some} {rounded(rule / own)} times as large"


def _asked(design: Design) -> str:
    return "the disturbance" if design.largest_step_mva is None else "the step"


def _is_rejected(outcome: Outcome) -> bool:
    return bool(outcome.certificate and outcome.certificate.objections)


def _computed(design: Design | None) -> Tile:
    if design is None:
        return Tile("Computed", "no design", "no controller follows from the problem", "none")
    tone: Tone = "good" if design.fits else "bad"
    return Tile("Computed", f"{design.utilisation:.1%}", "of the tightest limit is needed", tone)


def _proved(outcome: Outcome) -> Tile:
    if outcome.certificate is None:
        return Tile("Proved", "nothing", "there is no certificate", "none")
    claims = outcome.certificate.claims
    unproved = [claim.name for claim in claims if not claim.proved]
    figure = f"{len(claims) - len(unproved)} of {len(claims)} claims"
    if not unproved:
        return Tile("Proved", figure, "rigorously, under stated assumptions", "good")
    tone: Tone = "bad" if _is_rejected(outcome) or outcome.certificate.instability else "caution"
    return Tile("Proved", figure, f"not proved: {', '.join(unproved)}", tone)


def _checked(outcome: Outcome) -> Tile:
    confirmation = outcome.confirmation
    if confirmation is None or not confirmation.was_simulated:
        return Tile("Simulated", "nothing", "no EMT run was made", "none")
    count = len(confirmation.runs) + (confirmation.search.runs if confirmation.search else 0)
    passed = sum(check.passed for check in confirmation.checks)
    runs = counted(count, "EMT run") if confirmation.runs else "stored results"
    tone: Tone = "good" if passed == len(confirmation.checks) else "bad"
    figure = f"{passed} of {len(confirmation.checks)} checks"
    return Tile("Simulated", figure, f"pass, over the design and {runs}", tone)
