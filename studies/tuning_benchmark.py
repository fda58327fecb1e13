"""Tuning against a 15×15 grid over inertia and damping. Run: python -m studies.tuning_benchmark

Both solve the example with its voltage gain and angle fixed. Each point of the grid is designed
and, if its step fits, simulated. Unlike the tuned target, it need not be confirmed.
"""

import tempfile
import time
import tomllib
from pathlib import Path

import tomli_w

from synth.explore.tuning import tune
from synth.explore.tuning.events import covering_step_mva
from synth.explore.tuning.model import TuningFile, load_tuning
from synth.explore.tuning.search import Estimate, Search
from synth.explore.tuning.study import first_search
from synth.explore.tuning.trial import measure
from synth.files.examples import example_text

POINTS = 15
SOLVER = "clarabel"


def utilisation(file: TuningFile, search: Search, point: Estimate) -> float | None:
    """For the step that EMT shows, with no margin; None unless every requirement is met."""
    trial = measure(file, search, point, SOLVER)
    pairs = zip(search.requirements, trial.values, strict=False)
    if trial.behaviour is None or any(r.excess(value) > 0 for r, value in pairs):
        return None
    delivered_mva = covering_step_mva(trial.behaviour.all_responses)
    return trial.design.utilisation * search.cost(delivered_mva) / search.cost(trial.peak_mva)


def main() -> None:
    document = tomllib.loads(example_text("tuning"))
    document["target"] |= {"voltage_gain_pu": 5, "angle_deg": "network"}
    document["design"] = {"order": 4}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "tuning.toml")
        path.write_text(tomli_w.dumps(document), encoding="utf-8")
        file, _ = load_tuning(path)
        warm = first_search(file, SOLVER)  # loads the compiled simulator before any timing
        measure(file, warm, warm.estimate(warm.space.usual), SOLVER)
        start_s = time.process_time()
        tuned = tune(path, scratch)
        tuning_s = time.process_time() - start_s
    assert tuned.design, tuned.summary
    print(
        f"tuned: {tuned.design.utilisation:.4f} in {tuning_s:.1f} s at {tuned.target}", flush=True
    )

    start_s = time.process_time()
    search = first_search(file, SOLVER)
    points = list(search.lattice(POINTS, search.space.usual))
    # No design is spent on a point that the linear model shows to be unstable, or far too dear.
    hopeful = [point for point in points if point.room.min() > -1 and point.utilisation < 1.2]
    met = [(u, point.target) for point in hopeful if (u := utilisation(file, search, point))]
    grid_s = time.process_time() - start_s
    best, target = min(met, key=lambda found: found[0])
    print(f"grid:  {best:.4f} in {grid_s:.1f} s at {target}")
    print(f"{len(hopeful)} of {len(points)} points designed, {len(met)} meet the requirements")
    print(f"tuned over grid: utilisation {tuned.design.utilisation / best:.3f}, ", end="")
    print(f"CPU time {tuning_s / grid_s:.3f}")


if __name__ == "__main__":
    main()
