"""A unit that is on offer: which of its sizes are bought, and the unit that they then make.

The program knows three sizes, all at the design point: the rating, the headroom either way, and
the energy that can be given or taken. Format 3 states the last two as a range and a capacity.
"""

from collections.abc import Mapping
from math import inf
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from synth.explore.rounding import rounded_up
from synth.files.schema import FORMAT_3, Number, ends, within
from synth.problem.machine import NO_TURBINE
from synth.problem.unit import Rating, Reserve, Unit
from synth.units import KINDS

PRICES = {"rating_mva": "price_per_mva", "headroom_mw": "price_per_mw", "energy_mj": "price_per_mj"}
"""Each size, with the key of its price."""
ABSOLUTE = {"headroom_mw": "power_range_mw", "energy_mj": "capacity_mwh"}
"""The keys in which format 3 may state them."""
MJ_PER_MWH = 3600

# The power of the rating to which each value is in proportion, at the same voltages.
_GROWTH = {
    **dict.fromkeys(("dispatch_mw", "dispatch_range_mw", "available_mw", "ramp_limit_mw_per_s"), 1),
    **dict.fromkeys((*ABSOLUTE, *ABSOLUTE.values()), 1),
    **{"filter_r_mohm": -1, "filter_l_uh": -1, "filter_c_uf": 1, "dc_capacitance_mf": 1},
}
_PARTS = tuple(key for key in _GROWTH if key.startswith(("filter", "dc")))
_MOST_DISPATCH = 0.95  # of a rating that is bought: a unit at its rating can take no share
_Price = Annotated[Number, within(0, 1e12)]
_Headroom = Annotated[Number, within(1e-6, 1e5)]
_Energy = Annotated[Number, within(1e-6, 1e9)]
_Capacity = Annotated[Number, within(1e-9, 1e6)]


def design_power_mw(unit: Unit) -> float:
    if (available_mw := unit.available_mw) is None:
        return unit.dispatch_mw
    held_mw = (unit.reserve_percent or 0) / 100 * max(available_mw, 0)
    return max(available_mw - held_mw, unit.dispatch_span_mw[0])


def usable_part(unit: Unit) -> float:
    """Of a capacity: what can be given, and also taken, from the design point."""
    least, most = unit.charge_range_percent or (0, 100)
    charge = (least + most) / 2 if unit.charge_percent is None else unit.charge_percent
    return min(charge - least, most - charge) / 100


def size_of(unit: Unit, size: str) -> tuple[float, float] | None:
    """Of one converter, if it is stated: what the step can count on, and what is paid for."""
    if size == "headroom_mw" and unit.turbine == NO_TURBINE:
        return 0.0, 0.0
    if size == "headroom_mw" and unit.power_range_mw:
        (least, most), power_mw = unit.power_range_mw, design_power_mw(unit)
        most = most if unit.available_mw is None else unit.available_mw
        sides = [float(f"{side:.12g}") for side in (power_mw - least, most - power_mw)]
        return min(sides), max(sides)
    if size == "energy_mj" and unit.capacity_mwh:
        whole_mj = MJ_PER_MWH * unit.capacity_mwh
        return float(f"{usable_part(unit) * whole_mj:.12g}"), whole_mj
    stated = getattr(unit, size)
    return None if stated is None else (min(ends(stated)), max(ends(stated)))


