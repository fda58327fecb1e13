"""From participation factors to local controllers, by the outer law of each unit's kind."""

from collections.abc import Container, Sequence

import numpy as np

from synth.design.target import DesiredResponse
from synth.linear.arithmetic import RATIONALS
from synth.linear.passivity import Passivity, passivity
from synth.linear.rational import Ratio
from synth.linear.system import Array, System, block_diagonal, sharing_states
from synth.units.kind import OuterLaw


def factor_passivity(m: Ratio, target: DesiredResponse, law: OuterLaw) -> Passivity:
    """Of the controller that this factor leads to, with the target's angle taken out."""
    G = law.unturned(m, target)
    return Passivity("active", "is infinite") if G is None else passivity(G)


def exact_voltage_controller(mv: System, target: DesiredResponse) -> System:
    """T_k^v = m_k^v·T_des^v."""
    return RATIONALS.system(mv).then(target.exact_Tv)


def summing_to_one(factors: Sequence[System], pinned: Container[int] = ()) -> list[System]:
    """Round factors whose sum is nearly 1 so that it is exactly 1.

    Coefficients go onto a dyadic grid, where floats add without error. The unit with the largest
    share at high frequency takes the remainder, on the states of all the others. A pinned one
    does so only if no other responds at once.
    """
    at_once = [(k not in pinned and m.D[0, 0] > 0, m.D[0, 0]) for k, m in enumerate(factors)]
    last = max(range(len(factors)), key=at_once.__getitem__)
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
