"""Whether the units of a run stay in step and come to rest. `synth stress` asks the same."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synth.base.wording import rounded
from synth.confirmation.checks import Check
from synth.confirmation.names import Kind
from synth.confirmation.tracking import complex_frequency
from synth.design.model import Design
from synth.emt import Trace
from synth.emt.course import Course, InFrequency
from synth.files.names import as_spelled_in
from synth.linear.response import running_integral
from synth.linear.system import Array
from synth.problem.scenario import (
    Event,
    Experiment,
    FrequencyTrace,
    Perturbation,
    PhaseJump,
    UnitTrip,
)

SIGNALS = ("v_pu", "angle_rad", "reference_rad")  # of each unit, beside the machines' speeds
POLE_SLIP_DEG = 180.0
MOST_SLIP_HZ = 0.05
LAST_S, MOST_SWING_DEG = 1.0, 1.0  # over this end of the run, all must be at rest
LONG_WATCH_S = 15.0  # after the last event, for a run that has neither failed nor come to rest
LIMITS = {Kind.POLE_SLIP: POLE_SLIP_DEG, Kind.SYNCHRONISM: MOST_SLIP_HZ, Kind.REST: MOST_SWING_DEG}

_SLIP_REMEDY = (
    "lower the disturbance or the dispatch, or raise the least short_circuit_ratio: the grid "
    "cannot carry that power, or a limit keeps the unit from giving it"
)
_REST_REMEDY = "soften the disturbance, or ask for better damped swings with least_decay_per_s"


def frequency_deviation_hz(trace: Trace) -> Array:
    """At the PCC, averaged over one cycle."""
    measured = complex_frequency(trace, trace.pcc("v_pu"), trace.pcc("angle_rad"))
    return np.asarray(measured.imag * trace.frequency_hz)


def last_event_s(events: Iterable[Event]) -> float:
    """When all are over."""
    return max((event.time_s + getattr(event, "duration_s", 0) for event in events), default=0.0)


def can_rest(scenario: Experiment) -> bool:
    """Whether every event is over by its end, and every recording before rest is judged."""
    is_endless = any(isinstance(event, Perturbation) for event in scenario.events)
    played = [event for event in scenario.events if isinstance(event, FrequencyTrace)]
    is_endless |= bool(played) and last_event_s(played) + LAST_S > scenario.duration_s
    return not is_endless and last_event_s(scenario.events) <= scenario.duration_s


def source_angle_rad(scenario: Experiment, trace: Trace, bus: int | None = None) -> Array:
    """How far the scenario's events have turned a source against the nominal frame."""
    angle_rad = _course(scenario, trace, bus).angle_rad(trace.time_s)
    for event in scenario.events:
        if isinstance(event, PhaseJump) and event.bus in _names_of(bus, trace):
            angle_rad += math.radians(event.angle_deg) * (trace.time_s > event.time_s)
    return angle_rad


def source_deviation_hz(scenario: Experiment, trace: Trace, bus: int | None = None) -> Array:
    """How far they have moved its frequency."""
    return _course(scenario, trace, bus).deviation_hz(trace.time_s)


def _course(scenario: Experiment, trace: Trace, bus: int | None) -> Course:
    names = _names_of(bus, trace)
    events = [e for e in scenario.events if isinstance(e, InFrequency) and e.bus in names]
    return Course.of(events, trace.frequency_hz)


def _names_of(bus: int | None, trace: Trace) -> list[int | str | None]:
    """By which an event acts on its source."""
    is_the_pcc = trace.grid and trace.grid.pcc and trace.grid.pcc.bus == bus
    return [None, bus, "pcc"] if is_the_pcc else [None, bus]


