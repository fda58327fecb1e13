"""Where a plant may find itself: the ranges that its file states, and one point in them."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from synth.base.wording import in_a_row, rounded
from synth.linear.system import Array
from synth.plant.converter import TOLERATED
from synth.plant.envelope import is_inside
from synth.plant.model import Plant, Source

Ends = tuple[float, float]
OF_THE_GRID = ("short_circuit_ratio", "x_over_r", "voltage_pu", "voltage_delay_s")
QUANTITIES = (*OF_THE_GRID, "dispatch_mw", "reactive_mvar", "tolerance")
_HALVINGS = 7  # of the way to the envelope's edge
_LEAST_DELAY_S = 1e-6  # a shorter one's Padé poles would drown the other modes in rounding


@dataclass(frozen=True)
class Point:
    short_circuit_ratio: float
    x_over_r: float
    voltage_pu: float
    voltage_delay_s: float
    dispatch_mw: tuple[float, ...]  # of each unit's converters together
    sides: tuple[tuple[float, ...], ...]  # of each unit's `TOLERATED`, from −1 to 1
    reactive_mvar: float | None = None  # as in `Plant`
    droop_is_flat: bool = False  # which of its two linear laws the plant rests in
    weights: tuple[float, ...] | None = None  # of the units in a droop that is scheduled

    @property
    def grid(self) -> Source:
        return Source(self.short_circuit_ratio, self.x_over_r, self.voltage_pu)

    def on(self, plant: Plant) -> Plant:
        built = (u.at_tolerance(np.array(s)) for u, s in zip(plant.units, self.sides, strict=True))
        there = replace(plant, pcc_voltage_pu=self.voltage_pu, voltage_delay_s=self.voltage_delay_s)
        there = replace(there, reactive_mvar=self.reactive_mvar)
        return there.with_units(built).dispatched(self.dispatch_mw)

    def is_inside(self, plant: Plant) -> bool:
        """Only an envelope leaves out points of its ranges."""
        return self.reactive_mvar is None or is_inside(self.on(plant), self.grid)

    def to_document(self) -> dict[str, Any]:
        absent = ("reactive_mvar", "droop_is_flat") * (self.reactive_mvar is None)
        absent += ("weights",) * (self.weights is None)
        return {key: value for key, value in asdict(self).items() if key not in absent}

    def text(self, plant: Plant) -> str:
        """Of the units, only what has a range."""
        parts = [
            f"a short-circuit ratio of {rounded(self.short_circuit_ratio)}",
            f"X/R = {rounded(self.x_over_r)}",
            f"{self.voltage_pu:.4g} pu at the PCC",
        ]
        if plant.voltage_delay_s:
            parts.append(f"its voltage {rounded(1000 * self.voltage_delay_s)} ms late")
        if self.reactive_mvar is not None:
            parts.append(f"{rounded(self.reactive_mvar)} Mvar delivered")
        if plant.droop_limits.can_rest_flat:
            parts.append("the droop flat" if self.droop_is_flat else "the droop acting")
        if self.weights:
            k = int(np.argmax(self.weights))
            parts.append(f'a weight of {self.weights[k]:.3g} on "{plant.units[k].name}"')
        for unit, power_mw, sides in zip(plant.units, self.dispatch_mw, self.sides, strict=True):
            own = [
                f"{name} {side * unit.tolerance:+.1%}"
                for name, side in zip(TOLERATED, sides, strict=True)
                if side * unit.tolerance
            ]
            if own or np.ptp(unit.dispatch_range_mw):
                built = f" ({', '.join(own)})" * bool(own)
                each = " each" * (unit.count > 1)
                parts.append(f'"{unit.name}" at {rounded(power_mw / unit.count)} MW{each}{built}')
        return in_a_row(parts, most=8 if self.reactive_mvar is None else 11)


@dataclass(frozen=True)
class Ranges:
    """A box. The dispatch, the tolerance and the outages have one entry for each unit."""

    short_circuit_ratio: Ends
    x_over_r: Ends
    voltage_pu: Ends
    voltage_delay_s: Ends
    dispatch_mw: tuple[Ends, ...]  # of its converters together
    tolerance: tuple[float, ...]  # as a fraction
    may_be_out: tuple[int, ...]  # of its converters
    reactive_mvar: Ends | None = None  # as in `Plant`

    @classmethod
    def of(cls, plant: Plant) -> Self:
        """With every converter in service. The plant must have a grid."""
        weakest, strongest = (list(plant.grids.values())[end] for end in (0, -1))
        return cls(
            (weakest.short_circuit_ratio, strongest.short_circuit_ratio),
            (weakest.x_over_r, strongest.x_over_r),
            (weakest.voltage_pu, strongest.voltage_pu),
            (0.0, plant.voltage_delay_s),
            tuple(unit.dispatch_range_mw for unit in plant.units),
            tuple(unit.tolerance for unit in plant.units),
            (0,) * len(plant.units),
            plant.reactive_range_mvar,
        )

    @property
    def ends(self) -> Array:
        """Of each coordinate of a point, with shape (coordinates, 2)."""
        sides = np.outer(np.repeat(np.sign(self.tolerance), len(TOLERATED)), [-1, 1])
        grid = (getattr(self, key) for key in OF_THE_GRID)
        return np.vstack([*grid, self.dispatch_mw, sides, *filter(None, [self.reactive_mvar])])

    def place(self, grid: Any, powers: Any, sides: Any, reactive: Any) -> Array:
        """Its coordinates in the order of `ends`. One value may stand for every unit's."""
        count = len(self.dispatch_mw)
        each = np.broadcast_to(powers, count), np.broadcast_to(sides, (count, len(TOLERATED))).flat
        return np.hstack([grid, *each, reactive])[: len(self.ends)].astype(float)

    def split(self, place: Array) -> list[Array]:
        """Into the arguments of `place`."""
        count = len(self.dispatch_mw)
        lengths = len(OF_THE_GRID), count, count * len(TOLERATED)
        grid, powers, sides, reactive = np.split(place, np.cumsum(lengths))
        return [grid, powers, sides.reshape(count, -1), reactive]

    def point(self, place: Array) -> Point:
        """Each coordinate goes from 0 to 1. The first two do so by equal factors."""
        low, high = self.ends.T
        values = low + place * (high - low)
        values[:2] = low[:2] * (high[:2] / low[:2]) ** place[:2]
        grid, powers, sides, reactive = self.split(values.clip(low, high))
        ratio, x_over_r, voltage, delay = grid.tolist()
        delay = delay if delay >= _LEAST_DELAY_S else 0.0
        each = tuple(powers.tolist()), tuple(map(tuple, sides.tolist()))
        return Point(ratio, x_over_r, voltage, delay, *each, *reactive.tolist())

    def drawn_in(self, plant: Plant, place: Array) -> Array | None:
        """The place itself if it is in the envelope, and else one near the envelope's edge.

        That is on the way to the least load on the same grid. Failing that, it is on the way to
        the least load or the least dispatch on the strongest. None if those are outside too.
        """

        def is_in(place: Array) -> bool:
            return self.point(place).is_inside(plant)

        if is_in(place):
            return place
        (low, high), ((ratio, x_over_r, _, delay), _, sides, _) = self.ends.T, self.split(place)
        usual = self.place([0, 0, 1, 0], 0, 0, 0).clip(low, high)
        grid, idle, _, reactive = self.split((usual - low) / np.where(high > low, high - low, 1))
        for strength, powers in (ratio, idle), (1, idle), (1, 0 * idle):
            if is_in(
                inner := self.place([strength, x_over_r, grid[2], delay], powers, sides, reactive)
            ):
                for _ in range(_HALVINGS):
                    middle = (inner + place) / 2
                    inner, place = (middle, place) if is_in(middle) else (inner, middle)
                return inner
        return None

    def late_on_a_weak_grid(self) -> Point:
        """With the largest X/R, the least voltage and every value as stated."""
        return self.point(np.append([0, 1, 0, 1], np.full(len(self.ends) - 4, 0.5)))

    def narrowed(self, plant: Plant, parts: Mapping[str, float], away_from: Point) -> Self:
        """This part of each of `QUANTITIES`: the grid's from their far ends, the rest as stated."""

        def part_of(ends: Ends, kept: float, part: float) -> Ends:
            low, high = (
                end if part == 1 else float(f"{kept + part * (end - kept):.4g}") for end in ends
            )
            return max(min(low, kept), ends[0]), min(max(high, kept), ends[1])

        changed: dict[str, Any] = {}
        for key in OF_THE_GRID:
            low, high = ends = getattr(self, key)
            kept = low if getattr(away_from, key) > (low * high) ** 0.5 else high
            changed[key] = part_of(ends, kept, parts[key])
        changed["dispatch_mw"] = tuple(
            part_of(ends, unit.dispatch_mw, parts["dispatch_mw"])
            for ends, unit in zip(self.dispatch_mw, plant.units, strict=True)
        )
        if self.reactive_mvar:
            kept = float(np.clip(0, *self.reactive_mvar))
            changed["reactive_mvar"] = part_of(self.reactive_mvar, kept, parts["reactive_mvar"])
        changed["tolerance"] = tuple(parts["tolerance"] * t for t in self.tolerance)
        return replace(self, **changed)

    def holds(self, inner: "Ranges") -> bool:
        """Raises ValueError if they are not of one plant."""
        (low, high), (inner_low, inner_high) = self.ends.T, inner.ends.T
        within = (low <= inner_low) & (inner_low <= inner_high) & (inner_high <= high)
        pairs = zip(inner.tolerance, self.tolerance, strict=True)
        return bool(within.all()) and all(0 <= own <= most for own, most in pairs)

    def phrases(self, plant: Plant) -> Iterator[tuple[str, str]]:
        """Each of `QUANTITIES` in words."""
        yield "short_circuit_ratio", f"a short-circuit ratio {_span(self.short_circuit_ratio)}"
        yield "x_over_r", f"X/R {_span(self.x_over_r)}"
        yield "voltage_pu", f"a PCC voltage {_span(self.voltage_pu)} pu"
        if plant.voltage_delay_s:
            delay_ms = 1000 * np.array(self.voltage_delay_s)
            yield "voltage_delay_s", f"a delay of that voltage {_span(delay_ms)} ms"
        each = [
            f'"{unit.name}" {_span(np.array(ends) / unit.count)} MW' + " each" * (unit.count > 1)
            for unit, ends in zip(plant.units, self.dispatch_mw, strict=True)
            if np.ptp(unit.dispatch_range_mw)
        ]
        if each:
            yield "dispatch_mw", f"a dispatch of {in_a_row(each)}"
        if self.reactive_mvar:
            yield "reactive_mvar", f"a reactive power at the PCC {_span(self.reactive_mvar)} Mvar"
        if plant.column("tolerance").any():
            yield "tolerance", f"tolerances of up to {100 * max(self.tolerance):.4g}%"

    def to_document(self) -> dict[str, Any]:
        stated = {key: value for key, value in asdict(self).items() if value is not None}
        return {key: np.array(value).tolist() for key, value in stated.items()}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Raises KeyError, TypeError or ValueError if it is malformed."""

        def ends(pair: Any) -> Ends:
            low, high = pair
            return float(low), float(high)

        ratio, x_over_r, voltage, delay = (ends(document[key]) for key in OF_THE_GRID)
        dispatch, out = map(ends, document["dispatch_mw"]), map(int, document["may_be_out"])
        tolerance = tuple(map(float, document["tolerance"]))
        reactive = ends(document["reactive_mvar"]) if "reactive_mvar" in document else None
        return cls(ratio, x_over_r, voltage, delay, (*dispatch,), tolerance, (*out,), reactive)


def _span(ends: Ends | Array) -> str:
    low, high = (f"{end:.6g}" for end in ends)
    return f"of {low}" if low == high else f"from {low} to {high}"
