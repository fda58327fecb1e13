import gc
import os
import shutil
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings

import synth
from synth.base.progress import silent
from synth.certificate.check import sampling, sides
from synth.certificate.check.over_range import claim
from synth.certificate.search import issue, ranges
from synth.design.model import load_design
from synth.files.atomic import write_files
from synth.smallsignal.worst_point import QUICK
from synth.synthesis import methods
from synth.workflow import pipeline
from tests.remembered import once, remembering

# Tests run side by side, so each keeps to one core.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "SYNTH_CORES"):
    os.environ.setdefault(variable, "1")

# glibc would hand the memory of each large array back, and the workers would fetch it again.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**28))

gc.set_threshold(100_000)  # as on the command line

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

TESTS = Path(__file__).parent
PROBLEMS, DESIGNS = TESTS.parent / "problems", TESTS / "designs"
SLOW_TO_PROVE = (
    "fleet",
    "merchant",
    "mine",
    "offshore",
    "solar-storage",
    "wind-statcom",
)  # over their ranges

# The long tests, in one queue for each of two workers. The second compiles the simulator while the
# first does without it, and it runs the examples before other tests ask for them.
QUEUES = (
    "control/test_one_source.py synthesis certificate explore test_docs.py test_rewording.py",
    "test_real_plants.py test_hybrid_plants.py test_examples.py faults test_own_case.py",
)


def pytest_collection_modifyitems(items):
    """xdist gives each worker a half. Both end in short tests, so neither waits for the other."""

    def queue(names):
        paths = [TESTS / name for name in names.split()]
        return [item for path in paths for item in items if item.path.is_relative_to(path)]

    first, second = map(queue, QUEUES)
    long = {*first, *second}
    short = [item for item in items if item not in long]
    fill = max(len(items) // 2 - len(first), 0)
    items[:] = [*first, *short[:fill], *second, *short[fill:]]


def pytest_collection_finish():
    gc.freeze()  # all that was imported stays anyway


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        find = find_spec if mark.kwargs.get("module") else shutil.which
        if find(mark.args[0]) is None:
            stop = pytest.fail if os.environ.get("SYNTH_SKIP_NOTHING") else pytest.skip
            stop(f"{mark.args[0]} is not installed")


@pytest.fixture(scope="session")
def common(tmp_path_factory):
    """A folder that the workers of this session share."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "remembered"
    folder.mkdir(exist_ok=True)
    return folder


@pytest.fixture(scope="session", autouse=True)
def _inner_loops_once(common):
    """Many tests design the same plant for another step. Its inner loops do not depend on that."""
    design_them = methods.designed_loops

    def designed_loops(design, progress):
        def loops(plant, laws, aims):
            return design_them(design, progress)

        laws = [(unit.T, unit.Tv) for unit in design.units]
        aims = design.task.aimed_damping_ratio, design.task.least_virtual_pu
        return remembering(loops, common)(design.plant, laws, aims)

    with mock.patch.object(methods, "designed_loops", designed_loops):
        yield


SEARCHES = {(claim, "clear"), (sides, "worst_point"), (sampling, "least_damped_place")}


@pytest.fixture(scope="session", autouse=True)
def _searches_once(common):
    """Each `verify`, `load_result` and export of a design searches the same ranges again."""
    with pytest.MonkeyPatch.context() as patch:
        for module, name in SEARCHES:
            patch.setattr(module, name, remembering(getattr(module, name), common))
        yield


@pytest.fixture
def monkeypatch(monkeypatch):
    """A test that changes the code must see what that does, and leave it for no other."""
    for module, name in SEARCHES:
        monkeypatch.setattr(module, name, getattr(module, name).__wrapped__)
    return monkeypatch


@contextmanager
def _giving_up_at_once():
    """Also with a brief search for an unstable point, and no design that only prices the ranges."""
    idle = ranges.BRIEF._replace(most_cells=0)

    def briefly(design, _tries=None):
        return claim.unstable_claim(design, QUICK)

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


@pytest.fixture
def without_range_search(without_range_proof):
    """Nor is an unstable point looked for. For tests that say nothing of the ranges."""

    def untried(design, _progress):
        return claim.unproved_claim(design, "no proof was tried")

    with mock.patch.multiple(issue, range_claim=untried, untried_claim=untried):
        yield


@pytest.fixture
def without_remedies():
    """For tests of a verdict alone, since a remedy takes several more designs."""
    with mock.patch.object(pipeline, "find_remedy", return_value=None):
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
def sharing_designs(common):
    """A context in which a file's problem is designed once. The manual repeats the examples."""
    design_it, recall = pipeline.synthesise, remembering(pipeline.synthesise, common)

    def synthesise(problem, solver, progress, goal):
        return (design_it if goal else recall)(problem, solver, progress, goal)

    return lambda: mock.patch.object(pipeline, "synthesise", synthesise)


@pytest.fixture(scope="session")
def designed_anew(sharing_designs):
    """An example's design by today's code."""

    def design(name):
        with sharing_designs():
            problem = synth.load_problem(PROBLEMS / f"{name}.toml")
            return pipeline.synthesise(problem, "clarabel", silent, None)

    return design


@pytest.fixture(scope="session")
def ran(run_folder, common, sharing_designs):
    """The result of `synth.run` on an example, without the proof of its ranges if that is slow."""

    def run(name):
        with sharing_designs(), _giving_up_at_once() if name in SLOW_TO_PROVE else nullcontext():
            result = synth.run(PROBLEMS / f"{name}.toml", run_folder(name))
        return result, {path.name: path.read_bytes() for path in run_folder(name).iterdir()}

    @cache
    def result_of(name):
        result, files = once(common / name, lambda: run(name))
        if not run_folder(name).exists():
            write_files(run_folder(name), files)
        return result

    return result_of


@pytest.fixture(scope="session")
def stored():
    """The folder with an example's stored design. Copy it before changing it.

    Those that `designs/write.py` lists as whole hold their certificate and result too.
    """
    return lambda name: DESIGNS / name


@pytest.fixture(scope="session")
def designed():
    """An example's stored design."""
    return lambda name: load_design(DESIGNS / name)
