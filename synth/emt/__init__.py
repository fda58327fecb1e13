"""The electromagnetic transient simulator. docs/simulator.md describes its models and traces.

    scenario = Scenario(grid="island", duration_s=5, events=[LoadStep(time_s=0.1, active_mw=25)])
    trace = simulate(scenario, design)
    trace.time_s, trace.pcc("v_pu"), trace.units("p_pu"), trace.extremes, trace.trips
    assess_stability(scenario, design).stable
    linearise(scenario, design).modes

Scenarios and events are in `synth.problem.scenario`. `simulate_many` runs several on all cores, and
a `Recording` chooses which columns are kept.
"""

from synth.emt.linear.model import LinearModel, linearise
from synth.emt.linear.modes import Mode, State
from synth.emt.linear.stability import Stability, assess_stability
from synth.emt.recording import UNIT_SIGNALS, Recording
from synth.emt.run import simulate, simulate_many
from synth.emt.trace import ControllerRecord, Divergence, Trace, Trip, TripCause, UnitExtremes
from synth.grid.load import load_grid
from synth.grid.model import Grid

__all__ = [
    "UNIT_SIGNALS",
    "ControllerRecord",
    "Divergence",
    "Grid",
    "LinearModel",
    "Mode",
    "Recording",
    "Stability",
    "State",
    "Trace",
    "Trip",
    "TripCause",
    "UnitExtremes",
    "assess_stability",
    "linearise",
    "load_grid",
    "simulate",
    "simulate_many",
]
