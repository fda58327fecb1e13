"""The keys that say what to optimise."""

import tomllib

import pytest

import synth
from synth.problem.writing import problem_toml

RAMP = {"kind": "ramp", "rate_hz_per_s": 0.5, "duration_s": 1}
BOUNDS = {"time_s": [0, 2], "least": [0, 0.9], "most": [1.1, 1.1]}
OPERATOR = {"inertia_constant_s": 2, "frequency_droop_percent": 4, "voltage_droop_percent": 10}


@pytest.fixture
def wear(problems):
    return tomllib.loads((problems / "wear.toml").read_text(encoding="utf-8"))


def test_a_problem_with_every_key_is_written_and_stored_whole(wear, tmp_path):
    (tmp_path / "f.csv").write_text("time (s),frequency (Hz)\n5,49.99\n6,49.9\n9,50.02\n")
    wear["target"] = OPERATOR | {"step_bounds": BOUNDS}
    trace = {"kind": "trace", "file": str(tmp_path / "f.csv")}
    wear["disturbance"] = [{"active_kw": [3000, 8000]}, RAMP, trace]
    wear["unit"][1] |= {"participation": 0.2, "ramp_limit_kw_per_s": 1500}
    problem = synth.load_problem(wear)
    (tmp_path / "f.csv").unlink()
    (tmp_path / "again.toml").write_text(problem_toml(problem))
    assert synth.load_problem(tmp_path / "again.toml") == problem
    assert synth.load_problem(problem.to_document()) == problem
    step, ramp, recording = problem.disturbances
    assert (step.signed_mva(-1), step.signed_mva(1)) == (-3, 8)
    assert (ramp.horizon_s, recording.time_s) == (31, (0, 1, 4))
    assert problem.units[1].ramp_limit_mw_per_s == 1.5


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"disturbance": RAMP | {"kind": "rmap"}}, 'did you mean "ramp"'),
        ({"disturbance": {"rate_hz_per_s": 1}}, 'no key of a step; .* kind = "ramp"'),
        ({"disturbance": [RAMP, RAMP | {"active_mw": 1}]}, "disturbance 2: active_mw is no key"),
        ({"disturbance": RAMP | {"duration_s": 20}}, "is 10 Hz"),
        ({"disturbance": RAMP | {"horizon_s": 0.5}}, "raise horizon_s"),
        ({"disturbance": [RAMP] * 21}, "the limit is 20"),
        ({"disturbance": {"active_mw": [5, -3]}}, r"\[down, up\]"),
        ({"disturbance": {"kind": "trace", "time_s": [0, 1], "frequency_hz": [60, 60]}}, "50 Hz"),
        ({"disturbance": {"kind": "trace", "time_s": [0, 4e3], "frequency_hz": [50, 50]}}, "end_s"),
        ({"objective": {"largest_utilisation": 90}}, "0.9, not 90"),
        ({"target": OPERATOR | {"step_bounds": BOUNDS | {"most": [1.1]}}}, "one for each time"),
        ({"target": OPERATOR | {"step_bounds": BOUNDS | {"most": [1, 0.95]}}}, "must hold 1"),
        ({"target": OPERATOR | {"step_bounds": BOUNDS | {"least": [2, 1]}}}, "swap"),
        ({"target": OPERATOR | {"step_bounds": BOUNDS | {"time_s": [2, 0]}}}, "in order"),
        ({"format": 2}, "objective needs format 3"),
        ({"format": 2, "disturbance": RAMP}, '"ramp" needs format 3'),
        ({"format": 2, "disturbance": [{"active_mw": 1}]}, "list .* needs format 3"),
    ],
)
def test_a_slip_is_named(wear, tables, message):
    with pytest.raises(synth.InputError, match=message):
        synth.load_problem(wear | tables)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wear_cost": 0}, "no unit has a wear_cost"),
        ({"participation": 0.3}, "none is left to optimise"),
        ({"voltage_participation": 0.3}, "voltage_participation would be ignored"),
    ],
)
def test_a_key_of_every_unit_that_leaves_nothing_to_do_is_refused(wear, keys, message):
    with pytest.raises(synth.InputError, match=message):
        synth.load_problem(wear | {"unit": [unit | keys for unit in wear["unit"]]})


def test_an_objective_that_a_hand_rule_ignores_is_named(wear):
    problem = synth.load_problem(wear | {"design": {"method": "rating"}})
    assert [text.partition(":")[0] for text in problem.without_effect()] == ["[objective] minimise"]
