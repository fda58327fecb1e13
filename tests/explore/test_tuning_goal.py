"""Tuning with a droop that may lag, and with what else a format 3 problem can state."""

import pytest
from pytest import approx

import synth
from synth.design.stated import measured_constraints
from synth.explore.tuning.model import load_tuning
from synth.explore.tuning.step_bounds import with_its_bounds

CABLE = {"feeder_r_pu": 0.01, "feeder_x_pu": 0.03, "dc_capacitance_s": 0.096}
WIND = {"name": "wind", "rating_mva": 70, "headroom_mw": 20, "source_lag_s": 3} | CABLE
BATTERY = {"name": "battery", "rating_mva": 12, "headroom_mw": 8, "energy_mj": 8} | CABLE
BATTERY |= {"source_lag_s": 0.01}
TARGET = {"inertia_constant_s": 1, "voltage_droop_percent": 10}
LATE = {"frequency_change_hz": -0.2, "time_s": [3, 5], "least_mw": [4, 8]}
TABLES = {"format": 3, "target": TARGET, "unit": [WIND, BATTERY], "envelope": [LATE]}


def bounds_of(lowered_by=0, **tables):
    file = with_its_bounds(
        load_tuning(TABLES | tables)[0], {"frequency_droop_percent": 4}, lowered_by
    )
    return file and file.target.step_bounds


def test_the_bounds_are_the_envelopes_over_the_droop_s_power():
    """A droop of 4 % gives 10 MW for 0.2 Hz, or 5 MW beyond a dead band of half that."""
    bounds = bounds_of()
    assert (bounds.time_s, bounds.least) == ((0, 2.75, 2.75, 4.75), (0, 0, 0.4, 0.8))
    assert bounds_of(target=TARGET | {"frequency_deadband_hz": 0.1}).least[2:] == (0.8, 0.98)
    assert bounds_of(0.1).least == approx((0, 0, 0.3, 0.7))
    earlier = {"frequency_change_hz": 0.4, "time_s": [1.25], "least_mw": [10]}
    assert bounds_of(envelope=[LATE, earlier]).least == (0, 0, 0.5, 0.5, 0.8)


@pytest.mark.parametrize(
    "tables",
    [
        {"format": 2},
        {"target": {"inertia_s": 2}},
        {"target": TARGET | {"step_bounds": {"time_s": [0], "least": [1], "most": [1.05]}}},
        {"envelope": [LATE | {"time_s": [0.3, 5], "least_mw": [10, 10]}]},
        {"envelope": [{"frequency_change_hz": -0.2, "time_s": [3], "most_mw": [9]}]},
    ],
)
def test_there_are_none_where_the_droop_may_not_lag(tables):
    assert bounds_of(**tables) is None


@pytest.mark.usefixtures("without_plots", "without_range_search")
def test_a_fleet_too_small_for_an_instant_droop_is_tuned_with_a_lag(tmp_path):
    wind = WIND | {"notch": {"frequency_hz": 0.5, "largest_share": 0.5}}
    result = synth.tune(TABLES | {"unit": [wind, BATTERY]}, tmp_path)
    assert result.holds and "the droop lags" in result.summary
    assert "peak power held, no target was found" in result.summary
    assert result.target["frequency_droop_percent"] == approx(5, rel=0.1)
    assert [each.holds for each in measured_constraints(result.design)] == [True, True]
    assert synth.load_problem(tmp_path / "problem.toml") == result.design.problem


def test_stated_bounds_come_with_a_ramp_for_each_envelope():
    bounds = {"time_s": [0, 3], "least": [0, 0.9], "most": [1.1, 1.1]}
    file, _ = load_tuning(TABLES | {"target": TARGET | {"step_bounds": bounds}})
    problem = file.problem(TARGET | {"frequency_droop_percent": 4}, 3 + 0j)
    step, ramp = problem.disturbances
    assert (step.active_mw, ramp.change_hz, ramp.duration_s) == (3, approx(0.2), 0.25)
    assert problem.target.step_bounds.least == (0, 0.9)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"disturbance": [{"active_mw": 5}]}, r"a list \[\[disturbance\]\] cannot be tuned for"),
        ({"disturbance": {"active_mw": [5, 6]}}, "each direction cannot be tuned for"),
        ({"disturbance": {"kind": "ramp", "rate_hz_per_s": 1}}, r"as an \[\[envelope\]\]"),
        ({"objective": {"minimise": "wear"}}, "add it to the problem.toml"),
    ],
)
def test_what_a_tuning_cannot_use_is_refused(tmp_path, tables, message):
    with pytest.raises(synth.InputError, match=message):
        synth.tune(TABLES | tables, tmp_path)
