"""How the cost of the proof over the ranges grows with the fleet, and what `verify` takes.

    python -m studies.range_benchmark

Every unit differs, and has its own cable to the main transformer. Times are CPU seconds.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import synth
from studies.plants import battery_plant
from synth.certificate.check.over_range.claim import obstacle
from synth.plant.ranges import Ranges
from synth.problem.model import Problem
from synth.synthesis import synthesise

TOTAL_MVA = 200


def different_units(count: int) -> Problem:
    """The same plant in more and smaller parts, each drawn anew."""
    document = battery_plant(0, design={"method": "rating"}).to_document()
    drawn = [battery_plant(seed).to_document() for seed in range(count)]
    scale = TOTAL_MVA / sum(each["unit"][0]["rating_mva"] for each in drawn)
    main = document["branch"][-1] | {"rating_mva": TOTAL_MVA}
    document |= {"unit": [], "branch": [main]}
    document["system"]["base_mva"], document["disturbance"]["active_mw"] = TOTAL_MVA, TOTAL_MVA / 4
    for number, each in enumerate(drawn):
        unit = each["unit"][0] | {"name": f"unit {number}", "count": 1}
        for key in "rating_mva", "headroom_mw", "energy_mj", "dispatch_range_mw":
            unit[key] = (scale * np.array(unit[key])).tolist()
        cable = {"from": unit["name"], "circuits": 1}
        document["unit"].append(unit)
        document["branch"].append(each["branch"][0] | cable)
        document["branch"][-1]["length_km"] *= 5 / count
    return Problem.model_validate(document)


def main() -> None:
    seconds = []
    for count in 10, 100:
        design = synthesise(different_units(count))
        start = time.process_time()
        fault = obstacle(design, Ranges.of(design.plant))
        seconds.append(time.process_time() - start)
        print(f"{count} units: {seconds[-1]:.1f} s, {fault or 'proved'}", flush=True)
    print(f"Ratio: {seconds[1] / seconds[0]:.1f}")
    with tempfile.TemporaryDirectory() as folder:
        synth.synthesise(Path(__file__).parent.parent / "problems" / "battery.toml", folder)
        start = time.perf_counter()
        subprocess.run([Path(sys.executable).with_name("synth"), "verify", folder], check=True)
        print(f"synth verify on battery.toml: {time.perf_counter() - start:.1f} s of wall time")


if __name__ == "__main__":
    main()
