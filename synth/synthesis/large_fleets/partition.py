"""Partitions of a large fleet: small fleets of the same mix as the whole.

Only the two sums and u couple the units. So if each partition's factors add up to a constant, they
can be designed one by one, and little is lost as long as each has the whole fleet's strengths.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from synth.base.cores import on_all_cores
from synth.design.optimum import Price
from synth.design.usage import most_energy_mj
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.synthesis.program.optimise import optimise
from synth.synthesis.program.posing import FINELY, Sampling
from synth.synthesis.program.unknowns import Guide, Solution
from synth.synthesis.rounds.search import Search

UNITS_PER_PARTITION = 50
_LARGEST_PIECE = 0.25  # of a partition's strength of any sort


def by_partitions(search: Search, like: Solution, guides: Sequence[Guide]) -> Solution:
    """Each partition then takes the part of the step that makes their utilisations equal."""
    task = search.task

    def solved(held: Array) -> Solution:
        program = search.program(like.basis, like.voltage_factors, held)
        sampling = Sampling(FINELY, is_usual=like.is_usual)
        return optimise(program, search.goal, search.solver, guides, sampling)

    parts, solutions = partitions(task.plant, task.horizon_s), list[Solution]()
    with on_all_cores(solved, parts) as arriving:
        for _ in parts:
            search.progress("Optimising the whole fleet", len(solutions) / len(parts))
            solutions.append(next(arriving))
    utilisations = np.array([solution.utilisation for solution in solutions])
    scales = 1 / utilisations if task.options.peak_share is None else np.ones(len(parts))
    scales /= np.array([held[held > 0].sum() for held in parts]) @ scales
    weights = np.zeros((2, len(task.plant.units), like.basis.order + 1))
    for held, solution, scale in zip(parts, solutions, scales, strict=True):
        pieces = (scale * held / task.plant.shares)[held > 0, None]
        weights[:, held > 0] += pieces * [solution.weights, solution.voltage_weights]
    found = float((scales * utilisations).max())
    parts_of_the_step = scales * [held.sum() for held in parts]
    prices = _joined(solutions, parts_of_the_step * found / utilisations)
    return replace(
        like,
        weights=weights[0],
        voltage_weights=weights[1],
        utilisation=found,
        prices=prices,
        cuts={},
    )


def _joined(solutions: list[Solution], weights: Array) -> tuple[Price, ...]:
    """The fleet's prices, from each partition's and from what its utilisation does to the whole."""
    totals: dict[Price, float] = defaultdict(float)
    for solution, weight in zip(solutions, weights, strict=True):
        for each in solution.prices:
            totals[replace(each, price=0.0)] += float(weight) * each.price
    return tuple(replace(like, price=price) for like, price in totals.items())


def partitions(plant: Plant, horizon_s: float) -> list[Array]:
    """For each, the part of the fleet's rating that it holds of every unit.

    Each unit, the strongest first, goes to the partition that has least of what it offers. One that
    is too strong is cut into pieces. The sum of their factors meets its conditions, being convex.
    """
    count = -(-len(plant.units) // UNITS_PER_PARTITION)
    strengths = np.array(
        [row * count / row.sum() for row in _strengths(plant, horizon_s) if row.any()]
    ).T
    pieces = np.minimum(np.ceil(strengths.max(axis=1) / _LARGEST_PIECE), count).astype(int)
    strengths /= pieces[:, None]
    totals, is_member = np.zeros((count, strengths.shape[1])), np.zeros((count, len(pieces)))
    for k in np.argsort(-np.linalg.norm(strengths, axis=1), kind="stable"):
        weakest = np.argsort(totals @ strengths[k], kind="stable")[: pieces[k]]
        totals[weakest] += strengths[k]
        is_member[weakest, k] = 1
    return [row * plant.shares / pieces for row in is_member if row.any()]


def _strengths(plant: Plant, horizon_s: float) -> Iterator[Array]:
    """Ratings, and the energy that each unit can have given at times up to the horizon."""
    rating_mva, times_s = plant.column("rating_mva"), np.geomspace(0.03, horizon_s, 7)
    lasting_mw = np.array([unit.headroom_mw * (unit.energy_mj is None) for unit in plant.units])
    yield from (rating_mva, rating_mva * plant.responds_at_once, lasting_mw)
    for time_s, given_mj in zip(times_s, most_energy_mj(plant, times_s).T, strict=True):
        yield given_mj * (plant.responds_at_once | (time_s > 1))  # the others take over slowly
