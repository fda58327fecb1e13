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
