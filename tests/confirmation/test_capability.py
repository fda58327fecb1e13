"""Whether the converters can hold the envelope, and the ranges that they could hold."""

import json
import re

import numpy as np
import pytest

import synth
from synth.confirmation.envelope.capability import capability, neediest
from synth.confirmation.envelope.points import scenario_at
from synth.emt import simulate
from synth.plant.envelope import need
from synth.plant.model import Plant
from synth.plant.ranges import Ranges

SUNNY = {"available_mw": 1, "dispatch_mw": None, "power_range_mw": [0, 3.6]}


def test_the_neediest_point_draws_that_current_in_emt(merchant):
    design = merchant({"dc_voltage_v": 1500})
    worst = neediest(design.plant)
    trace = simulate(scenario_at(worst.plant, worst.grid, (), 0.2, 0.01), design)
    assert trace.units("current_pu")[-1].max() == pytest.approx(1.2 * worst.largest, rel=2e-3)


@pytest.mark.parametrize(
    "grid",
    [{"export_limit_mw": 40, "import_limit_mw": 20}, {"short_circuit_mva": 190}],
)
def test_no_point_of_the_envelope_needs_more(changed, grid):
    plant = Plant.of(changed("merchant", {"tolerance_percent": 10}, grid=grid))
    ranges, random = Ranges.of(plant), np.random.default_rng(0)
    points = (ranges.point(random.uniform(-1, 2, len(ranges.ends)).clip(0, 1)) for _ in range(60))
    most = max(need(point.on(plant)).largest for point in points if point.is_inside(plant))
    assert most - 0.003 <= neediest(plant).largest <= most + 0.05


def with_the_ranges(problem, way, wider=1.0):
    """As a user would type them in."""
    document = problem.to_document()
    units = {unit["name"]: unit for unit in document["unit"]}
    for key, pair, name in re.findall(r'(\w+) = (\[.*?\])(?: for "(\w+)")?', way):
        table = units[name] if name else document["grid"]
        stated = table.get(key) or table["power_range_mw"]
        ends = np.array(json.loads(pair))
        table[key] = np.clip(
            ends + (wider - 1) * np.ptp(ends) * np.array([-1, 1]), *stated
        ).tolist()
    return Plant.of(synth.load_problem(document))


@pytest.mark.parametrize(
    ("unit", "limit", "keys"),
    [
        ({"dc_voltage_v": 1120}, "voltage", ["reactive_range_mvar", "dispatch_range_mw"]),
        (SUNNY | {"current_limit_pu": 0.8}, "current", ["power_range_mw"]),
        ({"current_limit_pu": 0.3}, "current", ["reactive_range_mvar"]),
    ],
)
def test_the_reason_gives_the_largest_ranges_that_fit(changed, unit, limit, keys):
    problem = changed("merchant", unit)
    check = capability(Plant.of(problem)).check
    assert not check.passed
    assert limit in check.finding
    *ways, _hardware = check.remedy.split("; or ")
    assert [way.split()[1] for way in ways] == keys
    for way in ways:
        assert capability(with_the_ranges(problem, way)).check.passed
        assert neediest(with_the_ranges(problem, way, wider=1.03)).largest > 1


def test_a_dc_link_that_is_too_low_for_any_range_gets_none(changed):
    check = capability(Plant.of(changed("merchant", {"dc_voltage_v": 900}))).check
    assert check.remedy == 'give "east" more dc_voltage_v'
