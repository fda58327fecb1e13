"""The physical bound, the optimum and both hand rules, side by side.

    python -m studies.utilisation [--fleets 11]

The random fleets have 4 to 24 units, scaled to 200 MVA, and the example problems' target.
"""

import argparse

from studies.fleets import random_plant, with_step_at
from synth.design.task import Task
from synth.files.examples import examples
from synth.problem.load import load_problem
from synth.synthesis import compare, synthesise

EXAMPLES = ("mixed-fleet", "small-storage", "mixed-feeders", "overloaded")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=11)
    problems = {name: load_problem(examples()[name]) for name in EXAMPLES}
    for seed in range(parser.parse_args().fleets):
        plant = random_plant(200 + seed, 4 + 2 * (seed % 11), total_mva=200)
        problems[f"random {200 + seed}"] = with_step_at(plant, 0.8)

    print("problem        units  bound  optimum  bound/optimum  order  low-pass  rating")
    for name, problem in problems.items():
        design, other = synthesise(problem), compare(Task.of(problem))
        print(
            f"{name:14} {len(problem.units):5} {other.physical_bound:6.3f} "
            f"{design.utilisation:8.3f} {other.physical_bound / design.utilisation:14.3f} "
            f"{design.units[0].m.order:6} {other.low_pass:9.2f} {other.rating:7.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
