"""What each kind of event does to the simulation.

A planner checks its event before the run starts, and yields the changes to make.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from synth.base.errors import InputError
from synth.base.wording import listed
from synth.emt.course import Course, InFrequency
from synth.emt.kernel.compiling import records
from synth.emt.kernel.faults import POLE
from synth.emt.kernel.network import GROUND, end_voltage
from synth.emt.kernel.source import PIECE, RIPPLE
from synth.emt.simulation import Simulation
from synth.grid.model import Grid
from synth.problem import scenario as kinds

BOLTED_PU = 1e-6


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


def _load_step(event: kinds.LoadStep, sim: Simulation, place: Place) -> Iterator[Change]:
    node = sim.node(event.bus, str(place))
    admittance = complex(event.active_mw, -event.reactive_mvar) / sim.base_mva
    if event.rated_voltage == "initial":
        admittance /= abs(sim.initial_voltage[node]) ** 2

    def connect(time_s: float) -> None:
        voltage = end_voltage(sim.circuit.nodes.view(np.recarray)[node], sim.clock)
        sim.loads[node].step(str(place), admittance, voltage)

    yield Change(event.time_s, connect)


def _fault(event: kinds.Fault, sim: Simulation, place: Place) -> Iterator[Change]:
    poles = records(
        POLE,
        len(event.phases),
        node=sim.node(event.bus, str(place)),
        event=place.number,
        floating=not event.grounded,
        resistance=max(event.resistance_pu, BOLTED_PU),
        axis=[cmath.rect(1, math.tau / 3 * "abc".index(phase)) for phase in event.phases],
    )

    feeding = sim.sources["branch"][sim.sources["node"] == poles["node"][0]]
    if event.retained_pu and not len(feeding):
        raise InputError(
            f"{place}: retained_pu needs a voltage source at bus {event.bus}; give resistance_pu."
        )

    def strike(time_s: float) -> None:
        if left := event.retained_pu:  # |R/(R + z)| = left
            branch = sim.circuit.branches[feeding[0]]
            r, x = branch["resistance"].real, branch["reactance"].real
            size = left * r + math.sqrt(r**2 + (1 - left**2) * x**2)
            poles["resistance"] = size * left / (1 - left**2)
        sim.poles = np.concatenate([sim.poles, poles], dtype=POLE)

    def start_clearing(time_s: float) -> None:
        sim.poles["clearing"] |= sim.poles["event"] == place.number

    yield Change(event.time_s, strike)
    yield Change(event.time_s + event.duration_s, start_clearing, abrupt=False)


def _switching(event: kinds.LineEvent, sim: Simulation, place: Place) -> Iterator[Change]:
    ends = {sim.node(event.start, str(place)), sim.node(event.end, str(place))}
    parallel = [part for nodes, part in sim.switchables if ends <= nodes and len(ends) > 1]
    if event.circuit > len(parallel):
        raise InputError(
            f"{place}: grid {sim.grid.name} has {len(parallel) or 'no'} branch between buses "
            f"{event.start} and {event.end}; correct from, to or circuit."
        )
    closes = isinstance(event, kinds.LineClose)
    yield Change(event.time_s, lambda _: parallel[event.circuit - 1].switch(closes))


def _tripped_machine(event: kinds.MachineTrip, grid: Grid, place: object) -> int:
    """Its position among the grid's machines."""
    bus = grid.pcc.bus if event.bus == "pcc" and grid.pcc else event.bus
    there = {grid.ids[k].upper(): k for k, sheet in enumerate(grid.machines) if sheet.bus == bus}
    if not there:
        raise InputError(f"{place}: grid {grid.name} has no machine at bus {bus}; correct bus.")
    wanted = str(event.id).strip().upper() if event.id is not None else None
    if wanted in there or (wanted is None and len(there) == 1):
        return there[wanted or next(iter(there))]
    raise InputError(
        f"{place}: the machines at bus {bus} are {listed(list(there), 20)}; give one of them as id."
    )


def _machine_trip(event: kinds.MachineTrip, sim: Simulation, place: Place) -> Iterator[Change]:
    k = _tripped_machine(event, sim.grid, place)
    machine = sim.machines.data[k]

    def stop(time_s: float) -> None:
        machine["tripped"], machine["shaft_power"], sim.machines.rates[k] = True, 0, 0
        sim.circuit.branches["closed"][machine["branch"]] = False
        sim.zero.branches["closed"][sim.zero_branch_of[machine["branch"]]] = False

    yield Change(event.time_s, stop)


