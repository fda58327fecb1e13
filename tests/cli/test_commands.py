import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import synth
from synth.cli.parser import build_parser

DOCS = Path(__file__).parents[2] / "docs"


def test_init_writes_a_problem_and_spares_an_existing_file(command):
    assert command("init", "fleet.toml")[0] == 0
    assert len(synth.load_problem("fleet.toml").units) > 1
    Path("fleet.toml").write_text("mine")
    status, text = command("init", "fleet.toml")
    assert (status, Path("fleet.toml").read_text()) == (2, "mine")
    assert "--force" in text
    assert 'Did you mean "sizing"' in command("init", "--example", "sizeing", "other.toml")[1]


def test_run_writes_the_files_of_the_contract(command, problems):
    status, text = command("run", problems / "paper-case-2.toml", "-o", "out")
    assert (status, text.split(":")[0]) == (0, "confirmed")
    design, certificate, result = (
        json.loads(Path("out", f"{name}.json").read_text(encoding="utf-8"))
        for name in ("design", "certificate", "result")
    )
    assert design.keys() >= {"format", "angle_deg", "utilisation", "units"}
    assert all(unit.keys() >= {"name", "m", "mv", "T", "Tv"} for unit in design["units"])
    assert design["units"][0]["T"].keys() == set("ABCD")
    proved = {c["name"] for c in certificate["claims"] if c["proved"] and c["assumptions"]}
    assert proved >= {"aggregation", "strictly-positive-real", "stability"}
    assert all(c.keys() >= {"name", "value", "limit", "passed"} for c in result["checks"])
    assert Path("out/report.html").is_file()


def test_a_clean_no_exits_with_1_and_so_does_a_plant_known_to_be_unstable(command, problems):
    unstable = problems / "paper-case-2-no-feeders.toml"
    assert command("run", unstable, "-o", "out")[0] == 1
    status, text = command("design", unstable, "-o", "out")
    assert status == 1
    assert text.startswith("not certified: the collector is unstable")
    assert "Not proved: stability" in text
    assert "A remedy" in text
    assert command("verify", "out")[0] == 0


def test_bad_input_exits_with_2_and_names_file_unit_and_key(command, problems):
    text = (
        (problems / "mixed-fleet.toml").read_text().replace("headroom_mw = 14", "hedroom_mw = 14")
    )
    Path("typo.toml").write_text(text)
    status, message = command("run", "typo.toml", "-o", "out")
    assert status == 2
    assert all(word in message for word in ("typo.toml", "wind", "did you mean headroom_mw"))
    assert not Path("out").exists()


def test_verify_fails_after_an_edit(command, results):
    assert command("verify", results)[0] == 0
    design = json.loads((results / "design.json").read_text(encoding="utf-8"))
    design["units"][1]["T"]["A"][0][0] += 1e-4
    (results / "design.json").write_text(json.dumps(design))
    status, text = command("verify", results)
    assert status == 1
    assert "converter 2" in text
    assert command("export", results, "--to", "c", "-o", "code")[0] == 1


def test_simulate_writes_csv_and_comtrade(command, problems, results):
    assert command("simulate", problems / "load-step.scenario.toml", "-o", "trace.csv")[0] == 0
    assert {"t_s", "w1_pu", "pe1_pu", "v5_pu"} <= set(pd.read_csv("trace.csv"))
    Path("island.toml").write_text('format = 1\ngrid = "island"\nduration_s = 0.1\n')
    assert command("simulate", "island.toml", "-o", "none.csv")[0] == 2
    assert command("simulate", "island.toml", "--design", results, "-o", "island.toml")[0] == 2
    assert command("simulate", "island.toml", "--design", results, "-o", "wave.cfg")[0] == 0
    assert Path("wave.dat").is_file()


def test_the_export_of_a_design_that_was_never_simulated_says_so(command, problems):
    command("design", problems / "paper-case-2.toml", "-o", "out")
    status, text = command("export", "out", "--to", "mat", "-o", "code")
    assert status == 0
    assert "not confirmed" in text


def imported_by(*arguments):
    run = [sys.executable, "-X", "importtime", "-m", "synth", *map(str, arguments)]
    lines = subprocess.run(run, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.split("|")[-1].strip() for line in lines}


def test_help_loads_no_numerical_library():
    loaded = imported_by("--help")
    assert "synth.cli" in loaded
    assert not loaded & {"numpy", "scipy", "cvxpy", "numba", "flint", "pandas"}


def test_verify_loads_neither_a_solver_nor_the_simulator(results):
    loaded = imported_by("verify", results)
    assert "flint" in loaded
    assert not loaded & {"cvxpy", "clarabel", "scs", "numba", "synth.emt"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress(problems, tmp_path):
    ours, theirs = os.openpty()
    run = [sys.executable, "-m", "synth", "design", problems / "paper-case-2.toml", "-o", tmp_path]
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run(run, stdout=subprocess.DEVNULL, stderr=theirs, env=environment, check=True)
    assert b"Starting" in os.read(ours, 4096)


def test_the_reference_lists_every_command_and_flag():
    reference = (DOCS / "commands.md").read_text(encoding="utf-8")
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        assert f"synth {name} " in reference
        for action in parser._actions[1:]:
            assert all(flag in reference for flag in action.option_strings[:1])
