"""How a controller tells a dip, a swell or an unbalance from normal operation.

A unit that supports the voltage hides a dip from its own terminal. So it estimates the PCC's
voltage from its own current, and compares that with what it remembers as normal.
docs/simulator.md states the settings.
"""

from synth.control.arithmetic import LEAST_VOLTAGE_PU, along, clip, magnitude
from synth.control.dc_limits import QUICK_S, RECOVERY_S
from synth.control.fault_records import Sequences
from synth.control.records import Sample, Settings, State

SEQUENCE_BANDWIDTH = 0.7  # times the nominal frequency. It is also the damping ratio.
SUPPORT_FROM, SUPPORT_TO = 0.04, 0.06  # this and the next three: in parts of the normal voltage
FAULT_DEPTH, SURE_DEPTH = 0.12, 0.3
FAULT_UNBALANCE = 0.045
JUMP = 0.03
RATED_BAND = 0.105  # of the rated voltage, within which there is no dip or swell
RELEASE = 0.67  # of the depth and the unbalance, at which a fault is over
SLEW_PER_S = 4.0  # a dip counts no faster, so that the notch of a switching is none
NORMAL_S, LASTING_S = 1.0, 60.0  # how soon a voltage becomes normal: near the last one, and beyond
LEAST_NORMAL_PU = 0.9
STUCK_PU = 1e-5  # a measurement that moves less is not being driven
UNBALANCE_LAG_S = 0.025
LAST_STEP = 1.25  # of a ramp or a wait, in samples. With a whole one, rounding would decide.


def start_dips(state: State, unit: Settings, seen: Sample) -> None:
    back = state.direction.conjugate()
    state.dip.voltage.positive = seen.voltage * back
    state.dip.output.positive = seen.output * back
    state.normal.level = max(magnitude(pcc_positive(state, unit)), LEAST_VOLTAGE_PU)
    state.dip.arrived = seen.pcc_voltage
    state.normal.arrived = max(seen.pcc_voltage, LEAST_VOLTAGE_PU)
    state.normal.terminal = state.initial_voltage
    state.normal.reference = state.reference
    state.normal.current = seen.current * back
    state.freeze_factor = 1.0


def watch_voltage(state: State, unit: Settings, seen: Sample) -> None:
    """Take a sample. In a fault the freeze factor is 0, and it thaws once the voltage is steady."""
    back = state.direction.conjugate()
    state.dip.rest = _track(state.dip.voltage, unit, seen.voltage * back)
    _track(state.dip.output, unit, seen.output * back)
    state.dip.flux *= unit.sample_turn.conjugate()
    state.dip.flux += (state.dip.rest - state.dip.flux) * (unit.nominal_rad_s * unit.period_s)
    _measure(state, unit)

    state.dip.stale_s = max(state.dip.stale_s - unit.period_s, 0.0)
    if jump(state) != 0 or abs(state.dip.fall - state.dip.recent_fall) > FAULT_DEPTH:
        state.dip.stale_s = unit.fault.voltage_delay_s + LAST_STEP * unit.period_s
    depth = _judged_depth(state, unit, seen)
    severity = max(depth, state.dip.unbalance / FAULT_UNBALANCE)
    state.dip.is_fault = severity > (RELEASE if state.dip.is_fault else 1.0)
    if state.dip.is_fault:
        state.freeze_factor = _ramped(state.freeze_factor, 0.0, unit.period_s / QUICK_S)
    elif jump(state) == 0:
        state.freeze_factor = _ramped(state.freeze_factor, 1.0, unit.period_s / RECOVERY_S)


def jump(state: State) -> float:
    """By how much the PCC's voltage has just risen, or 0 if that is little or has not lasted."""
    risen = state.dip.recent_fall - state.dip.fall
    return risen if min(abs(risen), abs(state.dip.recent_fall)) > JUMP else 0.0


def dip_factor(state: State) -> float:
    """From 0 near the normal voltage to 1, in a dip or a swell that has lasted."""
    return along(min(abs(state.dip.fall), 2 * abs(state.dip.recent_fall)), SUPPORT_FROM, SUPPORT_TO)


def is_unbalanced(state: State) -> bool:
    return state.dip.unbalance > RELEASE * FAULT_UNBALANCE


def voltage_thaw(state: State) -> float:
    """The freeze factor of the voltage control, which also waits for a late measurement."""
    return 0.0 if state.dip.stale_s > 0 else state.freeze_factor


def pcc_power(state: State, seen: Sample) -> float:
    """Or 0, which moves none of the bounds that keep the export and import limits."""
    return seen.pcc_power if voltage_thaw(state) == 1 else 0.0


