"""Objectives and constraints of a file, judged by python-control on the delivered factors."""

import json
from dataclasses import replace

import control
import numpy as np
import pytest

import synth
from studies import prices
from studies.fleets import random_plant, with_step_at
from studies.plants import sampled
from synth.certificate.check.model import digest
from synth.design.demand import Demand
from synth.design.model import Design
from synth.design.rules import are_passive
from synth.design.stated import measured_constraints
from synth.design.wear import wear
from synth.smallsignal.modes import eigenvalues, swing_decay_per_s
from synth.synthesis import compare, real_notches, synthesise
from synth.synthesis.program.goal import Goal
from synth.synthesis.watched import loops_to_watch

PLAIN = {"network_aware": False, "order": 6}
OPERATOR = {"inertia_constant_s": 2, "frequency_droop_percent": 4, "voltage_droop_percent": 10}
RAMP = {"kind": "ramp", "rate_hz_per_s": 0.3, "duration_s": 0.6, "horizon_s": 20}
TWO_SECONDS = {"time_s": [0, 0.5, 2, 30], "least": [0, 0, 0.95, 0.95], "most": [1.05] * 4}


@pytest.fixture(scope="module")
def variant(problems):
    """`wear.toml` with keys of some units, and with whole tables replaced."""

    def build(wind=None, solar=None, battery=None, **tables):
        document = synth.load_problem(problems / "wear.toml").to_document() | tables
        for unit, keys in zip(document["unit"], (wind, solar, battery), strict=True):
            unit |= keys or {}
        return synth.load_problem(document)

    return build


def system(m):
    return control.ss(m.A, m.B, m.C, m.D)


def is_stable(design):
    return swing_decay_per_s(eigenvalues(loops_to_watch(design))) > 0


def test_least_wear_halves_the_batterys_rms_and_is_confirmed(ran, run_folder, variant):
    result, plain = ran("wear"), synthesise(variant(objective=None))
    assert result.verdict == "confirmed"
    assert all(result.proved.values())
    assert abs(result.factor("wind")(2j * np.pi * 0.3)) <= 0.05
    assert result.utilisation <= 0.9
    stored = json.loads((run_folder("wear") / "result.json").read_text(encoding="utf-8"))
    assert stored["rms_power_mw"]["battery"] < 0.5 * wear(plain.task, [u.m for u in plain.units])
    assert ("notch", "wind") in [(each["limit"], each["unit"]) for each in stored["prices"]]
    assert synth.load_result(run_folder("wear")).prices.equals(result.prices)


def test_verify_finds_a_stated_constraint_that_the_factors_break(ran, run_folder, tmp_path):
    ran("wear")
    assert synth.verify(run_folder("wear")).holds
    design, certificate = (
        json.loads((run_folder("wear") / f"{name}.json").read_text(encoding="utf-8"))
        for name in ("design", "certificate")
    )
    design["problem"]["unit"][0]["notch"][0]["largest_share"] = 0.03
    certificate["design_digest"] = digest(design)
    (tmp_path / "design.json").write_text(json.dumps(design))
    (tmp_path / "certificate.json").write_text(
        json.dumps(certificate | {"digest": digest(certificate)})
    )
    found = synth.verify(tmp_path)
    assert not (found.faults or found.holds or synth.load_result(tmp_path).holds)
    assert [each.holds for each in found.constraints] == [False, True]


def test_a_tight_ramp_limit_is_kept_by_a_stable_design(variant):
    design = synthesise(variant({"ramp_limit_mw_per_s": 0.75, "notch": None}, objective=None))
    time_s = np.arange(0, 20, 0.002)
    power_mw = 12 * control.step_response(system(design.units[0].m), time_s).outputs
    assert 0.6 < np.abs(np.diff(power_mw)).max() / 0.002 <= 0.75
    assert np.abs(power_mw[time_s <= 1]).max() <= 0.75
    assert is_stable(design)


@pytest.mark.usefixtures("without_remedies")
@pytest.mark.parametrize("den", [[0.8, 1], [0.5, 0.9, 1], [0.25, 1, 1]])
def test_a_pinned_factor_is_delivered_as_it_is_and_the_sum_is_exact(variant, den):
    num = 0.25 * np.array(den) * np.linspace(0.6, 1, len(den))
    result = synth.synthesise(
        variant(solar={"participation": {"num": num, "den": den}}, design=PLAIN)
    )
    s = 1j * np.geomspace(0.01, 100, 9)
    assert result.factor("solar")(s) == pytest.approx(control.tf(num, den)(s), rel=1e-6)
    assert result._design.units[1].m.order == len(den) - 1
    assert result.proved["aggregation"]
    assert result.proved["strictly-positive-real"]


