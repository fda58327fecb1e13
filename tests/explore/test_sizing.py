import json
from dataclasses import replace
from math import log
from pathlib import Path

import pytest
from pytest import approx

import synth
from studies.plants import sampled
from synth.base.errors import InputError
from synth.certificate.search.issue import certify
from synth.confirmation import confirm
from synth.design.rules import share_by_rating
from synth.explore.sizing import search
from synth.explore.sizing.model import load_sizing
from synth.files.reading import read_document

SAMPLE = Path(__file__).parent / "format-1" / "sizing.toml"
TABLES = read_document(SAMPLE)
WIND, STORAGE = TABLES["unit"]


def without(table, *keys):
    return {key: value for key, value in table.items() if key not in keys}


def test_the_sized_fleet_is_confirmed_and_matches_the_solution_by_hand(written, tmp_path):
    result = synth.size(SAMPLE, tmp_path)
    assert result.holds
    assert synth.run(tmp_path / "problem.toml", None).verdict == "confirmed"
    wind, store = synth.load_problem(tmp_path / "problem.toml").units
    used = result.design.utilisation
    assert 0.95 <= used <= 1

    # Storage gives what the wind's ramp leaves of the step. The wind's dc link helps with as
    # much of its buffer as the first cycles spare.
    step, ramp = TABLES["disturbance"]["active_mw"], used * wind.headroom_mw
    gap_mj = wind.source_lag_s * (step - (ramp - step) * log(ramp / (ramp - step)))
    assert (
        gap_mj / used - result.design.plant.units[0].buffer_mj
        < store.energy_mj
        < 1.05 * gap_mj / used
    )
    assert result.least_cost < result.cost < result.rule_costs["low-pass"]
    record = json.loads((tmp_path / "sizing.json").read_text())
    assert record["cost"] == approx(
        70 * store.rating_mva + 10 * store.headroom_mw + 60 * store.energy_mj
    )
    assert "'=store" in (tmp_path / "sizing.csv").read_text()
    bars = result.figures["sizing"].axes[1].patches
    assert sum(bar.get_width() for bar in bars) == approx(result.cost)

    # A "no" in the same folder leaves nothing of that fleet behind.
    short = TABLES | {"unit": [WIND, STORAGE | {"largest_energy_mj": 1}]}
    refused = synth.size(written(short), tmp_path)
    assert not refused.holds and 'raise the largest sizes of "=store"' in refused.summary
    assert not {"problem.toml", "sizing.png"} & {path.name for path in tmp_path.iterdir()}


@pytest.mark.usefixtures("without_plots")
def test_a_fleet_that_tracks_badly_gets_more_rating(tmp_path):
    tables = TABLES | {"unit": [STORAGE], "disturbance": {"active_mw": 20, "horizon_s": 10}}
    tables["design"] = {"order": 0}
    result = synth.size(tables, tmp_path)
    assert result.holds and result.design.problem.units[0].rating_mva > 1.2 * 20
    assert result.prices["requirement"].str.contains("for tracking").any()

    # Its design runs as that of its problem does, and is exported without a verdict.
    step = {"duration_s": 0.3, "event": [{"kind": "load-step", "time_s": 0.1, "active_mw": 5}]}
    again = synth.synthesise(result.design.problem)
    traces = [synth.simulate(step, design=fleet).to_numpy() for fleet in (result.design, again)]
    assert traces[0] == approx(traces[1], abs=1e-6)
    manifest = synth.export_controllers(result.design, "mat", tmp_path)[-1]
    assert "not confirmed" in json.loads(manifest.read_text())["notice"][0]


def test_a_failed_scenario_is_a_no(written, tmp_path):
    event = {"kind": "load-step", "time_s": 0.1, "active_mw": 2}
    limits = {"largest_frequency_deviation_hz": 1e-4}
    scenario = {"name": "tight", "grid": "island", "duration_s": 1, "event": [event]}
    store = STORAGE | {"least_rating_mva": 100}
    tables = TABLES | {"unit": [store], "scenario": [scenario | {"limits": limits}]}
    tables["design"] = {"order": 0}
    result = synth.size(written(tables), tmp_path)
    assert not result.holds and 'scenario "tight"' in result.summary
    assert not (tmp_path / "problem.toml").exists()


def test_candidates_come_from_a_spreadsheet_too(written, monkeypatch):
    path = written(without(TABLES, "unit") | {"units_file": "offers.csv"})
    keys = list(WIND | STORAGE)
    rows = [keys, *([unit.get(key, "") for key in keys] for unit in (WIND, STORAGE))]
    text = "\n".join(";".join(map(str, row)).replace(".", ",") for row in rows)
    path.with_name("offers.csv").write_text(text, encoding="utf-16")
    assert load_sizing(path)[0] == load_sizing(SAMPLE)[0]
    monkeypatch.chdir(path.parent)  # the paths of a dict count from here
    assert load_sizing(read_document(path))[0] == load_sizing(SAMPLE)[0]


@pytest.mark.parametrize(
    ("store", "message"),
    [
        (without(STORAGE, "price_per_mva"), "rating_mva is missing; state it, or give a price_per"),
        (STORAGE | {"price_per_mj": 0}, "price_per_mj is 0"),
        (STORAGE | {"price_per_mw": -1}, "price_per_mw"),
        (STORAGE | {"rating_mva": 5, "largest_rating_mva": 9}, "has no effect"),
        (STORAGE | {"least_energy_mj": 9, "largest_energy_mj": 5}, "swap them"),
        (STORAGE | {"dispatch_mw": 9, "largest_rating_mva": 5}, "leaves no room"),
        (STORAGE | {"price_per_mwh": 1}, "price_per_mwh"),
        (WIND | {"name": "more wind"}, "nothing is left to buy"),
    ],
)
def test_bad_input_names_the_file_and_the_fix(written, tmp_path, store, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        synth.size(written(TABLES | {"unit": [WIND, store]}), tmp_path)


def test_a_problem_that_no_study_wrote_is_kept(tmp_path):
    (tmp_path / "problem.toml").write_text("mine")
    with pytest.raises(InputError, match="was not written by a study"):
        synth.size(SAMPLE, tmp_path)
    assert (tmp_path / "problem.toml").read_text() == "mine"


def test_the_search_sees_the_storage_of_a_sampled_unit_run_out(changed):
    unit = {"energy_mj": 40}
    design = share_by_rating(sampled(changed("paper-case-2", disturbance={"horizon_s": 3}), unit))
    confirmation = confirm(design, certificate := certify(design))
    assert not search._ran_out(confirmation)
    small = design.plant.with_units(replace(each, energy_mj=10) for each in design.plant.units)
    assert search._ran_out(confirm(design.on(small), certificate))
