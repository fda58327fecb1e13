import pytest

from synth.certificate.search.issue import certify
from synth.problem.load import load_problem
from synth.smallsignal.modes import sampled_modes, swing_decay_per_s
from synth.synthesis import synthesise
from synth.synthesis.watched import loops_to_watch


def with_options(problem, **options):
    return problem.model_copy(update={"design": problem.design.model_copy(update=options)})


def decay_per_s(design):
    return swing_decay_per_s(sampled_modes(loops_to_watch(design)))


def test_knowing_the_network_steadies_an_optimum_that_oscillates(problems, designed):
    problem = load_problem(problems / "small-storage.toml")
    plain = synthesise(with_options(problem, network_aware=False, order=7))
    aware = designed("small-storage")
    assert decay_per_s(plain) < 0 < decay_per_s(aware)
    assert not certify(plain)["stability"].proved
    assert aware.utilisation < 1.02 * plain.utilisation


def test_a_least_decay_rate_is_met(problems, designed):
    asked = decay_per_s(designed("mixed-fleet")) + 1.5
    problem = with_options(load_problem(problems / "mixed-fleet.toml"), least_decay_per_s=asked)
    assert decay_per_s(synthesise(problem)) >= asked


def test_the_order_is_lowered_for_at_most_one_per_cent(problems, designed):
    rich = synthesise(with_options(load_problem(problems / "mixed-fleet.toml"), order=7))
    small = designed("mixed-fleet")
    assert small.units[0].m.order < rich.units[0].m.order
    assert small.utilisation <= 1.01 * rich.utilisation


def test_equal_units_get_constant_shares(problems):
    problem = with_options(load_problem(problems / "paper-case-2.toml"), method="optimal")
    units = [unit.model_copy(update={"participation": None}) for unit in problem.units]
    for unit in synthesise(problem.model_copy(update={"units": tuple(units)})).units:
        assert unit.m.order == 0
        assert unit.m.D[0, 0] == pytest.approx(1 / 3, rel=1e-3)
