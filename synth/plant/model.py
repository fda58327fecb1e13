"""The plant: all that design, proof and simulation know about the hardware."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import hypot, inf, tau
from operator import attrgetter
from typing import Self

import numpy as np

from synth.base.identifiers import Identifier
from synth.files.schema import ends
from synth.linear.system import Array
from synth.plant.collector import Cable, Collector, OperatingPoint, Shunt
from synth.plant.converter import USUAL_IMPEDANCE_PU, Converter
from synth.plant.sight import sights
from synth.problem.model import USUAL_PCC_VOLTAGE_PU, Problem
from synth.problem.start import Start
from synth.problem.topology import PCC, Clusters
from synth.units import KINDS
from synth.units.inner_loops import InnerLoops
from synth.units.kind import Kind

_MOST_X_OVER_R = 1e6
_CURRENT_SOURCE_PU = 1e9  # the impedance of a unit that sets no voltage, in the steady state


class Extreme(Identifier):
    """The names of a plant's grids and corners, and so of their checks."""

    ONLY_GRID = "your grid"
    WEAKEST_GRID = "weakest grid"
    STRONGEST_GRID = "strongest grid"
    LEAST_DISPATCH = "least dispatch"
    MOST_DISPATCH = "most dispatch"
    SMALLEST_FILTERS = "smallest filters"
    LARGEST_FILTERS = "largest filters"


@dataclass(frozen=True)
class Source:
    """A grid beyond the PCC: a fixed voltage behind an impedance."""

    short_circuit_ratio: float  # on the fleet's rating
    x_over_r: float
    voltage_pu: float  # of the PCC

    @classmethod
    def behind(cls, impedance_pu: complex, fleet_pu: float, voltage_pu: float) -> Self:
        resistance_pu = max(impedance_pu.real, abs(impedance_pu) / _MOST_X_OVER_R)
        return cls(1 / abs(impedance_pu) / fleet_pu, impedance_pu.imag / resistance_pu, voltage_pu)

    def impedance_pu(self, fleet_pu: float) -> complex:
        size = hypot(1, self.x_over_r) * self.short_circuit_ratio * fleet_pu
        return complex(1, self.x_over_r) / size


@dataclass(frozen=True)
class DroopLimits:
    """Where the frequency droop is flat. Inertia and damping act there too."""

    dead_band_hz: float = 0.0
    response_mw: tuple[float, float] = (inf, inf)  # the most that it asks for, down and up
    pcc_range_mw: tuple[float, float] = (-inf, inf)  # the import and the export limit

    @classmethod
    def of(cls, problem: Problem) -> Self:
        target, grid = problem.target, problem.grid
        limits = (grid.import_limit_mw, grid.export_limit_mw) if grid else (None, None)
        taken, given = (inf if limit is None else limit for limit in limits)
        response = inf if target.response_limit_mw is None else target.response_limit_mw
        return cls(target.frequency_deadband_hz or 0.0, ends(response), (-taken, given))

    def __bool__(self) -> bool:
        return self != DroopLimits()

    @property
    def watches_pcc(self) -> bool:
        return self.pcc_range_mw != (-inf, inf)

    @property
    def can_rest_flat(self) -> bool:
        """Whether some constant frequency leaves it flat, with no integrator at work."""
        return bool(self.dead_band_hz) or self.response_mw != (inf, inf)


