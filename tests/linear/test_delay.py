import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.linear.arithmetic import RATIONALS
from synth.linear.delay import lag, lasting, pure_delay, wait_and_hold
from synth.linear.rational import determinant, flint_matrix, left_fraction, transfer_matrix
from synth.linear.system import System

HALF_A_TURN = 1j * np.linspace(0.01, np.pi, 50)


@pytest.mark.parametrize(
    ("model", "exact", "error"),
    [
        (pure_delay(4), lambda s: np.exp(-s), 1e-3),
        (wait_and_hold(4), lambda s: np.exp(-s) * -np.expm1(-s) / s, 0.05),
        (lag(), lambda s: 1 / (1 + s), 1e-15),
    ],
)
def test_a_model_is_stable_and_follows_what_it_stands_for(model, exact, error):
    g = lasting(model.rounded(), 0.002)
    assert np.linalg.eigvals(g.A).real.max() < 0
    assert np.abs(g(HALF_A_TURN / 0.002)[:, 0, 0] - exact(HALF_A_TURN)).max() < error


@given(st.integers(0, 2**32), st.sampled_from([2, 4, 6]))
def test_a_left_fraction_is_the_system(seed, order):
    random = np.random.default_rng(seed)
    shapes = (order, order), (order, 3), (2, order)
    g = RATIONALS.system(System.of(*(random.normal(size=s) for s in shapes), np.zeros((2, 3))))
    D, N = left_fraction(g)
    assert (D @ transfer_matrix(g) == N).all()
    assert determinant(D).num == flint_matrix(g.A).charpoly()
