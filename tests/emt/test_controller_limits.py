"""A sampled controller keeps within its current, its source, its store and its link."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import synth
from synth.confirmation.hardware import hardware_checks
from synth.emt import Recording, simulate
from synth.instruments import stress
from synth.instruments.ride_through import RECORDING, Ride
from synth.problem.scenario import (
    Fault,
    FrequencyRamp,
    LoadStep,
    PhaseJump,
    Scenario,
    StrengthStep,
)


def on_a_source(*events, duration_s=3, **grid):
    return Scenario(grid="infinite-bus", duration_s=duration_s, events=events, **grid)


def there_and_back(hz, back_s):
    ramps = (0.1, 4 * np.sign(hz)), (back_s, -4 * np.sign(hz))
    return [FrequencyRamp(time_s=t, rate_hz_per_s=r, duration_s=abs(hz) / 4) for t, r in ramps]


@pytest.mark.parametrize("name", ["battery", "mixed", "hybrid"])
def test_the_examples_ride_through_the_whole_battery(designed, name, tmp_path):
    result = stress(designed(name), tmp_path)
    assert result.holds, result.summary
    assert (tmp_path / "stress.html").read_text("utf-8").count("<figure>") == len(result.table)


@pytest.mark.parametrize("hz", [-2, 2])
def test_a_unit_gives_its_headroom_calmly_and_returns_without_a_bump(designed, hz):
    design = designed("battery")
    trace = simulate(on_a_source(*there_and_back(hz, 3), duration_s=8), design)
    held, after = (trace.time_s > 2.5) & (trace.time_s < 3), trace.time_s > 3
    headroom_pu = design.plant.column("reserve_mw")[:, 1] / 150
    assert trace.units("source_pu")[held].mean(axis=0) == pytest.approx(
        -np.sign(hz) * headroom_pu, rel=0.025
    )
    assert np.ptp(trace.units("p_pu")[held], axis=0).max() < 0.002
    assert abs(trace.units("vdc_pu")[held] - 1).max() < 0.05
    assert abs(trace.units("v_pu") - 1.025).max() < 0.15
    assert abs(np.diff(trace.pcc("p_pu")[after])).max() < 0.02
    assert trace.pcc("p_pu")[-1] == pytest.approx(trace.pcc("p_pu")[0], abs=0.005)


def test_a_store_is_used_up_but_never_overdrawn_and_the_confirmation_notices(designed):
    design = designed("mixed")
    trace = simulate(on_a_source(*there_and_back(-1, 2.5)), design)
    store = trace.extremes[3]
    assert 0.97 * 20 < store.most_energy_mj < 20
    assert "store" not in store.limited_at_s
    check = {check.name: check for check in hardware_checks(design, trace)}["energy / store"]
    assert check.value < 1
    assert not check.passed


def test_a_stiff_unit_comes_to_rest_on_its_empty_storage(designed):
    ramp = FrequencyRamp(time_s=0.1, rate_hz_per_s=-2, duration_s=0.5)
    trace = simulate(on_a_source(ramp, duration_s=7), designed("mixed"))
    assert abs(trace["unit4_p_pu"][-1000:]).max() < 0.005
    assert trace["unit4_charge_percent"][-1] == pytest.approx(1, abs=1)


def test_a_link_that_only_its_limit_keeps_off_the_chopper_fails_the_confirmation(designed):
    design = designed("mixed")
    trace = simulate(on_a_source(*there_and_back(1, 0.8), duration_s=1), design)
    check = {c.name: c for c in hardware_checks(design, trace)}["largest dc voltage (pu)"]
    assert check.value < 1.2
    assert not check.passed


@pytest.mark.parametrize("name", ["battery", "mixed", "hybrid"])
def test_no_limit_acts_in_the_design_step(designed, name):
    design = designed(name)
    step = LoadStep(time_s=0.1, active_mw=design.task.step.active_mw, rated_voltage="initial")
    trace = simulate(Scenario(grid="island", duration_s=5, events=[step]), design)
    assert {limit for unit in trace.extremes for limit in unit.limited_at_s} <= {"headroom"}


@pytest.mark.parametrize("phases", ["a", "bc", "abc"])
def test_a_fault_gets_nearly_the_whole_current_and_no_more(designed, phases):
    fault = Fault(time_s=0.1, phases=phases, duration_s=0.15)
    trace = simulate(on_a_source(fault, duration_s=0.25, sample_s=1e-4), designed("battery"))
    use = trace.units("current_pu") / 1.2
    assert use[trace.time_s > 0.12].max() < 1.05
    assert (use[trace.time_s > 0.2].max(axis=0) > 0.8).all()
    lasting = max(unit.lasting_current_pu for unit in trace.extremes) / 1.2
    assert lasting == pytest.approx(use[trace.time_s > 0.12].max(), abs=0.01)


@settings(max_examples=15)
@given(
    name=st.sampled_from(["battery", "mixed", "hybrid"]),
    ratio=st.floats(2, 20),
    angle_deg=st.floats(-45, 45).map(round),
    phases=st.sampled_from(["a", "ca", "abc"]),
    retained_pu=st.floats(0.02, 0.8),
    time_s=st.floats(0.1, 0.12),
)
def test_any_fault_with_a_jump_is_survived(
    designed, name, ratio, angle_deg, phases, retained_pu, time_s
):
    fault = Fault(time_s=time_s, phases=phases, duration_s=0.12, retained_pu=retained_pu)
    jump = PhaseJump(time_s=time_s + 0.12, angle_deg=angle_deg)
    scenario = on_a_source(fault, jump, short_circuit_ratio=ratio, duration_s=1.5)
    trace = simulate(scenario, designed(name), record=RECORDING)
    assert not Ride.of(designed(name), scenario, trace).damage


def test_a_lasting_overcurrent_fails_a_case(designed):
    design = designed("battery")
    blind = (replace(u.loops, voltage_feedforward=0.3, current_ki=0.1) for u in design.plant.units)
    design, scenario = (
        design.on(design.plant.with_loops(blind)),
        on_a_source(Fault(time_s=0.1, duration_s=0.1)),
    )
    ride = Ride.of(design, scenario, simulate(scenario, design, record=RECORDING))
    assert "overcurrent" in [failure.cause for failure in ride.damage]


def test_a_fault_leaves_the_stated_voltage_also_after_a_strength_step(designed):
    """The units have tripped, so the source is alone."""
    trips = [{"kind": "unit-trip", "time_s": 0, "unit": f"phase {k}"} for k in (1, 2)]
    weaker = StrengthStep(time_s=0.05, short_circuit_ratio=2)
    fault = Fault(time_s=0.1, duration_s=0.2, retained_pu=0.4)
    trace = simulate(on_a_source(*trips, weaker, fault, duration_s=0.29), designed("battery"))
    assert trace.pcc("v_pu")[-1] == pytest.approx(0.4 * 1.025, rel=0.01)


def test_a_strength_step_gives_the_weaker_grids_response(designed):
    jump = PhaseJump(time_s=0.5, angle_deg=3)
    stepped = on_a_source(StrengthStep(time_s=0, short_circuit_ratio=2), jump, duration_s=1)
    powers = [
        simulate(scenario, designed("battery")).pcc("p_pu")
        for scenario in (stepped, on_a_source(jump, short_circuit_ratio=2, duration_s=1))
    ]
    assert abs(powers[0] - powers[1]).max() < 0.02 * abs(powers[1]).max()


@pytest.mark.parametrize(
    ("keys", "message"), [({"resistance_pu": 0.1}, "remove one"), ({"bus": 7}, "resistance_pu")]
)
def test_a_faults_depth_must_be_clear(stored, keys, message):
    fault = {"kind": "fault", "time_s": 0, "duration_s": 0.1, "retained_pu": 0.5} | keys
    with pytest.raises(synth.InputError, match=message):
        synth.simulate({"duration_s": 1, "event": [fault]}, design=stored("battery"))


def test_a_following_units_damping_may_pass_its_limit_while_its_current_has_room(designed):
    """The reference leaps with the voltage, but the current stays well within its limit."""
    design = designed("hybrid")
    units = [
        replace(unit, loops=replace(unit.loops, active_damping_pu=2.5))
        if unit.kind.has_pll
        else unit
        for unit in design.plant.units
    ]
    design, sun = design.on(design.plant.with_units(units)), units[0]
    step = LoadStep(time_s=0.01, active_mw=2 * design.task.step.active_mw)
    scenario = Scenario(grid="island", duration_s=0.03, events=[step])
    trace = simulate(scenario, design, record=Recording(controller=0))
    voltage, current = (trace.controller.samples[name] for name in ("voltage", "current"))
    leap = abs(current[0] + 2.5 * (voltage[0] - voltage[: round(0.012 / sun.sample_s)])).max()
    assert trace.extremes[0].peak_current_pu < sun.current_limit_pu < leap
    assert "current" not in trace.extremes[0].limited_at_s
