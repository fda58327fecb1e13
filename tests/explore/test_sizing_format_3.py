"""Sizing in the terms of format 3: a range, a capacity, a datasheet and an envelope."""

import tomllib
from math import hypot

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import synth
from synth.base.errors import InputError
from synth.explore.sizing.candidate import design_power_mw, size_of
from synth.explore.sizing.envelope import MOST_CURRENT, cheapest_with_room
from synth.explore.sizing.model import load_sizing
from synth.explore.sizing.program import Allowance, fleet_of
from synth.plant.model import Plant
from synth.problem.writing import problem_toml

HEAD = {
    "format": 3,
    "target": {"inertia_constant_s": 2, "frequency_droop_percent": 4, "voltage_droop_percent": 5},
    "disturbance": {"active_mw": 18, "horizon_s": 20},
}
OPEN = {"name": "a", "count": 2, "price_per_mva": 70, "price_per_mw": 10, "price_per_kwh": 0.2}
PARTS = {"rated_voltage_v": 690, "filter_l_uh": 45, "filter_c_uf": 1400, "filter_r_mohm": 1}
PARTS |= {"dc_voltage_v": 1250, "dc_capacitance_mf": 28}
SIZES = {"power_range_kw": [-3000, 3600], "dispatch_kw": 600, "capacity_mwh": 7.3}
PRODUCT = OPEN | PARTS | SIZES | {"datasheet_rating_kva": 4200}


def bought(*units, **tables):
    """With no margin: the cost, and the problem as it is written and read again."""
    file, read = load_sizing(HEAD | {"unit": list(units)} | tables)
    _, purchase = cheapest_with_room(file, Allowance(), "clarabel")
    problem = fleet_of(file, purchase)
    written = tomllib.loads(problem_toml(problem, read.tables))
    assert synth.load_problem(written) == problem
    assert file.cost(problem) >= 0.999 * purchase.cost
    return file.cost(problem), problem, written["unit"]


def test_a_range_and_a_capacity_are_bought_as_by_hand():
    """18 MW for 20 s are 0.1 MWh, which 20 % of the capacity must hold."""
    charge = {"charge_range_percent": [10, 90], "charge_percent": 70}
    cost, _, (unit,) = bought(OPEN | charge | {"dispatch_mw": 1, "dc_capacitance_s": 1e-4})
    assert unit["power_range_mw"] == approx([-8, 10], rel=2e-3)
    assert unit["capacity_mwh"] == approx(0.25, rel=2e-3)
    assert not {"headroom_mw", "energy_mj"} & unit.keys()
    assert cost == approx(2 * (70 * unit["rating_mva"] + 10 * 9 + 200 * 0.25), rel=2e-3)


def test_a_bound_on_the_capacity_and_a_range_of_dispatch_are_kept():
    _, _, (unit,) = bought(OPEN | {"least_capacity_kwh": 4000, "dispatch_range_mw": [-2, 12]})
    assert unit["capacity_mwh"] == 4
    assert unit["power_range_mw"] == approx([-9, 12], rel=2e-3)


def test_a_datasheet_grows_as_a_whole_and_keeps_its_keys():
    _, problem, (unit,) = bought(PRODUCT)
    scale = unit["rating_mva"] / 4.2
    assert scale == approx(9 / 3, rel=2e-3)  # each has 3 MW above its dispatch
    for key, stated in SIZES.items():
        assert unit[key] == approx(np.multiply(scale, stated), rel=1e-5)
    assert PARTS.keys() <= unit.keys()
    sheet = {"name": "a", "rating_kva": 4200} | PARTS | SIZES
    original = synth.load_problem(HEAD | {"unit": [sheet]}).units[0]
    assert problem.units[0].in_per_unit(50) == approx(original.in_per_unit(50), rel=1e-5)


def test_the_rating_holds_the_envelope():
    """Behind next to no impedance, the current is |P + jQ|/v."""
    bare = {"transformer_x_pu": 1e-4, "transformer_r_pu": 0, "filter_c_pu": 1e-4}
    grid = {"short_circuit_ratio": 5, "voltage_pu": [0.9, 1.1], "reactive_range_mvar": [-24, 10]}
    _, _, (unit,) = bought(OPEN | bare, grid=grid)
    needed_mva = hypot(18, 24) / 0.9 / 1.2 / MOST_CURRENT
    assert needed_mva < 2 * unit["rating_mva"] < 1.02 * needed_mva


@settings(max_examples=20)
@given(st.floats(0, 4), st.floats(0, 50), st.floats(10, 90), st.booleans())
def test_the_program_and_the_plant_agree_on_the_sizes(power_mw, reserve, charge, follows):
    unit = {"name": "a", "rating_mva": 5, "power_range_mw": [-1, 4], "capacity_mwh": 2}
    unit |= {"charge_range_percent": [5, 95], "charge_percent": round(charge, 3)}
    weather = {"available_mw": round(power_mw, 3), "reserve_percent": round(reserve, 3)}
    unit |= weather if follows else {"dispatch_mw": round(power_mw, 3)}
    problem = synth.load_problem(HEAD | {"unit": [unit]})
    (stated,), (built,) = problem.units, Plant.of(problem).units
    assert design_power_mw(stated) == approx(built.dispatch_mw)
    assert size_of(stated, "headroom_mw") == approx(sorted(built.reserve_mw), abs=1e-9)
    assert size_of(stated, "energy_mj") == approx((built.energy_mj, built.capacity_mj))


def test_a_fleet_table_offers_the_same(written):
    path = written(HEAD | {"units_file": "offers.csv"})
    cells = (str(value).replace(",", ";") for value in PRODUCT.values())
    path.with_name("offers.csv").write_text(f"{','.join(PRODUCT)}\n{','.join(cells)}\n", "utf-8")
    assert load_sizing(path)[0] == load_sizing(HEAD | {"unit": [PRODUCT]})[0]


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        (OPEN | PARTS, "state the datasheet's as datasheet_rating_mva"),
        (PRODUCT | {"rating_mva": 4}, "datasheet_rating_kva has no effect"),
        (PRODUCT | {"filter_l_uh": 0.045}, "which no converter has"),
        (PRODUCT | {"power_range_kw": [-5000, 5000]}, "power_range_kw = .* leaves no room"),
        (PRODUCT | {"least_capacity_mwh": 1}, "capacity_mwh is stated, so least_capacity_mwh"),
        (OPEN | {"charge_percent": 100}, "at an end of its range"),
        (OPEN | {"least_capacity_mwh": 1, "least_energy_mj": 1}, "both bound the storage"),
        (OPEN | {"least_capacity_mwh": 1, "largest_energy_mj": 1000}, "swap them"),
        (OPEN | {"rating_mva": 5, "dispatch_mw": 3, "least_headroom_mw": 3}, "add up to more"),
    ],
)
def test_bad_input_names_the_fix(unit, message):
    with pytest.raises(InputError, match=message):
        load_sizing(HEAD | {"unit": [unit]})


def test_a_start_beyond_what_is_bought_is_explained():
    scenario = [{"name": "s", "duration_s": 1, "start": {"dispatch_mw": {"a": 11}}}]
    with pytest.raises(InputError, match="might not be bought"):
        bought(OPEN, scenario=scenario)
    with pytest.raises(InputError, match='with the sizes that are bought, scenario "s"'):
        bought(OPEN | {"least_rating_mva": 12}, scenario=scenario)
