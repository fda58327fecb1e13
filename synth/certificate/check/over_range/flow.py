"""Bounds on the power flow at every point of the ranges.

At rest a converter is the admittance −σ, with σ = (p − jq)/|v|². All converters have one q on their
ratings. Bounds on q and every |v| bound every σ, and those bound q and every |v| again. If the
second bounds lie inside the first, no power flow can leave them as the point moves. Without an
envelope q is 0, and by Brouwer's theorem each point also has a power flow within them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from synth.base.errors import Refusal
from synth.certificate.check.over_range.balance import (
    Balance,
    Bounds,
    Link,
    balanced,
    common,
    times,
)
from synth.certificate.check.over_range.collector import Tree
from synth.certificate.check.over_range.enclosure import Enclosure
from synth.certificate.check.over_range.unions import SHARED, beside, hull, total
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.plant.ranges import Ranges

_ROUNDS, _ROOM = 30, np.array([-1e-3, 1e-3])
_ANY = np.array([-np.inf, np.inf])
_STEP_PU, _REFINEMENTS = 0.1, 2  # the bounds are refined so often for each such step of q
_ACTIVE, _R, _X, _SERVING, _REACTIVE = range(SHARED, SHARED + 5)  # the symbols of a unit


@dataclass(frozen=True, eq=False)
class Flow:
    """Least and largest values, with shape (2, units). Angles are from the end of the trunk."""

    active: Array  # on the unit's rating: p with an envelope, and else Re σ
    reactive: Array  # q
    voltage_pu: Array  # at the terminal, less `rises_pu` times q
    angle_rad: Array  # of the terminal, less x·Re σ with the unit's stated reactance
    pcc_angle_rad: Array  # plus turn·P, where P is the sum of all dispatch. This has shape (2,).
    turn_rad: float
    allowed_pu: Array  # any P beyond these ends breaks the export or import limit

    @classmethod
    def within(cls, plant: Plant, ranges: Ranges, tree: Tree, known: Bounds) -> Self | None:
        """Around those power flows within the known bounds that these ranges have, if any."""
        if not ranges.reactive_mvar:
            found = _Phasors.of(plant, ranges, tree, known)
            level, pcc = found.level(ranges, found.terminals), (-1j * found.pcc).real_ends.ravel()
            return cls(found.loading, 0 * level, level, found.angle(plant), pcc, 0.0, _ANY)
        if (whole := _refined(plant, ranges, tree, known)) is None:
            return None
        least, most = whole.bounds.reactive
        edges = np.linspace(least, most, int((most - least)[0] / _STEP_PU) + 2)
        steps = (whole.bounds._replace(reactive=np.array(ends)) for ends in pairwise(edges))
        if not (each := [*filter(None, (_refined(plant, ranges, tree, step) for step in steps))]):
            return None
        rises = np.array([rises_pu(plant)] * 2)
        level = _around(x.bounds.terminals - times(rises, x.bounds.reactive)[::-1] for x in each)
        bounds = Bounds._make(map(_around, zip(*(x.bounds for x in each), strict=True)))
        turn, offset, lost = map(_around, zip(*(x[1:] for x in each), strict=True))
        most_pu = np.abs(ranges.dispatch_mw).max(axis=1).sum() / plant.base_mva
        pcc = offset + times(turn - turn.mean(), np.array([-most_pu, most_pu]))
        allowed = np.array(plant.droop_limits.pcc_range_mw) / plant.base_mva + lost + _ROOM
        angle = _Phasors.of(plant, ranges, tree, bounds).angle(plant)
        powers = _dispatch_pu(plant, ranges), bounds.reactive + 0 * level
        return cls(*powers, level, angle, pcc, turn.mean(), allowed)

    @property
    def of_the_units(self) -> tuple[Array, ...]:
        return self.active, self.reactive, self.voltage_pu, self.angle_rad

    def with_units(self, bounds: Iterable[Array]) -> Self:
        """In place of `of_the_units`."""
        active, reactive, voltage_pu, angle_rad = bounds
        of_the_pcc = self.pcc_angle_rad, self.turn_rad, self.allowed_pu
        return type(self)(active, reactive, voltage_pu, angle_rad, *of_the_pcc)


def rises_pu(plant: Plant) -> Array:
    """About how each terminal's |v| follows q. The two offset each other in a unit's swing."""
    return np.asarray(plant.collector.shared_impedance_pu().imag * plant.size_pu)


class _Phasors(NamedTuple):
    """With the converters as admittances. All are over the voltage at the end of the trunk."""

    loading: Array  # the ends of Re σ
    active: Enclosure  # Re σ
    nodes: Enclosure
    links: Enclosure  # their currents
    pcc: Enclosure  # the logarithm of its voltage
    terminals: Enclosure  # likewise

    @classmethod
    def of(cls, plant: Plant, ranges: Ranges, tree: Tree, bounds: Bounds) -> Self:
        loading = times(_dispatch_pu(plant, ranges), bounds.terminals**-2)
        sigma = active = Enclosure.between(loading[0], loading[1], _ACTIVE)
        if ranges.reactive_mvar:
            least, most = times(bounds.reactive, bounds.terminals**-2)
            sigma -= 1j * Enclosure.between(least, most, _REACTIVE)
        transformer, stated = plant.column("transformer_pu"), plant.column("impedance_pu")
        r, x = (np.array(ranges.tolerance) * part for part in (transformer.real, transformer.imag))
        z = _each(stated) + Enclosure.between(-r, r, _R) + 1j * Enclosure.between(-x, x, _X)
        fall = 1 - z * sigma  # from the terminal to the node
        serving = 1 - np.array(ranges.may_be_out) / plant.column("count")
        taken = -sigma * fall.reciprocal() * Enclosure.between(serving, 1, _SERVING)
        taken *= _each(plant.column("size_pu"))

        def on(node: int) -> Enclosure:
            fixed = map(Enclosure.of, [plant.collector.node_admittance_pu[node], *tree.coils[node]])
            return total([*fixed, *(taken.at(np.array([k])) for k in tree.units[node])])

        (nodes, links), own = _network(tree, on), -fall.log()
        terminals = beside(nodes.at(plant.column("node")).log(), own) + own
        return cls(loading, active, nodes, links, nodes.at(np.array([0])).log(), terminals)

    def angle(self, plant: Plant) -> Array:
        """As in `Flow`."""
        turned = self.active * _each(plant.column("impedance_pu").imag)
        return np.asarray((-1j * self.terminals - turned).real_ends[:, 0, 0])

    def level(self, ranges: Ranges, log: Enclosure) -> Array:
        """The ends of |v|, from that logarithm."""
        gain = np.exp((beside(-self.pcc, log) + log).real_ends[:, 0, 0])
        return times(np.array([ranges.voltage_pu]).T, gain)


def invariant(plant: Plant, ranges: Ranges, tree: Tree) -> Bounds | None:
    """Bounds that no power flow can leave."""
    at_pcc = np.array([ranges.voltage_pu]).T
    reactive = np.array([ranges.reactive_mvar or (0, 0)]).T / plant.rating_mva
    known = Bounds(at_pcc * np.ones(len(plant.units)), at_pcc * np.ones(len(plant.nodes)), reactive)
    room = _ROOM[:, None]
    for _ in range(_ROUNDS):
        found = _again(plant, ranges, tree, known).bounds
        if not ranges.reactive_mvar and _is_inside(found.terminals, known.terminals):
            return known
        if all(map(_is_inside, found, known)):
            return known
        if not (found.terminals[0] > 0).all():
            break
        terminals, nodes = (ends * (1 + room) for ends in found[:2])
        known = Bounds(terminals, nodes, found.reactive + room * bool(ranges.reactive_mvar))
    return None


def _again(plant: Plant, ranges: Ranges, tree: Tree, known: Bounds) -> Balance:
    if ranges.reactive_mvar:
        return balanced(plant, ranges, tree, known, [*_links(plant, ranges, tree, known)])
    found = _Phasors.of(plant, ranges, tree, known)
    return Balance(known._replace(terminals=found.level(ranges, found.terminals)), _ANY, _ANY, _ANY)


def _links(plant: Plant, ranges: Ranges, tree: Tree, known: Bounds) -> Iterator[Link]:
    """Each is sent |v|²·(i/v)* from its start. One to ground counts as a shunt."""
    if not (meshes := [(k, link) for k, link in enumerate(tree.links) if link.end >= 0]):
        return
    found = _Phasors.of(plant, ranges, tree, known)
    for k, link in meshes:
        current, voltage = found.links[k : k + 1, :], found.nodes.at(np.array([link.start]))
        ratio = beside(voltage.reciprocal(), current) * current
        parts = (part.real_ends.ravel() for part in (ratio, 1j * ratio))
        sent = np.array([times(part, known.nodes[:, link.start] ** 2) for part in parts])
        yield Link(link.start, link.end, sent, link.impedance_pu)


def at_the_middle(plant: Plant, ranges: Ranges, known: Bounds) -> float | None:
    """The q of the power flow that floats find at the middle of the ranges, if it is in bounds."""
    try:
        point = ranges.point(np.full(len(ranges.ends), 0.5)).on(plant).point
    except Refusal:
        return None
    v, i = point.terminal_voltage_pu, point.current_pu / plant.column("size_pu")
    values = np.abs(v), np.abs(point.node_voltage_pu), (v * i.conj()).imag
    is_inside = all(map(_is_inside, (np.array([value, value]) for value in values), known))
    return float(values[2][0]) if is_inside else None


def _refined(plant: Plant, ranges: Ranges, tree: Tree, known: Bounds) -> Balance | None:
    """None if no power flow lies within the known bounds."""
    for _ in range(_REFINEMENTS):
        found = _again(plant, ranges, tree, known)
        known = Bounds._make(map(common, known, found.bounds))
        if any((low > high).any() for low, high in known):
            return None
    return found._replace(bounds=known)


def _network(tree: Tree, taken: Callable[[int], Enclosure]) -> tuple[Enclosure, Enclosure]:
    """One set for each node's voltage, and one of the links' currents."""
    _, outputs, steps = tree.reduced(taken, Enclosure.of)
    start = Enclosure.of(1)
    if tree.links:
        start = Enclosure.joined([start, -outputs[1:, 1:].inverse() @ outputs[1:, :1]], 0)
    found: dict[int, Enclosure] = {}
    for node in [0, *tree.parents]:
        known = start if node in tree.trunk else found[tree.parents[node][0]]
        box = np.ones((SHARED, 1))
        found[node] = hull(beside(steps[node], known) @ known, np.zeros(1), 0 * box, box)
    return Enclosure.joined([found[node][:1, :] for node in sorted(found)], 2), start[1:, :]


def _dispatch_pu(plant: Plant, ranges: Ranges) -> Array:
    return np.asarray(np.array(ranges.dispatch_mw).T / plant.column("rating_mva"))


def _around(intervals: Iterable[Array]) -> Array:
    ends = np.array([*intervals])
    return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])


def _is_inside(inner: Array, outer: Array) -> bool:
    return bool(np.all(outer[0] < inner[0]) and np.all(inner[1] < outer[1]))


def _each(values: Array) -> Enclosure:
    return Enclosure.of(values[None, None])
