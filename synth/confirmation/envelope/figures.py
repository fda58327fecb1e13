"""The operator's figures at the ends of voltage and dispatch, and what else the target promises."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from synth.confirmation.checks import Check
from synth.confirmation.design_step import EVENT_S
from synth.confirmation.envelope.events import widest_frequency_pu
from synth.confirmation.envelope.findings import Finding
from synth.confirmation.envelope.judge import (
    AT_THE_LIMIT,
    RECORDING,
    need_at_the_end,
    with_a_finer_step,
)
from synth.confirmation.envelope.points import scenario_at
from synth.confirmation.machines import gate_settling_s
from synth.confirmation.names import Kind
from synth.confirmation.operators_figures import (
    DIP,
    LEAST_POWER_PU,
    RAMP,
    SAMPLE_S,
    change,
    droop_settling_s,
    figure_checks,
    figure_scenarios,
    measured_figures,
    ramp_by,
    room_pu,
    roomier_way,
)
from synth.confirmation.synchronism import last_event_s, source_deviation_hz
from synth.design.model import Design
from synth.design.operator_terms import RAMP_S, Figures, reference_source
from synth.emt import Trace, simulate
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.envelope import need
from synth.plant.model import Plant
from synth.plant.ranges import Point, Ranges
from synth.problem.scenario import Event, Scenario, VoltageDip

SAG_PU = 0.05
LIMITS = {Kind.SAG: 0.01, Kind.DEAD_BAND: 0.002, Kind.RESPONSE_LIMIT: 0.005}  # of the base
_OF_THE_BAND = 0.95
_BEYOND_THE_LIMIT_PU = 0.1  # of the rating, that the droop would ask for
_LEAST_ROOM_PU = 5 * LEAST_POWER_PU
_FOR_COVERING = 0.05  # of a range of dispatch
_CLEAR = 0.97  # of a converter's current or voltage, for the figures' small events


def figure_points(design: Design) -> list[Plant]:
    """The design point, and the ends of voltage and dispatch on the figures' source.

    Storage that would run out meanwhile keeps its design point. H is promised only with
    hydro turbines at theirs, so the ends are taken that way too.
    """
    plant = design.plant
    brief = [bool(unit.energy_mj and unit.is_short_lived) for unit in plant.units]
    points = dict.fromkeys([*_ends(plant, brief | _is_hydro(plant)), *_ends(plant, brief)])
    return [plant, *(point.on(plant) for point in points)]


def _is_hydro(plant: Plant) -> Array:
    return np.array([bool(unit.machine and unit.machine.water_s) for unit in plant.units])


def _ends(plant: Plant, stays: Iterable[bool]) -> Iterator[Point]:
    stated, source = Ranges.of(plant), reference_source(plant)
    ranges = replace(
        stated,
        short_circuit_ratio=(source.short_circuit_ratio,) * 2,
        x_over_r=(source.x_over_r,) * 2,
        dispatch_mw=tuple(
            (unit.dispatch_mw,) * 2 if is_held else _with_room(plant, unit, ends)
            for unit, ends, is_held in zip(plant.units, stated.dispatch_mw, stays, strict=True)
        ),
        reactive_mvar=(plant.reactive_mvar or 0.0,) * 2,
    )
    ends = (ranges.place([0, 0, v, 1], p, 0.5, 0) for v, p in product((0, 1), repeat=2))
    inside = (ranges.drawn_in(plant, place) for place in ends)
    return (ranges.point(place) for place in inside if place is not None)


def _with_room(plant: Plant, unit: Converter, ends: tuple[float, float]) -> tuple[float, float]:
    """A converter that covers for a turbine moves both ways, whichever way the plant does."""
    covers = plant.has_governors and unit.kind.responds_at_once
    room_mw = _FOR_COVERING * (ends[1] - ends[0]) * covers
    return ends[0] + room_mw, ends[1] - room_mw


def figure_findings(design: Design, plant: Plant) -> list[list[Finding]]:
    """Of each run from this point."""
    there = _Point(design, plant)
    return [*there.figures(), *there.sag(), *there.dead_band(), *there.response_limit()]


class _Point:
    def __init__(self, design: Design, plant: Plant) -> None:
        self.design, self.plant, self.grid = design, plant, reference_source(plant)

    def figures(self) -> Iterator[list[Finding]]:
        """Each wherever the plant has the room for it. Scheduled shares are measured both ways."""
        there = self.design.on(self.plant)
        if need(self.plant).largest > _CLEAR:
            return
        first, stated = roomier_way(there), Figures.stated(there.problem.target)
        dip = figure_scenarios(there)[DIP]
        traces: dict[str, Trace] = {}
        dip, traces[DIP] = self._run(dip.events, dip.duration_s)
        for sign in (first, -first) if there.is_scheduled else (first,):
            has_room = room_pu(there, sign) >= _LEAST_ROOM_PU
            if not (has_room or sign == first):
                continue
            ramp = figure_scenarios(there, sign)[RAMP]
            ramp, traces[RAMP] = self._run(ramp.events, ramp.duration_s)
            *of_the_ramp, of_the_dip = figure_checks(stated, measured_figures(there, ramp, traces))
            if has_room and self._water_has_moved:
                yield [self._settled_droop(stated, ramp)]
            elif has_room:
                yield [self._found(check, "a slow frequency ramp", ramp) for check in of_the_ramp]
            if sign == first:
                yield [self._found(of_the_dip, "a small voltage step", dip)]

    @property
    def _water_has_moved(self) -> bool:
        """A fixed governor then no longer undoes its turbine, and only the steady power holds."""
        here, home = (plant.column("dispatch_mw") for plant in (self.plant, self.design.plant))
        return not np.allclose(here[_is_hydro(self.plant)], home[_is_hydro(self.plant)])

    def _settled_droop(self, stated: Figures, ramp: Scenario) -> Finding:
        """From the same ramp, and any that leads to the edge of the band."""
        scenario, trace = self._settling(ramp.events)
        change_hz = source_deviation_hz(scenario, trace)[-1]
        beyond_pu = (abs(change_hz) - self.plant.droop_limits.dead_band_hz) / trace.frequency_hz
        with np.errstate(divide="ignore"):
            percent = np.divide(-100 * np.sign(change_hz) * beyond_pu, _settled_pu(trace))
        _, check, _ = figure_checks(stated, replace(stated, frequency_droop_percent=float(percent)))
        return self._found(check, "a slow frequency ramp", scenario)

    def sag(self) -> Iterator[list[Finding]]:
        """A plant whose reactive power takes it to its current limit has no room."""
        settling_s = self.design.voltage_settling_s
        sag = VoltageDip(time_s=EVENT_S, retained_pu=1 - SAG_PU, duration_s=2 * settling_s)
        scenario, trace = self._run([sag], EVENT_S + settling_s)
        if _is_cut_short(trace) or need_at_the_end(self.plant, trace).current.max() < AT_THE_LIMIT:
            remedy = "raise voltage_droop_percent, or check the plant's own loads"
            check = _moved(Kind.SAG, abs(_settled_pu(trace)), "moves by").or_else(remedy)
            yield [self._found(check, f"a sag of {SAG_PU:.0%}", scenario)]

    def dead_band(self) -> Iterator[list[Finding]]:
        band_hz = self.plant.droop_limits.dead_band_hz
        for sign in (1, -1) if band_hz else ():
            scenario, trace = self._ramp(sign * _OF_THE_BAND * band_hz)
            check = _moved(Kind.DEAD_BAND, abs(_settled_pu(trace)), "moves by")
            check = check.or_else("narrow frequency_deadband_hz, or ask for less inertia")
            yield [self._found(check, "a frequency change inside the dead band", scenario)]

    def response_limit(self) -> Iterator[list[Finding]]:
        plant, droop = self.plant, abs(self.design.target.T(0)[0, 1, 0])
        for sign, limit_mw in zip((-1, 1), plant.droop_limits.response_mw, strict=True):
            if limit_mw < np.ptp(plant.column("reserve_mw").sum(axis=0) * [-1, 1]):
                limit_pu = limit_mw / plant.base_mva
                beyond_hz = (
                    plant.frequency_hz * droop * (limit_pu + _BEYOND_THE_LIMIT_PU * plant.size_pu)
                )
                scenario, trace = self._ramp(-sign * (plant.droop_limits.dead_band_hz + beyond_hz))
                excess_pu = np.maximum(sign * _settled_pu(trace) - limit_pu, 0)
                check = _moved(Kind.RESPONSE_LIMIT, excess_pu, "passes response_limit_mw by")
                check = check.or_else("lower response_limit_mw by as much")
                yield [self._found(check, "a frequency change beyond that limit", scenario)]

    def _ramp(self, change_hz: float) -> tuple[Scenario, Trace]:
        widest_hz = widest_frequency_pu(self.design, change_hz < 0) * self.plant.frequency_hz
        return self._settling([ramp_by(np.clip(change_hz, -widest_hz, widest_hz), EVENT_S)])

    def _settling(self, events: Sequence[Event]) -> tuple[Scenario, Trace]:
        wait_s = 2 * RAMP_S + droop_settling_s(self.design) + gate_settling_s(self.design)
        return self._run(events, last_event_s(events) + wait_s)

    def _run(self, events: Sequence[Event], duration_s: float) -> tuple[Scenario, Trace]:
        scenario = scenario_at(self.plant, self.grid, events, duration_s, SAMPLE_S)
        if (trace := simulate(scenario, self.design, record=RECORDING)).divergence:
            scenario = with_a_finer_step(scenario)
            trace = simulate(scenario, self.design, record=RECORDING)
        return scenario, trace

    def _found(self, check: Check, event: str, scenario: Scenario) -> Finding:
        return Finding.at(self.plant, self.grid, check, event, scenario)


def _is_cut_short(trace: Trace) -> bool:
    return bool(trace.divergence or trace.trips)


def _settled_pu(trace: Trace) -> float:
    return np.nan if _is_cut_short(trace) else change(trace, "p_pu")


def _moved(kind: Kind, power_pu: float, how: str) -> Check:
    found = f"the steady active power {how} {power_pu:.2%} of the base"
    return Check.at_most(
        kind,
        power_pu,
        LIMITS[kind],
        "the run diverged, or a unit tripped" if np.isnan(power_pu) else found,
    )
