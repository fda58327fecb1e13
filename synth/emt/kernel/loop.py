"""The compiled loop: every step between two events, without leaving machine code."""

import cmath
import math
from enum import IntEnum
from typing import NamedTuple

from synth.control.arithmetic import dot, magnitude, squared, turned
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import device, entry_point
from synth.emt.kernel.converter import Converters, commit_circuit, fade_current, solve_circuit
from synth.emt.kernel.dc_side import advance_dc_side
from synth.emt.kernel.delay_line import DelayLine, arrived, send
from synth.emt.kernel.faults import Faults, draw_fault_currents
from synth.emt.kernel.ideal import Ideal, drive_ideal, integrate_ideal, step_ideal
from synth.emt.kernel.machine import (
    Machines,
    advance_machines,
    machine_emf,
    move_states,
    predict_axes,
)
from synth.emt.kernel.meters import (
    Meters,
    count_turns,
    delivered_current,
    note_lasting_currents,
    probe_controller,
    read_bus,
    read_machine,
    read_port,
    read_unit,
    read_unit_machine,
)
from synth.emt.kernel.network import (
    Network,
    commit_network,
    end_voltage,
    forget_impulses,
    inject_histories,
    solve_nodes,
)
from synth.emt.kernel.plant_link import PlantLink, step_plant
from synth.emt.kernel.sampled import (
    Sampled,
    drive_sampled,
    mean_command,
    prepare_samples,
    read_weights,
    step_sampled,
)
from synth.emt.kernel.source import ripple_emf, source_emf
from synth.emt.kernel.unit_machine import drive_stator
from synth.emt.kernel.watch import Watch, watch_pcc
from synth.linear.system import Array

# Beyond these a run has diverged: no equipment survives there, and no model here is valid.
MOST_VOLTAGE_PU = 5.0
SURGE_S = 0.005  # a bus is judged by its mean over this time, so that a switching surge may pass
MOST_FREQUENCY_DEVIATION_PU = 0.5
COLLAPSED_DC_VOLTAGE_PU = 0.1
LEAST_REFERENCE_PU = 0.01
STEPS_PER_LOOK = 8  # for those; nothing overflows in so few


class Stop(IntEnum):
    """Why the loop returned."""

    DONE = 0
    CURRENT_ZERO = 1
    MACHINE_SPEED = 2
    TERMINAL_VOLTAGE = 3
    VOLTAGE_REFERENCE = 4
    COMPLEX_FREQUENCY = 5
    DC_VOLTAGE = 6
    BUS_VOLTAGE = 7
    TRIP = 8


class Model(NamedTuple):
    """Everything that the loop reads and changes."""

    clock: Clock
    network: Network
    zero: Network  # has no nodes until the first fault, since nothing else excites it
    faults: Faults
    machines: Machines
    sources: Array
    pieces: Array
    ripples: Array
    units: Converters
    sampled: Sampled
    ideal: Ideal
    link: PlantLink
    pcc_node: int
    pcc_voltages: DelayLine
    pcc_powers: DelayLine  # empty unless the plant has an export or import limit
    watch: Watch
    meters: Meters


@entry_point
def advance(model: Model, first: int, last: int, damped_until: int) -> tuple[int, int, int]:
    """Step from one step number to another.

    Returns the step reached, why the loop stopped, and the device that made it stop.
    """
    clock = model.clock
    turn = cmath.rect(1.0, clock.nominal_rad_s * clock.step_s * first)
    stop, culprit = Stop.DONE, 0
    step = first
    move_states(model.machines, 0.0, clock)
    # The step at which a call starts has been sampled by the call before it.
    row = first // model.meters.steps_per_sample + 1 if last else 0
    while True:
        if step == row * model.meters.steps_per_sample:
            _sample(model, row)
            row += 1
        if step == last or stop != Stop.DONE:
            return step, stop.value, culprit
        extinguished = _step_circuit(model, step, turn, step < damped_until)
        turn = turned(turn * clock.half_turn * clock.half_turn, 1 + 0j)
        step += 1
        trips = _step_controllers(model, step, turn)
        move_states(model.machines, clock.step_s, clock)  # late, so as not to wait for their rates
        if (
            not damped_until
            or (step - damped_until) * clock.step_s * clock.nominal_rad_s > math.tau
        ):
            note_lasting_currents(model.units)
        if step % STEPS_PER_LOOK == 0:
            stop, culprit = _find_divergence(model)
        if (trips or extinguished) and stop == Stop.DONE:
            stop = Stop.TRIP if trips else Stop.CURRENT_ZERO


