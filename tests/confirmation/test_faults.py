"""The dips and faults in the verdict of a format 3 plant."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from synth.base.progress import silent
from synth.confirmation.envelope import faults
from synth.confirmation.envelope.points import point_of
from synth.confirmation.names import Kind
from synth.emt import Trace, UnitExtremes, simulate
from synth.plant.envelope import is_inside, source_voltage_pu
from synth.problem.scenario import VoltageDip


@pytest.fixture(autouse=True)
def _only_the_corners(monkeypatch):
    monkeypatch.setattr(faults, "runs_for", lambda design: 0)


def failed(runs):
    return [found for run in runs for found in run if not found.check.passed]


def test_each_corner_has_a_long_dip_and_an_unbalanced_one(merchant):
    runs = faults.fault_findings(design := merchant(), silent)
    assert not failed(runs)
    seen = set()
    for scenario in (run[0].scenario for run in runs):
        (plant, grid), (dip,) = point_of(design, scenario), scenario.events
        assert is_inside(plant, grid)
        if dip.kind == "voltage-dip":
            assert dip.retained_pu * abs(source_voltage_pu(plant, grid)) == approx(0.5, abs=1e-3)
        level_mva = round(grid.short_circuit_ratio * plant.rating_mva)
        seen.add((dip.duration_s, level_mva, round(plant.column("dispatch_mw").sum(), -2)))
    assert seen == {(s, mva, mw) for s in (1.5, 0.3) for mva in (350, 2500) for mw in (-100, 100)}
    assert {found.check.kind for found in runs[-1]} > {*faults.LIMITS, Kind.RECOVERY}
    long_dip, _ = faults.hardest_records(runs)
    assert (
        0.5 < np.interp(1.5, long_dip.time_s, long_dip.voltage_pu) < 0.85 < long_dip.voltage_pu[-1]
    )
    assert np.interp(1.5, long_dip.time_s, long_dip.power_mva.imag) > 50


@pytest.mark.parametrize(
    ("size_pu", "growth_per_s", "passes"), [(0.02, 0, True), (0.1, 0, False), (0.02, 2, False)]
)
def test_an_oscillation_counts_as_it_would_be_after_as_long_again(size_pu, growth_per_s, passes):
    """Neither sequence of the fundamental counts, nor their drift."""
    time_s = np.arange(0, 1.1, 0.00055)
    wave = size_pu * np.exp(growth_per_s * (time_s - 0.975) + 1j * math.tau * 2800 * time_s)
    voltage = 0.5 + 0.1j * time_s + 0.4 * np.exp(-2j * math.tau * 60 * time_s) + wave
    columns = {"t_s": time_s, "unit1_v_pu": abs(voltage), "unit1_angle_rad": np.angle(voltage)}
    trace = Trace(columns, 60, 100, (0,), (UnitExtremes("a", 0, 1, 1, 0, 0, {}),), None, None)
    check = faults.oscillation(trace, VoltageDip(time_s=0.1, retained_pu=0.5, duration_s=1))
    assert check.value == approx(size_pu * math.exp(growth_per_s), rel=0.03)
    assert (check.passed, bool(check.remedy)) == (passes, not passes)


def test_one_late_transient_is_no_growing_oscillation():
    time_s = np.arange(0, 1.1, 0.00055)
    voltage = 0.5 + 0.05 * (time_s > 0.97)
    columns = {"t_s": time_s, "unit1_v_pu": voltage, "unit1_angle_rad": 0 * time_s}
    trace = Trace(columns, 60, 100, (0,), (UnitExtremes("a", 0, 1, 1, 0, 0, {}),), None, None)
    assert faults.oscillation(trace, VoltageDip(time_s=0.1, retained_pu=0.5, duration_s=1)).passed


def test_a_plant_with_less_current_than_its_datasheet_fails(merchant, monkeypatch):
    weak = merchant({"current_limit_pu": 0.4})
    monkeypatch.setattr(faults, "simulate", lambda run, _, **keys: simulate(run, weak, **keys))
    (point, dip), *_, (_, fault) = faults.fault_cases(design := merchant())
    idle = replace(point, dispatch_mw=(0, 0), short_circuit_ratio=10, voltage_pu=1)
    for maker, kind in (dip, Kind.REACTIVE_CURRENT), (fault, Kind.NEGATIVE_CURRENT):
        assert kind in {
            found.check.kind for found in failed([faults.findings_of(design, (idle, maker))])
        }


def test_no_dip_outlasts_the_stated_protection(merchant):
    design = merchant(protection={"under_voltage": [{"voltage_pu": 0.88, "time_s": 0.2}]})
    runs = faults.fault_findings(design, silent)
    assert not failed(runs)
    assert {run[0].scenario.events[0].duration_s for run in runs} == {0.16}
