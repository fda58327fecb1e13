"""A grid-following unit: a PLL on the complex angle, and a current that gives the asked power.

    w = (kp + ki/s) (v/exp(theta) - 1)/nominal_rad_s,    i_ref = power v0^2/conj(exp(theta))

That current takes the place of the voltage loop's integral in the cascade. In a dip or a swell it
gains reactive current. In a fault the unit's share freezes, and the PLL keeps its magnitude and its
frequency, and turns after the positive sequence.
"""

from synth.control.arithmetic import along, clip, magnitude, quotient
from synth.control.dc_limits import QUICK_S, RECOVERY_S, REFILL_S
from synth.control.dips import (
    dip_factor,
    pcc_positive,
    pcc_power,
    remember,
    voltage_thaw,
    watch_voltage,
)
from synth.control.droop import less_shift, unwind
from synth.control.fault_current import FAULT_ROOM, negative_current
from synth.control.inner_loops import step_inner_loops
from synth.control.outer_loop import (
    asked_power,
    curtail,
    follow_weights,
    lagged_square,
    losses,
    move_reference,
    per_power,
    power_set_point,
    voltage_deviation,
)
from synth.control.primitives import root
from synth.control.records import Flow, Law, Meters, Moving, Sample, Settings, State

PLL_FLOOR, PLL_CEILING = 0.8, 1.3  # in parts of the normal voltage
NO_LOCK, FULL_LOCK = 0.1, 0.4  # of the PCC's voltage: below, a terminal shows only its own current
SUPPORT_LAG_S = 0.02  # outside a fault, where nothing else would damp what it excites
MOST_DRIFT_RAD = 0.5  # at which no active current is left


def held_power(state: State, unit: Settings, seen: Sample) -> complex:
    """That of the current which the feed-forward terms leave out."""
    power = state.voltage_integral * (per_power(state, unit) * state.initial_voltage)
    return power - losses(unit, state.square_memory)


def step_following(state: State, unit: Settings, seen: Sample, meters: Meters) -> complex:
    watch_voltage(state, unit, seen)
    _lock(state, unit, seen)
    frequency = state.frequency
    voltage = voltage_deviation(state, unit, seen)
    remember(state, unit, seen, frequency, voltage)
    if voltage_thaw(state) < 1:
        frequency = state.normal.drive + (frequency - state.normal.drive) * state.freeze_factor
        voltage = state.normal.deviation + voltage_thaw(state) * (voltage - state.normal.deviation)

    follow_weights(state, unit, seen, frequency.imag)
    frequency = less_shift(state.droop, unit.droop, pcc_power(state, seen), frequency)
    asked = asked_power(unit.T, state.T, unit.Tv, state.Tv, frequency, voltage)
    square_current = lagged_square(state, unit, seen)
    added = asked + losses(unit, square_current)
    current = _power_current(state, unit, seen, added, state.reference)
    support = _extra_reactive(state, unit)
    state.voltage_integral = current - complex(0, support)
    unwind(state.droop, unit.droop, pcc_power(state, seen), state.power_excess)
    curtail(state, unit, seen)
    meters.drive = frequency
    meters.voltage_error = voltage
    meters.answer = asked
    meters.lasting_frequency = _pll_frequency(unit, 0j, state.pll_integral)

    in_a_fault = _reactive_first(state, unit) if state.freeze_factor < 1 else 0j
    command = step_inner_loops(state, unit, seen, in_a_fault)
    move_reference(state, meters, unit.period_s * unit.nominal_rad_s * state.frequency)
    return command


def _lock(state: State, unit: Settings, seen: Sample) -> None:
    """One sample of the PLL."""
    thaw = state.freeze_factor
    level = clip(magnitude(seen.voltage) / state.normal.terminal, PLL_FLOOR, PLL_CEILING)
    bounded = (1 + thaw * (level - 1)) * state.normal.terminal / state.reference
    lead = quotient(seen.voltage, state.reference * state.direction).imag
    slip = complex(bounded - 1, thaw * lead)
    gained = unit.period_s * unit.pll_ki * slip
    state.dip.drift_rad -= state.dip.drift_rad * thaw * unit.period_s / RECOVERY_S
    if thaw < 1:
        locking = (1 - thaw) * along(magnitude(pcc_positive(state, unit)), NO_LOCK, FULL_LOCK)
        lead = locking * state.dip.voltage.positive.imag / state.reference
        slip += complex(0, lead)
        state.dip.drift_rad += unit.period_s * unit.pll_kp * lead
        strayed = state.pll_integral - complex(0, unit.nominal_rad_s * state.normal.frequency)
        gained -= strayed * ((1 - thaw) * unit.period_s / QUICK_S)
    state.frequency = _pll_frequency(unit, slip, state.pll_integral + 0.5 * gained)
    state.pll_integral += gained


def _extra_reactive(state: State, unit: Settings) -> float:
    """The extra reactive current, for the change of its terminal's voltage.

    It fades slowly. If it followed the dip factor, that would be a far higher gain.
    """
    faded = state.dip.support - unit.period_s / REFILL_S
    state.dip.support = max(dip_factor(state), 1 - state.freeze_factor, faded)
    fall = state.normal.terminal - magnitude(state.dip.voltage.positive)
    weight = 1 - state.freeze_factor * (1 - unit.period_s / SUPPORT_LAG_S)
    state.dip.extra += weight * (state.dip.support * unit.fault.gain * fall - state.dip.extra)
    return state.dip.extra


def _reactive_first(state: State, unit: Settings) -> complex:
    """The bridge's current in a fault. Its active part gets the room that is left.

    That part also shrinks with the voltage, and as it turns the PLL on: a weak grid could not take
    it, and the PLL would run away.
    """
    asked = state.voltage_integral + complex(0, unit.capacitor) * state.dip.voltage.positive
    drift_rad = state.dip.drift_rad if asked.real > 0 else -state.dip.drift_rad
    kept = min(1 - state.dip.fall, 1.0) * (1 - along(drift_rad, 0.0, MOST_DRIFT_RAD))
    left = FAULT_ROOM * unit.current_limit - magnitude(negative_current(state, unit))
    spare = max(left - abs(asked.imag), 0.0)
    # The circle alone is infinitely steep at its end, and would hold a swing there.
    room = min(root(spare * (spare + 2 * abs(asked.imag))), 2 * spare)
    return complex(clip(kept * asked.real, -room, room), asked.imag)


def _pll_frequency(unit: Settings, slip: complex, integral: complex) -> complex:
    return (unit.pll_kp * slip + integral) * (1 / unit.nominal_rad_s)


def _power_current(
    state: State, unit: Settings, seen: Sample, added: complex, estimate: float
) -> complex:
    """On the unit's rating, and in the PLL's frame."""
    return (power_set_point(state, unit, seen) + added) * (1 / per_power(state, unit) / estimate)


def _flow(state: State, unit: Settings, seen: Sample, moving: Moving) -> Flow:
    slip = quotient(seen.voltage, moving.reference) - 1
    frequency = _pll_frequency(unit, slip, moving.integral)
    added = moving.answer + losses(unit, moving.square_current)
    current = _power_current(state, unit, seen, added, magnitude(moving.reference))
    return Flow(frequency, frequency, unit.pll_ki * slip, current)


LAW = Law(held_power, step_following, _flow, "PLL", turns_late=True)
