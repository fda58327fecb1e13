"""Choosing what a run keeps, and turning what it kept into a trace."""

import fnmatch
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from synth.base import ceilings
from synth.base.errors import InputError
from synth.base.wording import listed
from synth.emt.fleet import NEVER_S
from synth.emt.kernel import meters
from synth.emt.kernel.compiling import field_names, records
from synth.emt.kernel.watch import make_watch
from synth.emt.simulation import Simulation
from synth.emt.trace import (
    ControllerRecord,
    Divergence,
    Limit,
    PccExtremes,
    Trace,
    Trip,
    TripCause,
    UnitExtremes,
)
from synth.linear.system import Array
from synth.problem.scenario import Experiment

UNIT_SIGNALS = tuple(s for s in field_names(meters.UNIT_READING) if s not in meters.WAVEFORMS)
MACHINE_SIGNALS = ("p_pu", "q_pu", "current_pu", "source_pu", *meters.OF_A_MACHINE)
_READINGS = meters.MACHINE_READING, meters.BUS_READING, meters.PCC_READING, meters.UNIT_READING
_PROBED_VALUES = 5


@dataclass(frozen=True)
class Recording:
    """What to keep. Every unit's extremes are always kept."""

    grid: bool = True  # machines and buses
    units: Sequence[int] | None = None  # positions in the problem, from 0; None for all
    unit_signals: Sequence[str] = UNIT_SIGNALS
    waveforms: bool = False  # adds the three phases of each kept bus and unit, and of the PCC
    controller: int | None = None  # the unit whose outer loop is kept at each of its samples
    pcc_extremes: bool = False  # adds those of its voltage and frequency, over every step
    columns: Sequence[str] | None = None  # of all the above, only these; * and ? are wildcards
    machine_signals: Sequence[str] = MACHINE_SIGNALS  # of a machine, besides `unit_signals`


