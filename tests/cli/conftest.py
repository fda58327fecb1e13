import shutil

import pytest

from synth.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder. Returns its status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def results(ran, run_folder, tmp_path):
    """A copy of the folder of a confirmed design."""
    ran("paper-case-2")
    return shutil.copytree(run_folder("paper-case-2"), tmp_path / "results")
