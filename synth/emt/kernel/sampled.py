"""A unit that runs `synth.control` on its own clock.

It samples, its command waits one sample, and is held for one. Samples need not fall on the steps.
Their values are interpolated, and a step in which the command changes gets its mean. Commands are
phasors in the nominal frame: the modulator turns them on, so the delay's rotation is compensated,
and the bridge has no ripple at the sampling rate.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from synth.control.arithmetic import squared
from synth.control.controller import step_relay
from synth.control.dc_limits import source_range, storage_range
from synth.control.primitives import Filter, FilterState
from synth.control.records import Law, Settings, State
from synth.control.transfer import held_weight
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, copied, device, record_like, record_type, records
from synth.emt.kernel.converter import Converters, drive_circuit
from synth.emt.kernel.dc_side import charge
from synth.emt.kernel.delay_line import DelayLine, arrived
from synth.emt.kernel.filters import FILTER, FILTER_STATE, lay_out
from synth.linear.system import Array
from synth.units import LAWS

SETTINGS = record_like(Settings, {Filter: FILTER, Law: record_type(index="number")})
STATE = record_like(State, {FilterState: FILTER_STATE})
TIMER = record_type(real="period_steps steps_to_sample", phasor="held_command waiting_command")


class Sampled(NamedTuple):
    settings: Array
    states: Array
    timers: Array
    memory: Array  # of the filters


def sampled_converters(
    settings: Sequence[Settings], states: Sequence[State], commands: Array, clock: Clock
) -> Sampled:
    own, kept = copied(SETTINGS, settings), copied(STATE, states)
    own["law"]["number"] = [LAWS.index(each.law) for each in settings]
    tables, places = np.append(own["T"], own["Tv"]), np.append(kept["T"], kept["Tv"])
    memory = lay_out([s.T for s in settings] + [s.Tv for s in settings], tables, places)
    (own["T"], own["Tv"]), (kept["T"], kept["Tv"]) = np.split(tables, 2), np.split(places, 2)
    steps = np.round(own["period_s"] / clock.step_s, 9)
    timers = records(TIMER, len(own), period_steps=steps, steps_to_sample=steps)
    timers["held_command"] = timers["waiting_command"] = commands[: len(own)]
    return Sampled(own, kept, timers, memory)


def _step_of_any(laws: Sequence[Law]) -> Callable[..., complex]:
    """The step of the law that a unit's settings name by its number."""
    last, number = device(laws[-1].step), len(laws) - 1
    if not number:
        return last
    earlier = _step_of_any(laws[:-1])

    @device
    def step(state: Record, unit: Record, seen: Record, meters: Record) -> complex:
        if unit.law.number == number:
            return last(state, unit, seen, meters)
        return earlier(state, unit, seen, meters)

    return step


_step_law = _step_of_any(LAWS)


@device
def drive_sampled(sampled: Sampled, units: Converters, turn: complex) -> None:
    """As converters. A machine's stator is then driven anew."""
    for k in range(len(sampled.timers)):
        timer, circuit = sampled.timers[k], units.circuits[k]
        if circuit.connected:
            circuit.bridge = turn * mean_command(timer)
            drive_circuit(circuit, circuit.bridge)


@device
def mean_command(timer: Record) -> complex:
    """Over the coming step."""
    early = min(timer.steps_to_sample, 1.0)
    return complex(early * timer.held_command + (1 - early) * timer.waiting_command)


@device
def step_sampled(
    sampled: Sampled, units: Converters, pcc: DelayLine, step: int, back: complex, clock: Clock
) -> bool:
    """After a step: run each controller whose sample fell in it. True if one of them trips."""
    trips = False
    for k in range(len(sampled.timers)):
        timer, circuit, seen = sampled.timers[k], units.circuits[k], units.samples[k]
        if not circuit.connected:
            continue
        timer.steps_to_sample -= 1
        if timer.steps_to_sample <= 0:
            age = -timer.steps_to_sample
            timer.steps_to_sample += timer.period_steps
            _look(seen, circuit, back, age)
            dc = units.dc_sides[k]
            seen.dc_voltage, seen.charge, seen.available = dc.voltage, charge(dc), dc.available
            seen.pcc_voltage = arrived(pcc, step, age)
            state, unit, meters = sampled.states[k], sampled.settings[k], units.meters[k]
            timer.held_command = timer.waiting_command
            timer.waiting_command = meters.command = _step_law(state, unit, seen, meters)
            step_relay(state, unit, seen)
            _note(meters, state, unit, seen, (step - age) * clock.step_s)
            trips |= state.relay.trip > 0
    return trips


@device
def prepare_samples(sampled: Sampled, units: Converters, back: complex) -> None:
    """Where the next sample falls inside the coming step, keep the values at its start."""
    for k in range(len(sampled.timers)):
        if sampled.timers[k].steps_to_sample < 1:
            _look(units.samples[k], units.circuits[k], back, 0.0)


@device
def read_weights(reading: Record, sampled: Sampled, k: int) -> None:
    """Those that act, behind their easing."""
    transfer, state = sampled.settings[k].transfer, sampled.states[k].transfer
    reading.weight_down = held_weight(transfer, transfer.down + state.down)
    reading.weight_up = held_weight(transfer, transfer.up + state.up)
    reading.shift_pu = transfer.per_rating * state.shifted


@device
def _look(seen: Record, circuit: Record, back: complex, kept: float) -> None:
    current, voltage = back * circuit.current_history, back * circuit.voltage_history
    output = back * circuit.output_history
    if kept:
        current += kept * (seen.current - current)
        voltage += kept * (seen.voltage - voltage)
        output += kept * (seen.output - output)
    seen.current, seen.voltage, seen.output = current, voltage, output


@device
def _note(meters: Record, state: Record, unit: Record, seen: Record, time_s: float) -> None:
    meters.samples += 1
    meters.frequency, meters.reference = state.frequency, state.reference
    if state.relay.trip:
        meters.trip, meters.trip_limited_s = state.relay.trip, time_s
    if state.overcurrent:
        meters.current_limited_s = min(meters.current_limited_s, time_s)
    if squared(state.voltage_excess):
        meters.modulation_limited_s = min(meters.modulation_limited_s, time_s)
    if state.power_excess:
        meters.power_limited_s = min(meters.power_limited_s, time_s)
        source, storage = source_range(state, unit, seen), storage_range(state, unit, seen)
        if storage.most < source.most if state.power_excess > 0 else storage.least > source.least:
            meters.energy_limited_s = min(meters.energy_limited_s, time_s)
