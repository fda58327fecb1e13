import control
import numpy as np
import pytest

import synth
from studies.fleets import random_plant
from synth.design.task import Task
from synth.linear.system import real_form

LAG = {"num": [1], "den": [2, 50]}


def with_target(**target):
    document = random_plant(0, 4, total_mva=180, design={"method": "rating"}).to_document()
    return synth.load_problem(document | {"target": target})


def test_three_ways_to_state_one_target_agree():
    cos, sin = np.cos(1.2), np.sin(1.2)
    lag = control.tf([1], [2, 50])
    forms = [
        with_target(inertia_s=2, damping_pu=50, voltage_gain_pu=5, angle_deg=np.degrees(1.2)),
        with_target(T={"num": [cos], "num_imag": [sin], "den": [2, 50]}, voltage_gain_pu=5),
        with_target(
            T=control.combine_tf([[cos * lag, -sin * lag], [sin * lag, cos * lag]]),
            Tv=control.ss([], [], [], [[5 * cos], [-5 * sin]]),
        ),
    ]
    for problem in forms:
        target = Task.of(problem).target
        target.require_attainable(local_feedback=False)
        np.testing.assert_allclose(target.T(4j)[0], real_form(np.exp(1.2j)) / (8j + 50), rtol=1e-9)
        np.testing.assert_allclose(target.Tv(4j)[0, :, 0], [5 * cos, -5 * sin], rtol=1e-9)


def test_a_target_that_no_passive_fleet_meets_is_refused_with_its_frequency():
    two_lags = with_target(T={"num": [1], "den": [1, 13, 36]}, voltage_gain_pu=5, angle_deg=0)
    with pytest.raises(synth.Refusal, match=r"no passive fleet.* from 6 rad/s"):
        synth.synthesise(two_lags)


def test_a_target_whose_voltage_loop_is_unstable_is_refused():
    slow = with_target(T=LAG, Tv={"num": [50], "den": [1, 1]}, angle_deg=0)
    with pytest.raises(synth.Refusal, match="voltage loop is unstable"):
        synth.synthesise(slow)


def test_local_feedback_needs_a_passive_voltage_target():
    target = Task.of(with_target(T=LAG, Tv={"num": [5], "den": [0.001, 1]})).target
    target.require_attainable(local_feedback=False)
    with pytest.raises(synth.Refusal, match="local voltage feedback"):
        target.require_attainable(local_feedback=True)


@pytest.mark.parametrize(
    ("T", "message"),
    [
        ({"num": [1], "den": [1, -2]}, "must be stable"),
        ([[LAG, LAG], [LAG, LAG]], "not invertible"),
    ],
)
def test_an_unstable_or_singular_target_is_bad_input(T, message):
    with pytest.raises(synth.InputError, match=message):
        synth.synthesise(with_target(T=T, voltage_gain_pu=5, angle_deg=0))
