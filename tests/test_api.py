"""Dicts, lists and options in the public functions."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import synth
from synth.design.model import load_design
from synth.emt import Grid, load_grid
from synth.problem.writing import problem_toml

TESTS = Path(__file__).parent
FOLDER = TESTS / "stored" / "format-1" / "star"


def jump(angle_deg, **keys):
    event = {"kind": "phase-jump", "time_s": 0.05, "angle_deg": angle_deg}
    return {"grid": "infinite-bus", "duration_s": 0.2, "event": [event], **keys}


def test_a_problem_may_be_a_dict():
    tables = tomllib.loads((FOLDER / "problem.toml").read_text(encoding="utf-8"))
    tables["target"] = {"T": {"num": [1], "den": [1, 2, 1]}, "voltage_gain_pu": 5}
    assert synth.run(tables).verdict == "infeasible"
    with pytest.raises(synth.Refusal, match="passive"):
        synth.synthesise(tables)


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        (synth.load_problem, "problem"),
        (synth.run, "problem"),
        (synth.synthesise, "problem"),
        (synth.simulate, "scenario"),
        (synth.linearise, "scenario"),
        (synth.load_grid, "grid"),
        (synth.scan, "design"),
        (synth.init, "file"),
        (synth.verify, "folder"),
        (synth.load_result, "folder"),
        (lambda wrong: synth.tune(wrong, "out"), "file"),
        (lambda wrong: synth.size({}, wrong), "output"),
        (lambda wrong: synth.sweep(wrong, "out"), "file"),
        (lambda wrong: synth.run(FOLDER / "problem.toml", wrong), "output"),
        (lambda wrong: synth.stress(FOLDER, suite=wrong), "suite"),
        (lambda wrong: synth.load_grid("nine-bus", wrong), "dynamics"),
        (lambda wrong: synth.export_controllers(wrong, "mat", "out"), "design"),
    ],
)
def test_an_argument_of_another_type_is_named(call, argument):
    with pytest.raises(synth.InputError, match=f"^{argument}: must be .*, not of type int"):
        call(5)


@pytest.mark.parametrize(
    ("study", "kind"), [(synth.tune, "tuning"), (synth.size, "sizing"), (synth.sweep, "sweep")]
)
def test_a_fault_in_a_studys_dict_is_named_as_in_its_file(tmp_path, study, kind):
    tables = tomllib.loads((TESTS / f"explore/format-1/{kind}.toml").read_text(encoding="utf-8"))
    tables["unit"][0]["source_lag_s"] = "soon"
    with pytest.raises(synth.InputError, match=f"^{kind}: .*source_lag_s.* a number"):
        study(tables, tmp_path)


def test_a_dict_that_holds_itself_is_refused():
    tables = {}
    tables["design"] = tables
    with pytest.raises(synth.InputError, match="nested at most 32 deep"):
        synth.load_problem(tables)


def test_a_design_itself_is_taken_like_its_folder(tmp_path):
    design, test = load_design(FOLDER), jump(5, name="jump", short_circuit_ratio=5)
    del test["grid"]
    suite = {"name": "one test", "test": [test]}
    assert synth.simulate(jump(5), design=design).equals(synth.simulate(jump(5), design=FOLDER))
    assert synth.stress(design, suite=suite).holds
    assert synth.export_controllers(design, "mat", tmp_path)[0].exists()


def test_a_list_of_scenarios_gives_the_trace_of_each():
    scenarios = [jump(1), FOLDER.parent / "scenario.toml"]
    for scenario, trace in zip(scenarios, synth.simulate(scenarios, design=FOLDER), strict=True):
        alone = synth.simulate(scenario, design=FOLDER)
        assert trace.equals(alone) and trace.attrs == {"divergence": None, "files": []}
    with pytest.raises(synth.InputError, match=r"^scenario 2: "):
        synth.simulate([jump(1), jump(200)], design=FOLDER)
    with pytest.raises(synth.InputError, match="can hold one trace"):
        synth.simulate(scenarios, "trace.csv", design=FOLDER)


def test_only_the_chosen_columns_are_recorded():
    whole = synth.simulate(jump(5), design=FOLDER)
    chosen = synth.simulate(jump(5), design=FOLDER, columns=["unit?_p_pu", "t_s", "pcc_v_pu"])
    assert chosen.equals(whole[["unit1_p_pu", "unit2_p_pu", "pcc_v_pu"]])
    assert list(synth.simulate(jump(5), design=FOLDER, columns="pcc_v_pu")) == ["pcc_v_pu"]
    with pytest.raises(synth.InputError, match='none matches "unit3_'):
        synth.simulate(jump(5), design=FOLDER, columns=["unit3_*"])


def test_the_extremes_are_those_of_every_step_whatever_is_recorded():
    fine = synth.simulate(jump(40, sample_s=5e-5), design=FOLDER)
    bare = synth.simulate(jump(40, sample_s=0.1), design=FOLDER, columns=[], extremes=True)
    wind = bare.attrs["extremes"]["wind"]
    assert wind["peak_current_pu"] == pytest.approx(fine["unit1_current_pu"].max(), rel=0.01)
    assert 0.05 <= wind["limited_at_s"]["current"] < 0.06


def test_the_modes_of_a_linearisation_are_the_poles_of_its_system():
    linear = synth.linearise({"grid": "infinite-bus"}, design=FOLDER)
    assert linear.stable and "load_p_pu" in linear.system.input_labels
    rightmost = linear.modes.iloc[0]
    assert np.abs(linear.system.poles() - rightmost.eigenvalue).min() < 1e-6
    assert sum(rightmost.participation.values()) == pytest.approx(1)


def test_an_unstable_plant_is_not_called_stable(ran):
    linear = synth.linearise({}, design=ran("paper-case-2-no-feeders"))
    assert not linear.stable and linear.modes.damping_ratio[0] < 0


def test_a_grid_without_a_fleet_is_linearised_with_or_without_a_load():
    alone = {"grid": "nine-bus-machines"}
    assert synth.linearise(alone, load_bus=5).system.input_labels == ["load_p_pu", "load_q_pu"]
    assert "w3_pu" in synth.linearise(alone).system.output_labels
    with pytest.raises(synth.InputError, match="needs a design"):
        synth.linearise({"grid": "nine-bus"})


@pytest.mark.parametrize(
    "files", [["nine-bus"], [TESTS / "grid/cases/valley.raw", TESTS / "grid/cases/valley.dyr"]]
)
def test_the_tables_of_a_grid_are_those_of_a_grid_file(files):
    again = Grid.model_validate(synth.load_grid(*files))
    assert again.model_dump() == load_grid(*files).model_dump()


STEP = {"duration_s": 0.1, "event": [{"kind": "load-step", "time_s": 0.02, "active_mw": 5}]}


@pytest.mark.parametrize("name", ["nine-bus", "island", "infinite-bus"])
def test_a_loaded_grid_runs_as_its_name_does_on_any_base(designed, name):
    design = designed("battery")
    assert design.plant.base_mva != synth.load_grid(name)["base_mva"]
    grids = name, synth.load_grid(name), load_grid(name)
    by_name, *others = synth.simulate([STEP | {"grid": grid} for grid in grids], design=design)
    assert all(trace.equals(by_name) for trace in others)


@pytest.mark.parametrize("files", [["valley.m"], ["valley.raw", "valley.dyr"]], ids=str)
def test_a_loaded_case_runs_as_its_files_do(files):
    paths = [TESTS / "grid/cases" / name for name in files]
    by_path = dict(zip(("grid", "dynamics"), paths, strict=False), duration_s=0.01)
    loaded = {"grid": synth.load_grid(*paths), "duration_s": 0.01}
    assert synth.simulate(loaded).equals(synth.simulate(by_path))


def test_a_changed_grid_runs_as_a_file_with_its_tables_does(tmp_path):
    grid = synth.load_grid("nine-bus")
    grid["load"][0]["p_pu"] += 0.2
    (path := tmp_path / "heavy.toml").write_text(tomli_w.dumps(grid), encoding="utf-8")
    grids = grid, path, "nine-bus"
    heavy, filed, usual = synth.simulate([STEP | {"grid": g} for g in grids], design=FOLDER)
    assert heavy.equals(filed)
    assert heavy["pe1_pu"].iloc[0] - usual["pe1_pu"].iloc[0] == pytest.approx(0.2, abs=0.01)
    result = synth.load_result(FOLDER)
    assert np.array_equal(result.linearised(grid).A, result.linearised(path).A)


def test_a_problem_keeps_the_grid_of_its_scenario(tmp_path):
    tables = tomllib.loads((FOLDER / "problem.toml").read_text(encoding="utf-8"))
    tables["scenario"] = [
        STEP | {"name": "own", "grid": synth.load_grid("nine-bus"), "duration_s": 3}
    ]
    result = synth.run(tables, tmp_path)
    stated = {key: value for key, value in tables["scenario"][0].items() if key != "name"}
    expected = synth.simulate(stated | {"grid": "nine-bus"}, design=tmp_path)["pcc_p_pu"]
    assert result.trace('scenario "own"')["pcc_p_pu"].equals(expected)
    assert synth.load_result(tmp_path).verdict == result.verdict
    problem = synth.load_problem(tables)
    assert synth.load_problem(tomllib.loads(problem_toml(problem))) == problem


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"load": [{"bus": 5, "p_pu": "much"}]}, "^grid: .*p_pu.* a number"),
        ({"load": [{"bus": 5, "p_pu": np.nan}]}, "^scenario: .*grid.*finite numbers"),
        ({"base_mva": 50}, "base_mva and takes_plant_base"),
    ],
)
def test_a_fault_in_a_loaded_grid_is_named(change, message):
    with pytest.raises(synth.InputError, match=message):
        synth.simulate(STEP | {"grid": synth.load_grid("nine-bus") | change}, design=FOLDER)


def test_a_matpower_case_leaves_its_frequency_open_and_runs_alone_at_60_hz():
    case = TESTS / "grid/cases/valley.m"
    assert "frequency_hz" not in synth.load_grid(case)
    one_cycle = {"grid": str(case), "duration_s": 0.02, "sample_s": 5e-5}
    wave = synth.simulate(one_cycle, waveforms=True, columns=["va*"]).iloc[:, 0]
    assert np.interp(1 / 60, wave.index, wave) == pytest.approx(wave.iloc[0], abs=1e-3)


def test_the_manuals_code_imports_no_subpackage():
    pages = [page.read_text(encoding="utf-8") for page in TESTS.parent.glob("docs/*.md")]
    assert not re.findall(r"^(?:from synth\b|import synth\.).*", "\n".join(pages), re.MULTILINE)
