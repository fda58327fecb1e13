"""Driving no current, before a start and after a trip. A bridge that cannot block must do this.

e = by_voltage v - by_current i + by_output i_o - (an integral of i in each sequence)
"""

from synth.control.arithmetic import excess_over, small_turn
from synth.control.records import Sample, Settings, State

IDLE_UNWINDING = 4.0  # the current that an excess of voltage counts as


def start_idling(state: State, unit: Settings, seen: Sample) -> None:
    passed = unit.start_up.idling.by_voltage * unit.delay_turn.conjugate()
    state.starting.forward = seen.voltage * (1 - passed)
    state.starting.backward = 0j


def idle(state: State, unit: Settings, seen: Sample) -> complex:
    """Returns the bridge's voltage, in the nominal frame."""
    gains = unit.start_up.idling
    against = state.nominal * state.nominal  # to the other sequence
    bridge = gains.by_voltage * seen.voltage + gains.by_output * seen.output
    bridge -= gains.by_current * seen.current
    # The result will be turned ahead for its delay, which suits only the positive sequence.
    bridge += state.starting.backward * (against * unit.delay_turn).conjugate()
    bridge = bridge * unit.delay_turn.conjugate() + state.starting.forward
    excess = excess_over(bridge, unit.modulation_limit * seen.dc_voltage)

    # Both integrals turn with the wave. The excess counts too, so that neither winds up.
    change = gains.weight * (seen.current + IDLE_UNWINDING * excess)
    turn = small_turn(unit.period_s * unit.nominal_rad_s * state.starting.wave.slip)
    state.starting.forward = (state.starting.forward - change) * turn
    state.starting.backward = (state.starting.backward - change * against) * turn.conjugate()
    return bridge - excess
