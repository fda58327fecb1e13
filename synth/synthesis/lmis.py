"""The linear matrix inequalities on each factor, built once and imposed on all units in a batch."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from synth.base.errors import Refusal
from synth.design.target import DesiredResponse
from synth.linear.rational import Ratio, inverse, ratios, realise
from synth.linear.system import Array, System
from synth.synthesis.basis import Basis

# Re(m_k·T_des⁻¹) stays above this part of the unit's fair share of T_des⁻¹(0). It keeps T_k's
# slowest pole off the origin, and survives both the solver's tolerance and the rounding.
DAMPING_FLOOR = 2e-3
# A unit without headroom pays for that from its dc link, so it keeps only this part of it.
_WITHOUT_HEADROOM = 0.05
# The least part of its fair share that a unit takes at the first instant: T_k's gain is bounded.
INSTANT_FLOOR = 0.02


def strictly_positive_real(
    weights: Any, basis: Basis, target: DesiredResponse, reserved: Array
) -> list[cp.Constraint]:
    """m·shape⁻¹ = d·Q₁·s + a proper part: d > 0, and the KYP inequality on the proper part."""
    constraints = [weights[:, -1] >= INSTANT_FLOOR]
    parts = np.where(reserved, 1.0, _WITHOUT_HEADROOM)
    for Q in _channels(inverse(target.shape)):
        proper_part = _proper_part(basis, Q)
        order = proper_part(basis.constant).order

        def kyp(w: Array, P: Array, part: Callable[[Array], System] = proper_part) -> Array:
            g = part(w)
            cross = g.C.T - P @ g.B
            return np.block([[-g.A.T @ P - P @ g.A, cross], [cross.T, g.D + g.D.T]])

        floor = np.diag([0.0] * order + [2 * DAMPING_FLOOR] * len(Q))
        constraints.append(_each_unit(kyp, weights, order, -np.multiply.outer(parts, floor)))
    return constraints


def peak_share(shares: Any, basis: Basis, bound: float) -> list[cp.Constraint]:
    """‖m‖∞ ≤ bound, by the bounded-real inequality. `shares` are the weights of m itself."""

    def bounded_real(w: Array, P: Array) -> Array:
        g, zero = basis.factor(w), np.zeros((1, 1))
        return -np.block(
            [[g.A.T @ P + P @ g.A, P @ g.B, g.C.T], [g.B.T @ P, zero, g.D], [g.C, g.D, zero]]
        )

    gain = np.diag([0.0] * basis.order + [bound] * 2)
    return [_each_unit(bounded_real, shares, basis.order, gain)]


def _each_unit(
    linear: Callable[[Array, Array], Array], weights: Any, order: int, constant: Array
) -> cp.Constraint:
    """linear(w_k, P_k) + constant ⪰ 0 for each row w_k of weights, with its own symmetric P_k."""
    count, width = weights.shape
    zero = np.zeros((order, order))
    flat = weights @ np.array([linear(w, zero).ravel() for w in np.eye(width)])
    if order:
        pairs = [np.outer(a, b) for i, a in enumerate(np.eye(order)) for b in np.eye(order)[i:]]
        storage = np.array([linear(np.zeros(width), P + P.T).ravel() for P in pairs])
        storage /= np.abs(storage).max(axis=1, keepdims=True)
        flat = flat + cp.Variable((count, len(pairs))) @ storage
    constants = np.broadcast_to(constant, (count, *constant.shape[-2:]))
    return cp.PSD(cp.reshape(flat + constants.reshape(count, -1), constants.shape, order="C"))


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
    rest = realise(
        ratios(
            [e - Ratio.of((e.num // e.den).right_shift(1).left_shift(1)) for e in row] for row in Q
        )
    ).rounded()
    eye = np.eye(len(Q))
    above = np.zeros((rest.order, basis.order * len(Q)))
    A = np.block([[rest.A, above], [np.kron(basis.b, rest.C), np.kron(basis.A, eye)]])
    B = np.vstack([rest.B, np.kron(basis.A @ basis.b, slope) + np.kron(basis.b, rest.D)])

    def part(w: Array) -> System:
        c, d = w[None, :-1], w[-1]
        C = np.hstack([d * rest.C, np.kron(c, eye)])
        return System(A, B, C, (c @ basis.b) * slope + d * rest.D)

    return part
