"""A droop converter's angle after a step of its set point, against a trace from PSCAD.

    python -m studies.emt_pscad PATH/Test23_theta.csv

The trace is in test/benchmarks/pscad of NREL-Sienna/PowerSimulationsDynamics.jl, and the case's
values are from there. No value was fitted.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from synth.design.model import UnitDesign
from synth.design.rules import share_by_rating
from synth.emt import simulate
from synth.linear.system import System
from synth.problem.model import Problem
from synth.problem.scenario import Scenario, SetPointStep
from synth.units.inner_loops import InnerLoops

BASE_RAD_S, POWER_PU, STEP_PU, STEP_S, LIMIT = 120 * np.pi, 0.5025, 0.1975, 10.0, 0.02
DROOP, POWER_FILTER_RAD_S, VOLTAGE_DROOP, REACTIVE_FILTER_RAD_S = 0.05, 31.416, 0.2, 1000.0
LOOPS = InnerLoops(0.59, 736, 1.27, 14.3, 0, 0.2, current_feedforward=0, voltage_feedforward=0)
SOURCE_X_PU = 0.00206
PROBLEM = {
    "format": 1,
    "system": {"base_mva": 2.75, "frequency_hz": 60},
    "target": {"inertia_s": 0.64, "damping_pu": 20, "voltage_gain_pu": 5, "angle_deg": 90},
    "disturbance": {"active_mw": 0.5, "horizon_s": 3},
    "unit": [
        {
            "name": "converter",
            "rating_mva": 2.75,
            "dispatch_mw": 2.75 * POWER_PU,
            "headroom_mw": 1.3,
            "source_lag_s": 0,
            "filter_r_pu": 0.003,
            "filter_l_pu": 0.08,
            "filter_c_pu": 0.074,
            "transformer_r_pu": 0.01,
            "transformer_x_pu": 0.2,
        }
    ],
}


class Droop(UnitDesign):
    """The case's two droops, on ς̄ for p − jq.

    Its power's set point is not filtered, as synth's is. So that step enters through the input for
    the PCC's voltage, which the source holds still.
    """

    @property
    def outer_loop(self) -> System:
        p, q, slope = POWER_FILTER_RAD_S, REACTIVE_FILTER_RAD_S, VOLTAGE_DROOP / BASE_RAD_S
        C, D = [[0, -slope * q], [-DROOP, 0]], [[0, slope * q, 0], [0, 0, -DROOP]]
        return System.of(np.diag([-p, -q]), [[p, 0, 0], [0, q, 0]], C, D)


def angle_change_rad(after_s: np.ndarray) -> np.ndarray:
    design = share_by_rating(Problem.model_validate(PROBLEM))
    design = design.on(design.plant.with_loops([LOOPS]))
    design = replace(design, units=(Droop(**vars(design.units[0])),))
    grid = {"short_circuit_ratio": 1 / SOURCE_X_PU, "x_over_r": 1000, "voltage_pu": 1.0}
    step = SetPointStep(time_s=0, voltage_pu=STEP_PU)
    scenario = Scenario(grid="infinite-bus", **grid, duration_s=after_s.max(), events=[step])
    trace = simulate(scenario, design)
    angle = trace["unit1_reference_rad"]
    return np.interp(after_s, trace.time_s, angle - angle[0])


def gap(path: Path) -> float:
    """The largest, over the peak change."""
    time_s, angle = np.loadtxt(path, delimiter=",").T
    change = angle - angle[time_s < STEP_S][-1]
    return abs(angle_change_rad(time_s - STEP_S) - change).max() / abs(change).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path)
    found = gap(parser.parse_args().trace)
    print(f"The angle is at most {found:.2%} of its peak change off PSCAD's, against {LIMIT:.0%}.")
    raise SystemExit(int(found > LIMIT))


if __name__ == "__main__":
    main()
