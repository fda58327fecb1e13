"""Each device as a linear system that meets the others only at nodes.

The control laws and machine equations are not written again here: the loop's own functions are
run on dual numbers. The dc side is left out, because it acts on the ac side only through a limit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from synth.control.arithmetic import magnitude, squared
from synth.control.inner_loops import bridge_voltage, current_reference, voltage_error_of
from synth.control.outer_loop import LOSS_LAG_S, held_voltage
from synth.control.records import Moving, Sample
from synth.emt.circuit import nodal_matrix
from synth.emt.kernel.machine import machine_rates, stator_emf, subtransient_flux
from synth.emt.kernel.machine_controls import control_vars
from synth.emt.kernel.network import GROUND
from synth.emt.linear.dual import jacobian, variables
from synth.emt.simulation import Simulation
from synth.linear.delay import lag, lasting, pure_delay, wait_and_hold
from synth.linear.sampled import Role
from synth.linear.system import Array, System, real_form, side_by_side

NETWORK = "network"
_SQUARE = "squared current"
# Each is one order above the proof's, so that the two models share no approximation.
_HOLD_ORDER, _DELAY_ORDER = 5, 5


@dataclass(frozen=True, eq=False)
class Part:
    """dx/dt = A·x + B·(d and q voltage of two nodes). The first two states are a current.

    That current, times each of `injection`, flows into each of the nodes.
    """

    owner: str
    states: tuple[str, ...]
    nodes: tuple[int, int]
    injection: tuple[complex, complex]
    A: Array
    B: Array
    rotation: Array  # how the states move when the whole system is turned by a small angle
    unit: int | None = None  # the position in the fleet, if the part is a unit
    delivered: float = 0.0  # how much of its current leaves the plant at the PCC
    roles: tuple[Role, ...] = ()  # of a unit's states
    period_s: float = 0.0  # of a unit's controller, if it samples
    power: Array | None = None  # a unit's p and q on the system base, by its states and its node

    @property
    def C(self) -> Array:
        return np.vstack(list(real_form(np.array(self.injection)))) @ np.eye(2, len(self.A))


def linear_parts(sim: Simulation) -> list[Part]:
    """Units, machines, and every other branch that has reactance, in that order."""
    units = [
        _unit_machine(sim, k) if unit.machine else _converter(sim, k)
        for k, unit in enumerate(sim.fleet.units)
    ]
    machines = [_machine(sim, k) for k in range(len(sim.grid.machines))]
    return [*units, *machines, *_branches(sim)]


def fastest_rotor_rate_per_s(sim: Simulation, k: int) -> float:
    """The fastest mode of machine k's explicitly stepped states."""
    own = _Rotor.of(sim, k).slopes[:, 2:-4]
    return float(np.abs(np.linalg.eigvals(own[2:])).max())


def _fields(record: Any) -> SimpleNamespace:
    return SimpleNamespace(**dict(zip(record.dtype.names, record.item(), strict=True)))


def _axes(*names: str) -> tuple[str, ...]:
    return tuple(f"{name} {axis}" for name in names for axis in "dq")


def _quarter_turn(*phasors: complex) -> list[float]:
    return [part for phasor in phasors for part in (-phasor.imag, phasor.real)]


def _series_rate(
    across: Any, current: Any, resistance: complex, reactance: complex, nominal_rad_s: float
) -> Any:
    """di/dt of a series R-L, in the rotating frame. With G and B, it is a capacitor's dv/dt."""
    return (across - (resistance + 1j * reactance) * current) * (nominal_rad_s / reactance)


def _branches(sim: Simulation) -> Iterator[Part]:
    stators = set(sim.grid_machines["branch"].tolist())
    nominal_rad_s, scale = sim.clock.nominal_rad_s, sim.clock.half_turn.real
    for position, name in enumerate(sim.circuit.branch_names):
        branch = _fields(sim.circuit.branches[position])
        if position in stators or branch.reactance == 0:
            continue
        gain = real_form(nominal_rad_s / branch.reactance)
        A = -gain @ real_form(branch.resistance + 1j * branch.reactance)
        B = np.hstack([gain @ real_form(branch.per_ratio), -gain])
        states = {f"{name} current": branch.history}
        if branch.capacitor_reactance:
            charging = real_form(nominal_rad_s * branch.capacitor_reactance)
            A = np.block([[A, -gain], [charging, real_form(-1j * nominal_rad_s)]])
            B = np.pad(B, ((0, 2), (0, 0)))
            states[f"{name} capacitor voltage"] = branch.capacitor_history
        yield Part(
            NETWORK,
            _axes(*states),
            (branch.start, branch.end),
            (-branch.per_ratio.conjugate(), 1),
            A,
            B,
            scale * np.array(_quarter_turn(*states.values())),
            delivered=-1.0 * (position >= sim.first_own_branch and branch.end == GROUND),
        )


