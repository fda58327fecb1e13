"""The dc side of a converter: a lagging source with headroom and storage, the link, a chopper.

A source that holds the link has no lag and no limit: it gives whatever the bridge takes.

Power is in per unit of the unit's rating, and energy in seconds of it. The source's `power` and
the energy `drawn` count from the source's initial power, so standing losses drain no storage.
A state of charge counts the `standing_power` too.
"""

import math

from synth.control.arithmetic import along, clip
from synth.emt.kernel.compiling import Record, device, record_type

TRACKING_PER_S = 300.0  # how fast the source closes on what is wanted, while it has headroom
RECHARGE_PER_S = 15.0  # how fast it then restores the link
CHOPPER_VOLTAGE_PU = 1.2
# Headroom that exists one way only is released as the link rises, or falls, between these voltages.
CURTAILING_PU, BOOSTING_PU = (1.05, 1.15), (0.97, 0.92)
CHOPPER_GAIN = 10.0  # power per unit of v_dc² above its threshold
_ROUNDING_PU = 1e-9

DC_SIDE = record_type(
    flag="holds_link absolute_limits",
    real="""
        link_s conductance source_per_s headroom_down headroom_up initial_power
        capacity_s initial_charge standing_power to_empty_s to_full_s
        available available_goal available_rate

        voltage voltage_squared power drawn_s discharged_s voltage_squared_rate power_rate

        least_voltage most_voltage least_drawn_s most_drawn_s
        headroom_limited_s store_limited_s chopper_limited_s
    """,
)


@device
def advance_dc_side(dc: Record, bridge_power: float, time_s: float, step_s: float) -> None:
    """One explicit midpoint step, with the bridge's power at the middle of it."""
    most_change = step_s * dc.available_rate
    change = clip(dc.available_goal - dc.available, -most_change, most_change)
    dc.available += change
    dc.headroom_up += change

    voltage_squared = dc.voltage_squared + 0.5 * step_s * dc.voltage_squared_rate
    demand = bridge_power + dc.conductance * voltage_squared - dc.initial_power
    if not -dc.headroom_down - _ROUNDING_PU <= demand <= dc.headroom_up + _ROUNDING_PU:
        dc.headroom_limited_s = min(dc.headroom_limited_s, time_s)
    power = demand if dc.holds_link else dc.power + 0.5 * step_s * dc.power_rate
    discharged_s = dc.discharged_s + step_s * (power + dc.standing_power)
    has_run_out = not -dc.to_full_s <= discharged_s <= dc.to_empty_s
    if has_run_out:
        dc.store_limited_s = min(dc.store_limited_s, time_s)

    if dc.holds_link:
        dc.power = power
    else:
        down, up = _reach(dc)
        wanted = demand + _recharge(dc, voltage_squared, down + power, up - power)
        dc.power_rate = _source_rate(dc, wanted - power, down + power, up - power)
        if has_run_out:  # the source stops at once
            dc.power = power = -dc.standing_power
            dc.power_rate = 0.0
        dc.power += step_s * dc.power_rate
        _advance_link(dc, power - demand, voltage_squared, time_s, step_s)
    dc.drawn_s += step_s * power
    dc.discharged_s += step_s * (power + dc.standing_power)
    dc.least_drawn_s = min(dc.least_drawn_s, dc.drawn_s)
    dc.most_drawn_s = max(dc.most_drawn_s, dc.drawn_s)


@device
def charge(dc: Record) -> float:
    """From 0 to 1."""
    return float(dc.initial_charge - dc.discharged_s / dc.capacity_s)


@device
def _advance_link(
    dc: Record, surplus: float, voltage_squared: float, time_s: float, step_s: float
) -> None:
    dumped = CHOPPER_GAIN * max(voltage_squared - CHOPPER_VOLTAGE_PU**2, 0.0)
    if dumped > 0:
        dc.chopper_limited_s = min(dc.chopper_limited_s, time_s)
    dc.voltage_squared_rate = (surplus - dumped) / dc.link_s
    dc.voltage_squared = max(dc.voltage_squared + step_s * dc.voltage_squared_rate, 0.0)
    dc.voltage = math.sqrt(dc.voltage_squared)
    dc.least_voltage = min(dc.least_voltage, dc.voltage)
    dc.most_voltage = max(dc.most_voltage, dc.voltage)


@device
def _reach(dc: Record) -> tuple[float, float]:
    """How far down and up the source may go now.

    One that followed every swing one way, and could not follow it back, would drain its link.
    """
    if dc.absolute_limits or dc.headroom_down == dc.headroom_up:
        return dc.headroom_down, dc.headroom_up
    both = min(dc.headroom_down, dc.headroom_up)
    high, low = along(dc.voltage, *CURTAILING_PU), along(dc.voltage, *BOOSTING_PU)
    return both + high * (dc.headroom_down - both), both + low * (dc.headroom_up - both)


@device
def _source_rate(dc: Record, missing: float, below: float, above: float) -> float:
    """The lag, commanded to cancel itself and track, within the room below and above its power."""
    rate = (TRACKING_PER_S + dc.source_per_s) * missing
    return clip(rate, -below * dc.source_per_s, above * dc.source_per_s)


@device
def _recharge(dc: Record, voltage_squared: float, below: float, above: float) -> float:
    """The extra power that restores the link, no more than the source can take back in time."""
    missing_s = dc.link_s * (1 - voltage_squared)
    braking_per_s = max(below if missing_s >= 0 else above, 0.0) * dc.source_per_s
    extra = RECHARGE_PER_S * missing_s
    if extra * extra > braking_per_s * abs(missing_s):
        return math.copysign(math.sqrt(braking_per_s * abs(missing_s)), missing_s)
    return extra
