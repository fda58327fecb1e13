"""Synchronous machines as units of the fleet."""

from dataclasses import replace

import numpy as np
import pytest

import synth
from synth.base.errors import InputError
from synth.control.capability_chart import least_reactive, most_reactive
from synth.design.rules import share_by_rating
from synth.emt import Recording, linearise, simulate
from synth.emt.trace import Limit, TripCause
from synth.linear.response import forced_response
from synth.linear.system import System
from synth.plant.envelope import chart_of
from synth.problem.scenario import (
    Fault,
    FrequencyRamp,
    LoadStep,
    Scenario,
    SetPointStep,
    UnitTrip,
    VoltageDip,
)

TURBINES = {
    "hydro": {
        "dispatch_mw": 6,
        "power_range_mw": [2, 9],
        "water_time_s": 1.2,
        "turbine_rating_mw": 9,
    },
    "engine": {
        "dispatch_mw": 5,
        "power_range_mw": [2, 8],
        "source_lag_s": 0.5,
    },
    "none": {},
}
ORNATE = {
    "count": 3,
    "rotor": "round",
    "saturation": [[1.0, 0.1], [1.2, 0.4]],
    "exciter": {"gain": 40, "rotating_s": 0.4, "feedback_gain_s": 0.06, "most_pu": 9},
    "stabiliser": {"signal": "accelerating-power", "gain": 0.2, "washout_s": 3, "limit_pu": 0.05}
    | {"first_lead_s": 0.1, "first_lag_s": 0.05, "second_lead_s": 0, "second_lag_s": 0},
}


def fleet(turbine, machine=None, target=None, **tables):
    """A machine of 10 MVA, which is the base, and a battery."""
    own = {"name": "machine", "kind": "synchronous", "turbine": turbine, "rating_mva": 10}
    battery = {"name": "battery", "rating_mva": 10, "power_range_mw": [-9, 9], "capacity_mwh": 5}
    figures = {"inertia_constant_s": 15, "frequency_droop_percent": 4, "voltage_droop_percent": 10}
    document = {
        "format": 3,
        "system": {"base_mva": 10, "frequency_hz": 50},
        "target": figures | (target or {}),
        "disturbance": {"active_mw": 1, "horizon_s": 20},
        "unit": [
            own | TURBINES[turbine] | (machine or {}),
            battery | {"virtual_x_pu": 0.1, "virtual_r_pu": 0.05},
        ],
    }
    return share_by_rating(synth.load_problem(document | tables))


def run(design, duration_s, *events, grid="infinite-bus", **keys):
    keys = {"sample_s": 0.01, "step_s": 1e-4} | keys
    return simulate(Scenario(grid=grid, duration_s=duration_s, event=events, **keys), design)


def moved(trace, column):
    return trace[column] - trace[column][0]


def falling(hertz, duration_s=0.5):
    return FrequencyRamp(time_s=0.1, rate_hz_per_s=-hertz / duration_s, duration_s=duration_s)


@pytest.mark.parametrize("turbine", TURBINES)
@pytest.mark.parametrize("grid", ["island", "nine-bus"])
def test_it_starts_at_rest_anywhere(turbine, grid):
    start = {"reactive_mvar": -4} if grid != "island" else {}
    if turbine != "none":
        start["dispatch_mw"] = {"machine": TURBINES[turbine]["power_range_mw"][1]}
    design = fleet(turbine, ORNATE).started(Scenario(duration_s=1, start=start).start)
    trace = run(design.with_one_apart(), 0.5, grid=grid)
    assert np.ptp([*trace.columns.values()][1:], axis=1).max() < 1e-3
    assert np.ptp(trace.units("p_pu"), axis=0).max() < 1e-8
    assert not any(unit.limited_at_s for unit in trace.extremes[:2])


def test_it_is_no_machine_of_the_grid():
    trace = run(fleet("engine"), 0.1, grid="island")
    assert not trace.joined_machines and not [name for name in trace.columns if name[0] == "w"]
    assert trace["unit1_gate_pu"][0] == pytest.approx(0.5)
    assert "unit2_gate_pu" not in trace.columns and trace.units("vdc_pu").min() == 1
    assert "unit1_gate_pu" not in run(fleet("none"), 0.1).columns


@pytest.mark.parametrize(
    ("turbine", "machine", "feedback"),
    [("hydro", {}, "pcc"), ("engine", ORNATE, "local"), ("none", {}, "pcc")],
)
def test_the_linear_model_follows_a_small_step(turbine, machine, feedback):
    design = fleet(turbine, machine, design={"voltage_feedback": feedback})
    step = LoadStep(time_s=0, active_mw=0.02, reactive_mvar=0.01)
    trace = run(design, 6, step, grid="island")
    model = linearise(Scenario(grid="island", duration_s=1), design, load_bus="pcc")
    linear = forced_response(model.system, 0.01, np.tile([0.002, 0.001], (len(trace.time_s), 1)))
    for column in "unit1_p_pu", "unit1_q_pu":
        error = linear[20:, model.outputs.index(column)] - moved(trace, column)[20:]
        assert np.abs(error).max() < 0.02 * np.abs(moved(trace, column)).max()
    assert np.abs(model.system.A @ model.rotation).max() < 1e-6


