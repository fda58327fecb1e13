"""Whether every unit has the current and the voltage for the envelope, and what would fit."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from synth.base.errors import Refusal
from synth.base.wording import in_a_row
from synth.confirmation.checks import Check
from synth.confirmation.envelope.findings import Finding
from synth.confirmation.names import Kind
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.envelope import NO_FLOW, excitation_needs, is_inside, need
from synth.plant.model import Plant, Source

_WATCHED_UNITS = 3  # the neediest, which are also tried apart from the rest
_HALVINGS = 12  # of the way to the envelope's edge
_SPARE = 0.0003  # of a limit, that a suggested range leaves
_OF_THE_EXCITATION = (
    ("its limit of under-excitation", "rating_mva"),
    ("its rated field", "rating_mva"),
    ("its exciter's ceiling", "most_pu in its exciter"),
)


class Neediest(NamedTuple):
    plant: Plant  # at the point
    grid: Source
    need: Array  # of the current and of the voltage, by unit

    @property
    def largest(self) -> float:
        return float(self.need.max())


def capability(plant: Plant) -> Finding:
    """Of a plant that has a grid."""
    worst = neediest(plant)
    if worst is None:
        found = "no point of the envelope keeps the PCC's limits with a source from 0.8 to 1.2 pu"
        check = Check.at_most(Kind.CAPABILITY, math.nan, 1, found)
        remedy = "correct the export and import limits, the dispatch or the grid's strength"
        return Finding.at(plant, next(iter(plant.grids.values())), check.or_else(remedy))
    of_voltage, k = np.unravel_index(worst.need.argmax(), worst.need.shape)
    limit, hardware = _limit_and_key(worst.plant, int(k), bool(of_voltage))
    name = plant.units[k].name
    found = f'"{name}" needs {worst.largest:.1%} of {limit}'
    if worst.largest >= NO_FLOW:
        found = "the collector has no power flow in some of the envelope, though it has one"
    check = Check.at_most(Kind.CAPABILITY, worst.largest, 1, found)
    if not check.passed:
        ways = [
            *(f"set {each}" for each in largest_ranges(plant)),
            f'give "{name}" more {hardware}',
        ]
        check = check.or_else("; or ".join(ways), name)
    return Finding.at(worst.plant, worst.grid, check)


def _limit_and_key(plant: Plant, k: int, of_voltage: bool) -> tuple[str, str]:
    """What unit k needs most of at the plant's point, and what gives it more."""
    unit = plant.units[k]
    if not of_voltage:
        return "its current limit", "rating_mva or current_limit_pu"
    if not unit.machine:
        return "the voltage that its dc link allows", "dc_voltage_v"
    voltage, current = plant.point.terminal_voltage_pu[k], plant.point.current_pu[k] / unit.size_pu
    return _OF_THE_EXCITATION[int(np.argmax(excitation_needs(unit, voltage, current)))]


def neediest(plant: Plant) -> Neediest | None:
    """The point that asks most of any converter. None if the envelope has no point.

    A need is largest at an end of the unit's own range, of the reactive power and of the voltage,
    or at the envelope's edge. The rest of the fleet only adds the losses that all must cover.
    """
    least, most = plant.column("dispatch_range_mw").T
    together = [least, np.clip(0, least, most), most]
    found = list(_along(plant, together))
    by_unit = np.max([each.need for each in found] or [np.zeros((2, len(least)))], axis=(0, 1))
    for k, end in product(np.argsort(-by_unit)[:_WATCHED_UNITS], (least, most)):
        if len(least) > 1:
            found += _along(plant, [np.where(np.arange(len(end)) == k, end, x) for x in together])
    return max(found, key=lambda each: each.largest, default=None)


def _along(plant: Plant, dispatches: list[Array]) -> Iterator[Neediest]:
    """The mesh of these dispatches, the reactive power and the voltage, and where it leaves."""
    assert plant.reactive_range_mvar
    weakest, strongest = (list(plant.grids.values())[end] for end in (0, -1))
    voltages = sorted({weakest.voltage_pu, strongest.voltage_pu})
    reactive = sorted({*plant.reactive_range_mvar, float(np.clip(0, *plant.reactive_range_mvar))})
    sides = (-1, 1) if plant.column("tolerance").any() else (0,)

    def at(point: Array) -> Neediest | None:
        there = replace(plant, pcc_voltage_pu=float(point[0]), reactive_mvar=float(point[1]))
        there = there.dispatched(point[2:])
        grids = [replace(grid, voltage_pu=there.pcc_voltage_pu) for grid in plant.grids.values()]
        grids += [replace(grids[-1], x_over_r=weakest.x_over_r)]
        try:
            built = [
                there.with_units(u.at_tolerance(s) for u in there.units) if s else there
                for s in sides
            ]
            needs = np.max([need(each) for each in built], axis=0)
        except Refusal:
            return Neediest(plant, strongest, np.full((2, len(plant.units)), NO_FLOW))
        return next(
            (Neediest(there, grid, needs) for grid in grids if is_inside(there, grid)), None
        )

    mesh = np.array(
        [[[np.hstack([v, q, p]) for p in dispatches] for q in reactive] for v in voltages]
    )
    nodes = {index: at(mesh[index]) for index in np.ndindex(mesh.shape[:3])}
    yield from filter(None, nodes.values())
    for a, b in product(nodes, repeat=2):
        if nodes[a] and not nodes[b] and np.abs(np.subtract(a, b)).sum() == 1:
            inner, outer, last = mesh[a], mesh[b], nodes[a]
            for _ in range(_HALVINGS):
                found = at(middle := (inner + outer) / 2)
                inner, outer, last = (middle, outer, found) if found else (inner, middle, last)
            yield from filter(None, [last])


