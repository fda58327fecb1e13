"""The simulator's speed: beside DPsim, against the size of the fleet, and on all cores.

Times are CPU seconds per simulated second at 50 µs, the least of a few runs. Ours include the power
flow and the set-up. Run with `OMP_NUM_THREADS=1 python -m studies.emt_speed`.
"""

import importlib.util
import time
from collections.abc import Callable
from functools import partial

from studies.emt_fleets import divided
from studies.fleets import random_plant, with_step_at
from synth.design.model import Design
from synth.emt import Recording, assess_stability, simulate, simulate_many
from synth.problem.scenario import LoadStep, Scenario
from synth.synthesis import synthesise

REPEATS = 3


def least_time_s(
    work: Callable[[], object], clock: Callable[[], float] = time.process_time
) -> float:
    def once() -> float:
        started = clock()
        work()
        return clock() - started

    return min(once() for _ in range(REPEATS))


def cost(scenario: Scenario, design: Design | None = None) -> float:
    run = partial(simulate, scenario, design, record=Recording(units=[]))
    if (divergence := run().divergence) is not None:
        raise SystemExit(f"a run that stops early cannot be timed: {divergence}")
    return least_time_s(run) / scenario.duration_s


def beside_dpsim() -> None:
    step = LoadStep(time_s=1, bus=8, active_mw=25)
    scenario = Scenario(grid="nine-bus-machines", duration_s=3, sample_s=0.02, events=[step])
    ours = cost(scenario)
    print(f"nine-bus-machines: {ours:.4f}")
    if importlib.util.find_spec("dpsimpy") is None:
        print("DPsim is not installed; pip install '.[benchmark]' adds it")
        return
    from studies.emt_dpsim import time_dpsim

    theirs, speed = min(time_dpsim(scenario) for _ in range(REPEATS))
    if not 0.98 < speed < 1:
        raise SystemExit(f"DPsim's machine 1 ended at a speed of {speed} pu, which cannot be right")
    print(f"DPsim: {theirs:.4f}, {theirs / ours:.0f} times as long")


def by_fleet_size() -> None:
    costs = {}
    ten = synthesise(with_step_at(random_plant(0, 10, total_mva=200), 0.5))
    for count, duration_s in (10, 10), (100, 5), (1000, 2):
        design = divided(ten, count // 10)
        step = LoadStep(time_s=0.1, active_mw=design.problem.disturbance.active_mw)
        scenario = Scenario(duration_s=duration_s, sample_s=0.02, events=[step])
        costs[count] = cost(scenario, design)
        states = max(unit.T.order + unit.Tv.order for unit in design.units)
        started = time.process_time()
        stability = assess_stability(scenario, design)
        print(
            f"{count:4} units on nine-bus, {states} controller states each: {costs[count]:.3f}, "
            f"{costs[count] / costs[10]:.1f} times 10 units; "
            f"{'stable' if stability.stable else 'not stable'} by {stability.method} "
            f"in {time.process_time() - started:.2f} s"
        )


def on_all_cores() -> None:
    scenarios = [Scenario(grid="nine-bus-machines", duration_s=20, sample_s=0.02)] * 8
    one, every = (
        least_time_s(partial(simulate_many, scenarios, workers=workers), time.perf_counter)
        for workers in (1, None)
    )
    print(f"8 scenarios on all cores: {one / every:.1f} times as fast as on one, by the wall clock")


if __name__ == "__main__":
    beside_dpsim()
    by_fleet_size()
    on_all_cores()
