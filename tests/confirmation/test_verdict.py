"""Each check of the confirmation, on a plant that fails it."""

from dataclasses import replace

import pytest

import synth
from synth.certificate.search.issue import certify
from synth.confirmation import Check, confirm
from synth.design.rules import share_by_rating
from synth.design.task import Task
from synth.linear.system import System
from synth.problem.load import load_problem


@pytest.fixture
def plant(problems):
    """The three equal converters over a short horizon, with some tables and unit keys changed."""

    def changed(unit=None, scenario=(), **tables):
        document = load_problem(problems / "paper-case-2.toml").to_document()
        document["disturbance"]["horizon_s"] = 2
        document["unit"] = [stated | (unit or {}) for stated in document["unit"]]
        tables = {name: document[name] | values for name, values in tables.items()}
        return synth.load_problem(document | tables | {"scenario": list(scenario)})

    return changed


def failed(confirmation):
    return {check.name for check in confirmation.checks if not check.passed}


def judged(problem):
    design = share_by_rating(problem)
    return confirm(design, certify(design))


def judged_on(problem, other):
    """The controllers and the utilisation are those of `problem`; the hardware is `other`."""
    design = share_by_rating(problem)
    return confirm(replace(design, task=Task.of(other)), certify(design))


def test_the_unchanged_plant_is_confirmed(plant):
    assert judged(plant()).verdict == "confirmed"


@pytest.mark.parametrize(
    ("unit", "check"),
    [
        ({"current_limit_pu": 0.6}, "island: current / limit"),
        ({"source_lag_s": 2}, "island: least dc voltage (pu)"),
        ({"source_lag_s": 2}, "island, step reversed: largest dc voltage (pu)"),
        ({"energy_mj": 3}, "island: energy / store"),
        ({"voltage_kp": 0.05}, "nine-bus: largest real part of a mode (1/s)"),
    ],
)
def test_weaker_hardware_is_caught_in_emt(plant, unit, check):
    confirmation = judged_on(plant(), plant(unit))
    assert confirmation.verdict == "not confirmed"
    assert check in failed(confirmation)


def scaled(system, factor):
    return System.of(system.A, system.B, factor * system.C, factor * system.D)


def test_controllers_that_miss_the_target_fail_tracking(plant):
    design = share_by_rating(plant())
    units = tuple(replace(unit, T=scaled(unit.T, 0.9)) for unit in design.units)
    optimal = plant(design={"method": "optimal"})
    confirmation = confirm(replace(design, units=units, task=Task.of(optimal)), certify(design))
    assert {
        "island: tracking error at the terminals",
        "nine-bus: tracking error at the PCC",
    } <= failed(confirmation)
    errors = {check.name: check.value for check in confirmation.checks}
    assert errors["nine-bus: tracking error at the terminals"] == pytest.approx(0.1, abs=0.02)


def test_controllers_that_split_otherwise_fail_the_share_check(plant):
    design = share_by_rating(plant())
    sizes = zip(design.units, (0.5, 1.5, 1.0), strict=True)
    units = tuple(replace(unit, T=scaled(unit.T, 1 / size)) for unit, size in sizes)
    confirmation = confirm(replace(design, units=units), certify(design))
    assert "island: share error / step" in failed(confirmation)


def test_a_run_that_diverges_stops_with_its_time_and_signal(plant):
    confirmation = judged(plant({"voltage_kp": 0.01, "current_limit_pu": 100}))
    stopped = next(check for check in confirmation.checks if "diverged" in check.detail)
    assert confirmation.verdict == "not confirmed"
    assert not stopped.passed
    assert stopped.value < stopped.limit
    assert f"{stopped.value:.3f}"[:4] in stopped.detail


def test_what_the_design_table_asks_for_is_measured(plant):
    confirmation = judged(plant(design={"peak_share": 0.3, "least_decay_per_s": 20}))
    assert failed(confirmation) == {"peak share", "decay rate (1/s)"}


LOOSE = {
    "largest_frequency_deviation_hz": 1,
    "largest_rocof_hz_per_s": 5,
    "least_pcc_voltage_pu": 0.9,
    "largest_pcc_voltage_pu": 1.1,
    "least_dc_voltage_pu": 0.9,
    "largest_current_pu": 1.2,
}
TIGHT = dict(zip(LOOSE, (0.01, 0.01, 1.03, 1.0, 0.9999, 0.1), strict=True))


