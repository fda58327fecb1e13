"""The current of a unit in a fault, sequence by sequence.

The unit's law asks for the positive sequence. To the negative one the unit is a reactance. Both
shrink by one factor until their sum fits the limit, which is an impedance that grows. So the
current stays a sine, no phase passes the limit, and the two keep their angles.
"""

from typing import NamedTuple

from synth.control.arithmetic import (
    LEAST_VOLTAGE_PU,
    clip,
    direction_of,
    dot,
    excess_over,
    magnitude,
)
from synth.control.dc_limits import Range
from synth.control.records import Settings, State

FAULT_ROOM = 0.95  # of the current limit. The rest is for what damps the network.
LOSS_RATIO = 0.08  # R/X to the negative sequence, which puts its current 95 degrees ahead
MOST_FLUX_GAIN = 2.0  # of a voltage source. With all of its gain, the delay would undamp it.
MOST_ABSORBED = 0.25  # the active current that it may draw beyond its range
MOST_RECHARGE = 0.15  # the current that an idle unit may draw for its dc link


class FaultCurrent(NamedTuple):
    reference: complex  # for the current loop
    ahead: complex  # what the bridge's voltage needs besides, for the negative sequence
    is_limited: bool
    power_excess: float  # the active current that the range of power takes away


def negative_current(state: State, unit: Settings) -> complex:
    """Before any limit."""
    return state.dip.voltage.negative * complex(-LOSS_RATIO, -1) * unit.fault.gain


def fault_current(
    state: State, unit: Settings, asked: complex, passing: complex, power: Range
) -> FaultCurrent:
    """All is in the unit's frame. The limit leaves out the `passing` part of the reference."""
    negative = negative_current(state, unit)
    scale = _fitting(state, unit, asked, negative)
    positive = asked * scale
    axis = direction_of(state.dip.voltage.positive)
    cut = _power_excess(state, dot(positive, axis), power)
    positive -= axis * cut
    # A cut may be a current that the dc link needs, and so take up room.
    again = _fitting(state, unit, positive, negative * scale)
    negative *= scale * again

    reference = positive * again + _damping(state, unit, scale)
    # As a fault clears, the damping would take more than a dc link can hold.
    least = min(power.least, dot(positive, axis), 0.0) - MOST_ABSORBED
    reference += axis * max(least - dot(reference - passing, axis), 0.0) + negative
    reference -= excess_over(reference - passing, unit.current_limit - 0.5 * state.derating)
    return FaultCurrent(reference, _ahead(state, unit, negative), scale < 1, cut)


def _fitting(state: State, unit: Settings, positive: complex, negative: complex) -> float:
    radius = FAULT_ROOM * unit.current_limit - state.derating
    peak = magnitude(positive) + magnitude(negative)
    return radius / peak if peak > radius else 1.0


def _power_excess(state: State, active: float, power: Range) -> float:
    """The chopper takes what a source cannot stop giving, so no export is forced."""
    level = max(magnitude(state.dip.voltage.positive), LEAST_VOLTAGE_PU)
    most = max(power.most / level, min(level * state.normal.current.real, -MOST_RECHARGE))
    return active - clip(active, min(power.least / level, 0.0), most)


def _damping(state: State, unit: Settings, scale: float) -> complex:
    """What a real inductor would draw of the voltage that is not fundamental.

    Without it, the lag of the sequences would undamp the network. The first term makes up for the
    current loop's own lag. It is at least the gain with which the resonances were proved damped.
    """
    admittance = scale * unit.fault.gain
    conductance = max(unit.voltage_kp, admittance * unit.choke.imag / unit.current_kp)
    by_flux = admittance if unit.sets_power else min(admittance, MOST_FLUX_GAIN)
    return -(state.dip.rest * conductance + state.dip.flux * by_flux)


def _ahead(state: State, unit: Settings, negative: complex) -> complex:
    """The feed-forward and the turn for the delay suit only the positive sequence."""
    back = unit.delay_turn.conjugate()
    needed = (state.dip.voltage.negative + unit.choke.conjugate() * negative) * back * back
    fed = complex(unit.voltage_feedforward, -unit.capacitor * unit.capacitor_feedback)
    return needed - fed * state.dip.voltage.negative - unit.choke * negative