@device
def _step_circuit(model: Model, step: int, turn: complex, damped: bool) -> bool:
    """One midpoint step, or two halves of backward Euler. True if a fault's pole may open."""
    clock, network = model.clock, model.network
    new, old = (1 / clock.half_turn.real, 0.0) if damped else (2.0, -1.0)
    extinguished = False
    predict_axes(model.machines, clock)
    for half in range(1, 3 if damped else 2):
        time_s = (step + 0.5 * half) * clock.step_s
        turn *= clock.half_turn
        drive_sampled(model.sampled, model.units, turn)
        _drive_branches(model, time_s, turn)
        inject_histories(network, clock)
        _inject_units(model, turn)
        solve_nodes(network)
        if len(model.zero.nodes):
            inject_histories(model.zero, clock)
            solve_nodes(model.zero)
            extinguished |= draw_fault_currents(model.faults, network, model.zero)
            commit_network(model.zero, new, old, 0.0)
        is_impulse = damped and half == 1  # of the switching itself, which no bus is judged by
        commit_network(network, new, old, 0.0 if is_impulse else clock.step_s / SURGE_S)
        _commit_units(model, time_s, half == 1, new, old)
        if half == 1:
            advance_machines(model.machines, network, model.units, time_s, turn, clock)
            _advance_dc_sides(model.units, time_s, clock.step_s)
    if damped:
        forget_impulses(network, clock)
        forget_impulses(model.zero, clock)
    return extinguished


@device
def _drive_branches(model: Model, time_s: float, turn: complex) -> None:
    branches = model.network.branches
    for k in range(len(model.machines.data)):
        machine, emf = model.machines.data[k], turn * machine_emf(model.machines, k, model.clock)
        if machine.is_unit:
            order = mean_command(model.sampled.timers[machine.unit])
            drive_stator(machine, model.units.circuits[machine.unit], order, emf)
        else:
            branches[machine.branch].emf = emf
    for source in model.sources:
        branches[source.branch].emf = turn * source_emf(source, model.pieces, time_s)
    for ripple in model.ripples:
        branches[ripple.branch].emf += turn * ripple_emf(ripple, time_s)


@device
def _inject_units(model: Model, turn: complex) -> None:
    nodes = model.network.nodes
    drive_ideal(model.ideal, model.units, nodes, turn, model.clock)
    for circuit in model.units.circuits:
        if circuit.connected:
            nodes[circuit.node].voltage += circuit.share * circuit.norton_current
        else:
            nodes[circuit.node].voltage += circuit.share * turn * fade_current(circuit, model.clock)


@device
def _commit_units(model: Model, time_s: float, at_middle: bool, new: float, old: float) -> None:
    step_s, ideal = model.clock.step_s, model.ideal.units
    circuits, dc_sides, _, meters = model.units
    for k in range(len(circuits)):
        circuit = circuits[k]
        if circuit.connected:
            solved = solve_circuit(circuit, model.network.nodes[circuit.node].voltage)
            if at_middle:
                if len(ideal):
                    dc_pu = dc_sides[k].voltage
                    circuit.bridge = integrate_ideal(
                        ideal[k], meters[k], solved, dc_pu, time_s, step_s
                    )
                circuit.bridge_power = dot(circuit.bridge, solved[0])
                circuit.bridge_power -= circuit.unsourced_r * squared(solved[0])
            commit_circuit(circuit, meters[k], solved, new, old)


@device
def _advance_dc_sides(units: Converters, time_s: float, step_s: float) -> None:
    for k in range(len(units.circuits)):
        if units.circuits[k].connected:
            advance_dc_side(units.dc_sides[k], units.circuits[k].bridge_power, time_s, step_s)


