"""Each check on a machine. It fails where the machine, or the run, asks for too much."""

import numpy as np
import pytest

import synth
from synth.confirmation import design_step
from synth.confirmation.envelope.capability import capability
from synth.confirmation.envelope.faults import SAGS_WITH_TURBINES, fault_cases
from synth.confirmation.envelope.search import Cases
from synth.confirmation.machines import machine_checks, machine_limits
from synth.confirmation.names import Kind
from synth.confirmation.tracking import UNIT_SIGNALS
from synth.design import flat_droop
from synth.design.rules import share_by_rating
from synth.emt import Recording, assess_stability, simulate
from synth.plant.model import Plant
from synth.problem.scenario import Scenario
from synth.synthesis import synthesise

HYDRO = {"name": "hydro", "kind": "synchronous", "turbine": "hydro", "rating_mva": 10}
HYDRO |= {"dispatch_mw": 6, "power_range_mw": [3, 8.5], "water_time_s": 1.2, "reactive_ki": 0.3}
BATTERY = {"name": "battery", "rating_mva": 8, "power_range_mw": [-6, 6], "capacity_mwh": 5}
BATTERY |= {"virtual_x_pu": 0.1, "virtual_r_pu": 0.05}
TABLES = {
    "format": 3,
    "system": {"base_mva": 10, "frequency_hz": 50},
    "target": {"inertia_constant_s": 6, "frequency_droop_percent": 4, "voltage_droop_percent": 8},
    "disturbance": {"active_mw": 1, "horizon_s": 10},
    "grid": {"short_circuit_mva": [150, 300]},
}
FALL = {"kind": "frequency-ramp", "time_s": 0.1, "rate_hz_per_s": -0.2, "duration_s": 1}
SAG = {"kind": "voltage-dip", "time_s": 0.1, "retained_pu": 0.97, "duration_s": 30}


def problem_with(machine=None, battery=None, **tables):
    document = TABLES | {"unit": [HYDRO | (machine or {}), BATTERY | (battery or {})]}
    return synth.load_problem(document | {key: TABLES[key] | tables[key] for key in tables})


def run(design, *events, duration_s=6):
    grid = {"grid": "infinite-bus", "short_circuit_ratio": 10, "x_over_r": 10}
    keys = {"event": list(events), "duration_s": duration_s, "sample_s": 0.01}
    return simulate(
        Scenario.model_validate(grid | keys), design, record=Recording(unit_signals=UNIT_SIGNALS)
    )


def failed(checks):
    return {check.kind for check in checks if not check.passed}


def test_a_machine_within_its_limits_passes_each_check():
    design = share_by_rating(problem_with())
    checks = list(machine_checks(design.plant, run(design, FALL)))
    assert {check.kind for check in checks} == set(machine_limits(design.plant))
    assert not failed(checks)


@pytest.mark.parametrize(
    ("kind", "machine", "event"),
    [
        (Kind.GATE_RANGE, {"power_range_mw": [3, 6.1]}, FALL),
        (Kind.GATE_RATE, {"ramp_limit_mw_per_s": 0.02}, FALL),
        (Kind.FIELD_LIMIT, {"exciter": {"gain": 200, "most_pu": 1.35}}, SAG),
        (Kind.LASTING_STATOR, {}, SAG | {"retained_pu": 0.5}),
        (Kind.LASTING_FIELD, {"reactive_ki": 0.001}, SAG | {"retained_pu": 0.5}),
        (Kind.LOAD_ANGLE, {}, {"kind": "phase-jump", "time_s": 0.1, "angle_deg": -130}),
    ],
)
def test_each_check_fails_beyond_its_limit(kind, machine, event):
    design = share_by_rating(problem_with(machine))
    checks = list(machine_checks(design.plant, run(design, event, duration_s=2.5)))
    (check,) = (check for check in checks if check.kind is kind)
    assert not check.passed
    assert check.unit == "hydro" and '"hydro"' in check.remedy


