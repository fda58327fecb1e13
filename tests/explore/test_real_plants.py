"""Tuning and sizing, in the operator's terms."""

import pytest

import synth
from synth.explore.sizing import study as sizing_study

pytestmark = pytest.mark.usefixtures("without_plots", "without_range_search")


@pytest.fixture
def battery(example):
    """One unit's inner loops are designed again for each target or size."""
    return example("battery", ["phase 2"], disturbance={"horizon_s": 3}, design={"order": 2})


def test_tuning_finds_h_and_a_droop_that_the_plant_then_shows(battery, written, tmp_path):
    battery["target"] = {"inertia_constant_s": [2, 12], "voltage_droop_percent": 10}
    battery["requirements"] = {"largest_frequency_deviation_hz": 0.3}
    tuned = synth.tune(written(battery), tmp_path / "out")
    assert tuned.holds
    assert 0.28 < tuned.table["measured"][0] <= 0.3
    assert synth.run(tmp_path / "out" / "problem.toml").measured == pytest.approx(
        tuned.target, 0.03
    )


def test_a_no_from_tuning_names_what_the_file_sets(changed, written, tmp_path):
    battery = changed("battery", disturbance={"horizon_s": 3}, design={"order": 0}).to_document()
    gains = {"voltage_kp": 1.5, "voltage_ki": 10, "current_kp": 3, "current_ki": 20}
    battery["unit"] = [unit | gains for unit in battery["unit"]]
    battery["target"]["inertia_constant_s"] = [2, 12]
    battery["requirements"] = {"largest_frequency_deviation_hz": 0.3}
    tuned = synth.tune(written(battery), tmp_path / "out")
    assert not tuned.holds
    assert 'the inner loops of "phase 1" and "phase 2"' in tuned.summary.splitlines()[-1]
    assert "frequency_droop_percent" in tuned.summary.splitlines()[-1]


def test_sizing_buys_for_each_converter_and_warns_far_above_its_bound(
    battery, written, tmp_path, monkeypatch
):
    monkeypatch.setattr(sizing_study, "_FAR_ABOVE", 1.02)
    for unit in battery["unit"]:
        del unit["energy_mj"]
        unit["price_per_kwh"] = 360
    sized = synth.size(written(battery), tmp_path / "out")
    assert sized.holds
    assert sized.least_cost == pytest.approx(60 * 3 * 100, rel=0.03)  # the step's MJ, at 100 each
    assert sized.cost == pytest.approx(100 * sized.table["energy_mj"] @ [32, 14])
    assert "times that bound" in sized.summary


def test_sizing_forms_the_grid_for_the_first_instant_and_buys_the_rest_cheaply(
    example, written, tmp_path
):
    document = example("hybrid", ["battery"], disturbance={"horizon_s": 6}, design={"order": 3})
    sizes = ("rating_mva", "headroom_mw", "energy_mj", "dispatch_range_mw")
    storage = {key: value for key, value in document["unit"].pop().items() if key not in sizes}
    storage |= {"node": "battery", "price_per_mw": 10, "count": 10}
    # The loops that synth designs for the fleet that is bought.
    following = {"current_kp": 0.34, "current_ki": 2.72, "pll_kp": 77, "pll_ki": 2964.5}
    following |= {"kind": "grid-following", "active_damping_pu": 0, "voltage_feedforward": 1}
    forming = {"voltage_kp": 0.71, "voltage_ki": 1.42, "current_kp": 0.29, "current_ki": 2.32}
    forming |= {"virtual_r_pu": 0.017, "virtual_x_pu": 0.073, "current_feedforward": 0.96}
    document["unit"] = [solar | following for solar in document["unit"]]
    document["unit"] += [
        storage | forming | {"name": "forming", "price_per_mva": 90, "price_per_mj": 100},
        storage | following | {"name": "other", "price_per_mva": 30, "price_per_mj": 5},
    ]
    sized = synth.size(written(document), tmp_path / "out")
    bought = sized.table.set_index("unit")
    assert sized.holds
    assert 10 * bought["headroom_mw"]["forming"] >= 50
    assert bought["energy_mj"]["other"] > 3 * bought["energy_mj"]["forming"]
    assert "of its rating forms the grid" in sized.summary


def test_a_hybrid_is_tuned(example, written, tmp_path):
    document = example("hybrid", disturbance={"horizon_s": 3}, design={"order": 3})
    document["target"] = {"inertia_constant_s": 3, "voltage_droop_percent": 15}
    document["requirements"] = {"largest_frequency_deviation_hz": 0.2}
    tuned = synth.tune(written(document), tmp_path / "out")
    assert tuned.holds
    assert 0.18 < tuned.table["measured"][0] <= 0.2
