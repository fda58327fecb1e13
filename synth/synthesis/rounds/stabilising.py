"""Each round that steers a design: solve under a guide, move the guide, repeat while that pays."""

from functools import partial

from synth.synthesis.rounds.half_planes import HalfPlanes
from synth.synthesis.rounds.mode_cuts import ModeCuts, price_of_decay
from synth.synthesis.rounds.search import Attempt, Search

BARELY_DAMPED_PER_S, WELL_DAMPED_PER_S = 0.5, 2.0  # beyond the decay asked for
_MARGINS = (0.08, 0.03)  # of the half-planes, safest first; each is about twice a damping ratio
_DAMPING_COST = 0.012  # of the plain optimum's; beyond this, look for a cheaper way to stability
_PLANE_ROUNDS, _CUT_ROUNDS, _ROOM_ROUNDS = 10, 20, 12


def in_half_planes(search: Search, plain: Attempt) -> Attempt:
    """With the widest margin that costs little, or else the best of them."""
    found = []
    for margin in _MARGINS:
        best = _turning(search, HalfPlanes.first(search.task, margin, search.views), plain)
        if best.in_half_planes and best.costs_at_most(_DAMPING_COST, over=plain):
            return best
        found.append(best)
    if search.by_modes:
        return min(found, key=partial(_merit, search, plain))
    return min(found, key=lambda attempt: (not attempt.in_half_planes, attempt.cost))


def _turning(search: Search, planes: HalfPlanes, plain: Attempt) -> Attempt:
    best = plain
    for round_ in range(_PLANE_ROUNDS):
        search.progress("Designing in stability", round_ / _PLANE_ROUNDS)
        latest = search.next_to(plain, planes)
        if latest is None or (best.in_half_planes and not latest.in_half_planes):
            break
        stalled = best.in_half_planes and latest.cost > best.raised_by(-0.002)
        best, planes = latest, latest.planes or planes
        cheap = best.costs_at_most(_DAMPING_COST / 2, over=plain)
        if stalled or (cheap if best.in_half_planes else round_ >= 2):
            break
    return best


def damped(search: Search, best: Attempt, plain: Attempt) -> Attempt:
    """Move the weakly damped modes directly, inside a trust region.

    A step that overshoots is kept: the next one repairs it for less than it gained.
    """
    merit = partial(_merit, search, plain)
    latest, radius = best, 0.05 if best.decay_per_s > 0 else 0.12
    for round_ in range(_CUT_ROUNDS):
        is_damped = best.decay_per_s >= search.asked_per_s + WELL_DAMPED_PER_S
        if (is_damped and best.costs_at_most(_DAMPING_COST, over=plain)) or radius < 0.01:
            break
        search.progress("Damping the collector's modes", round_ / _CUT_ROUNDS)
        cuts = ModeCuts.about(latest.design, latest.solution, radius)
        before, latest = latest, search.next_to(latest, cuts) or latest
        radius *= 1.1 if merit(before) - merit(latest) > 0.001 else 0.5
        best = min(best, latest, key=merit)
    return best


def _merit(search: Search, plain: Attempt, attempt: Attempt) -> float:
    price = price_of_decay(attempt.decay_per_s, search.asked_per_s, lambda short: max(short, 0))
    return float(attempt.cost / plain.size + price)


def with_room(search: Search, start: Attempt, rounds: int = _ROOM_ROUNDS) -> Attempt:
    """Leave the dc links what the first cycles take. That is worth most of the damping."""
    best, radius = start, 0.2
    for round_ in range(rounds):
        if not search.lacks_room(best) or radius < 0.04:
            break
        search.progress("Leaving room in the dc links", round_ / rounds)
        guides = search.guides(best)
        if search.by_modes and round_:  # the half-planes had their chance
            guides[0] = ModeCuts.about(best.design, best.solution, radius)
        attempt = search.next_to(best, *guides) or best
        least_per_s = min(start.decay_per_s, search.asked_per_s + BARELY_DAMPED_PER_S)
        is_safe = attempt.design.fits and search.is_stable(attempt)
        is_safe = is_safe and attempt.decay_per_s >= least_per_s
        if is_safe and attempt.first_cycles.buffer_use < best.first_cycles.buffer_use - 0.005:
            best = attempt
        elif not search.by_modes:
            break
        elif round_:
            radius /= 2
    return best
