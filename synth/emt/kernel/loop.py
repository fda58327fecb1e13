"""The compiled loop: every step between two events, without leaving machine code."""

import cmath
import math
from enum import IntEnum
from typing import NamedTuple

from synth.emt.kernel.arithmetic import magnitude, squared, turned
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import device, entry_point
from synth.emt.kernel.converter import (
    commit_converter,
    drive_converter,
    solve_converter,
)
from synth.emt.kernel.dc_side import advance_dc_side
from synth.emt.kernel.faults import Faults, draw_fault_currents
from synth.emt.kernel.inner_loops import advance_loops, apply_limits, known_command, sampled_command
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
)
from synth.emt.kernel.network import (
    Network,
    commit_network,
    end_voltage,
    forget_impulses,
    inject_histories,
    solve_nodes,
)
from synth.emt.kernel.outer_loop import OuterLoops, act, move_reference, sense, step_controller
from synth.emt.kernel.sampling import (
    DelayLine,
    arrived,
    mean_command,
    prepare_sample,
    queue_command,
    send,
    tick,
)
from synth.emt.kernel.source import ripple_emf, source_emf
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


class Model(NamedTuple):
    """Everything that the loop reads and changes."""

    clock: Clock
    network: Network
    zero: Network  # has no nodes until the first fault, since nothing else excites it
    faults: Faults
    machines: Machines
    sources: Array
    ripples: Array
    units: Array
    dc_sides: Array
    outer_loops: OuterLoops
    pcc_node: int
    pcc_voltages: DelayLine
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
        turn = turned(turn * clock.half_turn * clock.half_turn, 0.0)
        step += 1
        _step_controllers(model, step, turn)
        move_states(model.machines, clock.step_s, clock)  # late, so as not to wait for their rates
        if (
            not damped_until
            or (step - damped_until) * clock.step_s * clock.nominal_rad_s > math.tau
        ):
            note_lasting_currents(model.units)
        if step % STEPS_PER_LOOK == 0:
            stop, culprit = _find_divergence(model)
        if extinguished and stop == Stop.DONE:
            stop = Stop.CURRENT_ZERO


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
            advance_machines(model.machines, network.nodes, network.branches, turn, clock)
    if damped:
        forget_impulses(network, clock)
        forget_impulses(model.zero, clock)
    return extinguished


@device
def _drive_branches(model: Model, time_s: float, turn: complex) -> None:
    branches = model.network.branches
    for k in range(len(model.machines.data)):
        emf = machine_emf(model.machines, k, model.clock)
        branches[model.machines.data[k].branch].emf = turn * emf
    for source in model.sources:
        branches[source.branch].emf = turn * source_emf(source, time_s)
    for ripple in model.ripples:
        branches[ripple.branch].emf += turn * ripple_emf(ripple, time_s)


@device
def _inject_units(model: Model, turn: complex) -> None:
    clock, nodes = model.clock, model.network.nodes
    for k in range(len(model.units)):
        unit = model.units[k]
        if not unit.connected:
            continue
        if unit.sampled:
            unit.bridge = turn * mean_command(unit)
            drive_converter(unit, unit.bridge)
        else:
            unit.frame = turn * unit.direction
            drive_converter(unit, known_command(unit))
            if unit.limited:
                expected = nodes[unit.node].previous_voltage * clock.half_turn * clock.half_turn
                apply_limits(unit, expected, model.dc_sides[k].voltage)
        nodes[unit.node].voltage += unit.share * unit.norton_current


@device
def _commit_units(model: Model, time_s: float, at_middle: bool, new: float, old: float) -> None:
    step_s = model.clock.step_s
    for k in range(len(model.units)):
        unit, dc = model.units[k], model.dc_sides[k]
        if unit.connected:
            solution = solve_converter(unit, model.network.nodes[unit.node].voltage)
            if at_middle:
                if not unit.sampled:
                    unit.bridge = advance_loops(unit, solution, dc.voltage, time_s)
                unit.bridge_power = (unit.bridge * solution[0].conjugate()).real
            commit_converter(unit, solution, new, old)
    if at_middle:
        for k in range(len(model.units)):
            if model.units[k].connected:
                advance_dc_side(model.dc_sides[k], model.units[k].bridge_power, time_s, step_s)


