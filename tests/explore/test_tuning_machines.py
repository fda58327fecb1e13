"""Tuning a plant whose rotor swings more slowly than any converter may."""

import pytest
from pytest import approx

import synth
from synth.explore.tuning.model import load_tuning
from synth.explore.tuning.space import Space
from synth.explore.tuning.study import first_search
from synth.explore.tuning.trial import measure
from tests.with_machines import BATTERY, HYDRO, TABLES

TUNING = {key: TABLES[key] for key in ("format", "system")} | {
    "target": {"inertia_constant_s": [0.5, 12], "voltage_droop_percent": 10},
    "disturbance": {"grid": "island", "active_mw": 1, "horizon_s": 4},
    "requirements": {"largest_rocof_hz_per_s": 0.3, "largest_frequency_deviation_hz": 0.3},
    "design": {"method": "rating"},
    "unit": [HYDRO | {"inertia_constant_s": 5}, BATTERY],
}


@pytest.fixture(scope="module")
def tuning():
    file, _ = load_tuning(TUNING)
    return file, first_search(file, "clarabel")


def test_no_inertia_is_tried_that_the_rotor_and_the_converters_exceed(tuning):
    least_s = (5 * HYDRO["rating_mva"] + 0.5 * BATTERY["rating_mva"]) / 25
    assert tuning[1].space.ranges["inertia_constant_s"] == approx((least_s, 12), rel=1e-3)


def test_the_model_foresees_what_emt_measures(tuning):
    file, search = tuning
    estimate = search.estimate(search.space.usual)
    assert estimate.is_sound
    trial = measure(file, search, estimate, "clarabel")
    foreseen = [each.measure(search.plant.predict(trial.target)) for each in search.requirements]
    assert trial.values == approx(foreseen, rel=0.03)


def test_a_reserve_on_offer_leaves_no_droop_to_search():
    rules = {"frequency_deadband_hz": 0.1, "response_limit_mw": 5, "rules": "nordic-fcr-d"}
    with pytest.raises(synth.InputError, match="one number for frequency_droop_percent"):
        load_tuning(TUNING | {"target": rules})
    file, _ = load_tuning(TUNING | {"target": rules | {"frequency_droop_percent": 4}})
    assert file.problem(Space.of(file).usual, 1).target.rules
