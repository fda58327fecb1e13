import copyreg
import gc
import os
import pickle
import shutil
from contextlib import contextmanager, nullcontext
from dataclasses import fields
from functools import cache
from pathlib import Path
from types import MappingProxyType
from unittest import mock

import pytest
from hypothesis import settings

import synth
from synth.certificate.check.over_range.claim import unstable_claim
from synth.certificate.search import ranges
from synth.design.model import load_design
from synth.files.atomic import write_file, write_files
from synth.plant.collector import Collector
from synth.smallsignal.worst_point import QUICK
from synth.synthesis import methods
from synth.workflow import pipeline

# Tests run side by side, so each keeps to one core.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "SYNTH_CORES"):
    os.environ.setdefault(variable, "1")

gc.set_threshold(100_000)  # as on the command line

# Without the factors that it has cached, which cannot be pickled.
copyreg.pickle(Collector, lambda c: (Collector, tuple(getattr(c, f.name) for f in fields(c))))
copyreg.pickle(MappingProxyType, lambda mapping: (dict, (dict(mapping),)))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

PROBLEMS = Path(__file__).parent.parent / "problems"
DESIGNS = Path(__file__).parent / "designs"


def pytest_collection_modifyitems(items):
    """One worker starts on these, so that only the other compiles the simulator."""
    without_simulator = {"base", "design", "linear", "plant", "problem", "synthesis"}
    items.sort(key=lambda item: item.path.parent.name not in without_simulator)


def pytest_collection_finish():
    gc.freeze()  # all that was imported stays anyway


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        if shutil.which(mark.args[0]) is None:
            stop = pytest.fail if os.environ.get("SYNTH_SKIP_NOTHING") else pytest.skip
            stop(f"{mark.args[0]} is not installed")


@pytest.fixture(scope="session", autouse=True)
def _inner_loops_once():
    """Many tests design the same plant for another step. Its inner loops do not depend on that."""
    design_them, found = methods.designed_loops, {}

    def designed_loops(design, progress):
        laws = [law.to_document() for unit in design.units for law in (unit.T, unit.Tv)]
        if (key := repr((design.plant, laws))) not in found:
            found[key] = design_them(design, progress)
        return found[key]

    with mock.patch.object(methods, "designed_loops", designed_loops):
        yield


@contextmanager
def _giving_up_at_once():
    """Also with a brief search for an unstable point, and no design that only prices the ranges."""
    idle = ranges.BRIEF._replace(most_cells=0)

    def briefly(design, _tries=None):
        return unstable_claim(design, QUICK)

    with (
        mock.patch.multiple(ranges, FULL=idle, BRIEF=idle, unstable_claim=briefly),
        mock.patch.object(pipeline, "utilisation_without_ranges", return_value=None),
    ):
        yield


@pytest.fixture
def without_range_proof():
    """For tests of something else, on plants where that proof takes minutes to fall short."""
    with _giving_up_at_once():
        yield


@pytest.fixture(scope="session")
def problems():
    """The folder of example files."""
    return PROBLEMS


@pytest.fixture(scope="session")
def changed():
    """An example with some keys changed: `unit` on every unit, the others in their tables.

    A key that is set to None is removed, and a list replaces its table.
    """

    def merged(table, values):
        return {key: value for key, value in (table | values).items() if value is not None}

    def build(name, unit=None, **tables):
        document = synth.load_problem(PROBLEMS / f"{name}.toml").to_document()
        document["unit"] = [merged(each, unit or {}) for each in document["unit"]]
        for key, table in tables.items():
            document[key] = merged(document.get(key, {}), table) if type(table) is dict else table
        return synth.load_problem(document)

    return build


@pytest.fixture(scope="session")
def run_folder(tmp_path_factory):
    """Where `ran` has left an example's files. Copy the folder before changing it."""
    root = tmp_path_factory.mktemp("runs")
    return lambda name: root / name


@pytest.fixture(scope="session")
def ran(run_folder, tmp_path_factory):
    """The result of `synth.run` on an example. A worker leaves it for the others."""
    own = tmp_path_factory.getbasetemp()
    common = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    @cache
    def run(name):
        if (left := common / f"{name}.pickle").exists():
            result, files = pickle.loads(left.read_bytes())
            write_files(run_folder(name), files)
            return result
        with _giving_up_at_once() if name == "offshore" else nullcontext():
            result = synth.run(PROBLEMS / f"{name}.toml", run_folder(name))
        files = {path.name: path.read_bytes() for path in run_folder(name).iterdir()}
        write_file(left, pickle.dumps((result, files)))
        return result

    return run


@pytest.fixture(scope="session")
def stored():
    """The folder with an example's stored design. Copy it before changing it.

    Those that `designs/write.py` lists as whole hold their certificate and result too.
    """
    return lambda name: DESIGNS / name


@pytest.fixture(scope="session")
def designed(stored):
    """An example's stored design."""
    return lambda name: load_design(stored(name))