def pcc_positive(state: State, unit: Settings) -> complex:
    return state.dip.voltage.positive - unit.fault.to_pcc * state.dip.output.positive


def remember(state: State, unit: Settings, seen: Sample, drive: complex, deviation: float) -> None:
    """However slowly the voltage sinks, a low one never becomes normal."""
    level = magnitude(pcc_positive(state, unit))
    if level > min(LEAST_NORMAL_PU, (1 - JUMP) * state.initial_voltage):
        is_calm = abs(state.dip.fall) < JUMP and voltage_thaw(state) == 1
        weight = unit.period_s / (NORMAL_S if is_calm else LASTING_S)
        state.normal.level += weight * (level - state.normal.level)
        state.normal.arrived += weight * (state.dip.arrived - state.normal.arrived)
        state.normal.terminal += weight * (magnitude(seen.voltage) - state.normal.terminal)
        state.normal.reference += weight * (state.reference - state.normal.reference)
        weight *= state.freeze_factor
        current = seen.current * state.direction.conjugate()
        state.normal.frequency += weight * (state.frequency.imag - state.normal.frequency)
        state.normal.current += (current - state.normal.current) * weight
        state.normal.drive += (drive - state.normal.drive) * weight
        state.normal.deviation += weight * (deviation - state.normal.deviation)


def _measure(state: State, unit: Settings) -> None:
    """Both grow slowly and fade at once. A deep dip, or one at the limit, is not in doubt.

    What the unit's own voltage control has brought about is neither a dip nor a swell.
    """
    fall = 1 - magnitude(pcc_positive(state, unit)) / state.normal.level
    fall += clip(2 * state.dip.own_rise, -max(fall, 0.0), -min(fall, 0.0))
    negative = state.dip.voltage.negative
    negative -= unit.fault.to_pcc.conjugate() * state.dip.output.negative
    most = SLEW_PER_S * unit.period_s
    if not state.overcurrent and abs(fall) < SURE_DEPTH:
        fall = clip(fall, min(state.dip.fall, 0.0) - most, max(state.dip.fall, 0.0) + most)
    state.dip.fall = fall
    state.dip.recent_fall += (fall - state.dip.recent_fall) * unit.period_s / RECOVERY_S
    back = unit.sample_turn.conjugate()
    state.dip.negative *= back * back
    state.dip.negative += (negative - state.dip.negative) * (unit.period_s / UNBALANCE_LAG_S)
    lasting = min(magnitude(state.dip.negative), state.dip.unbalance + most)
    state.dip.unbalance = min(magnitude(negative), lasting)


def _judged_depth(state: State, unit: Settings, seen: Sample) -> float:
    """Of a dip. The estimate is prompt, but the unit's own current can mislead it.

    So once the measurement from the PCC has caught up, that has the last word on a shallow one.
    """
    state.dip.arrived += (seen.pcc_voltage - state.dip.arrived) * (0.5 * unit.period_s / QUICK_S)
    estimated = _depth(state.dip.fall, magnitude(pcc_positive(state, unit)))
    is_stuck = abs(seen.pcc_voltage - state.normal.arrived) < STUCK_PU
    if unit.local_feedback or is_stuck or state.dip.stale_s > 0 or state.dip.fall > SURE_DEPTH:
        return estimated
    measured = _depth(1 - state.dip.arrived / state.normal.arrived, state.dip.arrived)
    return measured if state.dip.is_fault else min(estimated, measured)


def _depth(fall: float, level: float) -> float:
    """It is 1 where a fault begins. The return from a sag that had become normal is no swell."""
    return min(abs(fall) / FAULT_DEPTH, (1 - level if fall > 0 else level - 1) / RATED_BAND)


def _ramped(value: float, goal: float, step: float) -> float:
    if abs(goal - value) < LAST_STEP * step:
        return goal
    return value + (step if goal > value else -step)


def _track(sequences: Sequences, unit: Settings, signal: complex) -> complex:
    """Each sequence is a lag on what the other leaves of the signal. Returns what both leave.

    That is taken halfway through the step, so that it has all of the highest frequencies.
    """
    back = unit.sample_turn.conjugate()
    sequences.negative *= back * back
    weight = SEQUENCE_BANDWIDTH * unit.nominal_rad_s * unit.period_s
    rest = (signal - sequences.positive - sequences.negative) * (1 / (1 + weight))
    sequences.positive += rest * weight
    sequences.negative += rest * weight
    return rest
