"""The ideal converter of format 1: grid-forming, with no delay, and limited only in size.

Stored designs must keep their traces, so this device is frozen: it shares no equation with
`synth.control`. Its cascade is solved together with the circuit. A limit that acts is a correction
inside the Norton source, and leaves the network's matrix as it is. Its outer loop runs once in each
step. While a limit acts, the reference is drawn towards the terminal's voltage. Early in a deep dip
that pull and the outer loop freeze.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from synth.control.arithmetic import (
    along,
    clip,
    excess_over,
    magnitude,
    quotient,
    small_growth,
    small_turn,
    squared,
    turned,
)
from synth.control.primitives import Filter
from synth.control.records import Settings, State
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, copied, device, record_type
from synth.emt.kernel.converter import Converters, Solution, drive_circuit, solve_circuit
from synth.emt.kernel.filters import FILTER, FILTER_STATE, lay_out, step_filter
from synth.linear.system import Array, System

MODULATION_LIMIT, PULL_PER_S, LIMIT_ITERATIONS = 1.5, 100.0, 40
FROZEN_BELOW_PU, FREE_ABOVE_PU, LONGEST_FREEZE_S, THAW_S = 0.7, 0.9, 0.35, 0.1

IDEAL = record_type(
    np.dtype([("outer_loop", FILTER), ("memory", FILTER_STATE)]),
    flag="local_feedback limited",
    real="""
        capacitor current_limit voltage_kp voltage_ki current_kp current_ki
        voltage_gain current_gain per_power voltage_set_point reference freeze_factor limited_s
    """,
    phasor="""
        choke power_set_point direction frame
        voltage_integral current_integral current_excess voltage_excess
    """,
)


class Ideal(NamedTuple):
    units: Array
    memory: Array  # of the filters


def ideal_converters(
    settings: Sequence[Settings], states: Sequence[State], loops: Iterable[System], circuits: Array
) -> Ideal:
    """Also closes the loops of their circuits."""
    units, circuits = copied(IDEAL, settings, states), circuits[: len(settings)]
    half_s = np.array([each.period_s / 2 for each in settings])
    units["per_power"] = circuits["share"] / np.square([each.initial_voltage for each in states])
    units["current_gain"] = inner = units["current_kp"] + half_s * units["current_ki"]
    units["voltage_gain"] = outer = units["voltage_kp"] + half_s * units["voltage_ki"]
    circuits["by_current"], circuits["by_output"] = units["choke"] - inner, inner
    circuits["by_voltage"] = 1 + inner * (1j * units["capacitor"] - outer)
    filters = [Filter(g, each.period_s) for each, g in zip(settings, loops, strict=False)]
    return Ideal(units, lay_out(filters, units["outer_loop"], units["memory"]))


@device
def drive_ideal(ideal: Ideal, units: Converters, nodes: Array, turn: complex, clock: Clock) -> None:
    """The limits go by the node's last voltage, which reaches them only through the transformer."""
    for k in range(len(ideal.units)):
        unit, circuit = ideal.units[k], units.circuits[k]
        if not circuit.connected:
            continue
        unit.frame = turn * unit.direction
        drive_circuit(circuit, _known_command(unit))
        for _ in range(LIMIT_ITERATIONS if unit.limited else 0):
            expected = nodes[circuit.node].previous_voltage * clock.half_turn * clock.half_turn
            current, _, bridge, _ = _demands(unit, solve_circuit(circuit, expected))
            current = excess_over(current, unit.current_limit)
            bridge = excess_over(bridge, MODULATION_LIMIT * units.dc_sides[k].voltage)
            change = squared(current - unit.current_excess) + squared(bridge - unit.voltage_excess)
            unit.current_excess, unit.voltage_excess = current, bridge
            drive_circuit(circuit, _known_command(unit))
            if change < 1e-12:
                break


