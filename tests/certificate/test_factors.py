import numpy as np
import pytest

import synth
from synth.certificate.search.issue import certify
from synth.synthesis import synthesise

SPR = "strictly-positive-real"


def claims(problem):
    return certify(synthesise(problem))


def test_a_passive_split_is_proved(given_factors):
    assert all(claim.proved for claim in claims(given_factors([0.4, 0.6], [1, 1])).claims)


def test_the_usual_hydro_factor_is_refused(given_factors):
    hydro = given_factors(list(np.polymul([5, 1], [-1, 1])), list(np.polymul([63.3, 1], [0.5, 1])))
    certificate = claims(hydro)
    assert not certificate[SPR].proved
    assert '"first" has a pole at +1' in certificate[SPR].reason
    assert not certificate["stability"].proved


def test_a_washout_is_not_strictly_positive_real(given_factors):
    claim = claims(given_factors([1, 0], [1, 1]))[SPR]
    assert not claim.proved
    assert '"first" has a pole at 0' in claim.reason


def test_factors_that_miss_one_are_not_proved_to_aggregate(given_factors):
    claim = claims(given_factors([0.5], [1], other={"num": [0.4999], "den": [1]}))["aggregation"]
    assert not claim.proved
    assert "by 0.0001" in claim.reason


@pytest.mark.parametrize(("depth", "passive"), [(0.4999, True), (0.5001, False)])
def test_a_notch_of_relative_width_1e_5_decides(given_factors, depth, passive):
    """With static droop, T_k is passive where Re m > 0: here m(j·centre) = 0.5 − depth."""
    centre, width = 12.0, 12e-5
    den = [1, width, centre**2]
    problem = given_factors([0.5, (0.5 - depth) * width, 0.5 * centre**2], den, inertia_s=0)
    assert claims(problem)[SPR].proved == passive


@pytest.mark.parametrize(("gain", "passive"), [(0.4, True), (0.6, False)])
def test_order_20_gets_the_right_verdict(given_factors, gain, passive):
    """m = 0.5 + gain·(an all-pass), whose real part swings between 0.5 ± gain."""
    poles = np.geomspace(0.05, 500, 20)
    den = np.poly(-poles)
    problem = given_factors(list(0.5 * den + gain * np.poly(poles)), list(den), inertia_s=0)
    assert claims(problem)[SPR].proved == passive


def test_a_lagging_voltage_factor_fails_voltage_passivity(given_factors):
    document = given_factors([0.4, 0.6], [1, 1]).to_document()
    document["design"]["voltage_feedback"] = "local"
    assert not claims(synth.load_problem(document))["voltage-passivity"].proved
    for unit in document["unit"]:
        unit["voltage_participation"] = 0.5
    assert claims(synth.load_problem(document))["voltage-passivity"].proved
