"""A sweep reaches the keys of format 3, in any spelling."""

import pytest

from synth.base.errors import InputError
from synth.explore.sweep.plan import Plan
from synth.files.reading import read_document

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
