"""Grid and fleet, joined and in their steady state: what is stepped, and what is linearised."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from synth.base.errors import InputError
from synth.design.model import Design
from synth.emt.circuit import Circuit
from synth.emt.course import Course, InFrequency
from synth.emt.fleet import Fleet
from synth.emt.joining import grid_for
from synth.emt.kernel.clock import make_clock
from synth.emt.kernel.compiling import records
from synth.emt.kernel.faults import POLE
from synth.emt.kernel.network import GROUND
from synth.emt.kernel.source import RIPPLE, SOURCE
from synth.emt.links import Switchable
from synth.emt.loads import BusLoad
from synth.emt.machines import empty_machines, start_machine
from synth.files.names import as_spelled_in
from synth.grid.at_rest import AtRest
from synth.grid.power_flow import solve_power_flow
from synth.linear.system import Array
from synth.plant.collector import Collector
from synth.plant.converter import Converter
from synth.problem.scenario import Experiment

# Too small to show in any result. The zero sequence can float as a whole, so it needs more.
LEAK_PU = 1e-13
ZERO_SEQUENCE_LEAK_PU = 1e-6
DISCHARGE_S = 0.01
# The midpoint rule lowers a resonance, by 7 % at 3 kHz and 50 µs. Beyond this part of the control
# rate that can decide stability, so it then gets enough steps in a period to keep it within 0.1 %.
NEAR_AN_ALIAS, STEPS_PER_RESONANCE = 0.3, 60
_FINEST_DIVISION_S = 4e-6


class Simulation:
    """Events change it as a run goes on, so each run builds its own.

    Node 0 is ground, then come the grid's nodes, then the collector's behind the PCC. The plant
    has three wires, so the zero-sequence circuit ends at the PCC.
    """

    def __init__(self, scenario: Experiment, design: Design | None) -> None:
        if scenario.start and not design:
            raise InputError(
                "[start] places a fleet, so it needs a design; give one, or remove it."
            )
        design = design and design.started(scenario.start)
        self.grid = grid = grid_for(scenario, design)
        plant = design.plant if design else None
        bases = plant or grid
        self.base_mva, self.frequency_hz = bases.base_mva, bases.frequency_hz or 0.0
        self.watches_pcc_power = bool(plant and plant.droop_limits.watches_pcc)
        self.voltage_delay_s = plant.voltage_delay_s if plant else 0.0
        step_s = _step_s(scenario, plant.units if plant else (), self.frequency_hz)
        self.clock = make_clock(step_s, math.tau * self.frequency_hz)
        self.node_of = {bus: k + 1 for k, bus in enumerate(grid.buses)}
        self.pcc_node = self.node_of[grid.pcc.bus] if grid.pcc else GROUND
        self.node_names = ["ground", *grid.node_names]
        self.machine_labels = grid.labels[: len(grid.machines)]
        self.source_labels = grid.labels[len(grid.machines) :][: len(grid.sources)]

        collector = plant.collector if plant else None
        ratings_pu = plant.column("size_pu") if plant else np.zeros(0)
        self.flow = flow = solve_power_flow(grid, collector, ratings_pu)
        behind_pcc = flow.fleet.node_voltage_pu[1:] if flow.fleet else np.zeros(0)
        self.initial_voltage: Array = np.concatenate([[0j], flow.voltage_pu, behind_pcc])
        self.circuit = Circuit(self.initial_voltage[1:], self.clock, LEAK_PU)
        self.zero = Circuit(np.zeros(len(grid.nodes)), self.clock, ZERO_SEQUENCE_LEAK_PU)
        self.poles = records(POLE, 0)
        self.pieces = Course.of((), self.frequency_hz).pieces()  # of every source, in a row
        self.frequency_events: dict[int, list[InFrequency]] = {}  # by source
        self.ripples = records(RIPPLE, 0)
        self.dips: dict[int, Array] = {}  # by event, its factor on each source
        self.zero_branch_of: dict[int, int] = {}  # of each machine's and source's branch

        self._add_links()
        self._add_loads()
        self._add_machines(int(plant.is_machine.sum()) if plant else 0)
        self._add_sources(float(ratings_pu.sum()))
        self.fleet = Fleet.empty(self.machines, self.clock)
        self.first_own_branch = len(self.circuit.branches)  # from here on they are the plant's
        self.own_admittance = np.zeros(len(self.circuit.nodes), dtype=complex)  # its G + jB
        if design and collector and flow.fleet:
            nodes = self._add_collector(collector)[collector.unit_node]
            self.fleet = Fleet.start(design, flow.fleet, nodes, self.machines, self.clock)
        self.machines.data["holding_per_s"] = 0.5 / self.clock.step_s

    def node(self, bus: int | str, place: str) -> int:
        """The node of a bus that the user names at `place`."""
        if bus == "pcc" and self.grid.pcc:
            return self.pcc_node
        if isinstance(bus, str) or bus not in self.node_of:
            known = ", ".join(map(str, self.grid.buses[:20]))
            raise InputError(
                f"{place}: grid {self.grid.name} has no bus {bus}; name one of its buses ({known})."
            )
        return self.node_of[bus]

    def unit(self, name: str, place: str) -> int:
        """The position of a unit that the user names at `place`."""
        if (name := as_spelled_in(self.fleet.names, name)) not in self.fleet.names:
            known = (
                ", ".join(f'"{known}"' for known in self.fleet.names[:20]) or "there is no fleet"
            )
            raise InputError(
                f'{place}: no unit is named "{name}"; name one of the fleet ({known}).'
            )
        return self.fleet.names.index(name)

    @property
    def grid_machines(self) -> Array:
        """Their records, without the fleet's."""
        return self.machines.data[: len(self.grid.machines)]

    def machine_name(self, k: int) -> str:
        """Of the grid's or the fleet's, for people."""
        if k < len(self.machine_labels):
            return f"machine {self.machine_labels[k]}"
        return f'unit "{self.fleet.names[self.machines.data["unit"][k]]}"'

    def joined_to_the_pcc(self) -> tuple[tuple[str, ...], tuple[int, ...]]:
        """The labels of those machines and the buses of those sources, as the circuit stands."""
        apart, closed = self.circuit.cut_off([self.pcc_node]), self.circuit.branches["closed"]

        def joined(generators: Array) -> Array:
            return np.asarray(closed[generators["branch"]] & ~np.isin(generators["node"], apart))

        buses = (source.bus for source in self.grid.sources)
        machines = compress(self.machine_labels, joined(self.grid_machines))
        return tuple(machines), tuple(compress(buses, joined(self.sources)))

    def discharge_what_is_cut_off(self) -> None:
        """A part that nothing feeds goes dead: its loads drop out, and its charge leaks away."""
        branches, units = self.circuit.branches, self.fleet.converters.circuits
        generators = branches[branches["closed"] & (branches["start"] == GROUND)]["end"]
        dead = self.circuit.cut_off(
            np.append(generators, units["node"][units["connected"]]).astype(int)
        )
        units["fading_current"][np.isin(units["node"], dead)] = 0
        for load in (*self.loads.values(), *self._fixed_loads):
            if load.admittance.real < 0 and load.node in dead:
                load.disconnect()
        for circuit in self.circuit, self.zero:
            circuit.discharge[:] = 0
            nodes = dead[dead < len(circuit.nodes)]
            per_s = circuit.nodes["susceptance"][nodes] / self.clock.nominal_rad_s
            circuit.discharge[nodes] = per_s / DISCHARGE_S + ZERO_SEQUENCE_LEAK_PU

    def _add_series(self, name: str, ends: tuple[int, int], impedance: complex) -> None:
        current = (self.initial_voltage[ends[0]] - self.initial_voltage[ends[1]]) / impedance
        self.circuit.add_branch(name, ends, impedance.real, impedance.imag, current)

    def _add_links(self) -> None:
        """A branch that is out of service is there to be closed, unless it leads to a dead bus."""
        node_of = {bus: k + 1 for k, bus in enumerate(self.grid.nodes)}
        circuits = self.circuit, self.zero
        self.switchables: list[tuple[set[int], Switchable]] = []
        for part, links in self.grid.linked():
            if node_of.keys() >= set(part.buses):
                switchable = Switchable(links, circuits, node_of, self.initial_voltage)
                switchable.switch(part.in_service)
                self.switchables.append(({node_of[bus] for bus in part.buses}, switchable))

    def _add_loads(self) -> None:
        """A load step can switch off a bus's load, but not its shunts and infeeds."""
        circuits, grid = (self.circuit, self.zero), self.grid
        self.loads = {node: BusLoad(*circuits, node) for node in self.node_of.values()}
        for (bus, node), power in zip(self.node_of.items(), self.flow.load_pu, strict=False):
            voltage = self.initial_voltage[node]
            self.loads[node].start(f"load {bus}", _drawing(power, voltage), voltage)
            if node == self.pcc_node:
                balancing = _drawing(self.flow.balancing_pu, voltage)
                self.loads[node].start_balancing(f"balancing load {bus}", balancing, voltage)
        fixed = [("shunt", bus, admittance) for bus, admittance in grid.shunt_admittances()]
        for infeed, power in zip(grid.infeeds[::-1], self.flow.generation_pu[::-1], strict=False):
            voltage = self.initial_voltage[self.node_of[infeed.bus]]
            fixed.append(("infeed", infeed.bus, _drawing(-power, voltage)))
        self._fixed_loads = [BusLoad(*circuits, self.node_of[bus]) for _, bus, _ in fixed]
        for load, (kind, bus, admittance) in zip(self._fixed_loads, fixed, strict=True):
            load.start(f"{kind} {bus}", admittance, self.initial_voltage[load.node])

    def _add_generator(
        self, name: str, node: int, power: complex, impedance: complex, zero_impedance: complex
    ) -> tuple[int, complex]:
        """A grounded star behind an impedance. Returns its branch and its current."""
        current, ends = complex(power / self.initial_voltage[node]).conjugate(), (GROUND, node)
        position = self.circuit.add_branch(name, ends, impedance.real, impedance.imag, current)
        self.zero_branch_of[position] = self.zero.add_branch(
            name, ends, zero_impedance.real, zero_impedance.imag
        )
        return position, current

    def _add_machines(self, of_the_fleet: int) -> None:
        """The grid's, with room after them for the fleet's."""
        self.machines = empty_machines(len(self.grid.machines) + of_the_fleet)
        for k, sheet in enumerate(self.grid.machines):
            name, node = f"machine {self.machine_labels[k]}", self.node_of[sheet.bus]
            size_pu, (xl, x2, *_) = self.grid.size_pu(sheet), sheet.reactances_pu
            impedances = (complex(sheet.ra_pu, x) / size_pu for x in (x2, xl))
            power = self.flow.generation_pu[k]
            branch, current = self._add_generator(name, node, power, *impedances)
            rest = AtRest.of(sheet, self.initial_voltage[node], current / size_pu)
            start_machine(self.machines, k, sheet, rest, size_pu, f"{self.grid.name}: {name}")
            self.machines.data["node"][k], self.machines.data["branch"][k] = node, branch

    def _add_sources(self, fleet_rating_pu: float) -> None:
        self.sources = records(SOURCE, len(self.grid.sources), scale=1)
        for k, (source, record) in enumerate(zip(self.grid.sources, self.sources, strict=True)):
            node, impedance = self.node_of[source.bus], source.impedance_pu(fleet_rating_pu)
            name, power = (
                self.source_labels[k],
                self.flow.generation_pu[len(self.grid.machines) + k],
            )
            branch, current = self._add_generator(f"source {name}", node, power, *[impedance] * 2)
            record["node"], record["branch"] = node, branch
            record["initial_emf"] = self.initial_voltage[node] + impedance * current

    def _add_collector(self, collector: Collector) -> Array:
        """Add its cables and shunts. Returns the node here of each of its nodes."""
        nodes = np.arange(len(collector.nodes)) + len(self.grid.nodes)
        nodes[0] = self.pcc_node
        self.node_names += [f"node {name}" for name in collector.nodes[1:]]
        for cable in collector.cables:
            name = f"branch {collector.nodes[cable.start]}-{collector.nodes[cable.end]}"
            self._add_series(name, (nodes[cable.start], nodes[cable.end]), cable.impedance_pu)
        for coil in collector.coils:
            name, ends = f"shunt {collector.nodes[coil.node]}", (nodes[coil.node], GROUND)
            self._add_series(name, ends, 1 / coil.admittance_pu)
        self.own_admittance[nodes] = collector.node_admittance_pu
        self.circuit.nodes["conductance"] += self.own_admittance.real
        self.circuit.nodes["susceptance"] += self.own_admittance.imag
        return nodes


def _drawing(power: complex, voltage: complex) -> complex:
    """The admittance that draws this power."""
    return complex(power).conjugate() / abs(voltage) ** 2


def _step_s(scenario: Experiment, units: Sequence[Converter], frequency_hz: float) -> float:
    """The scenario's step, divided until it resolves every sample and every critical resonance."""
    longest_s = [scenario.step_s]
    for unit in (unit for unit in units if unit.sample_s):
        longest_s.append(unit.sample_s)
        if (resonance_hz := frequency_hz * unit.resonance_pu) * unit.sample_s > NEAR_AN_ALIAS:
            longest_s.append(max(1 / resonance_hz / STEPS_PER_RESONANCE, _FINEST_DIVISION_S))
    return scenario.step_s / math.ceil(scenario.step_s / min(longest_s) - 1e-9)
