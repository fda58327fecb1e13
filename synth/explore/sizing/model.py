"""A sizing file: a problem in which a unit may give a price in place of a size."""

from collections import Counter
from collections.abc import Mapping
from math import inf
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from synth.base import ceilings
from synth.explore.study_file import Source, files_read, read_study
from synth.files.reading import validate
from synth.files.schema import Number, ends, within
from synth.files.sheets.fleet_table import resolve_units_file
from synth.problem.load import resolve_paths
from synth.problem.model import Problem
from synth.problem.topology import PCC
from synth.problem.unit import Rating, Reserve, Unit
from synth.units import KINDS

PRICES = {"rating_mva": "price_per_mva", "headroom_mw": "price_per_mw", "energy_mj": "price_per_mj"}
"""Each size, with the key of its price."""

_MOST_DISPATCH = 0.95  # of a rating that is bought: a unit at its rating can take no share
_Price = Annotated[Number, within(0, 1e12)]
_Headroom = Annotated[Number, within(1e-6, 1e5)]
_Energy = Annotated[Number, within(1e-6, 1e9)]


class Candidate(Unit):
    """A stated size is kept. One that is left out is bought, at its price and within its bounds."""

    rating_mva: Rating | None = None  # type: ignore[assignment]
    headroom_mw: Reserve | tuple[Reserve, Reserve] | None = None
    price_per_mva: _Price | None = None
    price_per_mw: _Price | None = None
    price_per_mj: _Price | None = None
    least_rating_mva: Rating | None = None
    least_headroom_mw: _Headroom | None = None
    least_energy_mj: _Energy | None = None
    largest_rating_mva: Rating | None = None
    largest_headroom_mw: _Headroom | None = None
    largest_energy_mj: _Energy | None = None

    @model_validator(mode="after")
    def _sizes_are_stated_or_priced(self) -> Self:
        for size, price in PRICES.items():
            caps = [key for key in (f"least_{size}", f"largest_{size}") if getattr(self, key)]
            if getattr(self, size) is not None:
                if caps:
                    raise ValueError(f"{size} is stated, so {caps[0]} has no effect; remove one")
            elif size == "energy_mj" and self.price_per_mj == 0:
                raise ValueError(
                    "price_per_mj is 0; give a price above 0 for storage, or leave it out for a "
                    "source that never runs out"
                )
            elif not getattr(self, price) and (size != "energy_mj" or caps):
                raise ValueError(f"{size} is missing; state it, or give a {price} above 0")
            elif len(caps) == 2 and getattr(self, caps[0]) > getattr(self, caps[1]):
                raise ValueError(f"{caps[0]} is above {caps[1]}; swap them")
        return self

    @model_validator(mode="after")
    def _has_power_limits(self) -> Self:
        """They may be bought."""
        return self

    @model_validator(mode="after")
    def _dispatch_fits(self) -> Self:
        if 0 < (largest := self.bounds("rating_mva")[1] / self.count) <= abs(self.dispatch_mw):
            raise ValueError(
                f"dispatch_mw = {self.dispatch_mw:g} leaves no room in {largest:g} MVA; lower the "
                "dispatch or raise the rating"
            )
        return self

    @property
    def is_storage(self) -> bool:
        return self.energy_mj is not None or self.price_per_mj is not None

    @property
    def is_late(self) -> bool:
        return not KINDS[self.kind].responds_at_once

    @property
    def takes_part(self) -> bool:
        return not self.is_late or self.bounds("headroom_mw")[1] > 0

    @property
    def is_optional(self) -> bool:
        """Whether the fleet may go without it."""
        return not any(self.bounds(size)[0] for size in PRICES)

    def buys(self, size: str) -> bool:
        return getattr(self, size) is None and bool(getattr(self, PRICES[size]))

    def bounds(self, size: str) -> tuple[float, float]:
        """Of all its converters together. Both are 0 for the energy of a lasting source."""
        if not self.buys(size):
            return ends(self.count * min(ends(getattr(self, size) or 0.0)))
        least, largest = getattr(self, f"least_{size}"), getattr(self, f"largest_{size}") or inf
        busiest_mw = max(map(abs, self.dispatch_range_mw or ends(self.dispatch_mw)))
        needed = busiest_mw / _MOST_DISPATCH if size == "rating_mva" else 0.0
        return self.count * min(max(least or 0.0, needed), largest), self.count * largest

    def costs(self, unit: Unit) -> list[float]:
        """Of each size of this candidate as built."""
        prices = (self.count * (getattr(self, price) or 0) for price in PRICES.values())
        return [
            price * max(ends(getattr(unit, size) or 0))
            for size, price in zip(PRICES, prices, strict=True)
        ]

    def sized(self, sizes: Mapping[str, float]) -> Unit:
        """With these sizes for each of its converters."""
        own = self.model_dump(include=set(Unit.model_fields), exclude_none=True)
        return Unit.model_validate(own | {s: sizes[s] for s in PRICES if self.buys(s)})


