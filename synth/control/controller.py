"""The whole controller, from the three phases that it measures to those that it asks for."""

from dataclasses import dataclass
from typing import NamedTuple

from synth.control.arithmetic import (
    LEAST_VOLTAGE_PU,
    direction_of,
    magnitude,
    small_turn,
    squared,
    turned,
)
from synth.control.droop import start_droop
from synth.control.inner_loops import start_inner_loops
from synth.control.limits import start_limits
from synth.control.outer_loop import command_of, held_voltage
from synth.control.primitives import clear
from synth.control.protection import protect, start_relay
from synth.control.records import Meters, Sample, Settings, State
from synth.control.start_records import RAMPING_STAGE, RUNNING_STAGE, TRIPPED_STAGE, WAITING_STAGE
from synth.control.start_up import (
    DEAD_BELOW_PU,
    approach_set_points,
    is_in_step,
    step_not_running,
    stop_driving,
)
from synth.control.transfer import start_transfer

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
    weight_down: float = 0.0  # From the plant controller: its change of the weight downwards; or 0
    weight_up: float = 0.0  # From the plant controller: its change of the weight upwards; or 0
    p_shift: float = 0.0  # From the plant controller: power to add, on the rating; or 0


class BridgeVoltage(NamedTuple):
    ea: float  # Voltage for the bridge, phase a
    eb: float  # Voltage for the bridge, phase b
    ec: float  # Voltage for the bridge, phase c


def controller_init(state: State, unit: Settings, measured: Measurements) -> BridgeVoltage:
    """On a live circuit, take these measurements as the steady state and the set points.

    The offsets play no part. On a dead circuit, the steps that follow start the unit by themselves.
    """
    seen = _in_frame(measured, 1 + 0j, 0j, 0.0)
    bridge = seen.voltage + unit.choke * seen.current
    start(state, unit, seen, bridge)
    if magnitude(seen.voltage) < DEAD_BELOW_PU:
        stop_driving(state, unit, seen, WAITING_STAGE)
    return _phases(state, unit, bridge)


def controller_step(state: State, unit: Settings, measured: Measurements) -> BridgeVoltage:
    """Call it once in each period_s. Apply the result one sample later, and hold it for one."""
    _turn_frame(state, unit, measured)
    seen = _eased_in(state, unit, measured)
    if state.starting.stage == RUNNING_STAGE:
        step_relay(state, unit, seen)
        if state.relay.trip == 0:
            approach_set_points(state, unit)
            meters = Meters()
            command = unit.law.step(state, unit, seen, meters)
            return _phases(state, unit, command)
        stop_driving(state, unit, seen, TRIPPED_STAGE)
    bridge = step_not_running(state, unit, seen)
    if is_in_step(state, unit):
        _take_over(state, unit, seen)
    return _phases(state, unit, bridge)


def controller_trip(state: State) -> float:
    """0, or why it has tripped: 1 and 2 a low and a high voltage, 3 and 4 such a frequency."""
    return state.relay.trip


def controller_running(state: State) -> float:
    """1 while it drives current. At 0 it waits or has tripped, and the bridge may be blocked."""
    is_ramping = state.starting.stage == RAMPING_STAGE
    return 1.0 if is_ramping or state.starting.stage == RUNNING_STAGE else 0.0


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
    start_transfer(state.transfer, command_of(seen))
    start_relay(state.relay, unit.protection, seen.voltage, seen.output)
    state.square_memory = squared(seen.output)
    state.voltage_set_point = held_voltage(unit, seen)
    state.power_set_point = unit.law.set_point(state, unit, seen)


def step_relay(state: State, unit: Settings, seen: Sample) -> None:
    """With local feedback, no measurement from the PCC arrives."""
    measured = 0.0 if unit.local_feedback else seen.pcc_voltage
    protect(
        state.relay,
        unit.protection,
        seen.voltage,
        seen.output,
        measured,
        unit.period_s,
        unit.nominal_rad_s,
    )


def _take_over(state: State, unit: Settings, seen: Sample) -> None:
    frame = state.nominal
    slip = state.starting.wave.slip
    start(state, unit, seen, seen.voltage + unit.choke * seen.current)
    state.nominal = frame
    state.is_running = True
    state.starting.slip = slip
    state.starting.left = 1.0


def _turn_frame(state: State, unit: Settings, measured: Measurements) -> None:
    if state.is_running:
        slip_rad = unit.period_s * unit.nominal_rad_s * state.starting.slip * state.starting.left
        state.nominal = turned(state.nominal, unit.sample_turn * small_turn(slip_rad))
    else:
        # However long ago the start was, the voltage is where it was in the nominal frame.
        then = direction_of(state.smooth_voltage * state.direction)
        now = direction_of(_space_vector(measured.va, measured.vb, measured.vc))
        state.nominal = now * then.conjugate() if state.starting.stage == RUNNING_STAGE else 1 + 0j
        state.is_running = True


def _eased_in(state: State, unit: Settings, m: Measurements) -> Sample:
    """On the way to the set points, the host's offsets and the sun's power count only in part."""
    left = state.starting.left
    offset = (1 - left) * complex(m.p_offset, -m.q_offset)
    if unit.followed_part > 0:
        offset -= left * (unit.followed_part * m.p_available - state.initial_power)
    return _in_frame(m, state.nominal, offset, (1 - left) * m.v_offset)


def _space_vector(a: float, b: float, c: float) -> complex:
    return complex((2 * a - b - c) / 3, (b - c) / ROOT_3)


def _in_frame(m: Measurements, frame: complex, offset: complex, v_offset: float) -> Sample:
    voltage = _space_vector(m.va, m.vb, m.vc) * frame.conjugate()
    current = _space_vector(m.ia, m.ib, m.ic) * frame.conjugate()
    output = _space_vector(m.ioa, m.iob, m.ioc) * frame.conjugate()
    return Sample(
        voltage,
        current,
        output,
        m.vdc,
        m.v_pcc,
        offset,
        v_offset,
        m.charge,
        m.p_available,
        m.p_pcc,
        m.weight_down,
        m.weight_up,
        m.p_shift,
        0.0,
    )


def _phases(state: State, unit: Settings, command: complex) -> BridgeVoltage:
    """Turned ahead for the time that they take to act."""
    e = command * state.nominal * unit.delay_turn
    across = ROOT_3 * e.imag
    return BridgeVoltage(e.real, 0.5 * (across - e.real), -0.5 * (across + e.real))
