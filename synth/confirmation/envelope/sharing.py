"""What a plant controller promises: the droop while any unit has the room, and a restored charge.

What is due is worked out from the datasheets, and not by the plant controller.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from synth.confirmation.checks import Check
from synth.confirmation.design_step import EVENT_S
from synth.confirmation.envelope.events import widest_frequency_pu
from synth.confirmation.envelope.findings import Finding
from synth.confirmation.envelope.judge import AT_THE_LIMIT, RECORDING, need_at_the_end
from synth.confirmation.envelope.points import scenario_at
from synth.confirmation.machines import taking_over_s
from synth.confirmation.names import Kind
from synth.confirmation.operators_figures import SAMPLE_S, change, droop_settling_s
from synth.design.members import member_of
from synth.design.model import Design
from synth.design.operator_terms import reference_source
from synth.design.scheduling import Role, sustained_s
from synth.emt import simulate
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.envelope import is_inside, need, pcc_power_mva
from synth.plant.model import Plant
from synth.problem.scenario import AvailablePower, Event, FrequencyRamp

LIMITS = {Kind.SHARED_DROOP: 0.05, Kind.RESTORED: 0.02}
_PART_OF_THE_ROOM, _LEAST_ASKED_PU, _MOST_ASKED_PU = 0.7, 0.01, 0.3
_MOVING_S, _SETTLING_S, _SETTLING_LAGS = 2.0, 10.0, 5
_CLOUD, _CLOUD_S = 0.6, 10.0
_MOST_UNITS = 4  # the largest, each of which is taken to its ends
_FALL_PU, _FALL_HZ_PER_S = 0.014, 0.5
_RESTORED_AFTER_S, _RESTORED_AFTER_SUSTAINED = 60.0, 12

Run = Callable[[], list[Finding]]


def sharing_runs(design: Design) -> Iterator[Run]:
    """On the source of the operator's figures. Each gives no finding if the plant has no room."""
    for sign in (1, -1) if design.is_scheduled else ():
        for plant in _points(design, sign):
            yield partial(_droop, design, plant, sign, [])
        if cloud := _cloud(design.plant):
            yield partial(_droop, design, design.plant, sign, cloud)
    if _having(design, Role.RESTORING).any():
        yield partial(_restoring, design)


def _having(design: Design, role: Role) -> Array:
    return np.array([each.role is role for each in design.schedules])


def _points(design: Design, sign: int) -> Iterator[Plant]:
    """The design point, and each unit in turn without room: by its power, and by its charge."""
    home, moving = design.plant, np.flatnonzero(_having(design, Role.SCHEDULED))
    yield home
    for k in sorted(moving, key=lambda k: -home.units[k].rating_mva)[:_MOST_UNITS]:
        unit = home.units[k]
        ends = [unit.dispatched(unit.dispatch_range_mw[sign > 0])]
        ends.append(unit.charged(unit.charge_range[sign < 0]).within_its_charge())
        for end in (end for end in ends if end != unit):
            yield home.with_units(end if each is unit else each for each in home.units)


def _cloud(plant: Plant) -> list[AvailablePower]:
    def left_mw(unit: Converter, available_mw: float) -> float:
        least_mw = (unit.power_range_mw or (0, 0))[0]
        return round((available_mw - _CLOUD * (available_mw - least_mw)) / unit.count, 9)

    return [
        AvailablePower(
            time_s=EVENT_S, unit=u.name, active_mw=left_mw(u, u.available_mw), duration_s=_CLOUD_S
        )
        for u in plant.units
        if u.available_mw
    ]


def _room_mw(design: Design, plant: Plant, sign: int, for_s: float) -> float:
    """For the droop, so long."""
    side, limits = int(sign > 0), plant.droop_limits

    def own_mw(unit: Converter) -> float:
        spent_mw = sign * unit.dispatch_mw * bool(unit.capacity_mj)
        lasting_mw = (unit.energies_mj or (np.inf,) * 2)[side] / for_s - spent_mw
        return float(np.clip(lasting_mw, 0, unit.reserve_mw[side]))

    rooms_mw, weights = np.array([*map(own_mw, plant.units)]), design.weights[side]
    is_fixed = _having(design, Role.FIXED) & (weights > 0)
    of_the_pcc = sign * (limits.pcc_range_mw[side] - pcc_power_mva(plant).real)
    together = rooms_mw[_having(design, Role.SCHEDULED)].sum(), limits.response_mw[side], of_the_pcc
    return float(min(*together, *(rooms_mw[is_fixed] / weights[is_fixed])))