@pytest.mark.parametrize(("reactive_ki", "passes"), [(0.3, True), (0.001, False)])
def test_a_slow_var_controller_leaves_the_machine_off_its_reactive_share(reactive_ki, passes):
    design = share_by_rating(problem_with({"reactive_ki": reactive_ki, "reactive_droop_pu": 0.5}))
    trace = run(design, SAG | {"retained_pu": 0.99}, duration_s=15)
    assert design_step.reactive_share_check(design, trace).passed == passes


@pytest.mark.parametrize(
    ("machine", "reactive_mvar", "limit"),
    [
        ({"xd_pu": 2.4, "xq_pu": 2.2}, [-6, 0], "its limit of under-excitation"),
        ({"exciter": {"gain": 200, "most_pu": 1.45}}, [0, 4], "its exciter's ceiling"),
    ],
)
def test_a_reactive_range_beyond_the_capability_chart_is_named(machine, reactive_mvar, limit):
    grid = {"reactive_range_mvar": reactive_mvar}
    assert capability(Plant.of(problem_with(grid=grid))).check.passed
    check = capability(Plant.of(problem_with(machine, grid=grid))).check
    assert not check.passed
    assert limit in check.finding


def test_an_island_that_is_stable_only_at_a_narrow_gate_is_found():
    """The governor is made for 1.5 MW, where the water is quick, and has most of the droop."""
    machine = {"dispatch_mw": 1.5, "power_range_mw": [1, 9.8], "water_time_s": 6}
    battery = {"rating_mva": 3, "power_range_mw": [-0.9, 0.9]}
    design = share_by_rating(problem_with(machine, battery))
    island = design_step.step_scenarios(design)["island"]
    stable = {
        name: assess_stability(island, there).stable
        for name, grid, there in design_step.operating_points(design)
        if grid == "island"
    }
    assert stable.pop("island, turbines at their most dispatch") is False
    assert all(stable.values()) and "island, turbines at their least dispatch" in stable


def test_a_loaded_rotor_gets_the_dips_of_a_synchronous_generator():
    assert {sag for _, sag in fault_cases(share_by_rating(problem_with()))} == {*SAGS_WITH_TURBINES}


def test_the_export_limits_loop_does_not_undamp_a_flywheels_swing(monkeypatch):
    """With the gain that converters alone would have it does, and the search finds that."""
    feeder = {"node": "mv", "transformer_z_percent": 7, "transformer_x_over_r": 10}
    solar = {"name": "solar", "kind": "grid-following", "rating_mva": 114}
    solar |= {"power_range_mw": [0, 100], "available_mw": 65}
    battery = BATTERY | {"rating_mva": 36, "power_range_mw": [-30, 30], "capacity_mwh": 60}
    flywheel = {"name": "flywheel", "kind": "synchronous", "turbine": "none", "rating_mva": 50}
    flywheel |= {"inertia_constant_s": 7.5, "xd1_pu": 0.19, "x2_pu": 0.13}
    flywheel |= {"xd_pu": 1.65, "xq_pu": 1.55, "xq1_pu": 0.35, "tq01_s": 1.2, "tq02_s": 0.08}
    grid = {"short_circuit_mva": [400, 1200], "x_over_r": [5, 10], "export_limit_mw": 100}
    tables = {
        "system": {"base_mva": 100},
        "target": TABLES["target"] | {"inertia_constant_s": 5, "voltage_droop_percent": 10},
        "design": {"method": "rating", "islanding": False},
        "grid": grid | {"voltage_pu": [0.98, 1.04], "reactive_range_mvar": [-30, 35]},
        "unit": [feeder | unit for unit in (solar, battery, flywheel)],
        "branch": [{"from": "mv", "to": "pcc", "rating_mva": 140, "z_percent": 13, "x_over_r": 40}],
    }
    cases = Cases(synthesise(synth.load_problem(TABLES | tables)), np.random.default_rng(0))
    case = [*cases.at_the_pccs_limits()][4]
    assert not failed(found.check for found in cases.findings(case))
    monkeypatch.setattr(flat_droop, "_pcc_loop_per_s", lambda *_: 1.5)
    assert Kind.REST in failed(found.check for found in cases.findings(case))
