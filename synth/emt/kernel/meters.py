"""What a run can record. The field names here are the names of the signals in a trace."""

import math
from typing import NamedTuple

from synth.control.arithmetic import magnitude, quotient, squared
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device, record_type
from synth.emt.kernel.converter import Converters
from synth.emt.kernel.dc_side import charge
from synth.emt.kernel.faults import phase_value
from synth.emt.kernel.network import Network, end_voltage
from synth.linear.system import Array

PHASE_B = complex(-0.5, math.sqrt(0.75))
PHASE_C = PHASE_B.conjugate()

WAVEFORMS = ("va_pu", "vb_pu", "vc_pu", "ia_pu", "ib_pu", "ic_pu")
SCHEDULED = ("weight_down", "weight_up", "shift_pu")  # only a plant controller gives these
OF_A_MACHINE = ("gate_pu", "field_pu", "load_angle_deg")
_PORT = "p_pu q_pu rho_pu sigma_pu v_pu angle_rad " + " ".join(WAVEFORMS)
MACHINE_READING = record_type(real="w_pu pe_pu qe_pu efd_pu tm_pu")
BUS_READING = record_type(real="v_pu va_pu vb_pu vc_pu")
PCC_READING = record_type(real=_PORT)
UNIT_READING = record_type(
    real=_PORT + " reference_rad epsilon_pu omega_pu current_pu vdc_pu source_pu energy_mj"
    " charge_percent trip_cause " + " ".join(SCHEDULED + OF_A_MACHINE)
)
ANGLE_COUNTER = record_type(real="turns", phasor="phasor")
PROBE = record_type(
    real="voltage_error dc_voltage pcc_voltage charge available pcc_power"
    " weight_down weight_up p_shift speed",
    phasor="drive answer voltage current output command",
)
CROSSING = record_type(index="branch", real="sign")


class Meters(NamedTuple):
    machines: Array
    buses: Array
    pcc: Array  # one record, or none where there is no fleet
    units: Array
    readings: Array  # the four arrays above, as one array of floats
    counters: Array  # of each unit's terminal angle, and last of the PCC's
    chosen: Array  # the positions in `readings` that are kept
    samples: Array  # one row per sample
    steps_per_sample: int
    base_mva: float
    into_pcc: Array  # the plant's own branches that end there
    pcc_admittance: complex  # G + jB of the plant's own shunts there
    probed_unit: int
    probe: Array  # the probed controller's `PROBE` at each sample; or none
    probed: Array  # its one entry counts those


@device
def count_turns(counter: Record, phasor: complex) -> None:
    """Note each crossing of the negative real axis, so that no angle has to be taken each step."""
    last = counter.phasor
    if (phasor.imag < 0) != (last.imag < 0):
        forwards = last.real * phasor.imag - last.imag * phasor.real > 0
        if forwards == (phasor.imag < 0):
            counter.turns += 1 if forwards else -1
    counter.phasor = phasor


@device
def counted_angle(counter: Record) -> float:
    upper = math.atan2(abs(counter.phasor.imag), counter.phasor.real)
    return (-upper if counter.phasor.imag < 0 else upper) + math.tau * counter.turns


@device
def read_bus(reading: Record, voltage: complex, zero_sequence: float) -> None:
    reading.v_pu = magnitude(voltage)
    reading.va_pu = voltage.real + zero_sequence
    reading.vb_pu = phase_value(voltage, PHASE_B) + zero_sequence
    reading.vc_pu = phase_value(voltage, PHASE_C) + zero_sequence


@device
def read_port(
    reading: Record, voltage: complex, zero_sequence: float, current: complex, counter: Record
) -> None:
    """A place where the fleet or one unit delivers current, on the system base."""
    read_bus(reading, voltage, zero_sequence)
    power = voltage * current.conjugate()
    normalised = quotient(current, voltage)
    reading.p_pu, reading.q_pu = power.real, power.imag
    reading.rho_pu, reading.sigma_pu = normalised.real, -normalised.imag
    reading.angle_rad = counted_angle(counter)
    reading.ia_pu = current.real
    reading.ib_pu = phase_value(current, PHASE_B)
    reading.ic_pu = phase_value(current, PHASE_C)


