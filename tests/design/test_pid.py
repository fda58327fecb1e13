"""The nearest PID governor and what it loses, against python-control, an ODE and the simulator."""

from dataclasses import astuple, replace

import control
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import synth
from synth.design import pid_loss
from synth.design.pid import POINTS, Pid, nearest_pid
from synth.design.pid_loss import nearest_pids, with_pids
from synth.design.rules import share_by_rating
from synth.emt import simulate
from synth.linear.system import System
from synth.problem.scenario import LoadStep, Scenario
from synth.workflow.pid_notes import pid_losses, pid_settings
from tests.with_machines import BATTERY, HYDRO, TABLES, TARGET, every_machine

RAMP = {"kind": "ramp", "rate_hz_per_s": 0.3, "duration_s": 2, "horizon_s": 30}
USUAL = Pid(kp=2.0, ki_per_s=0.6, kd_s=1.0, filter_s=0.3, droop_pu=0.2)
s = control.tf("s")


def hydro_and_battery(target=None, **tables):
    own = {"unit": [HYDRO, BATTERY], "target": target or TARGET, "grid": None}
    return share_by_rating(synth.load_problem(TABLES | own | tables))


def order_of(pid, servo_s):
    K = pid.kp + pid.ki_per_s / s + pid.kd_s * s / (1 + pid.filter_s * s)
    return control.feedback(K, pid.droop_pu / (1 + servo_s * s))


def running(design, pid, k=0):
    """With that PID as its designed governor."""
    unit, units = design.plant.units[k], list(design.units)
    g = control.ss(unit.size_pu * order_of(pid, unit.machine.servo_s))
    T = System.of(g.A, g.B @ [[0, 1]], [[1], [0]] @ g.C, np.eye(2, k=1) * g.D)
    units[k] = replace(units[k], T=T)
    return replace(design, units=tuple(units))


@pytest.mark.parametrize("seed", range(12))
def test_a_governor_that_is_a_pid_is_recovered(seed):
    least, most = np.log([[0.5, 0.1, 0.3, 0.1, 0.02], [8, 5, 4, 2, 0.2]])
    pid = Pid(*np.exp(np.random.default_rng(seed).uniform(least, most)))
    pid = pid if seed % 3 else replace(pid, kd_s=0, filter_s=Pid.filter_s)
    k = 2 * (seed % 2)
    found = nearest_pid(running(every_machine(), pid, k), k)
    assert astuple(found) == approx(astuple(pid), rel=2e-3)


def test_the_errors_are_those_of_python_control():
    design = hydro_and_battery()
    found, own = with_pids(design, {0: USUAL}), design.units[0].m
    turbine = 0.4 * (1 - 0.8 * s) / (1 + 0.4 * s) / (1 + 0.3 * s)
    rest = 1 / design.target.T(POINTS)[:, 1, 0]
    designed = own(POINTS)[:, 0, 0] * rest
    error = abs((turbine * order_of(USUAL, 0.3))(POINTS) - designed)
    assert found.fits[0].error == approx(error.max() / abs(designed).max())
    assert found.plant_error == approx((error / abs(rest + 2 * 3 * 0.4 * POINTS)).max())
    assert nearest_pids(design).plant_error < 0.02 < found.plant_error


def test_the_gates_rate_in_a_ramp_is_that_of_the_written_equation():
    design = hydro_and_battery(TABLES["target"], disturbance=RAMP)
    found = with_pids(design, {0: USUAL})
    p = pid_settings(design, found.fits[0])

    def rates(time_s, state):
        integral, smooth, gate = state
        beyond = max(0.3 * min(time_s, 2) / 50 - p["dead_band_pu"], 0)
        error = min(beyond, p["most_error_pu"]) - p["droop_pu"] * gate
        rate = (error - smooth) / p["filter_s"]
        order = p["kp"] * error + integral + p["kd_s"] * rate
        return p["ki_per_s"] * error, rate, (order - gate) / p["servo_time_s"]

    run = solve_ivp(rates, (0, 6), [0, 0, 0], max_step=0.005)
    fastest = 10 * abs(np.diff(run.y[2]) / np.diff(run.t)).max()
    assert p["most_error_pu"] == approx(0.04 * 6 / 25, rel=0.03)
    assert found.fits[0].rates.pid == approx(fastest, rel=0.01)


def test_the_gates_rate_in_a_step_is_that_of_an_island_in_emt():
    design = hydro_and_battery()
    step = LoadStep(time_s=0.1, active_mw=1)
    scenario = Scenario(grid="island", duration_s=4, sample_s=0.1, step_s=1e-4, events=[step])
    gate_mw = 9 * simulate(scenario, running(design, USUAL))["unit1_gate_pu"]
    rates = with_pids(design, {0: USUAL}).fits[0].rates
    assert rates.pid == approx(abs(np.diff(gate_mw)).max() / 0.1, rel=0.1)


def test_each_loss_can_fail(monkeypatch):
    def failed(design, pid):
        return [x.name for x in pid_losses(with_pids(design, {0: pid})) if x.holds is False]

    design, rate = hydro_and_battery(), f'Gate\'s rate of "{HYDRO["name"]}"'
    hasty = Pid(kp=150, ki_per_s=50, droop_pu=0.002)
    assert failed(design, USUAL) == []
    assert {rate, "Stability in an island"} <= {*failed(design, hasty)}
    assert failed(hydro_and_battery(disturbance={"active_mw": 18}), replace(USUAL, kp=9)) == [rate]
    bounds = {"time_s": [0, 5], "least": [0, 0.9], "most": [1.3, 1.3]}
    bounded = hydro_and_battery(TARGET | {"step_bounds": bounds})
    assert failed(bounded, nearest_pid(bounded, 0)) == [] and failed(bounded, Pid()) == [
        "step_bounds"
    ]
    monkeypatch.setattr(pid_loss, "MOST_STATES", 10)
    assert failed(design, USUAL) == [rate, "Stability"]


def test_the_rules_are_judged_again_with_the_pid():
    rules = {"frequency_deadband_hz": 0.1, "response_limit_mw": 5, "rules": "nordic-fcr-d"}
    design = hydro_and_battery(TARGET | rules)
    fitted, idle = (with_pids(design, {0: pid}) for pid in (nearest_pid(design, 0), Pid()))
    assert fitted.conditions[0].holds and not idle.conditions[0].holds
    part = float(idle.conditions[0].finding.split("steady power is ")[1].split()[0])
    assert part == approx(BATTERY["rating_mva"] / 30, rel=0.01)


def test_a_turbine_without_a_share_holds_its_gate():
    design = hydro_and_battery(unit=[HYDRO | {"dispatch_mw": 8.5}, BATTERY])
    found = nearest_pids(design)
    assert not found.fits[0].pid.acts and found.plant_error == found.fits[0].rates.pid == 0
