"""From participation factors to local controllers: T_k = T_des/m_k and T_k^v = m_k^v·T_des^v.

A grid-following unit measures the frequency and sets its power, so it runs the inverse of T_k.
"""

from collections.abc import Sequence

import numpy as np

from synth.design.target import DesiredResponse
from synth.linear.passivity import Passivity, passivity
from synth.linear.rational import Ratio, exact_system, inverse, ratios, realise, transfer_function
from synth.linear.system import Array, System, block_diagonal, sharing_states, side_by_side


class Unrealisable(ValueError):
    """The controller does not exist as a proper system."""


def exact_controller(m: System, target: DesiredResponse, follows: bool = False) -> System:
    """In rationals."""
    return _following(m, target) if follows else _forming(m, target)


def _following(m: System, target: DesiredResponse) -> System:
    """m·T_des⁻¹, with the rotation last, so that the two channels keep their own states."""
    gain = inverse(target.shape) * transfer_function(m)
    if any(entry and entry.relative_degree < 0 for entry in gain.flat):
        raise Unrealisable("it follows the grid, so its factor must fall off as fast as T_des does")
    g, back = realise(gain), [[entry.num[0] for entry in row] for row in inverse(target.rotation)]
    return System(g.A, g.B, np.array(back) @ g.C, np.array(back) @ g.D)


def _forming(m: System, target: DesiredResponse) -> System:
    """T_des followed by 1/m on each channel."""
    if m.D[0, 0]:
        g = exact_system(m)
        gain = 1 / g.D[0, 0]
        reciprocal = System(g.A - g.B @ g.C * gain, g.B * gain, -g.C * gain, g.D * gain**2)
        return target.exact_T.then(side_by_side([reciprocal] * 2))

    # 1/m is a polynomial and a proper rest; the polynomial differentiates T_des's output.
    factor = transfer_function(m)
    if not factor:
        raise Unrealisable("its factor is zero, so T_k would be infinite")
    whole, rest = divmod(factor.den, factor.num)
    T = target.exact_T
    lag = realise(ratios([[Ratio.of(rest, factor.num)]]))
    series = T.then(side_by_side([lag] * 2))
    C, D, derivative_C, derivative_D = series.C.copy(), series.D, T.C, T.D
    for power, coefficient in enumerate(whole.coeffs()):
        if power:
            if derivative_D.any():
                raise Unrealisable("its factor falls off faster than T_des, so T_k is not proper")
            derivative_C, derivative_D = derivative_C @ T.A, derivative_C @ T.B
        C[:, : T.order] += derivative_C * coefficient
        D = D + derivative_D * coefficient
    return System(series.A, series.B, C, D)


def factor_passivity(m: Ratio, target: DesiredResponse, follows: bool) -> Passivity:
    """Of the controller that this factor leads to, with the target's angle taken out."""
    if follows:
        return passivity(inverse(target.shape) * m)
    return passivity(target.shape / m) if m else Passivity("active", "is infinite")


def passing_grades(follows: bool) -> tuple[str, ...]:
    """A grid-following unit need add no damping. It must only take none away."""
    return ("strict", "marginal") if follows else ("strict",)


def exact_voltage_controller(mv: System, target: DesiredResponse) -> System:
    return exact_system(mv).then(target.exact_Tv)


def summing_to_one(factors: Sequence[System]) -> list[System]:
    """Round factors whose sum is nearly 1 so that it is exactly 1.

    Coefficients go onto a dyadic grid, where floats add without error. The unit with the largest
    share at high frequency takes the remainder, on the states of all the others.
    """
    last = int(np.argmax([m.D[0, 0] for m in factors]))
    others = [k for k in range(len(factors)) if k != last]
    direct = dict(zip(others, _on_grid(np.array([factors[k].D for k in others]), 1.0), strict=True))

    result, totals = list(factors), [System.gain(0)]
    for group in sharing_states([factors[k] for k in others]):
        members = [others[position] for position in group]
        A, B = factors[members[0]].A, factors[members[0]].B
        outputs = _on_grid(np.array([factors[k].C for k in members]))
        for k, C in zip(members, outputs, strict=True):
            result[k] = System.of(A, B, C, direct[k])
        totals.append(System.of(A, B, outputs.sum(axis=0), 0))
    result[last] = System.of(
        block_diagonal([g.A for g in totals]),
        np.vstack([g.B for g in totals]),
        0.0 - np.hstack([g.C for g in totals]),
        1 - sum(direct.values()),
    )
    return result


def _on_grid(values: Array, least_size: float = 0.0) -> Array:
    """Round so that sums along the first axis are exact."""
    _, exponent = np.frexp(np.abs(values).sum(axis=0) + least_size)
    return np.asarray(np.ldexp(np.round(np.ldexp(values, 51 - exponent)), exponent - 51))
