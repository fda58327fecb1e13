import zipfile

import pytest
from scipy.io import loadmat

import synth
from synth.cli import main
from synth.export import Status
from synth.export.job import Job


def texts(path):
    if path.suffix == ".mat":
        return list(loadmat(path)["notice"])
    if path.suffix != ".fmu":
        return [path.read_text(encoding="utf-8")]
    with zipfile.ZipFile(path) as fmu:
        return [fmu.read(name).decode() for name in fmu.namelist() if "binaries/" not in name]


@pytest.mark.needs("gcc")
def test_every_export_of_an_unstable_design_says_so(problems, tmp_path, capsys):
    out, code = tmp_path / "out", tmp_path / "code"
    synth.synthesise(problems / "paper-case-2-no-feeders.toml", out)
    for to in ("c", "fmu", "mat"):
        assert main(["export", str(out), "--to", to, "-o", str(code)]) == 0
        assert "Warning: this design is unstable: the collector" in capsys.readouterr().out
    found = [text for path in code.iterdir() for text in texts(path)]
    assert len(found) > 15
    assert all("WARNING: this design is unstable: the collector" in text for text in found)


def test_the_scope_follows_the_model_of_the_proof(fleet_of, designed):
    ideal = fleet_of(["a"])
    sampled = designed("battery")
    notices = [" ".join(Job(d, Status(), 50e-6, "double").notice) for d in (ideal, sampled)]
    assert ["does not cover the stability of the sampled loop" in n for n in notices] == [1, 0]
    assert ["The EMT confirmation samples at that rate" in n for n in notices] == [0, 1]
    assert not any("unstable" in notice for notice in notices)