def test_a_pinned_factor_that_is_not_passive_is_refused(variant):
    with pytest.raises(synth.Refusal, match=r'"solar": with its pinned participation'):
        synthesise(variant(solar={"participation": {"num": [-0.1, 0.2], "den": [1, 1]}}))


def test_a_long_recording_is_limited_at_every_sample_and_near_the_bound(variant):
    random, time_s = np.random.default_rng(3), np.arange(0, 300, 0.1)
    noise_hz = np.convolve(random.normal(0, 0.004, len(time_s)), np.ones(30), "same")
    samples = {
        "time_s": time_s,
        "frequency_hz": 50 + noise_hz - 0.15 * np.exp(-((time_s - 200) ** 2) / 50),
    }
    stated = {"objective": None, "disturbance": {"kind": "trace", **samples}, "design": PLAIN}
    design = synthesise(variant({"notch": None}, **stated))
    demand = design.task.demands[0][0]
    even_s = np.arange(0, 300, 0.01)
    total_mw = np.interp(even_s, demand.time_s, demand.total_mva.real[:-1])
    for unit, own in zip(design.plant.units, design.units, strict=True):
        power_mw = control.forced_response(system(own.m), even_s, total_mw).outputs
        used = np.abs(power_mw).max() / unit.headroom_mw
        assert used == pytest.approx(own.usage.limits["power"], rel=0.01)
    comparison = compare(design.task)
    assert comparison.physical_bound <= design.utilisation < comparison.rating


def test_the_utilisation_is_that_of_the_worst_disturbance(variant):
    each = [{"active_mw": 15, "horizon_s": 3}, RAMP | {"horizon_s": 100}]
    stated = {"objective": None, "design": PLAIN}
    both = synthesise(variant(disturbance=each, **stated))
    factors = [unit.m for unit in both.units], [unit.mv for unit in both.units]
    alone = (replace(both.task, problem=variant(disturbance=one, **stated)) for one in each)
    uses = [Design.from_factors(task, *factors).utilisation for task in alone]
    assert uses == pytest.approx([both.utilisation] * 2, rel=0.01)


def test_each_price_is_the_derivative_of_the_objective(variant):
    found = list(prices.compared(variant(design=PLAIN)))
    assert {price.limit for price, *_ in found} == {
        "power",
        "timescale",
        "notch",
        "largest_utilisation",
    }
    for price, slope, _ in found:
        assert price.price == pytest.approx(slope, rel=0.05)


def test_so_are_the_prices_in_a_ramp(variant):
    stated = {"objective": None, "design": PLAIN, "disturbance": RAMP | {"horizon_s": 60}}
    found = list(
        prices.compared(variant({"ramp_limit_mw_per_s": 1, "notch": None}, **stated), 0.03)
    )
    assert {price.limit for price, *_ in found} >= {"power", "energy", "ramp"}
    for price, slope, elasticity in found:
        assert elasticity < 0.05 or price.price == pytest.approx(slope, rel=0.05)


def test_a_conflict_names_only_the_constraints_that_make_it(variant):
    notches = {
        "notch": [
            {"frequency_hz": 0.3, "largest_share": 0.1},
            {"frequency_hz": 3, "largest_share": 2},
        ]
    }
    result = synth.run(
        variant(notches, notches | {"ramp_limit_mw_per_s": 9}, notches, design=PLAIN)
    )
    assert result.verdict == "infeasible"
    assert result.reason.count("the notch at 0.3 Hz") == 3
    assert not any(other in result.reason for other in ("at 3 Hz", "ramp", "largest_utilisation"))


def test_a_fleet_that_is_too_small_only_for_a_constraint_says_so(variant):
    slow = {"ramp_limit_mw_per_s": 0.2}
    result = synth.run(variant(slow, slow, objective=None, design=PLAIN))
    assert result.verdict == "infeasible"
    assert "those limits conflict with the ramp limit" in result.reason
    with pytest.raises(synth.Refusal, match=r"largest_utilisation = 0\.9 together: the least"):
        synthesise(variant(slow, slow, design=PLAIN))


