"""The python-control system of a whole plant, against EMT runs and closed forms."""

from pathlib import Path

import control
import numpy as np
import pytest
from pytest import approx

import synth
from synth import emt
from synth.design.model import load_design
from synth.problem.scenario import Scenario

STORED = Path(__file__).parent / "stored"
STAR = STORED / "format-2" / "star"
STEP_PU = 0.002


def step_response(grid, design, duration_s, bus="pcc"):
    """The change of each column in EMT, per unit of load."""
    base_mva = load_design(design).plant.base_mva if design else 100
    event = {"kind": "load-step", "time_s": 0.1, "bus": bus, "active_mw": STEP_PU * base_mva}
    scenario = {"grid": grid, "duration_s": duration_s, "sample_s": 0.005, "event": [event]}
    trace = synth.simulate(scenario, design=design)
    return (trace - trace.iloc[0]) / STEP_PU


@pytest.mark.parametrize(
    ("grid", "design", "bus"), [("nine-bus", STAR, "pcc"), ("nine-bus-machines", None, 5)]
)
def test_steady_gain_and_h2_norm_are_those_of_a_run(grid, design, bus):
    system = synth.linearise({"grid": grid}, design=design, load_bus=bus).system
    speed, run = system["w1_pu", "load_p_pu"], step_response(grid, design, 45, bus)
    assert control.dcgain(speed) == approx(run["w1_pu"].iloc[-1], rel=0.01)
    assert control.dcgain(system["v5_pu", "load_p_pu"]) == approx(run["v5_pu"].iloc[-1], rel=0.02)
    energy = np.sum(np.diff(run["w1_pu"]) ** 2 / np.diff(run.index))  # of the impulse response
    assert control.norm(speed, 2) == approx(energy**0.5, rel=0.02)
    assert system["frame_speed_pu", "load_p_pu"](1j) == approx(speed(1j))


@pytest.mark.parametrize("design", [STAR, STORED / "format-2/hybrid", STORED / "format-1/mesh"])
def test_an_island_settles_where_a_run_does(design):
    system = synth.linearise({"grid": "island"}, design=design).system
    gain = dict(zip(system.output_labels, control.dcgain(system)[:, 0], strict=True))
    last = step_response("island", design, 15).iloc[-1]
    assert gain["frame_speed_pu"] == approx(last["unit1_omega_pu"], rel=0.01)
    assert gain["pcc_vd_pu"] == approx(last["pcc_v_pu"], rel=0.02, abs=2e-4)
    assert np.isfinite(control.norm(system["frame_speed_pu", "load_p_pu"], 2))


@pytest.mark.parametrize("grid", ["nine-bus", "island", "infinite-bus"])
def test_only_the_common_angle_is_gone(grid):
    """In the nominal frame, the PCC's voltage has the frame's own angle added."""
    system, design = synth.linearise({"grid": grid}, design=STAR).system, load_design(STAR)
    whole = emt.linearise(Scenario(grid=grid, duration_s=1), design, load_bus="pcc")
    turns = grid != "infinite-bus"
    assert system.nstates == whole.system.order - turns
    assert system.poles().real.max() < -0.01
    s = 0.3 + 2j
    own = dict(zip(system.output_labels, system(s), strict=True))
    nominal = dict(zip(whole.outputs, whole.system(s)[0], strict=True))
    angle = design.plant.base_rad_s * own.pop("frame_speed_pu") / s if turns else 0
    own["pcc_vq_pu"] += design.plant.pcc_voltage_pu * angle
    assert own.keys() == nominal.keys()
    for name in own.keys() - {"pcc_id_pu", "pcc_iq_pu"}:
        assert own[name] == approx(nominal[name], rel=1e-6, abs=1e-9)


def test_rounding_leaves_no_direct_term():
    direct = abs(synth.load_result(STAR).linearised().D)
    assert direct[direct > 0].min() > 1e-6
