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
        *,
        ratio: complex = 1,
        capacitor_reactance: float = 0.0,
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
            plain=ends[0] != GROUND and ratio == 1 and not capacitor_reactance,
            resistance=resistance,
            reactance=reactance,
            capacitor_reactance=capacitor_reactance,
            per_ratio=1 / ratio,
            history=current / self.clock.half_turn.real,
            capacitor_history=-1j * capacitor_reactance * current / self.clock.half_turn.real,
        )[0]
        self.branch_names.append(name)
        return position

    def add_follower(
        self,
        name: str,
        ends: tuple[int, int],
        admittance: complex,
        lag_s: complex,
        current: complex,
        ratio: complex = 1,
    ) -> int:
        """Add a branch whose current follows this admittance's, by a lag in the rotating frame."""
        lag = self.clock.nominal_rad_s * lag_s
        resistance, reactance = (1 - 1j * lag) / admittance, lag / admittance
        return self.add_branch(name, ends, resistance, reactance, current, ratio=ratio)

    def add_shunt(self, node: int, admittance: complex) -> None:
        """Add G + jB, or take it away again. A capacitor starts at the node's voltage."""
        record = self.nodes.view((np.record, self.nodes.dtype))[node]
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
        ends = joins["start"].astype(int), joins["end"].astype(int)
        links = sparse.csr_array((np.ones(len(joins)), ends), (len(self.nodes),) * 2)
        labels = connected_components(links, directed=False)[1]
        return np.flatnonzero(~np.isin(labels, labels[[GROUND, *feeding]]))

    def factorise(self, device_admittance: Array | float = 0.0) -> tuple[Network, SuperLU]:
        """The network as the loop takes it, and the factors of its matrix without ground."""
        nodes, branches = self.nodes, self.branches
        inductive = branches["reactance"] * self.clock.carry
        branches["charging"] = branches["capacitor_reactance"] / self.clock.carry
        impedance = branches["resistance"] + inductive + branches["charging"]
        branches["admittance"] = branches["closed"] / impedance
        branches["carry"] = branches["admittance"] * inductive
        shunt = (
            nodes["conductance"]
            + self.discharge
            + nodes["susceptance"] * self.clock.carry
            + self.leak_pu
        )
        matrix = nodal_matrix(branches, branches["admittance"], shunt + device_admittance)[1:, 1:]
        # The matrix has a positive definite Hermitian part, so it needs no pivoting.
        factors = splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        node_at = np.argsort(factors.perm_c) + 1
        nodes["inverse_pivot"][node_at] = 1 / factors.U.diagonal()
        nodes["inverse_pivot"][GROUND] = 0
        upper = (sparse.diags_array(1 / factors.U.diagonal()) @ factors.U).T
        backwards = _below_diagonal(upper, node_at)[::-1].copy()
        return Network(nodes, branches, _below_diagonal(factors.L, node_at), backwards), factors


def _below_diagonal(factor: sparse.sparray, node_at: Array) -> Array:
    """Column by column."""
    entries = factor.tocsc().tocoo()
    below = entries.row > entries.col
    pivots, others = node_at[entries.col[below]], node_at[entries.row[below]]
    return records(ELIMINATION, len(pivots), pivot=pivots, other=others, factor=entries.data[below])


def nodal_matrix(branches: Array, series: Array, shunts: Array) -> sparse.csc_array:
    """From each branch's admittance and each node's, with a row and a column for ground."""
    start, end = branches["start"].astype(int), branches["end"].astype(int)
    every = np.arange(len(shunts))
    rows = np.concatenate([start, end, start, end, every])
    columns = np.concatenate([start, end, end, start, every])
    passed = branches["per_ratio"]
    own = series * abs(passed) ** 2
    entries = np.concatenate([own, series, -series * passed.conj(), -series * passed, shunts])
    return sparse.csc_array((entries, (rows, columns)))
