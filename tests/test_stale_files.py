"""A new design lands in a folder while files about the old one are being made."""

import shutil
import threading
from pathlib import Path

import pytest

import synth
from synth.files.atomic import write_files
from synth.instruments import injection, stressing
from synth.workflow import output_folder

STORED = Path(__file__).parent / "stored" / "format-1"
JUMP = {"kind": "phase-jump", "time_s": 0.05, "angle_deg": 5}
TEST = {"name": "jump", "short_circuit_ratio": 5, "duration_s": 0.2, "event": [JUMP]}
WRITERS = {
    "stress": synth.stress,
    "suite": lambda folder, **k: synth.stress(folder, suite={"name": "a", "test": [TEST]}, **k),
    "scan": synth.scan,
    "synth_export": lambda folder, **k: synth.export_controllers(folder, "mat", folder, **k),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """With one case in the battery, and one tone in the scan."""
    cases, tones = stressing.standard_cases, injection.tones_hz
    monkeypatch.setattr(stressing, "standard_cases", lambda *given: cases(*given)[:1])
    monkeypatch.setattr(injection, "tones_hz", lambda hz: tones(hz)[-2:])
    return shutil.copytree(STORED / "star", tmp_path / "out")


@pytest.fixture(scope="module")
def outcomes():
    return {name: output_folder.load(STORED / name) for name in ("star", "mesh")}


def names(folder):
    return {path.name for path in folder.iterdir()}


def just_before_the_write(monkeypatch, interloper):
    real = output_folder.Destination.write

    def write(*arguments, **options):
        interloper()
        real(*arguments, **options)

    monkeypatch.setattr(output_folder.Destination, "write", write)


@pytest.mark.parametrize("writer", WRITERS)
def test_results_are_not_written_beside_a_newer_design(folder, outcomes, monkeypatch, writer):
    just_before_the_write(monkeypatch, lambda: output_folder.save(outcomes["mesh"], folder))
    with pytest.raises(synth.OutputError, match="replaced meanwhile"):
        WRITERS[writer](folder)
    assert names(folder) == {"problem.toml", "design.json", "certificate.json"}


def test_nor_where_the_design_has_been_removed(folder, monkeypatch):
    just_before_the_write(monkeypatch, (folder / "design.json").unlink)
    with pytest.raises(synth.OutputError, match="replaced meanwhile"):
        WRITERS["suite"](folder)
    assert "suite.json" not in names(folder)


def test_the_same_design_written_again_is_no_obstacle(folder, outcomes, monkeypatch):
    just_before_the_write(monkeypatch, lambda: output_folder.save(outcomes["star"], folder))
    WRITERS["suite"](folder)
    assert "suite.json" in names(folder)


def test_a_design_waits_for_a_write_that_has_passed_its_check_and_then_removes_it(folder, outcomes):
    designer = threading.Thread(target=output_folder.save, args=(outcomes["mesh"], folder))

    def let_it_try():
        designer.start()
        designer.join(0.3)

    write_files(folder, {"stress.json": "about the old one"}, last_check=let_it_try)
    designer.join()
    assert names(folder) == {"problem.toml", "design.json", "certificate.json"}


def test_a_new_design_removes_an_export_beside_it_but_for_what_was_edited(folder, outcomes):
    synth.export_controllers(folder, "c", folder)
    (folder / "synth_test.c").write_text("edited")
    output_folder.save(outcomes["mesh"], folder)
    assert names(folder) == {"problem.toml", "design.json", "certificate.json", "synth_test.c"}


def test_a_design_is_never_loaded_with_its_successors_certificate(folder, outcomes, monkeypatch):
    real = output_folder.verify_folder

    def late(*arguments):
        output_folder.save(outcomes["mesh"], folder)
        return real(*arguments)

    monkeypatch.setattr(output_folder, "verify_folder", late)
    with pytest.raises(synth.InputError, match="replaced while it was read"):
        synth.load_result(folder)


@pytest.mark.parametrize("name", ["paper-case-2", "hybrid"])
def test_a_result_in_memory_is_exported_beside_its_own_files(ran, run_folder, tmp_path, name):
    result, folder = ran(name), shutil.copytree(run_folder(name), tmp_path / "out")
    assert all(file.exists() for file in synth.export_controllers(result, "mat", folder))