class SizingFile(Problem):
    units: tuple[Candidate, ...] = Field(alias="unit", min_length=1, max_length=ceilings.UNITS)

    @model_validator(mode="after")
    def _has_something_to_size(self) -> Self:
        if not any(unit.buys(size) for unit in self.units for size in PRICES):
            raise ValueError(
                "every size is stated, so nothing is left to buy; replace a rating_mva, "
                "headroom_mw or energy_mj by its price, as `synth init --example sizing FILE` shows"
            )
        if self.design.method != "optimal":
            raise ValueError(
                f'[design] method = "{self.design.method}" cannot be sized for; remove it. The '
                "cost with the hand rules is reported anyway"
            )
        return self

    @model_validator(mode="after")
    def _events_name_sure_units(self) -> Self:
        optional = {unit.name for unit in self.units if unit.is_optional}
        for scenario in self.scenarios:
            for event in scenario.events:
                if (name := getattr(event, "unit", None)) in optional:
                    raise ValueError(
                        f'scenario "{scenario.name}" names "{name}", which might not be bought; '
                        "give that unit a least_rating_mva"
                    )
        return self

    @property
    def step_mva(self) -> complex:
        return self.disturbance.power_mva

    @property
    def forming_on_offer_mva(self) -> float:
        return sum(
            unit.bounds("rating_mva")[1] for unit in self.units if KINDS[unit.kind].sets_voltage
        )

    @property
    def candidates(self) -> dict[str, Candidate]:
        return {unit.name: unit for unit in self.units}

    def problem(self, units: list[Unit]) -> Problem:
        """The problem with this fleet. Cables that lead to none of its units are left out."""
        nodes = {PCC, *map(self.node_of, units), *(shunt.node for shunt in self.shunts)}
        branches = self.branches
        while True:
            cables = Counter(node for b in branches for node in (b.start, b.end))
            dead_ends = {node for node, count in cables.items() if count == 1} - nodes
            if not dead_ends:
                break
            branches = tuple(b for b in branches if not dead_ends & {b.start, b.end})
        tables = {key: getattr(self, key) for key in Problem.model_fields}
        return Problem.model_validate(tables | {"units": units, "branches": branches})

    def costs(self, problem: Problem) -> dict[str, list[float]]:
        candidates = self.candidates
        return {unit.name: candidates[unit.name].costs(unit) for unit in problem.units}

    def cost(self, problem: Problem) -> float:
        return sum(map(sum, self.costs(problem).values()))


def load_sizing(source: Source) -> tuple[SizingFile, list[Path]]:
    """The checked file, and the paths that it was read from."""
    stated, path = read_study(source, SizingFile, "sizing")
    document = resolve_paths(resolve_units_file(stated, path, Candidate), path)
    return validate(document, SizingFile, path), files_read(stated, path)
