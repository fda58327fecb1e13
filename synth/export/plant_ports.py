"""The signals and parameters of the plant controller's library and FMU.

Each unit's have its number in their names, as the columns of a trace do.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self, TypeVar

from synth.control.plant_controller import Member, Order, Report
from synth.design.plant_settings import plant_settings
from synth.export.job import Job
from synth.export.parameters import Parameter
from synth.export.signals import FURTHER_INPUTS, MOST_POWER_PU, Signal, signals_of
from synth.export.text import printable
from synth.plant.converter import Converter

_Named = TypeVar("_Named", Signal, Parameter)
_FREQUENCY = Signal(
    "delta_omega_pcc", "input", "Frequency deviation at the PCC, per unit of the nominal; or 0"
)
_POWER = (-MOST_POWER_PU, MOST_POWER_PU), "a power on one converter's rating, and not kW or MW"
_ACCEPTED = {
    # A meter on a dead bus reads 0 Hz.
    _FREQUENCY.name: ((-1.0, 0.5), "a deviation in per unit, which is 0 at the nominal frequency"),
    "p_dispatch": _POWER,
    "p_available": _POWER,
    "charge": (FURTHER_INPUTS["charge"].accepted, FURTHER_INPUTS["charge"].rule),
    "out_of_service": ((0.0, 1.0), "a fraction from 0 to 1, and not per cent or a count"),
}


class Port(NamedTuple):
    signal: Signal
    member: str  # of the struct in plant_ports.c.j2
    accepted: tuple[float, float] = (0.0, 0.0)  # this and the next two are for an input
    rule: str = ""
    must_be_driven: bool = False


class PlantPorts(NamedTuple):
    inputs: list[Port]
    outputs: list[Port]
    parameters: list[Parameter]

    @classmethod
    def of(cls, job: Job, of_each_unit: Sequence[Sequence[Parameter]]) -> Self:
        """It has those of the units' own parameters that bear on their rooms."""
        plant = job.design.plant
        own = cls([Port(_FREQUENCY, "frequency", *_ACCEPTED[_FREQUENCY.name])], [], [])
        per_mw = 1 / plant.base_mva
        own.parameters.extend(
            _bound(
                of_each_unit[0],
                dead_band_hz=("plant.band", 1 / plant.frequency_hz),
                response_down_mw=("plant.most_down", per_mw),
                response_up_mw=("plant.most_up", per_mw),
                import_limit_mw=("plant.most_import", per_mw),
                export_limit_mw=("plant.most_export", per_mw),
            )
        )
        members = plant_settings(job.design)[1]
        for k, (unit, member) in enumerate(zip(plant.units, members, strict=True)):
            own._add_unit(k, unit, member, of_each_unit[k])
        return own

    def _add_unit(self, k: int, unit: Converter, member: Member, its: Sequence[Parameter]) -> None:
        def named(each: _Named) -> _Named:
            meaning = f"{each.meaning} ({printable(unit.name)})"
            return each._replace(name=f"unit{k + 1}_{each.name}", meaning=meaning)

        for signal in _read(unit, member):
            place, name = f"reports[{k}].{signal.name}", signal.name
            self.inputs.append(Port(named(signal), place, *_ACCEPTED[name], name in FURTHER_INPUTS))
        for signal in signals_of(Order, "output"):
            self.outputs.append(Port(named(signal), f"orders[{k}].{signal.name}"))
        limits = {"p_min": "least_power", "p_max": "most_power"}
        if unit.capacity_mj is not None:
            limits |= {"charge_min": "least_charge", "charge_max": "most_charge"}
        places = {name: (f"members[{k}].{field}", 1.0) for name, field in limits.items()}
        self.parameters.extend(map(named, _bound(its, **places)))


def _read(unit: Converter, member: Member) -> Iterator[Signal]:
    """The parts of its report on which any order depends."""
    is_read = {
        "p_available": member.followed_part > 0,
        "charge": member.capacity_s > 0 and (member.restores or not member.is_fixed),
    }
    meanings = {}
    if member.followed_part > 0 or not unit.power_range_mw:
        meanings["p_dispatch"] = "Its input p_offset"
    if unit.capacity_mj is None:
        meanings["charge"] = "0.5, less the energy given since the release over twice its limit"
    for signal in signals_of(Report, "input", charge="1", out_of_service="1"):
        if is_read.get(signal.name, True):
            yield signal._replace(meaning=meanings.get(signal.name, signal.meaning))


def _bound(its: Sequence[Parameter], **places: tuple[str, float]) -> Iterator[Parameter]:
    """A unit's parameters of these names, each with another member and factor."""
    by_name = {each.name: each for each in its}
    for name, (member, factor) in places.items():
        yield by_name[name]._replace(member=member, factor=factor)
