import numpy as np
import pytest
from flint import fmpq, fmpq_poly
from hypothesis import given
from hypothesis import strategies as st

from synth.certificate.check.bands import Inequality, Multiplier
from synth.linear.rational import Ratio, S, polynomials
from synth.smallsignal.closed_loop import EYE

IDENTITY = (1, 0, 0, 0, 0, 0, 1, 0)
CONSTANT = Multiplier((0.0, 1.0, 8.0), (IDENTITY,) * 4)


def scalar(num, den):
    """Re(num/den) > 0, with the multiplier at 1."""
    N, D = (polynomials(EYE * Ratio.of(p)) for p in (num, den))
    return Inequality([(N, 0, D)], 2 * den.degree()).failing_bands(CONSTANT)


@pytest.mark.parametrize(("damping", "bands"), [(1, []), (0, [1]), (-1, [1])])
def test_a_notch_of_any_width_fails_its_band(damping, bands):
    tiny = fmpq(1, 10**30)
    assert scalar(S**2 + damping * tiny * S + 9, S**2 + tiny * S + 9) == bands


def test_zero_and_infinity_count():
    assert scalar(S, S + 1) == [0]
    assert scalar(fmpq_poly([1]), S + 1) == [2]
    assert scalar(-S - 2, S + 1) == [0]  # its determinant alone is positive


@given(st.integers(0, 2**32), st.integers(0, 60))
def test_a_4x4_inequality_agrees_with_eigenvalues_on_a_grid(seed, weight):
    random = np.random.default_rng(seed)
    L, R = random.integers(-2, 3, (2, 4, 2, 2))  # the coefficients of 1 and s
    upper, lower = (np.eye(4, dtype=int)[:, part, None] * [2, 1] for part in ([0, 1], [2, 3]))
    terms = [(L, 0, R), (upper, 1, upper), (lower, 1, lower)]
    values = np.hstack([random.integers(-1, 2, (4, 8)), np.tile(IDENTITY, (4, 1)) * weight])

    def exactly(matrix):
        return np.array([[Ratio.of(fmpq_poly(e)) for e in row] for row in matrix.tolist()])

    exact = [(polynomials(exactly(L)), k, polynomials(exactly(R))) for L, k, R in terms]
    multiplier = Multiplier(CONSTANT.knots_rad_s, tuple(map(tuple, values.tolist())))
    knots, least = values.astype(float).view(complex).reshape(4, 2, 2, 2), []
    for band, (low, high) in enumerate([(0, 1), (1, 8), (8, np.inf)]):
        for part in np.linspace(0, 0.99999, 200):
            omega = low / (1 - part) if band == 2 else low + part * (high - low)
            M, at = (1 - part) * knots[band] + part * knots[band + 1], [1, 1j * omega]
            total = sum((L @ at) @ M[k] @ (R @ at).conj().T for L, k, R in terms) / (4 + omega**2)
            least.append(np.linalg.eigvalsh(total + total.conj().T)[0])
    holds = Inequality(exact, 4).failing_bands(multiplier) == []
    assert min(least) > -1e-9 if holds else min(least) <= 0.05  # the grid may miss a shallow dip
