"""The count of growing modes at 100 and 1,000 units, against answers found without it.

Run with `OMP_NUM_THREADS=1 python -m studies.emt_stability`.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from studies.emt_accuracy import PROBLEMS
from studies.emt_fleets import divided, in_rings, with_gains
from synth.design.model import Design
from synth.emt import assess_stability, linearise
from synth.emt.linear.stability import LEAST_DECAY_PER_S
from synth.problem.load import load_problem
from synth.problem.scenario import Scenario
from synth.synthesis import synthesise

GRIDS = [Scenario(grid=grid, duration_s=1) for grid in ("nine-bus", "island", "infinite-bus")]


def count_by_symmetry(grid: Scenario, design: Design, parts: int) -> int:
    """The growing modes once each unit is cut into equal parts.

    Every part after the first adds the same modes, in which it swings against its twins. So the
    eigenvalues for one part and for two give the count for any number.
    """
    one, two = (
        assess_stability(grid, divided(design, n, 0), method="eigenvalues").unstable_modes
        for n in (1, 2)
    )
    return one + (parts - 1) * (two - one)


def count_by_eigenvalues(grid: Scenario, design: Design) -> int:
    model = linearise(grid, design)
    eigenvalues = np.linalg.eigvals(model.system.A)
    if model.common_rotation is not None:
        eigenvalues = np.delete(eigenvalues, abs(eigenvalues).argmin())
    return int((eigenvalues.real > -LEAST_DECAY_PER_S).sum())


def detuned(grid: Scenario, design: Design, random: np.random.Generator) -> Iterator[Design]:
    """With random gains, and on both sides of the edge of stability on the way to them."""
    gains = np.exp(random.uniform(-1, 3, len(design.units)))
    voltage_gain = random.uniform(0.2, 6)

    def part_way(share: float) -> Design:
        return with_gains(design, gains**share, voltage_gain**share)

    stable, unstable = 0.0, 1.0
    for _ in range(14):
        middle = (stable + unstable) / 2
        grows = count_by_symmetry(grid, part_way(middle), 2) > 0
        stable, unstable = (stable, middle) if grows else (middle, unstable)
    yield from map(part_way, (stable, unstable, 1.0))


def judgement(grid: Scenario, design: Design, expected: int) -> str:
    counted = assess_stability(grid, design).unstable_modes
    if counted == expected:
        return "right, unstable" if expected else "right, stable"
    return {0: "WRONGLY STABLE", None: "no count"}.get(counted, "miscounted")


def main() -> None:
    design = synthesise(load_problem(PROBLEMS / "mixed-fleet.toml"))
    random = np.random.default_rng(0)
    for parts, draws in (25, 4), (250, 1):
        tally = Counter(
            judgement(grid, divided(case, parts, 0), count_by_symmetry(grid, case, parts))
            for grid in GRIDS * draws
            for case in detuned(grid, design, random)
        )
        print(f"{4 * parts} units of four kinds, against symmetry: {dict(tally)}", flush=True)
    unequal = [
        (grid, in_rings(divided(case, 25), 10, 0.002 + 0.002j))
        for grid in GRIDS
        for case in (design, *detuned(grid, design, random))
    ]
    tally = Counter(judgement(*case, count_by_eigenvalues(*case)) for case in unequal)
    print(f"100 unequal units in rings, against all their eigenvalues: {dict(tally)}")


if __name__ == "__main__":
    main()
