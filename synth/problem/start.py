"""A scenario's `[start]`: the point of the envelope at which its run begins, at rest."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from pydantic import Field

from synth.base import ceilings
from synth.files.names import as_spelled_in
from synth.files.schema import Name, Power, Table
from synth.problem.machine import NO_TURBINE
from synth.problem.unit import Charge, Unit

_ROUNDING = 1e-9


class Start(Table):
    """Each value is that of one converter. What is left out stays at the design point."""

    dispatch_mw: dict[Name, Power] = Field(default={}, max_length=ceilings.UNITS)
    available_mw: dict[Name, Power] = Field(default={}, max_length=ceilings.UNITS)
    charge_percent: dict[Name, Charge] = Field(default={}, max_length=ceilings.UNITS)
    reactive_mvar: Power | None = None  # at the PCC

    def by_name(self, key: str, names: Sequence[str]) -> dict[str, float]:
        """One of the three tables, with the names as the fleet spells them."""
        return {as_spelled_in(names, name): value for name, value in getattr(self, key).items()}

    def faults(self, units: Sequence[Unit]) -> Iterator[str]:
        """Each with its place and its fix."""
        fleet = {unit.name: unit for unit in units}
        for key in ("dispatch_mw", "available_mw", "charge_percent"):
            for name, value in self.by_name(key, list(fleet)).items():
                if name not in fleet:
                    meant = get_close_matches(name, fleet, 1, cutoff=0)[0]
                    yield f'[start] {key}: "{name}" is not in the fleet; did you mean "{meant}"?'
                elif fault := _fault(fleet[name], key, value):
                    yield f'[start] {key}: "{name}" {fault}'


def _fault(unit: Unit, key: str, value: float) -> str:
    follows_the_weather = unit.available_mw is not None
    if key == "charge_percent" and not unit.capacity_mwh:
        return "has no capacity_mwh, and so no state of charge; remove it"
    if key == "available_mw" and not follows_the_weather:
        return "states no available_mw in its problem; put it under dispatch_mw"
    if key == "dispatch_mw" and follows_the_weather:
        return "follows what is available; put it under available_mw"
    if unit.turbine == NO_TURBINE and value:
        return "has no turbine, and so gives no lasting power; remove it"
    rated_mw = unit.rating_mva or 1e6
    least, most = unit.power_range_mw or (0 if unit.turbine else -rated_mw, rated_mw)
    if key == "charge_percent":
        least, most = unit.charge_range_percent or (0, 100)
    if least - _ROUNDING <= value <= most + _ROUNDING:
        return ""
    return f"is at {value:g}; state a value from {least:g} to {most:g}, which is for one converter"
