"""The checks on each unit's hardware, in a disturbance that the plant was designed for."""

import math
from collections.abc import Callable, Iterator

from synth.confirmation.checks import Check
from synth.confirmation.machines import machine_checks
from synth.confirmation.names import Kind
from synth.design.model import Design
from synth.emt import Trace, UnitExtremes
from synth.emt.kernel.dc_side import CHOPPER_VOLTAGE_PU
from synth.emt.trace import STORAGE_LIMITS, Limit
from synth.plant.converter import LEAST_DC_VOLTAGE_PU, Converter

_HELD_PU = 1.15  # from here on a sampled controller's limit keeps its link off the chopper


def hardware_checks(design: Design, trace: Trace) -> Iterator[Check]:
    pairs = zip(design.plant.units, trace.extremes, strict=True)
    if converters := [(unit, extremes) for unit, extremes in pairs if not unit.machine]:
        yield from _of_converters(converters)
    yield from machine_checks(design.plant, trace)


def _of_converters(units: list[tuple[Converter, UnitExtremes]]) -> Iterator[Check]:
    """From the extremes over every step of the run, not only its samples."""

    def remedy(name: str, hardware: str) -> str:
        """First the setting that makes it take less of the first cycles."""
        setting = next(unit.kind.softer_setting for unit, _ in units if unit.name == name)
        return f'give "{name}" {setting}, or more {hardware}'

    def for_the_link(name: str) -> str:
        has_range = any(unit.power_range_mw for unit, _ in units if unit.name == name)
        return (
            "dc capacitance or power_range_mw" if has_range else "dc_capacitance_s or headroom_mw"
        )

    def worst(
        use: Callable[[Converter, UnitExtremes], float], *limits: Limit
    ) -> tuple[float, str, float | None]:
        """The largest use; the first unit to reach the limit, or else the nearest; and when."""
        when = {e.name: t for _, e in units for key, t in e.limited_at_s.items() if key in limits}
        value, name = max((use(unit, extremes), unit.name) for unit, extremes in units)
        name = min(when, key=when.__getitem__, default=name)
        return value, name, when.get(name)

    value, name, when = worst(lambda u, e: e.peak_current_pu / u.current_limit_pu, Limit.CURRENT)
    found = f"peaks at {value:.0%} of its current limit"
    found = found if when is None else f"reaches its current limit at {when:.3f} s"
    check = Check.at_most(Kind.CURRENT, value, 1, f'"{name}" {found}', unless=when is not None)
    hardware = "rating_mva or current_limit_pu, or lower its dispatch_mw"
    yield check.or_else(remedy(name, hardware), name)

    value, name, _ = worst(lambda _, e: -e.least_dc_voltage_pu)
    detail = f'the dc link of "{name}" falls to {-value:.3f} pu'
    check = Check.at_least(Kind.LEAST_DC_VOLTAGE, -value, LEAST_DC_VOLTAGE_PU, detail)
    yield check.or_else(remedy(name, for_the_link(name)), name)

    value, name, when = worst(lambda _, e: e.most_dc_voltage_pu, Limit.CHOPPER)
    detail = f'the dc link of "{name}" rises to {value:.3f} pu'
    limited = (e for _, e in units if Limit.POWER in e.limited_at_s)
    is_held = any(e.most_dc_voltage_pu > _HELD_PU for e in limited)
    detail += ", and is held there by a power limit" * is_held
    check = Check.at_most(Kind.LARGEST_DC_VOLTAGE, value, CHOPPER_VOLTAGE_PU, detail, is_held)
    yield check.or_else(remedy(name, for_the_link(name)), name)

    if any(unit.energy_mj for unit, _ in units):
        value, name, when = worst(
            lambda u, e: max(e.most_energy_mj, -e.least_energy_mj) / (u.energy_mj or math.inf),
            *STORAGE_LIMITS,
        )
        found = f"uses {value:.0%} of its storage"
        found = found if when is None else f"runs its storage out at {when:.3f} s"
        check = Check.at_most(Kind.STORAGE, value, 1, f'"{name}" {found}', unless=when is not None)
        yield check.or_else(f'give "{name}" more energy, or shorten horizon_s', name)
