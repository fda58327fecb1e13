"""Does an hour of a wandering frequency wear the units as much as their design says?

    python -m studies.wear_hour [problems/wear.toml] [--seeds 1] [--hours 1]

The design's RMS is that of the noise for all time. An hour holds only some thirty of its slowest
swings, so the table also has what the design gives for that very hour.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import synth
from synth import arguments
from synth.confirmation.stated.wear import wandering
from synth.design.demand import Demand
from synth.design.wear import rms_powers_mw

PROBLEM = Path(__file__).parents[1] / "problems" / "wear.toml"


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("problem", nargs="?", default=PROBLEM)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--hours", type=float, default=1.0)
    options = parser.parse_args()

    result = synth.synthesise(options.problem)
    design, length_s = arguments.design(result), 3600 * options.hours
    designed_mw = rms_powers_mw(design.task, [unit.m for unit in design.units])
    print("| Seed | Frequency (mHz) | Unit | EMT (MW) | Design | Off | For that hour | Off |")
    print("| --- " * 8 + "|")
    for seed in range(options.seeds):
        time_s, off_hz = wandering(design, length_s, seed)
        recording = {"time_s": time_s, "frequency_hz": off_hz, "is_deviation": True}
        event = {"kind": "frequency-trace", "time_s": 0, "recording": recording}
        grid = {"grid": "infinite-bus", "short_circuit_ratio": 20}
        started = time.perf_counter()
        run = synth.simulate(
            grid | {"duration_s": length_s, "sample_s": 0.02, "event": [event]}, design=result
        )
        took_s = time.perf_counter() - started
        demand = Demand(design.plant, design.target, time_s, off_hz, length_s, stays=False)
        for k, unit in enumerate(design.units):
            power_mw = design.plant.base_mva * run[f"unit{k + 1}_p_pu"].to_numpy()
            found_mw = rms(power_mw - power_mw[0])
            against_mw = designed_mw[k], rms(demand.delivered_mva(unit.m)[:-1].real)
            cells = (f"{mw:.4f} | {found_mw / mw - 1:+.1%}" if mw else "0 | " for mw in against_mw)
            start = f"| {seed} | {1000 * rms(off_hz):.1f} | {unit.name} | {found_mw:.4f}"
            print(start, *cells, sep=" | ", end=" |\n")
    print(f"\nThe last run took {took_s:.0f} s.")


if __name__ == "__main__":
    main()
