"""How often a random plant is proved stable and confirmed.

    python -m studies.random_fleets [--fleets 40] [--first-seed 100]

Fleets have 4 to 16 units and a step at 80 % of what is physically possible. The target is the same
for all, so larger fleets have less inertia for their rating and are harder to damp.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from studies.fleets import random_plant, with_step_at
from synth.workflow.pipeline import design_and_confirm


def trial(total_mva: float | None, seed: int) -> tuple[bool, float, str]:
    problem = with_step_at(random_plant(seed, 4 + seed % 13, total_mva=total_mva), 0.8)
    start = time.process_time()
    outcome = design_and_confirm(problem, "clarabel")
    stability = outcome.certificate["stability"]
    ratio = outcome.comparison.physical_bound / outcome.design.utilisation
    line = (
        f"{seed:5} {len(problem.units):6} {sum(u.rating_mva for u in problem.units):6.0f} "
        f"{ratio:8.3f} {outcome.design.units[0].m.order:6} {time.process_time() - start:6.0f}  "
        f"{stability.evidence.get('method', 'not proved'):11} {outcome.verdict}"
    )
    return (
        stability.proved and outcome.holds,
        ratio,
        line + f": {outcome.reason}" * (not outcome.holds),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--total-mva", type=float, help="scale every fleet to this rating")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print(" seed  units    MVA  bound/u  order  CPU s  proof       verdict")
    results = []
    with ProcessPoolExecutor(options.workers) as pool:
        seeds = range(options.first_seed, options.first_seed + options.fleets)
        for result in pool.map(partial(trial, options.total_mva), seeds):
            results.append(result)
            print(result[2], flush=True)
    passed, ratios, _ = zip(*results, strict=True)
    print(
        f"Proved and confirmed: {sum(passed)} of {len(passed)}. Least bound/u: {min(ratios):.3f}."
    )


if __name__ == "__main__":
    main()
