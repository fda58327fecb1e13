"""The program against a two-unit case solved by hand.

Wind with headroom H and lag τ gives H·(1 − e^{−t/τ}). Instant storage gives the rest of the step
P, so it needs the rating P and the energy τ·(P − (H − P)·ln(H/(H − P))). A MW of headroom saves
τ·(ln(H/(H − P)) − P/H) of that energy, and the prices here make this pay up to H = 2P.
"""

from math import exp, hypot, log

import pytest
from pytest import approx

from synth.explore.sizing.hand_rules import sized_for_rule
from synth.explore.sizing.model import SizingFile
from synth.explore.sizing.prices import marginal_prices
from synth.explore.sizing.program import Allowance, SizingProgram, fleet_of
from synth.explore.sizing.search import Fleet

P, LAG_S, HORIZON_S, PER_MVA, PER_MW, PER_MJ = 20, 1.5, 30, 70, 10, 60
PER_WIND_MW = PER_MJ * LAG_S * (log(2) - 0.5)
NO_BUFFER = {"dc_capacitance_s": 1e-4}
WIND = {"name": "wind", "rating_mva": 100, "source_lag_s": LAG_S, "price_per_mw": PER_WIND_MW}
STORAGE = {"name": "store", "source_lag_s": 0, "price_per_mva": PER_MVA, "price_per_mw": PER_MW}
WIND, STORAGE = WIND | NO_BUFFER, STORAGE | NO_BUFFER | {"price_per_mj": PER_MJ}


def sizing(*units, branch=(), **step):
    target = {"inertia_s": 2, "damping_pu": 50, "voltage_gain_pu": 5, "angle_deg": "network"}
    step = {"active_mw": P, "horizon_s": HORIZON_S} | step
    return SizingFile(format=1, target=target, disturbance=step, unit=units, branch=branch)


def cheapest(file):
    return SizingProgram(file, Allowance()).cheapest("clarabel")


def prices(file):
    rows = marginal_prices(file, Fleet(Allowance(), cheapest(file), None), "clarabel")
    return {name: price for name, _, price in rows}


def test_two_units_match_the_solution_by_hand():
    file = sizing(WIND, STORAGE)
    energy_mj = LAG_S * P * (1 - log(2))
    cost = 2 * P * PER_WIND_MW + P * (PER_MVA + PER_MW) + energy_mj * PER_MJ
    purchase = cheapest(file)
    wind, store = fleet_of(file, purchase).units
    assert purchase.cost == approx(cost, rel=0.01)  # the first 4 ms count as their mean
    assert (wind.rating_mva, wind.headroom_mw) == (100, approx(2 * P, rel=0.04))
    assert (store.rating_mva, store.headroom_mw) == approx((P, P), rel=0.02)
    assert store.energy_mj == approx(energy_mj, rel=0.04)
    assert prices(file)["active_mw"] == approx(cost / P, rel=0.01)  # all grows with the step
    assert prices(file)["horizon_s"] == 0


def test_a_cap_is_priced_at_the_energy_that_it_costs():
    cap = 25
    saved_mj = LAG_S * (log(cap / (cap - P)) - P / cap)
    found = prices(sizing(WIND | {"largest_headroom_mw": cap}, STORAGE))
    assert found['largest_headroom_mw of "wind"'] == approx(PER_WIND_MW - saved_mj * PER_MJ, 0.06)


def test_storage_alone_pays_for_each_second_and_for_apparent_power():
    found = prices(sizing(STORAGE, active_mw=-P, reactive_mvar=15))
    apparent = hypot(P, 15)
    assert found["horizon_s"] == approx(P * PER_MJ, rel=1e-3)
    assert found["reactive_mvar"] == approx(PER_MVA * 15 / apparent, rel=5e-3)
    assert found["active_mw"] == approx(PER_MVA * P / apparent + PER_MW + HORIZON_S * PER_MJ, 1e-3)


def test_the_low_pass_rule_leaves_storage_a_whole_lag_of_the_step():
    wind, store = sized_for_rule(
        sizing(WIND, STORAGE), "low-pass", 0.96, Allowance(), "clarabel"
    ).units
    energy_mj = P * LAG_S * (1 - exp(-HORIZON_S / LAG_S))
    found = wind.headroom_mw, store.rating_mva, store.energy_mj
    assert found == approx([x / 0.96 for x in (P, P, energy_mj)], rel=0.01)


def test_the_low_pass_rule_fails_where_the_sources_cannot_carry_the_steady_state():
    file = sizing(WIND | {"largest_headroom_mw": 15}, STORAGE)
    assert sized_for_rule(file, "low-pass", 0.96, Allowance(), "clarabel") is None


def test_sharing_by_rating_picks_the_cheaper_of_two_instant_sources():
    source = {"source_lag_s": 0, "price_per_mva": 1}
    units = [source | {"name": name, "price_per_mw": price} for name, price in (("a", 3), ("b", 2))]
    (unit,) = sized_for_rule(sizing(*units), "rating", 0.96, Allowance(), "clarabel").units
    assert (unit.name, unit.rating_mva) == ("b", approx(P / 0.96, rel=0.01))


def test_a_dear_candidate_goes_with_its_cable():
    dear = STORAGE | {"name": "dear", "price_per_mj": 1e4, "price_per_mva": 1e4}
    cables = [{"from": "pcc", "to": name, "x_pu": 0.01} for name in ("wind", "store", "dear")]
    file = sizing(WIND, STORAGE, dear, branch=cables)
    problem = fleet_of(file, cheapest(file))
    assert [unit.name for unit in problem.units] == [b.end for b in problem.branches]
    assert [unit.name for unit in problem.units] == ["wind", "store"]


@pytest.mark.parametrize("currency", [1e-6, 1e9])
def test_the_currency_does_not_matter(currency):
    units = [
        {key: value * currency if "price" in key else value for key, value in unit.items()}
        for unit in (WIND, STORAGE)
    ]
    assert cheapest(sizing(*units)).cost == approx(currency * cheapest(sizing(WIND, STORAGE)).cost)
