"""A scheduled plant in the simulator, and the checks of its plant controller."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import synth
from studies import scheduled_plants as study
from synth.base.errors import InputError
from synth.confirmation.design_step import step_scenarios
from synth.confirmation.envelope.sharing import sharing_runs
from synth.confirmation.names import Kind
from synth.confirmation.small_signal import equals_scenario
from synth.confirmation.stated.run import moved_mw as moved_power_mw
from synth.confirmation.stated.run import playing, rms, run_of
from synth.confirmation.stated.wear import wandering
from synth.design.wear import rms_powers_mw
from synth.emt import plant_link, simulate
from synth.plant.model import Source
from synth.synthesis import synthesise
from tests.certificate.test_weights import rescheduled

RISE = study.ramp(1, 0.35, 0.35)
DUE_MW = -(0.35 - 0.017) / 60 / 0.05 * 200


def moved_mw(design, start, events, duration_s=11):
    trace = study.run(design, study.middle_grid(design), start, events, duration_s=duration_s)
    powers = np.column_stack([trace.pcc("p_pu"), trace.units("p_pu")])
    return trace.base_mva * (powers - powers[0])


def checks(design):
    return [found.check for run in sharing_runs(design) for found in run()]


@pytest.mark.parametrize("name", ["solar-storage", "wind-statcom"])
def test_an_example_is_confirmed_as_written(ran, name):
    result = ran(name)
    assert result.verdict == "confirmed"
    assert result.checks.loc[f"envelope: {Kind.SHARED_DROOP}", "value"] < 0.02


def test_the_pcc_shows_the_droop_whatever_the_battery_and_the_sun(designed):
    errors = [error for error, _ in study.droop_errors(designed("solar-storage"))]
    assert len(errors) == 32
    assert max(errors) < 0.02


def test_with_fixed_factors_that_judge_finds_it_missing(designed):
    design = designed("solar-storage")
    fixed = replace(design, units=tuple(replace(unit, schedule=None) for unit in design.units))
    assert moved_mw(fixed, {"charge_percent": {"battery": 95}}, [RISE])[-1, 0] > 0.05 * DUE_MW


def test_a_statcom_regains_its_charge_and_answers_a_second_fall(designed):
    ((off_percent, second),) = study.restoring(designed("wind-statcom"))
    assert off_percent < 0.5
    assert second > 0.98


def test_the_pcc_does_not_see_a_restoring_that_the_turbines_have_room_for(designed):
    pcc, _, statcom = moved_mw(designed("wind-statcom"), {}, [RISE], 60)[1500:].T
    assert statcom.max() > 0.9
    assert np.ptp(pcc) < 0.1 * statcom.max()


def test_the_turbines_curtail_within_their_ramp_limit(designed):
    _, turbines, _ = moved_mw(designed("wind-statcom"), {}, [study.ramp(0.1, 1.2, 0.6)]).T
    assert 33 < np.abs(turbines[50:] - turbines[:-50]).max() / 0.5 <= 36
    assert turbines[-1] == pytest.approx(-90, rel=0.03)


def test_the_sun_that_has_risen_since_the_start_hides_none_of_the_droop(designed):
    dawn = {"available_mw": {"solar": 0.2}, "charge_percent": {"battery": 95}}
    rising = {"kind": "available-power", "time_s": 0, "unit": "solar", "active_mw": 3.9}
    events = [rising | {"duration_s": 5}, RISE | {"time_s": 10}]
    pcc, solar, _ = moved_mw(designed("solar-storage"), dawn, events, 20).T
    assert solar[990] == pytest.approx(50 * 3.7, abs=0.3)
    assert pcc[-1] - pcc[990] == pytest.approx(DUE_MW, rel=0.02)


def test_the_others_take_over_from_a_unit_that_trips(designed):
    trip = {"kind": "unit-trip", "time_s": 0, "unit": "west"}
    alone = moved_mw(designed("merchant"), {}, [trip, study.ramp(1, -0.2, 1)])[-1, 0]
    assert alone == pytest.approx(
        moved_mw(designed("merchant"), {}, [study.ramp(1, -0.2, 1)])[-1, 0], rel=0.03
    )


def test_without_its_link_a_plant_keeps_its_last_weights(designed):
    design = designed("solar-storage")
    dusk = {
        "kind": "available-power",
        "time_s": 0.5,
        "unit": "solar",
        "active_mw": 1,
        "duration_s": 2,
    }
    lost = {"kind": "link-loss", "time_s": 0.1}
    traces = (
        study.run(design, study.middle_grid(design), {}, events, duration_s=10)
        for events in ([dusk, lost], [dusk])
    )
    held, moved = (trace.units("weight_down")[-1, 0] for trace in traces)
    assert (held, moved) == pytest.approx([design.weights[0, 0], 50 / (50 + 102.2)], abs=2e-3)


def test_orders_arrive_as_late_as_the_voltage(designed):
    design = designed("solar-storage")
    late = design.on(replace(design.plant, voltage_delay_s=0.3))
    dusk = {
        "kind": "available-power",
        "time_s": 0,
        "unit": "solar",
        "active_mw": 2.9,
        "duration_s": 0.01,
    }
    trace = study.run(late, study.middle_grid(design), {}, [dusk], duration_s=1)
    moved = np.abs(trace.units("weight_down")[:, 0] - design.weights[0, 0]) > 1e-5
    assert 0.3 < trace.time_s[moved.argmax()] < 0.37


@pytest.mark.parametrize(
    ("name", "weights", "fault"),
    [
        ("battery", {}, "no plant controller"),
        ("wind-statcom", {"statcom": 0.5}, "cannot have the weight 0.5"),
        ("wind-statcom", {"sun": 0.5}, 'no unit is named "sun"'),
    ],
)
def test_a_link_that_cannot_be_lost_so_is_refused(designed, name, weights, fault):
    with pytest.raises(InputError, match=fault):
        moved_mw(designed(name), {}, [{"kind": "link-loss", "time_s": 0, "weights": weights}])


def test_random_blends_come_to_rest(designed):
    design, random = designed("solar-storage"), np.random.default_rng(0)
    for trial in islice(study.clear_of_the_limits(design, 0), 3):
        assert not study.grows(design, trial, study.random_blend(design, random))
    hasty = rescheduled(design, lag_s=0.001, extra_lag_s=0.0, droop_pu=200.0)
    assert study.grows(hasty, trial, {"solar": 1, "battery": 0}, step_s=4.3e-5)


def test_weights_that_do_not_follow_the_room_fail_their_check(designed, monkeypatch):
    def never_ticking(*arguments):
        (link := plant_link.plant_link(*arguments)).timer["is_lost"] = True
        return link

    monkeypatch.setattr("synth.emt.fleet.plant_link", never_ticking)
    monkeypatch.setattr("synth.emt.fleet.orders_at_rest", lambda _: [plant_link.Order()] * 2)
    found = checks(designed("solar-storage"))
    assert {check.kind for check in found} == {Kind.SHARED_DROOP}
    assert 0 < sum(not check.passed for check in found) < len(found)
    restored = checks(designed("wind-statcom"))[-1]
    assert (restored.kind, restored.passed) == (Kind.RESTORED, False)


def test_the_rms_powers_count_the_weights(changed):
    noise = {"frequency_correlation_s": 2}
    design = synthesise(
        changed("solar-storage", target={"frequency_deadband_hz": 0}, objective=noise)
    )
    events = [playing(*wandering(design, 400, seed=1))]
    powers_mw = moved_power_mw(simulate(run_of(design, events, 400), design))
    designed_mw = rms_powers_mw(design.task, [unit.m for unit in design.units])
    assert rms(powers_mw) == pytest.approx(designed_mw, rel=0.15)


def test_a_set_point_beyond_a_limit_hides_none_of_the_droop(designed):
    raised = {"kind": "set-point-step", "time_s": 0, "active_mw": 400}
    start, events = {"available_mw": {"solar": 1}}, [raised, RISE | {"time_s": 8}]
    pcc, solar, battery = moved_mw(designed("solar-storage"), start, events, 20).T
    assert (solar[790], battery[790]) == pytest.approx((0, 102.2), abs=0.3)
    assert pcc[-1] - pcc[790] == pytest.approx(DUE_MW, rel=0.02)


def test_the_export_limit_does_not_hurry_the_turbines_past_their_ramp_limit(designed):
    plant = (design := designed("wind-statcom")).plant
    limits = replace(plant.droop_limits, pcc_range_mw=(-np.inf, 150))
    events = [study.ramp(0.1, 1.2, 1.2), study.ramp(10, -1.2, 1.2)]
    _, turbines, _ = moved_mw(design.on(replace(plant, droop_limits=limits)), {}, events, 20).T
    assert turbines.min() < -85
    assert np.abs(turbines[100:] - turbines[:-100]).max() <= 36


def test_a_statcom_that_a_set_point_has_filled_regains_its_charge(designed):
    design, lowered = (
        designed("wind-statcom"),
        {"kind": "set-point-step", "time_s": 0, "active_mw": -40},
    )
    trace = study.run(design, study.middle_grid(design), {}, [lowered], duration_s=200)
    assert trace["unit2_charge_percent"].max() > 95
    assert trace["unit2_charge_percent"][-1] == pytest.approx(50, abs=1)


def test_a_key_of_another_kind_of_event_is_not_sent_elsewhere():
    lost = {"kind": "link-loss", "time_s": 0, "duration_s": 1}
    with pytest.raises(InputError, match="duration_s for this kind of event; remove it"):
        synth.simulate({"format": 1, "duration_s": 2, "event": [lost]})


def test_a_unit_with_next_to_no_resistance_comes_to_rest_at_its_limit():
    """The limiter would keep a dc current ringing."""
    unit = {"name": "battery", "rating_mva": 17, "power_range_mw": [-14, 14], "capacity_mwh": 7}
    unit |= {"control_rate_hz": 8000, "filter_l_pu": 0.11, "filter_c_pu": 0.07}
    unit |= {"transformer_z_percent": 6.5, "transformer_x_over_r": 10, "virtual_r_pu": 0.004}
    unit |= {"virtual_x_pu": 0.074, "voltage_kp": 0.9, "current_feedforward": 0.99}
    unit |= {"current_kp": 0.88, "voltage_feedforward": 1, "output_filter_s": 0}
    target = {"inertia_constant_s": 2, "frequency_droop_percent": 4, "voltage_droop_percent": 10}
    tables = {"system": {"base_mva": 50}, "target": target, "disturbance": {"active_mw": 3}}
    design = synthesise(synth.load_problem({"format": 3, "unit": [unit]} | tables))
    start = {"dispatch_mw": {"battery": 9}, "charge_percent": {"battery": 0.1}}
    jump = {"kind": "phase-jump", "time_s": 0.1, "angle_deg": 30}
    trace = study.run(design, Source(15, 20, 1), start, [jump], duration_s=15, sample_s=0.001)
    assert np.ptp(trace.units("p_pu")[-1000:]) < 1e-3


def test_a_unit_at_its_maximum_power_point_is_pushed_the_way_that_it_can_move(designed):
    design = designed("wind-statcom")
    run = equals_scenario(design, step_scenarios(design)["nine-bus"])
    turbine_mw = 180 * simulate(run, design.with_one_apart())["unit2_p_pu"]
    assert turbine_mw[-1] - turbine_mw[0] == pytest.approx(run.events[0].active_mw, rel=0.1)
