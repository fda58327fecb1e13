"""A plant on the case that its `[grid]` names, from the file to the report."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import tomli_w

import synth
from synth.certificate.search.issue import certify
from synth.confirmation import confirm
from synth.design.model import load_design
from synth.emt import load_grid
from synth.explore.sweep.case import Case, evaluate
from synth.grid.power_flow import short_circuit_impedance_pu

CASES = Path(__file__).parent / "grid" / "cases"
ON_THE_CASE = {"file": "cases/valley.raw", "dynamics": "cases\\valley.dyr", "bus": 3}


@pytest.fixture(scope="module")
def site(tmp_path_factory, changed, designed):
    """Writes a battery of one unit, with its loops stated, beside a copy of the cases."""
    battery = changed("battery", disturbance={"horizon_s": 2}).to_document()
    battery["unit"] = [battery["unit"][0] | designed("battery").plant.units[0].settings]
    battery["unit"][0]["count"] = 48
    del battery["branch"][1]

    def write(grid=None, **tables):
        folder = tmp_path_factory.mktemp("site")
        shutil.copytree(CASES, folder / "cases")
        document = battery | tables | {"grid": grid or ON_THE_CASE}
        (folder / "plant.toml").write_text(tomli_w.dumps(document))
        return folder / "plant.toml"

    return write


@pytest.fixture(scope="module")
def joined(site):
    ranges = {"short_circuit_ratio": [5, 20], "x_over_r": [10, 40], "voltage_pu": [1, 1.05]}
    trip = {"kind": "machine-trip", "time_s": 0.1, "bus": 2, "id": "B"}
    lost = {"name": "loss", "grid": "cases/valley.raw", "duration_s": 6, "event": [trip]}
    path = site(ON_THE_CASE | ranges, scenario=[lost])
    return synth.run(path, path.parent / "out"), path.parent


def test_the_strength_is_that_of_the_machines_behind_their_branches():
    grid = load_grid(CASES / "valley.raw", CASES / "valley.dyr")
    station = (0.003 + 0.25j) / 8 + 0.0005 + 0.015j
    expected = 1 / (1 / (station * 1.025**2) + 1 / (station + 0.003 + 0.025j))
    assert short_circuit_impedance_pu(grid, 3, 1) == pytest.approx(expected)


def test_the_plant_is_confirmed_there_and_the_report_says_how_the_case_was_read(joined):
    result, folder = joined
    assert result.verdict == "confirmed"
    assert {"your case: simulated time (s)", 'scenario "loss": slip at the end (Hz)'} <= set(
        result.checks.index
    )
    page, notes = (folder / "out" / "report.html").read_text("utf-8"), " ".join(result.notes)
    for text in (
        "At bus 3 of valley.raw, the short-circuit ratio is 19.",
        "proved range covers that",
    ):
        assert text in page and text in notes
    assert "These loads are out of service: bus 3." in page


def test_a_stored_result_knows_its_case_and_notices_a_change(joined, tmp_path):
    result, folder = joined
    assert set(result.notes) < set(synth.load_result(folder / "out").notes)
    out = shutil.copytree(folder / "out", tmp_path / "out")
    stored = json.loads((out / "result.json").read_text("utf-8"))
    stored["case"] |= {"digest": "0", "short_circuit_ratio": 3.0}
    (out / "result.json").write_text(json.dumps(stored))
    notes = " ".join(synth.load_result(out).notes)
    assert "has changed since" in notes
    assert "does not cover that: it has short_circuit_ratio from 5 to 20." in notes
    stored["checks"] = [c for c in stored["checks"] if not c["name"].startswith("your case")]
    (out / "result.json").write_text(json.dumps(stored))
    with pytest.raises(synth.InputError, match=r"your case.* is missing"):
        synth.load_result(out)


def test_a_case_that_is_unstable_by_itself_is_blamed(site):
    path = site()
    dynamics = path.parent / "cases" / "valley.dyr"
    dynamics.write_text(dynamics.read_text().replace("5.0 5.0 4.0", "5.0 5.0 -40.0"))
    result = synth.run(path)
    assert result.verdict == "not confirmed" and result.remedy is None
    assert "unstable without the plant too" in result.reason
    assert any("No range is proved" in note for note in result.notes)


def test_a_bus_where_the_plant_is_unstable_is_not_confirmed(joined, tmp_path):
    """The line is overcompensated, so the plant's angle is pushed away."""
    design = load_design(joined[1] / "out")
    (far := tmp_path / "far.toml").write_text(
        "format = 2\nbase_mva = 150\nfrequency_hz = 50\n"
        "source = [{ bus = 1, x_pu = 0.6, x_over_r = 100 }]\n"
        "branch = [{ from = 1, to = 3, x_pu = -0.8 }]"
    )
    outer = design.problem.grid.model_copy(update={"file": str(far), "dynamics": None})
    problem = design.problem.model_copy(update={"grid": outer, "scenarios": ()})
    there = replace(design, task=replace(design.task, problem=problem))
    found = confirm(there, certify(design, in_full=False))
    assert found.verdict == "not confirmed"
    assert [name for name, modes in found.stability.items() if not modes.stable] == ["your case"]


@pytest.mark.parametrize(
    ("grid", "tables", "message"),
    [
        (ON_THE_CASE | {"bus": 5}, {}, "no bus 5 in service"),
        (ON_THE_CASE, {"system": {"frequency_hz": 60}}, r"set frequency_hz = 50 under"),
        (ON_THE_CASE | {"file": "none.raw"}, {}, r"none\.raw"),
        ({"file": "cases/valley.raw"}, {}, "bus is missing"),
        ({"x_over_r": 5}, {}, "short_circuit_ratio is missing"),
    ],
)
def test_a_case_that_cannot_be_joined_is_refused(site, grid, tables, message):
    with pytest.raises(synth.InputError, match=message):
        synth.run(site(grid, **tables))


def test_a_sweeps_case_travels_with_its_files(site):
    path = site()
    case = Case.of(synth.load_problem(path), "clarabel", confirm=True)
    shutil.rmtree(path.parent / "cases")
    assert evaluate(case)["verdict"] == "confirmed"


def test_tuning_takes_the_case(site):
    wishes = {
        "target": {"inertia_constant_s": 8, "voltage_droop_percent": 10},
        "disturbance": {"active_mw": 60, "horizon_s": 5, "bus": 4},
        "requirements": {"largest_frequency_deviation_hz": 0.15},
    }
    path = site(**wishes)
    assert synth.tune(path, path.parent / "out").holds
    tuned = synth.load_problem(next((path.parent / "out").glob("*.toml")))
    assert {Path(scenario.grid).name for scenario in tuned.scenarios} == {"valley.raw"}
