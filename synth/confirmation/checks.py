"""A measured value against its limit, and the checks on a unit's hardware."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

from synth.design.model import Design
from synth.emt import Trace, UnitExtremes
from synth.emt.kernel.dc_side import CHOPPER_VOLTAGE_PU
from synth.plant.converter import LEAST_DC_VOLTAGE_PU, Converter

_HELD_PU = 1.15  # from here on a sampled controller's limit keeps its link off the chopper


@dataclass(frozen=True)
class Check:
    name: str
    value: float | None  # None where nothing could be measured, which never passes
    limit: float
    passed: bool
    detail: str  # what was found, as a clause that can serve as the verdict's reason
    remedy: str = ""  # of a failed check: what to change, as an instruction
    unit: str | None = None  # the one that failed it, if it is about one

    @classmethod
    def at_most(
        cls, name: str, value: float, limit: float, detail: str, unless: bool = False
    ) -> Self:
        finite = math.isfinite(value)
        passed = bool(finite and value <= limit and not unless)
        return cls(name, float(value) if finite else None, limit, passed, detail)

    @classmethod
    def at_least(cls, name: str, value: float, limit: float, detail: str) -> Self:
        finite = math.isfinite(value)
        return cls(
            name, float(value) if finite else None, limit, bool(finite and value >= limit), detail
        )

    def within(self, run: str) -> Self:
        return replace(self, name=f"{run}: {self.name}", detail=f"{self.detail} ({run})")

    def or_else(self, remedy: str, unit: str | None = None) -> Self:
        return self if self.passed else replace(self, remedy=remedy, unit=unit)


def completion(trace: Trace, duration_s: float) -> Check:
    stop = trace.divergence
    if stop is None:
        return Check("simulated time (s)", duration_s, duration_s, True, "the run did not diverge")
    check = Check("simulated time (s)", stop.time_s, duration_s, False, f"the run diverged: {stop}")
    return check.or_else(
        "give that unit more headroom_mw or dc_capacitance_s, or lower the disturbance"
        if "dc voltage" in stop.signal
        else "mend any unstable mode first; if there is none, lower the disturbance"
    )


def hardware_checks(design: Design, trace: Trace) -> Iterator[Check]:
    """From the extremes over every step of the run, not only its samples."""
    units = list(zip(design.plant.units, trace.extremes, strict=True))

    def remedy(name: str, hardware: str) -> str:
        """First the setting that makes it take less of the first cycles."""
        follows = any(unit.follows for unit, _ in units if unit.name == name)
        setting = "less active_damping_pu" if follows else "more virtual_x_pu"
        return f'give "{name}" {setting}, or more {hardware}'

    def worst(
        use: Callable[[Converter, UnitExtremes], float], *limits: str
    ) -> tuple[float, str, float | None]:
        """The largest use; the first unit to reach the limit, or else the nearest; and when."""
        when = {e.name: t for _, e in units for key, t in e.limited_at_s.items() if key in limits}
        value, name = max((use(unit, extremes), unit.name) for unit, extremes in units)
        name = min(when, key=when.__getitem__, default=name)
        return value, name, when.get(name)

    value, name, when = worst(lambda u, e: e.peak_current_pu / u.current_limit_pu, "current")
    found = f"peaks at {value:.0%} of its current limit"
    found = found if when is None else f"reaches its current limit at {when:.3f} s"
    check = Check.at_most("current / limit", value, 1, f'"{name}" {found}', unless=when is not None)
    yield check.or_else(
        remedy(name, "rating_mva or current_limit_pu, or lower its dispatch_mw"), name
    )

    value, name, _ = worst(lambda _, e: -e.least_dc_voltage_pu)
    detail = f'the dc link of "{name}" falls to {-value:.3f} pu'
    check = Check.at_least("least dc voltage (pu)", -value, LEAST_DC_VOLTAGE_PU, detail)
    yield check.or_else(remedy(name, "dc_capacitance_s or headroom_mw"), name)

    value, name, when = worst(lambda _, e: e.most_dc_voltage_pu, "chopper")
    detail = f'the dc link of "{name}" rises to {value:.3f} pu'
    is_held = any("power" in e.limited_at_s and e.most_dc_voltage_pu > _HELD_PU for _, e in units)
    detail += ", and is held there by a power limit" * is_held
    check = Check.at_most("largest dc voltage (pu)", value, CHOPPER_VOLTAGE_PU, detail, is_held)
    yield check.or_else(remedy(name, "dc_capacitance_s or headroom_mw"), name)

    if any(unit.energy_mj for unit, _ in units):
        value, name, when = worst(
            lambda u, e: max(e.most_energy_mj, -e.least_energy_mj) / (u.energy_mj or math.inf),
            "store",
            "energy",
        )
        found = f"uses {value:.0%} of its store"
        found = found if when is None else f"runs its store out at {when:.3f} s"
        yield Check.at_most(
            "energy / store", value, 1, f'"{name}" {found}', unless=when is not None
        ).or_else(f'give "{name}" more energy, or shorten horizon_s', name)
