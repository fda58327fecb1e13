import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.linear.bindings import peak_gain, to_control
from synth.linear.rational import evaluate, realise, transfer_matrix
from synth.linear.response import TimeGrid, forced_response, step_response
from synth.linear.system import System

POINTS = np.array([0.3j, -2j, 1 + 40j])
seeds = st.integers(0, 2**32)


def random_system(seed, order=3):
    draw = np.random.default_rng(seed).normal
    A = draw(size=(order, order)) - 5 * np.eye(order)
    return System.of(A, draw(size=(order, 2)), draw(size=(2, order)), draw(size=(2, 2)))


def reference(g):
    return control.ss(g.A, g.B, g.C, g.D)


@given(seeds)
def test_series_connection_matches_python_control(seed):
    first, second = random_system(seed), random_system(seed + 1)
    expected = np.moveaxis((reference(second) * reference(first))(POINTS), -1, 0)
    np.testing.assert_allclose(first.then(second)(POINTS), expected, atol=1e-10)


@given(seeds)
def test_exact_transfer_matrix_and_realisation_are_inverses(seed):
    system = random_system(seed)
    matrix = transfer_matrix(system)
    np.testing.assert_allclose(evaluate(matrix, POINTS), system(POINTS), atol=1e-10)
    assert (transfer_matrix(realise(matrix)) == matrix).all()


def test_step_response_of_a_ringing_system_has_the_closed_form_and_its_peak():
    damping, natural = 0.01, 300.0
    system = System.of(
        [[0, 1], [-(natural**2), -2 * damping * natural]], [0, natural**2], [1, 0], 0
    )
    grid = TimeGrid.resolving(np.linalg.eigvals(system.A), 30)
    root, t = np.sqrt(1 - damping**2), grid.time_s
    ringing = np.sin(natural * root * t + np.arccos(damping)) / root
    found = step_response(system, grid)[0]
    np.testing.assert_allclose(found, 1 - np.exp(-damping * natural * t) * ringing, atol=1e-8)
    assert found.max() == pytest.approx(1 + np.exp(-np.pi * damping / root), rel=1e-4)
    assert peak_gain(system) == pytest.approx(1 / (2 * damping * root), rel=1e-6)


@given(seeds, st.integers(0, 3))
def test_forced_response_matches_python_control(seed, order):
    system, time_s = random_system(seed, order), np.arange(77) * 0.03
    inputs = np.random.default_rng(seed).normal(size=(len(time_s), 2))
    expected = control.forced_response(reference(system), time_s, inputs.T).outputs.T
    np.testing.assert_allclose(forced_response(system, 0.03, inputs), expected, atol=1e-9)


def test_a_minimal_system_drops_hidden_states():
    system = System.of(np.diag([-3, -2]), [0, 1], [-1, 2], 0)
    found = to_control(system, ["u"], ["y"], minimal=True)
    assert found.nstates == 1
    assert found(1j) == pytest.approx(2 / (2 + 1j))


def test_coefficients_must_be_finite():
    with pytest.raises(ValueError, match="not finite"):
        System.gain(np.nan)
