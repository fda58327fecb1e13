"""The events that the search applies. Each has a sign, and a size and a pace from 0 to 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from synth.base.wording import rounded
from synth.confirmation.design_step import EVENT_S, load_step, ways_mva
from synth.design.blends import corner_blends
from synth.design.model import Design
from synth.design.plant_settings import weights_at_rest
from synth.problem.scenario import (
    AvailablePower,
    Event,
    FrequencyRamp,
    LinkLoss,
    PhaseJump,
    SetPointStep,
)

_STEPS = (0.25, 1.0)  # of the design step
_JUMPS_DEG = (5.0, 30.0)
_ASKED = (0.5, 1.5)  # of what takes the last unit to the end of its range
_LEAST_ASKED = 0.3  # of the rating, so that a plant at that end is pushed too
_WIDEST_FREQUENCY_PU = 0.05
_RATES_HZ_PER_S = (0.5, 2.0)
_HELD_S = 2.0
_LONGEST_RUN_S = 80.0
SHORT_OF_A_TRIP = 0.8  # of a stated stage's deviation, or of its time
_WEATHER = (0.2, 1.0)  # of a unit's power range
_WEATHER_PER_S = (0.05, 0.2)
_NO_SHARE = 0.01  # of a share by rating


class Disturbance(NamedTuple):
    text: str
    events: tuple[Event, ...]


Maker = Callable[[Design, int, float, float], Disturbance]
"""For a design at its start. A sign of +1 asks for more power, or offers it."""


def makers(design: Design) -> list[Maker]:
    follows_the_weather = any(unit.available_mw is not None for unit in design.plant.units)
    always = [frequency_change, _phase_jump, _frequency_excursion, _load_step, _set_point_step]
    return [*always, *[_weather] * follows_the_weather, *[_lost_link] * design.is_scheduled]


def stated_stages(design: Design, key: str) -> list[tuple[float, float]]:
    """Of its protection: each level in per unit, with its time."""
    table = design.problem.protection
    return (table and table.enabled and table.stages(key, design.plant.frequency_hz)) or []


def widest_frequency_pu(design: Design, falls: bool) -> float:
    """The plant is not asked to stay on where its own stated protection must trip it."""
    stages = stated_stages(design, "under_frequency" if falls else "over_frequency")
    tripping = (abs(level - 1) for level, time_s in stages if time_s < _LONGEST_RUN_S)
    return min([_WIDEST_FREQUENCY_PU, *(SHORT_OF_A_TRIP * off_pu for off_pu in tripping)])


def most_asked_mw(design: Design) -> float:
    """By the droop, in the widest change of frequency."""
    return _WIDEST_FREQUENCY_PU * design.plant.base_mva / float(abs(design.target.T(0)[0, 1, 0]))


def _between(ends: tuple[float, float], part: float) -> float:
    return float(rounded(ends[0] + part * (ends[1] - ends[0])))


def _step_mva(design: Design, sign: int) -> complex:
    """A step that has only one way goes that way."""
    ways, own = ways_mva(design.task.step), design.task.step.signed_mva(sign)
    return own if own in ways else ways[0]


def _load_step(design: Design, sign: int, size: float, _pace: float) -> Disturbance:
    power_mva = _between(_STEPS, size) * _step_mva(design, sign)
    reactive = f" and {rounded(power_mva.imag)} Mvar" * bool(power_mva.imag)
    text = f"a load step of {rounded(power_mva.real)} MW{reactive}"
    return Disturbance(text, (load_step(EVENT_S, power_mva),))


def _set_point_step(design: Design, sign: int, size: float, _pace: float) -> Disturbance:
    whole_mva = _step_mva(design, sign)
    way = sign if design.task.step.signed_mva(sign) == whole_mva else -sign
    power_mw = way * _between(_STEPS, size) * abs(whole_mva)
    step = SetPointStep(time_s=EVENT_S, active_mw=power_mw)
    return Disturbance(f"a set-point step of {rounded(power_mw)} MW", (step,))


def _phase_jump(_design: Design, sign: int, size: float, _pace: float) -> Disturbance:
    jump = PhaseJump(time_s=EVENT_S, angle_deg=-sign * _between(_JUMPS_DEG, size))
    return Disturbance(f"a phase jump of {jump.angle_deg:g}°", (jump,))


def frequency_change(design: Design, sign: int, size: float, pace: float) -> Disturbance:
    """Up to half as far again as the plant can follow, and it stays there."""
    plant = design.plant
    shares = weights_at_rest(design, -sign * _WIDEST_FREQUENCY_PU)[int(sign > 0)]
    carries = shares > _NO_SHARE * plant.shares
    rooms_mw = plant.column("reserve_mw")[carries, int(sign > 0)] / shares[carries]
    asked_mw = _between(_ASKED, size) * rooms_mw.max(initial=_LEAST_ASKED * plant.rating_mva)
    droop_pu = asked_mw / plant.base_mva * abs(design.target.T(0)[0, 1, 0])
    off_hz = plant.droop_limits.dead_band_hz + droop_pu * plant.frequency_hz
    off_hz = min(off_hz, widest_frequency_pu(design, sign > 0) * plant.frequency_hz)
    rate = _between(_RATES_HZ_PER_S, pace)
    duration_s = max(round(float(off_hz / rate), 2), 0.01)
    ramp = FrequencyRamp(time_s=EVENT_S, rate_hz_per_s=-sign * rate, duration_s=duration_s)
    text = f"a frequency change of {rounded(-sign * rate * duration_s)} Hz at {rate:g} Hz/s"
    return Disturbance(text, (ramp,))


def _frequency_excursion(design: Design, sign: int, size: float, pace: float) -> Disturbance:
    """The way back shows whatever has wound up."""
    text, (out,) = frequency_change(design, sign, size, pace)
    assert isinstance(out, FrequencyRamp)
    back_s = round(out.time_s + out.duration_s + _HELD_S, 9)
    back = out.model_copy(update={"time_s": back_s, "rate_hz_per_s": -out.rate_hz_per_s})
    return Disturbance(f"{text} and back", (out, back))


def _lost_link(design: Design, sign: int, size: float, pace: float) -> Disturbance:
    """It may leave the weights at any corner, and the frequency then changes."""
    corners, names = corner_blends(design), [unit.name for unit in design.units]
    held = (
        dict(zip(names, corners[round(pace * (len(corners) - 1))], strict=True)) if corners else {}
    )
    lost = LinkLoss(
        time_s=0, weights={name: round(min(max(x, 0.0), 1.0), 9) for name, x in held.items()}
    )
    text, events = frequency_change(design, sign, size, pace)
    return Disturbance(f"{text} with the link lost", (lost, *events))


def _weather(design: Design, sign: int, size: float, pace: float) -> Disturbance:
    """All such units together, as far as their ranges go."""
    part, moves = _between(_WEATHER, size), []
    duration_s = round(part / _between(_WEATHER_PER_S, pace), 2)
    for unit in design.plant.units:
        if unit.available_mw is not None and unit.power_range_mw:
            goal_mw = unit.available_mw + sign * part * np.ptp(unit.power_range_mw)
            each_mw = round(float(np.clip(goal_mw, *unit.power_range_mw)) / unit.count, 9)
            moves.append(
                AvailablePower(
                    time_s=EVENT_S, unit=unit.name, active_mw=each_mw, duration_s=duration_s
                )
            )
    text = f"a change in the available power of up to {sign * part:.0%} in {duration_s:g} s"
    return Disturbance(text, tuple(moves))
