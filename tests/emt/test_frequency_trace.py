"""The event that plays a recording: from its file to the source's frequency."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from synth import arguments
from synth.base.errors import InputError
from synth.confirmation.synchronism import Swings, can_rest, last_event_s
from synth.emt import simulate
from synth.instruments.suite import run_test
from synth.instruments.suite_file import load_suite
from synth.problem.scenario import load_scenario
from synth.problem.writing import problem_toml

TIME_S, OFF_HZ = [0, 0.3, 0.31234, 1, 1.5], [0.05, -0.2, -0.19, -0.19, 0.1]
EVENT = {"kind": "frequency-trace", "time_s": 0.2}
STIFF = {"grid": "infinite-bus", "short_circuit_ratio": 1e4, "duration_s": 3}


def recorded(nominal_hz=50, **keys):
    samples = {"time_s": np.array(TIME_S) + 7, "frequency_hz": np.add(OFF_HZ, nominal_hz)}
    return EVENT | {"recording": samples} | keys


def turned_rad(off_hz, time_s):
    """By a quadrature that knows nothing of pieces."""
    fine_s = np.linspace(0, 3, 600_001)
    return np.interp(
        time_s, fine_s, 2 * np.pi * cumulative_trapezoid(off_hz(fine_s), fine_s, initial=0)
    )


def played(time_s, from_s=0.2):
    return np.interp(time_s - from_s, TIME_S, OFF_HZ, left=0)


@pytest.mark.parametrize("where", [{}, {"bus": "pcc"}])
def test_the_source_follows_the_samples_and_stays_at_the_last(equal, where):
    scenario = arguments.scenario(STIFF | {"event": [recorded(**where)]})
    trace = simulate(scenario, equal)
    assert trace.pcc("angle_rad") == pytest.approx(turned_rad(played, trace.time_s), abs=2e-4)
    assert (last_event_s(scenario.events), can_rest(scenario)) == (1.7, True)
    assert Swings(equal, scenario, trace).pole_slip().value < 10


def test_it_replaces_what_came_before_and_a_later_ramp_adds(equal):
    def ramp(time_s):
        return {"kind": "frequency-ramp", "time_s": time_s, "rate_hz_per_s": 0.2, "duration_s": 0.5}

    def off_hz(t):
        before = np.where(t < 0.2, 0.2 * t, played(t))
        return np.where(t < 1, before, played(t, 1) + 0.2 * np.clip(t - 1.2, 0, 0.5))

    events = [ramp(1.2), recorded(time_s=1), recorded(), ramp(0)]
    trace = simulate(arguments.scenario(STIFF | {"event": events}), equal)
    assert trace.pcc("angle_rad") == pytest.approx(turned_rad(off_hz, trace.time_s), abs=2e-4)


def test_a_recording_of_another_grid_is_refused(equal):
    scenario = arguments.scenario(STIFF | {"event": [recorded(60)]})
    with pytest.raises(InputError, match=r"event 1 .* has 59.8 Hz at 0.3 s, and this is a 50 Hz"):
        simulate(scenario, equal)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    rows = "".join(f"{t},{1000 * f}\n" for t, f in zip(TIME_S, OFF_HZ, strict=True))
    (tmp_path / "data" / "f.csv").write_text("t,df (mHz)\n" + rows)
    return tmp_path


def test_a_loaded_scenario_no_longer_needs_its_recording(folder):
    event = '[[event]]\nkind = "frequency-trace"\ntime_s = 0\nfile = "data/f.csv"\nend_s = 1\n'
    (path := folder / "run.toml").write_text(f"format = 1\nduration_s = 2\n{event}")
    scenario = load_scenario(path)
    assert scenario.events[0].recording.deviation_hz(60) == OFF_HZ[:4]
    (folder / "data" / "f.csv").unlink()
    path.write_text(problem_toml(scenario))
    assert load_scenario(path) == scenario == arguments.scenario(scenario.to_document())


def test_nor_does_a_problem(folder, changed):
    named = {"file": str(folder / "data" / "f.csv")}
    own = {"name": "own", "grid": "infinite-bus", "duration_s": 2, "event": [EVENT | named]}
    problem = changed("merchant", disturbance=[{"kind": "trace"} | named], scenario=[own])
    (folder / "data" / "f.csv").unlink()
    (path := folder / "problem.toml").write_text(problem_toml(problem))
    assert arguments.problem(path) == problem
    assert problem.disturbances[0].deviation_hz(50) == OFF_HZ


def test_a_suite_may_play_one(folder, designed):
    test = {"name": "a", "short_circuit_ratio": 5, "duration_s": 2}
    test["event"] = [EVENT | {"file": str(folder / "data" / "f.csv")}]
    suite = load_suite({"format": 1, "name": "own", "test": [test]})
    assert suite.tests[0].scenario(60).events[0].duration_s == 1.5
    assert run_test(designed("merchant"), suite.tests[0]).passed


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (EVENT, "event 1: give either file, or recording"),
        (recorded(file="f.csv"), "event 1: give either file, or recording"),
        (recorded(end_s=1), "end_s would be ignored"),
        (EVENT | {"file": "none.csv"}, "none.csv: cannot be read"),
        (EVENT | {"file": "f.csv", "start_s": -1}, "start_s = -1 must be at least 0"),
        (recorded(recording={"time_s": [0, 1], "frequency_hz": [50]}), "give as many of each"),
        (recorded(recording={"time_s": [1, 1], "frequency_hz": [50, 50]}), "item 2 is not after"),
        (recorded(recording={"time_s": [0, 1e5], "frequency_hz": [50, 50]}), "limit is 86,400 s"),
    ],
)
def test_bad_events_are_refused(event, message):
    with pytest.raises(InputError, match=message):
        arguments.scenario(STIFF | {"event": [event]})
