"""The linear matrix inequalities on each factor, built once and imposed on all units in a batch."""

from collections.abc import Callable
from math import isqrt
from typing import Any

import cvxpy as cp
import numpy as np

from synth.base.errors import Refusal
from synth.design.target import DesiredResponse
from synth.linear.rational import Ratio, inverse, ratios, realise
from synth.linear.system import Array, System
from synth.synthesis.program.basis import Basis

# Re(m_k·T_des⁻¹) stays above this part of the unit's fair share of T_des⁻¹(0). It keeps T_k's
# slowest pole off the origin, and survives both the solver's tolerance and the rounding.
DAMPING_FLOOR = 2e-3
# A unit without headroom pays for that from its dc link, so it keeps only this part of it.
_WITHOUT_HEADROOM = 0.05
_FOLLOWING_FLOOR = 2e-4  # a grid-following unit needs only what survives the solver's tolerance
# The least part of its fair share that a unit takes at the first instant: T_k's gain is bounded.
INSTANT_FLOOR = 0.02
_SLOW_RAD_S = 0.05


def strictly_positive_real(
    weights: Any, basis: Basis, target: DesiredResponse, reserved: Array
) -> list[cp.Constraint]:
    """m·shape⁻¹ = d·Q₁·s + a proper part: d > 0, and the KYP inequality on the proper part."""
    constraints = [weights[:, -1] >= INSTANT_FLOOR]
    parts = np.where(reserved, 1.0, _WITHOUT_HEADROOM)
    for Q in _channels(inverse(target.shape)):
        proper_part = _proper_part(basis, Q)
        order = proper_part(basis.constant).order
        floor = np.diag([0.0] * order + [2 * DAMPING_FLOOR] * len(Q))
        margins = -np.multiply.outer(parts, floor)
        matrices = _for_each_unit(_kyp(proper_part), weights, order, margins)
        constraints.append(_semidefinite(matrices))
        constraints += _at_slow_samples(weights, basis, Q, DAMPING_FLOOR * parts[:, None])
    return constraints


def positive_real(weights: Any, basis: Basis, target: DesiredResponse) -> list[cp.Constraint]:
    """The KYP inequality on m·shape⁻¹, for an m without a constant term.

    An input that does not act at once makes its row an equation, and the states keep the margin.
    """
    constraints = []
    for Q in _channels(inverse(target.shape)) if basis.order else []:
        proper_part = _proper_part(basis, Q)
        g = proper_part(np.append(basis.b, 0))
        at_once = g.D.diagonal() != 0
        on_states = np.clip(-g.A.diagonal(), 0, 1) * (not at_once.all())
        floor = np.diag(np.append(on_states, at_once)) * _FOLLOWING_FLOOR
        kept = np.append(np.ones(g.order, dtype=bool), at_once)
        matrices = _for_each_unit(_kyp(proper_part), weights, g.order, -floor)
        constraints.append(_semidefinite(matrices[:, np.outer(kept, kept).ravel()]))
        constraints += _at_slow_samples(weights, basis, Q, _FOLLOWING_FLOOR / 10)
        if not kept.all():
            constraints.append(matrices[:, np.outer(~kept, kept).ravel()] == 0)
    return constraints


def _at_slow_samples(weights: Any, basis: Basis, Q: Array, floor: Any) -> list[cp.Constraint]:
    """A slow state magnifies the solver's tolerance. These say the same without any state."""
    if (slowest := min(basis.rates_rad_s, default=np.inf)) >= _SLOW_RAD_S:
        return []
    s = 1j * np.append(0, np.geomspace(slowest / 10, 4 * _SLOW_RAD_S, 50))
    return [weights @ (basis(s) * entry(s)).real >= floor for entry in Q.diagonal()]


def _kyp(part: Callable[[Array], System]) -> Callable[[Array, Array], Array]:
    def matrix(w: Array, P: Array) -> Array:
        g = part(w)
        cross = g.C.T - P @ g.B
        return np.block([[-g.A.T @ P - P @ g.A, cross], [cross.T, g.D + g.D.T]])

    return matrix


