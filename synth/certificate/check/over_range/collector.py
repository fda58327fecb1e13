"""The collector, reduced to the PCC node by node, so that the work is linear in its size."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import NamedTuple, Self

import numpy as np

from synth.certificate.check.over_range.enclosure import Enclosure
from synth.certificate.check.over_range.unions import SHARED, beside, total
from synth.linear.system import Array
from synth.plant.collector import Cable
from synth.plant.model import Plant

_GROUND = -1
_MOST = 0.6  # of the rating


class Reduced(NamedTuple):
    """Matrices over the voltage at the end of the trunk, and the signals."""

    # The PCC's voltage is w, plus the drop over `trunk_pu` where the trunk is folded.
    inputs: Enclosure  # w, and the signals
    outputs: Enclosure  # the current that the plant takes there, and what must be 0 for each link
    steps: dict[int, Enclosure]  # to a node's inputs, from these columns or from its parent's


@dataclass(frozen=True, eq=False)
class Tree:
    """Node 0 is the PCC. The trunk leads from there to the node with most of the rating behind it.

    A link is a branch that closes a loop, or a coil without loss. Its current stays an unknown.
    """

    parents: dict[int, tuple[int, complex]]  # with the impedance to it, each after its own parent
    trunk: frozenset[int]
    links: list[Cable]
    units: list[list[int]]  # the positions of those on each node
    coils: list[list[complex]]  # the admittances of the other coils on each node

    @classmethod
    def of(cls, plant: Plant) -> Self:
        touching: list[list[int]] = [[] for _ in plant.nodes]
        for number, cable in enumerate(plant.cables):
            touching[cable.start].append(number)
            touching[cable.end].append(number)
        parents, links, next_to = {}, dict(enumerate(plant.cables)), [(0.0, _GROUND, 0)]
        while next_to:  # the least impedances first, since a link of little impedance bounds badly
            _, number, node = heappop(next_to)
            if node in parents or (not node and number != _GROUND):
                continue
            if node:
                cable = links.pop(number)
                parents[node] = cable.start + cable.end - node, cable.impedance_pu
            for number in touching[node]:
                cable = plant.cables[number]
                heappush(next_to, (abs(cable.impedance_pu), number, cable.start + cable.end - node))
        behind = np.bincount(plant.column("node"), plant.shares, len(plant.nodes))
        for node in reversed(parents):
            behind[parents[node][0]] += behind[node]
        trunk = frozenset([0, *np.flatnonzero(behind > _MOST).tolist()])
        tree = cls(parents, trunk, [*links.values()], [[] for _ in behind], [[] for _ in behind])
        for k, unit in enumerate(plant.units):
            tree.units[unit.node].append(k)
        for coil in plant.collector.coils:
            if coil.admittance_pu.real:
                tree.coils[coil.node].append(coil.admittance_pu)
            else:
                tree.links.append(Cable(coil.node, _GROUND, 1 / coil.admittance_pu))
        return tree

    @property
    def trunk_pu(self) -> complex:
        return sum((self.parents[node][1] for node in self.trunk if node), 0j)

    def reduced(
        self,
        taken: Callable[[int], Enclosure],
        series: Callable[[complex], Enclosure],
        shared: int = SHARED,
        folded: Array | float = 1.0,
    ) -> Reduced:
        """`taken` is the current that a node takes, over its voltage and any other signal.

        The signals are those others and then the links' currents. Along the trunk nothing is
        inverted, since the plant behind it may ring where the plant with its grid does not.
        The first `shared` symbols keep their places. `folded` is 1 or 0, for each set.
        """
        branches: dict[int, list[Enclosure]] = {}
        inputs = outputs = None
        steps, behind_pu = {}, 0j

        def drop(impedance_pu: complex, currents: Enclosure) -> Enclosure:
            """Among the inputs, the voltage that the first of the outputs makes across it."""
            size = len((z := series(impedance_pu)).radius)
            return np.eye(currents.radius.shape[1], size) @ (z @ currents[:size, :])

        side = [node for node in reversed(self.parents) if node not in self.trunk]
        for node in [*side, *(n for n in reversed([0, *self.parents]) if n in self.trunk)]:
            own = taken(node)
            size = len(own.radius)
            here = total([self._with_links(node, own, series), *branches.pop(node, [])], shared)
            rows, eye = map(np.eye, here.radius.shape[:2])
            if node not in self.trunk:
                parent, impedance_pu = self.parents[node]
                branch = (rows + here[:, :size] @ series(impedance_pu) @ rows[:size]).solve(here)
                steps[node] = eye - drop(impedance_pu, branch)
                branches.setdefault(parent, []).append(branch)
                continue
            if inputs is None or outputs is None:
                steps[node], inputs, outputs = Enclosure.of(eye), Enclosure.of(eye), here
            else:
                both = total([Enclosure.joined([inputs, outputs], 0)], shared)
                inputs, outputs = both[: len(eye), :], both[len(eye) :, :]
                steps[node] = inputs + drop(behind_pu, outputs) * folded
                added = beside(here, both, shared) @ steps[node]
                inputs, outputs = inputs - drop(behind_pu, added) * folded, outputs + added
            if not node:
                return Reduced(inputs, outputs, steps)
            behind_pu += self.parents[node][1]
            inputs += drop(self.parents[node][1], outputs) * (1 - folded)
        raise AssertionError("the PCC comes last")

    def _with_links(
        self, node: int, own: Enclosure, series: Callable[[complex], Enclosure]
    ) -> Enclosure:
        """A link's rows are (v_start − v_end − z·i)/|z|."""
        if not self.links:
            return own
        size, width, _ = own.radius.shape
        rows, columns = (np.eye(n + size * len(self.links)) for n in (size, width))
        whole = rows[:, :size] @ own @ columns[:width]
        for number, link in enumerate(self.links):
            if sign := (link.start == node) - (link.end == node):
                row = rows[:, size * (number + 1) :][:, :size] / abs(link.impedance_pu)
                column = columns[width + size * number :][:size]
                whole += sign * (rows[:, :size] @ column + row @ columns[:size])
                whole -= (sign > 0) * row @ series(link.impedance_pu) @ column
        return whole