def test_a_problems_own_scenarios_are_judged_by_their_limits(plant):
    step = {"kind": "load-step", "time_s": 0.1, "active_mw": 20}
    run = {"grid": "island", "duration_s": 2, "event": [step]}
    scenarios = [run | {"name": "loose", "limits": LOOSE}, run | {"name": "tight", "limits": TIGHT}]
    confirmation = judged(plant(scenario=scenarios))
    assert failed(confirmation) == {f'scenario "tight": {key}' for key in TIGHT}
    values = {check.name: check.value for check in confirmation.checks}
    droop_hz = 50 * 0.5**0.5 * 0.2 / 50  # f₀·sin φ·Δρ/D
    assert values['scenario "loose": largest_frequency_deviation_hz'] == pytest.approx(
        droop_hz, rel=0.05
    )


def test_a_fleet_must_be_in_step_at_the_end(plant):
    fault = {"kind": "fault", "duration_s": 0.15}
    run = {"grid": "infinite-bus", "duration_s": 4, "limits": {"must_resynchronise": True}}
    scenarios = [
        run | {"name": name, "event": [fault | {"time_s": time_s}]}
        for name, time_s in (("early", 0.1), ("late", 3.6))
    ]
    assert failed(judged(plant(scenario=scenarios))) == {'scenario "late": slip at the end (Hz)'}


def test_a_value_that_is_not_a_number_never_passes():
    assert not Check.at_most("x", float("nan"), 1, "").passed
    assert not Check.at_least("x", float("inf"), 1, "").passed


def test_one_unit_of_twenty_that_gives_half_of_its_share_fails(plant):
    document = plant().to_document()
    small = {"rating_mva": 9, "dispatch_mw": 3, "headroom_mw": 5}
    document["unit"] = [document["unit"][0] | small | {"name": f"u{k}"} for k in range(20)]
    design = share_by_rating(synth.load_problem(document))
    certificate, (first, *others) = certify(design), design.units
    idle = replace(first, m=System.gain(0.1), mv=System.gain(0.1))  # it gives 0.05
    confirmation = confirm(replace(design, units=(idle, *others)), certificate)
    assert "island: share error / step" not in failed(confirmation)
    assert "island: share error / own share" in failed(confirmation)


def test_a_wrong_measurement_scale_fails_in_emt(plant):
    design = share_by_rating(plant())
    halved = [replace(u, measurement_scale=u.measurement_scale / 2) for u in design.units]
    confirmation = confirm(replace(design, units=tuple(halved)), certify(design))
    assert "nine-bus: tracking error at the PCC" in failed(confirmation)


@pytest.mark.parametrize(("energy_mj", "is_said"), [(25, True), (500, False)])
def test_the_headline_names_a_store_that_runs_out_just_after_the_horizon(plant, energy_mj, is_said):
    reason = synth.synthesise(plant({"energy_mj": energy_mj})).reason
    assert ("runs out if it lasts" in reason) == is_said


def test_a_run_that_is_still_moving_at_the_horizon_is_watched_for_longer(plant):
    confirmation = judged(plant(disturbance={"horizon_s": 0.5}))
    rest = next(c for c in confirmation.checks if c.name == "island: swing at the end (degrees)")
    assert rest.passed and "in a run of 15.6 s" in rest.detail


def test_storage_that_lasts_only_for_the_horizon_comes_to_rest_without_the_step(plant):
    confirmation = judged(plant({"energy_mj": 8}, disturbance={"horizon_s": 0.5}))
    rest = next(c for c in confirmation.checks if c.name == "island: swing at the end (degrees)")
    assert rest.passed and "in a run of 15.6 s" in rest.detail


@pytest.mark.parametrize(("must", "fails"), [(True, True), (False, False)])
def test_a_pole_slip_in_a_scenario_fails_although_the_fleet_ends_in_step(plant, must, fails):
    jumps = [{"kind": "phase-jump", "time_s": t, "angle_deg": 179} for t in (0.1, 0.101)]
    run = {"name": "turn", "grid": "infinite-bus", "duration_s": 4, "event": jumps}
    found = failed(judged(plant(scenario=[run | {"limits": {"must_resynchronise": must}}])))
    assert found == {'scenario "turn": swing against the grid (degrees)'} if fails else not found


@pytest.mark.parametrize(
    ("grid", "event"),
    [
        (
            "infinite-bus",
            {"kind": "perturbation", "axis": "q", "frequency_hz": 0.5, "amplitude_pu": 0.02},
        ),
        ("infinite-bus", {"kind": "frequency-ramp", "rate_hz_per_s": -0.05, "duration_s": 60}),
        ("nine-bus", {"kind": "line-trip", "from": 3, "to": 9}),
        ("nine-bus", {"kind": "line-trip", "from": 2, "to": 7}),
    ],
)
def test_what_is_cut_off_or_still_disturbed_is_not_out_of_step(plant, grid, event):
    run = {"name": "own", "grid": grid, "duration_s": 6, "event": [event | {"time_s": 0.1}]}
    assert not failed(judged(plant({"dispatch_mw": 10}, scenario=[run])))
