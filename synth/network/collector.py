"""The collector network, on the system base."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from synth.base.errors import Refusal
from synth.linear.system import Array
from synth.problem.model import Problem
from synth.problem.topology import PCC, Clusters

PCC_VOLTAGE_PU = 1.025


@dataclass(frozen=True)
class Cable:
    """A series RL branch between two node numbers."""

    start: int
    end: int
    impedance_pu: complex


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Phasors with each unit delivering its dispatch at its terminal, and the PCC at angle 0."""

    terminal_voltage_pu: Array
    current_pu: Array  # out of each unit
    node_voltage_pu: Array

    @property
    def measurement_scale(self) -> Array:
        """(v_k/v_pcc)²: scaled by it, the units' Δς̄ add up to that at the PCC."""
        return np.asarray((self.terminal_voltage_pu / self.node_voltage_pu[0]) ** 2)


@dataclass(frozen=True, eq=False)
class Collector:
    """Units behind their transformers and feeders, on nodes joined by cables.

    Node 0 is the PCC. Nodes that a branch without impedance joins count as one.
    """

    nodes: tuple[str, ...]
    cables: tuple[Cable, ...]
    unit_node: Array
    unit_impedance_pu: Array  # transformer and feeder
    dispatch_pu: Array

    @classmethod
    def of(cls, problem: Problem) -> Self:
        base_mva = problem.system.base_mva
        ties = Clusters((b.start, b.end) for b in problem.branches if b.r_pu == b.x_pu == 0)
        numbers = {PCC: 0}

        def number(node: str) -> int:
            return numbers.setdefault(ties.root(node), len(numbers))

        unit_node = np.array([number(problem.node_of(unit)) for unit in problem.units])
        cables = tuple(
            Cable(number(b.start), number(b.end), complex(b.r_pu, b.x_pu))
            for b in problem.branches
            if number(b.start) != number(b.end)
        )
        return cls(
            nodes=tuple(numbers),
            cables=cables,
            unit_node=unit_node,
            unit_impedance_pu=np.array(
                [unit.impedance_pu * base_mva / unit.rating_mva for unit in problem.units]
            ),
            dispatch_pu=np.array([unit.dispatch_mw / base_mva for unit in problem.units]),
        )

    @property
    def is_star(self) -> bool:
        """Whether every unit's feeder ends at the PCC."""
        return not self.cables

    def node_rise_pu(self, current_pu: Array) -> Array:
        """The voltage of each node above the PCC when the units inject these currents."""
        rise = np.zeros(len(self.nodes), dtype=complex)
        if self.cables:
            rise[1:] = self._factorised.solve((self._injection @ current_pu)[1:] + 0j)
        return rise

    def parallel_currents_pu(self) -> Array:
        """The units' currents with all terminals tied together, 1 pu above the PCC."""
        own = 1 / self.unit_impedance_pu
        rise = np.zeros(len(self.nodes), dtype=complex)
        if self.cables:
            shunt = self._injection @ own
            loaded = (self._laplacian + sparse.diags_array(shunt)).tocsc()[1:, 1:]
            rise[1:] = splu(loaded).solve(shunt[1:])
        return np.asarray(own * (1 - rise[self.unit_node]))

    def angle_deg(self) -> float:
        """The angle of the units' impedances in parallel."""
        return float(-np.angle(self.parallel_currents_pu().sum(), deg=True))

    def reduced_impedance_pu(self) -> Array:
        """Terminal voltages above the PCC per unit current: the inverse of the Kron reduction."""
        rises = [self.node_rise_pu(one)[self.unit_node] for one in np.eye(len(self.unit_node))]
        return np.asarray(np.diag(self.unit_impedance_pu) + np.array(rises))

    def routes(self) -> Array:
        """Which cables each current loop uses, and in which direction: (cables, units + meshes).

        A unit's loop follows a spanning tree to the PCC. Each cable off the tree closes a mesh.
        """
        to_pcc = {0: np.zeros(len(self.cables), dtype=int)}
        step = np.eye(len(self.cables), dtype=int)
        meshes, waiting = [], list(enumerate(self.cables))
        while waiting:
            cables, waiting = waiting, []
            for index, cable in cables:
                if cable.start in to_pcc and cable.end in to_pcc:
                    meshes.append(step[index] + to_pcc[cable.end] - to_pcc[cable.start])
                elif cable.end in to_pcc:
                    to_pcc[cable.start] = to_pcc[cable.end] + step[index]
                elif cable.start in to_pcc:
                    to_pcc[cable.end] = to_pcc[cable.start] - step[index]
                else:
                    waiting.append((index, cable))
        return np.array([*(to_pcc[node] for node in self.unit_node), *meshes]).T

    def operating_point(
        self, pcc_voltage_pu: float = PCC_VOLTAGE_PU, reactive_pu: Array | float = 0.0
    ) -> OperatingPoint:
        """Solve the power flow. `reactive_pu` is what each unit delivers beside its dispatch."""
        power = self.dispatch_pu + 1j * reactive_pu
        terminal = np.full(len(power), complex(pcc_voltage_pu))
        for _ in range(500):
            current = np.conj(power / terminal)
            nodes = pcc_voltage_pu + self.node_rise_pu(current)
            previous, terminal = terminal, nodes[self.unit_node] + self.unit_impedance_pu * current
            if np.abs(terminal - previous).max() < 1e-14:
                return OperatingPoint(terminal, current, nodes)
        worst = int(np.abs(terminal - previous).argmax())
        raise Refusal(
            f"the collector cannot carry the dispatch: its power flow has no solution near unit "
            f"{worst + 1}. Check that feeders are in per unit of the unit's rating, and branches "
            "in per unit of base_mva."
        )

    @cached_property
    def _injection(self) -> sparse.csr_array:
        count = len(self.unit_node)
        entries = (np.ones(count), (self.unit_node, np.arange(count)))
        return sparse.csr_array(entries, shape=(len(self.nodes), count))

    @cached_property
    def _laplacian(self) -> sparse.csc_array:
        ends = np.array([(cable.start, cable.end) for cable in self.cables])
        rows = np.repeat(np.arange(len(ends)), 2)
        signs = np.tile([1.0, -1.0], len(ends))
        incidence = sparse.csr_array((signs, (rows, ends.ravel())))
        admittance = sparse.diags_array([1 / cable.impedance_pu for cable in self.cables])
        return (incidence.T @ admittance @ incidence).tocsc()

    @cached_property
    def _factorised(self) -> SuperLU:
        return splu(self._laplacian[1:, 1:])
