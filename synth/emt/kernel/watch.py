"""The extremes of the PCC's voltage and frequency, taken over every step whatever is sampled."""

import math
from typing import NamedTuple

from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device, record_type, records
from synth.emt.kernel.delay_line import DelayLine, arrived, delay_line, send
from synth.emt.kernel.meters import counted_angle
from synth.linear.system import Array

# Switching a load makes the network ring. Over a single cycle that would pass for frequency.
FREQUENCY_WINDOW_S = 0.1
ROCOF_WINDOW_S = 0.5

WATCHED = record_type(
    real="""
        initial_voltage voltage_sum frequency_sum
        least_voltage most_voltage most_deviation_hz most_rocof_hz_per_s
    """
)


class Watch(NamedTuple):
    """Each line keeps a signal, or its running sum, for as long as its window."""

    extremes: Array  # one record, or none if nothing is watched
    voltage_sums: DelayLine
    angles: DelayLine
    frequency_sums: DelayLine
    frequencies: DelayLine


def make_watch(wanted: bool, voltage: float, clock: Clock) -> Watch:
    cycle_s = math.tau / clock.nominal_rad_s
    windows_s = cycle_s, cycle_s, FREQUENCY_WINDOW_S, ROCOF_WINDOW_S
    levels = dict.fromkeys(("initial_voltage", "least_voltage", "most_voltage"), voltage)
    lines = (delay_line(0.0, wanted * window_s / clock.step_s) for window_s in windows_s)
    return Watch(records(WATCHED, int(wanted), **levels), *lines)


@device
def watch_pcc(watch: Watch, step: int, voltage: float, counter: Record, clock: Clock) -> None:
    for seen in watch.extremes:
        seen.voltage_sum += voltage - seen.initial_voltage
        mean = seen.initial_voltage + _rise(watch.voltage_sums, step, seen.voltage_sum)
        seen.least_voltage = min(seen.least_voltage, mean)
        seen.most_voltage = max(seen.most_voltage, mean)

        turn_rad = _rise(watch.angles, step, counted_angle(counter))
        seen.frequency_sum += turn_rad / (math.tau * clock.step_s)
        deviation_hz = _rise(watch.frequency_sums, step, seen.frequency_sum)
        rocof = _rise(watch.frequencies, step, deviation_hz) / clock.step_s
        seen.most_deviation_hz = max(seen.most_deviation_hz, abs(deviation_hz))
        seen.most_rocof_hz_per_s = max(seen.most_rocof_hz_per_s, abs(rocof))


@device
def _rise(line: DelayLine, step: int, value: float) -> float:
    """For each step of the line's window. Of a running sum, that is the mean."""
    send(line, step, value)
    return (value - arrived(line, step, 0.0)) / line.delay_steps