class Recorder:
    """The meters of one run."""

    def __init__(self, sim: Simulation, scenario: Experiment, recording: Recording) -> None:
        self.sim, self.scenario, self.recording = sim, scenario, recording
        units = len(sim.fleet.names)
        self.units = tuple(range(units) if recording.units is None else recording.units)
        self._check(units)
        counts = len(sim.grid.machines), len(sim.grid.buses), min(units, 1), units
        sizes = [
            count * len(field_names(kind)) for count, kind in zip(counts, _READINGS, strict=True)
        ]
        self._starts = np.cumsum([0, *sizes])
        self._positions = _chosen(dict(self._columns()), recording.columns)

        self.steps = round(scenario.duration_s / sim.clock.step_s)
        steps_per_sample = round(scenario.sample_s / sim.clock.step_s)
        shape = self.steps // steps_per_sample + 1, len(self._positions)
        probed = (recording.controller is not None) * (self.steps + 1)
        values = shape[0] * (shape[1] + 1) + probed * _PROBED_VALUES
        if values > ceilings.RECORDED_VALUES:
            raise InputError(
                f"the run would record {values:,} values, above the limit of "
                f"{ceilings.RECORDED_VALUES:,}; raise sample_s or lower duration_s."
            )
        readings = np.zeros(sum(sizes))
        parts = np.split(readings, self._starts[1:-1])
        machines, buses, pcc, unit_readings = map(np.ndarray.view, parts, _READINGS)
        phasors = np.append(sim.fleet.converters.circuits["voltage_history"], 1)
        pcc_pu = abs(sim.initial_voltage[sim.pcc_node])
        self.watch = make_watch(recording.pcc_extremes and units > 0, pcc_pu, sim.clock)
        self.meters = meters.Meters(
            machines=machines,
            buses=buses,
            pcc=pcc,
            units=unit_readings,
            readings=readings,
            counters=records(meters.ANGLE_COUNTER, units + 1, phasor=phasors),
            chosen=np.array(list(self._positions.values()), dtype=np.uint64),
            samples=np.zeros(shape),
            steps_per_sample=steps_per_sample,
            base_mva=float(sim.base_mva),
            into_pcc=_crossings(sim),
            pcc_admittance=complex(sim.own_admittance[sim.pcc_node]),
            probed_unit=int(recording.controller or 0),
            probe=records(meters.PROBE, probed),
            probed=np.zeros(1, np.uint64),
        )

    def _check(self, units: int) -> None:
        probed = [] if self.recording.controller is None else [self.recording.controller]
        for k in (*self.units, *probed):
            if not 0 <= k < units:
                raise InputError(f"recording: there is no unit {k}; the {units} count from 0.")
        for signal in *self.recording.unit_signals, *self.recording.machine_signals:
            if signal not in field_names(meters.UNIT_READING):
                known = ", ".join(UNIT_SIGNALS)
                raise InputError(f'recording: a unit has no signal "{signal}"; it has {known}.')

    def _columns(self) -> Iterator[tuple[str, int]]:
        """Each kept column's name, with its position in the readings."""
        grid, recording = self.sim.grid, self.recording
        machines = {k: f"{{}}{label}_{{}}" for k, label in enumerate(self.sim.machine_labels)}
        buses = {k: f"{{}}{bus}_{{}}" for k, bus in enumerate(grid.buses)}
        patterns = (
            machines if recording.grid else {},
            buses if recording.grid else {},
            {0: "pcc_{}_{}"} if self.sim.fleet.names else {},
            {k: f"unit{k + 1}_{{}}_{{}}" for k in self.units},
        )
        for kind, start, group in zip(_READINGS, self._starts, patterns, strict=False):
            for field, signal in enumerate(field_names(kind)):
                is_waveform = signal in meters.WAVEFORMS
                for k, pattern in group.items():
                    kept = (
                        self._keeps(k, signal) if kind is meters.UNIT_READING else not is_waveform
                    )
                    if kept or (is_waveform and recording.waveforms):
                        name = pattern.format(*signal.split("_", 1))
                        yield name, start + k * len(field_names(kind)) + field

    def _keeps(self, k: int, signal: str) -> bool:
        """Whether unit k has this signal, and it is asked for."""
        fleet, machine = self.sim.fleet, self.sim.fleet.units[k].machine
        asked = *self.recording.unit_signals, *(self.recording.machine_signals if machine else ())
        if signal not in asked:
            return False
        if signal in meters.OF_A_MACHINE:
            return machine is not None and (signal != "gate_pu" or machine.has_turbine)
        if signal in meters.SCHEDULED:
            return len(fleet.link.timer) > 0
        if signal == "charge_percent":
            return bool(fleet.units[k].energy_mj)
        return signal != "trip_cause" or not fleet.is_ideal

    def trace(self, last_step: int, divergence: Divergence | None) -> Trace:
        """What was kept up to this step."""
        samples = _read_only(self.meters.samples[: last_step // self.meters.steps_per_sample + 1])
        time_s = _read_only(np.round(np.arange(len(samples)) * self.scenario.sample_s, 12))
        columns = {"t_s": time_s, **dict(zip(self._positions, samples.T, strict=True))}
        controller = None
        if (k := self.recording.controller) is not None:
            fleet = self.sim.fleet
            rows = _read_only(self.meters.probe[: int(self.meters.probed[0]) + 1])
            controller = _controller_record(fleet.names[k], fleet.settings[k].period_s, rows)
        return Trace(
            MappingProxyType(columns),
            self.sim.frequency_hz,
            self.sim.base_mva,
            self.units,
            tuple(self._extremes()),
            divergence,
            controller,
            self._pcc_extremes(),
            self.sim.grid,
            *self.sim.joined_to_the_pcc(),
            self._trips(),
            bool(self.sim.fleet.names) and not self.sim.fleet.is_ideal,
            tuple(k for k, unit in enumerate(self.sim.fleet.units) if unit.machine),
        )

    def _trips(self) -> tuple[Trip, ...]:
        fleet, causes = self.sim.fleet, list(TripCause)
        trips = (
            Trip(name, float(own["trip_limited_s"]), causes[int(own["trip"]) - 1])
            for name, own in zip(fleet.names, fleet.converters.meters, strict=True)
            if own["trip"]
        )
        return tuple(sorted(trips, key=lambda trip: trip.time_s))

    def _pcc_extremes(self) -> PccExtremes | None:
        for seen in self.watch.extremes:
            keys = "least_voltage", "most_voltage", "most_deviation_hz", "most_rocof_hz_per_s"
            return PccExtremes(*(float(seen[key]) for key in keys))
        return None

    def _extremes(self) -> Iterator[UnitExtremes]:
        fleet, scale = self.sim.fleet, self.sim.clock.half_turn.real
        for k, (circuit, dc, _, unit) in enumerate(zip(*fleet.converters, strict=True)):
            rating_mva = float(circuit["share"] * self.sim.base_mva)
            machine = fleet.machines.data[fleet.machines_of(k)]  # or none
            limited_at_s = {
                Limit(field.removesuffix("_limited_s").replace("_", "-")): float(record[field])
                for record in (unit, dc, *machine)
                for field in record.dtype.names
                if field.endswith("_limited_s") and record[field] < NEVER_S
            }
            yield UnitExtremes(
                fleet.names[k],
                scale * float(unit["peak_current_squared"]) ** 0.5,
                float(dc["least_voltage"]),
                float(dc["most_voltage"]),
                rating_mva * float(dc["least_drawn_s"]),
                rating_mva * float(dc["most_drawn_s"]),
                MappingProxyType(limited_at_s),
                scale * float(unit["lasting_current_squared"]) ** 0.5,
                float(machine["forced_s"].sum()),
                float(machine["hurried_s"].sum()),
            )


def _chosen(positions: dict[str, int], patterns: Sequence[str] | None) -> dict[str, int]:
    """In the order of the patterns."""
    if patterns is None:
        return positions
    chosen: dict[str, int] = {}
    for pattern in patterns:
        if not (names := fnmatch.filter(positions, pattern)) and pattern != "t_s":
            raise InputError(
                f'columns: none matches "{pattern}"; choose from {listed(list(positions), 12)}.'
            )
        chosen |= {name: positions[name] for name in names}
    return chosen


def _controller_record(name: str, step_s: float, rows: Array) -> ControllerRecord:
    inputs = np.column_stack([rows["drive"].real, rows["drive"].imag, rows["voltage_error"]])
    outputs = np.column_stack([rows["answer"].real, rows["answer"].imag])
    return ControllerRecord(name, step_s, _read_only(inputs), _read_only(outputs), rows)


def _crossings(sim: Simulation) -> Array:
    branches = sim.circuit.branches
    signs = 1.0 * (branches["end"] == sim.pcc_node) - (branches["start"] == sim.pcc_node)
    own = np.flatnonzero(signs[sim.first_own_branch :]) + sim.first_own_branch
    return records(meters.CROSSING, len(own), branch=own, sign=signs[own])


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values