def _islanding(event: kinds.Islanding, sim: Simulation, place: Place) -> Iterator[Change]:
    pcc = sim.node("pcc", str(place))

    def separate(time_s: float) -> None:
        for nodes, part in sim.switchables:
            if pcc in nodes:
                part.switch(False)
        for circuit in sim.circuit, sim.zero:  # a machine or source at the PCC itself
            generator = (circuit.branches["start"] == 0) & (circuit.branches["end"] == pcc)
            circuit.branches["closed"] &= ~generator

    yield Change(event.time_s, separate)


def _unit_trip(event: kinds.UnitTrip, sim: Simulation, place: Place) -> Iterator[Change]:
    k = sim.unit(event.unit, str(place))
    yield Change(event.time_s, lambda _: sim.fleet.disconnect(k))


def _set_point_step(event: kinds.SetPointStep, sim: Simulation, place: Place) -> Iterator[Change]:
    sim.node("pcc", str(place))
    circuits, _, samples, _ = sim.fleet.converters
    chosen = np.ones(len(circuits), dtype=bool)
    if event.unit is not None:
        chosen = np.arange(len(circuits)) == sim.unit(event.unit, str(place))
    driven = chosen & [not unit.is_condenser for unit in sim.fleet.units]
    if event.active_mw and not driven.any():
        raise InputError(
            f'{place}: "{event.unit}" has no turbine, and so no active power; remove active_mw.'
        )

    def move(time_s: float) -> None:
        for among, power in (driven, event.active_mw), (chosen, -1j * event.reactive_mvar):
            if power:
                rating_mva = circuits["share"][among].sum() * sim.base_mva
                samples["power_offset"][among] += power / rating_mva
        samples["voltage_offset"][chosen] += event.voltage_pu

    yield Change(event.time_s, move, abrupt=False)


def _available_power(
    event: kinds.AvailablePower, sim: Simulation, place: Place
) -> Iterator[Change]:
    k = sim.unit(event.unit, str(place))
    unit, dc = sim.fleet.units[k], sim.fleet.converters.dc_sides[k]
    if unit.available_mw is None or unit.power_range_mw is None:
        raise InputError(
            f'{place}: "{unit.name}" states no available_mw in its problem; name a unit that '
            "does, or use a set-point-step."
        )
    least_mw, most_mw = (round(end / unit.count, 9) for end in unit.power_range_mw)
    if not least_mw <= round(event.active_mw, 9) <= most_mw:
        raise InputError(
            f'{place}: active_mw = {event.active_mw:g} is outside the power range of "{unit.name}"'
            f"; state a value from {least_mw:g} to {most_mw:g}, which is for one converter."
        )

    def move(time_s: float) -> None:
        dc["available_goal"] = goal = unit.count * event.active_mw / unit.rating_mva
        dc["available_rate"] = abs(goal - dc["available"]) / event.duration_s

    yield Change(event.time_s, move, abrupt=False)


def _link_loss(event: kinds.LinkLoss, sim: Simulation, place: Place) -> Iterator[Change]:
    link, samples = sim.fleet.link, sim.fleet.converters.samples
    if not len(link.timer):
        raise InputError(
            f"{place}: the design has fixed factors, and so no plant controller; remove the event."
        )
    held = {sim.unit(name, str(place)): weight for name, weight in event.weights.items()}
    for k, weight in held.items():
        transfer = sim.fleet.settings[k].transfer
        if not transfer.least - 1e-6 <= weight <= transfer.most + 1e-6:
            raise InputError(
                f'{place}: "{sim.fleet.names[k]}" cannot have the weight {weight:g}; state one '
                f"from {transfer.least:.6g} to {transfer.most:.6g}."
            )

    def lose(time_s: float) -> None:
        link.timer["is_lost"], samples["p_shift"] = True, 0
        for k, weight in held.items():
            transfer = sim.fleet.settings[k].transfer
            samples["weight_down"][k] = weight - transfer.down
            samples["weight_up"][k] = weight - transfer.up

    yield Change(event.time_s, lose, abrupt=False)


def _sources(event: kinds.SourceEvent, sim: Simulation, place: Place) -> Any:
    """A mask of the sources that the event acts on."""
    chosen = np.ones(len(sim.sources), dtype=bool)
    if event.bus is not None:
        chosen = sim.sources["node"] == sim.node(event.bus, str(place))
    if not chosen.any():
        where = "" if event.bus is None else f" at bus {event.bus}"
        raise InputError(
            f"{place}: grid {sim.grid.name} has no voltage source{where}; use grid = "
            '"infinite-bus", or a grid file with a [[source]].'
        )
    return chosen


