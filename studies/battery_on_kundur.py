"""What `battery.toml` does to the nadir and the inter-area mode of Kundur's two-area system.

    python -m studies.battery_on_kundur RAW DYR

The plant is designed for the case's 60 Hz, and joins it at one bus after another. A load of the
plant's design step is switched on at bus 8.
"""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np

import synth
from studies.cases_andes import inter_area, mode_text
from synth import emt
from synth.design.model import Design, load_design
from synth.problem.scenario import LoadStep, Scenario

PROBLEM = Path(__file__).parent.parent / "problems" / "battery.toml"


def figures(scenario: Scenario, design: Design | None) -> str:
    trace = emt.simulate(scenario, design)
    inertia = [sheet.inertia_s * sheet.rating_mva for sheet in trace.grid.machines]
    speeds = [trace[f"w{label}_pu"] for label in trace.grid.labels]
    nadir_mhz = 1000 * trace.frequency_hz * (np.average(speeds, 0, inertia).min() - 1)
    modes = np.array([mode.eigenvalue for mode in emt.linearise(scenario, design).modes])
    return f"nadir {nadir_mhz:.1f} mHz; inter-area mode {mode_text(inter_area(modes))}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("dynamics")
    files = vars(parser.parse_args())
    logging.disable()
    document = synth.load_problem(PROBLEM).to_document()
    document["system"]["frequency_hz"] = 60
    document["grid"] |= files | {"bus": 8}
    with tempfile.TemporaryDirectory() as folder:
        result = synth.run(synth.load_problem(document), folder)
        design = load_design(folder)
    print(result.verdict, *(note for note in result.notes if "bus 8" in note or "cover" in note))
    step = LoadStep(time_s=0.1, bus=8, active_mw=document["disturbance"]["active_mw"])
    alone = Scenario(grid=files["file"], dynamics=files["dynamics"], duration_s=15, event=(step,))
    print("Without the plant:", figures(alone, None))
    for bus in 8, 7, 10:
        print(f"At bus {bus}:", figures(alone.model_copy(update={"pcc_bus": bus}), design))


if __name__ == "__main__":
    main()
