"""The simulator's speed: beside DPsim, against the size of the fleet, and on all cores.

Times are CPU seconds per simulated second at 50 µs, the least of a few runs. Ours include the power
flow and the set-up. Run with `OMP_NUM_THREADS=1 python -m studies.emt_speed`.
"""

import importlib.util
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from studies.emt_accuracy import PROBLEMS
from studies.emt_fleets import divided
from synth.design.model import Design
from synth.emt import Recording, assess_stability, simulate, simulate_many
from synth.problem.load import load_problem
from synth.problem.scenario import LoadStep, Scenario
from synth.synthesis import synthesise

REPEATS = 7
PARTS_IN_TEN = np.array([3, 3, 2, 2])  # of each of mixed-fleet's units


def least(*measures: Callable[[], float]) -> list[float]:
    """They take turns, so that a busy spell of the machine strikes all alike."""
    rounds = [[measure() for measure in measures] for _ in range(REPEATS)]
    return [min(values) for values in zip(*rounds, strict=True)]


def cost(scenario: Scenario, design: Design | None = None) -> float:
    started = time.process_time()
    if divergence := simulate(scenario, design, record=Recording(units=[])).divergence:
        raise SystemExit(f"a run that stops early cannot be timed: {divergence}")
    return (time.process_time() - started) / scenario.duration_s


def beside_dpsim() -> None:
    step = LoadStep(time_s=1, bus=8, active_mw=25)
    scenario = Scenario(grid="nine-bus-machines", duration_s=3, sample_s=0.02, events=[step])
    if importlib.util.find_spec("dpsimpy") is None:
        print(f"nine-bus-machines: {least(partial(cost, scenario))[0]:.4f}")
        print("DPsim is not installed; pip install '.[benchmark]' adds it")
        return
    from studies.emt_dpsim import time_dpsim

    def their_cost() -> float:
        spent, speed_pu = time_dpsim(scenario)
        if not 0.98 < speed_pu < 1:
            raise SystemExit(f"DPsim's machine 1 ended at {speed_pu} pu, which cannot be right")
        return spent

    ours, theirs = least(partial(cost, scenario), their_cost)
    print(f"nine-bus-machines: {ours:.4f}; DPsim {theirs:.4f}, {theirs / ours:.0f} times as long")


def by_fleet_size() -> None:
    four = synthesise(load_problem(PROBLEMS / "mixed-fleet.toml"))
    step = LoadStep(time_s=0.1, active_mw=four.problem.disturbance.active_mw)
    runs = [
        (
            Scenario(duration_s=duration_s, sample_s=0.02, events=[step]),
            divided(four, PARTS_IN_TEN * count // 10),
        )
        for count, duration_s in ((10, 5), (100, 5), (1000, 1))
    ]
    costs = least(*(partial(cost, *run) for run in runs))
    print(f"controller states per unit: {max(unit.outer_loop.order for unit in four.units)}")
    for (scenario, design), spent in zip(runs, costs, strict=True):
        started = time.process_time()
        stability = assess_stability(scenario, design)
        print(
            f"{len(design.units):4} units on nine-bus: {spent:.3f}, "
            f"{spent / costs[0]:.1f} times 10 units; "
            f"{'stable' if stability.stable else 'not stable'} by {stability.method} "
            f"in {time.process_time() - started:.2f} s"
        )


def on_all_cores() -> None:
    scenarios = [Scenario(grid="nine-bus-machines", duration_s=10, sample_s=0.02)] * 8

    def waited_s(workers: int | None) -> float:
        started = time.perf_counter()
        simulate_many(scenarios, workers=workers)
        return time.perf_counter() - started

    one, every = least(partial(waited_s, 1), partial(waited_s, None))
    print(f"8 scenarios on all cores: {one / every:.1f} times as fast as on one, by the wall clock")


if __name__ == "__main__":
    beside_dpsim()
    by_fleet_size()
    on_all_cores()