def peak_share(shares: Any, basis: Basis, bound: float) -> list[cp.Constraint]:
    """‖m‖∞ ≤ bound, by the bounded-real inequality. `shares` are the weights of m itself."""

    def bounded_real(w: Array, P: Array) -> Array:
        g, zero = basis.factor(w), np.zeros((1, 1))
        return -np.block(
            [[g.A.T @ P + P @ g.A, P @ g.B, g.C.T], [g.B.T @ P, zero, g.D], [g.C, g.D, zero]]
        )

    gain = np.diag([0.0] * basis.order + [bound] * 2)
    return [_semidefinite(_for_each_unit(bounded_real, shares, basis.order, gain))]


def breach(constraints: list[cp.Constraint]) -> float:
    """How far the latest solve lies outside the matrix inequalities among these."""
    matrices = (c.args[0].value for c in constraints if isinstance(c, cp.PSD))
    return max((-float(np.linalg.eigvalsh(each).min()) for each in matrices), default=0.0)


def _for_each_unit(
    linear: Callable[[Array, Array], Array], weights: Any, order: int, constant: Array
) -> Any:
    """linear(w_k, P_k) + constant as a row, for each row w_k, with its own symmetric P_k."""
    count, width = weights.shape
    zero = np.zeros((order, order))
    flat = weights @ np.array([linear(w, zero).ravel() for w in np.eye(width)])
    if order:
        pairs = [np.outer(a, b) for i, a in enumerate(np.eye(order)) for b in np.eye(order)[i:]]
        storage = np.array([linear(np.zeros(width), P + P.T).ravel() for P in pairs])
        storage /= np.abs(storage).max(axis=1, keepdims=True)
        flat = flat + cp.Variable((count, len(pairs))) @ storage
    constants = np.broadcast_to(constant, (count, *constant.shape[-2:]))
    return flat + constants.reshape(count, -1)


def _semidefinite(rows: Any) -> cp.Constraint:
    size = isqrt(rows.shape[1])
    return cp.PSD(cp.reshape(rows, (rows.shape[0], size, size), order="C"))


def _channels(Q: Array) -> list[Array]:
    """Q itself, or its distinct diagonal entries if it has no others; of unit size at s = 0."""
    if Q[0, 1] or Q[1, 0]:
        channels = [Q]
    else:
        channels = [Q[:1, :1]] if Q[0, 0] == Q[1, 1] else [Q[:1, :1], Q[1:, 1:]]
    steady = [np.array([[entry(0.0) for entry in row] for row in part]) for part in channels]
    least = [float(np.linalg.eigvalsh(at_zero + at_zero.T)[0] / 2) for at_zero in steady]
    return [part / Ratio.of(size) for part, size in zip(channels, least, strict=True)]


def _proper_part(basis: Basis, Q: Array) -> Callable[[Array], System]:
    """m·Q without its term in s, with A and B that do not depend on the weights of m."""
    if any(entry.relative_degree < -1 for entry in Q.flat):
        raise Refusal("the target falls off faster than 1/s, which no passive unit does.")
    slope = np.array([[float((e.num // e.den)[1]) for e in row] for row in Q])
    in_s = [[Ratio.of((e.num // e.den).right_shift(1).left_shift(1)) for e in row] for row in Q]
    rest = realise(Q - ratios(in_s)).rounded()
    eye = np.eye(len(Q))
    above = np.zeros((rest.order, basis.order * len(Q)))
    A = np.block([[rest.A, above], [np.kron(basis.b, rest.C), np.kron(basis.A, eye)]])
    B = np.vstack([rest.B, np.kron(basis.A @ basis.b, slope) + np.kron(basis.b, rest.D)])

    def part(w: Array) -> System:
        c, d = w[None, :-1], w[-1]
        C = np.hstack([d * rest.C, np.kron(c, eye)])
        return System(A, B, C, (c @ basis.b) * slope + d * rest.D)

    return part
