"""Rational models of a delay, a lag, and a sample's wait and hold. Each lasts one unit of time."""

from collections.abc import Callable
from functools import cache
from math import factorial

from flint import fmpq, fmpq_mat, fmpq_poly

from synth.linear.rational import Ratio, ratios, realise
from synth.linear.system import System


@cache
def pure_delay(order: int) -> System:
    """Padé's approximation of e^{−s}, with as many zeros as poles. Its entries are exact."""
    return _pade(lambda n: fmpq((-1) ** n, factorial(n)), order, order)


@cache
def wait_and_hold(order: int) -> System:
    """Padé's approximation of e^{−s}·(1 − e^{−s})/s: one sample late, and held for one."""
    return _pade(lambda n: fmpq((-1) ** n * (2 ** (n + 1) - 1), factorial(n + 1)), order - 1, order)


@cache
def lag() -> System:
    """1/(1 + s)."""
    return _pade(lambda n: fmpq((-1) ** n, factorial(n)), 0, 1)


def lasting(model: System, time_s: object) -> System:
    """One of the above for a delay or a sample of this length."""
    return System(model.A / time_s, model.B / time_s, model.C, model.D)


def _pade(coefficient: Callable[[int], fmpq], zeros: int, poles: int) -> System:
    """The ratio whose power series starts with these coefficients."""
    series = fmpq_poly([coefficient(n) for n in range(zeros + poles + 1)])
    powers = range(zeros + 1, zeros + poles + 1)
    earlier = [[series[n - k] if n >= k else 0 for k in range(1, poles + 1)] for n in powers]
    rest = fmpq_mat(earlier).solve(fmpq_mat([[-series[n]] for n in powers]))
    den = fmpq_poly([1, *rest.entries()])
    num = fmpq_poly((series * den).coeffs()[: zeros + 1])
    return realise(ratios([[Ratio.of(num, den)]]))
