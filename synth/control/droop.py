"""Where the frequency droop is flat: in its dead band, and beyond its limits.

The outer loop stays linear. It is only told that the nominal frequency has moved by a shift, which
is the part of the deviation that the droop is not to act on, passed through T_des/T_des(0). That
takes out the droop of every unit's share, and leaves its inertia and damping.
"""

from synth.control.arithmetic import clip
from synth.control.records import Sample, Settings, State

# So much of the droop remains where it is flat, so that every state decays by itself.
RESIDUAL_SLOPE = 0.0009765625


def start_droop(state: State, unit: Settings, seen: Sample) -> None:
    state.least_droop = _bound(unit, seen, 0.0, unit.export_limit, -1)
    state.most_droop = _bound(unit, seen, 0.0, unit.import_limit, 1)


def with_shift(state: State, unit: Settings, seen: Sample, unshifted: complex) -> complex:
    """The frequency of a unit that sets it. The shift depends on that, so it is solved for."""
    if not unit.limits_droop:
        return unshifted
    direct = _direct_part(unit)
    known = unshifted.imag + _remembered(state, unit)
    droop = _acted_on(state, unit, known, (1 - direct) * unit.dead_band)
    frequency = (known - direct * droop) / (1 - direct)
    _advance(state, unit, seen, frequency, droop)
    return complex(unshifted.real, frequency)


def less_shift(state: State, unit: Settings, seen: Sample, measured: complex) -> complex:
    """What the outer loop is told, in a unit that measures the frequency."""
    if not unit.limits_droop:
        return measured
    droop = _acted_on(state, unit, measured.imag, unit.dead_band)
    shift = _direct_part(unit) * (measured.imag - droop) + _remembered(state, unit)
    _advance(state, unit, seen, measured.imag, droop)
    return complex(measured.real, measured.imag - shift)


def _acted_on(state: State, unit: Settings, frequency: float, band: float) -> float:
    """The deviation that the droop acts on. The PCC's limits have the last word."""
    beyond = frequency - clip(frequency, -band, band)
    allowed = clip(beyond, -unit.response_up, unit.response_down)
    return clip(allowed, state.least_droop, state.most_droop)


def _direct_part(unit: Settings) -> float:
    return (1 - RESIDUAL_SLOPE) * (unit.shift_prompt + (1 - unit.shift_prompt) * unit.shift_weight)


def _remembered(state: State, unit: Settings) -> float:
    return (1 - unit.shift_prompt) * (1 - unit.shift_weight) * state.shift_memory


def _advance(state: State, unit: Settings, seen: Sample, frequency: float, droop: float) -> None:
    """Each bound closes on the droop that would put the PCC at its limit."""
    ignored = (1 - RESIDUAL_SLOPE) * (frequency - droop)
    state.shift_memory += 2 * unit.shift_weight * (ignored - state.shift_memory)
    least = _bound(unit, seen, droop, unit.export_limit, -1)
    most = _bound(unit, seen, droop, unit.import_limit, 1)
    state.least_droop += unit.pcc_weight * (least - state.least_droop)
    state.most_droop += unit.pcc_weight * (most - state.most_droop)


def _bound(unit: Settings, seen: Sample, droop: float, limit: float, sign: float) -> float:
    """A power of exactly 0 is an input that no host drives, and bounds nothing."""
    if seen.pcc_power == 0:
        return sign
    room = (limit + sign * seen.pcc_power) * unit.droop_per_power
    return sign * clip(sign * droop + room, -unit.most_withheld, 1.0)