@device
def _step_controllers(model: Model, step: int, turn: complex) -> None:
    """Each stage runs over all units before the next, so that the processor overlaps them."""
    clock, meters, loops, units = model.clock, model.meters, model.outer_loops, model.units
    if not len(units):
        return
    back = turn.conjugate()
    pcc_voltage = end_voltage(model.network.nodes[model.pcc_node], clock)
    count_turns(meters.counters[len(units)], pcc_voltage * back)
    send(model.pcc_voltages, step, magnitude(pcc_voltage))
    watch_pcc(model.watch, step, magnitude(pcc_voltage), meters.counters[len(units)], clock)
    to_nominal, on_the_step = back * clock.half_turn.real, arrived(model.pcc_voltages, step, 0.0)
    for k in range(len(units)):
        unit = units[k]
        if unit.connected:
            count_turns(meters.counters[k], unit.voltage_history * back)
            tick(unit, to_nominal)
        if unit.due:
            age = unit.sample_age
            sense(
                loops.data[k],
                unit,
                arrived(model.pcc_voltages, step, age) if age else on_the_step,
                clock,
            )
    for k in range(len(units)):
        if units[k].due:
            step_controller(loops.data[k], loops.panels, loops.memory)
    for k in range(len(units)):
        unit, loop = units[k], loops.data[k]
        if unit.due:
            rest_s = act(loop, unit, clock)
            if unit.sampled:
                time_s = (step - unit.sample_age) * clock.step_s
                queue_command(unit, sampled_command(unit, model.dc_sides[k].voltage, time_s))
            move_reference(loop, unit, clock, rest_s)
        if unit.sampled:
            prepare_sample(unit, to_nominal)
    if len(meters.probe):
        probed = meters.probed_unit
        if units[probed].due:
            late_pu = arrived(model.pcc_voltages, step, units[probed].sample_age)
            loop, dc = loops.data[probed], model.dc_sides[probed]
            probe_controller(meters.probe, loop, units[probed], dc, late_pu)


@device
def _find_divergence(model: Model) -> tuple[Stop, int]:
    for k in range(len(model.machines.states)):
        if abs(model.machines.states[k].speed - 1) > MOST_FREQUENCY_DEVIATION_PU:
            return Stop.MACHINE_SPEED, k
    for k in range(len(model.units)):
        unit = model.units[k]
        if squared(unit.voltage_history) > MOST_VOLTAGE_PU**2:
            return Stop.TERMINAL_VOLTAGE, k
        loop = model.outer_loops.data[k]  # a fast PLL may leap for a moment, as the phase jumps
        held = loop.pll_integral / model.clock.nominal_rad_s if loop.follows else loop.frequency
        if squared(held) > MOST_FREQUENCY_DEVIATION_PU**2:
            return Stop.COMPLEX_FREQUENCY, k
        if not LEAST_REFERENCE_PU < unit.reference_magnitude < MOST_VOLTAGE_PU:
            return Stop.VOLTAGE_REFERENCE, k
        if model.dc_sides[k].voltage < COLLAPSED_DC_VOLTAGE_PU:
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
    for k in range(len(model.units)):
        read_unit(meters, k, model.units[k], model.outer_loops.data[k], model.dc_sides[k], clock)
    for reading in meters.pcc:
        voltage = end_voltage(nodes[model.pcc_node], clock)
        counter = meters.counters[len(model.units)]
        delivered = delivered_current(meters, model.network, model.units, model.pcc_node, clock)
        read_port(reading, voltage, _zero_sequence(model, model.pcc_node), delivered, counter)
    for column in range(len(meters.chosen)):
        meters.samples[row, column] = meters.readings[meters.chosen[column]]


@device
def _zero_sequence(model: Model, node: int) -> float:
    if not len(model.zero.nodes):
        return 0.0
    return end_voltage(model.zero.nodes[node], model.clock).real
