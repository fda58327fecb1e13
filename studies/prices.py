"""Each price against a central difference of the objective, from designs made again.

    python -m studies.prices [--fleets 10] [--first-seed 0] [--with-rounds] [FILE ...]

The fleets are those of `studies.objectives`. Without the stabilising rounds, and at a fixed order,
the objective is a smooth enough function of each limit to take its derivative.
"""

import argparse
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from studies.objectives import random_problem
from synth.design.gauges import Limit
from synth.design.model import Design
from synth.design.optimum import Price
from synth.problem.load import load_problem
from synth.problem.model import Problem
from synth.synthesis import synthesise

TOLERANCE = 0.05


def changed(design: Design, price: Price, part: float) -> tuple[Problem, float] | None:
    """The problem with that limit raised by this part, and by how much that is."""
    document: dict[str, Any] = deepcopy(design.problem.to_document())
    if price.unit is None:
        table = document["design" if price.limit is Limit.PEAK_SHARE else "objective"]
        key, amount = str(price.limit), table[price.limit]
    else:
        k = [unit.name for unit in design.units].index(price.unit)
        table, unit = document["unit"][k], design.plant.units[k]
        if price.limit is Limit.NOTCH:
            table = next(x for x in table["notch"] if x["frequency_hz"] == price.frequency_hz)
        key, amount = {
            Limit.POWER: (
                "power_range_mw" if unit.power_range_mw else "headroom_mw",
                unit.headroom_mw,
            ),
            Limit.SOURCE_LAG: ("dc_capacitance_s", unit.buffer_mj),
            Limit.ENERGY: (
                "capacity_mwh" if unit.capacity_mj else "energy_mj",
                (unit.energy_mj or 0) / 3600,
            ),
            Limit.RAMP: ("ramp_limit_mw_per_s", unit.count * table.get("ramp_limit_mw_per_s", 0)),
            Limit.NOTCH: ("largest_share", table.get("largest_share")),
        }.get(price.limit, (None, 0))
    if key not in table:  # a rating cannot change alone: it moves the dc link and the impedances
        return None
    if key == "power_range_mw":
        table[key] = (table[key] + part * amount / unit.count * np.array([-1, 1])).tolist()
    else:
        table[key] = ((1 + part) * np.array(table[key])).tolist()
    return Problem.model_validate(document), part * amount


def compared(problem: Problem, part: float = 0.01) -> Iterator[tuple[Price, float, float]]:
    """Each price, the difference, and the part of the objective that 1 % of its limit gains."""
    design = synthesise(problem)
    for price in design.optimum.prices:
        if all(sides := [changed(design, price, sign * part) for sign in (-1, 1)]):
            less, more = (synthesise(each).optimum.value for each, _ in sides)
            slope = (less - more) / (2 * sides[1][1])
            yield price, slope, slope * sides[1][1] / part / design.optimum.value


def without_rounds(problem: Problem) -> Problem:
    document = problem.to_document()
    document["design"] |= {"network_aware": False, "order": 7}
    return Problem.model_validate(document)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*")
    parser.add_argument("--fleets", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--with-rounds", action="store_true")
    parser.add_argument("--part", type=float, default=0.01, help="by which each limit changes")
    options, errors = parser.parse_args(), []
    seeds = range(options.first_seed, options.first_seed + options.fleets)
    for name in options.files or seeds:
        problem = load_problem(name) if options.files else random_problem(name)
        problem = problem if options.with_rounds else without_rounds(problem)
        for price, slope, elasticity in compared(problem, options.part):
            errors.append(abs(price.price / slope - 1))
            print(
                f"{name} {price.limit:20} {price.unit or '':18} {price.price:10.4g} {slope:10.4g} "
                f"{errors[-1]:7.1%}  elasticity {elasticity:.3f}",
                flush=True,
            )
    within = sum(error <= TOLERANCE for error in errors)
    print(f"{within} of {len(errors)} are within {TOLERANCE:.0%}. The worst is {max(errors):.1%}.")


if __name__ == "__main__":
    main()
