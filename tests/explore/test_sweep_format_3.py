"""A sweep reaches the keys of format 3, in any spelling."""

from contextlib import nullcontext

import pytest

import synth
from synth.base.errors import InputError
from synth.explore.sweep.case import evaluate
from synth.explore.sweep.plan import Plan
from synth.files.reading import read_document
from tests.report.test_goal import BATTERY, RAMP, TABLES, TARGET, WIND

TWICE = {"values": [2], "relative": True}
EAST = ("unit", 0)


@pytest.fixture
def last_case(problems):
    def problem(key, axis):
        tables = read_document(problems / "merchant.toml")
        tables["scenario"] = [{"name": "a", "duration_s": 1, "start": {"dispatch_kw": {"east": 9}}}]
        del tables["unit"][1]["dc_capacitance_mf"]
        plan = Plan.load(tables | {"sweep": {"vary": [{"key": key} | axis]}})
        return plan.case(plan.sweep.size - 1, "clarabel").problem

    return problem


@pytest.mark.parametrize(
    ("key", "axis", "place", "expected"),
    [
        ("unit.east.capacity_kwh", {"values": [5000]}, (*EAST, "capacity_mwh"), 5),
        ("unit.east.capacity_kwh", TWICE, (*EAST, "capacity_mwh"), 14.6),
        ("unit.*.power_range_mw", {"values": [[-1, 2]]}, (*EAST, "power_range_mw"), [-1, 2]),
        ("unit.east.power_range_mw.2", {"values": [2]}, (*EAST, "power_range_mw"), [-3.65, 2]),
        (
            "unit.east.power_range_mw.1",
            TWICE | {"values": [0.2]},
            (*EAST, "power_range_mw"),
            [-0.73, 3.65],
        ),
        ("grid.reactive_range_kvar", TWICE, ("grid", "reactive_range_mvar"), [-66, 66]),
        (
            "grid.short_circuit_mva",
            {"from": [300, 900], "to": [400, 2000], "count": 2},
            ("grid", "short_circuit_mva"),
            [400, 2000],
        ),
        ("grid.short_circuit_ratio", {"values": [3]}, ("grid", "short_circuit_ratio"), 3),
        ("unit.east.filter_l_pu", {"values": [0.2]}, (*EAST, "filter_l_pu"), 0.2),
        ("unit.*.dc_capacitance_s", TWICE, (*EAST, "dc_capacitance_mf"), 56),
        ("unit.*.dc_capacitance_s", TWICE, ("unit", 1, "dc_capacitance_s"), 0.024),
        (
            "scenario.a.start.dispatch_mw.west",
            {"values": [-3]},
            ("scenario", 0, "start", "dispatch_mw"),
            {"east": 0.009, "west": -3},
        ),
    ],
)
def test_the_case_has_the_value(last_case, key, axis, place, expected):
    found = last_case(key, axis)
    for step in place:
        found = found[step]
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("key", "axis", "message"),
    [
        ("unit.east.capacity_mj", {"values": [1]}, "did you mean capacity_"),
        ("unit.east.dispatch_range_mw.1", {"values": [1]}, "states no pair"),
        ("grid.x_over_r", {"from": 1, "to": [2, 3], "count": 2}, "both pairs"),
    ],
)
def test_a_key_that_leads_nowhere_is_explained(last_case, key, axis, message):
    with pytest.raises(InputError, match=message):
        last_case(key, axis)


def planned(key, axis, **tables):
    return Plan.load(TABLES | tables | {"sweep": {"vary": [{"key": key} | axis]}})


@pytest.mark.parametrize(
    ("key", "place", "expected"),
    [
        ("disturbance.1.rate_hz_per_s", ("disturbance", 0, "rate_hz_per_s"), 1),
        ("objective.frequency_rms_hz", ("objective", "frequency_rms_hz"), 0.04),
        ("target.step_bounds.time_s", ("target", "step_bounds", "time_s"), [0, 2, 4, 12]),
        ("unit.wind.notch.1.largest_share", ("unit", 0, "notch", 0, "largest_share"), 0.2),
        ("unit.*.wear_cost", ("unit", 1, "wear_cost"), 4),
    ],
)
def test_the_keys_of_a_goal_vary(key, place, expected):
    units = [WIND | {"notch": WIND["notch"][0]}, BATTERY]
    found = planned(key, TWICE, unit=units).case(0, "clarabel").problem
    for step in place:
        found = found[step]
    assert found == expected


def test_a_recording_varies_by_its_file(tmp_path):
    for hz in "49.9", "49.8":
        (tmp_path / f"{hz}.csv").write_text(f"time_s,frequency_hz\n0,50\n5,{hz}\n")
    files = sorted(map(str, tmp_path.iterdir()))
    stated = [RAMP, {"kind": "trace", "file": files[0]}]
    plan = planned("disturbance.2.file", {"values": files}, disturbance=stated)
    recordings = (plan.case(k, "clarabel").problem["disturbance"][1] for k in range(2))
    assert [each["frequency_hz"][-1] for each in recordings] == [49.8, 49.9]


def test_bounds_that_are_not_stated_cannot_vary_in_part():
    with pytest.raises(InputError, match="states no step_bounds; state it, or vary it whole"):
        planned("target.step_bounds.least.1", {"values": [0.5]}, target=TARGET)


def test_the_table_has_the_objective_and_a_broken_notch_is_infeasible(tmp_path, monkeypatch):
    tables = TABLES | {"target": TARGET, "disturbance": RAMP}
    tables["sweep"] = {"vary": [{"key": "design.method", "values": ["optimal", "rating"]}]}
    tables["unit"] = [WIND | {"source_lag_s": 0.1}, BATTERY]
    monkeypatch.setattr("synth.explore.sweep.study.connected", lambda *_: nullcontext())
    monkeypatch.setattr(
        "synth.explore.sweep.study.outcomes",
        lambda _client, _work, keys, case, _waiting: ((k, evaluate(case(k))) for k in keys),
    )
    result = synth.sweep(tables, tmp_path)
    optimal, by_rating = result.cases.itertuples()
    assert (optimal.verdict, optimal.minimised) == ("feasible", "wear")
    assert optimal.objective == pytest.approx(optimal.wear) and optimal.wear < by_rating.wear
    assert by_rating.verdict == "infeasible" and "the notch at 0.3 Hz" in by_rating.reason
    assert f"The least wear is {optimal.wear:.4g}, in case 1" in result.summary
    assert result.figures["trade-offs"].axes[0].get_ylabel() == "wear"
