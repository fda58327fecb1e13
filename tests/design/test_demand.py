"""Ramps, recordings and noise, against closed forms, python-control and a simulated source."""

from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from synth.control.droop import DroopState, less_shift, start_droop
from synth.design.demand import power_per_hertz
from synth.design.droop_lag import DroopLag
from synth.design.flat_droop import Shift, droop_settings
from synth.design.gauges import Limit, limit_gauges, ramp_gauge
from synth.design.model import Design
from synth.design.rules import low_pass_factors, share_by_rating
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.design.wear import rms_powers_mw
from synth.linear.response import forced_response

OPERATOR = {"inertia_s": None, "damping_pu": None, "voltage_gain_pu": None, "angle_deg": None}
OPERATOR |= {"inertia_constant_s": 3, "frequency_droop_percent": 4, "voltage_droop_percent": 10}


def ramp(rate=0.1, duration_s=4):
    return [{"kind": "ramp", "rate_hz_per_s": rate, "duration_s": duration_s, "horizon_s": 200}]


def test_a_ramp_asks_for_the_inertia_and_the_droop(changed):
    falling, rising = Task.of(changed("wear", target=OPERATOR, disturbance=ramp())).demands[0]
    droop_mw = 100 * np.array([0.3, 0.4, 0.4]) / 50 / 0.04
    found_mw = np.interp([3, 8, 150], falling.time_s, falling.total_mva[:-1])
    assert found_mw == pytest.approx(droop_mw + np.array([100 * 2 * 3 * 0.1 / 50, 0, 0]), rel=2e-3)
    assert falling.total_mva[-1] == pytest.approx(20)
    assert rising.total_mva == pytest.approx(-falling.total_mva)


def test_the_dead_band_and_each_response_limit_act_in_a_ramp(changed):
    target = OPERATOR | {"frequency_deadband_hz": 0.1, "response_limit_mw": [6, 50]}
    demands = Task.of(changed("wear", target=target, disturbance=ramp())).demands[0]
    for last in (-1, -2):  # the steady state, and the end of the horizon
        assert [each.total_mva[last] for each in demands] == pytest.approx([15, -6], abs=0.02)


def test_a_recording_of_a_ramp_uses_what_that_ramp_does(changed):
    time_s = np.arange(0, 60, 0.02)
    samples = {"time_s": time_s + 1000, "frequency_hz": 50 - 0.1 * time_s.clip(0, 4)}
    stated = [ramp()[0] | {"horizon_s": 60}], [{"kind": "trace", **samples}]
    first, second = (share_by_rating(changed("wear", disturbance=each)) for each in stated)
    for one, other in zip(first.units, second.units, strict=True):
        for limit in ("power", "energy", "rating"):
            assert one.usage.limits[limit] == pytest.approx(other.usage.limits[limit], rel=5e-3)
        assert one.usage.largest == pytest.approx(other.usage.largest, rel=5e-3)


@pytest.mark.parametrize(("step_mw", "tightest_mw"), [([4, 12], 4 / 2), ([0, 12], 12 / 14)])
def test_each_size_of_a_step_meets_its_own_side_of_the_headroom(changed, step_mw, tightest_mw):
    problem = changed("wear", unit={"headroom_mw": [2, 14]}, disturbance={"active_mw": step_mw})
    wind = share_by_rating(problem).units[0]
    assert wind.usage.limits["power"] == pytest.approx(tightest_mw * 70 / 135)


@given(st.floats(0.1, 3), st.floats(1, 40), st.floats(0.2, 5))
def test_a_source_that_runs_for_its_limit_drains_the_link_as_far_as_the_gauge_says(
    changed, lag_s, start_s, power_mw
):
    unit = replace(Task.of(changed("wear")).plant.units[0], source_lag_s=lag_s)
    time_s = np.arange(0, 60, 0.005)
    need_mw = np.append(power_mw * (time_s > start_s), power_mw)
    gauges = {gauge.limit: gauge for gauge in limit_gauges(unit, time_s, need_mw)}
    use = gauges[Limit.SOURCE_LAG].use(need_mw, np.zeros(()))
    after_s = np.arange(0, 3 * lag_s, 1e-3)

    def overdrawn_mj(u):
        source_mw = u * unit.headroom_mw * -np.expm1(-after_s / lag_s)
        return 1e-3 * np.maximum(power_mw - source_mw, 0).sum() - u * unit.buffer_mj

    assert use == pytest.approx(brentq(overdrawn_mj, 1e-6, 100), rel=0.06)