def test_a_fast_notch_holds_on_the_collector_and_not_only_in_the_factor(variant, monkeypatch):
    problem = variant({"notch": [{"frequency_hz": 2, "largest_share": 0.2}]}, objective=None)
    misses = [max(real_notches._misses(synthesise(problem), Goal.of(problem)))]
    monkeypatch.setattr(real_notches, "_ROUNDS", 0)
    misses.append(max(real_notches._misses(synthesise(problem), Goal.of(problem))))
    assert misses[0] <= 1.03 < 1.1 < misses[1]


def wind_and_battery(bounds):
    target = OPERATOR | {"step_bounds": bounds}
    wind = {"name": "wind", "rating_mva": 80, "dispatch_mw": 40, "headroom_mw": 22}
    wind |= {"source_lag_s": 1.5, "dc_capacitance_s": 0.096}
    battery = {"name": "battery", "rating_mva": 30, "headroom_mw": 20, "energy_mj": 150}
    document = {"target": target, "disturbance": RAMP, "design": PLAIN, "unit": [wind, battery]}
    return synth.load_problem(document | {"format": 3})


def test_two_seconds_to_respond_need_less_battery_than_an_instant_droop():
    instant, bounded = (synthesise(wind_and_battery(each)) for each in (None, TWO_SECONDS))

    def peak_mw(design):
        return np.abs(design.task.demands[0][0].delivered_mva(design.units[1].m)).max()

    assert peak_mw(bounded) < 0.7 * peak_mw(instant)
    assert bounded.utilisation < instant.utilisation
    slow = Demand(bounded.plant, bounded.target, np.array([0, 0.02]), np.array([0, -0.1]), 30, True)
    part = slow.total_mva[:-1] / 5
    assert (np.abs(part[slow.time_s >= 2] - 1) <= 0.05).all()
    stored = Design.from_document(json.loads(json.dumps(bounded.to_document())))
    assert stored.target.droop_lag == bounded.target.droop_lag
    sooner = wind_and_battery(TWO_SECONDS | {"time_s": [0, 0.1, 0.5, 30]})
    assert not measured_constraints(replace(stored, task=replace(stored.task, problem=sooner)))[
        0
    ].holds


def test_a_droop_lags_only_as_far_as_a_pinned_factor_stays_passive():
    document = wind_and_battery(TWO_SECONDS | {"time_s": [0, 2, 10, 30]}).to_document()
    pin = {"num": [0.3], "den": [5, 1]}
    document["unit"][0] |= {"kind": "grid-following", "participation": pin}
    document["unit"][1].pop("energy_mj")
    design = synthesise(synth.load_problem(document))
    assert are_passive(design.task, [unit.m for unit in design.units])


def test_bounds_may_ask_for_an_overshoot():
    bounds = {"time_s": [0, 1, 5, 30], "least": [0, 1.1, 1.1, 0.95], "most": [1.5, 1.5, 1.5, 1.05]}
    assert synthesise(wind_and_battery(bounds)).target.droop_lag.after_a_step(3.0) > 1.1


def test_bounds_that_ask_for_a_dead_time_are_refused():
    waiting = {"time_s": [0, 5, 5.2], "least": [-0.01, -0.01, 0.98], "most": [0.01, 0.01, 1.02]}
    with pytest.raises(synth.Refusal, match="cannot wait"):
        synthesise(wind_and_battery(waiting))


def test_a_large_fleet_minimises_wear_and_is_stable():
    fleet = sampled(with_step_at(random_plant(1, 32, total_mva=200), 0.5)).to_document()
    for unit in fleet["unit"]:
        unit["wear_cost"] = float(unit["name"].startswith("battery"))
        unit["notch"] = [{"frequency_hz": 0.3, "largest_share": 0.01}] * unit["name"].startswith(
            "wind"
        )
    design = synthesise(
        synth.load_problem(fleet | {"format": 3, "objective": {"minimise": "wear"}})
    )
    by_rating = [
        replace(u.m, C=0 * u.m.C, D=np.array([[x]]))
        for u, x in zip(design.units, design.plant.shares, strict=True)
    ]
    assert design.optimum.value < 0.2 * wear(design.task, by_rating)
    assert all(each.holds for each in measured_constraints(design))
    assert is_stable(design)
