"""Sizing for ramps, recordings, several steps, constraints on a factor, and step_bounds."""

from math import exp

import pytest
from pytest import approx

import synth
from synth.design.stated import measured_constraints
from synth.explore.sizing.model import SizingFile
from synth.explore.sizing.prices import marginal_prices
from synth.explore.sizing.program import Allowance, SizingProgram
from synth.explore.sizing.search import AIM, Fleet, fitted

CABLE = {"feeder_r_pu": 0.01, "feeder_x_pu": 0.03, "dc_capacitance_s": 0.096}
WIND = {"name": "wind", "rating_mva": 70, "headroom_mw": 14, "source_lag_s": 1.5} | CABLE
BATTERY = {"name": "battery", "price_per_mva": 70, "price_per_mw": 30, "price_per_mj": 20} | CABLE
BATTERY |= {"source_lag_s": 0.01}
TARGET = {"inertia_constant_s": 1, "frequency_droop_percent": 4, "voltage_droop_percent": 10}
IN_2_S = {"time_s": [0, 0.5, 2, 6], "least": [0, 0, 0.85, 0.95], "most": [1.1] * 4}
STEP = {"active_mw": 10, "horizon_s": 8}
RAMP = {"kind": "ramp", "rate_hz_per_s": 0.5, "duration_s": 0.4, "horizon_s": 8}


def tables(disturbance, wind=None, battery=None, **others):
    units = [WIND | (wind or {}), BATTERY | (battery or {})]
    return {"format": 3, "target": TARGET, "disturbance": disturbance, "unit": units} | others


def cheapest(*args, **others):
    file = SizingFile.model_validate(tables(*args, **others))
    return SizingProgram(file, Allowance()).cheapest("clarabel")


def test_filters_buy_what_free_signals_do_for_a_step():
    assert cheapest([STEP, STEP | {"active_mw": 3}]).cost == approx(cheapest(STEP).cost, rel=0.01)


def test_each_side_of_a_stated_headroom_meets_its_own_step():
    sided = {"headroom_mw": [30, 2]}
    down, up = (cheapest(STEP | {"active_mw": pair}, sided) for pair in ([10, 1], [1, 10]))
    assert up.sizes["energy_mj"][1] > 8 * 7.9 > 10 * down.sizes["energy_mj"][1]


def test_beside_a_pinned_factor_the_battery_gives_the_rest():
    sizes = cheapest(STEP, {"participation": {"num": [0.6, 0.6], "den": [2, 1]}}).sizes
    rest_mj = 10 * (0.4 * 8 + 0.3 * 2 * (1 - exp(-4)))
    assert (sizes["headroom_mw"][1], sizes["energy_mj"][1]) == approx((7, rest_mj), rel=0.01)


def test_a_ramp_limit_leaves_the_battery_a_triangle():
    """The wind reaches 2 MW within the first second at best, and 10 MW after five."""
    energy_mj = cheapest(STEP, {"ramp_limit_mw_per_s": 2}).sizes["energy_mj"][1]
    assert 8 * 4 / 2 < energy_mj < 1.1 * 10 * 5 / 2


def test_a_recording_buys_what_the_wind_lacks():
    """The droop gives 50 MW/Hz, so 0.4 Hz ask for 6 MW more than the wind has."""
    slow = {"kind": "trace", "time_s": [0, 20, 30], "frequency_hz": [50, 49.6, 49.6]}
    assert cheapest(slow, battery={"price_per_mj": 0.01}).sizes["headroom_mw"][1] == approx(
        6, rel=0.03
    )


def test_the_price_of_the_disturbances_is_a_finite_difference():
    file = SizingFile.model_validate(tables(RAMP))
    fleet = Fleet(Allowance(), SizingProgram(file, Allowance()).cheapest("clarabel"), None)
    price = marginal_prices(file, fleet, "clarabel")[0][2]
    more, less = (cheapest(RAMP | {"rate_hz_per_s": rate}).cost for rate in (0.52, 0.48))
    assert price == approx((more - less) / 8, rel=0.05)


def test_bounds_that_allow_two_seconds_need_less_battery():
    at_once = {"time_s": [0], "least": [1], "most": [1]}
    instant, held, bounded = (
        cheapest(RAMP, target=TARGET | bounds).sizes["headroom_mw"][1]
        for bounds in ({}, {"step_bounds": at_once}, {"step_bounds": IN_2_S})
    )
    assert bounded < 0.5 * instant and held == approx(instant, rel=0.15)


def test_a_design_that_lacks_only_energy_gets_only_energy(monkeypatch):
    """Its factors have too few slow poles to follow the ramp limit as closely as the program's."""
    file = SizingFile.model_validate(tables(STEP | {"horizon_s": 20}, {"ramp_limit_mw_per_s": 1}))
    monkeypatch.setattr("synth.explore.sizing.search._FITS", 2)
    fleet = fitted(file, Allowance(1 / AIM), AIM, "clarabel")
    assert fleet.design.fits and fleet.design.plant.units[1].headroom_mw < 11
    assert fleet.allowance.surplus["battery", "energy_mj"] > 1.1


@pytest.mark.usefixtures("without_plots", "without_range_search")
def test_the_fleet_is_designed_for_the_file_s_objective_and_notch(tmp_path):
    wind, objective = {"notch": {"frequency_hz": 0.3, "largest_share": 0.2}}, {"minimise": "wear"}
    battery = {
        "wear_cost": 1,
        "least_rating_mva": 25,
        "least_headroom_mw": 15,
        "least_energy_mj": 40,
    }
    result = synth.size(tables(RAMP, wind, battery, objective=objective), tmp_path)
    assert result.holds and "least wear" in result.summary
    problem = synth.load_problem(tmp_path / "problem.toml")
    assert problem.minimises_wear and problem == result.design.problem
    assert [each.holds for each in measured_constraints(result.design)] == [True, True]


def test_constraints_that_no_size_can_meet_are_named(tmp_path):
    slow = {"ramp_limit_mw_per_s": 1}
    result = synth.size(tables(STEP, slow, slow), tmp_path)
    assert (
        not result.holds and 'the ramp limit of "wind" and the ramp limit of "b' in result.summary
    )


def test_a_recording_that_asks_for_nothing_is_refused(tmp_path):
    flat = {"kind": "trace", "time_s": [0, 5], "frequency_hz": [50, 50]}
    with pytest.raises(synth.InputError, match="disturbance"):
        synth.size(tables(flat), tmp_path)
    assert cheapest(flat | {"frequency_hz": [50, 50.00001]}).cost == 0
