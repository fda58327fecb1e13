"""One `[[unit]]` as the physics sees it: its equal converters, taken together."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from synth.control.dc_limits import LINK_BUDGET, taper_of
from synth.files.schema import ends
from synth.linear.system import Array, System
from synth.plant.machine import Machine
from synth.problem.model import Problem
from synth.problem.unit import Unit
from synth.units import KINDS
from synth.units.inner_loops import InnerLoops
from synth.units.kind import Kind

LEAST_DC_VOLTAGE_PU = 0.9
USUAL_IMPEDANCE_PU = 0.13  # of a grid-forming unit, from its voltage reference to its node
SHORT_LIVED_S = 300.0  # storage that its headroom empties sooner cannot carry a droop
# A source that can move by less than this part of the rating is no help to its dc link.
NEGLIGIBLE_HEADROOM = 1e-4
_ENDLESS_S = 1e30  # compiled controllers assume that nothing is infinite
TOLERATED = ("filter R", "filter L", "filter C", "transformer R", "transformer X")
_AS_STATED = (
    *("name", "count", "rating_mva", "source_lag_s", "energy_mj", "power_range_mw"),
    *("transformer_pu", "current_limit_pu", "modulation_limit_pu", "dc_conductance_pu"),
    "fault_gain",
)
ADDITIVE = (
    *("rating_mva", "dispatch_mw", "dispatch_range_mw", "reserve_mw", "power_range_mw"),
    *("available_mw", "energy_mj", "capacity_mj"),
)
"""The powers and energies of a `Converter`."""
_LEAST_CHARGE = 1e-9  # of the capacity: full or empty storage is still storage


class Sight(NamedTuple):
    """How a unit sees the PCC from its terminal."""

    to_pcc: complex = 0j  # the impedance over which its own current drops
    error_pu: float = 0.0  # the most by which the other units' currents mislead it at rest
    to_pcc_together: complex = 0j  # if all units of its kind give the same current, as in a fault


@dataclass(frozen=True)
class Converter:
    """Powers and energies are those of all `count` together. Per-unit values are on their rating.

    Equal converters that move alike act as this one. The swings among them are modes of their own.
    """

    name: str
    kind: Kind
    count: int
    node: int
    base_mva: float
    rating_mva: float
    dispatch_mw: float
    dispatch_range_mw: tuple[float, float]
    reserve_mw: tuple[float, float]  # down and up, from the dispatch
    power_range_mw: tuple[float, float] | None  # if its limits are absolute
    available_mw: float | None  # if it follows sun or wind
    reserve_part: float  # of that, which it holds back
    source_lag_s: float
    holds_link: bool  # its source sits directly on the dc link

    energy_mj: float | None  # what its storage can give, and take, from here
    capacity_mj: float | None  # this and the next two if its state of charge is absolute
    charge_range: tuple[float, float]
    charge: float

    filter_r_pu: float
    filter_l_pu: float
    filter_c_pu: float
    transformer_pu: complex
    feeder_pu: complex
    tolerance: float  # of the filter and the transformer, as a fraction
    filter_as_built: tuple[float, ...]  # its R, L and C over those that the controller assumes
    current_limit_pu: float
    modulation_limit_pu: float  # the bridge's largest voltage, at the rated dc voltage
    dc_capacitance_s: float
    dc_conductance_pu: float
    fault_gain: float | None  # if the file states it

    sample_s: float  # of the controller; 0 in an ideal converter
    loops: InnerLoops
    setting_keys: tuple[str, ...]  # those of `loops` that its kind has, in its format
    open_settings: tuple[str, ...]  # those of them that the file leaves to synth
    machine: Machine | None = None  # its stator then has the filter's place, without a capacitor
    sight: Sight = field(default=Sight(), compare=False)  # from its place in the stated plant

    @classmethod
    def of(cls, unit: Unit, node: int, problem: Problem) -> Self:
        kind, stated = KINDS[unit.kind], unit.loop_settings
        keys = tuple(key for key, each in kind.settings.items() if each.since <= problem.format)
        least, most = (percent / 100 for percent in unit.charge_range_percent or (0, 100))
        as_stated = {key: getattr(unit, key) for key in _AS_STATED}
        as_stated |= unit.in_per_unit(problem.system.frequency_hz)
        if machine := Machine.of(unit):  # its turbine's lag is no dc link's concern
            as_stated["source_lag_s"] = 0.0
        one = cls(
            **as_stated,
            kind=kind,
            node=node,
            base_mva=problem.system.base_mva,
            dispatch_mw=unit.dispatch_mw,
            dispatch_range_mw=unit.dispatch_span_mw,
            reserve_mw=ends(unit.headroom_mw or 0.0),
            available_mw=unit.available_mw,
            reserve_part=(unit.reserve_percent or 0) / 100,
            holds_link=problem.format > 2 and not as_stated["source_lag_s"],
            capacity_mj=unit.capacity_mwh and 3600 * unit.capacity_mwh,
            charge_range=(least, most),
            charge=(least + most) / 2,
            feeder_pu=complex(unit.feeder_r_pu, unit.feeder_x_pu),
            tolerance=unit.tolerance_percent / 100,
            filter_as_built=(1.0, 1.0, 1.0),
            sample_s=1 / unit.control_rate_hz if unit.control_rate_hz else 0.0,
            loops=replace(kind.first_guess, **stated),
            setting_keys=keys,
            open_settings=tuple(key for key in keys if key not in stated),
            machine=machine,
        )
        if unit.available_mw is not None:
            one = one.with_available(unit.available_mw)
        one = one.charged(one.charge if unit.charge_percent is None else unit.charge_percent / 100)
        return one.dispatched(one.dispatch_mw, one.available_mw).scaled(unit.count, unit.name)

    def dispatched(self, power_mw: float, available_mw: float | None = None) -> Self:
        """At another power. One that follows sun or wind has as much available as that takes."""
        if self.power_range_mw is None:
            return replace(self, dispatch_mw=power_mw)
        least, most = self.power_range_mw
        if self.available_mw is not None:
            needed_mw = power_mw + max(power_mw, 0) * self.reserve_part / (1 - self.reserve_part)
            most = available_mw = min(needed_mw, most) if available_mw is None else available_mw
        reserve_mw = max(power_mw - least, 0.0), max(most - power_mw, 0.0)
        return replace(self, dispatch_mw=power_mw, available_mw=available_mw, reserve_mw=reserve_mw)

    def with_available(self, available_mw: float) -> Self:
        power_mw = available_mw - self.reserve_part * max(available_mw, 0)
        return self.dispatched(max(power_mw, self.dispatch_range_mw[0]), available_mw)

    def charged(self, charge: float) -> Self:
        """At this state of charge, if it has one."""
        if self.capacity_mj is None:
            return self
        room = min(charge - self.charge_range[0], self.charge_range[1] - charge)
        return replace(self, charge=charge, energy_mj=max(room, _LEAST_CHARGE) * self.capacity_mj)

    def within_its_charge(self) -> Self:
        """With no more power than its limiter allows so near to full or empty."""
        if self.capacity_mj is None:
            return self
        least, most = self.charge_range
        rooms_mj = self.capacity_mj * np.array([most - self.charge, self.charge - least])
        kept_mj = LINK_BUDGET * self.rating_mva * self.dc_capacitance_s / 2
        taken_mw, given_mw = (rooms_mj - kept_mj).clip(0) / taper_of(
            rooms_mj.sum() / self.rating_mva
        )
        if -taken_mw <= self.dispatch_mw <= given_mw:
            return self
        allowed_mw = np.clip(self.dispatch_mw, -taken_mw, given_mw) + 0.0
        return self.dispatched(
            float(np.clip(allowed_mw, *self.power_range_mw or (-np.inf, np.inf)))
        )

    @property
    def takes_part(self) -> bool:
        """Without headroom, a unit that need not respond at once keeps its dispatch."""
        return self.kind.responds_at_once or self.headroom_mw > 0

    @property
    def inlet(self) -> str:
        """What a machine's governor moves, for people. A converter has none."""
        return ("gate" if self.machine.water_s else "valve") if self.machine else ""

    @property
    def is_condenser(self) -> bool:
        return self.machine is not None and not self.machine.has_turbine

    @property
    def kind_number(self) -> int:
        """A coordinate that keeps the kinds apart where units are grouped by distance."""
        return list(KINDS).index(self.kind.name)

    @property
    def settings(self) -> dict[str, float]:
        return {key: getattr(self.loops, key) for key in self.setting_keys}

    @property
    def size_pu(self) -> float:
        """The rating on the system base."""
        return self.rating_mva / self.base_mva

    @property
    def impedance_pu(self) -> complex:
        """Transformer and feeder in series."""
        return self.transformer_pu + self.feeder_pu

    @property
    def inner_impedance_pu(self) -> complex:
        """From the voltage that it holds in a swing to its terminal."""
        return 1j * self.machine.sheet.xd1_pu if self.machine else self.loops.virtual_pu

    @property
    def response_s(self) -> float:
        """About how long its source takes to follow."""
        if not (machine := self.machine):
            return self.source_lag_s
        travel_s = self.headroom_mw / self.rating_mva / machine.ramp_pu_per_s
        return machine.servo_s + machine.lag_s + 1.5 * machine.zero_s + travel_s / 4

    @property
    def at_the_source(self) -> Callable[[System], System]:
        """From a factor to what its limits are on: a machine's gate, and else the factor itself."""
        return self.machine.opening if self.machine else lambda m: m

    @property
    def resonance_pu(self) -> float:
        """Of the stated filter on a stiff node, over the nominal frequency. Any grid lowers it."""
        per_reactance = 1 / self.filter_l_pu + 1 / self.impedance_pu.imag
        return float((per_reactance / self.filter_c_pu) ** 0.5) if self.filter_c_pu else 0.0

    @property
    def headroom_mw(self) -> float:
        """What a linear controller can count on: the step comes with either sign."""
        least_mw = min(self.reserve_mw)
        return least_mw if least_mw >= NEGLIGIBLE_HEADROOM * self.rating_mva else 0.0

    @property
    def power_limits_mw(self) -> tuple[float, float]:
        """Its range, or else its headroom around the dispatch."""
        down_mw, up_mw = self.reserve_mw
        return self.power_range_mw or (self.dispatch_mw - down_mw, self.dispatch_mw + up_mw)

    @property
    def energies_mj(self) -> tuple[float, float] | None:
        """What its storage can take and give from here: down and up."""
        if self.capacity_mj is None:
            return None if self.energy_mj is None else (self.energy_mj, self.energy_mj)
        down, up = self.charge_range[1] - self.charge, self.charge - self.charge_range[0]
        return tuple(max(room, _LEAST_CHARGE) * self.capacity_mj for room in (down, up))  # type: ignore[return-value]

    def facing(self, side: int) -> Self:
        """For a disturbance that goes only down (0) or up (1): with that side's limits on both."""
        room_mw, energies_mj = self.reserve_mw[side], self.energies_mj
        return replace(
            self, reserve_mw=(room_mw, room_mw), energy_mj=energies_mj and energies_mj[side]
        )

    def through_zero(self) -> Self:
        """For a share that takes it towards 0 and beyond: idle, with that much more rating."""
        rating_mva = self.rating_mva + abs(self.dispatch_mw)
        link_s = self.dc_capacitance_s * self.rating_mva / rating_mva
        return replace(self, dispatch_mw=0.0, rating_mva=rating_mva, dc_capacitance_s=link_s)

    @property
    def is_short_lived(self) -> bool:
        """Without headroom, a unit that takes part has only its dc link."""
        if not self.headroom_mw:
            return self.takes_part
        return self.energy_mj is not None and self.energy_mj < SHORT_LIVED_S * self.headroom_mw

    @property
    def storage_s(self) -> float:
        """How long its storage lasts at the rated power."""
        return self.energy_mj / self.rating_mva if self.energy_mj else _ENDLESS_S

    @property
    def buffer_mj(self) -> float:
        return buffer_s(self.dc_capacitance_s) * self.rating_mva

    def part(self, count: int, name: str) -> Self:
        """So many of these converters."""
        return replace(self.scaled(count / self.count, name), count=count)

    def scaled(self, size: float, name: str) -> Self:
        """With every power and energy this many times as large."""

        def times(value: Any) -> Any:
            return (size * value[0], size * value[1]) if isinstance(value, tuple) else size * value

        stated = {key: value for key in ADDITIVE if (value := getattr(self, key)) is not None}
        return replace(self, name=name, **{key: times(value) for key, value in stated.items()})

    def at_tolerance(self, sides: float | Array) -> Self:
        """With each of `TOLERATED`, or all of them, from its least (−1) to its largest (+1)."""
        *own, r, x = (1 + sides * np.full(len(TOLERATED), self.tolerance)).tolist()
        transformer_pu = complex(r * self.transformer_pu.real, x * self.transformer_pu.imag)
        as_built = self.filter_as_built if self.machine else tuple(own)
        return replace(self, transformer_pu=transformer_pu, filter_as_built=as_built)


def buffer_s(dc_capacitance_s: float) -> float:
    """What a dc link gives before it has fallen to its least voltage, in seconds of the rating."""
    return 0.5 * dc_capacitance_s * (1 - LEAST_DC_VOLTAGE_PU**2)