class _Rotor(NamedTuple):
    """The rates of a machine's states, by those, its terminal's voltage and any orders."""

    states: tuple[str, ...]
    slopes: Array
    rotation: Array

    @classmethod
    def of(cls, sim: Simulation, k: int) -> Self:
        machine, start = (_fields(sim.machines.data[k]), vars(_fields(sim.machines.states[k])))
        scale, w_b = sim.clock.half_turn.real, sim.clock.nominal_rad_s
        if machine.is_unit:
            circuit = _fields(sim.fleet.converters.circuits[machine.unit])
            r, x2, history = circuit.filter_r, circuit.filter_l, circuit.output_history
            terminal = scale * circuit.voltage_history
        else:
            stator = _fields(sim.circuit.branches[machine.branch])
            r, x2, history = stator.resistance, stator.reactance, stator.history
            terminal = complex(sim.initial_voltage[machine.node])
        current, *states, voltage, machine.order = variables(
            [scale * history, *start.values(), terminal, 0j]
        )
        x, dx = SimpleNamespace(**dict(zip(start, states, strict=True))), SimpleNamespace()
        vars(dx).update(dict.fromkeys(start, 0.0))

        if machine.is_unit:
            control_vars(machine, x, (voltage * current.conjugate()).imag, magnitude(voltage), dx)
        d_axis = -1j * (1j * x.angle).exp()
        machine_rates(machine, x, current * d_axis.conjugate(), magnitude(voltage), w_b, dx)
        emf = d_axis * stator_emf(machine, x, subtransient_flux(machine, dx), w_b)
        rate = _series_rate(emf - voltage, current, r, x2, w_b)

        # The rate of an absent block is the constant 0.
        present = [name for name in start if np.any(getattr(getattr(dx, name), "slope", 0))]
        slopes = jacobian([rate, *(getattr(dx, name) for name in present)])
        columns = [0, 1, *(2 + list(start).index(name) for name in present), *range(-4, 0)]
        rotation = [*_quarter_turn(scale * history), *(name == "angle" for name in present)]
        return cls((*_axes("stator current"), *present), slopes[:, columns], np.array(rotation))


def _machine(sim: Simulation, k: int) -> Part:
    states, slopes, rotation = _Rotor.of(sim, k)
    A, B = slopes[:, :-4], np.pad(slopes[:, -4:-2], ((0, 0), (0, 2)))
    nodes = int(sim.machines.data["node"][k]), GROUND
    return Part(sim.machine_name(k), states, nodes, (1, 0), A, B, rotation)