@dataclass(frozen=True, eq=False)
class Swings:
    """Of the units that the scenario does not trip, against what stays joined to them."""

    design: Design
    scenario: Experiment
    trace: Trace

    @cached_property
    def online(self) -> list[int]:
        """Their positions in the fleet."""
        names = [unit.name for unit in self.trace.extremes]
        trips = (event for event in self.scenario.events if isinstance(event, UnitTrip))
        tripped = {as_spelled_in(names, event.unit) for event in trips}
        return [k for k, name in enumerate(names) if name not in tripped]

    @cached_property
    def swing_rad(self) -> Array:
        """Each one's angle against a source, the machines or, in an island, the firmest unit."""
        trace, own = self.trace, self.signal("reference_rad")
        if self.trace.joined_sources:
            grid_rad = source_angle_rad(self.scenario, trace, self.trace.joined_sources[0])
        elif self._machines_hz:
            grid_rad = math.tau * running_integral(np.mean(self._machines_hz, axis=0), trace.time_s)
        else:  # the PCC's own angle can gain a turn in a fault
            units = [self.design.plant.units[k] for k in self.online]
            grid_rad = own[:, np.argmax([u.rating_mva * u.kind.sets_voltage for u in units])]
        ahead_rad = own - grid_rad[:, None]
        return np.asarray(ahead_rad - ahead_rad[0])

    @cached_property
    def is_last(self) -> Array:
        return np.asarray(self.trace.time_s >= self.trace.time_s[-1] - LAST_S)

    def signal(self, name: str) -> Array:
        return self.trace.units(name)[:, self.online]

    def first(self, happened: Array) -> tuple[str, float]:
        """The unit and the time, from an array over samples and units."""
        sample, unit = np.argwhere(happened)[0]
        return self.trace.extremes[self.online[unit]].name, float(self.trace.time_s[sample])

    def largest(self, values: Array) -> tuple[str, float]:
        by_unit = values.max(axis=0)
        return self.trace.extremes[self.online[by_unit.argmax()]].name, float(by_unit.max())

    def pole_slip(self) -> Check:
        name, swing_deg = self.largest(np.degrees(np.abs(self.swing_rad)))
        found = f"swings by at most {rounded(swing_deg)}°"
        if swing_deg > POLE_SLIP_DEG:
            found = f"slips a pole, and turns {rounded(swing_deg / 360, 2)} times"
        detail = f'"{name}" {found} against the grid'
        check = Check.at_most(Kind.POLE_SLIP, swing_deg, POLE_SLIP_DEG, detail)
        return check.or_else(_SLIP_REMEDY, name)

    def synchronism(self) -> Check:
        """The widest gap, over the last tenth, between the frequencies of all that is joined."""
        trace, time_s = self.trace, self.trace.time_s
        units = complex_frequency(trace, self.signal("v_pu"), self.signal("angle_rad"))
        speeds_hz = [frequency_deviation_hz(trace), *(units.imag.T * trace.frequency_hz)]
        speeds_hz += self._machines_hz
        speeds_hz += [source_deviation_hz(self.scenario, trace, n) for n in trace.joined_sources]
        slip_hz = np.ptp(np.array(speeds_hz)[:, time_s >= 0.9 * time_s[-1]], axis=0).max()
        detail = f"at the end, frequencies still differ by {rounded(round(slip_hz, 6))} Hz"
        return Check.at_most(Kind.SYNCHRONISM, slip_hz, MOST_SLIP_HZ, detail).or_else(_REST_REMEDY)

    def rest(self) -> Check:
        """Without a source it is against the PCC, since the machines' swings are their own."""
        swing_rad = self.swing_rad
        if not self.trace.joined_sources:
            swing_rad = self.signal("reference_rad") - self.trace.pcc("angle_rad")[:, None]
        name, moved_deg = self.largest(np.degrees(np.ptp(swing_rad[self.is_last], axis=0))[None])
        detail = f'"{name}" still moves by {rounded(round(moved_deg, 5))}° against the grid'
        check = Check.at_most(Kind.REST, moved_deg, MOST_SWING_DEG, detail)
        return check.or_else(_REST_REMEDY, name)

    def checks(self) -> Iterator[Check]:
        """A run that diverged has no end to judge."""
        if self.online:
            yield self.pole_slip()
        if self.online and not self.trace.divergence:
            yield self.synchronism()
            yield from [self.rest()] if can_rest(self.scenario) else ()

    @cached_property
    def _machines_hz(self) -> list[Array]:
        """Off nominal."""
        trace = self.trace
        return [(trace[f"w{label}_pu"] - 1) * trace.frequency_hz for label in trace.joined_machines]
