"""From a design and its power flow to the units and their controllers, at rest."""

import cmath
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from synth.control.controller import start
from synth.control.records import Sample, Settings, State
from synth.design.model import Design, UnitDesign
from synth.design.plant_settings import as_small_signals_see_it, orders_at_rest
from synth.design.settings import controller_settings
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import copied, field_names, records
from synth.emt.kernel.converter import CIRCUIT, METERS, SAMPLE, Converters
from synth.emt.kernel.dc_side import DC_SIDE
from synth.emt.kernel.ideal import Ideal, ideal_converters
from synth.emt.kernel.machine import MACHINE, Machines
from synth.emt.kernel.plant_link import PlantLink
from synth.emt.kernel.sampled import Sampled, sampled_converters
from synth.emt.machines import start_unit_machine
from synth.emt.plant_link import plant_link
from synth.linear.system import Array
from synth.plant.collector import OperatingPoint
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.problem.machine_sheet import NO_LIMIT_PU

NEVER_S = 1e300  # the loop is compiled to assume that nothing is infinite
LEAST_LAG_STEPS = 2  # a faster source is slowed to this, which its explicit steps need
BRIEF_OVERLOAD_S = 0.05  # of the rating: storage has this much beyond its usable charge


@dataclass(frozen=True, eq=False)
class Fleet:
    """One of each for every unit, in the problem's order. A run changes only the first three."""

    converters: Converters
    link: PlantLink
    machines: Machines  # the grid's, and then its own
    units: tuple[Converter, ...] = ()
    settings: tuple[Settings, ...] = ()
    states: tuple[State, ...] = ()
    designs: tuple[UnitDesign, ...] = ()
    is_ideal: bool = False

    @classmethod
    def empty(cls, machines: Machines, clock: Clock) -> Self:
        none = Converters(*(records(kind, 0) for kind in (CIRCUIT, DC_SIDE, SAMPLE, METERS)))
        return cls(none, plant_link(None, [], clock), machines)

    @classmethod
    def start(
        cls, design: Design, point: OperatingPoint, nodes: Array, machines: Machines, clock: Clock
    ) -> Self:
        """In the steady state, with each unit's set points at what it delivers there.

        It fills in the last of the machines.
        """
        plant, scale = design.plant, clock.half_turn.real
        share, series = map(plant.column, ("size_pu", "impedance_pu"))
        R, L, C = plant.column("filter_as_built").T * [
            plant.column(f"filter_{x}_pu") for x in "rlc"
        ]
        voltage, output = point.terminal_voltage_pu, point.current_pu / share
        current = output + 1j * C * voltage
        bridge = voltage + (R + 1j * L) * current
        # Absolute limits are on the terminal's power, so the filter's loss is outside them.
        unsourced_r = R * [bool(unit.power_range_mw and not unit.machine) for unit in plant.units]
        power = (bridge * current.conj()).real - unsourced_r * abs(current) ** 2
        circuits = records(
            CIRCUIT,
            len(nodes),
            node=nodes,
            connected=True,
            share=share,
            filter_r=R,
            filter_l=L,
            filter_c=C,
            series_r=series.real,
            series_x=series.imag,
            current_history=current / scale,
            voltage_history=voltage / scale,
            output_history=output / scale,
            unsourced_r=unsourced_r,
            bridge_power=power,
        )

        command, own = bridge.copy(), np.flatnonzero(plant.is_machine)
        for place, k in enumerate(own, start=len(machines.data) - len(own)):
            start_unit_machine(machines, place, plant.units[k], voltage[k], output[k], clock)
            for name, value in {"unit": k, **_never_limited(MACHINE)}.items():
                machines.data[name][place] = value
            command[k] = machines.data["initial_order"][place]

        pcc_pu = float(abs(point.node_voltage_pu[0]))
        phasors = np.column_stack([voltage, current, output]).tolist()
        pcc_power = pcc_pu * point.delivered_pu.real * plant.droop_limits.watches_pcc
        orders = orders_at_rest(design)
        samples = [
            _with_dc_inputs(
                Sample(v, i, i_o, 1.0, pcc_pu, pcc_power=pcc_power, **vars(order)), unit
            )
            for (v, i, i_o), unit, order in zip(phasors, plant.units, orders, strict=True)
        ]
        settings = tuple(
            controller_settings(design.task, unit, own, unit.sample_s or clock.step_s)
            for unit, own in zip(plant.units, design.units, strict=True)
        )
        states = tuple(State() for _ in settings)
        for each in zip(states, settings, samples, bridge.tolist(), strict=True):
            start(*each)
        meters = copied(
            METERS,
            states,
            command=command,
            angle_rad=[cmath.phase(state.direction) for state in states],
            peak_current_squared=abs(current / scale) ** 2,
            **_never_limited(METERS),
        )
        dc_sides = _dc_sides(plant, settings, power, clock)
        return cls(
            Converters(circuits, dc_sides, copied(SAMPLE, samples), meters),
            plant_link(design, orders, clock),
            machines,
            plant.units,
            settings,
            states,
            as_small_signals_see_it(design).units,
            plant.is_ideal,
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(unit.name for unit in self.units)

    def machines_of(self, k: int) -> Array:
        """The position of unit k's machine, or none."""
        return np.flatnonzero(self.machines.data["is_unit"] & (self.machines.data["unit"] == k))

    def disconnect(self, k: int) -> None:
        """With its filter. The circuit must then be factorised again."""
        circuit, dc, _, meters = (each[k] for each in self.converters)
        circuit["connected"], meters["frequency"], dc["power"] = False, 0, -dc["initial_power"]
        circuit["current_history"] = circuit["voltage_history"] = circuit["output_history"] = 0
        own = self.machines_of(k)
        self.machines.data["tripped"][own], self.machines.rates[own] = True, 0

    def open_breakers(self) -> None:
        """Of the units that have just tripped."""
        circuits, _, samples, meters = self.converters
        for k in np.flatnonzero(circuits["connected"] & (meters["trip"] > 0)).tolist():
            self.disconnect(k)
            circuits["fading_current"][k] = samples["output"][k]

    def devices(self, clock: Clock) -> tuple[Sampled, Ideal]:
        """The controllers in the form that the loop steps. One of the two has no units."""
        own, none, units = (self.settings, self.states), ((), ()), self.converters
        sampled, ideal = (none, own) if self.is_ideal else (own, none)
        return (
            sampled_converters(*sampled, units.meters["command"], clock),
            ideal_converters(*ideal, (each.outer_loop for each in self.designs), units.circuits),
        )


def _never_limited(kind: np.dtype) -> dict[str, float]:
    return {name: NEVER_S for name in field_names(kind) if name.endswith("_limited_s")}


def _available_pu(unit: Converter) -> float:
    return (unit.available_mw or 0.0) / unit.rating_mva


def _with_dc_inputs(seen: Sample, unit: Converter) -> Sample:
    """An offset holds a unit that follows sun or wind at its dispatch."""
    offset, available = 0.0, _available_pu(unit)
    if unit.available_mw is not None:
        offset = unit.dispatch_mw / unit.rating_mva - (1 - unit.reserve_part) * available
    return replace(seen, power_offset=complex(offset), charge=unit.charge, available=available)


def _storage(unit: Converter) -> tuple[float, float, float, float]:
    """Its capacity, its charge, and the energies that it can give and take."""
    if unit.capacity_mj is None:
        return 2 * unit.storage_s, 0.5, unit.storage_s, unit.storage_s
    capacity_s, (least, most) = unit.capacity_mj / unit.rating_mva, unit.charge_range
    to_empty_s, to_full_s = capacity_s * (unit.charge - least), capacity_s * (most - unit.charge)
    return capacity_s, unit.charge, to_empty_s + BRIEF_OVERLOAD_S, to_full_s + BRIEF_OVERLOAD_S


def _dc_sides(plant: Plant, settings: tuple[Settings, ...], power: Array, clock: Clock) -> Array:
    """Each has the link, headroom and storage that its controller knows of.

    A machine's only meters its shaft, whose limits are those of its gate.
    """
    conductance = plant.column("dc_conductance_pu") * ~plant.is_machine
    lag_s = np.maximum(plant.column("source_lag_s"), LEAST_LAG_STEPS * clock.step_s)
    reserves = plant.column("reserve_mw").T / plant.column("rating_mva")
    down, up = np.where(plant.is_machine, NO_LIMIT_PU, reserves)
    capacity_s, charge, to_empty_s, to_full_s = zip(*map(_storage, plant.units), strict=True)
    return copied(
        DC_SIDE,
        settings,
        conductance=conductance,
        source_per_s=1 / lag_s,
        headroom_down=down,
        headroom_up=up,
        initial_power=power + conductance,
        capacity_s=capacity_s,
        initial_charge=charge,
        standing_power=power * [unit.capacity_mj is not None for unit in plant.units],
        to_empty_s=to_empty_s,
        to_full_s=to_full_s,
        available=list(map(_available_pu, plant.units)),
        **dict.fromkeys(("voltage", "voltage_squared", "least_voltage", "most_voltage"), 1),
        **_never_limited(DC_SIDE),
    )
