"""Files of every released format open whole. Never make a sample again: add the new format's."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import synth
from synth.certificate.check.model import OVER_RANGE
from synth.cli import main

SAMPLES = sorted(path.parent for path in Path(__file__).parent.glob("format-*/*/design.json"))
ENVELOPE = Path(__file__).parent / "format-3" / "hybrid"  # no proof of its ranges was tried


@pytest.fixture(params=SAMPLES, ids=lambda path: f"{path.parent.name} {path.name}")
def sample(request):
    return request.param


def test_a_stored_result_opens_and_its_certificate_holds(sample):
    result = synth.load_result(sample)
    stored = json.loads((sample / "result.json").read_text(encoding="utf-8"))
    assert result.verdict == "confirmed"
    unproved = [claim for claim, is_proved in result.proved.items() if not is_proved]
    assert unproved == [OVER_RANGE] * (sample == ENVELOPE)
    assert list(result.checks["value"]) == [check["value"] for check in stored["checks"]]


def test_a_stored_problem_is_the_one_in_its_design(sample):
    stored = json.loads((sample / "design.json").read_text(encoding="utf-8"))["problem"]
    assert synth.load_problem(sample / "problem.toml") == synth.load_problem(stored)


def test_a_stored_design_runs_in_a_stored_scenario_and_exports(sample, tmp_path):
    trace = synth.simulate(sample.parent / "scenario.toml", design=sample)
    assert trace.index[-1] == pytest.approx(0.5)
    exported = loadmat(synth.export_controllers(sample, "mat", tmp_path)[0], simplify_cells=True)
    stored = json.loads((sample / "design.json").read_text(encoding="utf-8"))["units"]
    for unit, own in zip(np.atleast_1d(exported["units"]), stored, strict=True):
        assert unit["name"] == own["name"]
        for law, matrix in product(("m", "mv", "T", "Tv"), "ABCD"):
            assert np.array_equal(np.ravel(unit[law][matrix]), np.ravel(own[law][matrix]))


@pytest.mark.parametrize("name", ["design.json", "certificate.json", "result.json"])
def test_a_newer_format_asks_for_an_upgrade(tmp_path, name):
    for file in SAMPLES[0].glob("*.json"):
        document = json.loads(file.read_text(encoding="utf-8"))
        newer = {"format": 999} if file.name == name else {}
        (tmp_path / file.name).write_text(json.dumps(document | newer))
    with pytest.raises(synth.InputError, match=f"{name}: format 999 .* Upgrade"):
        synth.load_result(tmp_path)


def test_a_verdict_that_does_not_follow_from_its_checks_is_rejected(tmp_path):
    for file in SAMPLES[0].glob("*.json"):
        text = file.read_text(encoding="utf-8")
        (tmp_path / file.name).write_text(
            text.replace('"passed": true', '"passed": false', 1), "utf-8"
        )
    with pytest.raises(synth.InputError, match="does not follow"):
        synth.load_result(tmp_path)


def test_the_export_of_a_result_that_lacks_checks_warns(tmp_path, capsys):
    assert main(["export", str(SAMPLES[0]), "--to", "mat", "-o", str(tmp_path)]) == 0
    assert "its confirmation is incomplete" in capsys.readouterr().out


@pytest.mark.parametrize("sample", [path for path in SAMPLES if path != ENVELOPE])
def test_a_stored_result_says_which_checks_it_lacks(sample, ran, run_folder):
    (note,) = (note for note in synth.load_result(sample).notes if "It lacks" in note)
    assert '"nine-bus, step reversed"' in note and '"swing against the grid (degrees)"' in note
    ran("mixed-fleet")
    assert "It lacks" not in " ".join(synth.load_result(run_folder("mixed-fleet")).notes)


def test_a_stored_envelope_keeps_its_search_and_its_start():
    assert synth.verify(ENVELOPE).holds
    notes = " ".join(synth.load_result(ENVELOPE).notes)
    assert "The envelope was searched" in notes and 'It lacks the runs "dips and faults".' in notes
    first = synth.simulate(ENVELOPE.parent / "scenario.toml", design=ENVELOPE).iloc[0]
    solar_mw, battery_mw, reactive_mvar = 20 * first[["unit1_p_pu", "unit2_p_pu", "pcc_q_pu"]]
    assert (solar_mw, battery_mw, reactive_mvar) == pytest.approx((3 * 0.95 * 2, -3, 2), rel=1e-3)
    assert first["unit2_charge_percent"] == pytest.approx(30)


def test_a_stored_plant_with_machines_opens_and_runs():
    result = synth.load_result(Path(__file__).parent / "machines")
    assert result.verdict == "confirmed" and all(result.proved.values())
    step = {"kind": "load-step", "time_s": 0.1, "active_mw": 1}
    trace = synth.simulate({"grid": "island", "duration_s": 2, "event": [step]}, design=result)
    assert trace["unit1_gate_pu"].iloc[-1] > trace["unit1_gate_pu"].iloc[0]
