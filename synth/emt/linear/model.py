"""The whole system as one set of ordinary differential equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import block_diag, qr
from scipy.sparse.csgraph import connected_components

from synth.base import ceilings
from synth.base.errors import InputError
from synth.design.model import Design
from synth.emt.kernel.network import GROUND
from synth.emt.linear.dual import jacobian, variables
from synth.emt.linear.modes import Mode, State, find_modes
from synth.emt.linear.parts import NETWORK, Part, axes_of, couplings, linear_parts
from synth.emt.loads import LAG_S
from synth.emt.simulation import Simulation
from synth.linear.sampled import Role
from synth.linear.system import Array, System, real_form
from synth.problem.scenario import Experiment

_PCC_OUTPUTS = ("pcc_vd_pu", "pcc_vq_pu", "pcc_id_pu", "pcc_iq_pu")


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Deviations from the steady state, in the frame whose d axis is the PCC's initial voltage.

    Inputs are `source<bus>_d_pu` and `source<bus>_q_pu` of each source and, if a load bus was
    named, `load_p_pu` and `load_q_pu`: a load rated at 1 pu, which sets in with a lag of 2 ms.
    Outputs are `w<bus>_pu` of each machine, `v<bus>_pu` of each bus and, with a fleet, `pcc_vd_pu`,
    `pcc_vq_pu`, `pcc_id_pu` and `pcc_iq_pu`, the current flowing out of the fleet. Then come
    `pcc_p_pu`, `pcc_q_pu`, and `unit<number>_p_pu` and `unit<number>_q_pu`, as in a trace.
    """

    system: System
    states: tuple[State, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    rotation: Array  # how the states move when everything, sources too, is turned by a small angle
    is_anchored: bool  # whether anything fixes the angle

    @property
    def common_rotation(self) -> Array | None:
        """A's null vector, where no source fixes the angle."""
        return None if self.is_anchored else self.rotation

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        """Rightmost first, one of each complex pair, and without the common angle.

        They are those of exact sampling. `system` is continuous, and so knows no aliasing.
        """
        return find_modes(self.system.A, self.states, self.common_rotation)

    def pcc_admittance(self, frequencies_hz: ArrayLike) -> Array:
        """The current into the fleet per unit of the PCC's voltage, shape (frequencies, 2, 2).

        Rows and columns are d and q, on the system base. It is the same whatever the grid, but
        one with a source is needed to move the voltage.
        """
        if not (set(_PCC_OUTPUTS) <= set(self.outputs) and "source" in "".join(self.inputs[:1])):
            raise InputError('the PCC\'s admittance needs a source; use grid = "infinite-bus".')
        g, rows = self.system, [self.outputs.index(name) for name in _PCC_OUTPUTS]
        port = System(g.A, g.B[:, :2], g.C[rows], g.D[rows, :2])
        points = 2j * np.pi * np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
        response = np.concatenate([port(s) for s in points])
        return np.asarray(-response[:, 2:] @ np.linalg.inv(response[:, :2]))


def linearise(
    scenario: Experiment, design: Design | None = None, *, load_bus: int | str | None = None
) -> LinearModel:
    """The system about the steady state from which the scenario starts. Its events play no part."""
    sim = Simulation(scenario, design)
    load_node = None if load_bus is None else sim.node(load_bus, "load_bus")
    return join_parts(sim, linear_parts(sim), load_node)


def join_parts(sim: Simulation, parts: Sequence[Part], load_node: int | None = None) -> LinearModel:
    """Solve the network for the voltages that are not states."""
    if load_node is not None:
        parts = [_load_input(load_node), *parts]
    order = sum(len(part.A) for part in parts)
    if order > ceilings.DENSE_STATES:
        raise InputError(
            f"the linear model has {order:,} states, above the limit of "
            f"{ceilings.DENSE_STATES:,} for dense matrices; whether it is stable can be found "
            "at any size."
        )
    starts = np.cumsum([0, *(len(part.A) for part in parts)])
    inputs, driven = _inputs(sim, parts, starts, load_node)
    rates, voltages, constraints = _eliminate_voltages(sim, parts, driven)
    states = [
        State(part.owner, name, part.unit, role, part.period_s)
        for part in parts
        for name, role in zip(part.states, part.roles or repeat(Role.CIRCUIT), strict=False)
    ]
    rotation = [part.rotation for part in parts]
    for node in np.flatnonzero(sim.circuit.nodes["susceptance"]):
        states += [State(NETWORK, f"{sim.node_names[node]} voltage {axis}") for axis in "dq"]
        rotation.append(real_form(sim.initial_voltage[node])[:, 1])
    outputs = _outputs(sim, parts, starts, voltages, rates[starts[-1] :])

    kept, expand = _independent_states(constraints, states, fixed=2 * (load_node is not None))
    rows, count = np.array(list(outputs.values())), len(states)
    system = System.of(
        rates[kept, :count] @ expand, rates[kept, count:], rows[:, :count] @ expand, rows[:, count:]
    )
    return LinearModel(
        system,
        tuple(states[k] for k in kept),
        inputs,
        tuple(outputs),
        np.concatenate(rotation)[kept],
        is_anchored=len(sim.sources) > 0,
    )


def _load_input(node: int) -> Part:
    states = ("load step current d", "load step current q")
    lag = -np.eye(2) / LAG_S
    return Part(NETWORK, states, (node, GROUND), (-1, 0), lag, np.zeros((2, 4)), np.zeros(2))


def _inputs(
    sim: Simulation, parts: Sequence[Part], starts: Array, load_node: int | None
) -> tuple[tuple[str, ...], Array]:
    """The inputs' names, and their effect on the rates of the parts' states."""
    names: list[str] = []
    driven = np.zeros((starts[-1], 2 * len(sim.sources) + 2 * (load_node is not None)))
    for label in sim.source_labels:
        k = next(k for k, p in enumerate(parts) if p.states[0] == f"source {label} current d")
        driven[starts[k] : starts[k] + 2, len(names) : len(names) + 2] = parts[k].B[:, :2]
        names += [f"source{label}_{axis}_pu" for axis in "dq"]
    if load_node is not None:
        driven[:2, -2:] = real_form(sim.initial_voltage[load_node]) * [1, -1] / LAG_S
        names += ["load_p_pu", "load_q_pu"]
    return tuple(names), driven


def _eliminate_voltages(
    sim: Simulation, parts: Sequence[Part], driven: Array
) -> tuple[Array, Array, Array]:
    """The states' rates and all node voltages in terms of (states, inputs), and the constraints.

    A capacitor's voltage is a state. Any other follows from Kirchhoff's current law or, where only
    inductors lead to a node, from that law's derivative; the law is then a constraint on states.
    """
    nodes, order = sim.circuit.nodes, len(driven)
    by_voltage, injected, admittance = (matrix.toarray() for matrix in couplings(sim, parts))
    charged = axes_of(np.flatnonzero(nodes["susceptance"]))
    free = axes_of(np.flatnonzero(nodes["susceptance"] == 0)[1:])
    known = np.zeros((2 * len(nodes), order + len(charged) + driven.shape[1]))
    known[charged, order + np.arange(len(charged))] = 1
    own_rates = np.hstack(
        [block_diag(*(part.A for part in parts)), np.zeros((order, len(charged))), driven]
    )
    currents = np.pad(injected, ((0, 0), (0, known.shape[1] - order)))

    # Each row reads: balance·voltages = drive·(states, inputs).
    balance, drive, constraints = admittance.copy(), currents.copy(), []
    for cluster in _floating_clusters(sim, admittance[::2, ::2]):
        total = injected[axes_of(cluster)].reshape(len(cluster), 2, order).sum(axis=0)
        first = axes_of(cluster[:1])
        balance[first], drive[first] = total @ by_voltage, -total @ own_rates
        constraints.append(np.pad(total, ((0, 0), (0, len(charged)))))
    voltages = known.copy()
    voltages[free] = np.linalg.solve(balance[np.ix_(free, free)], (drive - balance @ known)[free])

    per_charge = sim.clock.nominal_rad_s / nodes["susceptance"][charged // 2, None]
    charging = per_charge * (currents - admittance @ voltages)[charged]
    rates = np.vstack([own_rates + by_voltage @ voltages, charging])
    return rates, voltages, np.vstack([np.zeros((0, len(rates))), *constraints])


def _floating_clusters(sim: Simulation, admittance: Array) -> list[Array]:
    """Groups of nodes, joined by resistors, that no shunt ties to ground."""
    nodes = sim.circuit.nodes
    count, labels = connected_components(sparse.csr_array(admittance != 0), directed=False)
    tied = {labels[GROUND], *labels[(nodes["conductance"] != 0) | (nodes["susceptance"] != 0)]}
    return [np.flatnonzero(labels == label) for label in range(count) if label not in tied]


def _independent_states(
    constraints: Array, states: Sequence[State], fixed: int
) -> tuple[Array, Array]:
    """The states to keep, and the matrix that gives all states from them.

    The network's currents are dropped before a device's, and the first `fixed` states never.
    """
    if not len(constraints):
        return np.arange(len(states)), np.eye(len(states))
    preference = np.array([1e6 if state.owner == NETWORK else 1.0 for state in states])
    preference[:fixed] = 0
    dropped = qr(constraints * preference, mode="r", pivoting=True)[1][: len(constraints)]
    kept = np.setdiff1d(np.arange(len(states)), dropped)
    expand = np.eye(len(states))[:, kept]
    expand[dropped] = -np.linalg.solve(constraints[:, dropped], constraints[:, kept])
    return kept, expand


def _outputs(
    sim: Simulation, parts: Sequence[Part], starts: Array, voltages: Array, charging: Array
) -> dict[str, Array]:
    """Each output as a row over (states, inputs). `charging` are the capacitors' rates."""
    outputs, width, own = {}, voltages.shape[1], sim.own_admittance
    per_rate = own.imag[sim.circuit.nodes["susceptance"] != 0] / sim.clock.nominal_rad_s
    delivered = (
        -np.hstack(list(real_form(own))) @ voltages - np.kron(per_rate, np.eye(2)) @ charging
    )
    for part, start in zip(parts, starts, strict=False):
        delivered[:, start : start + 2] += part.delivered * np.eye(2)
        if "speed" in part.states and part.unit is None:
            label = part.owner.removeprefix("machine ")
            outputs[f"w{label}_pu"] = np.eye(1, width, start + part.states.index("speed"))[0]
    for bus, node in sim.node_of.items():
        along = sim.initial_voltage[node] / abs(sim.initial_voltage[node])
        outputs[f"v{bus}_pu"] = np.array([along.real, along.imag]) @ voltages[axes_of([node])]
    if not sim.flow.fleet:
        return outputs
    at_pcc = np.vstack([voltages[axes_of([sim.pcc_node])], delivered])
    outputs |= zip(_PCC_OUTPUTS, at_pcc, strict=True)
    v, i = variables([complex(sim.initial_voltage[sim.pcc_node]), sim.flow.fleet.delivered_pu + 0j])
    powers = {"pcc": jacobian([v * i.conjugate()]) @ at_pcc}
    for part, start in zip(parts, starts, strict=False):
        if part.unit is not None and part.power is not None:
            own_and_node = np.eye(len(part.A), width, start), voltages[axes_of(part.nodes[:1])]
            powers[f"unit{part.unit + 1}"] = part.power @ np.vstack(own_and_node)
    for port, (active, reactive) in powers.items():
        outputs |= {f"{port}_p_pu": active, f"{port}_q_pu": reactive}
    return outputs
