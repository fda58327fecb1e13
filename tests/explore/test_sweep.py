"""Mostly one battery with no lag, whose utilisation is the step over its headroom."""

import os
from pathlib import Path

import pandas as pd
import psutil
import pytest
from distributed import Client
from pytest import approx

import synth
from studies.sweep_benchmark import command, separate_scheduler, wait_for_cases
from synth.base.errors import InputError
from synth.explore.local_cluster import local_cluster
from synth.explore.sweep import journal
from synth.explore.sweep.case import Case, evaluate
from synth.explore.sweep.dispatch import outcomes
from synth.explore.sweep.plan import Plan
from synth.files.reading import read_document

SAMPLES = Path(__file__).parent / "format-1"
SAMPLE = SAMPLES / "sweep.toml"
TABLES = read_document(SAMPLE)
HEADROOMS, STEPS = TABLES["sweep"]["vary"]


def varying(*axes, **options):
    return TABLES | {"sweep": {"vary": list(axes), **options}}


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with separate_scheduler(tmp_path_factory.mktemp("dask") / "cluster", 1) as address:
        yield address


@pytest.fixture(scope="module")
def reference(tmp_path_factory, scheduler):
    folder = tmp_path_factory.mktemp("reference")
    return synth.sweep(SAMPLE, folder, scheduler=scheduler), (folder / "sweep.csv").read_bytes()


def test_each_row_is_the_closed_form_or_has_its_reason(reference):
    cases = reference[0].cases
    headroom, step = cases[HEADROOMS["key"]], cases[STEPS["key"]]
    valid = headroom > 0
    assert list(cases["utilisation"][valid]) == approx(list((step / headroom)[valid]))
    assert list(cases["verdict"] == "feasible") == list(valid & (step < headroom))
    assert set(cases["verdict"][~valid]) == {"invalid"}
    assert cases["reason"][~valid].str.contains("headroom_mw").all()


@pytest.mark.usefixtures("without_plots")
def test_a_dict_gives_the_cases_of_its_file(reference, scheduler, tmp_path):
    chosen = reference[0].cases.tail(1)
    axes = [{"key": a["key"], "values": chosen[a["key"]].to_numpy()} for a in (HEADROOMS, STEPS)]
    found = synth.sweep(varying(*axes), tmp_path, scheduler=scheduler).cases
    assert found["utilisation"].tolist() == chosen["utilisation"].tolist()


@pytest.mark.usefixtures("without_plots")
def test_two_workers_of_which_one_is_killed_give_the_same_table(reference, tmp_path):
    killed = []

    def kill_one(stage, fraction):
        if stage == "Running cases" and fraction and not killed:
            family = psutil.Process().children(recursive=True)
            (cluster,) = (
                p
                for p in family
                if "synth.explore.local_cluster" in p.cmdline() and p.ppid() == os.getpid()
            )
            killed.append(next(p for p in cluster.children() if "spawn_main" in str(p.cmdline())))
            killed[0].kill()

    synth.sweep(SAMPLE, tmp_path, workers=2, progress=kill_one)
    assert killed and (tmp_path / "sweep.csv").read_bytes() == reference[1]


@pytest.mark.usefixtures("without_plots")
def test_a_killed_command_resumes(reference, scheduler, tmp_path):
    running = command(SAMPLE, tmp_path, "--scheduler", scheduler)
    wait_for_cases(running, tmp_path, 1)
    running.kill()
    running.wait()
    kept = len(journal.recall(tmp_path))
    assert synth.sweep(SAMPLE, tmp_path, scheduler=scheduler).computed == 12 - kept
    assert (tmp_path / "sweep.csv").read_bytes() == reference[1]


@pytest.mark.usefixtures("without_plots")
def test_only_cases_with_other_inputs_are_redone(written, scheduler, tmp_path):
    def computed(tables):
        return synth.sweep(written(tables), tmp_path, scheduler=scheduler).computed

    assert computed(varying(STEPS | {"count": 2})) == 2
    assert computed(varying(STEPS) | {"name": "Renamed"}) == 1
    assert computed(varying(STEPS) | {"system": {"frequency_hz": 60}}) == 3


