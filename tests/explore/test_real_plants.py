"""Tuning, sizing and sweeps, in the operator's terms."""

import pandas as pd
import pytest
import tomli_w

import synth
from synth.explore.sizing import study as sizing_study


@pytest.fixture
def battery(changed):
    return changed("battery", disturbance={"horizon_s": 3}, design={"order": 2}).to_document()


def written(document, folder):
    (path := folder / "study.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return path


@pytest.mark.usefixtures("without_range_proof")
def test_tuning_finds_h_and_a_droop_that_the_plant_then_shows(battery, tmp_path):
    battery["target"] = {"inertia_constant_s": [2, 12], "voltage_droop_percent": 10}
    battery["requirements"] = {"largest_frequency_deviation_hz": 0.3}
    tuned = synth.tune(written(battery, tmp_path), tmp_path / "out")
    assert tuned.holds
    assert 0.28 < tuned.table["measured"][0] <= 0.3
    assert synth.run(tmp_path / "out" / "problem.toml").measured == pytest.approx(
        tuned.target, 0.03
    )


def test_a_no_from_tuning_names_what_the_file_sets(battery, tmp_path):
    gains = {"voltage_kp": 1.5, "voltage_ki": 10, "current_kp": 3, "current_ki": 20}
    battery["unit"] = [unit | gains for unit in battery["unit"]]
    battery["target"]["inertia_constant_s"] = [2, 12]
    battery["requirements"] = {"largest_frequency_deviation_hz": 0.3}
    tuned = synth.tune(written(battery, tmp_path), tmp_path / "out")
    assert not tuned.holds
    assert 'the inner loops of "phase 1" and "phase 2"' in tuned.summary.splitlines()[-1]
    assert "frequency_droop_percent" in tuned.summary.splitlines()[-1]


@pytest.mark.usefixtures("without_range_proof")
def test_sizing_buys_for_each_converter_and_warns_far_above_its_bound(
    battery, tmp_path, monkeypatch
):
    monkeypatch.setattr(sizing_study, "_FAR_ABOVE", 1.02)
    for unit in battery["unit"]:
        del unit["energy_mj"]
        unit["price_per_kwh"] = 360
    sized = synth.size(written(battery, tmp_path), tmp_path / "out")
    assert sized.holds
    assert sized.least_cost == pytest.approx(60 * 3 * 100, rel=0.03)  # the step's MJ, at 100 each
    assert sized.cost == pytest.approx(100 * sized.table["energy_mj"] @ [32, 14])
    assert "times that bound" in sized.summary


def test_a_sweep_varies_a_key_in_either_unit(problems, tmp_path):
    vary = [
        {"key": "disturbance.active_mw", "values": [0.015, 0.03]},  # the file has it in kW
        {"key": "target.inertia_constant_s", "values": [3]},
        {"key": "unit.solar.headroom_kw", "values": [1.0], "relative": True},
        {"key": "design.order", "values": [4]},
    ]
    file = {"format": 2, "problem_file": str(problems / "microgrid.toml"), "sweep": {"vary": vary}}
    assert synth.sweep(written(file, tmp_path), tmp_path / "out", workers=1).holds
    half, whole = pd.read_csv(tmp_path / "out" / "sweep.csv")["utilisation"]
    assert whole == pytest.approx(2 * half, rel=0.01)


def test_the_kind_can_be_swept(problems, tmp_path):
    vary = [{"key": "unit.battery.kind", "values": ["grid-forming", "grid-following"]}]
    file = {"format": 2, "problem_file": str(problems / "hybrid.toml"), "sweep": {"vary": vary}}
    synth.sweep(written(file, tmp_path), tmp_path / "out", workers=1)
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert list(table["verdict"]) == ["feasible", "infeasible"]
    assert "every unit follows the grid" in table["reason"][1]


@pytest.mark.usefixtures("without_range_proof")
def test_sizing_forms_the_grid_for_the_first_instant_and_buys_the_rest_cheaply(changed, tmp_path):
    document = changed("hybrid", disturbance={"horizon_s": 6}, design={"order": 3}).to_document()
    sizes = ("rating_mva", "headroom_mw", "energy_mj", "dispatch_range_mw")
    store = {key: value for key, value in document["unit"].pop().items() if key not in sizes}
    store |= {"node": "battery", "price_per_mw": 10, "count": 10}
    document["unit"] += [
        store | {"name": "forming", "price_per_mva": 90, "price_per_mj": 100},
        store | {"name": "other", "price_per_mva": 30, "price_per_mj": 5, "kind": "grid-following"},
    ]
    sized = synth.size(written(document, tmp_path), tmp_path / "out")
    bought = sized.table.set_index("unit")
    assert sized.holds
    assert 10 * bought["headroom_mw"]["forming"] >= 50
    assert bought["energy_mj"]["other"] > 3 * bought["energy_mj"]["forming"]
    assert "of its rating forms the grid" in sized.summary


@pytest.mark.usefixtures("without_range_proof")
def test_a_hybrid_is_tuned(changed, tmp_path):
    document = changed("hybrid", disturbance={"horizon_s": 3}, design={"order": 3}).to_document()
    document["target"] = {"inertia_constant_s": 3, "voltage_droop_percent": 15}
    document["requirements"] = {"largest_frequency_deviation_hz": 0.2}
    tuned = synth.tune(written(document, tmp_path), tmp_path / "out")
    assert tuned.holds
    assert 0.18 < tuned.table["measured"][0] <= 0.2
