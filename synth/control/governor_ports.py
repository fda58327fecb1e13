"""A machine's whole governor, from its transducers to the orders for its gate and its exciter."""

from dataclasses import dataclass
from typing import NamedTuple

from synth.control.arithmetic import squared
from synth.control.controller import start
from synth.control.governor import step_governor
from synth.control.records import Meters, Sample, Settings, State
from synth.control.start_records import RUNNING_STAGE, WAITING_STAGE
from synth.control.start_up import DEAD_BELOW_PU

FAINTEST_PU = 0.001  # of a voltage from which the powers still tell the current


@dataclass(frozen=True)
class GovernorInputs:
    speed: float = 0.0  # Speed of the rotor less the nominal, per unit of the nominal
    v_terminal: float = 1.0  # Voltage magnitude at the terminal
    p_terminal: float = 0.0  # Active power out of the terminal, on the rating
    q_terminal: float = 0.0  # Reactive power out of the terminal, on the rating
    v_pcc: float = 1.0  # Voltage magnitude at the PCC, as it arrives
    p_offset: float = 0.0  # Added to the set point of the active power, on the rating
    q_offset: float = 0.0  # Added to the set point of the reactive power, on the rating
    v_offset: float = 0.0  # Added to the set point of the voltage
    p_pcc: float = 0.0  # Active power at the PCC, on the system base, as it arrives; or 0
    weight_down: float = 0.0  # From the plant controller: its change of the weight downwards; or 0
    weight_up: float = 0.0  # From the plant controller: its change of the weight upwards; or 0
    p_shift: float = 0.0  # From the plant controller: power to add, on the rating; or 0


class GovernorOrders(NamedTuple):
    p_order: float  # For the gate or valve: the power that it is to give at rest, on the rating
    q_order: float  # For the var controller: the terminal's reactive power, on the rating


def governor_init(state: State, unit: Settings, measured: GovernorInputs) -> GovernorOrders:
    """At a live terminal, take these measurements as the steady state and the set points.

    At a dead one, the set points are those of start_up. The offsets and the speed play no part.
    """
    seen = _as_measured(measured)
    stage = RUNNING_STAGE
    if measured.v_terminal < DEAD_BELOW_PU:
        seen = _at_the_set_points(unit, measured)
        stage = WAITING_STAGE
    start(state, unit, seen, seen.voltage)
    state.starting.stage = stage
    power = seen.voltage * seen.output.conjugate()
    return GovernorOrders(power.real, power.imag)


def governor_step(state: State, unit: Settings, measured: GovernorInputs) -> GovernorOrders:
    """Call it once in each period_s. Apply the result one sample later, and hold it for one.

    After a start at a dead terminal it acts on the speed and the offsets alone, until both voltages
    have been up for wait_s.
    """
    seen = _as_measured(measured)
    if state.starting.stage == WAITING_STAGE:
        held = measured.v_terminal if unit.local_feedback else measured.v_pcc
        is_live = min(measured.v_terminal, held) >= unit.start_up.least_voltage
        state.starting.steady_s = state.starting.steady_s + unit.period_s if is_live else 0.0
        if state.starting.steady_s > unit.start_up.wait_s:
            state.starting.stage = RUNNING_STAGE
        else:
            seen = _at_the_set_points(unit, measured)
    meters = Meters()
    order = step_governor(state, unit, seen, meters)
    return GovernorOrders(order.real, order.imag)


def _as_measured(m: GovernorInputs) -> Sample:
    return _with_terminal(m, m.v_terminal, complex(m.p_terminal, m.q_terminal), m.v_pcc, m.p_pcc)


def _at_the_set_points(unit: Settings, m: GovernorInputs) -> Sample:
    goal = unit.start_up
    level = goal.v_set + goal.v_rest
    counted = complex(goal.p_set, goal.q_set + goal.q_rest)
    lost = unit.compensation.imag * squared(counted) / (level * level)
    return _with_terminal(m, level, counted + complex(0.0, lost), goal.v_set, 0.0)


def _with_terminal(
    m: GovernorInputs, level: float, power: complex, v_pcc: float, p_pcc: float
) -> Sample:
    """In the frame of the terminal's voltage, since the law depends on no angle."""
    current = power.conjugate() * (1 / max(level, FAINTEST_PU))
    return Sample(
        complex(level, 0.0),
        current,
        current,
        1.0,
        v_pcc,
        complex(m.p_offset, -m.q_offset),
        m.v_offset,
        0.0,
        0.0,
        p_pcc,
        m.weight_down,
        m.weight_up,
        m.p_shift,
        m.speed,
    )
