"""The judge of one run on a source, from any point of the envelope.

A limit may act. The plant must stay in step, keep within its hardware and the PCC's limits, give
what it can, and come to rest. The events may be any that leave every unit on the source.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
from scipy.signal import detrend

from synth.base.wording import rounded
from synth.confirmation.checks import Check, completion
from synth.confirmation.envelope.points import point_of
from synth.confirmation.machines import WHILE_IT_LASTS, gate_mw, lasting_checks, taking_over_s
from synth.confirmation.names import Kind
from synth.confirmation.scenarios import watched_longer
from synth.confirmation.synchronism import LIMITS as OF_STAYING_IN_STEP
from synth.confirmation.synchronism import LONG_WATCH_S, Swings, can_rest, source_deviation_hz
from synth.confirmation.tracking import (
    UNIT_SIGNALS,
    averaged,
    counted_powers,
    through,
    transferred_pu,
)
from synth.design.model import Design
from synth.design.protection import LONGER, LONGEST_WATCH_S
from synth.emt import Recording, Trace, simulate
from synth.emt.course import InFrequency
from synth.files.names import as_spelled_in
from synth.linear.rational import ratios, realise
from synth.linear.system import Array
from synth.plant.collector import OperatingPoint
from synth.plant.converter import Converter
from synth.plant.envelope import Need, need
from synth.plant.model import Plant
from synth.problem.scenario import (
    AvailablePower,
    Fault,
    FrequencyRamp,
    PhaseJump,
    Scenario,
    SetPointStep,
    VoltageDip,
)

LIMITS = {
    Kind.LASTING_CURRENT: 1.05,
    Kind.LEAST_DC_VOLTAGE: 0.7,
    Kind.LARGEST_DC_VOLTAGE: 1.25,
    Kind.POWER_RANGE: 0.02,
    Kind.CHARGE_RANGE: 0.05,
    **OF_STAYING_IN_STEP,
    Kind.RIPPLE: 0.01,
    Kind.PCC_VOLTAGE: 0.15,
    Kind.PCC_LIMIT: 2.0,
    Kind.RECOVERY: 0.03,
    Kind.SHORTFALL: 0.05,
}
RECORDING = Recording(grid=False, unit_signals=(*UNIT_SIGNALS, "source_pu", "energy_mj"))
SAMPLE_S = 0.00215  # no divisor of a usual control rate, so that no oscillation is locked to it
AT_THE_LIMIT = 0.95  # of a converter's current or voltage
MOST_REACTIVE_OFFSET = 0.05  # of a unit's rating, after a dip
_MAY_NEED_TIME = {
    Kind.REACTIVE_RETURN,
    Kind.SYNCHRONISM,
    Kind.REST,
    Kind.RIPPLE,
    Kind.RECOVERY,
    Kind.SHORTFALL,
    *WHILE_IT_LASTS,
}
_LONGER_BY_S = (LONG_WATCH_S, 3 * LONG_WATCH_S)  # the second for a slow hand-over
_POWER_WINDOW_S, _PCC_WINDOW_S = 0.5, 0.1
_PCC_TOLERANCE_PU = 0.01
_SUSTAINED_S = 5.0  # storage has no room for a power that would take it to its end sooner

_SOFTER = "narrow the envelope there, or ask for less inertia"
_OF_THE_LINK = "give that unit more dc_capacitance_s or a shorter source_lag_s"


def judged(design: Design, scenario: Scenario) -> tuple[Scenario, list[Check]]:
    """With the run that the checks are of, which may be a longer one or have a shorter step."""
    conduct, checks = judged_conduct(design, scenario)
    return conduct.scenario, checks


def judged_conduct(design: Design, scenario: Scenario) -> tuple["Conduct", list[Check]]:
    watched, checks = _watched(design, scenario)
    if all(check.passed for check in checks):
        return watched, checks
    return _watched(design, with_a_finer_step(scenario))


def with_a_finer_step(scenario: Scenario) -> Scenario:
    """The usual one lowers a collector's resonance, which can then seem to grow."""
    return scenario.model_copy(update={"step_s": scenario.step_s / 4})


