import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_continuous_lyapunov

import synth
from studies.fleets import random_plant
from synth.certificate.check.factors import factor_claims
from synth.design.task import Task
from synth.linear.bindings import peak_gain
from synth.plant.model import Plant
from synth.problem.load import load_problem
from synth.problem.model import Problem
from synth.synthesis import compare, synthesise
from synth.synthesis.program.basis import Basis
from synth.synthesis.program.bound import bound_of, physical_bound
from synth.synthesis.program.goal import Goal
from synth.synthesis.program.optimise import cost_at_least, optimise
from synth.synthesis.program.posing import Sampling
from synth.synthesis.program.unknowns import Program

PLAIN = {"network_aware": False, "order": 7}


def two_units(first, second, **tables):
    document = random_plant(0, 2, design=PLAIN, **tables).to_document()
    unit = {"rating_mva": 100, "source_lag_s": 0}
    return synth.load_problem(
        document | {"unit": [unit | {"name": "a"} | first, unit | {"name": "b"} | second]}
    )


@pytest.mark.parametrize(
    ("first", "second", "by_hand"),
    [
        ({"headroom_mw": 10}, {"headroom_mw": 30}, 25 / 40),
        ({"headroom_mw": 90, "dispatch_mw": 80}, {"headroom_mw": 90, "dispatch_mw": -90}, 25 / 30),
        ({"headroom_mw": 90, "energy_mj": 300}, {"headroom_mw": 90, "energy_mj": 700}, 750 / 1000),
    ],
    ids=["power", "rating", "energy"],
)
def test_one_limit_alone_gives_the_utilisation_found_by_hand(first, second, by_hand):
    problem = two_units(first, second)
    assert physical_bound(Plant.of(problem), problem.disturbance) == pytest.approx(
        by_hand, rel=1e-3
    )
    assert synthesise(problem).utilisation == pytest.approx(by_hand, rel=2e-3)


def test_storage_bridges_a_slow_source():
    """Storage gives ∫(25 − u·100·(1 − e^{−t/2})) dt, less the slow unit's buffer."""
    problem = two_units(
        {"headroom_mw": 100, "source_lag_s": 2}, {"headroom_mw": 90, "energy_mj": 9}
    )
    u = physical_bound(Plant.of(problem), problem.disturbance)
    crossing_s = -2 * np.log(1 - 25 / (100 * u))
    gap_mj = (25 - 100 * u) * crossing_s + 2 * 25
    assert gap_mj == pytest.approx(u * (9 + Plant.of(problem).units[0].buffer_mj), rel=0.01)
    assert u <= synthesise(problem).utilisation <= 1.03 * u


@settings(max_examples=5)
@given(st.integers(0, 2**32), st.integers(4, 7))
def test_the_plain_optimum_is_certified_and_near_the_bound(seed, count):
    problem = random_plant(seed, count, design=PLAIN)
    design, others = synthesise(problem), compare(Task.of(problem))
    assert all(claim.proved for claim in factor_claims(design))
    assert 0.97 * design.utilisation <= others.physical_bound <= design.utilisation
    assert design.utilisation < min(others.rating, others.low_pass)


def test_the_peak_share_binds_and_holds():
    free = synthesise(random_plant(1, 4, design=PLAIN))
    bound = 0.8 * max(peak_gain(unit.m) for unit in free.units)
    held = synthesise(random_plant(1, 4, design=PLAIN | {"peak_share": bound}))
    assert 0.98 * bound < max(peak_gain(unit.m) for unit in held.units) <= bound
    with pytest.raises(synth.Refusal, match=r"above 0.25"):
        synthesise(random_plant(1, 4, design={"peak_share": 0.2}))


@pytest.mark.parametrize(
    "tables",
    [
        {"target": {"inertia_s": 0}},
        {"target": {"rocov_inertia_s": 0}},
        {"disturbance": {"reactive_mvar": 60}},
        {"design": PLAIN | {"voltage_feedback": "local"}},
    ],
    ids=["droop", "2x2", "reactive", "local"],
)
def test_other_targets_and_steps_give_certified_factors(tables):
    problem = random_plant(2, 4, **{"design": PLAIN} | tables)
    design = synthesise(problem)
    assert all(claim.proved for claim in factor_claims(design))
    assert (
        physical_bound(Plant.of(problem), problem.disturbance)
        <= design.utilisation
        < compare(Task.of(problem)).rating
    )


def test_the_basis_is_orthonormal():
    basis = Basis.spread(7, 0.1, 150)
    gramian = solve_continuous_lyapunov(basis.A, -basis.b @ basis.b.T)
    np.testing.assert_allclose(gramian, np.eye(7), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "bound", "low_pass"),
    [
        ("mixed-fleet", 0.921, 1.41),
        ("small-storage", 0.901, 2.14),
        ("mixed-feeders", 0.771, 1.07),
        ("overloaded", 1.474, 2.25),
    ],
)
def test_bound_and_hand_rule_match_an_independent_model(problems, name, bound, low_pass):
    others = compare(Task.of(load_problem(problems / f"{name}.toml")))
    assert others.physical_bound == pytest.approx(bound, abs=0.002)
    assert others.low_pass == pytest.approx(low_pass, abs=0.015)


@pytest.mark.parametrize(("dispatch", "is_usual"), [(0.3, True), (0.95, False)])
def test_leaving_out_what_seldom_binds_changes_nothing(changed, dispatch, is_usual):
    document = changed("mixed-fleet").to_document()
    document["unit"][0]["dispatch_mw"] = dispatch * document["unit"][0]["rating_mva"]
    task, basis = Task.of(Problem.model_validate(document)), Basis.spread(4, 0.3, 20)
    quick, whole = (
        optimise(Program(task, basis, "tied"), Goal(), "clarabel", sampling=Sampling(is_usual=x))
        for x in (True, False)
    )
    assert quick.is_usual == is_usual
    assert quick.utilisation == pytest.approx(whole.utilisation, rel=1e-4)
    at_least = cost_at_least(Program(task, basis, "tied"), Goal(), "clarabel")
    assert (at_least > 0.999 * whole.utilisation) == is_usual
    assert at_least < 1.0001 * whole.utilisation


@given(st.integers(0, 2**32))
@settings(max_examples=8)
def test_the_quick_bound_is_below_the_physical_one(seed):
    task = Task.of(random_plant(seed, 5))
    assert 0.8 < bound_of(task, enough=0) / bound_of(task) <= 1 + 1e-5
