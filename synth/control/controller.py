"""The whole controller, from the three phases that it measures to those that it asks for."""

from dataclasses import dataclass
from typing import NamedTuple

from synth.control.arithmetic import LEAST_VOLTAGE_PU, direction_of, magnitude, squared, turned
from synth.control.droop import start_droop
from synth.control.inner_loops import start_inner_loops
from synth.control.limits import start_limits
from synth.control.outer_loop import held_voltage
from synth.control.primitives import clear
from synth.control.protection import start_relay
from synth.control.records import Meters, Sample, Settings, State

ROOT_3 = 3**0.5


@dataclass(frozen=True)
class Measurements:
    va: float = 1.0  # Voltage of the filter's capacitor, phase a
    vb: float = -0.5  # Voltage of the filter's capacitor, phase b
    vc: float = -0.5  # Voltage of the filter's capacitor, phase c
    ia: float = 0.0  # Current out of the bridge, phase a
    ib: float = 0.0  # Current out of the bridge, phase b
    ic: float = 0.0  # Current out of the bridge, phase c
    ioa: float = 0.0  # Current out of the filter, phase a
    iob: float = 0.0  # Current out of the filter, phase b
    ioc: float = 0.0  # Current out of the filter, phase c
    vdc: float = 1.0  # Voltage of the dc link, over its rated value
    v_pcc: float = 1.0  # Voltage magnitude at the PCC, as it arrives
    p_offset: float = 0.0  # Added to the set point of the active power, on the rating
    q_offset: float = 0.0  # Added to the set point of the reactive power, on the rating
    v_offset: float = 0.0  # Added to the set point of the voltage
    charge: float = 0.0  # State of charge, from 0 to 1
    p_available: float = 0.0  # Active power that sun or wind allow, on the rating
    p_pcc: float = 0.0  # Active power at the PCC, on the system base, as it arrives; or 0


class BridgeVoltage(NamedTuple):
    ea: float  # Voltage for the bridge, phase a
    eb: float  # Voltage for the bridge, phase b
    ec: float  # Voltage for the bridge, phase c


def controller_init(state: State, unit: Settings, measured: Measurements) -> BridgeVoltage:
    """Take these measurements as the steady state and the set points. The offsets play no part."""
    seen = _in_frame(measured, 1 + 0j)
    bridge = seen.voltage + unit.choke * seen.current
    start(state, unit, seen, bridge)
    return _phases(state, unit, bridge)


def controller_step(state: State, unit: Settings, measured: Measurements) -> BridgeVoltage:
    """Call it once in each period_s. Apply the result one sample later, and hold it for one."""
    if state.is_running:
        state.nominal = turned(state.nominal, unit.sample_turn)
    else:
        # However long ago the start was, the voltage is where it was in the nominal frame.
        then = direction_of(state.smooth_voltage * state.direction)
        now = direction_of(_space_vector(measured.va, measured.vb, measured.vc))
        state.nominal = now * then.conjugate()
        state.is_running = True
    seen = _in_frame(measured, state.nominal)
    meters = Meters()
    command = unit.law.step(state, unit, seen, meters)
    return _phases(state, unit, command)


def start(state: State, unit: Settings, seen: Sample, bridge: complex) -> None:
    """In the steady state in which this voltage of the bridge gives this sample."""
    reference = seen.voltage + unit.virtual_impedance * seen.output
    clear(state)
    state.nominal = 1 + 0j
    state.direction = direction_of(reference)
    state.reference = max(magnitude(reference), LEAST_VOLTAGE_PU)
    state.initial_voltage = max(magnitude(seen.voltage), LEAST_VOLTAGE_PU)
    start_limits(state, unit, seen)
    start_inner_loops(state, unit, seen, bridge)
    start_droop(state.droop)
    start_relay(state.relay, unit.protection, seen.voltage, seen.output)
    state.square_memory = squared(seen.output)
    state.voltage_set_point = held_voltage(unit, seen)
    state.power_set_point = unit.law.set_point(state, unit, seen)


def _space_vector(a: float, b: float, c: float) -> complex:
    return complex((2 * a - b - c) / 3, (b - c) / ROOT_3)


def _in_frame(m: Measurements, frame: complex) -> Sample:
    voltage = _space_vector(m.va, m.vb, m.vc) * frame.conjugate()
    current = _space_vector(m.ia, m.ib, m.ic) * frame.conjugate()
    output = _space_vector(m.ioa, m.iob, m.ioc) * frame.conjugate()
    offset = complex(m.p_offset, -m.q_offset)
    return Sample(
        voltage,
        current,
        output,
        m.vdc,
        m.v_pcc,
        offset,
        m.v_offset,
        m.charge,
        m.p_available,
        m.p_pcc,
    )


def _phases(state: State, unit: Settings, command: complex) -> BridgeVoltage:
    """Turned ahead for the time that they take to act."""
    e = command * state.nominal * unit.delay_turn
    across = ROOT_3 * e.imag
    return BridgeVoltage(e.real, 0.5 * (across - e.real), -0.5 * (across + e.real))
