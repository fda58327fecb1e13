"""Protection by voltage, frequency and time. A trip lasts until the controller is started again.

Ride-through curves are stated at the PCC, so the relay takes the drop that the unit's own current
causes on the way there off its terminal's voltage. It judges the positive sequence, which lies
between the lowest and the highest phase. For over-voltage it takes the RMS value of all phases,
which does too, and which shows a resonance. It shares no state with the control loops.
"""

from dataclasses import dataclass, field

from synth.control.arithmetic import clip, magnitude, quotient, squared
from synth.control.primitives import root

UNDER_VOLTAGE, OVER_VOLTAGE, UNDER_FREQUENCY, OVER_FREQUENCY = 1.0, 2.0, 3.0, 4.0
PHASOR_LAG_RAD = 2.5  # of the nominal wave. Two such lags leave 4 % of a negative sequence.
FREQUENCY_LAG_S = 0.05
READABLE_PU = 0.5  # a lower voltage says little about the frequency
MOST_HIDDEN = 0.75  # of the voltage's distance from 1 pu, as the relay sees it
TICK_S = 0.002  # timers count these, so that single precision can time hours
OFF_THE_SAMPLES = 0.37


@dataclass(frozen=True)
class Stage:
    """It trips once the quantity has been beyond its level for this long without a break."""

    level: float  # of the rated voltage, or of the nominal frequency
    time_s: float


@dataclass(frozen=True)
class Stages:
    first: Stage
    second: Stage
    third: Stage
    fourth: Stage


@dataclass(frozen=True)
class Protection:
    is_on: bool
    to_pcc: complex  # the impedance over which the unit's own current drops
    under_voltage: Stages
    over_voltage: Stages
    under_frequency: Stages
    over_frequency: Stages


@dataclass
class Fundamental:
    """The positive sequence of a voltage, in the nominal frame."""

    early: complex = 0j  # after one lag
    late: complex = 0j  # and after two
    slip: float = 0.0  # its frequency's deviation


@dataclass
class Timers:
    """For how many ticks the quantity has been beyond each stage's level."""

    first: float = 0.0
    second: float = 0.0
    third: float = 0.0
    fourth: float = 0.0


@dataclass
class Relay:
    trip: float = 0.0  # 0, or its cause: 1 and 2 a low and a high voltage, 3 and 4 such a frequency
    wave: Fundamental = field(default_factory=Fundamental)
    mean_square: float = 0.0
    measured: float = 0.0  # at the PCC, behind the same lag
    since_tick_s: float = 0.0
    under_voltage: Timers = field(default_factory=Timers)
    over_voltage: Timers = field(default_factory=Timers)
    under_frequency: Timers = field(default_factory=Timers)
    over_frequency: Timers = field(default_factory=Timers)


def has_lasted(elapsed_s: float, time_s: float, period_s: float) -> bool:
    """A round time is a whole number of samples. Rounding must not decide at which one it ends."""
    return elapsed_s + OFF_THE_SAMPLES * period_s > time_s


def start_relay(relay: Relay, settings: Protection, voltage: complex, output: complex) -> None:
    relay.wave.early = voltage - settings.to_pcc * output
    relay.wave.late = relay.wave.early
    relay.mean_square = squared(relay.wave.early)
    relay.measured = magnitude(relay.wave.early)


def track_wave(wave: Fundamental, voltage: complex, period_s: float, nominal_rad_s: float) -> None:
    """The frequency is the rate at which the second lag's output turns."""
    turn_rad = period_s * nominal_rad_s
    weight = turn_rad / (turn_rad + PHASOR_LAG_RAD)
    wave.early += (voltage - wave.early) * weight
    if squared(wave.late) > READABLE_PU * READABLE_PU:
        slip = quotient(wave.early, wave.late).imag / (turn_rad + PHASOR_LAG_RAD)
        wave.slip += (slip - wave.slip) * period_s / (period_s + FREQUENCY_LAG_S)
    wave.late += (wave.early - wave.late) * weight


def wave_level(wave: Fundamental) -> float:
    """With what the lags take off a wave of another frequency."""
    lag_rad = PHASOR_LAG_RAD * wave.slip
    return magnitude(wave.late) * (1 + lag_rad * lag_rad)


def protect(
    relay: Relay,
    settings: Protection,
    voltage: complex,
    output: complex,
    measured: float,
    period_s: float,
    nominal_rad_s: float,
) -> None:
    """One sample of the terminal's voltage and the output current, in the nominal frame.

    `measured` is the PCC's voltage as it arrives, or 0.
    """
    if settings.is_on and relay.trip == 0:
        at_pcc = voltage - settings.to_pcc * output
        track_wave(relay.wave, at_pcc, period_s, nominal_rad_s)
        turn_rad = period_s * nominal_rad_s
        weight = turn_rad / (turn_rad + 2 * PHASOR_LAG_RAD)
        relay.mean_square += weight * (squared(at_pcc) - relay.mean_square)
        arrived = measured if measured > 0 else root(relay.mean_square)
        relay.measured += weight * (arrived - relay.measured)
        relay.since_tick_s += period_s
        tick_s = max(TICK_S, period_s)
        if has_lasted(relay.since_tick_s, tick_s, period_s):
            relay.since_tick_s -= tick_s
            relay.trip = _trip_cause(relay, settings, tick_s)


def _trip_cause(relay: Relay, settings: Protection, tick_s: float) -> float:
    level = wave_level(relay.wave)
    frequency = 1 + relay.wave.slip if level > READABLE_PU else 1.0
    lowest = _corrected(level, relay.measured)
    highest = _corrected(root(relay.mean_square), relay.measured)
    low = _is_due(relay.under_voltage, settings.under_voltage, -1.0, lowest, tick_s)
    high = _is_due(relay.over_voltage, settings.over_voltage, 1.0, highest, tick_s)
    slow = _is_due(relay.under_frequency, settings.under_frequency, -1.0, frequency, tick_s)
    fast = _is_due(relay.over_frequency, settings.over_frequency, 1.0, frequency, tick_s)
    if low or high:
        return UNDER_VOLTAGE if low else OVER_VOLTAGE
    return UNDER_FREQUENCY if slow else OVER_FREQUENCY if fast else 0.0


def _corrected(own: float, measured: float) -> float:
    """The other units' support hides a part of a dip or a swell, which the measurement adds.

    That is late, so it may only add to what the relay sees itself, and cannot make a dip longer.
    """
    hidden = MOST_HIDDEN * (own - 1)
    return own + clip(measured - own, min(hidden, 0.0), max(hidden, 0.0))


def _is_due(timers: Timers, stages: Stages, side: float, value: float, tick_s: float) -> bool:
    """Counts a tick. The side is 1 for stages above the normal value, and -1 for those below."""
    timers.first = _ticks_beyond(timers.first, stages.first, side, value)
    timers.second = _ticks_beyond(timers.second, stages.second, side, value)
    timers.third = _ticks_beyond(timers.third, stages.third, side, value)
    timers.fourth = _ticks_beyond(timers.fourth, stages.fourth, side, value)
    return (
        timers.first * tick_s > stages.first.time_s
        or timers.second * tick_s > stages.second.time_s
        or timers.third * tick_s > stages.third.time_s
        or timers.fourth * tick_s > stages.fourth.time_s
    )


def _ticks_beyond(ticks: float, stage: Stage, side: float, value: float) -> float:
    return ticks + 1 if side * (value - stage.level) > 0 else 0.0