@device
def _step_controllers(model: Model, step: int, turn: complex) -> bool:
    """True if a unit trips."""
    clock, meters, units = model.clock, model.meters, model.units
    count = len(units.circuits)
    if not count:
        return False
    back = turn.conjugate()
    pcc_voltage = end_voltage(model.network.nodes[model.pcc_node], clock)
    count_turns(meters.counters[count], pcc_voltage * back)
    send(model.pcc_voltages, step, magnitude(pcc_voltage))
    if len(model.pcc_powers.values):
        delivered = delivered_current(meters, model.network, units.circuits, model.pcc_node, clock)
        send(model.pcc_powers, step, dot(pcc_voltage, delivered))
        for seen in units.samples:
            seen.pcc_power = arrived(model.pcc_powers, step, 0.0)
    if len(model.link.timer):
        step_plant(model.link, units, meters.counters[count], step, clock)
    watch_pcc(model.watch, step, magnitude(pcc_voltage), meters.counters[count], clock)
    for k in range(count):
        if units.circuits[k].connected:
            count_turns(meters.counters[k], units.circuits[k].voltage_history * back)
    to_nominal = back * clock.half_turn.real
    trips = step_sampled(model.sampled, units, model.pcc_voltages, step, to_nominal, clock)
    step_ideal(model.ideal, units, arrived(model.pcc_voltages, step, 0.0), to_nominal, clock)
    if len(meters.probe):
        probe_controller(meters, units)
    prepare_samples(model.sampled, units, to_nominal)
    return trips


@device
def _find_divergence(model: Model) -> tuple[Stop, int]:
    for k in range(len(model.machines.states)):
        if abs(model.machines.states[k].speed - 1) > MOST_FREQUENCY_DEVIATION_PU:
            return Stop.MACHINE_SPEED, k
    circuits, dc_sides, _, meters = model.units
    for k in range(len(circuits)):
        if squared(circuits[k].voltage_history) > MOST_VOLTAGE_PU**2:
            return Stop.TERMINAL_VOLTAGE, k
        if squared(meters[k].lasting_frequency) > MOST_FREQUENCY_DEVIATION_PU**2:
            return Stop.COMPLEX_FREQUENCY, k
        if not LEAST_REFERENCE_PU < meters[k].reference < MOST_VOLTAGE_PU:
            return Stop.VOLTAGE_REFERENCE, k
        if dc_sides[k].voltage < COLLAPSED_DC_VOLTAGE_PU:
            return Stop.DC_VOLTAGE, k
    nodes, highest = model.network.nodes, 0
    for k in range(1, len(nodes)):
        if nodes[k].mean_square > nodes[highest].mean_square:
            highest = k
    if nodes[highest].mean_square > MOST_VOLTAGE_PU**2:
        return Stop.BUS_VOLTAGE, highest
    return Stop.DONE, 0


@device
def _sample(model: Model, row: int) -> None:
    clock, meters, nodes = model.clock, model.meters, model.network.nodes
    scale = clock.half_turn.real
    for k in range(len(meters.machines)):
        machine = model.machines.data[k]
        voltage = end_voltage(nodes[machine.node], clock)
        current = scale * model.network.branches[machine.branch].history
        read_machine(meters.machines[k], machine, model.machines.states[k], voltage, current)
    for k in range(len(meters.buses)):
        read_bus(meters.buses[k], end_voltage(nodes[k + 1], clock), _zero_sequence(model, k + 1))
    circuits = model.units.circuits
    for k in range(len(circuits)):
        read_unit(meters, k, model.units, clock)
    for k in range(len(meters.machines), len(model.machines.data)):
        machine = model.machines.data[k]
        read_unit_machine(meters.units[machine.unit], machine, model.machines.states[k])
    for k in range(len(model.link.members)):
        read_weights(meters.units[k], model.sampled, k)
    for reading in meters.pcc:
        voltage = end_voltage(nodes[model.pcc_node], clock)
        counter = meters.counters[len(circuits)]
        delivered = delivered_current(meters, model.network, circuits, model.pcc_node, clock)
        read_port(reading, voltage, _zero_sequence(model, model.pcc_node), delivered, counter)
    for column in range(len(meters.chosen)):
        meters.samples[row, column] = meters.readings[meters.chosen[column]]


@device
def _zero_sequence(model: Model, node: int) -> float:
    if not len(model.zero.nodes):
        return 0.0
    return end_voltage(model.zero.nodes[node], model.clock).real
