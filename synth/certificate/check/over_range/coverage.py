"""What a reader could take the claim to cover, and it does not. It is found in floating point."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import product
from typing import Any, Self

import numpy as np

from synth.base.errors import Refusal
from synth.base.wording import in_a_row, rounded
from synth.certificate.check.sampling import MOST_FOLLOWED_STATES
from synth.certificate.check.sides import held_sides
from synth.design.equivalent import equivalent
from synth.design.model import Design
from synth.linear.response import frequency_response
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.plant.ranges import Ranges
from synth.smallsignal.closed_loop import closed_loop, state_count

_LEAST_HZ, _POINTS = 0.1, 1200
_ONE_BAND = 1.15  # bands that are closer than this factor are named as one


@dataclass(frozen=True)
class Overload:
    """The corner that needs the most current beyond a limit, of one unit in one direction."""

    unit: str
    dispatch_mw: float  # of one converter
    voltage_pu: float  # of the PCC
    current_pu: float
    limit_pu: float
    reactive_mvar: float | None  # of the PCC

    def to_evidence(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}

    @property
    def text(self) -> str:
        reactive = "" if self.reactive_mvar is None else f", {self.reactive_mvar:.4g} Mvar"
        return (
            f'"{self.unit}" would need {self.current_pu:.4g} pu at {self.dispatch_mw:.4g} MW'
            f"{reactive} and {self.voltage_pu:.4g} pu, against a limit of {self.limit_pu:g}"
        )


@dataclass(frozen=True)
class Coverage:
    left_out: tuple[Overload, ...]
    non_passive_hz: tuple[tuple[float, float], ...]  # in the turning frame, at some corner
    highest_hz: float  # that was looked at
    has_envelope: bool

    @classmethod
    def of(cls, design: Design, ranges: Ranges) -> Self:
        overloads = tuple(_overloads(design.plant, ranges))
        highest_hz = 0.5 / design.plant.bridge_samples_s.max()
        sides = [side.design for side in held_sides(design)]
        if state_count(design.plant, design.units) > MOST_FOLLOWED_STATES:
            sides = [equivalent(side)[0] for side in sides]
        hertz = np.geomspace(_LEAST_HZ, highest_hz, _POINTS)
        corners = _corners(sides[0].plant, Ranges.of(sides[0].plant))
        active = np.zeros(len(hertz), dtype=bool)
        for plant, side in product(corners, sides):
            active |= _is_active(side.on(plant), hertz)
        return cls(overloads, (*_bands(hertz, active),), highest_hz, bool(ranges.reactive_mvar))

    def to_evidence(self) -> dict[str, Any]:
        left_out = [overload.to_evidence() for overload in self.left_out]
        return {"left_out": left_out, "non_passive_hz": [*map(list, self.non_passive_hz)]}

    def sentences(self) -> Iterator[str]:
        if self.has_envelope:
            yield "It does not say that the converters have the current and voltage for each point."
        if corners := [overload.text for overload in self.left_out]:
            yield f"It leaves out the corners beyond a current limit: {in_a_row(corners)}."
        bands = [f"from {rounded(low)} to {rounded(high)} Hz" for low, high in self.non_passive_hz]
        above = f"above half the control rate, {rounded(self.highest_hz)} Hz"
        yield (
            f"The plant is not passive {in_a_row(bands, most=len(bands))}, and may not be {above}"
            if bands
            else f"The plant may not be passive {above}"
        ) + ": a capacitor or any other resonance of the grid there can make it unstable."


def _corners(plant: Plant, ranges: Ranges) -> Iterator[Plant]:
    """All units together at each end of their dispatch and tolerances, for each end of the rest."""
    free, points = np.ptp(ranges.ends, axis=1) > 0, []
    corners = product([0.0, 1.0], repeat=5)
    places = (ranges.place([1, 0, v, delay], p, side, q) for v, delay, p, side, q in corners)
    for place in dict.fromkeys(tuple(place * free) for place in places):
        if (inside := ranges.drawn_in(plant, np.array(place))) is not None:
            points.append(ranges.point(inside))
    for point in dict.fromkeys(points):
        with suppress(Refusal):  # no power flow
            if (there := point.on(plant)).point:
                yield there


def _overloads(plant: Plant, ranges: Ranges) -> Iterator[Overload]:
    worst: dict[tuple[str, bool], Overload] = {}
    for there in _corners(plant, ranges):
        charging = 1j * there.column("filter_c_pu") * there.column("filter_as_built")[:, 2]
        output = there.point.current_pu / there.column("size_pu")
        currents = np.abs(output + charging * there.point.terminal_voltage_pu).round(4).tolist()
        for unit, current_pu in zip(there.units, currents, strict=True):
            known = worst.get(key := (unit.name, unit.dispatch_mw > 0))
            if current_pu > (known.current_pu if known else unit.current_limit_pu):
                at = unit.dispatch_mw / unit.count, there.pcc_voltage_pu
                needs = current_pu, unit.current_limit_pu
                worst[key] = Overload(unit.name, *at, *needs, there.reactive_mvar)
    yield from worst.values()


def _is_active(design: Design, hertz: Array) -> Array:
    """Whether some voltage at the PCC, of each frequency, draws power out of the plant."""
    loop = closed_loop(design.plant, design.units, "stiff")
    given = frequency_response(loop.to(loop.pcc_current), 2j * np.pi * hertz)
    return np.asarray(np.linalg.eigvalsh(given + given.conj().swapaxes(1, 2))[:, 1] > 0)


def _bands(hertz: Array, active: Array) -> Iterator[tuple[float, float]]:
    """Each reaches to the neighbours of its points, and is rounded outwards."""
    found = np.flatnonzero(active)
    gaps = np.flatnonzero(hertz[found[1:]] > _ONE_BAND * hertz[found[:-1]])
    for band in np.split(found, gaps + 1) if len(found) else ():
        low, high = hertz[np.clip([band[0] - 1, band[-1] + 1], 0, len(hertz) - 1)]
        steps = 10 ** (np.floor(np.log10([low, high])) - 1)
        ends = np.floor(low / steps[0]) * steps[0], np.ceil(high / steps[1]) * steps[1]
        yield float(f"{ends[0]:.2g}"), float(f"{min(ends[1], hertz[-1]):.4g}")