def _phase_jump(event: kinds.PhaseJump, sim: Simulation, place: Place) -> Iterator[Change]:
    chosen = _sources(event, sim, place)

    def jump(time_s: float) -> None:
        sim.sources["jumped_rad"] += math.radians(event.angle_deg) * chosen

    yield Change(event.time_s, jump)


def _in_frequency(event: InFrequency, sim: Simulation, place: Place) -> Iterator[Change]:
    """It needs no stop: the loop follows the course that `plan` gives each source."""
    if isinstance(event, kinds.FrequencyTrace):
        try:
            event.recording.require_nominal(sim.frequency_hz)
        except ValueError as fault:
            raise InputError(f"{place}: {fault}.") from None
    for k in np.flatnonzero(_sources(event, sim, place)).tolist():
        sim.frequency_events.setdefault(k, []).append(event)
    yield from ()


def _voltage_dip(event: kinds.VoltageDip, sim: Simulation, place: Place) -> Iterator[Change]:
    chosen = _sources(event, sim, place)

    def rescale(present: bool) -> None:
        sim.dips[place.number] = np.where(chosen & present, event.retained_pu, 1.0)
        sim.sources["scale"] = np.prod(list(sim.dips.values()), axis=0)

    yield Change(event.time_s, lambda _: rescale(True))
    yield Change(event.time_s + event.duration_s, lambda _: rescale(False))


def _strength_step(event: kinds.StrengthStep, sim: Simulation, place: Place) -> Iterator[Change]:
    nodes = sim.sources["node"][_sources(event, sim, place)]
    sim.node("pcc", str(place))
    size_pu = 1 / event.short_circuit_ratio / sim.fleet.converters.circuits["share"].sum()

    def rescale(time_s: float) -> None:
        for circuit in sim.circuit, sim.zero:
            branches = circuit.branches
            own = (branches["start"] == GROUND) & np.isin(branches["end"], nodes)
            factor = size_pu / np.abs(branches["resistance"] + 1j * branches["reactance"])[own]
            for key in "resistance", "reactance":
                branches[key][own] *= factor

    yield Change(event.time_s, rescale)


def _perturbation(event: kinds.Perturbation, sim: Simulation, place: Place) -> Iterator[Change]:
    branches = sim.sources["branch"][_sources(event, sim, place)]
    if event.frequency_hz * sim.clock.step_s > 0.1:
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
        sim.ripples = np.concatenate([sim.ripples, ripples], dtype=RIPPLE)

    yield Change(event.time_s, start, abrupt=False)


PLANNERS: dict[type, Callable[[Any, Simulation, Place], Iterator[Change]]] = {
    kinds.LoadStep: _load_step,
    kinds.Fault: _fault,
    kinds.LineTrip: _switching,
    kinds.LineClose: _switching,
    kinds.MachineTrip: _machine_trip,
    kinds.Islanding: _islanding,
    kinds.UnitTrip: _unit_trip,
    kinds.SetPointStep: _set_point_step,
    kinds.AvailablePower: _available_power,
    kinds.LinkLoss: _link_loss,
    kinds.PhaseJump: _phase_jump,
    kinds.FrequencyRamp: _in_frequency,
    kinds.FrequencyTrace: _in_frequency,
    kinds.VoltageDip: _voltage_dip,
    kinds.StrengthStep: _strength_step,
    kinds.Perturbation: _perturbation,
}


def plan(events: Sequence[kinds.Event], sim: Simulation) -> list[Change]:
    """Every change that the events make, earliest first."""
    for number, event in enumerate(events, start=1):
        if (duration_s := getattr(event, "duration_s", math.inf)) < sim.clock.step_s * (1 - 1e-9):
            raise InputError(
                f"{Place(number, event.kind)}: duration_s = {duration_s:g} is shorter than a step "
                f"of {sim.clock.step_s:g} s; lengthen it, or lower step_s."
            )
    changes = [
        change
        for number, event in enumerate(events, start=1)
        for change in PLANNERS[type(event)](event, sim, Place(number, event.kind))
    ]
    for k, own in sim.frequency_events.items():
        pieces = Course.of(own, sim.frequency_hz, sim.clock.step_s).pieces()
        sim.sources["piece"][k] = len(sim.pieces)
        sim.pieces = np.concatenate([sim.pieces, pieces], dtype=PIECE)
    return sorted(changes, key=lambda change: change.time_s)
