"""Reading an operator's rules."""

import shutil
import tomllib

import pytest
import tomli_w

import synth
from synth.design.task import Task
from synth.problem.rules import BUILT_IN, built_in
from synth.problem.writing import problem_toml
from tests.with_rules import fcr_d, hydro


@pytest.fixture
def beside(tmp_path):
    """The problem that names a file with this text."""

    def load(text):
        (tmp_path / "ours.toml").write_text(text, encoding="utf-8")
        (tmp_path / "plant.toml").write_text(tomli_w.dumps(hydro("ours.toml")), encoding="utf-8")
        return synth.load_problem(tmp_path / "plant.toml")

    return load


def test_a_copy_of_a_built_in_file_is_those_rules(beside):
    problem = beside(BUILT_IN["nordic-fcr-d"].read_text("utf-8"))
    assert problem.target.rules == built_in("nordic-fcr-d")
    assert 'rules = "nordic-fcr-d"' in problem_toml(problem)


def test_a_problem_keeps_changed_rules_without_their_file(beside, tmp_path):
    problem = beside(tomli_w.dumps(fcr_d(ramp={"after_s": 10}, sines={"periods_s": [30, 5]})))
    shutil.rmtree(tmp_path)
    rules = problem.target.rules
    assert (rules.ramp.after_s, rules.sines.periods_s) == (10, (5, 30))
    assert synth.load_problem(tomllib.loads(problem_toml(problem))) == problem


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"band_hz": [49.9, 49.5]}, "0.1, not 49.9"),
        ({"band_hz": [0.5, 0.1]}, "second above the first"),
        ({"steady_state": {"least": 95}}, "0.95, not 95"),
        ({"steady_state": {"most": 0.99}}, "1 must lie between"),
        ({"steady_state": None}, "steady_state"),
        ({"sines": None}, "sines"),
        ({"sines": {"amplitude_hz": 0.25}}, "leave band_hz"),
        ({"sines": {"periods_s": [10, 10]}}, "a period twice"),
        ({"sines": {"periods_s": list(range(10, 31))}}, "20"),
        ({"ramp": {"to_hz": 0.1}}, "to_hz must be above 0.1"),
        ({"ramp": {"after_s": 200}}, "at least twice"),
        ({"ramp": {"least_power": None, "least_energy_s": 0}}, "state one"),
        ({"stability": {"radios": 0.4}}, "radios"),
        ({"stability": None, "performance": None}, "would be ignored"),
        ({"ramp": None, "performance": None}, "how fast"),
        ({"format": 2}, "newer"),
    ],
)
def test_a_mistake_is_named_with_its_file(beside, changes, message):
    with pytest.raises(synth.InputError, match=f"(?s)ours.toml.*{message}"):
        beside(tomli_w.dumps(fcr_d(**changes)))


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(synth.InputError, match='write "nordic-fcr-d"'):
        synth.load_problem(hydro("Nordic FCR-D"))


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"frequency_deadband_hz": 0.02}, "Set frequency_deadband_hz = 0.1"),
        ({"response_limit_mw": 4}, "Raise it to 8, or set frequency_droop_percent = 9 "),
        ({"rules": fcr_d(frequency_hz=60)}, "for a grid of 60 Hz"),
        (
            {"rules": "nordic-fcr-n", "frequency_deadband_hz": None, "response_limit_mw": [0, 2]},
            "acts both ways",
        ),
    ],
)
def test_a_target_that_does_not_fit_is_told_what_would(target, message):
    with pytest.raises(synth.Refusal, match=message):
        Task.of(synth.load_problem(hydro(**target)))
