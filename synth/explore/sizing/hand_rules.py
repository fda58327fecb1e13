"""The cheapest fleet for a hand rule, to set beside the optimum.

A rule's shares are ratios of sizes. With their common denominator held, the program is convex
again, so only that one number is searched.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import cvxpy as cp
import numpy as np

from synth.design.rules import LEAST_FOLLOWING_LAG_S, RULES
from synth.design.task import Task
from synth.design.usage import measure_usage, source_ramp
from synth.explore.sizing.candidate import Candidate
from synth.explore.sizing.model import SizingFile
from synth.explore.sizing.program import Allowance, Purchase, Shaped, SizingProgram, fleet_of
from synth.linear.system import Array
from synth.problem.model import Problem
from synth.synthesis.program.limits import Delivery, mean_ramp
from synth.synthesis.program.solvers import NoSolution
from synth.units import KINDS

_MOST_FASTEST = 4  # candidates that are tried as the one that takes the rest
_WIDEST = 300.0  # the largest total that is tried, over the least
_GRID = 6
_NARROWINGS = 6
_CORRECTIONS = 3

Family = Callable[[float, SizingProgram], Shaped]  # a rule, for any total


def by_rating(total: float, program: SizingProgram) -> Shaped:
    """Shares of this total rating, in steps. One prompt unit covers for the late ones."""
    units, late = program.file.units, program.late
    rating = cp.multiply([unit.takes_part for unit in units], program.sizes["rating_mva"])
    lags_s = LEAST_FOLLOWING_LAG_S * late[:, None]
    rest_to = int(late.argmin()) if late.any() else None
    return _lagging(program, rating / total, lags_s, rest_to), [cp.sum(rating) == total]


def low_pass(fastest: int, total: float, program: SizingProgram) -> Shaped:
    """Sources share this total headroom behind their lags, and the fastest unit takes the rest."""
    units = program.file.units
    lags_s = np.array([[_lag_s(unit)] for unit in units])
    lasting = cp.multiply([not unit.is_storage for unit in units], program.sizes["headroom_mw"])
    conditions = [cp.sum(lasting) == total]
    if len(faster := np.flatnonzero((lags_s < lags_s[fastest])[:, 0] & ~program.late)):
        conditions += [x[faster] == 0 for x in program.sizes.values()]
    return _lagging(program, lasting / (total or 1), lags_s, fastest), conditions


def _lag_s(unit: Candidate) -> float:
    return max(unit.source_lag_s, LEAST_FOLLOWING_LAG_S * unit.is_late)


def _lagging(program: SizingProgram, shares: Any, lags_s: Array, rest_to: int | None) -> Delivery:
    edges_s = program.edges_s
    step = program.allowance.step * program.direction

    def signal(ramps: Array) -> Any:
        parts = cp.multiply(shares[:, None], ramps)
        if rest_to is None:
            return parts
        return parts + np.eye(len(ramps))[:, [rest_to]] @ (1 - cp.sum(parts, axis=0))[None, :]

    sampled = signal(source_ramp(lags_s, np.append(edges_s, inf)))
    mean = step.real * signal(mean_ramp(lags_s, edges_s))
    drawn = cp.cumsum(cp.multiply(mean, np.diff(edges_s)[None]), axis=1)
    reactive = step.imag * sampled if step.imag else None
    return Delivery(edges_s, step.real * sampled, reactive, mean, drawn)


def sized_for_rule(
    file: SizingFile, rule: str, utilisation: float, optimum: Allowance, solver: str
) -> Problem | None:
    """The cheapest fleet found that the rule, "low-pass" or "rating", uses no more than this.

    It has the ratings that EMT and the envelope asked of the optimum.
    """
    allowance = Allowance(1 / utilisation, optimum.rating, least_mva=optimum.least_mva)
    for _ in range(_CORRECTIONS):
        found = (_best(file, allowance, *family, solver) for family in _families(file, rule))
        if not (purchase := min(filter(None, found), key=lambda p: p.cost, default=None)):
            return None
        problem = fleet_of(file, purchase)
        if not any(KINDS[unit.kind].sets_voltage for unit in problem.units):
            return None
        task = Task.of(problem).by(rule)
        used = max(use.largest for use in measure_usage(task, *RULES[rule](task)))
        if used <= min(1, 1.005 * utilisation):
            options = problem.design.model_copy(update={"method": rule})
            return problem.model_copy(update={"design": options})
        allowance = replace(allowance, step=allowance.step * used / utilisation)
    return None


def _families(file: SizingFile, rule: str) -> Iterator[tuple[Family, Array]]:
    """Each way to apply the rule, with the least and largest total on offer in MVA or MW."""
    units = file.units
    if rule == "rating":
        totals = np.sum([unit.bounds("rating_mva") for unit in units if unit.takes_part], axis=0)
        yield by_rating, totals
        return
    prompt = [k for k, unit in enumerate(units) if not unit.is_late]
    sure = (units[k] for k in prompt if not units[k].is_optional)
    slowest_s = min((unit.source_lag_s for unit in sure), default=inf)
    order = sorted(prompt, key=lambda k: units[k].source_lag_s)
    for k in [k for k in order if units[k].source_lag_s <= slowest_s][:_MOST_FASTEST]:
        sources = [u for u in units if not u.is_storage and _lag_s(u) >= units[k].source_lag_s]
        totals = np.sum([(0, 0), *(unit.bounds("headroom_mw") for unit in sources)], axis=0)
        yield partial(low_pass, k), totals
        if sources and all(unit.is_optional for unit in sources):  # storage alone
            yield partial(low_pass, k), np.zeros(2)


def _best(
    file: SizingFile, allowance: Allowance, family: Family, totals: Array, solver: str
) -> Purchase | None:
    """A coarse grid of totals, then halving the gaps on both sides of the best."""
    found: dict[float, Purchase | None] = {}

    def cost(total: float) -> float:
        if total not in found:
            found[total] = None
            with suppress(NoSolution):
                program = SizingProgram(file, allowance, partial(family, total))
                found[total] = program.cheapest(solver)
        return purchase.cost if (purchase := found[total]) else inf

    least, largest = totals / abs(file.step_mva)
    needed = allowance.step * abs(file.step_mva.real) / abs(file.step_mva)
    least = max(least, 1.00001 * needed, 1e-3) if largest else 0.0
    if least >= largest:
        cost(largest)
        return found[largest]
    largest = min(largest, _WIDEST * least)
    best = min(np.geomspace(least, largest, _GRID), key=cost)
    gap = (largest / least) ** (1 / (_GRID - 1))
    rising = best == least and cost(least) < cost(min(largest, 1.01 * least))  # the usual case
    for _ in range(_NARROWINGS if found[best] and not rising else 0):
        gap **= 0.5
        best = min(np.clip([best, best / gap, best * gap], least, largest), key=cost)
    return found[best]
