"""Plants that can be built, from the datasheet to the verdict."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

import synth
from studies.plants import battery_plant, mixed_plant
from synth.certificate.check.model import OVER_RANGE, Certificate, digest
from synth.certificate.check.over_range import claim
from synth.confirmation import confirm
from synth.design.task import Task
from synth.problem.unit import IDEAL_GAINS
from synth.synthesis import synthesise
from synth.workflow import pipeline

BY_RATING = {"method": "rating"}  # where the factors are not at issue


def posed_as(design, problem):
    return replace(design, task=replace(design.task, problem=problem))


def failed(confirmation):
    checks = [check for check in confirmation.checks if not check.passed]
    assert all(check.remedy for check in checks)
    return {check.name for check in checks}


@pytest.mark.parametrize(
    ("name", "untried"),
    [
        *((name, set()) for name in ("battery", "mixed", "microgrid")),
        *((name, {OVER_RANGE}) for name in ("fleet", "merchant")),
    ],
)
def test_an_example_is_proved_and_confirmed_as_written(ran, run_folder, name, untried):
    result = ran(name)
    assert result.verdict == "confirmed"
    assert {claim for claim, is_proved in result.proved.items() if not is_proved} == untried
    assert synth.verify(run_folder(name)).holds
    stored = json.loads((run_folder(name) / "result.json").read_text(encoding="utf-8"))
    assert stored["loops"]["least_damping_ratio"] >= 0.05
    assert stored["loops"]["fault_current_of_limit"] <= 1.05
    assert stored["comparison"]["physical_bound"] >= 0.97 * result.utilisation
    assert {"weakest grid", "strongest grid"} <= {c.split(":")[0] for c in result.checks.index}
    assert synth.load_result(run_folder(name)).measured == stored["measured"] == result.measured


@pytest.mark.parametrize("problem", [battery_plant(11), battery_plant(20), mixed_plant(1)])
@pytest.mark.usefixtures("without_range_proof")
def test_a_random_plant_is_proved_and_confirmed(problem):
    result = synth.run(problem)
    assert result.holds
    assert result.proved["stability"]


@pytest.mark.parametrize(
    ("name", "base_mva", "inertia_s", "droop"),
    [("battery", 150, 8, 0.017), ("microgrid", 0.2, 2, 0.02)],
)
def test_a_users_own_ramp_and_dip_show_the_stated_figures(ran, name, base_mva, inertia_s, droop):
    def run(event):
        source = {"grid": "infinite-bus", "short_circuit_ratio": 20, "duration_s": 8}
        trace = synth.simulate(source | {"event": [event | {"time_s": 0}]}, design=ran(name))
        return trace - trace.iloc[0]

    power = run({"kind": "frequency-ramp", "rate_hz_per_s": 0.025, "duration_s": 4})["pcc_p_pu"]
    assert -0.1 / 50 / power[8.0] == pytest.approx(droop, rel=0.03)
    assert (power[8.0] - power[4.0]) / (2 * 0.025 / 50) == pytest.approx(inertia_s, rel=0.1)
    last = run({"kind": "voltage-dip", "retained_pu": 0.99, "duration_s": 9}).iloc[-1]
    assert -last["pcc_v_pu"] / last["pcc_q_pu"] == pytest.approx(0.1, rel=0.05)


@pytest.mark.usefixtures("without_range_search")
def test_stated_settings_are_kept_and_the_others_designed(changed):
    stated = {"current_kp": 0.42, "virtual_x_pu": 0.2, "voltage_ki": 1.0}
    loops = synth.synthesise(changed("battery", stated, design=BY_RATING)).inner_loops
    assert all((loops[key] == value).all() for key, value in stated.items())
    assert loops["voltage_kp"].nunique() == 2
    four = {"voltage_kp": 0.9, "voltage_ki": 2, "current_kp": 0.55, "current_ki": 4}
    plain = Task.of(changed("mixed", four)).plant.units[0]
    assert plain.open_settings == ()
    assert list(plain.settings.values()) == [*four.values(), 0, 0, 1, 1, 0]


@pytest.mark.usefixtures("without_range_proof")
def test_the_ideal_gains_at_5_khz_get_a_no_and_gains_that_work(changed, tmp_path):
    gains = IDEAL_GAINS | {"control_rate_hz": 5000}
    problem = changed("battery", gains, design=BY_RATING)
    result = synth.run(problem, tmp_path)
    assert result.verdict == "not confirmed"
    assert not result.proved["stability"]
    assert result.measured is None
    assert 'the inner loops of "phase 1" and "phase 2" are unstable' in result.reason
    swing = result.checks.loc["the unstable point, one unit nudged: late swing / early swing"]
    predicted, seen = (
        float(re.search(r"([\d.]+) Hz", t)[1]) for t in (result.reason, swing.detail)
    )
    assert swing.value > 100
    assert seen == pytest.approx(predicted, rel=0.07)

    remedied = synth.load_problem(tmp_path / "cured.toml")
    assert f"current_kp = {remedied.units[0].current_kp:g}" in result.remedy
    assert remedied.target == changed("battery").target
    assert synth.run(remedied).verdict == "confirmed"


def test_a_remedy_that_is_not_confirmed_is_not_offered(changed, monkeypatch):
    real = pipeline._confirmed

    def never_confirmed(*arguments, **options):
        outcome = real(*arguments, **options)
        return replace(outcome, confirmation=replace(outcome.confirmation, verdict="not confirmed"))

    problem = changed("paper-case-2-no-feeders", disturbance={"horizon_s": 1})
    assert synth.synthesise(problem).remedy
    monkeypatch.setattr(pipeline, "_confirmed", never_confirmed)
    assert synth.run(problem).remedy is None


def test_a_unit_without_headroom_takes_no_share(changed):
    """It forms the grid, so it also has to come to rest on its limit."""
    battery = {"name": "battery", "count": 12, "rating_mva": 4, "headroom_mw": 3.4, "energy_mwh": 2}
    battery |= {"source_lag_s": 0.01, "control_rate_hz": 5000, "transformer_z_percent": 6}
    solar = {"name": "solar", "count": 16, "rating_mva": 4.2, "dispatch_mw": 2.8}
    solar |= {"dispatch_range_mw": [0.5, 3.2], "headroom_mw": [2, 0], "source_lag_s": 0.2}
    solar |= {"control_rate_hz": 6000, "transformer_z_percent": 6.5}
    units = [unit | {"transformer_x_over_r": 10} for unit in (battery, solar)]
    document = changed("fleet").to_document() | {"format": 2, "unit": units}
    del document["grid"]
    result = synth.run(synth.load_problem(document))
    assert result.verdict == "confirmed"
    assert result.units.loc["solar", "steady_share"] < 1e-3


def test_a_format_1_result_says_that_its_converters_are_ideal(ran, run_folder):
    (note,) = ran("paper-case-2").notes
    assert re.search(r"ideal.* need a control rate of 13\.\d kHz", note)
    assert note in (run_folder("paper-case-2") / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def battery(designed):
    return designed("battery")


@pytest.fixture(scope="module")
def certificate(stored):
    text = (stored("battery") / "certificate.json").read_text("utf-8")
    return Certificate.from_document(json.loads(text))


def test_figures_that_miss_the_operators_are_not_confirmed(battery, certificate, changed):
    other = {"inertia_constant_s": 7, "frequency_droop_percent": 1.8, "voltage_droop_percent": 9}
    problem = changed("battery", target=other)
    confirmation = confirm(posed_as(battery, problem), certificate)
    assert failed(confirmation) == {f"at the PCC: error in {key}" for key in other}
    assert confirmation.measured.inertia_constant_s == pytest.approx(8, rel=0.02)


def test_swings_among_equal_converters_fail_the_verdict(battery, certificate, changed):
    """The certificate is that of the good plant, so the simulator must see it by itself."""
    battery = posed_as(battery, changed("battery", disturbance={"horizon_s": 1}))
    loops = [replace(unit.loops, voltage_ki=30, virtual_x_pu=0) for unit in battery.plant.units]
    confirmation = confirm(battery.on(battery.plant.with_loops(loops)), certificate)
    assert "nine-bus, one unit nudged: late swing / early swing" in failed(confirmation)
    assert "(one converter)" in confirmation.reason


def test_equal_converters_that_keep_swinging_fail_their_run(battery):
    from synth.confirmation.small_signal import equals_check, equals_scenario
    from synth.emt import simulate
    from synth.problem.scenario import Scenario

    loops = [replace(unit.loops, voltage_ki=30, virtual_x_pu=0) for unit in battery.plant.units]
    scenario = equals_scenario(battery, Scenario(duration_s=1))
    verdicts = [
        check.passed
        for design in (battery, battery.on(battery.plant.with_loops(loops)))
        for check in equals_check(scenario, simulate(scenario, design.with_one_apart()))
    ]
    assert verdicts == [True, False]


def test_a_corner_of_the_ranges_can_fail_alone(battery, certificate):
    plant = battery.plant.with_units(replace(unit, tolerance=0.5) for unit in battery.plant.units)
    modes = [name for name in failed(confirm(battery.on(plant), certificate)) if "mode" in name]
    assert modes
    assert all(" filters: " in name for name in modes)


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (lambda d: d["units"][1]["inner_loops"].update(current_kp=3), "stability: its Lyapunov"),
        (lambda d: d["units"][1]["inner_loops"].update(current_ki=0), "out of range"),
        (lambda d: d["problem"]["unit"][0].update(virtual_x_pu=0.3), "not what its problem states"),
        (lambda d: d["problem"]["unit"][0].update(control_rate_hz=1500), "stability: its Lyapunov"),
        (lambda d: d["problem"]["design"].update(voltage_delay_s=0.5), "stability: its Lyapunov"),
        (lambda d: d["target"].update(inertia_s=5), "controllers"),
    ],
)
def test_verify_checks_what_format_2_adds(stored, tmp_path, edit, fault, monkeypatch):
    monkeypatch.setattr(claim, "CHECKING", claim.CHECKING._replace(most_cells=0))  # not at issue
    design = json.loads((stored("battery") / "design.json").read_text(encoding="utf-8"))
    certificate = json.loads((stored("battery") / "certificate.json").read_text("utf-8"))
    edit(design)
    certificate["design_digest"] = digest(design)
    (tmp_path / "design.json").write_text(json.dumps(design))
    (tmp_path / "certificate.json").write_text(
        json.dumps(certificate | {"digest": digest(certificate)})
    )
    assert fault in "; ".join(synth.verify(tmp_path).faults)


def test_a_scan_agrees_with_the_linear_model(changed, tmp_path):
    shunt = [{"node": "33 kV", "active_mw": 5, "reactive_mvar": -20}]
    problem = changed("battery", shunt=shunt, design=BY_RATING | {"voltage_delay_s": 0.15})
    scan = synth.scan(synthesise(problem))
    assert scan.holds
    assert scan.table["error (%)"].max() < 1.5


def test_an_export_carries_the_inner_loops_and_the_count(ran, run_folder, tmp_path):
    from scipy.io import loadmat

    ran("battery")
    shutil.copytree(run_folder("battery"), tmp_path / "design")
    synth.export_controllers(tmp_path / "design", "mat", tmp_path / "mat")
    stored = loadmat(tmp_path / "mat" / "synth_controllers.mat", simplify_cells=True)
    assert stored["units"][1]["inner_loops"] == dict(ran("battery").inner_loops.loc["phase 2"])
    assert np.isclose(stored["units"][1]["control_rate_hz"], 4000)
    assert "multiply both power inputs by the count" in stored["notice"]


def test_designed_loops_stay_stable_beside_a_poorly_damped_target():
    """The search is drawn to a small voltage_kp here, where the last digit of a gain matters."""
    target = {"inertia_s": 8, "damping_pu": 30, "voltage_gain_pu": 3, "angle_deg": "network"}
    wind = {"count": 10, "rating_mva": 5, "dispatch_mw": 2, "headroom_mw": 1, "source_lag_s": 0.5}
    battery = {"rating_mva": 30, "headroom_mw": 20, "source_lag_s": 0.01, "virtual_r_pu": 0.02}
    units = [wind | {"name": "wind", "control_rate_hz": 8000}, battery | {"name": "battery"}]
    tables = {"target": target, "disturbance": {"active_mw": 8}, "design": {"method": "rating"}}
    result = synth.synthesise(synth.load_problem({"format": 2, "unit": units} | tables))
    assert result.proved["stability"]
