"""How much the claim over the ranges can say: with converters out, as stated, or narrower."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from synth.base.progress import Progress
from synth.certificate.check.model import Claim
from synth.certificate.check.over_range.claim import (
    aliased_claim,
    obstacle,
    proved_claim,
    survives_outage,
    unproved_claim,
    unstable_claim,
)
from synth.certificate.check.over_range.cover import Effort
from synth.certificate.check.sampling import is_solved_whole
from synth.certificate.check.sides import least_damped
from synth.design.model import Design
from synth.plant.envelope import has_envelope
from synth.plant.ranges import QUANTITIES, Ranges
from synth.smallsignal.worst_point import QUICK

FULL = Effort(margin=0.01, most_cells=3000, most_boxes=40_000)
BRIEF = Effort(margin=0.01, most_cells=1200, most_boxes=12_000)
_HALVINGS = 3


def range_claim(design: Design, progress: Progress) -> Claim:
    """A proof makes the search for an unstable point needless, and the other way round."""
    whole = Ranges.of(design.plant)
    if unstable_claim(design, QUICK) and (claim := unstable_claim(design)):
        return claim
    if claim := aliased_claim(design, progress):
        return claim
    counts = design.plant.column("count")
    quarter, one = tuple(((counts + 2) // 4).tolist()), tuple((counts > 4).astype(int).tolist())

    @cache
    def holds_without(out: tuple[int, ...]) -> bool:
        if has_envelope(design.plant):  # each trial would take as long as the whole proof
            return False
        if not any(out) or obstacle(design, replace(whole, may_be_out=out), BRIEF, progress):
            return False
        return survives_outage(design, out, progress)

    if not any(whole.tolerance) and holds_without(quarter):  # beside tolerances it seldom does
        return proved_claim(design, quarter)
    if not (reason := obstacle(design, whole, FULL, progress)):
        return proved_claim(design, one if holds_without(one) else whole.may_be_out)
    progress("Looking for an unstable point", 0.0)
    return unstable_claim(design) or unproved_claim(design, reason, _narrowed(design, progress))


def untried_claim(design: Design, progress: Progress) -> Claim:
    """For a design that is only one of many: all that a verdict needs."""
    unstable = unstable_claim(design) or aliased_claim(design, progress)
    return unstable or unproved_claim(design, "no proof was tried")


def _narrowed(design: Design, progress: Progress) -> Ranges | None:
    """All ranges shrink together until the proof holds. Then each in turn gets its width back.

    The tolerances come last, since they make each trial slow.
    """
    plant, whole = design.plant, Ranges.of(design.plant)
    if has_envelope(plant):  # each trial would take as long as the whole proof
        return None
    worst = whole.late_on_a_weak_grid()
    if is_solved_whole(design):
        worst = least_damped(design, QUICK)[0]

    @cache
    def is_proved(ranges: Ranges) -> bool:
        return ranges != whole and not obstacle(design, ranges, BRIEF, progress)

    def holds(parts: dict[str, float]) -> bool:
        return is_proved(whole.narrowed(plant, parts, worst))

    def widened(parts: dict[str, float], keys: Sequence[str]) -> dict[str, float]:
        for halving in range(_HALVINGS):
            wider = parts | {key: parts[key] + 0.5 ** (halving + 1) for key in keys}
            parts = wider if holds(wider) else parts
        return parts

    *keys, tolerance = (key for key in QUANTITIES if getattr(whole, key))
    if not holds(parts := dict.fromkeys(keys, 1.0) | {tolerance: 0.0}):
        if not holds(parts := dict.fromkeys(QUANTITIES, 0.0)):
            return None
        parts = widened(parts, keys)
        for key in keys:
            parts = parts | {key: 1.0} if holds(parts | {key: 1.0}) else parts
    return whole.narrowed(plant, widened(parts, [tolerance]), worst)