def _droop(design: Design, plant: Plant, sign: int, cloud: list[AvailablePower]) -> list[Finding]:
    """Under a cloud, the PCC's power counts from that in a run with the cloud alone."""
    grid, lag_s, limits = reference_source(plant), design.schedules[0].lag_s, plant.droop_limits
    if not is_inside(plant, grid) or need(plant).largest > AT_THE_LIMIT:
        return []
    left = {event.unit: event.active_mw for event in cloud}
    then = plant.with_units(
        u.with_available(u.count * left[u.name]) if u.name in left else u for u in plant.units
    )
    if not is_inside(then, grid):
        return []
    watch_s = _MOVING_S + max(_SETTLING_S, _SETTLING_LAGS * lag_s) + droop_settling_s(design)
    watch_s += taking_over_s(design)
    room_mw = min(_room_mw(design, at, sign, watch_s + sustained_s(lag_s)) for at in (plant, then))
    per_pu = design.problem.target.frequency_droop_percent or 0.0
    band_pu = limits.dead_band_hz / plant.frequency_hz
    widest_pu = (widest_frequency_pu(design, sign > 0) - band_pu) * 100 / per_pu
    asked_pu = min(_PART_OF_THE_ROOM * room_mw / plant.base_mva, _MOST_ASKED_PU, widest_pu)
    if asked_pu < _LEAST_ASKED_PU:
        return []
    slowest_pu = min(each.ramp_limit_pu for each in design.schedules)
    change_hz = -sign * (band_pu + asked_pu * per_pu / 100) * plant.frequency_hz
    ramp = FrequencyRamp(time_s=EVENT_S, rate_hz_per_s=change_hz / _MOVING_S, duration_s=_MOVING_S)
    duration_s = round(EVENT_S + watch_s + asked_pu / slowest_pu, 1)
    courses: list[list[Event]] = [[ramp, *cloud], [*cloud]]
    scenarios = [
        scenario_at(plant, grid, events, duration_s, SAMPLE_S) for events in courses if events
    ]
    first, *alone = traces = [simulate(each, design, record=RECORDING) for each in scenarios]
    error = np.nan
    if not any(trace.divergence or trace.trips for trace in traces):
        if need_at_the_end(plant, first).largest > AT_THE_LIMIT:
            return []
        moved_pu = change(first, "p_pu") - sum(change(trace, "p_pu") for trace in alone)
        error = abs(sign * moved_pu / asked_pu - 1)
    found = f"the PCC's power is {error:.1%} off the droop's, for which the units have the room"
    found = "the run diverged, or a unit tripped" if np.isnan(error) else found
    check = Check.at_most(Kind.SHARED_DROOP, error, LIMITS[Kind.SHARED_DROOP], found)
    check = check.or_else("loosen any ramp limit or slow source, or set scheduling = false")
    event = f"a frequency change of {change_hz:.3g} Hz" + " under a cloud" * bool(cloud)
    return [Finding.at(plant, grid, check, event, scenarios[0])]


def _at_its_most_s(unit: Converter) -> float:
    """How long its largest restoring power takes from halfway to empty."""
    return (unit.energies_mj or (0, 0))[1] / 2 / unit.rating_mva / member_of(unit).most_restoring


def _restoring(design: Design) -> list[Finding]:
    """From halfway to empty, through a fall of the frequency that lasts."""
    home, restores = design.plant, _having(design, Role.RESTORING)

    def drained(unit: Converter) -> Converter:
        idle = unit.dispatched(0.0) if unit.power_range_mw else unit
        return idle.charged((unit.charge + unit.charge_range[0]) / 2)

    pairs = zip(home.units, restores, strict=True)
    plant = home.with_units(drained(unit) if is_its else unit for unit, is_its in pairs)
    fall_hz = min(_FALL_PU, widest_frequency_pu(design, True)) * plant.frequency_hz
    fall_s = round(fall_hz / _FALL_HZ_PER_S, 2)
    fall = FrequencyRamp(time_s=EVENT_S, rate_hz_per_s=-_FALL_HZ_PER_S, duration_s=fall_s)
    after_s = _RESTORED_AFTER_S + _RESTORED_AFTER_SUSTAINED * sustained_s(design.schedules[0].lag_s)
    pairs = zip(home.units, restores, strict=True)
    slowest_s = max(_at_its_most_s(unit) for unit, is_its in pairs if is_its)
    after_s = round(after_s + max(slowest_s - _RESTORED_AFTER_S, 0))
    scenario = scenario_at(plant, grid := reference_source(plant), [fall], after_s, 10 * SAMPLE_S)
    trace = simulate(scenario, design, record=RECORDING)

    def off(k: int) -> float:
        unit, given_mj = home.units[k], trace.units("energy_mj")[-1, k]
        lacked_mj = (unit.charge - plant.units[k].charge) * (unit.capacity_mj or 0.0)
        return float(abs(given_mj + lacked_mj) / (unit.capacity_mj or sum(unit.energies_mj or ())))

    part, k = max((off(k), k) for k in np.flatnonzero(restores).tolist())
    name = home.units[k].name
    found = f'after {after_s:g} s, "{name}" is {part:.1%} of its capacity from its set charge'
    if trace.divergence or trace.trips:
        part, found = np.nan, "the run diverged, or a unit tripped"
    check = Check.at_most(Kind.RESTORED, part, LIMITS[Kind.RESTORED], found)
    check = check.or_else("give that unit more capacity, or the plant room to import", name)
    return [Finding.at(plant, grid, check, f"a lasting fall of {fall_hz:.2g} Hz", scenario)]