def _watched(design: Design, scenario: Scenario) -> tuple["Conduct", list[Check]]:
    """For longer, if it only has not come to rest; but not until a high frequency trips it."""
    ramps = (event for event in scenario.events if isinstance(event, FrequencyRamp))
    is_high = sum(ramp.rate_hz_per_s * ramp.duration_s for ramp in ramps) > 0
    longest_s = LONGER * LONGEST_WATCH_S if is_high else inf
    checks = list((conduct := Conduct.of(design, scenario)).checks())
    for by_s in _LONGER_BY_S[0], _LONGER_BY_S[1] + taking_over_s(design):
        failed = {check.kind for check in checks if not check.passed}
        if failed and failed <= _MAY_NEED_TIME:
            by_s = min(by_s, max(longest_s - scenario.duration_s, 0))
            scenario = watched_longer(scenario, len(design.units), by_s, SAMPLE_S)
            checks = list((conduct := Conduct.of(design, scenario)).checks())
    return conduct, checks


def need_at_the_end(plant: Plant, trace: Trace) -> Need:
    voltage = trace.units("v_pu")[-1]
    current = voltage * (trace.units("rho_pu")[-1] - 1j * trace.units("sigma_pu")[-1])
    return need(plant, OperatingPoint(voltage + 0j, current, np.zeros(0), 0j))


