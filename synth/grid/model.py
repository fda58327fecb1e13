"""Grid files: buses, branches, loads, machines and sources, in per unit of one base."""

from collections import Counter
from collections.abc import Iterator
from operator import not_
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from synth.base import ceilings
from synth.files.schema import Count, Name, NonNegative, Number, Positive, Table, Voltage
from synth.grid import parts
from synth.grid.machine_data import Machine
from synth.problem.topology import Clusters


class Connection(Table):
    """Where the fleet joins. A load at that bus takes whatever the grid is not to carry."""

    bus: Count
    voltage_pu: Voltage = 1.025
    reactive_share: parts.Fraction = 0.2  # of its rating, the most a unit spends on voltage_pu
    most_export_pu: NonNegative | None = None
    most_import_pu: NonNegative | None = None


class Grid(Table):
    """With a fleet, the base and the frequency are the problem's unless they are stated."""

    format: Literal[1, 2]
    name: Name = "grid"
    base_mva: Positive = 100.0
    # True where base_mva is left out. It keeps that meaning in tables that spell out the defaults.
    takes_plant_base: Annotated[bool, Field(strict=True, exclude_if=not_)] = False
    frequency_hz: Annotated[Number, Field(ge=10, le=400)] | None = None
    pcc: Connection | None = None
    branches: tuple[parts.GridBranch, ...] = Field(
        alias="branch", default=(), max_length=ceilings.GRID_BRANCHES
    )
    transformers: tuple[parts.ThreeWinding, ...] = Field(
        alias="transformer", default=(), max_length=ceilings.BUSES
    )
    loads: tuple[parts.Load, ...] = Field(alias="load", default=())
    capacitors: tuple[parts.Capacitor, ...] = Field(alias="capacitor", default=())
    shunts: tuple[parts.GridShunt, ...] = Field(alias="shunt", default=())
    machines: tuple[Machine, ...] = Field(alias="machine", default=())
    sources: tuple[parts.Source, ...] = Field(alias="source", default=())
    infeeds: tuple[parts.Infeed, ...] = Field(alias="infeed", default=())
    guesses: tuple[parts.FirstGuess, ...] = Field(alias="guess", default=())

    @model_validator(mode="before")
    @classmethod
    def _without_a_base_takes_the_plants(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        if tables.get("takes_plant_base") and tables.get("base_mva", 100) != 100:
            raise ValueError("base_mva and takes_plant_base both state the base; remove one")
        return {"takes_plant_base": not tables.keys() & {"base_mva", "base_kva"}} | tables

    @field_validator(
        "transformers", "loads", "capacitors", "shunts", "machines", "sources", "infeeds"
    )
    @classmethod
    def _only_in_service(cls, stated: tuple[Any, ...]) -> tuple[Any, ...]:
        """A branch stays, since an event can close it."""
        return tuple(part for part in stated if part.in_service)

    @property
    def generators(self) -> tuple[parts.Generator, ...]:
        return (*self.machines, *self.sources, *self.infeeds)

    @property
    def ids(self) -> tuple[str, ...]:
        """Of the generators. One that states none has its place among those of its bus."""
        return tuple(generator.id or str(place) for generator, place in self._placed())

    @property
    def labels(self) -> tuple[str, ...]:
        """What names each generator in a trace: its bus and, after the first there, its id."""
        return tuple(
            f"{generator.bus}_{id_}" if place > 1 else str(generator.bus)
            for (generator, place), id_ in zip(self._placed(), self.ids, strict=True)
        )

    def _placed(self) -> Iterator[tuple[parts.Generator, int]]:
        seen: Counter[int] = Counter()
        for generator in self.generators:
            seen[generator.bus] += 1
            yield generator, seen[generator.bus]

    @property
    def buses(self) -> tuple[int, ...]:
        """Every bus that anything in service names, in rising order."""
        ends = {bus for part, _ in self.linked() if part.in_service for bus in part.buses}
        placed: tuple[parts.Load | parts.Capacitor | parts.GridShunt | parts.Generator, ...]
        placed = (*self.loads, *self.capacitors, *self.shunts, *self.generators)
        return tuple(sorted(ends | {item.bus for item in placed} | {self.reference_bus}))

    @property
    def nodes(self) -> tuple[int, ...]:
        """The buses, and then the transformers' star points."""
        return (*self.buses, *range(-1, -len(self.transformers) - 1, -1))

    @property
    def node_names(self) -> list[str]:
        stars = ("-".join(map(str, part.buses)) for part in self.transformers)
        return [*(f"bus {bus}" for bus in self.buses), *(f"the star point of {s}" for s in stars)]

    def linked(
        self,
    ) -> Iterator[tuple[parts.GridBranch | parts.ThreeWinding, Iterator[parts.Link]]]:
        yield from ((branch, branch.links(0)) for branch in self.branches)
        yield from ((part, part.links(-n)) for n, part in enumerate(self.transformers, start=1))

    @property
    def closed_links(self) -> list[parts.Link]:
        return [link for part, links in self.linked() if part.in_service for link in links]

    def shunt_admittances(self) -> Iterator[tuple[int, complex]]:
        yield from ((capacitor.bus, 1j * capacitor.b_pu) for capacitor in self.capacitors)
        yield from ((shunt.bus, complex(shunt.g_pu, shunt.b_pu)) for shunt in self.shunts)

    def size_pu(self, generator: parts.Generator) -> float:
        return (generator.rating_mva or self.base_mva) / self.base_mva

    @property
    def reference_bus(self) -> int:
        """The slack's bus or, in a grid without generators, the fleet's."""
        slacks = [item.bus for item in self.generators if item.dispatch_pu is None]
        return slacks[0] if slacks or self.pcc is None else self.pcc.bus

    def without_effect(self) -> Iterator[str]:
        stated = self.pcc.model_fields_set if self.pcc else set()
        for holder in self.generators:
            if self.pcc and holder.held_bus == self.pcc.bus:
                if "voltage_pu" in stated and self.pcc.voltage_pu != holder.voltage_pu:
                    yield f"[pcc] voltage_pu: the generator there holds {holder.voltage_pu:g} pu"
                if "reactive_share" in stated:
                    yield "[pcc] reactive_share: a generator holds the voltage there"
        for key in () if self.generators else sorted(stated & {"most_export_pu", "most_import_pu"}):
            yield f"[pcc] {key}: with no machine or source, the grid takes only its loads"
        for machine in self.machines:
            exciter, governor, place = machine.exciter, machine.governor, f"machine {machine.bus}"
            if exciter and "feedback_s" in exciter.model_fields_set and not exciter.feedback_gain_s:
                yield f"feedback_s of {place}: it has no feedback_gain_s"
            is_split = governor and "high_pressure_fraction" in governor.model_fields_set
            if governor and is_split and not governor.reheat_s:
                yield f"high_pressure_fraction of {place}: it has no reheat_s"

    @model_validator(mode="after")
    def _has_one_slack(self) -> Self:
        if not (self.machines or self.sources) and (self.infeeds or self.pcc is None):
            raise ValueError("nothing supplies the grid; add a [[machine]], a [[source]] or [pcc]")
        slacks = sum(item.dispatch_pu is None for item in self.generators)
        if self.generators and slacks != 1:
            raise ValueError(
                f"{slacks} machines and sources have no dispatch_pu; leave it out on exactly one, "
                "which balances the power flow"
            )
        return self

    @model_validator(mode="after")
    def _generators_agree(self) -> Self:
        buses = (generator.bus for generator in self.generators)
        for (bus, id_), count in Counter(zip(buses, self.ids, strict=True)).items():
            if count > 1:
                raise ValueError(f'bus {bus} has {count} generators with id "{id_}"; rename one')
        ties = (link for link in self.closed_links if link.impedance_pu == parts.TIE_PU)
        tied = Clusters((str(tie.start), str(tie.end)) for tie in ties if tie.ratio == 1)
        holders: dict[str, parts.Generator] = {}
        for other in (item for item in self.generators if item.holds_voltage):
            first = holders.setdefault(tied.root(str(other.held_bus)), other)
            if first.voltage_pu != other.voltage_pu:
                where = f", tied to bus {other.held_bus}," * (first.held_bus != other.held_bus)
                raise ValueError(
                    f"bus {first.held_bus}{where} is held at both {first.voltage_pu:g} and "
                    f"{other.voltage_pu:g} pu; give its generators one voltage_pu"
                )
        return self

    @model_validator(mode="after")
    def _is_one_piece(self) -> Self:
        remote = (g.remote_bus for g in self.generators if g.remote_bus is not None)
        buses = {*self.buses, *remote, *([self.pcc.bus] if self.pcc else [])}
        if len(buses) > ceilings.BUSES:
            raise ValueError(f"{len(buses)} buses are above the limit of {ceilings.BUSES}")
        joined = Clusters((str(link.start), str(link.end)) for link in self.closed_links)
        main = joined.root(str(self.reference_bus))
        for bus in sorted(buses):
            if joined.root(str(bus)) != main:
                raise ValueError(
                    f"bus {bus}: no branch leads from it to bus {self.reference_bus}; add a "
                    "[[branch]], or correct the number"
                )
        return self

    @model_validator(mode="after")
    def _stands_alone_without_fleet(self) -> Self:
        if self.pcc is None and self.frequency_hz is None:
            raise ValueError("frequency_hz is missing; only a grid with [pcc] takes the problem's")
        if self.pcc is None and any(source.short_circuit_ratio for source in self.sources):
            raise ValueError("short_circuit_ratio is on the fleet's rating; add [pcc], or use x_pu")
        return self
