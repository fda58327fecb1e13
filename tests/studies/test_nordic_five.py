"""The Nordic 5-machine case, against its authors' figures."""

from pytest import approx

from studies.nordic_five import AUTHORS_HZ, GATE_PER_S, MOST_GATE, runs


def test_the_rule_is_reproduced_and_optimised_factors_need_half_its_fast_power():
    found = runs()
    lowest_hz = {name: found[name].frequency_hz.min() for name in AUTHORS_HZ}
    assert lowest_hz == approx(AUTHORS_HZ, abs=0.06)
    rule, optimised = found["the rule"], found["optimised"]
    for each in rule, optimised:
        assert each.frequency_hz == approx(found["the target itself"].frequency_hz, abs=0.025)
    assert 0.9 * 379 < rule.fast_peak_mw < 379  # the most in the authors' runs
    assert optimised.fast_peak_mw < rule.fast_peak_mw / 2
    assert optimised.widest_gate < 0.99 * MOST_GATE
    assert optimised.fastest_gate_per_s < 0.99 * GATE_PER_S