class Candidate(Unit):
    """A stated size is kept. One that is left out is bought, at its price and within its bounds.

    With `datasheet_rating_mva`, all that is stated grows with the rating that is bought.
    """

    rating_mva: Rating | None = None  # type: ignore[assignment]
    headroom_mw: Reserve | tuple[Reserve, Reserve] | None = None
    datasheet_rating_mva: Annotated[Rating | None, FORMAT_3] = None
    price_per_mva: _Price | None = None
    price_per_mw: _Price | None = None
    price_per_mj: _Price | None = None
    least_rating_mva: Rating | None = None
    least_headroom_mw: _Headroom | None = None
    least_energy_mj: _Energy | None = None
    least_capacity_mwh: Annotated[_Capacity | None, FORMAT_3] = None
    largest_rating_mva: Rating | None = None
    largest_headroom_mw: _Headroom | None = None
    largest_energy_mj: _Energy | None = None
    largest_capacity_mwh: Annotated[_Capacity | None, FORMAT_3] = None
    _is_absolute: bool = PrivateAttr(default=False)  # whether what it buys is written so

    @model_validator(mode="after")
    def _a_machine_is_given(self) -> Self:
        """Its inertia is part of the target, which the program takes as known."""
        if not self.turbine:
            return self
        if self.stated("price_per_mj"):
            raise ValueError(
                "price_per_mj has no effect, since a machine has no storage; remove it"
            )
        for size in (size for size in ("rating_mva", "headroom_mw") if not size_of(self, size)):
            raise ValueError(
                f"{ABSOLUTE.get(size, size)} is missing, and a machine's sizes are not bought; "
                "state it, and size once for each machine on offer"
            )
        return self

    @model_validator(mode="after")
    def _sizes_are_stated_or_priced(self) -> Self:
        for size, price in PRICES.items():
            least, largest = (self.bound_key(end, size) for end in ("least", "largest"))
            caps = self.stated(least, largest)
            if size_of(self, size):
                if caps:
                    key = self.key_of(size)
                    raise ValueError(f"{key} is stated, so {caps[0]} has no effect; remove one")
            elif size == "energy_mj" and self.price_per_mj == 0:
                raise ValueError(
                    "price_per_mj is 0; give a price above 0 for storage, or leave it out for a "
                    "source that never runs out"
                )
            elif not getattr(self, price) and (size != "energy_mj" or caps):
                key = caps[0].partition("_")[2] if caps else size
                raise ValueError(f"{key} is missing; state it, or give a {price} above 0")
            elif size == "energy_mj" and self.price_per_mj and not usable_part(self):
                raise ValueError(
                    "charge_percent is at an end of its range, where no capacity carries a step "
                    "of either sign; state one inside it"
                )
            elif len(caps) == 2 and self._bound(least) > self._bound(largest):
                raise ValueError(f"{least} is above {largest}; swap them")
        return self

    @model_validator(mode="after")
    def _datasheet_has_its_rating(self) -> Self:
        if self.rating_mva and self.datasheet_rating_mva:
            raise ValueError(
                "rating_mva is stated, so datasheet_rating_mva has no effect; remove one"
            )
        if (parts := self.stated(*_PARTS)) and not (self.rating_mva or self.datasheet_rating_mva):
            raise ValueError(
                f"{parts[0]} is that of one rating, and the rating is bought; state the "
                "datasheet's as datasheet_rating_mva, and its values grow with what is bought"
            )
        return self

    @model_validator(mode="after")
    def _has_power_limits(self) -> Self:
        """They may be bought."""
        return self

    @model_validator(mode="after")
    def _dispatch_fits(self) -> Self:
        largest = self.datasheet_rating_mva or self.rating_mva or self.largest_rating_mva or inf
        for key in self.stated("dispatch_mw", "dispatch_range_mw", "power_range_mw"):
            most = max(ends(getattr(self, key)), key=abs)
            if abs(most) > largest or (key == "dispatch_mw" and abs(most) == largest):
                raise ValueError(
                    f"{key} = {most:g} leaves no room in {largest:g} MVA; lower it or raise the "
                    "rating"
                )
        return self

    def require_together(self, *keys: str) -> None:
        """A state of charge may be that of a capacity that is bought."""
        if not ("capacity_mwh" in keys and self.price_per_mj and self.energy_mj is None):
            super().require_together(*keys)

    def with_defaults_of(self, format_: int) -> Self:
        candidate = super().with_defaults_of(format_).model_copy()
        candidate._is_absolute = format_ > 2
        return candidate

    @property
    def is_storage(self) -> bool:
        return bool(self.stated("energy_mj", "capacity_mwh", "price_per_mj"))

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

    @property
    def buys_a_range(self) -> bool:
        return self._is_absolute and self.buys("headroom_mw")

    def buys(self, size: str) -> bool:
        return size_of(self, size) is None and bool(getattr(self, PRICES[size]))

    def key_of(self, size: str) -> str:
        """The key in which it is stated."""
        return next(iter(self.stated(ABSOLUTE.get(size, size))), size)

    def bound_key(self, end: str, size: str) -> str:
        """The key of its "least" or "largest" value."""
        keys = [f"{end}_{size}", *[f"{end}_capacity_mwh"] * (size == "energy_mj")]
        if len(stated := self.stated(*keys)) > 1:
            raise ValueError(f"{keys[0]} and {keys[1]} both bound the storage; remove one")
        return (stated or keys)[0]

    def per_mva(self, size: str) -> float | None:
        """If this size grows with the rating."""
        stated, rating_mva = size_of(self, size), self.datasheet_rating_mva
        return stated[0] / rating_mva if stated and rating_mva else None

    def bounds(self, size: str) -> tuple[float, float]:
        """Of all its converters together. Both are 0 for the energy of a lasting source."""
        if part := self.per_mva(size):
            least, largest = self.bounds("rating_mva")
            return part * least, part * largest
        if not self.buys(size):
            return ends(self.count * (size_of(self, size) or (0.0, 0.0))[0])
        least, largest = (self._bound(self.bound_key(end, size)) for end in ("least", "largest"))
        if size == "rating_mva" and not self.datasheet_rating_mva:
            least = max(
                least, max(map(abs, self.power_range_mw or self.dispatch_span_mw)) / _MOST_DISPATCH
            )
        largest = largest or inf
        return self.count * min(least, largest), self.count * largest

    def price(self, size: str) -> float:
        """Of one MVA, MW or MJ that the step can count on."""
        price = getattr(self, PRICES[size]) or 0.0
        if size == "energy_mj" and self._is_absolute and self.energy_mj is None:
            return price / (usable_part(self) or inf)
        return price

    def costs(self, unit: Unit) -> list[float]:
        """Of each size of this candidate as built."""
        prices = {size: self.count * (getattr(self, key) or 0) for size, key in PRICES.items()}
        return [price * (size_of(unit, size) or (0, 0))[1] for size, price in prices.items()]

    def link_s(self, frequency_hz: float) -> float:
        """Its dc link, which in these terms is the same at any rating."""
        rating_mva = self.rating_mva or self.datasheet_rating_mva or 1.0
        rated = self.model_copy(update={"rating_mva": rating_mva})
        return rated.in_per_unit(frequency_hz)["dc_capacitance_s"]

    def sized(self, sizes: Mapping[str, float]) -> Unit:
        """With these sizes for each of its converters."""
        own = self.model_dump(include=set(Unit.model_fields), exclude_none=True)
        if self.datasheet_rating_mva:
            scale = sizes["rating_mva"] / self.datasheet_rating_mva
            own |= {key: _times(own[key], scale**n) for key, n in _GROWTH.items() if key in own}
        own |= {size: sizes[size] for size in PRICES if self.buys(size)}
        if self.buys_a_range:
            own["power_range_mw"] = _range_mw(own, own.pop("headroom_mw"))
        if self._is_absolute and self.buys("energy_mj"):
            capacity_mwh = rounded_up(own.pop("energy_mj") / usable_part(self) / MJ_PER_MWH)
            own["capacity_mwh"] = min(capacity_mwh, self.largest_capacity_mwh or inf)
        return Unit.model_validate({"headroom_mw": None} | own)

    def _bound(self, key: str) -> float:
        """In the program's terms, and 0 if it is not stated."""
        is_capacity = key.endswith("capacity_mwh")
        return (getattr(self, key) or 0.0) * (MJ_PER_MWH * usable_part(self) if is_capacity else 1)


def _times(value: Any, factor: float) -> Any:
    """In few digits, but enough that nothing changes in per unit."""
    if isinstance(value, tuple):
        return tuple(_times(each, factor) for each in value)
    return float(f"{factor * value:.6g}")


def _range_mw(unit: Mapping[str, Any], headroom_mw: float) -> tuple[float, float]:
    """The headroom either way, and any range of dispatch, as far as the rating allows."""
    around = [float(f"{unit['dispatch_mw'] + sign * headroom_mw:.12g}") for sign in (-1, 1)]
    powers = np.clip(
        [*around, *unit.get("dispatch_range_mw", ())], -unit["rating_mva"], unit["rating_mva"]
    )
    return float(powers.min()), float(powers.max())
