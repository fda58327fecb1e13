"""The collector network, on the system base."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from synth.base.errors import Refusal
from synth.linear.system import Array, real_form


@dataclass(frozen=True)
class Cable:
    """A series RL branch between two node numbers, with half of its charging at each."""

    start: int
    end: int
    impedance_pu: complex
    charging_pu: float = 0.0
    kind: str = "branch"  # or "line" or "transformer", where the file says so
    rating_mva: float = 0.0  # of a transformer


@dataclass(frozen=True)
class Shunt:
    """From a node to ground: a series R-L if it is inductive, and otherwise G beside C."""

    node: int
    admittance_pu: complex

    @property
    def is_inductive(self) -> bool:
        return self.admittance_pu.imag < 0


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Phasors with each unit delivering its dispatch at its terminal, and the PCC at angle 0."""

    terminal_voltage_pu: Array
    current_pu: Array  # out of each unit
    node_voltage_pu: Array
    delivered_pu: complex  # the current that leaves the plant at the PCC

    @property
    def measurement_scale(self) -> Array:
        """(v_k/v_pcc)²: scaled by it, the units' Δς̄ add up to that at the PCC."""
        return np.asarray((self.terminal_voltage_pu / self.node_voltage_pu[0]) ** 2)


@dataclass(frozen=True, eq=False)
class Collector:
    """Units behind their transformers and feeders, on nodes joined by cables."""

    nodes: tuple[str, ...]
    cables: tuple[Cable, ...]
    shunts: tuple[Shunt, ...]
    unit_node: Array
    unit_impedance_pu: Array  # transformer and feeder
    dispatch_pu: Array
    shares: Array  # of the reactive power at the terminals
    reactive_pu: float | None  # that the PCC delivers. None is no reactive power at any terminal.

    @cached_property
    def node_admittance_pu(self) -> Array:
        """G + jB of each node: its capacitance, and the loads that are no series R-L."""
        total = np.zeros(len(self.nodes), dtype=complex)
        for cable in self.cables:
            total[[cable.start, cable.end]] += 0.5j * cable.charging_pu
        for shunt in self.shunts:
            total[shunt.node] += 0 if shunt.is_inductive else shunt.admittance_pu
        return total

    @property
    def coils(self) -> list[Shunt]:
        """The shunts that carry a current of their own."""
        return [shunt for shunt in self.shunts if shunt.is_inductive]

    @property
    def has_shunts(self) -> bool:
        return bool(self.shunts) or bool(self.node_admittance_pu.any())

    @property
    def is_star(self) -> bool:
        """Whether every unit's feeder ends at the PCC."""
        return not self.cables

    def node_rise_pu(self, current_pu: Array) -> Array:
        """The voltage of each node above the PCC when the units inject these currents.

        This and the next four count the series impedances only.
        """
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
            loaded = (_laplacian(self.cables) + sparse.diags_array(shunt)).tocsc()[1:, 1:]
            rise[1:] = splu(loaded).solve(shunt[1:])
        return np.asarray(own * (1 - rise[self.unit_node]))

    def island_rise_pu(self, current_pu: Array) -> Array:
        """The nodes' voltages when these currents can only return through the units' impedances."""
        loaded = sparse.diags_array(self._injection @ (1 / self.unit_impedance_pu))
        loaded = loaded + _laplacian(self.cables) if self.cables else loaded
        return np.asarray(splu(loaded.tocsc()).solve(self._injection @ current_pu + 0j))

    def angle_deg(self) -> float:
        """The angle of the units' impedances in parallel."""
        return float(-np.angle(self.parallel_currents_pu().sum(), deg=True))

    def unshared_impedance_pu(self) -> Array:
        """Of each unit's way through the cables, what its nearest neighbour does not share."""
        count = len(self.unit_node)
        found = np.zeros(count, dtype=complex)
        for k in range(count):
            rise = self.node_rise_pu(np.arange(count) == k)[self.unit_node]
            found[k], rise[k] = rise[k], 0
            found[k] -= rise[np.abs(rise).argmax()]
        return found

    def routes(self, also: Sequence[int] = ()) -> Array:
        """Which cables each current loop uses, and in which direction: (cables, loops).

        A unit's loop follows a spanning tree to the PCC. Each cable off the tree closes a mesh.
        Last come the loops from the nodes `also`.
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
        of_units, of_nodes = ([to_pcc[node] for node in each] for each in (self.unit_node, also))
        return np.array([*of_units, *meshes, *of_nodes]).T

    def operating_point(
        self, pcc_voltage_pu: float, reactive_pu: Array | None = None
    ) -> OperatingPoint:
        """Solve the power flow, with these reactive powers at the terminals or else its own."""
        power = self.dispatch_pu + 1j * (0.0 if reactive_pu is None else reactive_pu)
        held_pu = self.reactive_pu if reactive_pu is None else None
        terminal = np.full(len(power), complex(pcc_voltage_pu))
        for _ in range(500):
            current = np.conj(power / terminal)
            nodes = np.full(len(self.nodes), complex(pcc_voltage_pu))
            if self.cables:
                surplus = self._injection @ current - self._to_ground * pcc_voltage_pu
                nodes[1:] += self._factorised_with_shunts.solve(surplus[1:])
            previous, terminal = terminal, nodes[self.unit_node] + self.unit_impedance_pu * current
            delivered = complex(current.sum() - self._to_ground @ nodes)
            missing = 0.0 if held_pu is None else held_pu + pcc_voltage_pu * delivered.imag
            is_held = abs(missing) <= 1e-13 * np.abs(power).sum()
            if is_held and np.abs(terminal - previous).max() < 1e-14:
                return OperatingPoint(terminal, current, nodes, delivered)
            power = power + 1j * missing * self.shares
        worst = int(np.abs(terminal - previous).argmax())
        raise Refusal(
            f"the collector cannot carry the dispatch: its power flow has no solution near unit "
            f"{worst + 1}. Check that feeders are in per unit of the unit's rating, and branches "
            "in per unit of base_mva."
        )

    def shared_impedance_pu(self) -> Array:
        """Each terminal's rise above the PCC, when the units share a current of 1 pu."""
        rise = self.node_rise_pu(self.shares)[self.unit_node]
        return np.asarray(rise + self.unit_impedance_pu * self.shares)

    def power_scales(self, point: OperatingPoint, holds_power: Array) -> Array:
        """What each unit's Δ(p − jq)/v₀² adds to ς̄ at the PCC, as (units, 2, 2) real matrices.

        It is for the units that hold their power, while the others hold their ς̄. The lines' own
        reactive power grows with the active one, so no complex number could say it.
        """
        v, i, count = point.terminal_voltage_pu, point.current_pu, len(holds_power)
        rise = np.zeros((len(self.nodes), count), dtype=complex)
        if self.cables:
            rise[1:] = self._factorised_with_shunts.solve(self._injection.toarray()[1:] + 0j)
        impedance = rise[self.unit_node] + np.diag(self.unit_impedance_pu)
        by_voltage = np.where(
            holds_power[:, None, None], real_form(i / v.conj()) * [1, -1], real_form(-i / v)
        )
        # Row k is v_k times the change in what unit k holds, over the units' currents.
        held = np.einsum("kab,kjbc->kajc", by_voltage, real_form(impedance)).reshape(2 * count, -1)
        delivered = np.hstack(list(real_form(1 - self._to_ground @ rise)))
        per_row = np.linalg.solve((held + np.eye(2 * count)).T, delivered.T).reshape(count, 2, 2)
        return np.asarray(per_row.swapaxes(1, 2) @ real_form(v / point.node_voltage_pu[0]))

    @cached_property
    def _injection(self) -> sparse.csr_array:
        return _injection(tuple(self.unit_node.tolist()), len(self.nodes))

    @cached_property
    def _factorised(self) -> SuperLU:
        return _factorised(self.cables, (0j,) * len(self.nodes))

    @cached_property
    def _to_ground(self) -> Array:
        total = self.node_admittance_pu.copy()
        for coil in self.coils:
            total[coil.node] += coil.admittance_pu
        return total

    @cached_property
    def _factorised_with_shunts(self) -> SuperLU:
        return _factorised(self.cables, tuple(self._to_ground.tolist()))


# A search over the ranges asks for hundreds of collectors that differ only in their dispatch.
@lru_cache(maxsize=4)
def _injection(unit_node: tuple[int, ...], nodes: int) -> sparse.csr_array:
    count = len(unit_node)
    return sparse.csr_array((np.ones(count), (unit_node, np.arange(count))), shape=(nodes, count))


@lru_cache(maxsize=4)
def _factorised(cables: tuple[Cable, ...], to_ground_pu: tuple[complex, ...]) -> SuperLU:
    """Of the nodes behind the PCC."""
    return splu((_laplacian(cables) + sparse.diags_array(np.array(to_ground_pu))).tocsc()[1:, 1:])


def _laplacian(cables: tuple[Cable, ...]) -> sparse.csc_array:
    ends = np.array([(cable.start, cable.end) for cable in cables])
    rows = np.repeat(np.arange(len(ends)), 2)
    signs = np.tile([1.0, -1.0], len(ends))
    incidence = sparse.csr_array((signs, (rows, ends.ravel())))
    admittance = sparse.diags_array([1 / cable.impedance_pu for cable in cables])
    return (incidence.T @ admittance @ incidence).tocsc()
