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
    for name in "pcc_p_pu", "unit1_p_pu", "unit2_p_pu", "unit1_q_pu":
        assert gain[name] == approx(last[name], rel=0.01, abs=2e-3)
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
        assert own[name][: len(whole.inputs)] == approx(nominal[name], rel=1e-6, abs=1e-9)


def test_released_signals_keep_their_places():
    anchored, free = (synth.load_result(STAR).linearised(g) for g in ("infinite-bus", "island"))
    assert anchored.input_labels[:4] == ["source2_d_pu", "source2_q_pu", "load_p_pu", "load_q_pu"]
    assert anchored.output_labels[1:5] == ["pcc_vd_pu", "pcc_vq_pu", "pcc_id_pu", "pcc_iq_pu"]
    assert free.input_labels == ["load_p_pu", "load_q_pu"]
    assert free.output_labels[-1] == "frame_speed_pu"


def test_the_steady_gain_from_the_grid_s_frequency_is_each_unit_s_droop(stored):
    """The figure holds at the PCC, so the terminals also supply the collector's losses."""
    result = synth.load_result(stored("battery"))
    system = result.linearised("infinite-bus")[:, "grid_frequency_pu"]
    gain = dict(zip(system.output_labels, control.dcgain(system)[:, 0], strict=True))
    whole = -100 / result._design.problem.target.frequency_droop_percent
    assert gain["pcc_p_pu"] == approx(whole, rel=1e-3)
    for number, share in enumerate(result.units.steady_share, start=1):
        assert gain[f"unit{number}_p_pu"] == approx(share * whole, rel=0.01)
        assert np.isfinite(control.norm(system[f"unit{number}_p_pu", :], 2))


def with_a_source():
    """The nine-bus grid, with a source in place of its first machine."""
    grid = synth.load_grid("nine-bus")
    bus = grid["machine"].pop(0)["bus"]
    return grid | {"source": [{"bus": bus, "voltage_pu": 1.04, "x_pu": 0.1}]}


@pytest.mark.parametrize(
    ("grid", "design"),
    [
        ("infinite-bus", "format-2/hybrid"),
        ("infinite-bus", "format-1/mesh"),
        (None, "format-2/star"),
    ],
)
def test_the_powers_follow_the_grid_s_frequency_as_in_a_run(grid, design):
    grid, design = grid or with_a_source(), STORED / design
    ramp = {"kind": "frequency-ramp", "time_s": 0.1, "rate_hz_per_s": -0.02, "duration_s": 0.5}
    scenario = {"grid": grid, "duration_s": 2, "sample_s": 0.002, "event": [ramp]}
    run = synth.simulate(scenario, design=design)
    time_s, system = run.index.to_numpy(), synth.linearise(scenario, design=design).system
    frequency_pu = -0.02 * np.clip(time_s - 0.1, 0, 0.5) / load_design(design).plant.frequency_hz
    linear = control.forced_response(system[:, "grid_frequency_pu"], time_s, frequency_pu).outputs
    powers = [name for name in system.output_labels if name.endswith(("_p_pu", "_q_pu"))]
    change = (run - run.iloc[0])[powers]
    assert len(powers) == 6
    for name in powers:
        error = linear[system.output_labels.index(name)].ravel() - change[name]
        assert abs(error).max() < 0.01 * abs(change[name]).max() + 0.001 * abs(change).max().max()


def test_rounding_leaves_no_direct_term():
    direct = abs(synth.load_result(STAR).linearised().D)
    assert direct[direct > 0].min() > 1e-6
