"""One sequence network: series RLC branches, and shunt conductance and capacitance at the nodes."""

from typing import NamedTuple

from synth.control.arithmetic import squared
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device, record_type
from synth.linear.system import Array

GROUND = 0

NODE = record_type(
    real="conductance susceptance mean_square",
    phasor="voltage previous_voltage history inverse_pivot",
)
# Resistance and reactance are complex so that a lag in the rotating frame is a branch as well.
# Most branches are plain, with no emf, ratio or capacitor. What those need comes first in memory.
BRANCH = record_type(
    index="start end",
    flag="closed plain",
    phasor="current history admittance carry resistance reactance per_ratio emf capacitor_history",
    real="capacitor_reactance charging",
)
ELIMINATION = record_type(index="pivot other", phasor="factor")


class Network(NamedTuple):
    """A branch's current flows from its start to its end, and its emf drives it that way.

    At its start is an ideal transformer, which passes on `per_ratio` times the node's voltage.
    """

    nodes: Array
    branches: Array
    eliminations: Array  # L of the nodal matrix's sparse factors L·D·U, in order
    substitutions: Array  # U


@device
def inject_histories(network: Network, clock: Clock) -> None:
    """Gather the Norton currents. Until `solve_nodes`, they stand in the nodes' voltages."""
    nodes = network.nodes
    for node in nodes:
        node.previous_voltage = node.voltage
        node.voltage = node.susceptance * clock.carry * node.history
    for branch in network.branches:
        branch.current = branch.carry * branch.history
        if branch.plain:
            nodes[branch.start].voltage -= branch.current
        else:
            branch.current += branch.admittance * (branch.emf - branch.capacitor_history)
            nodes[branch.start].voltage -= branch.current * branch.per_ratio.conjugate()
        nodes[branch.end].voltage += branch.current


@device
def solve_nodes(network: Network) -> None:
    """Turn the injected currents into voltages."""
    nodes = network.nodes
    for entry in network.eliminations:
        nodes[entry.other].voltage -= entry.factor * nodes[entry.pivot].voltage
    for node in nodes:
        node.voltage *= node.inverse_pivot
    for entry in network.substitutions:
        nodes[entry.pivot].voltage -= entry.factor * nodes[entry.other].voltage


@device
def commit_network(network: Network, new: float, old: float, weight: float) -> None:
    """Find the branch currents, and make each history new·(its solved value) + old·(itself).

    Each node's mean square moves by `weight` of the way to its present one.
    """
    nodes = network.nodes
    for branch in network.branches:
        start, end = nodes[branch.start].voltage, nodes[branch.end].voltage
        if branch.plain:
            branch.current += branch.admittance * (start - end)
        else:
            branch.current += branch.admittance * (branch.per_ratio * start - end)
            held = branch.capacitor_history + branch.charging * branch.current
            branch.capacitor_history = new * held + old * branch.capacitor_history
        branch.history = new * branch.current + old * branch.history
    for node in nodes:
        node.history = new * node.voltage + old * node.history
        node.mean_square += weight * (squared(node.voltage) - node.mean_square)


@device
def forget_impulses(network: Network, clock: Clock) -> None:
    """After a damped step, whose last solution is at its end, make `end_voltage` return that."""
    back = clock.half_turn.conjugate()
    for node in network.nodes:
        node.voltage *= back
        node.previous_voltage = node.voltage * back * back


@device
def end_voltage(node: Record, clock: Clock) -> complex:
    """The voltage at the end of the last step: a capacitor's state, else extrapolated."""
    if node.susceptance > 0:
        return clock.half_turn.real * node.history
    return extrapolated(node.voltage, node.previous_voltage, clock)


@device
def extrapolated(last: complex, previous: complex, clock: Clock) -> complex:
    """From the middles of two steps to the end. At nominal frequency it is exact."""
    cosine = clock.half_turn.real
    return 2 * cosine * last - (last + previous) * (0.5 / cosine)
