"""An operator's rules in EMT, as a suite and as checks of the verdict."""

import json

import numpy as np
import pytest
import tomli_w
from pytest import approx

import synth
from synth.cli import main
from synth.confirmation.stated.rules import KINDS, ReserveTest, rule_runs
from synth.design.reserve import Reserve
from synth.design.reserve_model import reserve_model
from synth.emt import simulate
from synth.files.atomic import to_json
from synth.problem.rules import Rules
from tests.with_rules import SHORT, within_rules

HARDER = SHORT | {
    "steady_state": SHORT["steady_state"] | {"least": 0.9999},
    "stability": SHORT["stability"] | {"radius": 0.9},
    "performance": SHORT["performance"] | {"disturbance_time_s": 0.1},
    "ramp": SHORT["ramp"] | {"least_power": 0.99, "least_energy_s": 6},
}


def test_a_file_of_rules_is_a_suite_that_measures_what_the_model_says(tmp_path, capsys):
    design = within_rules()
    (tmp_path / "design.json").write_text(to_json(design.to_document()), encoding="utf-8")
    ours = SHORT | {"name": "<b>Ours", "ramp": SHORT["ramp"] | {"least_energy_s": 6}}
    (tmp_path / "ours.toml").write_text(tomli_w.dumps(ours), encoding="utf-8")
    assert main(["stress", str(tmp_path), "--suite", str(tmp_path / "ours.toml")]) == 1
    assert "Passes 1 of the 2 tests" in capsys.readouterr().out
    page = (tmp_path / "suite.html").read_text("utf-8")
    assert "Nyquist curve" in page and "does not show compliance" in page and "<b>Ours" not in page
    stored, model = (
        json.loads((tmp_path / "suite.json").read_text("utf-8")),
        reserve_model(design.task),
    )
    failed = {each["figure"] for each in stored["figures"] if not each["passed"]}
    assert failed == {"ramp's energy / reserve (s)"}
    points = [each for each in stored["sines"] if each["case"] == "about 49.7 Hz"]
    places = np.isin(model.conditions.periods_s, [each["period_s"] for each in points]).nonzero()
    measured = [complex(each["real"], each["imaginary"]) for each in points]
    assert len(measured) == 2 and measured == approx(model.of_the_target[places], abs=0.1)


def test_each_check_of_the_verdict_passes_and_can_fail():
    design = within_rules()
    runs = list(rule_runs(design))
    assert len(runs) == 8  # each way, with and without sines, and with the gates wide open
    harder = Reserve.of(design.problem, Rules.model_validate(HARDER))
    smaller = Reserve(design.task.reserve.rules, harder.mw_per_hz / 2, (1,))
    failed = set()
    for run, has_sines in (runs[0], False), (runs[4], True):
        trace = simulate(run.scenario, design)
        assert {check.kind for check in run.judge(trace) if check.passed} == run.limits.keys()
        for reserve in harder, smaller:
            checks = ReserveTest(design, reserve, 1, has_sines).checks(trace)
            failed |= {check.kind for check in checks if not check.passed}
    assert failed == set(KINDS.values())


def test_the_design_s_own_rules_are_asked_of_one_without_any(designed):
    with pytest.raises(synth.InputError, match=r"needs \[target\] rules"):
        synth.stress(designed("battery"), suite="rules")