def largest_ranges(plant: Plant) -> list[str]:
    """As the file would state them: the reactive range, or else the power ranges, or else both."""
    assert plant.reactive_range_mvar
    low, high = plant.reactive_range_mvar
    usual = float(np.clip(0, low, high))
    ways = []
    if low < high and (ends := _reactive_range(plant)):
        ways.append(f"{_reactive_text(ends)}, which is the largest range that fits")
    if part := _largest_part(lambda part: _with_less_power(plant, part)):
        powers = _power_text(_with_less_power(plant, part))
        ways.append(f"{powers}, which is the most that fits with the stated reactive range")

    def less_of_both(part: float) -> Plant:
        ends = _inwards(usual + part * (low - usual), usual + part * (high - usual), high - low)
        return _with_less_power(replace(plant, reactive_range_mvar=ends), part)

    if not ways and (part := _largest_part(less_of_both)):
        both = less_of_both(part)
        assert both.reactive_range_mvar
        reactive = _reactive_text(both.reactive_range_mvar)
        ways.append(f"{reactive} and {_power_text(both)}, which fit together")
    return ways


def _excess(plant: Plant) -> float:
    worst = neediest(plant)
    return worst.largest - 1 + _SPARE if worst else NO_FLOW


def _reactive_range(plant: Plant) -> tuple[float, float] | None:
    assert plant.reactive_range_mvar
    low, high = plant.reactive_range_mvar

    def excess(least: float, most: float) -> float:
        return _excess(replace(plant, reactive_range_mvar=(least, most)))

    def end_towards(stated: float) -> float:
        def up_to(end: float) -> float:
            return excess(*sorted((middle, end)))

        return stated if up_to(stated) <= _SPARE else brentq(up_to, middle, stated, xtol=close)

    middle, close = float(np.clip(0, low, high)), 1e-3 * (high - low)
    if excess(middle, middle) >= 0:
        options = {"xatol": 10 * close}
        middle = minimize_scalar(lambda q: excess(q, q), bounds=(low, high), options=options).x
        if excess(middle, middle) >= 0:
            return None
    least, most = end_towards(low), end_towards(high)
    inner = _inwards(least, most, high - low)
    ends = (low if least == low else inner[0], high if most == high else inner[1])
    return ends if ends[0] <= ends[1] and excess(*ends) <= _SPARE else None


def _largest_part(narrowed: Callable[[float], Plant]) -> float | None:
    """From 0 to 1, for which the narrowed plant fits. At 1 it does not."""
    if _excess(narrowed(0.0)) >= 0 or _excess(narrowed(1.0)) < 0:
        return None
    part = brentq(lambda part: _excess(narrowed(part)), 0, 1, xtol=1e-3)
    return next((x for x in (part, part - 0.01) if x > 0 and _excess(narrowed(x)) <= _SPARE), None)


def _with_less_power(plant: Plant, part: float) -> Plant:
    """Each range shrinks towards 0, as far as the unit's design point allows."""

    def narrowed(unit: Converter) -> Converter:
        least, most = np.divide(_stated_range_mw(unit), unit.count)
        own = (unit.dispatch_mw if unit.available_mw is None else unit.available_mw) / unit.count
        idle = float(np.clip(0, least, most))
        least, most = _inwards(
            idle + part * (least - idle), idle + part * (most - idle), most - least
        )
        ends = unit.count * min(least, own), unit.count * max(most, own)
        if unit.available_mw is None:
            return replace(unit, dispatch_range_mw=ends)
        most_mw = max(ends[1] - unit.reserve_part * max(ends[1], 0), ends[0])
        return replace(unit, power_range_mw=ends, dispatch_range_mw=(ends[0], most_mw))

    return plant.with_units(map(narrowed, plant.units))


def _stated_range_mw(unit: Converter) -> tuple[float, float]:
    return (unit.available_mw is not None and unit.power_range_mw) or unit.dispatch_range_mw


def _inwards(least: float, most: float, span: float) -> tuple[float, float]:
    """Rounded to three digits of the span."""
    if not span:
        return float(least), float(most)
    scale = 10.0 ** (2 - math.floor(math.log10(span)))
    return math.ceil(round(least * scale, 6)) / scale, math.floor(round(most * scale, 6)) / scale


def _reactive_text(ends: tuple[float, float]) -> str:
    return f"reactive_range_mvar = [{ends[0]:.12g}, {ends[1]:.12g}]"


def _power_text(plant: Plant) -> str:
    each = [
        f"{'dispatch' if unit.available_mw is None else 'power'}_range_mw = "
        f'[{least / unit.count:.12g}, {most / unit.count:.12g}] for "{unit.name}"'
        for unit in plant.units
        for least, most in [_stated_range_mw(unit)]
        if least < most
    ]
    return in_a_row(each, most=8)
