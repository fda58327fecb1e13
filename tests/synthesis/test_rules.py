"""Designs within an operator's rules, against python-control, and the refusal that names a rule."""

import control
import numpy as np
import pytest
from pytest import approx

import synth
from synth.design.reserve_rules import Rule, reached
from synth.design.stated import measured_constraints
from synth.plant.model import Plant
from synth.synthesis import synthesise
from synth.synthesis.out_of_reach import out_of_reach
from tests.with_rules import fcr_d, hydro, within_rules

s = control.tf("s")


def turbine(gate_mw):
    z = 1.8 * gate_mw / 45
    return (1 - z * s) / (1 + z * s / 2)


def figures(design, gate_mw):
    """The droop through the delivered factors, with the zero moved and no network."""
    lag = design.target.droop_lag
    droop = 1 - sum(g * x * s / (1 + x * s) for g, x in zip(lag.gains, lag.lags_s, strict=True))
    jw = 2j * np.pi / np.geomspace(2.5, 150, 400)
    kaplan, battery = (unit.m for unit in design.units)
    factors = kaplan(jw)[:, 0, 0] * (turbine(gate_mw) / turbine(28))(jw) + battery(jw)[:, 0, 0]
    rotors, rest = (2 * h * 45 / 50 / 20 * jw for h in (3, 0.5))
    loop = (factors * (droop(jw) + rest) + rotors) * 3625 * 50 / (240e3 * jw + 11_500)
    time_s = np.linspace(0, 7.5, 751)
    ramp = control.forced_response(droop, time_s, (0.6 * time_s).clip(max=1)).outputs
    return np.abs(1 + loop).min(), ramp[-1]


def test_the_droop_keeps_the_rules_and_halves_the_battery_s_power():
    design = within_rules()
    found = {
        x.constraint.rule[1]: reached(*x.constraint.rule, 1 - x.value)
        for x in measured_constraints(design)
        if x.constraint.rule and x.holds
    }
    assert found.keys() == set(Rule)
    distances, powers = zip(*(figures(design, gate_mw) for gate_mw in (14, 28, 40)), strict=True)
    assert min(distances) > 0.43 and found[Rule.STABILITY] == approx(min(distances), abs=0.05)
    assert 0.86 < found[Rule.RAMP_POWER] < powers[1] < 1
    assert design.utilisation * 5 < 8 / 2  # an instant droop asks the battery for all 8 MW


def test_a_turbine_alone_is_refused_with_the_rules_that_it_misses():
    tables = hydro()
    del tables["unit"][1]
    with pytest.raises(synth.Refusal, match=r"on the ramp's power and that on the ramp's energy"):
        synthesise(synth.load_problem(tables))


def test_a_turbine_that_could_qualify_is_not_told_that_it_cannot():
    tables = hydro(turbine={"water_time_s": 0.5, "ramp_limit_mw_per_s": 4})
    del tables["unit"][1]
    with pytest.raises(synth.Refusal, match="a governor answers late"):
        synthesise(synth.load_problem(tables))


def test_the_best_that_a_slow_gate_reaches_is_its_rate_times_the_time():
    """0.5 MW/s for 7.5 s, and 0.2 MW of battery, of 8 MW."""
    rules = fcr_d(stability=None, performance=None, sines=None, grid_reserve_mw=None)
    engine = {"turbine": "engine", "water_time_s": None, "ramp_limit_mw_per_s": 0.5}
    problem = synth.load_problem(hydro(rules, engine, {"power_range_kw": [-100, 100]}))
    said = out_of_reach(problem, Plant.of(problem), "clarabel")
    assert 0.85 * 3.95 / 8 < float(said.partition("ramp's power is ")[2][:5]) < 3.95 / 8
