"""Sizing beside machines, and for an operator's rules."""

from types import SimpleNamespace

import pytest

import synth
from studies.hydro_battery import PRICES, SIZES
from synth.base.progress import silent
from synth.confirmation.trial import Purpose
from synth.design.optimum import Price
from synth.explore.sizing import search
from synth.explore.sizing.model import load_sizing
from synth.explore.sizing.program import Allowance, SizingProgram, fleet_of
from tests.with_rules import SHORT, hydro

ON_OFFER = dict.fromkeys(SIZES) | PRICES
ENGINE = {"turbine": "engine", "water_time_s": None, "source_lag_s": 0.05, "servo_time_s": 0.05}


def bought(tables):
    file = load_sizing(tables)[0]
    return fleet_of(file, SizingProgram(file, Allowance()).cheapest("clarabel"))


def battery_mw(problem):
    return 2 * problem.units[1].power_range_mw[1]


def test_the_rules_need_at_most_half_the_battery_of_an_instant_droop():
    instant, within = (bought(hydro(rules, battery=ON_OFFER)) for rules in (None, SHORT))
    assert battery_mw(instant) > 8  # all of the reserve, while the turbine moves the wrong way
    assert (0.86 - 0.65) * 8 < battery_mw(within) < battery_mw(instant) / 2  # it reaches 0.65 alone
    assert within.units[0] == synth.load_problem(hydro()).units[0]


def test_beside_a_gate_s_rate_and_a_condenser_the_battery_takes_a_triangle():
    """The engine has 6 MW after 6 s at best, and the rotors give only the first part."""
    tables = hydro(None, ENGINE, ON_OFFER, inertia_constant_s=6)
    tables["disturbance"] = {"active_mw": 6, "horizon_s": 20}
    condenser = {"name": "condenser", "kind": "synchronous", "turbine": "none", "rating_mva": 9}
    tables["unit"].append(condenser | {"node": "11 kV"})
    problem = bought(tables)
    assert 3 < battery_mw(problem) < 6 and len(problem.units) == 3
    assert 6 * 6 / 2 < 2 * problem.units[1].capacity_mwh * 3600 * 0.4 < 1.3 * 6 * 6 / 2


def test_an_offer_too_small_for_the_rules_says_what_it_carries(tmp_path):
    small = ON_OFFER | {"largest_headroom_mw": 0.5}
    result = synth.size(hydro(SHORT, battery=small), tmp_path)
    assert not result.holds and 'raise the largest sizes of "battery"' in result.summary


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rating_mva": None, "price_per_mva": 1}, "rating_mva is missing, and a machine's sizes"),
        ({"power_range_mw": None, "price_per_mw": 1}, "power_range_mw is missing, and a machine"),
        ({"price_per_mj": 1}, "a machine has no storage"),
    ],
)
def test_a_machine_is_not_bought(keys, message):
    with pytest.raises(synth.InputError, match=message):
        load_sizing(hydro(turbine=keys, battery=ON_OFFER))


def test_a_failure_in_the_envelope_buys_storage_that_outlasts_the_gate(monkeypatch):
    def fitted(_file, allowance, *_):
        asked.append(allowance.spare.get(("battery", "energy_mj"), 1))
        return search.Fleet(allowance, None, SimpleNamespace(problem=len(asked)))

    def confirm(*_):
        runs = {"failure": SimpleNamespace(purpose=Purpose.FAILURE)}
        return SimpleNamespace(verdict="not confirmed", found_no_instability=True, runs=runs)

    asked, file = [], load_sizing(hydro(battery=ON_OFFER))[0]
    for name in "require_enough_on_offer", "certify", "_more_forming", "_size_may_help":
        monkeypatch.setattr(search, name, lambda *_, **__: None)
    monkeypatch.setattr(search, "fitted", fitted)
    monkeypatch.setattr(search, "confirm", confirm)
    search.confirmed_fleet(file, "clarabel", silent)
    assert asked == [1, 4, 16, 64]


def test_storage_grows_only_where_it_is_cheap_for_what_it_gains():
    """It costs 200 for each kWh, of which 40 % can be given."""
    file = load_sizing(hydro(battery=ON_OFFER))[0]
    problem = synth.load_problem(hydro())

    def growth(times_its_cost):
        gain = times_its_cost * 200e3 / 0.4 / file.cost(problem)
        optimum = SimpleNamespace(prices=[Price("energy", "battery", gain, "MWh")])
        design = SimpleNamespace(problem=problem, utilisation=1.0, optimum=optimum)
        return search._with_bargains(file, Allowance(), design).bargains

    assert not growth(1.5) and growth(3) == {("battery", "energy_mj"): pytest.approx(3)}
