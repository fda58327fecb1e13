"""A unit that its protection trips fails whatever run it is in."""

import pytest

from synth.base.progress import silent
from synth.confirmation.envelope import events
from synth.confirmation.envelope.figures import figure_findings
from synth.confirmation.envelope.judge import judged
from synth.confirmation.names import Kind
from synth.confirmation.trial import Trial
from synth.instruments.disturbance_tests import Case
from synth.instruments.ride_through import Cause
from synth.instruments.stressing import examine
from synth.instruments.suite import run_test
from synth.instruments.suite_file import OperatorsTest
from synth.plant.envelope import at_voltage
from tests.confirmation.test_judge import FALL, scenario

TIGHT = {"under_frequency": [{"frequency_hz": 49.5, "time_s": 0.1}]}


@pytest.mark.parametrize("protection", [{}, TIGHT])
def test_a_trip_fails_the_search_a_stress_case_and_a_suites_test(merchant, protection):
    design, run = merchant(protection=protection), scenario(FALL)
    first = judged(design, run)[1][0]
    (stressed,) = examine(design, [Case("a", "b", run.events)])
    test = OperatorsTest(name="a", short_circuit_ratio=8, duration_s=2, event=[FALL])
    tested = run_test(design, test).rows[0].check
    assert first.passed == stressed.rides_through == tested.passed == (not protection)
    if protection:
        assert stressed.failures[0].cause is Cause.TRIP
        assert "under-frequency" in first.detail and "under-frequency" in tested.detail
        assert "under_frequency" in first.remedy


def test_a_trip_fails_the_design_step_and_a_scenario_that_need_not_resynchronise(merchant):
    own = {"name": "fall", "grid": "infinite-bus", "duration_s": 1, "event": [FALL]}
    own["limits"] = {"must_resynchronise": False}
    trial = Trial(merchant(protection=TIGHT, scenario=[own], disturbance={"horizon_s": 2}), silent)
    checks = [*trial.design_step(), *trial.own_scenarios()]
    ended = {check.run: check.passed for check in checks if check.kind is Kind.COMPLETION}
    assert not (ended["island"] or ended['scenario "fall"'])
    assert ended["island, step reversed"]


def test_a_trip_is_not_taken_for_a_power_that_does_not_move(merchant):
    design = merchant(protection={"under_voltage": [{"voltage_pu": 0.949, "time_s": 0.02}]})
    runs = figure_findings(design, at_voltage(design.plant, 0.95))
    (sag,) = (found.check for run in runs for found in run if found.check.kind is Kind.SAG)
    assert not sag.passed and "tripped" in sag.detail


def test_the_search_keeps_inside_the_stated_protection(merchant):
    design = merchant(protection=TIGHT)
    ramps = (events.frequency_change(design, sign, 1, 1).events[0] for sign in (1, -1))
    assert [ramp.rate_hz_per_s * ramp.duration_s for ramp in ramps] == pytest.approx([-0.4, 2.5])
