import control
import numpy as np
import pytest

from synth.problem.target import Target

S = 3j
A, B = np.array([[-1.0, 2], [-2, -3]]), np.array([[1.0, 0.5], [0, 2]])


def at_s(entry):
    return np.polyval(entry.num, S) / np.polyval(entry.den, S)


@pytest.mark.parametrize("form", [control.ss, control.tf])
def test_a_matrix_keeps_its_response(form):
    T, Tv = control.ss(A, B, B.T, np.eye(2)), control.ss(A, B[:, :1], B.T, 0)
    target = Target(T=form(T), Tv=form(Tv))
    np.testing.assert_allclose([[at_s(entry) for entry in row] for row in target.T], T(S))
    np.testing.assert_allclose([at_s(entry) for entry in target.Tv], Tv(S)[:, 0])


def test_a_scalar_is_real_and_loses_its_hidden_states():
    hidden = control.ss(np.diag([-25.0, 1.0]), [[1], [0]], [[0.5, 1]], 0)
    T = Target(T=hidden, voltage_gain_pu=0).T
    assert (T.num, T.den, T.num_imag) == (pytest.approx([0.5]), pytest.approx([1, 25]), (0,))


@pytest.mark.parametrize(
    ("system", "expected"),
    [(control.tf([1], [1, -0.5], dt=0.1), "discrete"), (control.ss(A, B, B[:1], 0), "1 outputs")],
)
def test_an_unfit_system_is_refused(system, expected):
    with pytest.raises(ValueError, match=expected):
        Target(T=system, voltage_gain_pu=0)