@dataclass(frozen=True, eq=False)
class Plant:
    """Node 0 is the PCC. Nodes that a branch without impedance joins count as one."""

    base_mva: float
    frequency_hz: float
    units: tuple[Converter, ...]
    nodes: tuple[str, ...]
    cables: tuple[Cable, ...]
    shunts: tuple[Shunt, ...]
    grids: dict[str, Source]  # the weakest and the strongest, if the problem has a [grid]
    pcc_voltage_pu: float
    local_feedback: bool  # whether each unit acts on its own voltage, and not on the PCC's
    voltage_delay_s: float
    # At the PCC. None, as before format 3, is no reactive power at any terminal.
    reactive_mvar: float | None = None
    reactive_range_mvar: tuple[float, float] | None = None
    counts_at_pcc: bool = False  # its law is in p and q as the PCC gets them, and not in i/v
    reactive_base_pu: float = 1.0  # of the operator's voltage droop
    droop_limits: DroopLimits = DroopLimits()
    may_island: bool = True
    droop_may_lag: bool = False

    @classmethod
    def of(cls, problem: Problem) -> Self:
        base_mva, frequency_hz = problem.system.base_mva, problem.system.frequency_hz
        branches = [(b, *b.per_unit(base_mva, frequency_hz)) for b in problem.branches]
        ties = Clusters((b.start, b.end) for b, impedance, _ in branches if not impedance)
        numbers = {PCC: 0}

        def number(node: str) -> int:
            return numbers.setdefault(ties.root(node), len(numbers))

        units = tuple(Converter.of(u, number(problem.node_of(u)), problem) for u in problem.units)
        cables = [
            Cable(number(b.start), number(b.end), z, b_pu, b.kind, b.rating_mva or 0.0)
            for b, z, b_pu in branches
        ]
        shunts = [
            Shunt(number(s.node), complex(s.active_mw, -s.reactive_mvar) / base_mva)
            for s in problem.shunts
        ]
        shorted = [cable for cable in cables if cable.start == cable.end and cable.charging_pu]
        voltages = problem.pcc_voltages_pu
        reactive = ends(problem.grid.reactive_range_mvar if problem.grid else 0.0)
        has_envelope = problem.format > 2
        plant = cls(
            base_mva,
            frequency_hz,
            units,
            tuple(numbers),
            tuple(cable for cable in cables if cable.start != cable.end),
            (*shunts, *(Shunt(cable.start, 1j * cable.charging_pu) for cable in shorted)),
            _grid_ends(problem, voltages, sum(unit.rating_mva for unit in units)),
            float(np.clip(USUAL_PCC_VOLTAGE_PU, *voltages)),
            problem.design.voltage_feedback == "local",
            problem.design.voltage_delay_s,
            float(np.clip(0.0, *reactive)) if has_envelope else None,
            reactive if has_envelope else None,
            has_envelope and problem.target.in_operators_terms,
            (problem.target.reactive_base_mvar or base_mva) / base_mva,
            DroopLimits.of(problem),
            problem.design.islanding,
            problem.target.droop_may_lag,
        )
        if plant.is_ideal:
            return plant
        pairs = zip(units, sights(plant), strict=True)
        return plant.with_units(replace(unit, sight=sight) for unit, sight in pairs)

    @property
    def base_rad_s(self) -> float:
        return tau * self.frequency_hz

    @property
    def droop_may_be_absent(self) -> bool:
        """From a swing: it may be flat, or too slow to take part."""
        return bool(self.droop_limits) or self.droop_may_lag

    @property
    def is_ideal(self) -> bool:
        return not any(unit.sample_s for unit in self.units)

    @property
    def bridge_samples_s(self) -> Array:
        """The converters' different sample times, or else the governors'."""
        each = self.column("sample_s")
        return np.unique(each if self.is_machine.all() else each[~self.is_machine])

    @cached_property
    def sets_voltage(self) -> Array:
        """Whether each unit does."""
        return self.column("kind.sets_voltage")

    @cached_property
    def responds_at_once(self) -> Array:
        """Whether each unit does."""
        return self.column("kind.responds_at_once")

    @cached_property
    def is_machine(self) -> Array:
        """Whether each unit is."""
        return self.column("kind.is_machine")

    @cached_property
    def has_turbine(self) -> Array:
        """Whether each unit has."""
        return np.asarray(self.is_machine & ~self.column("is_condenser"))

    @property
    def has_governors(self) -> bool:
        """Whether some turbine takes a share."""
        return any(unit.machine and unit.takes_part for unit in self.units)

    @property
    def machine_inertia_s(self) -> float:
        """Σ2H on the system base: the part of the target that the rotors give."""
        each = (2 * u.machine.sheet.inertia_s * u.size_pu for u in self.units if u.machine)
        return sum(each, 0.0)

    @property
    def holds_power(self) -> bool:
        """Whether some unit's dispatch stays as it is when the voltage moves."""
        holding = self.column("kind.holds_power") | self.counts_at_pcc
        return bool(holding.any() and self.point.current_pu[holding].any())

    @property
    def rating_mva(self) -> float:
        return sum(unit.rating_mva for unit in self.units)

    @property
    def size_pu(self) -> float:
        return self.rating_mva / self.base_mva

    @cached_property
    def shares(self) -> Array:
        """Each unit's part of the whole rating."""
        ratings = self.column("rating_mva")
        return np.asarray(ratings / ratings.sum())

    @cached_property
    def collector(self) -> Collector:
        return Collector(
            self.nodes,
            self.cables,
            self.shunts,
            self.column("node"),
            np.array([unit.impedance_pu * self.base_mva / unit.rating_mva for unit in self.units]),
            self.column("dispatch_mw") / self.base_mva,
            self.shares,
            None if self.reactive_mvar is None else self.reactive_mvar / self.base_mva,
        )

    @cached_property
    def point(self) -> OperatingPoint:
        """At its dispatch. The units share by rating the reactive power that the PCC needs."""
        return self.collector.operating_point(self.pcc_voltage_pu)

    @cached_property
    def measurement_scales(self) -> Array:
        """What refers each unit's measured power to the PCC, unless it is counted there."""
        is_counted = self.counts_at_pcc
        return np.ones(len(self.units), complex) if is_counted else self.point.measurement_scale

    @cached_property
    def compensations_pu(self) -> Array:
        """Each unit takes this times its squared current off its p + jq, on its own rating.

        While the units carry equal currents, what remains adds up to the PCC's power.
        """
        return np.asarray(self.collector.shared_impedance_pu() * self.size_pu * self.counts_at_pcc)

    @cached_property
    def power_scales(self) -> dict[int, Array]:
        """By position, in place of the measurement scale of each unit that holds its power."""
        if not (holding := self.column("kind.holds_power")).any():
            return {}
        if self.counts_at_pcc:
            return {int(k): np.eye(2) for k in np.flatnonzero(holding)}
        scales = self.collector.power_scales(self.point, holding)
        return {int(k): scales[k] for k in np.flatnonzero(holding)}

    @property
    def held_gain_pu(self) -> complex:
        """−Δς̄/Δv at the PCC, from those units' constant power. Coarse, so that machines agree."""
        if not self.power_scales or self.counts_at_pcc:
            return 0j
        powers = self.point.current_pu / self.point.terminal_voltage_pu
        pairs = np.column_stack([powers.real, powers.imag])
        total = np.sum([scale @ pairs[k] for k, scale in self.power_scales.items()], axis=0)
        grid = np.ldexp(2.0**-12, np.frexp(self.size_pu)[1])
        return complex(*np.round(2 * total / self.pcc_voltage_pu / grid) * grid)

    def column(self, key: str) -> Array:
        return np.array([*map(attrgetter(key), self.units)])

    @property
    def inlets(self) -> str:
        """What its governors move, for people: "gate", "valve" or "gate or valve"."""
        return " or ".join(
            sorted({u.inlet for u in self.units if u.machine and not u.is_condenser})
        )

    def by_kind(self) -> dict[Kind, list[Converter]]:
        """In the order of `KINDS`."""
        kinds: dict[Kind, list[Converter]] = {kind: [] for kind in KINDS.values()}
        for unit in self.units:
            kinds[unit.kind].append(unit)
        return {kind: units for kind, units in kinds.items() if units}

    def angle_deg(self) -> float:
        """Of the units' impedances in parallel, with any virtual one that the file states."""
        keys = "virtual_r_pu", "virtual_x_pu"
        stated = [
            complex(*(0 if key in u.open_settings else getattr(u.loops, key) for key in keys))
            for u in self.units
        ]
        return self._behind(np.array(stated)).angle_deg()

    def own_impedance_pu(self) -> complex:
        """From the units' voltage references, all in parallel, to the PCC, in the steady state."""
        return 1 / self._behind(self.column("inner_impedance_pu")).parallel_currents_pu().sum()

    def following_impedance_pu(self) -> Array:
        """How weak the grid is for each unit that sets no voltage, at its terminal, on its rating.

        They all move together, in an island, against the other units alone.
        """
        own_pu, virtual_pu = self.column("impedance_pu"), self.column("inner_impedance_pu")
        missing_pu = np.maximum(USUAL_IMPEDANCE_PU - np.abs(own_pu + virtual_pu), 0)
        collector = self._behind(virtual_pu + 1j * missing_pu)
        node_rise = collector.island_rise_pu(self.column("size_pu") * ~self.sets_voltage)
        return np.asarray(own_pu + node_rise[collector.unit_node])

    def with_units(self, units: Iterable[Converter]) -> Self:
        return replace(self, units=tuple(units))

    def with_loops(self, loops: Iterable[InnerLoops]) -> Self:
        pairs = zip(self.units, loops, strict=True)
        return self.with_units(replace(unit, loops=own) for unit, own in pairs)

    def dispatched(self, powers_mw: Sequence[float] | Array) -> Self:
        pairs = zip(self.units, powers_mw, strict=True)
        return self.with_units(unit.dispatched(float(mw)) for unit, mw in pairs)

    def started(self, start: Start) -> Self:
        """At that point, which must be one without `faults`. Storage near its end has tapered."""
        names = [unit.name for unit in self.units]
        dispatch, available, charge = (
            start.by_name(key, names) for key in ("dispatch_mw", "available_mw", "charge_percent")
        )

        def moved(unit: Converter) -> Converter:
            if unit.name in dispatch:
                unit = unit.dispatched(unit.count * dispatch[unit.name])
            if unit.name in available:
                unit = unit.with_available(unit.count * available[unit.name])
            if unit.name in charge:
                unit = unit.charged(charge[unit.name] / 100)
            return unit.within_its_charge()

        reactive_mvar = self.reactive_mvar if start.reactive_mvar is None else start.reactive_mvar
        return replace(self.with_units(map(moved, self.units)), reactive_mvar=reactive_mvar)

    def as_star(self, units: Iterable[Converter]) -> Self:
        """These units alone, each straight at the PCC."""
        at_pcc = tuple(replace(unit, node=0) for unit in units)
        return replace(self, units=at_pcc, nodes=self.nodes[:1], cables=(), shunts=())

    def without_shunts_at_the_pcc(self) -> Self:
        behind = tuple(shunt for shunt in self.shunts if shunt.node)
        return self if behind == self.shunts else replace(self, shunts=behind)

    def without_ranges(self) -> Self:
        fixed = (
            replace(u, dispatch_range_mw=ends(u.dispatch_mw), tolerance=0.0) for u in self.units
        )
        reactive = None if self.reactive_mvar is None else ends(self.reactive_mvar)
        return replace(self.with_units(fixed), grids={}, reactive_range_mvar=reactive)

    def corners(self) -> Iterator[tuple[str, Self]]:
        """All units together at each end of their dispatch ranges and their tolerances."""
        least, most = self.column("dispatch_range_mw").T
        dispatches = {Extreme.LEAST_DISPATCH: least, Extreme.MOST_DISPATCH: most}
        sides = {Extreme.SMALLEST_FILTERS: -1, Extreme.LARGEST_FILTERS: 1}
        for (dispatch, powers_mw), (size, side) in product(
            dispatches.items() if (least < most).any() else [("", least)],
            sides.items() if self.column("tolerance").any() else [("", 0)],
        ):
            if name := " and ".join(filter(None, [dispatch, size])):
                built = self.with_units(unit.at_tolerance(side) for unit in self.units)
                yield name, built.dispatched(powers_mw)

    def _behind(self, own_pu: Array) -> Collector:
        own_pu = np.where(self.sets_voltage, own_pu, _CURRENT_SOURCE_PU)
        whole_pu = self.collector.unit_impedance_pu + own_pu / self.column("size_pu")
        return replace(self.collector, unit_impedance_pu=whole_pu)


def _grid_ends(
    problem: Problem, voltages: tuple[float, float], fleet_mva: float
) -> dict[str, Source]:
    """The least of each of the three ranges together, and the most."""
    if not ((grid := problem.grid) and (ratios := grid.ratios(fleet_mva))):
        return {}
    weakest, strongest = map(Source, ratios, ends(grid.x_over_r), voltages)
    if weakest == strongest:
        return {Extreme.ONLY_GRID: weakest}
    return {Extreme.WEAKEST_GRID: weakest, Extreme.STRONGEST_GRID: strongest}
