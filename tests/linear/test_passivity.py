from math import cos, radians, sin

import control
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from synth.linear.passivity import passivity, scalar_form
from synth.linear.rational import Ratio, S, polynomial, ratios, transfer_function
from synth.linear.system import System


def tf(num, den):
    return Ratio.of(polynomial(num), polynomial(den))


def grade(real, imaginary=0):
    return passivity(scalar_form(real, imaginary)).grade


@pytest.mark.parametrize(
    ("num", "den", "expected"),
    [
        ([1], [2, 50], "strict"),
        ([3], [1], "strict"),
        ([1], [1, 2, 1], "active"),
        ([-1e-8], [1, 1], "active"),
        ([1], [1, -1], "active"),
        ([1], [1, 0, 0], "active"),
        ([-1], [1, 0], "active"),
        ([-1, 0], [1, 0, 1], "active"),
        ([1], [1, 0], "marginal"),
        ([1, 0], [1, 0, 1], "marginal"),
        ([1, 0], [1, 1], "marginal"),
        ([1, 1], [1], "marginal"),
        ([1, 0, 4], [1, 1, 4], "marginal"),
        ([1, 3], [1, 3, 2], "marginal"),  # its real part falls as 1/ω⁴
    ],
)
def test_textbook_functions(num, den, expected):
    assert grade(tf(num, den)) == expected


@pytest.mark.parametrize("sign", [1, -1])
def test_one_degree_of_rotation_fails_at_the_frequency_of_the_closed_form(sign):
    lag, angle = tf([1], [2, 50]), radians(sign)
    verdict = passivity(scalar_form(lag * cos(angle), lag * sin(angle)))
    assert verdict.grade == "active"
    assert verdict.frequency_rad_s == pytest.approx(25 / np.tan(radians(1)), rel=1e-6)


@pytest.mark.parametrize("power", range(-6, 13))
def test_the_verdict_ignores_scale_and_hidden_states(power):
    system = System.of(10.0**power * np.diag([-3, -2]), [[0], [1]], [[-1, 2]], 0)
    assert grade(transfer_function(system)) == "strict"


@pytest.mark.parametrize(("depth", "expected"), [(1.001, "active"), (0.999, "strict")])
def test_a_narrow_notch_is_seen(depth, expected):
    centre = 37.3
    width = 1e-5 * centre
    verdict = passivity(scalar_form(tf([-depth * width, 0], [1, width, centre**2]) + 1))
    assert verdict.grade == expected
    if expected == "active":
        assert verdict.frequency_rad_s == pytest.approx(centre, rel=1e-5)


def test_coupling_between_passive_channels_can_make_a_matrix_active():
    lag = tf([1], [1, 1])
    assert passivity(ratios([[lag, lag * 1.9], [0, lag]])).grade == "active"
    assert passivity(ratios([[1, 1.9], [0, 1]])).grade == "strict"
    assert passivity(ratios([[1, 2.1], [0, 1]])).grade == "active"


positive = st.floats(1e-3, 1e3)


@given(st.lists(st.tuples(positive, positive), min_size=1, max_size=20))
def test_an_rc_network_is_strictly_positive_real_and_its_negative_is_not(terms):
    total = sum((Ratio.of(gain, S + polynomial([pole])) for gain, pole in terms), Ratio.of(0))
    assert grade(total) == "strict"
    assert grade(-total) == "active"


@given(st.integers(0, 2**32))
def test_clear_cases_agree_with_a_frequency_grid(seed):
    random = np.random.default_rng(seed)
    poles = -np.exp(random.uniform(-2, 2, 4))
    system = System.of(np.diag(poles), np.ones(4), random.normal(size=4), random.uniform(0.1, 3))
    reference = control.ss(system.A, system.B, system.C, system.D)
    least = reference(1j * np.append(0, np.geomspace(1e-3, 1e4, 2000))).real.min()
    assume(abs(least) > 1e-3)
    assert grade(transfer_function(system)) == ("strict" if least > 0 else "active")