def _unit_machine(sim: Simulation, k: int) -> Part:
    """The rotor, then the governor's states, then its orders on their way."""
    fleet, w_b = sim.fleet, sim.clock.nominal_rad_s
    unit, state = fleet.settings[k], fleet.states[k]
    circuit, _, at_rest, _ = (_fields(each[k]) for each in fleet.converters)
    nodes, rotor = (circuit.node, sim.pcc_node), _Rotor.of(sim, fleet.machines_of(k)[0])
    late = _late(pure_delay(_DELAY_ORDER), sim.voltage_delay_s)
    controller = side_by_side([System.gain(np.eye(2)), late]).then(fleet.designs[k].outer_loop)
    hold = side_by_side([_late(wait_and_hold(_HOLD_ORDER), unit.period_s)] * 2)

    # Each signal is rows over (the states, the two nodes' voltages).
    sizes = [len(rotor.states), int(bool(unit.compensation)), controller.order, hold.order, 2, 2]
    x, lagged, own, held, u, at_pcc = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    by_voltage = rotor.slopes[:, -4:-2]
    unloaded = rotor.slopes[:, :-4] @ x + rotor.slopes[:, -2:] @ hold.C @ held
    coil = circuit.series_x / w_b  # the terminal is its node, and the drop on the way there
    drop = real_form(complex(circuit.series_r, circuit.series_x)) @ x[:2] + coil * unloaded[:2]
    terminal = np.linalg.solve(np.eye(2) - coil * by_voltage[:2], u + drop)

    pcc = complex(sim.initial_voltage[sim.pcc_node])
    i, v, v_pcc, speed, square, answer = variables(
        [at_rest.output, at_rest.voltage, pcc, 0.0, state.square_memory, 0j]
    )
    known = [x[:2], terminal, at_pcc, x[rotor.states.index("speed")], lagged.sum(axis=0)]
    seen = Sample(v, i, i, 1.0, magnitude(v_pcc), speed=speed)
    flow = unit.law.flow(state, unit, seen, Moving(1 + 0j, 0j, answer, 0j, square))
    sensed = jacobian([flow.drive, held_voltage(unit, seen)])[:, :-2] @ np.vstack(known)
    given = np.vstack([*known, controller.C @ own + controller.D @ sensed])
    whole = np.vstack(
        [
            unloaded + by_voltage @ terminal,
            (jacobian([(squared(i) - square) / LOSS_LAG_S]) @ given)[: len(lagged)],
            controller.A @ own + controller.B @ sensed,
            hold.A @ held + hold.B @ jacobian([flow.current]) @ given,
        ]
    )
    names = [*rotor.states, *[_SQUARE] * len(lagged), *_numbered(controller, hold)]
    roles = (
        *[Role.CIRCUIT] * len(x),
        *[Role.TUSTIN] * len(lagged),
        *[Role.CIRCUIT] * late.order,
        *[Role.TUSTIN] * (controller.order - late.order),
        *[Role.HOLD] * hold.order,
    )
    rotation = np.pad(rotor.rotation, (0, len(names) - len(x)))
    power = (jacobian([unit.share * v * i.conjugate()]) @ given)[:, :-2]
    circuit_side = nodes, (unit.share, 0), whole[:, :-4], whole[:, -4:], rotation
    return Part(
        fleet.names[k], tuple(names), *circuit_side, k, unit.share, roles, unit.period_s, power
    )


def _numbered(controller: System, hold: System) -> list[str]:
    """The names of their states."""
    orders = {"controller": controller.order, "hold": hold.order}
    return [f"{name} {n + 1}" for name, order in orders.items() for n in range(order)]


