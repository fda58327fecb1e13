"""From a dead circuit to the set points.

The unit waits, driving no current, until its bus is live and steady. If it is asked to, it ramps up
a bus that stays dead. The running controller then takes over in the state that it finds, in a frame
that turns with the bus. From there the frame and the set points move to their own values.
"""

from synth.control.black_start import (
    LEAST_LINK_PU,
    can_black_start,
    has_given_up,
    start_ramp,
    step_ramp,
)
from synth.control.idling import idle, start_idling
from synth.control.outer_loop import held_voltage, per_power
from synth.control.protection import has_lasted, track_wave, wave_level
from synth.control.records import Sample, Settings, State
from synth.control.start_records import RAMPING_STAGE, TRIPPED_STAGE, WAITING_STAGE

DEAD_BELOW_PU = 0.5  # no plant is designed to rest there
STEADY_WITHIN_PU = 0.004  # of its own value behind the next lag
STEADY_LAG_S = 0.06
STEADY_FOR_S = 0.1
HELD_LAG_S = 0.02  # against the ripple of a bus that is slightly unbalanced
MOST_SLIP = 0.05


def stop_driving(state: State, unit: Settings, seen: Sample, stage: float) -> None:
    state.starting.stage = stage
    state.starting.wave.early = seen.voltage
    state.starting.wave.late = seen.voltage
    state.starting.left = 0.0
    start_idling(state, unit, seen)


def step_not_running(state: State, unit: Settings, seen: Sample) -> complex:
    """Returns the bridge's voltage, in the nominal frame."""
    track_wave(state.starting.wave, seen.voltage, unit.period_s, unit.nominal_rad_s)
    _time_steadiness(state, unit, seen)
    if state.starting.stage == RAMPING_STAGE and has_given_up(state, unit):
        stop_driving(state, unit, seen, WAITING_STAGE)
    elif state.starting.stage == WAITING_STAGE and not has_given_up(state, unit):
        state.starting.waited_s += unit.period_s if seen.dc_voltage >= LEAST_LINK_PU else 0.0
        is_dead = wave_level(state.starting.wave) < unit.start_up.least_voltage
        is_due = has_lasted(state.starting.waited_s, unit.start_up.wait_s, unit.period_s)
        if is_dead and is_due and can_black_start(unit, seen):
            state.starting.stage = RAMPING_STAGE
            start_ramp(state, unit, seen)
    if state.starting.stage == RAMPING_STAGE:
        return step_ramp(state, unit, seen)
    return idle(state, unit, seen)


def is_in_step(state: State, unit: Settings) -> bool:
    is_steady = has_lasted(state.starting.steady_s, STEADY_FOR_S, unit.period_s)
    return is_steady and state.starting.stage != TRIPPED_STAGE


def approach_set_points(state: State, unit: Settings) -> None:
    """In a straight line. What counts from the release's power or voltage moves along."""
    if state.starting.left > 0:
        goal = unit.start_up
        gone = min(unit.period_s / goal.approach_s, state.starting.left)
        part = gone / state.starting.left
        terminal = goal.v_set + goal.v_rest
        state.initial_voltage += part * (terminal - state.initial_voltage)
        power = per_power(state, unit) * complex(goal.p_set, -goal.q_set - goal.q_rest)
        state.power_set_point += part * (power - state.power_set_point)
        state.initial_power += part * (goal.p_set - state.initial_power)
        held = terminal if unit.local_feedback else goal.v_set
        state.voltage_set_point += part * (held - state.voltage_set_point)
        state.starting.left -= gone


def _time_steadiness(state: State, unit: Settings, seen: Sample) -> None:
    """The voltage that it is to hold must have arrived too. A load may take that down in a ramp."""
    level = wave_level(state.starting.wave)
    weight = unit.period_s / (unit.period_s + HELD_LAG_S)
    state.starting.held += weight * (held_voltage(unit, seen) - state.starting.held)
    held = state.starting.held
    is_live = min(level, held) >= unit.start_up.least_voltage
    if state.starting.stage == RAMPING_STAGE:
        is_live = state.starting.ramp == unit.start_up.v_set and min(level, held) > DEAD_BELOW_PU
    is_normal = level <= unit.start_up.most_voltage and abs(state.starting.wave.slip) <= MOST_SLIP
    moved = max(abs(level - state.starting.slow_level), abs(held - state.starting.slow_held))
    weight = unit.period_s / (unit.period_s + STEADY_LAG_S)
    state.starting.slow_level += weight * (level - state.starting.slow_level)
    state.starting.slow_held += weight * (held - state.starting.slow_held)
    is_ready = is_live and is_normal and seen.dc_voltage >= LEAST_LINK_PU
    is_steady = is_ready and moved < STEADY_WITHIN_PU
    state.starting.steady_s = state.starting.steady_s + unit.period_s if is_steady else 0.0
