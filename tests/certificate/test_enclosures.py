"""No operation on sets loses a member, and no test of regularity passes a singular one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.certificate.check.over_range.cells import Cells, Factored
from synth.certificate.check.over_range.enclosure import Enclosure, sum_of_powers
from synth.certificate.check.over_range.regular import (
    is_dominant,
    least_real_part,
    least_size,
    nearly_diagonal,
    swing,
)
from synth.certificate.check.over_range.unions import hull, total
from synth.linear.rational import Ratio, S, ratios
from tests.certificate.members import is_member

seeds = st.integers(0, 2**32)
SYMBOLS = 3


@pytest.fixture(autouse=True)
def quiet_nan():
    with np.errstate(all="ignore"):
        yield


def drawn(random, width, size=2, symbols=SYMBOLS, paired=0):
    terms = random.normal(size=(symbols + 1, size, size, 2)) @ [[1], [1j]]
    terms[0] += 3 * np.eye(size)[..., None]
    terms[1:] *= width
    return Enclosure(terms, random.uniform(0, width / 4, (size, size, 1)), paired)


def symbols_at(random, count=SYMBOLS):
    """Mostly on the boundary."""
    return random.uniform(-2, 2, count).clip(-1, 1)


def member(random, of, symbols):
    rest = of.radius * np.exp(2j * np.pi * random.random(of.radius.shape))
    return (of.centre + np.tensordot(symbols, of.slopes, 1) + rest)[..., 0]


OPERATIONS = {
    "sum": (lambda a, b: a - b + 2, lambda a, b: a - b + 2),
    "entries": (lambda a, b: a * b * a, lambda a, b: a * b * a),
    "product": (lambda a, b: a @ b.adjoint @ b, lambda a, b: a @ b.conj().T @ b),
    "solve": (lambda a, b: a.solve(b), np.linalg.solve),
    "reciprocal": (lambda a, b: (a + 6).reciprocal() * b, lambda a, b: b / (a + 6)),
    "exp": (lambda a, b: a.exp(), lambda a, b: np.exp(a)),
    "log": (lambda a, b: (a + 6).log(), lambda a, b: np.log(a + 6)),
}


@pytest.mark.parametrize("paired", [0, SYMBOLS])
@pytest.mark.parametrize("name", OPERATIONS)
@given(seed=seeds, width=st.sampled_from([0, 1e-3, 0.1]))
def test_a_result_holds_the_result_of_its_members(name, paired, seed, width):
    random = np.random.default_rng(seed)
    a, b = (drawn(random, width, paired=paired) for _ in "ab")
    result = OPERATIONS[name][0](a, b)
    assert width > 0.01 or (result.radius < 0.05 * np.abs(result.centre).max()).all()
    for _ in range(10):
        e = symbols_at(random)
        exact = OPERATIONS[name][1](member(random, a, e), member(random, b, e))
        products = (np.outer(e, e) * (1 + np.eye(SYMBOLS)) - np.eye(SYMBOLS))[np.triu_indices(3)]
        line = np.tensordot([1, *e, *products][: len(result.terms)], result.terms, 1)
        assert not (np.abs(exact[..., None] - line) > result.radius).any()


@given(seeds)
def test_the_bounds_on_a_set_hold_for_its_members(seed):
    random = np.random.default_rng(seed)
    a = drawn(random, 0.3)
    for _ in range(20):
        M = member(random, a, symbols_at(random))
        assert (least_size(a)[..., 0] <= abs(M)).all()
        assert (abs(M) <= a.largest[..., 0]).all()
        assert (a.real_ends[0, ..., 0] <= M.real).all()
        assert (M.real <= a.real_ends[1, ..., 0]).all()
        assert least_real_part(a)[0] <= np.linalg.eigvalsh(M + M.conj().T)[0] / 2


@given(seeds, st.sampled_from([1e-6, 1e-3, 0.1]), st.integers(1, 5))
def test_a_set_with_a_singular_member_is_never_regular(seed, width, size):
    random = np.random.default_rng(seed)
    a = drawn(random, width, size)
    M = member(random, a, symbols_at(random))
    singular = a - np.linalg.eigvals(M)[0] * np.eye(size)
    for each in singular, nearly_diagonal(singular):
        assert not is_dominant(each, 0)
        assert not swing(each) < 1
    assert np.isnan(singular.inverse().radius).any()
    regular = nearly_diagonal(a + 20 * np.eye(size))
    assert is_dominant(regular, 0.01)
    assert swing(regular) < 0.99


def test_what_could_not_be_bounded_passes_no_test():
    lost = Enclosure.between(-1, 1, 0).reciprocal() * np.eye(2) + 100 * np.eye(2)
    for each in lost, nearly_diagonal(lost), total([lost, lost]):
        assert not is_dominant(each, 0)
        assert not swing(each) < 1
        assert not least_real_part(each) > 0


@given(seeds, st.floats(0.1, 0.97))
def test_the_sum_of_powers_is_a_close_upper_bound(seed, spectral_radius):
    B = np.random.default_rng(seed).random((3, 3))
    B *= spectral_radius / abs(np.linalg.eigvals(B)).max()
    exact, bound = B @ B @ np.linalg.inv(np.eye(3) - B), sum_of_powers(B[..., None])[..., 0]
    assert (exact <= bound).all()
    assert bound.max() < 1.5 * exact.max()
    assert np.isnan(sum_of_powers(B[..., None] / spectral_radius)).all()


@given(seeds)
def test_a_hull_holds_each_piece_at_its_own_place(seed):
    random = np.random.default_rng(seed)
    pieces = [drawn(random, 0.1) for _ in range(3)]
    middle, half = np.array([[-0.5, 0.25, 0.75]]), np.array([[0.5, 0.25, 0.25]])
    whole = hull(Enclosure.joined(pieces, 2), np.zeros(3, int), middle, half)
    for k, piece in enumerate(pieces):
        e = symbols_at(random)
        assert is_member(member(random, piece, e), whole, [middle[0, k] + half[0, k] * e[0]])
    assert not is_member(whole.centre[..., 0] + 20, whole)


@given(seeds, st.sampled_from([2, 100]))
def test_the_terms_of_a_total_vary_apart_but_for_s(seed, count):
    random = np.random.default_rng(seed)
    parts, s = [drawn(random, 0.1) for _ in range(count)], symbols_at(random, 2)
    exact = sum(member(random, part, [*s, *symbols_at(random, 1)]) for part in parts)
    assert is_member(exact, total(parts), s)
    assert len(total(parts).slopes) <= 10


@pytest.mark.parametrize("cells", [Cells.all(), Cells.on_the_axis()])
def test_the_cells_leave_no_gap_and_hold_a_transfer_function(cells):
    random, s = np.random.default_rng(0), Ratio.of(S)
    values = Factored.of(ratios([[(s * s + 4) * 3 / ((s * s + s * 9 + 900) * (s + 2))]]))(cells)
    for size in 10 ** random.uniform(-4, 12, 200):
        x, y = place = size * random.random(2) * [cells.widths.all(), 1]
        inside = ((cells.low <= place[:, None]) & (place[:, None] <= cells.high)).all(axis=0)
        k = inside.argmax() if inside.any() else -1
        assert inside.any() or np.hypot(x, y) >= np.hypot(*cells.low[:, -1])
        z = complex(x, y)
        exact = 3 * (z * z + 4) / (z * z + 9 * z + 900) / (z + 2)
        assert not abs(exact - values.centre[0, 0, k]) > values.spread[0, 0, k]
    assert values.largest[0, 0, -1] < 1e-9


@given(seeds, st.integers(0, SYMBOLS - 1))
def test_a_half_has_the_members_of_the_whole_at_its_own_symbols(seed, symbol):
    random = np.random.default_rng(seed)
    whole = drawn(random, 0.3, symbols=(SYMBOLS + 1) * (SYMBOLS + 2) // 2 - 1, paired=SYMBOLS)
    halves, own = whole.halved(np.array([symbol])), symbols_at(random)

    def at(of, e):
        products = np.outer(e, e) + np.diag(e**2 - 1)
        return np.tensordot([1, *e, *products[np.triu_indices(SYMBOLS)]], of.terms, 1)

    for k, sign in enumerate([-1, 1]):
        outer = np.where(np.arange(SYMBOLS) == symbol, (own + sign) / 2, own)
        assert at(halves, own)[..., k] == pytest.approx(at(whole, outer)[..., 0])
