"""Stress, suites and scans of a plant with an envelope, a flat droop and absolute limits."""

import json
from dataclasses import replace
from math import inf

import numpy as np
import pytest
from pytest import approx

from synth.design.settings import controller_settings
from synth.emt import simulate
from synth.instruments import disturbance_tests, run_suite, stress, suite
from synth.instruments.disturbance_tests import plan_trips, standard_cases
from synth.instruments.injection import nearest_edge
from synth.instruments.scanning import compare_admittances
from synth.instruments.site import Site
from synth.instruments.suite import run_test
from synth.instruments.suite_file import OperatorsTest, load_suite
from synth.plant.envelope import pcc_power_mva
from synth.plant.model import DroopLimits
from tests.remembered import contents

RATED_MW = 14 * 3.65 + 16 * 3.2
LATE = {"from_s": 5, "to_s": 6, "most": 1}
FALL = {"kind": "frequency-ramp", "time_s": 0.1, "rate_hz_per_s": -2, "duration_s": 0.25}


@pytest.fixture
def merchant(designed):
    """On 100 MVA, with a droop of 4 %, which is 50 MW/Hz, beyond a dead band of 0.015 Hz."""

    def design(units=None, **changes):
        stored = designed("merchant")
        plant = stored.plant.with_units(replace(u, **units or {}) for u in stored.plant.units)
        return stored.on(replace(plant, **changes))

    return design


def change_and_error_mw(design, **keys):
    """After the frequency has fallen by 0.5 Hz."""
    criteria = [LATE | {"kind": "power-change"}, LATE | {"kind": "droop-error"}]
    stated = {"name": "a", "short_circuit_ratio": 10, "duration_s": 6, "event": [FALL]} | keys
    test = OperatorsTest(**stated, criterion=criteria)
    rated_mw = 100 * Site.of(design, test).rated_pu
    return [rated_mw * row.check.value for row in run_test(design, test).rows[-2:]]


@pytest.mark.parametrize(
    ("limits", "keys", "expected_mw"),
    [
        (DroopLimits(0.2), {}, 50 * 0.3),
        (DroopLimits(0.015, response_mw=(40, 10)), {}, 10),
        (DroopLimits(0.015, pcc_range_mw=(-inf, 60)), {"dispatch_percent": 90}, 6),
        (DroopLimits(0.015), {"dispatch_percent": 90}, 0.1 * RATED_MW),
        (DroopLimits(0.015), {"start": {"charge_percent": {"east": 5, "west": 10}}}, 0),
    ],
)
def test_the_droop_is_owed_only_as_far_as_the_limits_allow(merchant, limits, keys, expected_mw):
    change_mw, error_mw = change_and_error_mw(merchant(droop_limits=limits), **keys)
    assert change_mw == approx(expected_mw, abs=1.2)
    assert error_mw < 1


def test_a_controller_that_ignores_its_response_limit_is_off_its_droop(merchant, monkeypatch):
    monkeypatch.setattr(
        suite, "simulate", lambda run, design, **keys: simulate(run, design.with_droop(), **keys)
    )
    found_mw = change_and_error_mw(merchant(droop_limits=DroopLimits(response_mw=(10, 10))))
    assert found_mw == approx([25, 15], abs=0.7)


def test_every_test_of_a_suite_runs_the_settings_that_are_exported(merchant):
    def settings(design):
        pairs = list(zip(design.plant.units, design.units, strict=True))[:2]
        found = (controller_settings(design.task, *pair, pair[0].sample_s) for pair in pairs)
        idle = {"most_withheld": 0, "pcc_weight": 0}  # it has no export or import limit
        return [
            replace(each, droop=replace(each.droop, **idle), transfer=in_power(each.transfer))
            for each in found
        ]

    def in_power(transfer):
        """Beside a second plant, the weights are parts of the droop of both."""
        weights = "steady_share", "down", "up", "least", "most"
        powers = {key: round(transfer.per_frequency * getattr(transfer, key), 9) for key in weights}
        return replace(transfer, per_frequency=1, **powers)

    exported = settings(merchant())
    for test in load_suite("miso").tests:
        site = Site.of(merchant(), test)
        power_mw = site.own.plant.column("dispatch_mw").sum()
        assert power_mw == approx(test.dispatch_percent / 100 * RATED_MW)
        assert not site.remarks
        for tested, own in zip(settings(site.design), exported, strict=True):
            assert contents(tested) == contents(own)


@pytest.mark.parametrize("name", ["prc-029", "ercot", "aemo"])
def test_the_merchant_battery_passes_at_both_ends_of_its_dispatch(merchant, name):
    result = run_suite(merchant(), name)
    assert result.holds and "It leaves out" in result.summary
    assert {"least", "most"} < set(result.table["dispatch"])


def test_an_island_is_not_asked_of_a_plant_that_never_runs_alone(merchant, tmp_path):
    tables = load_suite("miso").to_document()
    tables["test"] = tables["test"][:1]
    result = run_suite(merchant(may_island=False), tables, tmp_path)
    assert not result.holds and "islanding = false" in result.summary
    assert result.table["result"].tolist() == ["not run"]


def test_stress_starts_at_both_ends_of_the_dispatch_within_the_export_limit(merchant):
    design = merchant(droop_limits=DroopLimits(pcc_range_mw=(-inf, 80)))
    starts = {case.end: case.start for case in standard_cases(design, plan_trips(design))}
    powers_mw = [pcc_power_mva(design.started(start).plant).real for start in starts.values()]
    assert powers_mw[:2] == approx([0, -RATED_MW], abs=2.5)  # with the losses
    assert 79.99 < powers_mw[2] <= 80


def test_stress_names_the_cases_that_lie_outside_the_envelope(merchant, tmp_path, monkeypatch):
    for name in "JUMPS_DEG", "RAMP_REACHES_HZ":
        monkeypatch.setattr(disturbance_tests, name, ())
    monkeypatch.setattr(disturbance_tests, "DIPS", disturbance_tests.DIPS[2:3])
    monkeypatch.setattr(disturbance_tests, "SHORT_CIRCUIT_RATIOS", (1.25,))
    assert stress(merchant(), tmp_path).holds
    found = json.loads((tmp_path / "stress.json").read_text("utf-8"))
    assert found["starts"]["least dispatch"]["dispatch_mw"] == {"east": -3.65, "west": -3.2}
    assert [case["level"] for case in found["not_run"]] == ["SCR 1.25"]
    assert len(found["cases"]) == 3 * 7 - 1


def test_a_scan_stays_inside_the_dead_band(merchant):
    scan = compare_admittances(merchant(droop_limits=DroopLimits(0.001)))
    assert scan.holds and np.all(scan.errors < 0.01)


def test_no_admittance_is_measured_at_a_bend_of_the_droop(merchant):
    assert nearest_edge(merchant(droop_limits=DroopLimits(response_mw=(10, 5)))) == (
        approx(0.1, rel=0.03),
        "response limit",
    )
    scan = compare_admittances(merchant(droop_limits=DroopLimits(response_mw=(10, 0))))
    assert not scan.holds and "rests at its response limit" in scan.verdict