@device
def integrate_ideal(
    unit: Record, meters: Record, solved: Solution, dc_voltage: float, time_s: float, step_s: float
) -> complex:
    """Step the cascade's integrators, with back-calculation. Returns the bridge's voltage."""
    current, voltage_error, bridge, current_error = _demands(unit, solved)
    if unit.limited:
        voltage_error -= _anti_windup(unit)
        current_error -= unit.voltage_excess * (1 / unit.current_kp)
    unit.voltage_integral += step_s * unit.voltage_ki * voltage_error
    unit.current_integral += step_s * unit.current_ki * current_error
    command = (bridge - unit.voltage_excess) * unit.frame
    unit.limited = False
    if squared(current) > unit.current_limit**2:
        unit.limited, meters.current_limited_s = True, min(meters.current_limited_s, time_s)
    if squared(bridge) > (MODULATION_LIMIT * dc_voltage) ** 2:
        unit.limited, meters.modulation_limited_s = True, min(meters.modulation_limited_s, time_s)
    if not unit.limited:
        unit.current_excess = unit.voltage_excess = 0j
    return command


@device
def step_ideal(ideal: Ideal, units: Converters, pcc_pu: float, back: complex, clock: Clock) -> None:
    """Each stage runs over all units before the next, so that the processor overlaps them."""
    for k in range(len(ideal.units)):
        if units.circuits[k].connected:
            seen = units.samples[k]
            seen.dc_voltage, seen.pcc_voltage = units.dc_sides[k].voltage, pcc_pu
            _sense(ideal.units[k], units.circuits[k], seen, units.meters[k], back, clock.step_s)
    for k in range(len(ideal.units)):
        if units.circuits[k].connected:
            unit, m = ideal.units[k], units.meters[k]
            m.answer = step_filter(unit.outer_loop, unit.memory, m.drive, m.voltage_error)
    for k in range(len(ideal.units)):
        if units.circuits[k].connected:
            _move_reference(ideal.units[k], units.meters[k], clock)


@device
def _known_command(unit: Record) -> complex:
    """The part of the bridge's voltage that depends on no measurement."""
    pushed = unit.voltage_gain * unit.reference + unit.voltage_integral - unit.current_excess
    return unit.frame * (unit.current_gain * pushed + unit.current_integral - unit.voltage_excess)


@device
def _demands(unit: Record, solved: Solution) -> tuple[complex, complex, complex, complex]:
    """What each loop asks for before its own limit, and its error, in the unit's frame."""
    back = unit.frame.conjugate()
    i, v, i_o = solved[0] * back, solved[1] * back, solved[2] * back
    voltage_error = unit.reference - v
    current = i_o + 1j * unit.capacitor * v + unit.voltage_gain * voltage_error
    current += unit.voltage_integral
    current_error = current - unit.current_excess - i
    bridge = v + unit.choke * i + unit.current_gain * current_error + unit.current_integral
    return current, voltage_error, bridge, current_error


@device
def _anti_windup(unit: Record) -> complex:
    excess = unit.current_excess + unit.voltage_excess * (1 / unit.current_kp)
    return excess * (1 / unit.voltage_kp)


@device
def _sense(
    unit: Record, circuit: Record, seen: Record, meters: Record, back: complex, step_s: float
) -> None:
    seen.voltage, seen.output = back * circuit.voltage_history, back * circuit.output_history
    seen.current = back * circuit.current_history
    elapsed_s = step_s if unit.limited else -step_s
    unit.limited_s = clip(unit.limited_s + elapsed_s, 0.0, LONGEST_FREEZE_S + THAW_S)
    unit.freeze_factor = 1.0
    if unit.limited:
        recovered = along(magnitude(seen.voltage), FROZEN_BELOW_PU, FREE_ABOVE_PU)
        unit.freeze_factor = max(recovered, min((unit.limited_s - LONGEST_FREEZE_S) / THAW_S, 1.0))
    power = circuit.share * quotient(seen.output, seen.voltage) - unit.per_power * seen.power_offset
    meters.drive = unit.freeze_factor * (power - unit.power_set_point)
    voltage = magnitude(seen.voltage) if unit.local_feedback else seen.pcc_voltage
    voltage -= unit.voltage_set_point + seen.voltage_offset
    meters.voltage_error = unit.freeze_factor * voltage


@device
def _move_reference(unit: Record, meters: Record, clock: Clock) -> None:
    meters.samples += 1
    meters.frequency = meters.lasting_frequency = meters.answer
    rate = clock.nominal_rad_s * meters.answer
    if unit.limited:
        rate -= PULL_PER_S * unit.freeze_factor / unit.reference * _anti_windup(unit)
    unit.reference *= 1 + small_growth(clock.step_s * rate.real)
    unit.direction = turned(unit.direction, small_turn(clock.step_s * rate.imag))
    meters.reference = unit.reference
    meters.angle_rad += clock.step_s * rate.imag
