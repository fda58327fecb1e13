"""The plant as one of an operator's tests sets it up: dispatched, and beside a copy and a load."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from synth.base.errors import Refusal
from synth.design.model import Design
from synth.instruments.suite_file import OperatorsTest
from synth.linear.system import Array
from synth.plant.collector import Shunt
from synth.plant.model import Plant
from synth.problem.scenario import Scenario, StrengthStep


@dataclass(frozen=True, eq=False)
class Site:
    design: Design  # of all that is connected, with the plant's own units first
    scenario: Scenario
    own: Design  # the plant alone, as it is dispatched
    rated_pu: float  # its largest active power, on the system base
    remark: str  # if the plant cannot take the test's dispatch

    @classmethod
    def of(cls, design: Design, test: OperatorsTest) -> Self:
        if (rated_pu := _source_ranges_mw(design.plant)[1].sum() / design.plant.base_mva) <= 0:
            raise Refusal("the plant can deliver no active power; give its units more headroom_mw.")
        whole = own = _dispatched(design, test.dispatch_percent)
        if second := test.second_plant:
            copy = _dispatched(design, second.dispatch_percent)
            whole = _beside(own, copy, second.rating_percent / 100)
        if load := test.load:
            power = rated_pu * load.active_percent / 100 / whole.plant.pcc_voltage_pu**2
            shunt = Shunt(0, power * complex(1, -math.tan(math.acos(load.power_factor))))
            whole = whole.on(replace(whole.plant, shunts=(*whole.plant.shunts, shunt)))
        part = own.plant.size_pu / whole.plant.size_pu  # a test's ratios are on the plant alone
        events = tuple(
            event.model_copy(update={"short_circuit_ratio": part * event.short_circuit_ratio})
            if isinstance(event, StrengthStep)
            else event
            for event in test.events
        )
        changes = {"short_circuit_ratio": part * test.short_circuit_ratio, "events": events}
        percent = 100 * own.plant.collector.dispatch_pu.sum() / rated_pu
        remark = ""
        if test.dispatch_percent is not None and abs(percent - test.dispatch_percent) > 1:
            remark = (
                f"its sources start the plant at {percent:.0f} % of its power, where the test asks "
                f"for {test.dispatch_percent:g} %"
            )
        scenario = test.scenario().model_copy(update=changes)
        return cls(whole, scenario, own, float(rated_pu), remark)

    @property
    def is_alone(self) -> bool:
        return self.design is self.own


def _source_ranges_mw(plant: Plant) -> Array:
    """The least and the largest power of each unit."""
    ends = plant.column("dispatch_mw") + plant.column("reserve_mw").T * [[-1], [1]]
    return np.asarray(ends.clip(-plant.column("rating_mva"), plant.column("rating_mva")))


def _dispatched(design: Design, percent: float | None) -> Design:
    """Each source keeps its least and its largest power. Short-term storage stays as it is."""
    if percent is None:
        return design
    plant, (least, most) = design.plant, _source_ranges_mw(design.plant)
    powers = np.clip(percent / 100 * (most if percent >= 0 else np.abs(least)), least, most)
    units = (
        unit
        if unit.energy_mj and unit.is_short_lived
        else replace(unit, dispatch_mw=mw, reserve_mw=(mw - low, high - mw))
        for unit, mw, low, high in zip(plant.units, powers, least, most, strict=True)
    )
    return design.on(plant.with_units(units))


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
    controllers = (unit.scaled(size, named(unit.name)) for unit in copy.units)
    return replace(own.on(both), units=(*own.units, *controllers))
