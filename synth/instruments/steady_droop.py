"""The steady power that a plant owes: its droops, and for active power all of its limits."""

from collections.abc import Sequence

import numpy as np

from synth.design.model import Design
from synth.design.scheduling import Role, sustained_s
from synth.files.names import as_spelled_in
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.envelope import pcc_power_mva
from synth.problem.scenario import AvailablePower, Event

# Storage that would be empty or full within this time may already have given way.
GIVING_WAY_S = 5.0


def asked_mw(design: Design, deviation_hz: float, rise_pu: float) -> float:
    """Of the whole plant, when the PCC's frequency and voltage have moved by so much."""
    plant, limits = design.plant, design.plant.droop_limits
    beyond_hz = deviation_hz - np.clip(deviation_hz, -limits.dead_band_hz, limits.dead_band_hz)
    slip_pu = beyond_hz / plant.frequency_hz
    if percent := design.problem.target.frequency_droop_percent:
        asked_pu = -100 * slip_pu / percent
    else:
        by_frequency = np.linalg.pinv(design.target.T(0)[0].real)[0, 1] * slip_pu
        by_voltage = design.target.Tv(0)[0, 0, 0].real * rise_pu
        asked_pu = -(by_frequency + by_voltage) * plant.pcc_voltage_pu**2
    down_mw, up_mw = limits.response_mw
    return float(np.clip(asked_pu * plant.base_mva, -down_mw, up_mw))


def asked_reactive_pu(design: Design, deviation_hz: float, rise_pu: float) -> float:
    """Likewise, on the system base."""
    plant = design.plant
    if percent := design.problem.target.voltage_droop_percent:
        return -100 * rise_pu / percent * plant.reactive_base_pu
    slip_pu = deviation_hz / plant.frequency_hz
    by_frequency = np.linalg.pinv(design.target.T(0)[0].real)[1, 1] * slip_pu
    by_voltage = design.target.Tv(0)[0, 1, 0].real * rise_pu
    return float(by_frequency + by_voltage) * plant.pcc_voltage_pu**2


def owed_mw(
    design: Design, asked_mw: float, now: Sequence[Converter], charges: Array
) -> tuple[float, float]:
    """The least and the most by which the power may have changed.

    A unit with a fixed share gives that, as far as its limits allow. Those that are scheduled give
    theirs together, as far as any has room. `now` has the units as the weather leaves them, and
    `charges` has their states of charge.
    """
    side = int(asked_mw > 0)
    sign, changes_mw, pooled_mw, rooms_mw = 2 * side - 1, np.zeros(2), 0.0, np.zeros(2)
    for start, unit, law, share, charge in zip(
        design.plant.units, now, design.units, design.weights[side], charges, strict=True
    ):
        own_mw = share * asked_mw
        if law.schedule and law.schedule.role is Role.SCHEDULED:
            pooled_mw, own_mw = pooled_mw + abs(asked_mw) * share, 0.0
            lasting_s = max(GIVING_WAY_S, sustained_s(law.schedule.lag_s))
            ends_mw = unit.dispatch_mw, unit.dispatch_mw + sign * unit.reserve_mw[side]
            here, there = (_as_hardware_allows(unit, mw, charge, lasting_s) for mw in ends_mw)
            rooms_mw += np.maximum(sign * np.subtract(there, here), 0)
        power_mw = unit.dispatch_mw + np.clip(own_mw, -unit.reserve_mw[0], unit.reserve_mw[1])
        changes_mw += np.sort(_as_hardware_allows(unit, power_mw, charge)) - start.dispatch_mw
    changes_mw += np.sort(sign * np.minimum(pooled_mw, rooms_mw))
    room_mw = np.subtract(design.plant.droop_limits.pcc_range_mw, pcc_power_mva(design.plant).real)
    least_mw, most_mw = changes_mw.clip(*room_mw)
    return least_mw, most_mw


def in_the_weather(design: Design, events: Sequence[Event], time_s: float) -> list[Converter]:
    """The units, with what is available to them at this time."""
    units = {unit.name: unit for unit in design.plant.units}
    moves = (event for event in events if isinstance(event, AvailablePower))
    until_s: dict[str, float] = {}
    parts = []
    for move in sorted(moves, key=lambda event: -event.time_s):  # each ends the one before it
        name = as_spelled_in(units, move.unit)
        done = np.clip((until_s.get(name, time_s) - move.time_s) / move.duration_s, 0, 1)
        until_s[name] = min(move.time_s, time_s)
        parts.append((name, move.active_mw, done))
    for name, goal_mw, done in reversed(parts):
        if (unit := units.get(name)) and (last_mw := unit.available_mw) is not None:
            units[name] = unit.with_available(last_mw + done * (unit.count * goal_mw - last_mw))
    return list(units.values())


def _as_hardware_allows(
    unit: Converter, power_mw: float, charge: float, lasting_s: float = GIVING_WAY_S
) -> tuple[float, float]:
    """Two powers, between which any will do. A headroom may reach beyond the unit's rating."""
    rated_mw = min(unit.current_limit_pu, 1) * unit.rating_mva
    sure_mw = float(np.clip(power_mw, -rated_mw, rated_mw))
    if unit.capacity_mj is None:
        return sure_mw, power_mw
    least, most = unit.charge_range
    left_mj = unit.capacity_mj * (charge - least if power_mw > 0 else most - charge)
    lasts = left_mj > lasting_s * abs(power_mw)
    return sure_mw * lasts, power_mw * (left_mj > 0)
