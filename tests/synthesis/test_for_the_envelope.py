"""What the design of a format 3 plant adds, judged by runs in time."""

from dataclasses import replace

import pytest

import synth
from studies.plants import trading_battery, trading_hybrid
from studies.sampled_soundness import STIFF, grows
from synth.confirmation.envelope.survey import damping
from synth.design.rules import share_by_rating
from synth.synthesis import synthesise
from synth.synthesis.inner_loops import search


@pytest.fixture(scope="module")
def hybrid():
    """Solar at its maximum power point, on cables that ring near half the battery's rate."""
    return synthesise(trading_hybrid(1))


def test_a_resonance_that_no_unit_shows_alone_is_damped(hybrid):
    alone = search._tuned_alone(share_by_rating(hybrid.problem).without_droop(), lambda *_: None)
    assert grows(hybrid.on(hybrid.plant.with_loops(alone)), STIFF)
    assert not grows(hybrid, STIFF)


def test_the_capacitors_current_damps_a_resonance_at_a_third_of_the_rate(changed):
    east = changed("merchant").to_document()["unit"][0] | {"control_rate_hz": 3000}
    problem = changed("merchant").to_document() | {"unit": [east | {"node": None}], "branch": []}
    design = synthesise(synth.load_problem(problem))
    (unit,) = design.plant.units
    assert unit.resonance_pu * 50 == pytest.approx(1000, rel=0.1)
    assert not grows(design, STIFF)
    without = replace(unit.loops, capacitor_feedback_pu=0.0)
    assert grows(design.on(design.plant.with_loops([without])), STIFF)


def test_a_unit_without_headroom_takes_its_share_of_reactive_power_alone(hybrid):
    sag = {"kind": "voltage-dip", "time_s": 0.1, "retained_pu": 0.98, "duration_s": 9}
    scenario = {"format": 1, "grid": "infinite-bus", "duration_s": 5, "event": [sag]}
    trace = synth.simulate(scenario | {"sample_s": 0.01}, design=hybrid)
    change, sizes = trace.iloc[-1] - trace.iloc[0], hybrid.plant.column("size_pu")
    battery, solar = change[["unit1_q_pu", "unit2_q_pu"]] / sizes
    assert battery > 0.01
    assert solar == pytest.approx(battery, rel=0.15)
    assert abs(change["pcc_p_pu"]) < 0.001


def test_equal_converters_swing_well_damped_at_the_most_reactive_power():
    """Loops that are tuned without reactive power leave this plant under 4 %."""
    assert damping(synthesise(trading_battery(1023))).check.value > 15


def test_the_design_aims_at_the_damping_that_is_stated():
    """The usual aim leaves this plant near 16 %."""
    problem = trading_battery(1033, design={"least_damping_percent": 22})
    assert damping(synthesise(problem)).check.passed
