"""How often a random plant that can be built is proved stable and confirmed.

python -m studies.real_plants KIND [--plants 40]
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple
from functools import partial

import numpy as np

from studies.machine_plants import with_machines
from studies.plants import (
    battery_plant,
    hybrid_plant,
    mixed_plant,
    solar_storage,
    trading_battery,
    trading_hybrid,
    wind_statcom,
)
from synth.design.operator_terms import Figures
from synth.workflow.pipeline import design_and_confirm

KINDS = {
    "battery": battery_plant,
    "mixed": mixed_plant,
    "hybrid": hybrid_plant,
    "trading": trading_battery,
    "trading-hybrid": trading_hybrid,
    "solar-storage": solar_storage,
    "wind-statcom": wind_statcom,
    "machines": with_machines,
}
COLUMNS = ("bound/u", "damping", "fault", "H error", "f error", "v error", "CPU s")


def trial(kind: str, in_full: bool, seed: int) -> tuple[bool, bool, list[float], str]:
    problem, start = KINDS[kind](seed), time.process_time()
    outcome = design_and_confirm(problem, "clarabel", in_full=in_full)
    found, errors = outcome.confirmation, [np.nan] * 3
    if problem.target.in_operators_terms and found.measured:
        errors = np.abs(
            np.divide(astuple(found.measured), astuple(Figures.stated(problem.target))) - 1
        )
    loops = astuple(found.loops) if found.loops else (None, None)
    figures = [
        outcome.comparison.physical_bound / outcome.design.utilisation,
        *(np.nan if value is None else value for value in loops),
        *errors,
        time.process_time() - start,
    ]
    line = f"{seed:5} {len(problem.units):5} " + " ".join(f"{value:8.4f}" for value in figures)
    line += f"  {'proved' if outcome.is_proved else 'not proved'}, {outcome.verdict}"
    if over_range := outcome.certificate.over_range:
        line += ", range proved" if over_range.proved else f", {over_range.reason}"
    return (
        outcome.is_proved and outcome.holds,
        bool(over_range and over_range.proved),
        figures,
        line + f": {outcome.reason}" * (not outcome.holds),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("--plants", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--no-range-proof", dest="in_full", action="store_false")
    options = parser.parse_args()
    print(" seed units " + " ".join(f"{name:>8}" for name in COLUMNS))
    results = []
    with ProcessPoolExecutor(options.workers) as pool:
        seeds = range(options.first_seed, options.first_seed + options.plants)
        for result in pool.map(partial(trial, options.kind, options.in_full), seeds):
            results.append(result)
            print(result[-1], flush=True)
    passed, over_range, figures, _ = zip(*results, strict=True)
    for name, extreme in ("least", np.fmin), ("largest", np.fmax):
        print(f"{name:11} " + " ".join(f"{value:8.4f}" for value in extreme.reduce(figures)))
    print(f"Proved and confirmed: {sum(passed)} of {len(passed)}.")
    print(f"Proved over the ranges: {sum(over_range)} of {len(passed)}.")


if __name__ == "__main__":
    main()
