"""An edited copy of the package, installed read-only. One compilation serves all these tests."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import synth
from tests.control.edited import commands

pytestmark = pytest.mark.needs("gcc")
EDITS = {
    "control/forming.py": ("power += unit.share * withheld", "power *= 0.5"),
    "units/__init__.py": (
        "_REGISTERED = (\n",
        "from synth.units import sluggish\n_REGISTERED = (\n",
        "synchronous.KIND,\n",
        "synchronous.KIND,\n    sluggish.KIND,\n",
    ),
}
NEW_KIND = '''
from dataclasses import replace

from synth.control.following import LAW, step_following
from synth.control.records import Meters, Sample, Settings, State
from synth.units import grid_following


def step_sluggish(state: State, unit: Settings, seen: Sample, meters: Meters) -> complex:
    """Its PLL forgets."""
    state.pll_integral *= 0.9
    return step_following(state, unit, seen, meters)


KIND = replace(grid_following.KIND, name="sluggish", control_law=replace(LAW, step=step_sluggish))
'''


@pytest.fixture(scope="module")
def edited(tmp_path_factory):
    """What two processes found there, one after the other."""
    home = tmp_path_factory.mktemp("edited")
    package = home / "site" / "synth"
    shutil.copytree(Path(synth.__file__).parent, package, ignore=shutil.ignore_patterns("__pyc*"))
    for name, texts in EDITS.items():
        for old, new in zip(texts[::2], texts[1::2], strict=True):
            source = (package / name).read_text(encoding="utf-8")
            assert source.count(old) == 1
            (package / name).write_text(source.replace(old, new), encoding="utf-8")
    (package / "units" / "sluggish.py").write_text(NEW_KIND, encoding="utf-8")
    # A file in the way makes the folder unwritable for root as well.
    (package / "emt" / "kernel" / "__pycache__").touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    environment |= {"PYTHONPATH": str(Path(__file__).parents[2])}
    environment |= {"NUMBA_OPT": "0"}  # halves the wait

    def run(*kinds):
        command = [sys.executable, "-m", "tests.control.edited", *kinds]
        return json.loads(subprocess.check_output(command, cwd=package.parent, env=environment))

    return home, run("grid-forming", "sluggish"), run()


@pytest.mark.parametrize(
    ("kind", "like"), [("grid-forming", "grid-forming"), ("sluggish", "grid-following")]
)
def test_a_line_or_a_new_kind_changes_the_simulator_and_the_c_alike(edited, tmp_path, kind, like):
    simulated, exported = np.array(edited[1]["commands"][kind])
    assert abs(exported - simulated).max() < 1e-9
    usual, _ = commands(like, tmp_path)
    assert abs(usual - simulated).max() > 1e-3


def test_a_second_process_compiles_nothing_from_a_read_only_install(edited):
    home, *runs = edited
    assert [(run["compilations"], run["announced"]) for run in runs] == [(1, True), (0, False)]
    for run in runs:
        assert Path(run["cache"]).is_relative_to(home)
        assert not Path(run["cache"]).is_relative_to(home / "site")