def _converter(sim: Simulation, k: int) -> Part:
    fleet, w_b = sim.fleet, sim.clock.nominal_rad_s
    unit, state, controller = fleet.settings[k], fleet.states[k], fleet.designs[k].outer_loop
    circuit, _, at_rest, meters = (_fields(each[k]) for each in fleet.converters)
    phasors, bridge = (at_rest.output, at_rest.voltage, at_rest.current), meters.command
    nodes, period_s = (circuit.node, sim.pcc_node), 0.0 if fleet.is_ideal else unit.period_s
    node_voltages = [complex(sim.initial_voltage[node]) for node in nodes]
    angle = complex(np.log(state.reference * state.direction))
    moved = 0j, state.current_integral, angle, state.square_memory
    i_o, v, i, integral, current_integral, theta, square, answer, e, smooth, u, v_pcc = variables(
        [*phasors, *moved, 0j, bridge, phasors[0], *node_voltages]
    )

    frame = (1j * theta.imag).exp()
    seen = Sample(
        v, i, i_o, 1.0, magnitude(v_pcc), at_rest.power_offset, available=at_rest.available
    )
    voltage_error = voltage_error_of(unit, theta.exp(), smooth, v)
    moving = Moving(theta.exp(), voltage_error * frame.conjugate(), answer, integral, square)
    flow = unit.law.flow(state, unit, seen, moving)
    current_error = current_reference(unit, smooth, v, voltage_error, frame * flow.current) - i
    wanted = bridge_voltage(unit, i, i_o, v, current_error, frame * current_integral)
    rates = jacobian(
        [
            _series_rate(v - u, i_o, circuit.series_r, circuit.series_x, w_b),
            _series_rate(i - i_o, v, 0, circuit.filter_c, w_b),
            _series_rate(e - v, i, circuit.filter_r, circuit.filter_l, w_b),
            flow.integrated,
            unit.current_ki * current_error * frame.conjugate(),
            w_b * flow.frequency,
            (squared(i_o) - square) / LOSS_LAG_S,
        ]
    )
    sensed = jacobian([flow.drive, held_voltage(unit, seen)])

    # The bridge and the loops get the command and the output current late.
    filter_s = unit.period_s * (1 / unit.filter_weight - 1) / 2
    holding = _late(wait_and_hold(_HOLD_ORDER), period_s)
    hold = side_by_side([holding] * 2 + [_late(lag(), filter_s)] * 2)
    late = _late(pure_delay(_DELAY_ORDER), sim.voltage_delay_s)
    controller = side_by_side([System.gain(np.eye(2)), late]).then(controller)

    def widened(rows: Array, by_controller: Any = 0, by_hold: Any = 0) -> Array:
        """Over (the variables that are states, the controller's, the late ones, the nodes)."""
        own = np.broadcast_to(by_controller, (len(rows), controller.order))
        held = np.broadcast_to(by_hold, (len(rows), hold.order))
        by_answer = rows[:, -10:-8]
        rows = rows + by_answer @ controller.D @ sensed
        return np.hstack([rows[:, :-10], own + by_answer @ controller.C, held, rows[:, -4:]])

    sent = jacobian([wanted, i_o])
    through = np.eye(4) - hold.D @ sent[:, -8:-4]
    arrived = np.linalg.solve(through, widened(hold.D @ sent, by_hold=hold.C))
    whole = np.vstack(
        [
            widened(rates) + rates[:, -8:-4] @ arrived,
            widened(controller.B @ sensed, controller.A),
            widened(hold.B @ sent, by_hold=hold.A) + hold.B @ sent[:, -8:-4] @ arrived,
        ]
    )
    integrals = unit.law.integral_name, "current loop"
    first = _axes("output current", "terminal voltage", "filter current", *integrals)
    states = (*first, "log magnitude", "angle", _SQUARE, *_numbered(controller, hold))
    rotation = np.array([name == "angle" for name in states], dtype=float)
    rotation[: 2 * len(phasors)] = _quarter_turn(*phasors)
    turned_command = hold.B @ _quarter_turn(bridge, phasors[0])
    rotation[len(states) - hold.order :] = -np.linalg.solve(hold.A, turned_command)
    A, B = whole[:, :-4], whole[:, -4:]
    roles = (
        *[Role.CIRCUIT] * 2 * len(phasors),
        *[Role.TUSTIN] * 2 * len(integrals),
        *[Role.EULER if unit.law.turns_late else Role.TUSTIN] * 2,
        Role.TUSTIN,
        *[Role.CIRCUIT] * late.order,
        *[Role.TUSTIN] * (controller.order - late.order),
        *[Role.HOLD] * 2 * holding.order,
        *[Role.TUSTIN] * (hold.order - 2 * holding.order),
    )
    if not unit.compensation:  # then nothing reads that state
        idle = states.index(_SQUARE)
        states, roles = (*states[:idle], *states[idle + 1 :]), (*roles[:idle], *roles[idle + 1 :])
        A, B, rotation = (np.delete(x, idle, 0) for x in (np.delete(A, idle, 1), B, rotation))
    circuit_side = fleet.names[k], states, nodes, (unit.share, 0), A, B, rotation
    power = jacobian([unit.share * v * i_o.conjugate()])[:, :4] @ np.eye(4, len(states) + 2)
    return Part(*circuit_side, k, unit.share, roles, period_s, power)


def _late(model: System, time_s: float) -> System:
    return lasting(model.rounded(), time_s) if time_s else System.gain(1)


def axes_of(nodes: ArrayLike) -> Array:
    """The positions of these nodes' d and q parts."""
    return (2 * np.asarray(nodes, dtype=int)[:, None] + [0, 1]).ravel()


def node_admittance(sim: Simulation) -> sparse.coo_array:
    """Shunts and purely resistive cables at nominal frequency, on the nodes' d and q parts."""
    nodes, branches = sim.circuit.nodes, sim.circuit.branches
    resistors = branches[branches["reactance"] == 0]
    shunts = nodes["conductance"] + 1j * nodes["susceptance"]
    Y = nodal_matrix(resistors, 1 / resistors["resistance"], shunts)
    return (sparse.kron(Y.real, np.eye(2)) + sparse.kron(Y.imag, real_form(1j))).tocoo()


def couplings(sim: Simulation, parts: Sequence[Part]) -> tuple[sparse.csr_array, ...]:
    """The parts' rates by node voltage, the nodes' currents by state, and `node_admittance`."""
    ports = axes_of([node for part in parts for node in part.nodes])
    shape = len(ports), 2 * len(sim.circuit.nodes)
    incidence = sparse.csr_array((np.ones(len(ports)), (np.arange(len(ports)), ports)), shape)
    B, C = (sparse.block_diag([getattr(part, name) for part in parts]) for name in "BC")
    matrices = B @ incidence, incidence.T @ C, node_admittance(sim)
    return tuple(map(sparse.csr_array, matrices))
