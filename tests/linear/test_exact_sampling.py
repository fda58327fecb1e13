"""Exact sampling against closed forms, and against stepping through time."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm

from synth.linear.delay import lasting, wait_and_hold
from synth.linear.sampled import RATE_TOLERANCE, Role, SampledSystem, Timing, common_period


def loops(A, gains, periods_s):
    """dx/dt = A·x + u, where controller k commands u_k = −gains[k]·x_k at its own rate."""
    holds = [lasting(wait_and_hold(4).rounded(), period_s) for period_s in periods_s]
    whole, order = block_diag(A, *(hold.A for hold in holds)), len(A)
    for k, (gain, hold) in enumerate(zip(gains, holds, strict=True)):
        own = slice(order + 4 * k, order + 4 * k + 4)
        whole[k, own], whole[own, k] = hold.C[0], -gain * hold.B[:, 0]
    roles = np.repeat([Role.CIRCUIT, Role.HOLD], [order, 4 * len(holds)])
    timing = Timing(roles, np.append(np.zeros(order), np.repeat(periods_s, 4)))
    return SampledSystem.of(whole, timing, np.zeros((len(whole), 0)))


@given(st.floats(0.01, 3), st.floats(1e-4, 1e-2))
def test_an_integrator_behind_the_wait_has_the_roots_of_its_recurrence(gain, period_s):
    modes = loops(np.zeros((1, 1)), [gain / period_s], [period_s]).modes()
    z = np.exp(modes * period_s)
    assert np.abs(z**2 - z + gain).max() < 1e-9
    assert modes.real.max() > 0 if gain > 1.001 else gain > 0.999 or modes.real.max() < 0


@pytest.mark.parametrize(("role", "implicit"), [(Role.TUSTIN, 0.5), (Role.EULER, 0.0)])
def test_a_controllers_state_takes_its_own_kind_of_step(role, implicit):
    timing, rate = Timing(np.array([role]), np.array([0.01])), -60.0
    (mode,) = SampledSystem.of(np.array([[rate]]), timing, np.zeros((1, 0))).modes()
    assert np.exp(0.01 * mode) == pytest.approx(1 + 0.01 * rate / (1 - implicit * 0.01 * rate))


def test_two_rates_give_the_growth_and_the_frequency_of_a_run_in_time():
    A, gains, every = np.array([[-20.0, 5200], [-5200, -20]]), np.array([900.0, 400]), [8, 5]
    tick_s = 5e-5
    step = expm(np.block([[A, np.eye(2)], [np.zeros((2, 4))]]) * tick_s)[:2]
    x, held, waiting, path = np.array([1.0, 0]), np.zeros(2), np.zeros(2), []
    for tick in range(4000):
        due = tick % np.array(every) == 0
        held, waiting = np.where(due, waiting, held), np.where(due, -gains * x, waiting)
        path.append(complex(*(x := step @ np.append(x, held))))
    late, time_s = np.array(path[2000:]), tick_s * np.arange(2000)
    modes = loops(A, gains, tick_s * np.array(every)).modes()
    mode = modes[modes.real.argmax()]
    assert mode.real == pytest.approx(np.polyfit(time_s, np.log(abs(late)), 1)[0], rel=0.01)
    turning = np.polyfit(time_s, np.unwrap(np.angle(late)), 1)[0]
    assert abs(mode.imag) == pytest.approx(abs(turning), rel=0.001)


@given(st.lists(st.floats(1000, 20_000), min_size=1, max_size=5, unique=True))
def test_a_common_period_moves_no_rate_by_more_than_is_stated(rates_hz):
    period_s, counts = common_period(tuple(1 / rate for rate in rates_hz))
    assert np.abs(np.array(counts) / period_s / rates_hz - 1).max() <= RATE_TOLERANCE + 1e-12
