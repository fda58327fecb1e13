"""What the balance of powers says of a power flow's voltages, in real intervals.

A branch z that is sent p + jq from a voltage v loses z·ℓ, with ℓ = (p² + q²)/|v|², and |v|² exceeds
that at its far end by 2·(r·p + x·q) − |z|²·ℓ. The voltages enter only through the losses, so these
bounds stay narrow where reactive power moves them far. An interval's ends are along the first axis.
"""

from typing import NamedTuple

import numpy as np

from synth.certificate.check.over_range.collector import Tree
from synth.certificate.check.over_range.enclosure import ROUNDING
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.plant.ranges import Ranges


class Bounds(NamedTuple):
    terminals: Array  # each unit's |v|
    nodes: Array  # each node's
    reactive: Array  # the q of every converter, on its rating, in one column


class Balance(NamedTuple):
    """P is the sum of all dispatch, on the system base."""

    bounds: Bounds
    turn_rad: Array  # the PCC is at the angle offset − turn·P from the end of the trunk
    offset_rad: Array
    lost_pu: Array  # of P, on the way to the PCC


class Link(NamedTuple):
    """A branch that closes a loop."""

    start: int
    end: int
    sent: Array  # the intervals of P and of Q, out of its start
    impedance_pu: complex


def balanced(plant: Plant, ranges: Ranges, tree: Tree, known: Bounds, links: list[Link]) -> Balance:
    """New bounds on any power flow that lies within the known ones."""
    p = np.array(ranges.dispatch_mw).T / plant.column("rating_mva")
    stated, transformer = plant.column("impedance_pu"), plant.column("transformer_pu")
    spare = np.outer([-1, 1], ranges.tolerance)
    z = np.array([stated.real + spare * transformer.real, stated.imag + spare * transformer.imag])
    sent = np.array([p, known.reactive + 0 * p])
    lost, own_rise = _branch(z, sent, known.terminals)
    sizes = np.array([plant.column("size_pu")] * 2)

    to_ground = plant.collector.node_admittance_pu.copy()
    for coil in plant.collector.coils:
        to_ground[coil.node] += coil.admittance_pu
    taken = np.array([times(part, known.nodes**2) for part in _exactly(to_ground.conj())])
    delivered = widened(np.array(ranges.reactive_mvar) / plant.base_mva)
    needed = delivered + taken[1].sum(axis=1) + times(lost[1], sizes).sum(axis=1)
    surplus = -taken[:, ::-1]  # what each node sends towards the PCC
    for own, given, loss in zip(surplus, sent, lost, strict=True):
        arriving = times(given, sizes) - times(loss, sizes)[::-1]
        np.add.at(own.T, plant.column("node"), arriving.T)

    def pass_on(power: Array, start: int, end: int, impedance_pu: complex) -> Array:
        loss = _branch(_exactly(impedance_pu), power, known.nodes[:, start])[0]
        surplus[..., end] += (arriving := widened(power.T).T - loss[:, ::-1])
        return np.array([arriving, loss])

    for link in links:
        surplus[..., link.start] -= link.sent[:, ::-1]
        needed += pass_on(link.sent, link.start, link.end, link.impedance_pu)[1, 1]
    passed = {n: pass_on(surplus[..., n], n, *tree.parents[n]) for n in reversed(tree.parents)}

    # On the way back, each branch brings what its parent sends on, less what the others bring.
    sends = {0: delivered}
    squares = np.outer(widened(np.square(ranges.voltage_pu)), np.ones(len(plant.nodes)))
    turn, offset = np.zeros((2, 2))
    behind = np.zeros_like(squares)  # the dispatch behind each node
    np.add.at(behind.T, plant.column("node"), times(p, sizes).T)
    for node, (parent, _) in reversed(tree.parents.items()):
        behind[:, parent] += behind[:, node]
    for node, (parent, impedance_pu) in tree.parents.items():
        (arriving, loss), z = passed[node], _exactly(impedance_pu)
        others = surplus[1, :, parent] - arriving[1]
        arriving[1] = common(arriving[1], widened(sends[parent]) - widened(others)[::-1])
        drawn, fall = _branch(z, -arriving[:, ::-1], np.sqrt(squares[:, parent]))
        rise = common(-fall[::-1], _branch(z, surplus[..., node], known.nodes[:, node])[1])
        needed += (lost_here := common(loss[1], drawn[1]))
        sends[node], squares[:, node] = arriving[1] + lost_here, squares[:, parent] + rise
        if node in tree.trunk:  # |v|·|v′|·sin δ = x·p − r·q
            scale = [times(x, (squares[:, parent] * squares[:, node]) ** -0.5) for x in z]
            by_q = times(scale[0], arriving[1])[::-1]
            sine = times(scale[1], arriving[0]) - by_q
            rest = arriving[0] - behind[:, node] - (behind[:, 0] - behind[:, node])[::-1]  # p − P
            is_acute = z[:, 1] @ loss[:, 1] < squares[0, parent]
            turn += scale[1] if is_acute else np.nan
            offset -= (times(scale[1], widened(rest)) - by_q + widened(np.arcsin(sine)) - sine)[
                ::-1
            ]
    terminals, nodes = np.sqrt(squares[:, plant.column("node")] + own_rise), np.sqrt(squares)
    reactive = times(needed, 1 / sizes.sum(axis=1))[:, None]
    bounds = Bounds(widened(terminals), widened(nodes), reactive)
    return Balance(bounds, turn, offset, (behind[:, 0] - surplus[0, :, 0])[::-1])


def _branch(z: Array, sent: Array, voltage: Array) -> tuple[Array, Array]:
    """The P and Q that it loses, and the rise of |v|². Both `z` and `sent` have two parts."""
    current = times(squared(sent[0]) + squared(sent[1]), voltage**-2)
    rise = 2 * (times(z[0], sent[0]) + times(z[1], sent[1]))
    rise -= times(squared(z[0]) + squared(z[1]), current)[::-1]
    return np.array([times(part, current) for part in z]), rise


def _exactly(numbers: Array | complex) -> Array:
    return np.array([[np.real(numbers)] * 2, [np.imag(numbers)] * 2])


def times(a: Array, b: Array) -> Array:
    corners = np.array([x * y for x in a for y in b])
    return widened(np.array([corners.min(axis=0), corners.max(axis=0)]))


def squared(ends: Array) -> Array:
    return np.array([np.clip(0, *ends) ** 2, np.abs(ends).max(axis=0) ** 2])


def widened(ends: Array) -> Array:
    return np.array([ends[0] - ROUNDING * np.abs(ends[0]), ends[1] + ROUNDING * np.abs(ends[1])])


def common(a: Array, b: Array) -> Array:
    return np.array([np.fmax(a[0], b[0]), np.fmin(a[1], b[1])])