def test_its_terminal_gives_its_inertia_and_its_turbine_its_factor():
    design = fleet("engine", {"inertia_constant_s": 2})
    trace = run(design, 14, falling(0.1, 6))
    of_the_rotor = moved(trace, "unit1_p_pu") - trace["unit1_source_pu"]
    assert of_the_rotor[500] == pytest.approx(2 * 2 * 0.1 / 6 / 50, rel=0.1)
    droop_pu = 0.1 / 50 / 0.04
    assert trace["unit1_source_pu"][-1] == pytest.approx(design.steady_shares[0] * droop_pu, 0.02)
    assert trace["unit1_omega_pu"][-1] == pytest.approx(-0.1 / 50, rel=1e-3)


def test_water_first_moves_the_wrong_way():
    """The step response of (1 − zs)/((1 + zs/2)(1 + Ts)), where z = 1.2 s · 6/9."""
    design = fleet("hydro", {"servo_time_s": 0.2})
    deaf = replace(design.units[0], T=System.gain(np.zeros((2, 2))))
    design = replace(design, units=(deaf, design.units[1]))
    trace = run(design, 3, SetPointStep(time_s=0, unit="machine", active_mw=0.01))
    time_s = trace.time_s - 0.002
    expected = 1 - 6 * np.exp(-time_s / 0.4) + 5 * np.exp(-time_s / 0.2)
    assert trace["unit1_source_pu"][1:] / 0.001 == pytest.approx(expected[1:], abs=0.02)


def test_the_gate_keeps_its_rate_and_its_range():
    trace = run(fleet("hydro", {"ramp_limit_mw_per_s": 1}), 9, falling(2))
    gate_mw, limited = 9 * trace["unit1_gate_pu"], trace.extremes[0].limited_at_s
    assert gate_mw.max() == pytest.approx(9) and np.diff(gate_mw).max() == pytest.approx(0.01)
    assert limited[Limit.GATE] == pytest.approx(trace.time_s[gate_mw > 9 - 1e-6][0], abs=0.02)
    assert limited[Limit.GATE_RATE] < limited[Limit.GATE]


def test_the_governor_keeps_the_dead_band_and_the_export_limit():
    design = fleet("engine", target={"frequency_deadband_hz": 0.2})
    assert abs(run(design, 12, falling(0.19))["unit1_source_pu"][-1]) < 5e-4
    trace = run(
        fleet("engine", grid={"short_circuit_ratio": 5, "export_limit_mw": 5.5}), 15, falling(0.5)
    )
    assert trace.pcc("p_pu")[-1] == pytest.approx(0.55, abs=0.003)
    assert trace["unit1_source_pu"][-1] == pytest.approx(0.025, abs=0.01)


@pytest.mark.parametrize(("asked_mvar", "end"), [(20, most_reactive), (-20, least_reactive)])
def test_the_reactive_order_stays_in_the_chart(asked_mvar, end):
    design = fleet("engine", {"reactive_ki": 0.2}, {"voltage_droop_percent": 30})
    step = SetPointStep(time_s=0, unit="machine", reactive_mvar=asked_mvar)
    trace = run(design, 15, step, short_circuit_ratio=20)
    p, q, v = (trace[f"unit1_{signal}_pu"][-1] for signal in "pqv")
    assert q == pytest.approx(end(chart_of(design.plant.units[0]), p, v), abs=0.005)
    assert Limit.CURRENT in trace.extremes[0].limited_at_s


def test_a_condenser_takes_no_active_set_point():
    design = fleet("none")
    trace = run(design, 8, SetPointStep(time_s=0, active_mw=1))
    assert moved(trace, "pcc_p_pu")[-1] == pytest.approx(0.1, rel=0.02)
    with pytest.raises(InputError, match='"machine" has no turbine'):
        run(design, 1, SetPointStep(time_s=0, unit="machine", active_mw=1))


def test_a_dip_forces_the_field_and_winds_nothing_up():
    dip = VoltageDip(time_s=0.1, retained_pu=0.5, duration_s=1)
    trace = run(fleet("none", {"reactive_ki": 0.2}), 4, dip)
    assert 0.1 < trace.extremes[0].limited_at_s[Limit.FIELD] < 0.3
    assert abs(moved(trace, "unit1_q_pu")[-1]) < 0.05


def test_a_fault_draws_the_subtransient_current():
    """With its dc offset it peaks at nearly twice 1/x″, and its terminal does not ring."""
    design = fleet("none", {"x2_pu": 0.2, "transformer_x_pu": 0.1, "transformer_r_pu": 0.001})
    trace = run(design, 0.1, Fault(time_s=0.02, duration_s=0.1), sample_s=1e-4)
    assert trace.extremes[0].peak_current_pu == pytest.approx(2 / 0.3, rel=0.12)
    assert np.abs(np.diff(trace["unit1_v_pu"][300:], 2)).max() < 2e-3


def test_it_trips_like_any_unit():
    stages = {"under_frequency": [{"frequency_hz": 49.5, "time_s": 0.2}]}
    trace = run(fleet("engine", protection=stages), 2, falling(1))
    assert {(trip.unit, trip.cause) for trip in trace.trips} >= {
        ("machine", TripCause.UNDER_FREQUENCY)
    }
    trace = run(fleet("engine"), 1, UnitTrip(time_s=0.1, unit="machine"))
    assert not trace.divergence and trace["unit1_p_pu"][-1] == trace["unit1_omega_pu"][-1] == 0


def test_its_controller_is_recorded():
    scenario = Scenario(grid="infinite-bus", duration_s=1, event=(falling(0.1),))
    trace = simulate(scenario, fleet("engine"), record=Recording(controller=0))
    samples = trace.controller.samples
    assert len(samples) == 1001 and samples["command"][-1].real > samples["command"][1].real
    assert samples["speed"][-1] == pytest.approx(trace["unit1_omega_pu"][-1], rel=1e-4)