@dataclass(frozen=True, eq=False)
class Conduct:
    """How a design behaved in a run. Powers are in MW, with shape (samples, units)."""

    design: Design
    scenario: Scenario
    trace: Trace

    @classmethod
    def of(cls, design: Design, scenario: Scenario) -> "Conduct":
        return cls(design, scenario, simulate(scenario, design, record=RECORDING))

    def checks(self) -> Iterator[Check]:
        """Causes come before their effects. A run that diverged has no end to judge."""
        yield completion(self.trace, self.scenario.duration_s)
        if len(self.trace.time_s) < 2:
            return
        yield from self._swings.checks()
        yield from self._hardware()
        if not self.trace.divergence:
            yield from lasting_checks(self._plant, self.trace)
            yield from (self._ripple(), self._pcc_voltage())
            yield from [self._pcc_limits()] if self._plant.droop_limits.watches_pcc else ()
            yield from (self._recovery(), self._shortfall())
            has_dips = any(isinstance(e, Fault | VoltageDip) for e in self.scenario.events)
            yield from [self._reactive_return()] if has_dips and self._is_as_it_began else ()

    def _hardware(self) -> Iterator[Check]:
        plant, ratings = self._plant, self._plant.column("rating_mva")

        def extreme(name: str) -> Array:
            return np.array([getattr(unit, name) for unit in self.trace.extremes])

        currents = extreme("lasting_current_pu") / plant.column("current_limit_pu")
        found = "carries {:.3f} times its current limit after the first cycle"
        yield self._worst(Kind.LASTING_CURRENT, currents * ~plant.is_machine, found, _SOFTER)

        name, value = self._swings.largest(-extreme("least_dc_voltage_pu")[None])
        kind, found = Kind.LEAST_DC_VOLTAGE, f'"{name}" has its dc link fall to {-value:.3f} pu'
        yield Check.at_least(kind, -value, LIMITS[kind], found).or_else(_OF_THE_LINK, name)
        found = "has its dc link rise to {:.3f} pu"
        yield self._worst(
            Kind.LARGEST_DC_VOLTAGE, extreme("most_dc_voltage_pu"), found, _OF_THE_LINK
        )

        # What a dc link lends does not come from the source, and a lagging source may trail.
        lent_mw = (
            self._powers_mw - self._powers_mw[0] - plant.base_mva * self.trace.units("source_pu")
        )
        down_mw, up_mw = self._power_rooms_mw
        rooms_mw = down_mw - lent_mw.clip(max=0), up_mw + lent_mw.clip(min=0)
        beyond_mw = np.vstack([self._mean(-room_mw, _POWER_WINDOW_S) for room_mw in rooms_mw])
        beyond_mw *= ~plant.is_machine  # whose range is its gate's, and water first goes against it
        found = f"passes its power range by {{:.1%}} of its rating over {_POWER_WINDOW_S:g} s"
        yield self._worst(Kind.POWER_RANGE, beyond_mw / ratings, found, _SOFTER)
        found = "passes the end of its storage by {:.2f} s of its rating"
        beyond_s = -np.vstack(self._energy_rooms_mj) / ratings
        yield self._worst(Kind.CHARGE_RANGE, beyond_s, found, _SOFTER)

    def _ripple(self) -> Check:
        """A limit cycle can be too fast to move an angle. A slow hand-over is no swing."""
        swing_mw = np.ptp(detrend(self._powers_mw[self._swings.is_last], axis=0), axis=0)
        found = "still swings by {:.1%} of its rating"
        return self._worst(Kind.RIPPLE, swing_mw / self._plant.column("rating_mva"), found, _SOFTER)

    def _pcc_voltage(self) -> Check:
        voltage_pu = self.trace.pcc("v_pu")
        off_pu = float(np.abs(voltage_pu[self._swings.is_last] - voltage_pu[0]).max())
        found = f"the PCC's voltage ends {off_pu:.3f} pu from where it began"
        check = Check.at_most(Kind.PCC_VOLTAGE, off_pu, LIMITS[Kind.PCC_VOLTAGE], found)
        return check.or_else("ask for a stiffer voltage droop, or raise the grid's least strength")

    def _pcc_limits(self) -> Check:
        """The time does not run on import as the sun falls, which no unit can know ahead."""
        time_s, allowed_s = self.trace.time_s, LIMITS[Kind.PCC_LIMIT]
        imports, exports = (room < -_PCC_TOLERANCE_PU for room in self._pcc_rooms_pu)
        is_falling = (np.gradient(self._most_mw, axis=0) < 0).any(axis=1)
        is_beyond = exports | (imports & ~is_falling)
        last_within_s = np.maximum.accumulate(np.where(is_beyond, 0, time_s))
        end = (time_s - last_within_s).argmax()
        longest_s = float(time_s[end] - last_within_s[end])
        which = "export" if exports[end] else "import" if imports[end] else "export or import"
        found = f"the PCC's power is beyond its {which} limit for {rounded(longest_s)} s"
        check = Check.at_most(Kind.PCC_LIMIT, longest_s, allowed_s, found)
        return check.or_else(
            "narrow the dispatch ranges, or shorten voltage_delay_s or the inertia, which slow "
            "the loop that keeps the limit"
        )

    def _recovery(self) -> Check:
        """Once an event is over, no bridge may stay at its current or modulation limit."""
        before, after = np.array(need(self._plant)), np.array(self._need_at_the_end)
        stuck = (after - np.maximum(before, AT_THE_LIMIT)) * self._is_as_it_began
        found = "keeps {:.1%} too much of its current or modulation limit once the event is over"
        return self._worst(Kind.RECOVERY, stuck, found, _SOFTER)

    def _reactive_return(self) -> Check:
        """A unit can keep giving fault current without reaching a limit."""
        reactive = self.trace.units("sigma_pu") * self.trace.units("v_pu") ** 2
        offsets = (reactive[self._swings.is_last] - reactive[0]) / self._plant.column("size_pu")
        name, offset = self._swings.largest(np.abs(offsets))
        found = f'"{name}" ends {offset:.1%} of its rating away from its reactive power'
        check = Check.at_most(Kind.REACTIVE_RETURN, offset, MOST_REACTIVE_OFFSET, found)
        return check.or_else(_SOFTER, name)

    def _shortfall(self) -> Check:
        """What a unit owes at the end, as far as it has the room for it."""
        plant, powers_mw = self._plant, self._powers_mw[-1]
        counted_pu = counted_powers(self.design.plant, self.trace).real
        missing_mw = plant.base_mva * (
            self._owed_pu() - counted_pu[self._swings.is_last].mean(axis=0)
        )
        to_import_pu, to_export_pu = self._pcc_rooms_pu
        at_pcc = to_import_pu, to_export_pu + self._droop_pu.clip(max=0)  # what is shed is no room
        rooms = zip(self._power_rooms_mw, self._energy_rooms_mj, at_pcc, strict=True)
        down_mw, up_mw = (
            np.minimum(power[-1], energy[-1] / _SUSTAINED_S) * (pcc[-1] > _PCC_TOLERANCE_PU)
            for power, energy, pcc in rooms
        )
        is_full = (self._need_at_the_end.current >= AT_THE_LIMIT) & (missing_mw * powers_mw > 0)
        short_mw = np.minimum(np.abs(missing_mw), np.where(missing_mw > 0, up_mw, down_mw))
        short_mw[is_full & (not self._is_as_it_began)] = 0
        if self.scenario.duration_s >= LONGEST_WATCH_S:  # a gate that still runs gives what it can
            short_mw[self._gates_at_their_rate()] = 0
        found = "ends {:.1%} of its rating away from a power that it owes and has the room for"
        return self._worst(Kind.SHORTFALL, short_mw / plant.column("rating_mva"), found, _SOFTER)

    def _gates_at_their_rate(self) -> list[int]:
        """At the end."""

        def runs(k: int, unit: Converter) -> bool:
            assert unit.machine
            rate = abs(np.diff(gate_mw(self.trace, k, unit))[-1]) / self.scenario.sample_s
            return bool(rate > AT_THE_LIMIT * unit.machine.ramp_pu_per_s * unit.rating_mva)

        turbines = np.flatnonzero(self._plant.has_turbine).tolist()
        return [k for k in turbines if runs(k, self._plant.units[k])]

    def _owed_pu(self) -> Array:
        """By each unit's law at the end, if nothing limited it: its share of both droops."""
        design, plant, trace = self.design, self._plant, self.trace
        shares = through([unit.m for unit in design.units], trace.time_s, self._droop_pu)
        shares += transferred_pu(design, trace, self._droop_pu)
        sensed = trace.units("v_pu") if plant.local_feedback else trace.pcc("v_pu")
        gains = np.array([unit.Tv(0)[0, 0, 0].real for unit in design.units])
        set_points_pu = self._set_point_changes_mw() / plant.base_mva
        if not plant.counts_at_pcc:
            set_points_pu *= design.plant.measurement_scales.real / trace.units("v_pu")[0] ** 2
        return np.asarray(shares[-1].real - gains * (sensed[-1] - sensed[0]) + set_points_pu)

    def _set_point_changes_mw(self) -> Array:
        plant, names = self._plant, [unit.name for unit in self._plant.units]
        changes_mw = np.zeros(len(names))
        for k, unit in enumerate(plant.units):
            if unit.available_mw is not None:
                then = unit.with_available(float(self._most_mw[-1, k]))
                changes_mw[k] = then.dispatch_mw - unit.dispatch_mw
        for step in (event for event in self.scenario.events if isinstance(event, SetPointStep)):
            if step.unit:
                changes_mw[names.index(as_spelled_in(names, step.unit))] += step.active_mw
            else:
                shares = plant.shares * ~plant.column("is_condenser")
                changes_mw += step.active_mw * shares / shares.sum()
        return changes_mw

    @cached_property
    def _plant(self) -> Plant:
        return point_of(self.design, self.scenario)[0]

    @cached_property
    def _swings(self) -> Swings:
        return Swings(self.design, self.scenario, self.trace)

    @cached_property
    def _need_at_the_end(self) -> Need:
        return need_at_the_end(self._plant, self.trace)

    @cached_property
    def _powers_mw(self) -> Array:
        return self.trace.base_mva * self.trace.units("p_pu")

    @cached_property
    def _droop_pu(self) -> Array:
        """What the frequency droop asks of the plant."""
        plant, limits = self._plant, self._plant.droop_limits
        off_hz = source_deviation_hz(self.scenario, self.trace)
        beyond_hz = off_hz - off_hz.clip(-limits.dead_band_hz, limits.dead_band_hz)
        per_hz = np.linalg.inv(self.design.target.T(0)[0])[0, 1].real / plant.frequency_hz
        down_pu, up_pu = np.divide(limits.response_mw, plant.base_mva)
        asked_pu = np.clip(-per_hz * beyond_hz, -down_pu, up_pu)
        if lag := self.design.target.droop_lag:
            late = realise(ratios([[lag.ratio]])).rounded()
            asked_pu = through([late], self.trace.time_s, asked_pu)[:, 0].real
        return np.asarray(asked_pu)

    @cached_property
    def _is_as_it_began(self) -> bool:
        """Whether the events left nothing changed, and no storage had to stop."""
        kinds, events = PhaseJump | InFrequency | Fault | VoltageDip, self.scenario.events
        passing = all(isinstance(e, kinds) for e in events) and can_rest(self.scenario)
        is_nominal = abs(source_deviation_hz(self.scenario, self.trace)[-1]) < 1e-6
        to_full, to_empty = (room[-1] / _SUSTAINED_S for room in self._energy_rooms_mj)
        held_mw = np.array([u.dispatch_mw if u.capacity_mj else 0.0 for u in self._plant.units])
        return bool(
            passing and is_nominal and ((-to_full <= held_mw) & (held_mw <= to_empty)).all()
        )

    @cached_property
    def _most_mw(self) -> Array:
        """The top of each unit's range, which follows what is available."""
        plant, time_s = self._plant, self.trace.time_s
        names = [unit.name for unit in plant.units]
        tops_mw = plant.column("dispatch_mw") + plant.column("reserve_mw")[:, 1]
        most_mw = np.tile(tops_mw, (len(time_s), 1))
        moves = (event for event in self.scenario.events if isinstance(event, AvailablePower))
        for move in sorted(moves, key=lambda event: event.time_s):
            k, later = names.index(as_spelled_in(names, move.unit)), time_s >= move.time_s
            ends_mw = (
                np.interp(move.time_s, time_s, most_mw[:, k]),
                plant.units[k].count * move.active_mw,
            )
            most_mw[later, k] = np.interp(
                time_s[later] - move.time_s, [0, move.duration_s], ends_mw
            )
        return most_mw

    @cached_property
    def _power_rooms_mw(self) -> tuple[Array, Array]:
        """Down and up, as in the next two."""
        least_mw = self._plant.column("dispatch_mw") - self._plant.column("reserve_mw")[:, 0]
        return self._powers_mw - least_mw, self._most_mw - self._powers_mw

    @cached_property
    def _energy_rooms_mj(self) -> tuple[Array, Array]:
        """Only a state of charge counts the power that flowed at the start."""
        given_mj, rooms_mj = self.trace.units("energy_mj").copy(), []
        for k, unit in enumerate(self._plant.units):
            (least, most), energy_mj = unit.charge_range, unit.energy_mj or np.inf
            if unit.capacity_mj is None:
                rooms_mj.append([energy_mj, energy_mj])
                continue
            rooms_mj.append(unit.capacity_mj * np.array([most - unit.charge, unit.charge - least]))
            given_mj[:, k] += unit.dispatch_mw * self.trace.time_s
        to_full_mj, to_empty_mj = np.transpose(rooms_mj)
        return to_full_mj + given_mj, to_empty_mj - given_mj

    @cached_property
    def _pcc_rooms_pu(self) -> tuple[Array, Array]:
        least_pu, most_pu = np.divide(self._plant.droop_limits.pcc_range_mw, self.trace.base_mva)
        power_pu = self._mean(self.trace.pcc("p_pu")[:, None], _PCC_WINDOW_S)[:, 0]
        return power_pu - least_pu, most_pu - power_pu

    def _mean(self, signals: Array, window_s: float) -> Array:
        """Of each column over the last window. Before the run they stood still."""
        changes = (averaged(self.trace.time_s, each - each[0], window_s) for each in signals.T)
        return np.asarray(signals[0] + np.column_stack([*changes]))

    def _worst(self, kind: Kind, values: Array, found: str, remedy: str) -> Check:
        """Of values by unit, which may be over time too."""
        name, value = self._swings.largest(np.atleast_2d(values).clip(0))
        check = Check.at_most(kind, value, LIMITS[kind], f'"{name}" {found.format(value)}')
        return check.or_else(remedy, name)