@device
def delivered_current(
    meters: Meters, network: Network, units: Array, pcc_node: int, clock: Clock
) -> complex:
    """What leaves the plant at the PCC."""
    histories, node = 0j, network.nodes[pcc_node]
    for unit in units:
        if unit.node == pcc_node:
            histories += unit.share * unit.output_history
    for crossing in meters.into_pcc:
        histories += crossing.sign * network.branches[crossing.branch].history
    rate = (node.history - node.voltage) * clock.carry * clock.half_turn
    kept = meters.pcc_admittance.real * end_voltage(node, clock) + meters.pcc_admittance.imag * rate
    return clock.half_turn.real * histories - kept


@device
def read_machine(
    reading: Record, machine: Record, x: Record, voltage: complex, current: complex
) -> None:
    power = voltage * current.conjugate()
    reading.w_pu = x.speed
    reading.pe_pu, reading.qe_pu = power.real, power.imag
    reading.efd_pu = _field_voltage(machine, x)
    reading.tm_pu = machine.shaft_power / machine.per_size


@device
def _field_voltage(machine: Record, x: Record) -> float:
    regulated = x.regulator if machine.regulator_per_s else machine.field
    return float(machine.initial_field + (x.rotating if machine.rotating_per_s else regulated))


@device
def read_unit_machine(reading: Record, machine: Record, x: Record) -> None:
    """After `read_unit`."""
    reading.reference_rad = x.angle
    reading.omega_pu = 0.0 if machine.tripped else x.speed - 1
    reading.gate_pu = machine.initial_gate + x.valve / machine.turbine_gain
    reading.field_pu = _field_voltage(machine, x)
    reading.load_angle_deg = 0.0 if machine.tripped else math.degrees(x.angle - reading.angle_rad)


@device
def read_unit(meters: Meters, k: int, units: Converters, clock: Clock) -> None:
    circuit, dc, own = units.circuits[k], units.dc_sides[k], units.meters[k]
    reading, scale = meters.units[k], clock.half_turn.real
    current = circuit.share * scale * circuit.output_history
    read_port(reading, scale * circuit.voltage_history, 0.0, current, meters.counters[k])
    reading.reference_rad = own.angle_rad
    reading.epsilon_pu, reading.omega_pu = own.frequency.real, own.frequency.imag
    reading.current_pu = scale * magnitude(circuit.current_history)
    reading.vdc_pu = dc.voltage
    reading.source_pu = circuit.share * dc.power
    reading.energy_mj = circuit.share * meters.base_mva * dc.drawn_s
    reading.charge_percent = 100 * charge(dc)
    reading.trip_cause = own.trip


@device
def note_lasting_currents(units: Converters) -> None:
    for k in range(len(units.circuits)):
        own, current = units.meters[k], units.circuits[k].current_history
        own.lasting_current_squared = max(own.lasting_current_squared, squared(current))


@device
def probe_controller(meters: Meters, units: Converters) -> None:
    """Keep its last sample, if that is a new one."""
    own, seen = units.meters[meters.probed_unit], units.samples[meters.probed_unit]
    if own.samples > meters.probed[0]:
        row, meters.probed[0] = meters.probe[own.samples], own.samples
        row.drive, row.voltage_error, row.answer = own.drive, own.voltage_error, own.answer
        row.voltage, row.current, row.output = seen.voltage, seen.current, seen.output
        row.dc_voltage, row.pcc_voltage = seen.dc_voltage, seen.pcc_voltage
        row.charge, row.available, row.pcc_power = seen.charge, seen.available, seen.pcc_power
        row.weight_down, row.weight_up, row.p_shift = seen.weight_down, seen.weight_up, seen.p_shift
        row.speed, row.command = seen.speed, own.command
