"""How often a random fleet with a random objective and constraints is proved and confirmed.

    python -m studies.objectives [--fleets 30] [--first-seed 0] [--no-emt]

Even seeds are 3 to 6 grid-forming sources and storage units with the paper's target. Odd ones are
grid-following wind and solar beside batteries, with an operator's target and a range of grids.
A constraint is drawn again until the program without the stabilising rounds can meet it.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from math import tau
from typing import Any

import numpy as np

from studies.fleets import random_plant, with_step_at
from studies.plants import sampled
from synth.base.errors import Refusal
from synth.base.progress import silent
from synth.design.gauges import Limit
from synth.design.model import Design
from synth.design.stated import Constraint, measure
from synth.problem.model import Problem
from synth.synthesis.methods import first_search
from synth.synthesis.program.solvers import NoSolution
from synth.synthesis.rounds.sequence import plain_optimum, with_a_scale
from synth.workflow.pipeline import certified, design_and_confirm

Document = dict[str, Any]
MOST_UTILISATION = 0.9
NOTABLE_COST = 0.1


def forming_fleet(random: np.random.Generator, seed: int) -> Document:
    fleet = random_plant(seed, int(random.integers(3, 7)), total_mva=random.uniform(120, 200))
    return sampled(with_step_at(fleet, random.uniform(0.3, 0.55))).to_document() | {"format": 3}


def hybrid_fleet(random: np.random.Generator, _seed: int) -> Document:
    def source(name: str, lag_s: float) -> Document:
        rating = random.uniform(30, 70)
        own = {"name": name, "kind": "grid-following", "rating_mva": rating, "source_lag_s": lag_s}
        sizes = {"dispatch_mw": 0.5 * rating, "headroom_mw": random.uniform(0.1, 0.25) * rating}
        return own | sizes | {"dc_capacitance_s": 0.04}

    def battery(name: str) -> Document:
        rating = random.uniform(25, 50)
        power = {"power_range_mw": [-0.8 * rating, 0.8 * rating], "dispatch_range_mw": [0, 0]}
        return {"name": name, "rating_mva": rating, "capacity_mwh": rating, **power}

    units = [source("wind", random.uniform(0.8, 2)), source("solar", random.uniform(0.05, 0.3))]
    units += [battery(f"battery {k + 1}") for k in range(random.integers(1, 3))]
    total_mva = sum(unit["rating_mva"] for unit in units)
    target = {"inertia_constant_s": random.uniform(1, 4), "voltage_droop_percent": 10}
    return {
        "format": 3,
        "target": target | {"frequency_droop_percent": random.uniform(3, 5)},
        "disturbance": {
            "active_mw": random.uniform(0.3, 0.45) * units[2]["rating_mva"],
            "horizon_s": 15,
        },
        "grid": {"short_circuit_mva": [random.uniform(3, 5) * total_mva, 15 * total_mva]},
        "unit": units,
    }


def random_problem(seed: int) -> Problem:
    random = np.random.default_rng([seed, 24])
    document = (hybrid_fleet if seed % 2 else forming_fleet)(random, seed)
    units = document["unit"]
    if random.random() < 0.4:
        ramp = {"rate_hz_per_s": random.uniform(0.1, 0.3), "duration_s": 0.6, "horizon_s": 15}
        document["disturbance"] = [document["disturbance"], {"kind": "ramp", **ramp}]
    if random.random() < 0.65:
        document["objective"] = {
            "minimise": "wear",
            "largest_utilisation": random.uniform(0.8, 0.9),
        }
        for k in {len(units) - 1, 2, int(random.integers(len(units)))}:
            units[k]["wear_cost"] = random.uniform(0.3, 3)
    if not (design := plain_design(document)):
        return random_problem(seed + 1_000_000)
    for draw in (each for each in (_notch, _ramp_limit, _pin) if random.random() < 0.65):
        for _ in range(6):
            k = int(random.integers(2))
            changed = [*units[:k], units[k] | draw(random, design, k), *units[k + 1 :]]
            if tried := plain_design(document | {"unit": changed}):
                units, design = changed, tried
                document["unit"] = units
                break
    return Problem.model_validate(document)


def _notch(random: np.random.Generator, design: Design, k: int) -> Document:
    hertz = float(np.exp(random.uniform(np.log(0.1), np.log(1.5))))
    share = random.uniform(0.3, 0.8) * abs(design.units[k].m(1j * tau * hertz).item())
    return {"notch": [{"frequency_hz": round(hertz, 2), "largest_share": max(share, 0.01)}]}


def _ramp_limit(random: np.random.Generator, design: Design, k: int) -> Document:
    """Against the largest change within a second."""
    shares = [
        demand.delivered_mva(design.units[k].m) for each in design.task.demands for demand in each
    ]
    rate = next(measure(design, [Constraint(Limit.RAMP, 1, position=k)]))
    peak_mw = max(
        [abs(design.task.step.power_mva) * design.plant.shares[k], *map(np.ptp, np.real(shares))]
    )
    return {"ramp_limit_mw_per_s": random.uniform(0.5, 0.9) * max(min(rate, peak_mw), 0.2)}


def _pin(random: np.random.Generator, design: Design, k: int) -> Document:
    """A lag, as an engineer would choose it, with a first share if the unit forms the grid."""
    unit, fair = design.plant.units[k], design.plant.shares[k]
    lag_s = max(unit.source_lag_s, 0.5) * random.uniform(1, 2)
    first = random.uniform(0.3, 0.6) * fair * unit.kind.responds_at_once
    factor = {"num": [first * lag_s, random.uniform(0.5, 1.1) * fair], "den": [lag_s, 1]}
    return {"participation": factor}


def plain_design(document: Document) -> Design | None:
    """Without the stabilising rounds; None unless it leaves a tenth of every limit."""
    with suppress(NoSolution, Refusal):
        search = first_search(Problem.model_validate(document), "clarabel", silent, None)
        design = plain_optimum(with_a_scale(search)).design
        return design if design.utilisation <= MOST_UTILISATION else None
    return None


def trial(in_emt: bool, seed: int) -> tuple[bool, float, str]:
    problem, start = random_problem(seed), time.process_time()
    if in_emt:
        outcome = design_and_confirm(problem, "clarabel", in_full=False)
    else:
        outcome = certified(problem, "clarabel", silent, None, in_full=False)
    optimum = outcome.design.optimum
    stated = "".join(str(each.constraint.limit)[0] for each in outcome.constraints)
    is_said = any(note.startswith("Designing in stability") for note in outcome.notes)
    assert is_said or optimum.stability_cost <= NOTABLE_COST
    line = (
        f"{seed:5} {len(problem.units):5} {optimum.objective:12} {stated:6} "
        f"{optimum.stability_cost:7.1%} {outcome.design.utilisation:6.3f} "
        f"{time.process_time() - start:6.0f}  {'proved' if outcome.is_proved else 'not proved'}, "
        f"{outcome.verdict}" + f": {outcome.reason}" * (not outcome.holds)
    )
    return outcome.is_proved and outcome.holds, optimum.stability_cost, line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--no-emt", dest="in_emt", action="store_false")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print(" seed units objective    limits    cost      u  CPU s")
    results = []
    with ProcessPoolExecutor(options.workers) as pool:
        seeds = range(options.first_seed, options.first_seed + options.fleets)
        for result in pool.map(partial(trial, options.in_emt), seeds):
            results.append(result)
            print(result[-1], flush=True)
    passed, costs, _ = zip(*results, strict=True)
    verdict = "confirmed" if options.in_emt else "certified"
    print(f"Proved and {verdict}: {sum(passed)} of {len(passed)}.")
    within = sum(cost <= NOTABLE_COST for cost in costs)
    print(f"Stability costs at most {NOTABLE_COST:.0%} in {within}, and {max(costs):.0%} at most.")


if __name__ == "__main__":
    main()