@pytest.mark.usefixtures("without_plots")
def test_a_sweep_varies_a_key_in_either_unit(example, problems, written, scheduler, tmp_path):
    plant = example("microgrid", design={"network_aware": False})
    plant["disturbance"] = read_document(problems / "microgrid.toml")["disturbance"]
    path = written(plant)
    vary = [
        {"key": "disturbance.active_mw", "values": [0.015, 0.03]},  # the file has it in kW
        {"key": "target.inertia_constant_s", "values": [3]},
        {"key": "unit.solar.headroom_kw", "values": [1.0], "relative": True},
        {"key": "design.order", "values": [4]},
    ]
    file = {"format": 2, "problem_file": str(path), "sweep": {"vary": vary}}
    assert synth.sweep(written(file), tmp_path / "out", scheduler=scheduler).holds
    half, whole = pd.read_csv(tmp_path / "out" / "sweep.csv")["utilisation"]
    assert whole == approx(2 * half, rel=0.01)


@pytest.mark.usefixtures("without_plots")
def test_the_kind_can_be_swept(example, written, scheduler, tmp_path):
    vary = [{"key": "unit.battery.kind", "values": ["grid-forming", "grid-following"]}]
    file = example("hybrid", ["battery"], design={"order": 0}) | {"sweep": {"vary": vary}}
    synth.sweep(written(file), tmp_path / "out", scheduler=scheduler)
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert list(table["verdict"]) == ["feasible", "infeasible"]
    assert "every unit follows the grid" in table["reason"][1]


def test_a_case_that_kills_its_workers_is_a_row():
    with local_cluster(1) as address, Client(address, set_as_default=False) as client:
        client.run_on_scheduler(
            lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0)
        )
        found = dict(outcomes(client, os._exit, ["fatal"], lambda key: 1, lambda: None))
    assert found["fatal"]["verdict"] == "failed" and "killed" in found["fatal"]["reason"]


def test_confirming_and_a_worker_of_another_version():
    problem = Plan.load(SAMPLE).case(7, "clarabel").problem
    case = Case.of(synth.load_problem(problem), "clarabel", confirm=True)
    assert evaluate(case)["verdict"] == "confirmed"
    assert "another version" in evaluate(Case(problem, {}, "clarabel", False, "0"))["reason"]


def test_a_stored_journal_is_read_without_its_damaged_lines(tmp_path):
    whole = (SAMPLES / "cases.jsonl").read_text()
    assert [o["utilisation"] for o in journal.recall(SAMPLES).values()] == approx([5 / 8, 10 / 8])
    (tmp_path / "cases.jsonl").write_text(whole.replace("infeasible", "feasible") + whole[:50])
    assert [o["utilisation"] for o in journal.recall(tmp_path).values()] == approx([5 / 8])


def test_a_sample_depends_on_its_seed_and_extends(written):
    def drawn(**options):
        axis = {"key": STEPS["key"], "from": 5, "to": 15}
        sweep = Plan.load(written(varying(axis, **options))).sweep
        return [sweep.values_of(case)[0] for case in range(sweep.size)]

    assert drawn(samples=400)[:9] == drawn(samples=9) != drawn(samples=9, seed=1)
    assert sum(value < 10 for value in drawn(samples=400)) == approx(200, abs=30)


def test_a_pattern_scales_what_the_problem_states(written):
    plan = Plan.load(
        written(varying({"key": "unit.*.rating_mva", "values": [2], "relative": True}))
    )
    assert plan.case(0, "clarabel").problem["unit"][0]["rating_mva"] == 200


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ([{"key": "target.inertia", "values": [1]}], "did you mean inertia_s"),
        ([{"key": "unit.wind.rating_mva", "values": [1]}], 'there is no "wind"'),
        ([{"key": STEPS["key"], "from": 1, "to": 2}], "has no count"),
        ([STEPS, STEPS], "varied twice"),
        ([STEPS | {"count": 90_000}, HEADROOMS], "above the limit"),
        ([HEADROOMS | {"values": [-1]}], "No case of the sweep is valid"),
    ],
)
def test_bad_input_names_the_file_and_the_fix(written, tmp_path, axes, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        synth.sweep(written(varying(*axes)), tmp_path)
