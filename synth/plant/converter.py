"""One `[[unit]]` as the physics sees it: its equal converters, taken together."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from synth.files.schema import ends
from synth.linear.system import Array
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
    *("name", "count", "rating_mva", "dispatch_mw", "source_lag_s", "energy_mj"),
    *("filter_r_pu", "filter_l_pu", "filter_c_pu", "transformer_pu"),
    *("current_limit_pu", "dc_capacitance_s", "dc_conductance_pu"),
)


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
    reserve_mw: tuple[float, float]  # down and up
    source_lag_s: float
    energy_mj: float | None

    filter_r_pu: float
    filter_l_pu: float
    filter_c_pu: float
    transformer_pu: complex
    feeder_pu: complex
    tolerance: float  # of the filter and the transformer, as a fraction
    filter_as_built: tuple[float, ...]  # its R, L and C over those that the controller assumes
    current_limit_pu: float
    dc_capacitance_s: float
    dc_conductance_pu: float

    sample_s: float  # of the controller; 0 in an ideal converter
    loops: InnerLoops
    open_settings: tuple[str, ...]  # those of `loops` that the file leaves to synth

    @classmethod
    def of(cls, unit: Unit, node: int, base_mva: float) -> Self:
        kind, stated = KINDS[unit.kind], unit.loop_settings
        one = cls(
            **{key: getattr(unit, key) for key in _AS_STATED},
            kind=kind,
            node=node,
            base_mva=base_mva,
            dispatch_range_mw=unit.dispatch_range_mw or ends(unit.dispatch_mw),
            reserve_mw=ends(unit.headroom_mw),
            feeder_pu=complex(unit.feeder_r_pu, unit.feeder_x_pu),
            tolerance=unit.tolerance_percent / 100,
            filter_as_built=(1.0, 1.0, 1.0),
            sample_s=1 / unit.control_rate_hz if unit.control_rate_hz else 0.0,
            loops=replace(kind.first_guess, **stated),
            open_settings=tuple(key for key in kind.settings if key not in stated),
        )
        return one.scaled(unit.count, unit.name)

    @property
    def takes_part(self) -> bool:
        """Without headroom, a unit that need not respond at once keeps its dispatch."""
        return self.kind.responds_at_once or self.headroom_mw > 0

    @property
    def kind_number(self) -> int:
        """A coordinate that keeps the kinds apart where units are grouped by distance."""
        return list(KINDS).index(self.kind.name)

    @property
    def settings(self) -> dict[str, float]:
        """Those of `loops` that its kind has."""
        return {key: getattr(self.loops, key) for key in self.kind.settings}

    @property
    def size_pu(self) -> float:
        """The rating on the system base."""
        return self.rating_mva / self.base_mva

    @property
    def impedance_pu(self) -> complex:
        """Transformer and feeder in series."""
        return self.transformer_pu + self.feeder_pu

    @property
    def resonance_pu(self) -> float:
        """Of the stated filter on a stiff node, over the nominal frequency. Any grid lowers it."""
        per_reactance = 1 / self.filter_l_pu + 1 / self.impedance_pu.imag
        return float((per_reactance / self.filter_c_pu) ** 0.5)

    @property
    def headroom_mw(self) -> float:
        """What a linear controller can count on: the step comes with either sign."""
        least_mw = min(self.reserve_mw)
        return least_mw if least_mw >= NEGLIGIBLE_HEADROOM * self.rating_mva else 0.0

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
        return replace(
            self,
            name=name,
            rating_mva=size * self.rating_mva,
            dispatch_mw=size * self.dispatch_mw,
            dispatch_range_mw=(size * self.dispatch_range_mw[0], size * self.dispatch_range_mw[1]),
            reserve_mw=(size * self.reserve_mw[0], size * self.reserve_mw[1]),
            energy_mj=self.energy_mj and size * self.energy_mj,
        )

    def at_tolerance(self, sides: float | Array) -> Self:
        """With each of `TOLERATED`, or all of them, from its least (−1) to its largest (+1)."""
        *own, r, x = (1 + sides * np.full(len(TOLERATED), self.tolerance)).tolist()
        transformer_pu = complex(r * self.transformer_pu.real, x * self.transformer_pu.imag)
        return replace(self, transformer_pu=transformer_pu, filter_as_built=tuple(own))


def buffer_s(dc_capacitance_s: float) -> float:
    """What a dc link gives before it has fallen to its least voltage, in seconds of the rating."""
    return 0.5 * dc_capacitance_s * (1 - LEAST_DC_VOLTAGE_PU**2)
