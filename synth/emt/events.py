"""What each kind of event does to the plant.

A planner checks its event against the plant before the run starts, and yields the changes to make.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.emt.kernel.compiling import records
from synth.emt.kernel.faults import POLE
from synth.emt.kernel.network import end_voltage
from synth.emt.kernel.source import RIPPLE
from synth.emt.loads import add_load
from synth.emt.plant import Plant
from synth.errors import InputError
from synth.problem import scenario as kinds


@dataclass(frozen=True)
class Change:
    time_s: float
    apply: Callable[[float], None]  # given the time of the step at which it happens
    abrupt: bool = True  # whether a voltage or the circuit jumps


@dataclass(frozen=True)
class Place:
    """An event's position in its scenario."""

    number: int
    kind: str

    def __str__(self) -> str:
        return f"event {self.number} ({self.kind})"


def _load_step(event: kinds.LoadStep, plant: Plant, place: Place) -> Iterator[Change]:
    node = plant.node(event.bus, str(place))
    admittance = complex(event.active_mw, -event.reactive_mvar) / plant.base_mva
    if event.rated_voltage == "initial":
        admittance /= abs(plant.initial_voltage[node]) ** 2

    def connect(time_s: float) -> None:
        voltage = end_voltage(plant.circuit.nodes.view(np.recarray)[node], plant.clock)
        add_load((plant.circuit, plant.zero), str(place), node, admittance, voltage, settled=False)

    yield Change(event.time_s, connect)


def _fault(event: kinds.Fault, plant: Plant, place: Place) -> Iterator[Change]:
    poles = records(
        POLE,
        len(event.phases),
        node=plant.node(event.bus, str(place)),
        event=place.number,
        resistance=event.resistance_pu,
        axis=[cmath.rect(1, math.tau / 3 * "abc".index(phase)) for phase in event.phases],
    )

    def strike(time_s: float) -> None:
        plant.poles = np.concatenate([plant.poles, poles], dtype=POLE)

    def start_clearing(time_s: float) -> None:
        plant.poles["clearing"] |= plant.poles["event"] == place.number

    yield Change(event.time_s, strike)
    yield Change(event.time_s + event.duration_s, start_clearing, abrupt=False)


def _open_grid_branch(plant: Plant, position: int) -> None:
    branch = plant.grid.branches[position]
    ends = plant.node_of[branch.start], plant.node_of[branch.end]
    for circuit, charging in (plant.circuit, branch.b_pu), (plant.zero, branch.zero_b_pu):
        if circuit.branches["closed"][position]:
            circuit.branches["closed"][position] = False
            circuit.add_charging(ends, -charging)


def _line_trip(event: kinds.LineTrip, plant: Plant, place: Place) -> Iterator[Change]:
    ends = {plant.node(event.start, str(place)), plant.node(event.end, str(place))}
    parallel = [
        position
        for position, branch in enumerate(plant.grid.branches)
        if {plant.node_of[branch.start], plant.node_of[branch.end]} == ends
    ]
    if event.circuit > len(parallel):
        raise InputError(
            f"{place}: grid {plant.grid.name} has {len(parallel) or 'no'} branch between buses "
            f"{event.start} and {event.end}; correct from, to or circuit."
        )
    yield Change(event.time_s, lambda _: _open_grid_branch(plant, parallel[event.circuit - 1]))


def _islanding(event: kinds.Islanding, plant: Plant, place: Place) -> Iterator[Change]:
    pcc = plant.node("pcc", str(place))

    def separate(time_s: float) -> None:
        for position, branch in enumerate(plant.grid.branches):
            if pcc in (plant.node_of[branch.start], plant.node_of[branch.end]):
                _open_grid_branch(plant, position)
        for circuit in plant.circuit, plant.zero:  # a machine or source at the PCC itself
            generator = (circuit.branches["start"] == 0) & (circuit.branches["end"] == pcc)
            circuit.branches["closed"] &= ~generator

    yield Change(event.time_s, separate)


def _unit_trip(event: kinds.UnitTrip, plant: Plant, place: Place) -> Iterator[Change]:
    k = plant.unit(event.unit, str(place))
    converter, loop = plant.fleet.converters[k], plant.fleet.outer_loops[k]

    def stop(time_s: float) -> None:
        converter["connected"] = converter["limited"] = False
        for history in "current_history", "voltage_history", "output_history":
            converter[history] = 0
        loop["frequency"] = loop["power_error"] = loop["voltage_error"] = 0
        plant.fleet.dc_sides["power"][k] = -plant.fleet.dc_sides["initial_power"][k]

    yield Change(event.time_s, stop)


