"""Where the roots of a polynomial lie, decided exactly."""

from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

from flint import arb, arb_mat, arb_poly, ctx, fmpq, fmpq_poly, fmpz, fmpz_poly

_INTERVAL_BITS = 512
_MOST_HALVINGS = 6
_UPPER_HALF = fmpz_poly([1, 2])


def is_hurwitz(p: fmpq_poly) -> bool:
    """Whether every root has a negative real part, by Routh's table without fractions."""
    if p.is_zero():
        return False
    coefficients = (p if p.leading_coefficient() > 0 else -p).numer().coeffs()[::-1]
    if (decided := _is_hurwitz_in_intervals(coefficients)) is not None:
        return decided
    above, row = fmpz_poly(coefficients[0::2]), fmpz_poly(coefficients[1::2])
    divisors = [1, 1]
    for _ in range(p.degree()):
        if row[0] <= 0:
            return False
        divisors.append(row[0])
        above, row = row, (above * row[0] - row * above[0]).right_shift(1) // divisors.pop(0)
    return True


def _is_hurwitz_in_intervals(coefficients: list[fmpz]) -> bool | None:
    """The same table in rigorous intervals, which do not grow long. None if a sign is in doubt."""
    with ctx.workprec(_INTERVAL_BITS):
        above, row = (arb_poly(coefficients[start::2]) for start in (0, 1))
        for _ in coefficients[1:]:
            if not row[0] > 0:
                return False if row[0] <= 0 else None
            above, row = row, arb_poly((above - row * (above[0] / row[0])).coeffs()[1:])
    return True


def on_imaginary_axis(p: fmpq_poly) -> tuple[fmpq_poly, fmpq_poly]:
    """The real and imaginary parts of p(jω), as polynomials in ω."""
    coefficients = p.numer().coeffs()
    real = [c * (1, 0, -1, 0)[power % 4] for power, c in enumerate(coefficients)]
    imaginary = [c * (0, 1, 0, -1)[power % 4] for power, c in enumerate(coefficients)]
    return fmpq_poly(real, p.denom()), fmpq_poly(imaginary, p.denom())


def is_positive(p: fmpq_poly) -> bool:
    """Whether p(t) > 0 for every t ≥ 0."""
    return bool(p[0] > 0) and next(positive_roots(p), None) is None


def is_positive_on(p: fmpz_poly | arb_poly, low: fmpq, high: fmpq | None) -> bool:
    """Whether p > 0 from low to high inclusive. With no high, from low on.

    For coefficients that are intervals, False only means that it could not be shown.
    """
    if isinstance(p, fmpz_poly):
        if high is None:
            return is_positive(fmpq_poly(p)(fmpq_poly([low, 1])))
        # ω = low + (high − low)/(1 + t) maps the interval onto t ≥ 0.
        q = fmpq_poly(p)(fmpq_poly([low, high - low])).numer()
        return bool(q[0] > 0) and is_positive(fmpq_poly(_reversed(q)(fmpz_poly([1, 1]))))
    if not (count := p.length()):
        return False
    mapped = _onto_half_line(count - 1, low, high) * arb_mat(count, 1, p.coeffs())
    return _stays_positive(mapped.entries(), _MOST_HALVINGS)


@lru_cache(maxsize=256)
def _onto_half_line(degree: int, low: fmpq, high: fmpq | None) -> arb_mat:
    """From the coefficients of p(ω) to those of (1 + t)^degree·p((low + high·t)/(1 + t)).

    With no high, to those of p(low + t). All units share it.
    """
    above, below = map(arb_poly, ([low, 1], [1]) if high is None else ([low, high], [1, 1]))
    columns = ((above**k * below ** (degree - k)).coeffs() for k in range(degree + 1))
    return arb_mat([column + [0] * (degree + 1 - len(column)) for column in columns]).transpose()


def _stays_positive(coefficients: list[arb], halvings: int) -> bool:
    """From t = 0 to ∞ inclusive: all are positive, or else those on both sides of t = 1."""
    if all(signs := [c > 0 for c in coefficients]):
        return True
    if not (signs[0] and signs[-1] and halvings):
        return False
    sides = (arb_poly(each)(arb_poly([1, 2])) for each in (coefficients, coefficients[::-1]))
    return all(_stays_positive(side.coeffs(), halvings - 1) for side in sides)


def is_never_negative(p: fmpq_poly) -> bool:
    """Whether p(t) ≥ 0 for every t ≥ 0."""
    return p.is_zero() or (p.leading_coefficient() > 0 and first_sign_change(p) is None)


def first_sign_change(p: fmpq_poly) -> float | None:
    """The least t > 0 at which p changes sign, to nine digits."""
    odd = fmpq_poly([1])
    for factor, power in p.factor_squarefree()[1]:
        odd *= factor ** (power % 2)
    return next(positive_roots(odd, relative_width=1e-9), None)


def positive_roots(p: fmpq_poly, relative_width: float = 1.0) -> Iterator[float]:
    """The distinct roots in (0, ∞), rising, by Descartes' rule of signs and bisection.

    Their number is exact; each value is within `relative_width` of its root. The search runs
    over x = t/(1 + t) in (0, 1). Each half of an interval is mapped back onto (0, ∞), where a
    polynomial has no root without a sign change and exactly one with one.
    """
    q = p.numer()
    if not _sign_changes(q):
        return
    pending = [(q // q.gcd(q.derivative()), Fraction(0), Fraction(1))]
    while pending:
        q, low, high = pending.pop()
        middle = (low + high) / 2
        changes = 1 if low == high else _sign_changes(q)
        if changes == 1 and high - low <= Fraction(relative_width) * low * (1 - high):
            yield float(middle / (1 - middle))
        elif changes:
            pending.append((q(_UPPER_HALF), middle, high))
            if q(1) == 0:
                pending.append((q, middle, middle))
            pending.append((_reversed(_reversed(q)(_UPPER_HALF)), low, middle))


def _sign_changes(p: fmpz_poly) -> int:
    signs = [c > 0 for c in p.coeffs() if c]
    return sum(a != b for a, b in pairwise(signs))


def _reversed(p: fmpz_poly) -> fmpz_poly:
    return fmpz_poly(p.coeffs()[::-1])
