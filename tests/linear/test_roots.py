from math import prod

import numpy as np
import pytest
from flint import arb_poly, fmpq, fmpq_poly, fmpz_poly
from hypothesis import given
from hypothesis import strategies as st

from synth.linear.rational import ONE, S
from synth.linear.roots import (
    is_hurwitz,
    is_never_negative,
    is_positive,
    is_positive_on,
    positive_roots,
)

small = st.integers(-6, 6)


@given(st.lists(st.tuples(st.integers(-9, 1), st.integers(0, 9)), min_size=1, max_size=8), small)
def test_routh_agrees_with_the_roots_that_made_the_polynomial(roots, scale):
    p = prod(((S - re) ** 2 + im**2 if im else S - re for re, im in roots), start=ONE) * scale
    assert is_hurwitz(p) == (scale != 0 and all(re < 0 for re, _ in roots))


@pytest.mark.parametrize("sign", [1, -1])
def test_routh_resolves_what_floats_cannot(sign):
    p = (S**2 + sign * fmpq(1, 10**40) * S + 1) * (S + 3) ** 10
    assert is_hurwitz(p) == (sign > 0)


@given(st.lists(st.tuples(small, st.integers(1, 7)), min_size=1, max_size=8))
def test_each_positive_root_is_found_once(roots):
    p = prod((S - fmpq(*root) for root in roots), start=S**2 + 1)
    expected = sorted({num / den for num, den in roots if num > 0})
    assert list(positive_roots(p, 1e-9)) == pytest.approx(expected, rel=1e-8)


def test_touching_zero_is_neither_positive_nor_negative():
    touching, residual = (S - fmpq(7, 3)) ** 2, fmpq(1, 10**50)
    assert (is_positive(touching), is_never_negative(touching)) == (False, True)
    assert is_positive(touching + residual)
    assert not is_never_negative(touching - residual)
    assert not is_positive(fmpq_poly([0, 1]))


@given(st.lists(st.integers(-40, 40), min_size=1, max_size=7), st.integers(0, 4), st.integers(0, 4))
def test_intervals_call_a_polynomial_positive_only_where_integers_do(coefficients, low, width):
    p, ends = fmpz_poly(coefficients), (fmpq(low, 2), fmpq(low + width, 2) if width else None)
    exactly = is_positive_on(p, *ends)
    assert exactly or not is_positive_on(arb_poly(p), *ends)
    values = np.polyval(coefficients[::-1], np.linspace(low, low + (width or 200), 4001) / 2)
    assert exactly == (values.min() > 0) or abs(values.min()) < 0.1


def test_intervals_settle_a_polynomial_that_only_halving_shows_positive():
    assert is_positive_on(arb_poly([101, -200, 100]), fmpq(0), fmpq(3))
    assert not is_positive_on(arb_poly([100, -200, 100]), fmpq(0), fmpq(3))
