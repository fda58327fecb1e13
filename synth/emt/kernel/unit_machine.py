"""A synchronous machine as a unit of the fleet.

The unit's circuit is its stator: the bridge is its EMF, the filter is ra + jx″, and there is no
capacitor. Its controller's command is the pair of orders to its gate and its var controller.
"""

from synth.control.arithmetic import magnitude
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device
from synth.emt.kernel.converter import Converters, drive_circuit, solve_circuit
from synth.emt.kernel.machine_controls import control_vars
from synth.emt.kernel.network import extrapolated
from synth.linear.system import Array

_ROUNDING_PU = 1e-9


@device
def drive_stator(machine: Record, circuit: Record, order: complex, emf: complex) -> None:
    machine.order = order - machine.initial_order
    circuit.bridge = emf
    drive_circuit(circuit, emf)


@device
def sense_stator(
    machine: Record, x: Record, circuit: Record, nodes: Array, clock: Clock, dx: Record
) -> tuple[complex, float]:
    """The current and the voltage's magnitude at the middle of the step.

    Without a capacitor the terminal has no state, and the midpoint rule would ring there.
    """
    _, voltage, current = solve_circuit(circuit, nodes[circuit.node].voltage)
    at_end = extrapolated(voltage, machine.terminal, clock)
    circuit.voltage_history, machine.terminal = at_end * (1 / clock.half_turn.real), voltage
    control_vars(machine, x, (voltage * current.conjugate()).imag, magnitude(voltage), dx)
    return current, magnitude(voltage)


@device
def report_machine(
    machine: Record, x: Record, dx: Record, units: Converters, time_s: float, clock: Clock
) -> None:
    """Tell the unit its shaft's power and its speed at the step's end, and note the limits."""
    units.circuits[machine.unit].bridge_power = machine.shaft_power
    units.samples[machine.unit].speed = x.speed + 0.5 * clock.step_s * dx.speed - 1
    if machine.field_excess:
        machine.field_limited_s = min(machine.field_limited_s, time_s)
        machine.forced_s += clock.step_s
    wanted = (machine.order.real - x.valve) * machine.valve_per_s
    if abs(wanted - dx.valve) > _ROUNDING_PU * machine.valve_per_s:
        if abs(dx.valve) < machine.opening_per_s:
            machine.gate_limited_s = min(machine.gate_limited_s, time_s)
        else:
            machine.gate_rate_limited_s = min(machine.gate_rate_limited_s, time_s)
            machine.hurried_s += clock.step_s
