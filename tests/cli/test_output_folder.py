import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".part"}


def test_a_new_design_removes_the_old_verdict(command, problems, results):
    (results / "notes.txt").write_text("mine")
    command("design", problems / "paper-case-2-no-feeders.toml", "-o", results)
    assert contents(results).keys() == {"design.json", "certificate.json", "notes.txt"}


def test_a_refusal_leaves_no_old_design_beside_its_verdict(command, problems, results):
    text = (problems / "paper-case-2.toml").read_text()
    Path("full.toml").write_text(text.replace("dispatch_mw = 20", "dispatch_mw = 33.3"))
    assert command("run", "full.toml", "-o", results)[0] == 1
    assert contents(results).keys() == {"result.json", "report.html"}


def test_an_unwritable_folder_gives_one_line(command, problems):
    Path("file").write_text("")
    status, text = command("run", problems / "paper-case-2.toml", "-o", "file/out")
    assert (status, text.count("\n")) == (2, 1)
    assert "cannot write" in text


def test_a_full_disk_gives_one_line_and_loses_nothing(command, problems, results, monkeypatch):
    before, synced = contents(results), []

    def fill_up(descriptor):
        synced.append(descriptor)
        if len(synced) > 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fill_up)
    status, text = command("design", problems / "paper-case-2-no-feeders.toml", "-o", results)
    assert (status, text.count("\n")) == (2, 1)
    assert "No space left" in text
    assert {path.name: path.read_bytes() for path in results.iterdir()} == before


KILLED = """
import os, sys
from synth.cli import main

real, calls = os.{call}, []
def die_on_cue(*arguments):
    calls.append(1)
    return os._exit(9) if len(calls) == {count} else real(*arguments)
os.{call} = die_on_cue
main(sys.argv[1:])
"""


def design_until_killed(call, count, problem, folder):
    script = KILLED.format(call=call, count=count)
    run = [sys.executable, "-B", "-c", script, "design", problem, "-o", folder]
    assert subprocess.run(run, check=False).returncode == 9


@pytest.mark.parametrize("count", [1, 2])
def test_a_kill_while_writing_leaves_the_earlier_results_whole(problems, results, count):
    before = contents(results)
    design_until_killed("fsync", count, problems / "paper-case-2-no-feeders.toml", results)
    assert contents(results) == before


def test_a_kill_between_two_renames_leaves_no_stale_verdict(problems, results):
    design_until_killed("replace", 2, problems / "paper-case-2-no-feeders.toml", results)
    assert contents(results).keys() == {"design.json"}


@pytest.fixture
def hold_open(monkeypatch):
    """As Excel does on Windows: the file can be neither removed, renamed nor replaced."""

    def refusing(real, held):
        def call(*paths, **options):
            if any(Path(path).absolute() == held.absolute() for path in paths):
                raise PermissionError(errno.EACCES, "The process cannot access the file")
            return real(*paths, **options)

        return call

    def hold(path):
        for name in ("unlink", "remove", "rename", "replace"):
            monkeypatch.setattr(os, name, refusing(getattr(os, name), path))

    return hold


def everything(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("held", ["stress.csv", "report.html", "certificate.json", "design.json"])
def test_an_open_file_is_named_and_nothing_is_lost(command, problems, results, hold_open, held):
    (results / "stress.csv").write_text("earlier")
    before = everything(results)
    hold_open(results / held)
    status, text = command("design", problems / "paper-case-2.toml", "-o", results)
    assert (status, text.count("\n")) == (2, 1)
    assert f"{results / held}: it is open in another program" in text
    assert everything(results) == before


@pytest.mark.parametrize("held", ["a.csv", "a.cfg", "a.dat"])
def test_an_open_trace_stays_whole(command, problems, hold_open, held):
    for name in ("a.csv", "a.cfg", "a.dat"):
        Path(name).write_text("earlier")
    before = everything(Path())
    hold_open(Path(held))
    output = held.replace(".dat", ".cfg")
    status, text = command("simulate", problems / "load-step.scenario.toml", "-o", output)
    assert (status, everything(Path())) == (2, before)
    assert f"{held}: it is open" in text


def test_an_open_export_stays_whole(command, results, hold_open):
    command("export", results, "--to", "c", "-o", "code")
    before = everything(Path("code"))
    hold_open(Path("code/synth_test.c"))
    status, text = command("export", results, "--to", "c", "--precision", "single", "-o", "code")
    assert (status, everything(Path("code"))) == (2, before)
    assert "synth_test.c: it is open" in text


def test_a_folder_in_the_way_loses_nothing(command, problems, results):
    (results / "scan.csv").mkdir()
    before = everything(results)
    status, text = command("design", problems / "paper-case-2.toml", "-o", results)
    assert (status, everything(results)) == (2, before)
    assert "scan.csv: it is a folder" in text


def test_ctrl_c_between_two_renames_brings_the_earlier_results_back(
    command, problems, results, monkeypatch
):
    before, real = everything(results), os.replace

    def interrupted(source, target):
        if Path(target).name == "certificate.json":
            raise KeyboardInterrupt
        real(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    assert command("design", problems / "paper-case-2-no-feeders.toml", "-o", results)[0] == 130
    assert everything(results) == before
