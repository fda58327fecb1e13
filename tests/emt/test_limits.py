"""The current limit, the dc side and divergence."""

from dataclasses import replace

import numpy as np
import pytest

from studies.emt_accuracy import fault_ride
from synth.emt import simulate
from synth.linear.system import System
from synth.problem.scenario import Fault, LoadStep, PhaseJump, Scenario


def island(design, active_mw, duration_s=3):
    events = [LoadStep(time_s=0, active_mw=active_mw)]
    return simulate(Scenario(grid="island", duration_s=duration_s, events=events), design)


@pytest.mark.parametrize("phases", ["abc", "a"])
@pytest.mark.parametrize(("grid", "bus"), [("nine-bus", 2), ("nine-bus", 7), ("infinite-bus", 2)])
def test_a_fault_is_ridden_through_at_the_current_limit(equal, grid, bus, phases):
    peak, power_gap_pu, angle_gap_rad = fault_ride(equal, grid, bus, phases)
    assert peak == pytest.approx(1, abs=0.05)
    assert power_gap_pu < 0.005
    assert angle_gap_rad < 0.02


def test_without_the_limit_the_fault_current_is_far_higher(variant):
    scenario = Scenario(duration_s=0.05, events=[Fault(time_s=0, duration_s=0.15)])
    assert simulate(scenario, variant({"current_limit_pu": 50})).extremes[0].peak_current_pu > 5


def test_the_limited_current_is_steady(equal):
    scenario = Scenario(duration_s=0.15, sample_s=50e-6, events=[Fault(time_s=0, duration_s=0.2)])
    trace = simulate(scenario, equal)
    assert trace.units("current_pu")[-400:] == pytest.approx(1.2, abs=0.005)
    assert np.ptp(trace.units("v_pu")[-400:]) < 0.01


def test_a_weak_grid_does_not_latch_the_limit(equal):
    jump = PhaseJump(time_s=0, angle_deg=-60)
    scenario = Scenario(grid="infinite-bus", short_circuit_ratio=1.5, duration_s=3, events=[jump])
    trace = simulate(scenario, equal)
    assert "current" in trace.extremes[0].limited_at_s
    assert trace.units("p_pu")[-1] == pytest.approx(0.2, abs=1e-3)


def test_a_step_within_the_headroom_meets_no_limit(equal):
    trace = island(equal, 25)
    assert [dict(unit.limited_at_s) for unit in trace.extremes] == [{}] * 3
    assert trace.units("vdc_pu")[-1] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_slow_source_uses_its_headroom_at_once_and_then_restores_the_link(variant, sign):
    trace = island(variant({"source_lag_s": 1.5}), sign * 3, duration_s=5)
    source_mw, early = 100 * trace["unit1_source_pu"], trace.time_s <= 0.1
    fastest_mw = 12 * (1 - np.exp(-trace.time_s[early] / 1.5))
    assert sign * source_mw[early] == pytest.approx(fastest_mw, abs=0.002)
    swing = sign * (1 - trace["unit1_vdc_pu"])
    assert swing.max() > 0.01
    assert swing.min() > -0.1 * swing.max()
    assert swing[-1] == pytest.approx(0, abs=1e-4)


def test_beyond_its_headroom_the_link_sags_until_modulation_limits_the_voltage(variant):
    trace = island(variant({"headroom_mw": 4}), 25)
    limited = trace.extremes[0].limited_at_s
    assert limited["headroom"] < limited["modulation"]
    assert 100 * trace["unit1_source_pu"].max() == pytest.approx(4)
    assert trace["unit1_v_pu"][-1] == pytest.approx(1.5 * trace["unit1_vdc_pu"][-1], rel=0.02)
    assert trace["unit1_vdc_pu"][-1] < 0.7


@pytest.mark.parametrize(("sign", "follows"), [(1, "modulation"), (-1, "chopper")])
def test_a_store_runs_empty_or_full_on_time(variant, sign, follows):
    trace = island(variant({"energy_mj": 8}), sign * 25)
    unit, flow_mw = trace.extremes[0], 100 * abs(trace["unit1_source_pu"][500])
    assert unit.limited_at_s["store"] == pytest.approx(8 / flow_mw, rel=0.03)
    assert max(unit.most_energy_mj, -unit.least_energy_mj) == pytest.approx(8, abs=1e-3)
    assert unit.limited_at_s[follows] > unit.limited_at_s["store"]
    assert unit.most_dc_voltage_pu < 1.25


def test_standing_losses_drain_no_store(variant):
    trace = simulate(Scenario(grid="island", duration_s=2), variant({"energy_mj": 1e-3}))
    assert not trace.extremes[0].limited_at_s


def test_a_source_without_lag_holds_the_link(variant):
    assert island(variant({"source_lag_s": 0}), 25).extremes[0].least_dc_voltage_pu > 0.999


def test_extremes_count_every_step_and_not_only_the_samples(equal):
    def run(sample_s):
        events = [PhaseJump(time_s=0.1, angle_deg=-10)]
        scenario = Scenario(grid="infinite-bus", duration_s=1, sample_s=sample_s, events=events)
        return simulate(scenario, equal)

    sparse, dense = run(1), run(50e-6)
    extremes = sparse.extremes[0]
    assert extremes.peak_current_pu > sparse["unit1_current_pu"].max() + 0.2
    assert extremes.peak_current_pu == pytest.approx(dense["unit1_current_pu"].max())
    assert extremes.least_dc_voltage_pu == pytest.approx(dense["unit1_vdc_pu"].min())
    assert extremes.most_energy_mj == pytest.approx(dense["unit1_energy_mj"].max())


def test_a_run_that_diverges_stops_and_says_where(equal):
    runaway = System.of(50 * np.eye(2), np.eye(2), np.eye(2), np.zeros((2, 2)))
    units = (equal.units[0], replace(equal.units[1], T=runaway), equal.units[2])
    trace = island(replace(equal, units=units), 5)
    assert '"converter 2"' in trace.divergence.signal
    assert trace.time_s[-1] <= trace.divergence.time_s < 1
    assert all(np.isfinite(column).all() for column in trace.columns.values())
