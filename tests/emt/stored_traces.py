"""The runs whose traces `stored_traces.npz` holds. `python tests/emt/stored_traces.py` writes it.

Those of format 1 must never change.
"""

from pathlib import Path

import numpy as np

from synth.design.model import load_design
from synth.emt import Recording, simulate
from synth.problem.scenario import Fault, LoadStep, PhaseJump, Scenario

FILE = Path(__file__).with_suffix(".npz")
DESIGNS = "format-1/star", "format-1/mesh", "format-2/cables", "format-2/hybrid"
EVENTS = {
    "step": LoadStep(time_s=0.01, active_mw=20, reactive_mvar=3),
    "fault": Fault(time_s=0.01, duration_s=0.15),
    "unbalanced fault": Fault(time_s=0.01, phases="bc", duration_s=0.1),
    "jump": PhaseJump(time_s=0.01, angle_deg=30),
}


def traced(design, event):
    grid = "nine-bus" if event == "step" else "infinite-bus"
    scenario = Scenario(grid=grid, duration_s=0.96, sample_s=0.048, events=[EVENTS[event]])
    kept = Recording(columns=["unit?_p_pu", "unit?_v_pu", "unit?_reference_rad", "unit?_vdc_pu"])
    trace = simulate(scenario, load_design(FILE.parents[1] / "stored" / design), record=kept)
    return np.array(list(trace.columns.values()))


if __name__ == "__main__":
    np.savez(FILE, **{f"{d} {e}".replace("/", " "): traced(d, e) for d in DESIGNS for e in EVENTS})
