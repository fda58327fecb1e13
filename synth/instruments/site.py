"""The plant as one of an operator's tests sets it up: dispatched, and beside a copy and a load."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from synth.base.errors import Refusal
from synth.base.wording import listed
from synth.design.model import Design, UnitDesign
from synth.design.plant_settings import weights_at_rest
from synth.design.scheduling import Role
from synth.instruments.placing import start_at
from synth.instruments.suite_file import Dispatch, OperatorsTest, RatioBase
from synth.linear.system import Array
from synth.plant.collector import Shunt
from synth.plant.converter import SHORT_LIVED_S, Converter
from synth.plant.model import DroopLimits, Plant
from synth.problem.scenario import Fault, Scenario, StrengthStep, VoltageDip

_NEAR_PERCENT = 2  # of the dispatch that a test asks for


@dataclass(frozen=True, eq=False)
class Site:
    design: Design  # of all that is connected, with the plant's own units first
    scenario: Scenario
    own: Design  # the plant alone, as it is dispatched
    rated_pu: float  # its largest active power, on the system base
    load_pu: complex  # p + jq that the test's load draws at the start
    remarks: tuple[str, ...]  # where the plant is not what the test takes it for

    @classmethod
    def of(cls, design: Design, test: OperatorsTest, ratio_base: RatioBase = "mva") -> Self:
        """For a test at one dispatch."""
        if (rated_pu := _largest_mw(design.plant, 1) / design.plant.base_mva) <= 0:
            raise Refusal(
                "the plant can deliver no active power; give its units more power_range_mw or "
                "headroom_mw, or raise its export_limit_mw."
            )
        (dispatch,) = test.dispatches
        whole = own = dispatched(design, dispatch).started(test.start)
        remarks = [*_off_dispatch(design.plant, own.plant, test), *_moved(design.plant, own.plant)]
        if (test.second_plant or test.load) and own.plant.droop_limits.watches_pcc:
            remarks.append("its export and import limits are idle, since it shares the PCC")
            limits = replace(own.plant.droop_limits, pcc_range_mw=DroopLimits().pcc_range_mw)
            whole = own = own.on(replace(own.plant, droop_limits=limits))
        if second := test.second_plant:
            copy = dispatched(design, second.dispatch_percent)
            whole = _beside(own, copy, second.rating_percent / 100)
        load_pu, voltage_pu = 0j, test.voltage_pu or own.plant.pcc_voltage_pu
        if load := test.load:
            power_pu = rated_pu * load.active_percent / 100
            load_pu = power_pu * complex(1, math.tan(math.acos(load.power_factor)))
            whole = _loaded(whole, load_pu, voltage_pu)
        # A test's ratios are on the plant alone, and a scenario's on the rating of all.
        part = (rated_pu if ratio_base == "mw" else own.plant.size_pu) / whole.plant.size_pu
        stated = test.scenario(design.plant.frequency_hz)
        dips = (event for event in stated.events if isinstance(event, Fault | VoltageDip))
        if any(dip.time_s + dip.duration_s > stated.duration_s for dip in dips):
            remarks.append("its run ends before a dip or a fault does, so the rest is not tested")
        events = tuple(
            event.model_copy(update={"short_circuit_ratio": part * event.short_circuit_ratio})
            if isinstance(event, StrengthStep)
            else event
            for event in stated.events
        )
        changes = {"short_circuit_ratio": part * test.short_circuit_ratio, "events": events}
        scenario = stated.model_copy(update=changes)
        return cls(whole, scenario, own, float(rated_pu), load_pu, tuple(remarks))

    @property
    def is_alone(self) -> bool:
        return self.design is self.own


def _source_ranges_mw(plant: Plant) -> Array:
    """The least and the largest power of each unit. A headroom counts from the design point."""
    around = plant.column("dispatch_mw") + plant.column("reserve_mw").T * [[-1], [1]]
    is_absolute = [unit.power_range_mw is not None for unit in plant.units]
    ends = np.where(is_absolute, plant.column("dispatch_range_mw").T, around)
    return np.asarray(ends.clip(-plant.column("rating_mva"), plant.column("rating_mva")))


def _largest_mw(plant: Plant, sign: int) -> float:
    """What it can deliver or, with −1, take."""
    end = sign > 0
    by_sources_mw = _source_ranges_mw(plant)[int(end)].sum()
    return float(min(sign * by_sources_mw, sign * plant.droop_limits.pcc_range_mw[end]))


def dispatched(design: Design, percent: Dispatch | None) -> Design:
    """Each unit at an end of its dispatch range, or at the same part of its largest power.

    Short-term storage could hold neither, and stays as it is.
    """
    if percent is None:
        return design
    plant, (least, most) = design.plant, _source_ranges_mw(design.plant)
    if isinstance(percent, str):
        powers = plant.column("dispatch_range_mw")[:, int(percent == "most")]
    else:
        sign, ends = (1, most) if percent >= 0 else (-1, np.abs(least))
        limit_mw = sign * plant.droop_limits.pcc_range_mw[sign > 0]
        allowed = min(limit_mw / ends.sum(), 1) if ends.any() else 1
        powers = np.clip(percent / 100 * allowed * ends, least, most)
    stays = [*map(_is_short_term, plant.units, most)]
    return design.started(start_at(plant, np.where(stays, plant.column("dispatch_mw"), powers)))


def _is_short_term(unit: Converter, most_mw: float) -> bool:
    if unit.capacity_mj is None:
        return bool(unit.energy_mj) and unit.is_short_lived
    return bool(unit.capacity_mj * np.ptp(unit.charge_range) / 2 < SHORT_LIVED_S * most_mw)


def _off_dispatch(designed: Plant, placed: Plant, test: OperatorsTest) -> Iterator[str]:
    asked, power_mw = test.dispatch_percent, placed.column("dispatch_mw").sum()
    whole_mw = _largest_mw(designed, -1) if power_mw < 0 else _largest_mw(designed, 1)
    percent = 100 * power_mw / (whole_mw or math.inf)
    if isinstance(asked, float) and abs(percent - asked) > _NEAR_PERCENT:
        yield (
            f"its sources start the plant at {percent:.0f} % of its power, where the test asks "
            f"for {asked:g} %"
        )


def _moved(designed: Plant, placed: Plant) -> Iterator[str]:
    """Limits that count from the release move with the dispatch."""
    moved = [
        (before, after)
        for before, after in zip(designed.units, placed.units, strict=True)
        if after.power_range_mw is None and not math.isclose(before.dispatch_mw, after.dispatch_mw)
    ]

    def span(units: Sequence[Converter]) -> str:
        least = sum(unit.dispatch_mw - unit.reserve_mw[0] for unit in units)
        most = sum(unit.dispatch_mw + unit.reserve_mw[1] for unit in units)
        return f"{round(least, 9):.4g} to {round(most, 9):.4g} MW"

    if moved:
        before, after = zip(*moved, strict=True)
        yield (
            f"headroom_mw counts from the release, so {listed([unit.name for unit in after])} may "
            f"give {span(after)} here, and not {span(before)} as at the design point"
        )


def _loaded(design: Design, power_pu: complex, voltage_pu: float) -> Design:
    """With a load at the PCC, which the grid feeds at first."""
    plant = design.plant
    shunt = Shunt(0, power_pu.conjugate() / voltage_pu**2)
    if plant.reactive_mvar is not None:
        plant = replace(plant, reactive_mvar=plant.reactive_mvar - power_pu.imag * plant.base_mva)
    return design.on(replace(plant, shunts=(*plant.shunts, shunt)))


def _beside(own: Design, copy: Design, size: float) -> Design:
    """With the copy and its whole collector scaled to this size."""
    plant, shift = own.plant, len(own.plant.nodes) - 1

    def moved(node: int) -> int:
        return node and node + shift

    def named(name: str) -> str:
        return f"{name} (second plant)"

    units = [replace(u.scaled(size, named(u.name)), node=moved(u.node)) for u in copy.plant.units]
    cables = [
        replace(
            cable,
            start=moved(cable.start),
            end=moved(cable.end),
            impedance_pu=cable.impedance_pu / size,
            charging_pu=cable.charging_pu * size,
        )
        for cable in plant.cables
    ]
    shunts = [Shunt(moved(shunt.node), size * shunt.admittance_pu) for shunt in plant.shunts]
    both = replace(
        plant,
        units=(*plant.units, *units),
        nodes=(*plant.nodes, *map(named, plant.nodes[1:])),
        cables=(*plant.cables, *cables),
        shunts=(*plant.shunts, *shunts),
    )
    if plant.reactive_mvar is not None:
        reactive_mvar = plant.reactive_mvar + size * (copy.plant.reactive_mvar or 0)
        both = replace(both, reactive_mvar=reactive_mvar)
    laws = [*own.units, *(unit.scaled(size, named(unit.name)) for unit in _held(copy))]
    return replace(own.on(both), units=tuple(_in_a_larger_droop(law, 1 + size) for law in laws))


def _held(design: Design) -> Iterator[UnitDesign]:
    """With the weights of its start for good, so that no other plant's controller moves them."""
    for unit, (down, up) in zip(design.units, weights_at_rest(design).T.tolist(), strict=True):
        held = unit.schedule and replace(unit.schedule, role=Role.FIXED, weights=(down, up))
        yield replace(unit, schedule=held)


def _in_a_larger_droop(unit: UnitDesign, size: float) -> UnitDesign:
    """The same law, with its weights as parts of both plants' droop, so that all add up to 1."""
    if not (own := unit.schedule):
        return unit
    part = replace(own.scaled(1 / size), ramp_limit_pu=own.ramp_limit_pu)
    return replace(unit, schedule=replace(part, droop_pu=size * own.droop_pu))
