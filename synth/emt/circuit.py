"""Building and switching a sequence network, and factorising it for the loop."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import records
from synth.emt.kernel.network import BRANCH, ELIMINATION, GROUND, NODE, Network, end_voltage
from synth.linear.system import Array


class Circuit:
    """Nodes and branches, with their state. Node 0 is ground.

    `leak_pu` ties every node to ground, so that a part which switching cuts off keeps a voltage.
    """

    def __init__(self, voltages_pu: Sequence[complex] | Array, clock: Clock, leak_pu: float):
        self.clock, self.leak_pu = clock, leak_pu
        voltage = np.concatenate([[0j], voltages_pu])
        back = clock.half_turn.conjugate()
        self.nodes = records(
            NODE,
            len(voltage),
            history=voltage / back.real,
            voltage=voltage * back,
            previous_voltage=voltage * back**3,
        )
        self.discharge = np.zeros(len(voltage))  # a conductance on what is cut off
        self._branches = records(BRANCH, 16)
        self.branch_names: list[str] = []

    @property
    def branches(self) -> Array:
        return self._branches[: len(self.branch_names)]

    def add_branch(
        self,
        name: str,
        ends: tuple[int, int],
        resistance: complex,
        reactance: complex,
        current: complex = 0j,
    ) -> int:
        """Add a closed branch that carries this current now. Returns its position."""
        position = len(self.branch_names)
        if position == len(self._branches):
            self._branches = np.resize(self._branches, 2 * position)
        self._branches[position] = records(
            BRANCH,
            1,
            start=ends[0],
            end=ends[1],
            closed=True,
            resistance=resistance,
            reactance=reactance,
            history=current / self.clock.half_turn.real,
        )[0]
        self.branch_names.append(name)
        return position

    def add_charging(self, ends: tuple[int, int], susceptance: float) -> None:
        """Add half of a line's charging at each end. A negative value takes it away again."""
        for end in ends:
            self.add_shunt(end, 0.5j * susceptance)

    def add_shunt(self, node: int, admittance: complex) -> None:
        """Add G + jB, or take it away again. A capacitor starts at the node's voltage."""
        record = self.nodes.view(np.recarray)[node]
        record.history = end_voltage(record, self.clock) / self.clock.half_turn.real
        for key, part in ("conductance", admittance.real), ("susceptance", admittance.imag):
            total = record[key] + part
            record[key] = total if total > 1e-12 * abs(part) else 0

    def cut_off(self, feeding: Sequence[int] | Array) -> Array:
        """The nodes from which no closed branch leads to one of these, other than by ground."""
        branches = self.branches
        joins = branches[
            branches["closed"] & (branches["start"] != GROUND) & (branches["end"] != GROUND)
        ]
        links = nodal_matrix(joins, np.ones(len(joins)), np.ones(len(self.nodes)))
        labels = connected_components(links, directed=False)[1]
        return np.flatnonzero(~np.isin(labels, labels[[GROUND, *feeding]]))

    def factorise(self, device_admittance: Array | float = 0.0) -> tuple[Network, SuperLU]:
        """The network as the loop takes it, and the factors of its matrix without ground."""
        nodes, branches = self.nodes, self.branches
        branches["carry"] = branches["reactance"] * self.clock.carry
        branches["admittance"] = branches["closed"] / (branches["resistance"] + branches["carry"])
        shunt = (
            nodes["conductance"]
            + self.discharge
            + nodes["susceptance"] * self.clock.carry
            + self.leak_pu
        )
        matrix = nodal_matrix(branches, branches["admittance"], shunt + device_admittance)[1:, 1:]
        # The matrix is symmetric with a positive definite real part, so it needs no pivoting.
        factors = splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        node_at = np.argsort(factors.perm_c) + 1
        nodes["inverse_pivot"][node_at] = 1 / factors.U.diagonal()
        nodes["inverse_pivot"][GROUND] = 0
        lower = factors.L.tocoo()
        below = lower.row > lower.col
        eliminations = records(
            ELIMINATION,
            int(below.sum()),
            pivot=node_at[lower.col[below]],
            other=node_at[lower.row[below]],
            factor=lower.data[below],
        )
        return Network(nodes, branches, eliminations), factors


def nodal_matrix(branches: Array, series: Array, shunts: Array) -> sparse.csc_array:
    """From each branch's admittance and each node's, with a row and a column for ground."""
    start, end = branches["start"].astype(int), branches["end"].astype(int)
    every = np.arange(len(shunts))
    rows = np.concatenate([start, end, start, end, every])
    columns = np.concatenate([start, end, end, start, every])
    entries = np.concatenate([series, series, -series, -series, shunts])
    return sparse.csc_array((entries, (rows, columns)))
