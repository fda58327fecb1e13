"""The first screen. Each sentence says how its fact is known, and claims no more."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

from synth.certificate.check.model import STABILITY
from synth.design.model import Design
from synth.design.rules import Comparison
from synth.design.shortfall import binding_text
from synth.plant.envelope import has_envelope
from synth.problem.model import Problem
from synth.report.envelope import in_brief
from synth.units import KINDS
from synth.workflow.outcome import Outcome

Tone = Literal["good", "caution", "bad", "none"]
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


def verdict_tone(outcome: Outcome) -> Tone:
    if not outcome.holds:
        return "bad"
    return "good" if outcome.confirmation else "caution"


def caveats(outcome: Outcome) -> list[str]:
    """What a reader who stops at the verdict must still know."""
    found = []
    if outcome.certificate and not (claim := outcome.certificate[STABILITY]).proved:
        found.append(f"Stability is not proved: {claim.reason}.")
    if (ranged := outcome.certificate and outcome.certificate.over_range) and not ranged.proved:
        found.append(f"Stability over the ranges is not proved: {ranged.reason}.")
    if remedy := outcome.remedy:
        result = (
            "the plant was proved stable and confirmed. It is saved beside the report as cured.toml"
            if remedy.confirmed
            else "stability was proved, but nothing was simulated"
        )
        found.append(f"A remedy: {remedy.text}. With that change {result}.")
    return found


def kinds(problem: Problem) -> str:
    """Such as: 1 grid-forming and 2 grid-following units."""
    counts: Counter[str] = Counter(unit.kind for unit in problem.units)
    each = (f"{counts[kind]:,} {kind}" for kind in KINDS if counts[kind])
    return " and ".join(each) + " unit" + "s" * (len(problem.units) > 1)


def fleet_size(problem: Problem) -> str:
    converters = sum(unit.count for unit in problem.units)
    rating_mva = sum(unit.count * unit.rating_mva for unit in problem.units)
    counted = f"{converters:,} converters, " if converters > len(problem.units) else ""
    return f"{counted}{rating_mva:.5g} MVA"


def tiles(outcome: Outcome) -> list[Tile]:
    return [_computed(outcome.design), _proved(outcome), _checked(outcome)]


def _size(step_mva: complex) -> str:
    reactive = f" with {step_mva.imag:.4g} Mvar" if step_mva.imag else ""
    return f"{step_mva.real:.4g} MW{reactive}"


def capacity(outcome: Outcome) -> list[tuple[str, str]]:
    design = outcome.design
    if design is None:
        return []
    step, where = design.task.step, " at the design point" * has_envelope(design.plant)
    largest = (
        "not stated, since the factors are not certified"
        if _is_rejected(outcome)
        else f"about {_size(design.largest_step_mva or 0j)}{where}, by scaling the designed "
        "response. This concerns the limits only, and that size was not simulated."
    )
    facts = [
        ("Design step", f"{_size(step.power_mva)} of either sign, held for {step.horizon_s:g} s"),
        ("Limits that bind", binding_text(design)),
        ("Largest step that fits", largest),
    ]
    if has_envelope(design.plant):
        search = outcome.confirmation and outcome.confirmation.search
        margins = search.margins[:1] if search else ()
        least = [("Least margin", f"{m.margin:.1%}: {m.finding}") for m in margins]
        facts = [("Envelope", in_brief(design.plant)), *least, *facts]
    if emptied := [(t, u.name) for u in design.units if (t := u.usage.empty_after_s) is not None]:
        time_s, name = min(emptied)
        span = f"{time_s:.3g} s" if time_s < 999 else f"{time_s / 3600:.3g} h"
        facts.append(("First storage to run out", f'"{name}", if the step lasts {span}'))
    return facts


def rivals(outcome: Outcome) -> list[Rival]:
    """This design among the hand rules and the bound. Rejected factors have no rivals."""
    if outcome.design is None or outcome.comparison is None or _is_rejected(outcome):
        return []
    own, others = outcome.design.utilisation, outcome.comparison
    method = outcome.problem.design.method
    return [
        Rival("Physical bound", others.physical_bound, _against_bound(own, others)),
        Rival("This design", own, f'method "{method}"'),
        Rival("Low-pass rule", others.low_pass, _against_rule(own, others.low_pass)),
        Rival("Sharing by rating", others.rating, _against_rule(own, others.rating)),
    ]


def _against_bound(own: float, others: Comparison) -> str:
    bound = others.physical_bound
    if bound > 1:
        return "no controller can make this step fit"
    if own > 1:
        return "it does not rule out a split that fits"
    if own <= bound * (1 + _ALIKE / 10):
        return "this design reaches it"
    return f"this design needs {own / bound - 1:.1%} more"


def _against_rule(own: float, rule: float) -> str:
    if abs(rule / own - 1) <= _ALIKE:
        return "the same as this design"
    if rule < own:
        return f"better: it fits a step {own / rule:.3g} times as large"
    return f"this design fits a step {rule / own:.3g} times as large"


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
    passed = sum(check.passed for check in confirmation.checks)
    runs = f"{len(confirmation.runs)} EMT runs" if confirmation.runs else "stored results"
    tone: Tone = "good" if passed == len(confirmation.checks) else "bad"
    figure = f"{passed} of {len(confirmation.checks)} checks"
    return Tile("Simulated", figure, f"pass, over the design and {runs}", tone)
