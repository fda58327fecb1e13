"""The admittance by injection, against the linear model and against circuit theory."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from studies.emt_fleets import with_gains
from synth.base.errors import OutputError
from synth.base.progress import silent
from synth.design.task import Task
from synth.emt import linearise
from synth.instruments import scan
from synth.instruments.injection import measure, relative_error, tones_hz
from synth.instruments.prediction import predict
from synth.instruments.scanning import compare_admittances
from synth.problem.scenario import Scenario

GRID = Scenario(grid="infinite-bus", duration_s=1)
TONES_HZ = tones_hz(50)


def admittance_in(table, source):
    def entry(axes):
        return table[f"{source}_y{axes}_re_pu"] + 1j * table[f"{source}_y{axes}_im_pu"]

    return np.array([[entry(row + column) for column in "dq"] for row in "dq"]).transpose(2, 0, 1)


def test_a_scan_agrees_with_the_whole_linear_model_and_writes_its_files(meshed, tmp_path):
    named = replace(meshed, task=Task.of(meshed.problem.model_copy(update={"name": r"$\bad{ 風"})))
    stages = set()
    result = scan(named, tmp_path, progress=lambda stage, _: stages.add(stage))
    assert result.holds
    assert "Injecting" in stages
    table = pd.read_csv(tmp_path / "scan.csv")
    assert (table.frequency_hz.min(), table.frequency_hz.max()) == (0.5, 100)
    expected = linearise(GRID, meshed).pcc_admittance(table.frequency_hz)
    assert relative_error(admittance_in(table, "linear"), expected).max() < 1e-8
    assert relative_error(admittance_in(table, "emt"), expected).max() < 0.002
    document = json.loads((tmp_path / "scan.json").read_text(encoding="utf-8"))
    assert (document["format"], document["holds"]) == (1, True)
    assert document["largest_error"] == pytest.approx(table.error.max())
    assert (tmp_path / "scan.png").read_bytes().startswith(b"\x89PNG")


def test_stiff_sources_show_their_transformers_and_feeders(variant):
    stiff = with_gains(variant({"current_kp": 300, "voltage_kp": 30}), [1e-4] * 3)
    measured = measure(stiff, GRID, TONES_HZ, silent).admittance_pu
    own = 0.04 + 0.13j * TONES_HZ / 50
    across = np.full(len(own), 0.13)
    impedance = np.array([[own, -across], [across, own]]).transpose(2, 0, 1) / 0.999
    assert relative_error(measured, np.linalg.inv(impedance)).max() < 0.005


def test_the_model_of_another_plant_does_not_agree(equal, variant):
    found = compare_admittances(equal)
    other = predict(variant({"transformer_x_pu": 0.11}), GRID, found.tones_hz)
    assert found.holds
    assert not replace(found, predicted_pu=other).holds
    assert "do not agree" in replace(found, predicted_pu=other).verdict


def test_an_unstable_plant_is_not_measured(swinging, tmp_path):
    result = scan(swinging, tmp_path)
    assert not result.holds
    assert "unstable on every grid" in result.summary
    table = pd.read_csv(tmp_path / "scan.csv")
    assert table.emt_ydd_re_pu.isna().all()
    assert table.linear_ydd_re_pu.notna().all()


def test_a_plant_at_its_current_limit_is_not_measured(variant):
    result = scan(variant({"current_limit_pu": 0.55}))
    assert not result.holds
    assert "No admittance can be measured" in result.summary


def test_a_folder_that_cannot_be_written_is_refused_first(equal, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OutputError, match="cannot write"):
        scan(equal, tmp_path / "file", progress=lambda *_: pytest.fail("work began"))
