"""What a kind of unit declares."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from synth.control.records import Law
from synth.units.inner_loops import InnerLoops, Setting, Tuning

if TYPE_CHECKING:
    from synth.design.target import DesiredResponse
    from synth.linear.arithmetic import Arithmetic
    from synth.linear.rational import Ratio
    from synth.linear.system import Array, System
    from synth.plant.converter import Converter
    from synth.units.ac_side import AcSide, OuterLoop


class Unrealisable(ValueError):
    """The controller does not exist as a proper system."""


@dataclass(frozen=True)
class OuterLaw:
    """How a participation factor becomes the unit's outer loop."""

    sets_power: bool  # from the frequency that it measures, and not the frequency from its power
    # T in rationals, or `Unrealisable`.
    controller: Callable[[System, DesiredResponse, Converter], System]
    unturned: Callable[[Ratio, DesiredResponse], Array | None]  # T less the angle, unless infinite
    passing_grades: tuple[str, ...]  # of that function's passivity
    whole: Callable[[OuterLoop], System]  # T and Tv with the unit's scale, as it runs them


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Kind:
    name: str  # in files, and for people

    sets_voltage: bool  # it is a voltage behind an impedance, so it can hold an island
    responds_at_once: bool  # it takes a share of a step at the first instant, headroom or not
    holds_power: bool  # its dispatch stays as the voltage moves, so it has a `power_scale`
    has_pll: bool
    is_machine: bool = False  # it has a `Converter.machine`, and no bridge, filter or dc link
    has_free_factor: bool  # synth may choose it. Otherwise the problem must give it.
    limits: tuple[str, ...]  # those of `design.usage.LIMITS` that bound its share

    settings: Mapping[str, Setting]  # the keys of its inner loops
    first_guess: InnerLoops
    tuning: Tuning
    outer_law: OuterLaw
    # From the converter, ω_b, and its terminal voltage and output current, each a pair.
    linear_model: Callable[[Converter, float, Array, Array, Arithmetic], AcSide]
    control_law: Law  # its EMT device is a sampled converter that runs this, and so is its export
    fault_gain: Callable[[Converter], float]  # its reactive current for a change of voltage

    softer_setting: str  # with which it takes less of the first cycles
    tracking_remedy: str | None = None  # for being off its share, where the cause is its own
    firmer_kind: Kind | None = None  # what a remedy may make of it, to steady the others

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[object, ...]:
        """Another process finds its own, since kinds are told apart by identity."""
        return _registered, (self.name,)


def _registered(name: str) -> Kind:
    from synth.units import KINDS

    return KINDS[name]