def test_a_ramp_limit_counts_a_jump_over_a_second_and_a_lag_by_its_slope():
    time_s = np.append(0, np.geomspace(1e-4, 20, 3000))
    gauge, ones = ramp_gauge(2.0, time_s, np.ones(3002)), np.ones(3002)
    assert gauge.use(3 * ones, np.array(3.0)) == pytest.approx(3 / 2)
    lagged = np.append(-np.expm1(-time_s / 0.1), 1)
    assert gauge.use(lagged, np.array(0.0)) == pytest.approx(10 / 2, rel=1e-3)


@pytest.mark.parametrize("hertz", [0.7, 1, 2, 4])
def test_a_ramp_limit_sees_an_oscillation_that_passes_at_once(hertz):
    time_s = np.arange(0, 10, 0.005)
    wave = np.sin(2 * np.pi * hertz * np.append(time_s, 0))
    assert ramp_gauge(1.0, time_s, wave).use(wave, np.array(1.0)) == pytest.approx(2, rel=0.03)


def test_a_weak_grid_swells_an_oscillation_near_the_plants_swing(changed):
    time_s = np.arange(0, 20, 0.02)
    sine = {"kind": "trace", "time_s": time_s, "frequency_hz": 50 + 0.02 * np.sin(7 * time_s)}
    problem = changed(
        "wear", target=OPERATOR, disturbance=[sine], grid={"short_circuit_ratio": [2, 20]}
    )
    reference, weak = (np.abs(each.total_mva).max() for each in Task.of(problem).demands[0])
    assert weak > 1.2 * reference


def test_the_rms_is_the_h2_norm_of_the_share_of_the_target(changed):
    task = Task.of(changed("wear", objective={"frequency_correlation_s": 20}))
    m, s = low_pass_factors(task)[0], control.tf("s")
    noise = 1 / ((1 + 20 * s) * (1 + s))
    per_hertz = 100 * 1.025**2 * np.sin(np.radians(task.target.angle_deg)) * (2 * s + 50) / 50
    power = control.ss(0.02 / control.norm(noise, 2) * noise * per_hertz)
    expected = [control.norm(control.ss(g.A, g.B, g.C, g.D) * power, 2) for g in m]
    assert rms_powers_mw(task, m) == pytest.approx(expected, rel=0.02)


def test_a_wide_dead_band_leaves_only_the_inertias_wear(changed):
    task = Task.of(changed("wear", target=OPERATOR | {"frequency_deadband_hz": 0.2}))
    rocof_hz_per_s = 0.02 / 60**0.5  # of that noise
    rms_mw = rms_powers_mw(task, [unit.m for unit in share_by_rating(task.problem).units]).sum()
    assert rms_mw == pytest.approx(100 * 2 * 3 * rocof_hz_per_s / 50, rel=0.15)


@pytest.mark.parametrize("gains", [(0.2, 0.5, 0.2), (-0.13, 1.56, -0.43), (0.1, 0.1, 0.1)])
def test_inside_the_dead_band_a_droop_that_lags_leaves_the_inertia_alone(changed, gains):
    task = Task.of(changed("wear", target=OPERATOR | {"frequency_deadband_hz": 0.2}))
    lag = DroopLag(gains, (1.3, 0.56, 0.22))
    lagging = DesiredResponse.built(replace(task.target.coefficients, droop_lag=lag), task.plant)
    s = 1j * np.geomspace(0.3, 100, 20)

    def flat(target):
        return Shift.of(target).where_flat(sets_power=True)(s)[:, 1, 1] / target.T(s)[:, 1, 0]

    assert flat(lagging) == pytest.approx(flat(task.target), rel=0.02)

    droop, state = droop_settings(task.plant, lagging, 0.01), DroopState()
    start_droop(state)
    frequency = 1e-3 * np.sin(np.arange(1000) / 100) ** 2
    told = [less_shift(state, droop, 0.0, 1j * x).imag for x in frequency]
    linear = forced_response(Shift.of(lagging).where_flat(True), 0.01, np.outer(frequency, [0, 1]))
    assert told == pytest.approx(linear[:, 1], abs=2e-7)


def test_without_a_stated_step_a_design_takes_one_that_fits(changed):
    design = share_by_rating(changed("wear", disturbance=ramp()))
    stated = changed("wear", disturbance=design.task.step.to_document())
    assert 0.3 < share_by_rating(stated).utilisation < 0.45
    assert Design.from_document(design.to_document()).task.step == design.task.step


def test_the_plant_opposes_the_frequency(changed):
    task = Task.of(changed("wear", target=OPERATOR))
    assert power_per_hertz(task.plant, task.target)(0)[0, :, 0] == pytest.approx([-50, 0], abs=1e-6)