def _set_point_step(event: kinds.SetPointStep, plant: Plant, place: Place) -> Iterator[Change]:
    plant.node("pcc", str(place))
    converters, loops = plant.fleet.converters, plant.fleet.outer_loops
    chosen = np.ones(len(loops), dtype=bool)
    if event.unit is not None:
        chosen = np.arange(len(loops)) == plant.unit(event.unit, str(place))
    shares = converters["share"] * chosen / converters["share"][chosen].sum()
    power = shares * complex(event.active_mw, -event.reactive_mvar) / plant.base_mva
    normalised = power / converters["reference_magnitude"] ** 2

    def move(time_s: float) -> None:
        loops["power_set_point"] += normalised
        loops["voltage_set_point"] += event.voltage_pu * chosen

    yield Change(event.time_s, move, abrupt=False)


def _sources(event: kinds.SourceEvent, plant: Plant, place: Place) -> Any:
    """A mask of the sources that the event acts on."""
    chosen = np.ones(len(plant.sources), dtype=bool)
    if event.bus is not None:
        chosen = plant.sources["node"] == plant.node(event.bus, str(place))
    if not chosen.any():
        where = "" if event.bus is None else f" at bus {event.bus}"
        raise InputError(
            f"{place}: grid {plant.grid.name} has no voltage source{where}; use grid = "
            '"infinite-bus", or a grid file with a [[source]].'
        )
    return chosen


def _phase_jump(event: kinds.PhaseJump, plant: Plant, place: Place) -> Iterator[Change]:
    chosen = _sources(event, plant, place)

    def jump(time_s: float) -> None:
        plant.sources["angle_rad"] += math.radians(event.angle_deg) * chosen

    yield Change(event.time_s, jump)


def _frequency_ramp(event: kinds.FrequencyRamp, plant: Plant, place: Place) -> Iterator[Change]:
    sources = plant.sources
    ramp_rad_s2 = math.tau * event.rate_hz_per_s * _sources(event, plant, place)

    def bend(time_s: float, sign: int) -> None:
        elapsed = time_s - sources["since_s"]
        gained = elapsed * sources["ramp_rad_s2"]
        sources["angle_rad"] += elapsed * (sources["slip_rad_s"] + gained / 2)
        sources["slip_rad_s"] += gained
        sources["ramp_rad_s2"] += sign * ramp_rad_s2
        sources["since_s"] = time_s

    yield Change(event.time_s, lambda time_s: bend(time_s, 1), abrupt=False)
    yield Change(event.time_s + event.duration_s, lambda time_s: bend(time_s, -1), abrupt=False)


def _voltage_dip(event: kinds.VoltageDip, plant: Plant, place: Place) -> Iterator[Change]:
    chosen = _sources(event, plant, place)

    def rescale(present: bool) -> None:
        plant.dips[place.number] = np.where(chosen & present, event.retained_pu, 1.0)
        plant.sources["scale"] = np.prod(list(plant.dips.values()), axis=0)

    yield Change(event.time_s, lambda _: rescale(True))
    yield Change(event.time_s + event.duration_s, lambda _: rescale(False))


def _perturbation(event: kinds.Perturbation, plant: Plant, place: Place) -> Iterator[Change]:
    branches = plant.sources["branch"][_sources(event, plant, place)]
    if event.frequency_hz * plant.clock.step_s > 0.1:
        raise InputError(
            f"{place}: frequency_hz = {event.frequency_hz:g} leaves fewer than ten steps in a "
            "period; lower it, or lower step_s."
        )

    def start(time_s: float) -> None:
        ripples = records(
            RIPPLE,
            len(branches),
            branch=branches,
            since_s=time_s,
            rad_s=math.tau * event.frequency_hz,
            amplitude=event.amplitude_pu * (1j if event.axis == "q" else 1),
        )
        plant.ripples = np.concatenate([plant.ripples, ripples], dtype=RIPPLE)

    yield Change(event.time_s, start, abrupt=False)


PLANNERS: dict[type, Callable[[Any, Plant, Place], Iterator[Change]]] = {
    kinds.LoadStep: _load_step,
    kinds.Fault: _fault,
    kinds.LineTrip: _line_trip,
    kinds.Islanding: _islanding,
    kinds.UnitTrip: _unit_trip,
    kinds.SetPointStep: _set_point_step,
    kinds.PhaseJump: _phase_jump,
    kinds.FrequencyRamp: _frequency_ramp,
    kinds.VoltageDip: _voltage_dip,
    kinds.Perturbation: _perturbation,
}


def plan(events: Sequence[kinds.Event], plant: Plant) -> list[Change]:
    """Every change that the events make, earliest first."""
    changes = [
        change
        for number, event in enumerate(events, start=1)
        for change in PLANNERS[type(event)](event, plant, Place(number, event.kind))
    ]
    return sorted(changes, key=lambda change: change.time_s)
