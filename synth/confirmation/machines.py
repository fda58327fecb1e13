"""The checks on a synchronous machine's angle, windings and gate.

It has no dc link, and no limit on its current in a transient: its windings take minutes to heat.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf

import numpy as np

from synth.confirmation.checks import Check
from synth.confirmation.names import Kind
from synth.confirmation.tracking import SETTLING_S
from synth.design.model import Design
from synth.emt import Trace
from synth.emt.trace import Limit
from synth.linear.response import forced_response
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.envelope import rated_field_pu
from synth.plant.model import Plant

WHILE_IT_LASTS = {Kind.LASTING_STATOR: 1.05, Kind.LASTING_FIELD: 1.05}
# The first cycles of a step are the impedances' and not the design's, so a limit may act that long.
_IN_A_DISTURBANCE = {Kind.LOAD_ANGLE: 90.0, Kind.FIELD_LIMIT: SETTLING_S, **WHILE_IT_LASTS}
_OF_A_GATE = {Kind.GATE_RANGE: 1.0, Kind.GATE_RATE: SETTLING_S}
_LIMITS = _IN_A_DISTURBANCE | _OF_A_GATE
_LAST_S = 1.0
_WAITS_S = np.linspace(0, 300, 1201)
_SETTLED, _TAKEN_OVER = 0.002, 0.01  # of the droop's power

Measure = Callable[[int, Converter], float]


def machine_limits(plant: Plant) -> dict[Kind, float]:
    """Of the checks that `machine_checks` makes."""
    return (
        _LIMITS if plant.has_turbine.any() else _IN_A_DISTURBANCE if plant.is_machine.any() else {}
    )


def gate_mw(trace: Trace, k: int, unit: Converter) -> Array:
    """How far a turbine's gate has moved, as the steady power that this gives."""
    assert unit.machine
    gate = trace[f"unit{k + 1}_gate_pu"]
    return np.asarray((gate - gate[0]) * unit.machine.turbine_pu * unit.rating_mva)


def longest_stroke_s(plant: Plant) -> float:
    """How long the slowest gate takes through its range, within reason."""
    machines = ((unit, unit.machine) for unit in plant.units if unit.machine)
    strokes_s = (sum(u.reserve_mw) / u.rating_mva / own.ramp_pu_per_s for u, own in machines)
    return min(max(strokes_s, default=0.0), float(_WAITS_S[-1]))


def gate_settling_s(design: Design) -> float:
    """How much later the plant's power may settle where the turbines leave their linear models.

    Away from its design point, water adds up to about T_w times the rate of its share.
    """
    late_s = (
        _last_s(unit.machine.water_s * np.abs(np.gradient(share, _WAITS_S)) > _SETTLED)
        for unit, share in _shares_after_a_step(design)
        if unit.machine
    )
    return float(np.ceil(max([longest_stroke_s(design.plant), *late_s])))


def taking_over_s(design: Design) -> float:
    """How long the converters cover for the turbines, and so rely on their own room."""
    covered = sum(np.abs(share - share[-1]) for _, share in _shares_after_a_step(design))
    return max(_last_s(np.asarray(covered) > _TAKEN_OVER), gate_settling_s(design))


def _shares_after_a_step(design: Design) -> Iterator[tuple[Converter, Array]]:
    for k in np.flatnonzero(design.plant.has_turbine):
        share = forced_response(design.units[k].m, _WAITS_S[1], np.ones((len(_WAITS_S), 1)))
        yield design.plant.units[k], share[:, 0]


def _last_s(is_off: Array) -> float:
    return float(np.ceil((_WAITS_S * is_off).max()))


def machine_checks(plant: Plant, trace: Trace) -> Iterator[Check]:
    """In a disturbance that the plant was designed for."""
    if plant.has_turbine.any():
        yield from _gate_checks(plant, trace)
    if not plant.is_machine.any():
        return

    def load_angle_deg(k: int, _: Converter) -> float:
        return float(np.abs(trace[f"unit{k + 1}_load_angle_deg"]).max())

    found = "reaches a load angle of {:.3g}°"
    remedy = "lower the dispatch of {} or the disturbance, or let it absorb less reactive power"
    yield _worst(plant, Kind.LOAD_ANGLE, load_angle_deg, found, remedy)
    found = "has its exciter at a limit for {:.2f} s"
    remedy = (
        "widen least_pu and most_pu of the exciter of {}, or lower its gain or the reactive step"
    )
    yield _worst(plant, Kind.FIELD_LIMIT, lambda k, _: trace.extremes[k].forced_s, found, remedy)
    yield from lasting_checks(plant, trace)


def lasting_checks(plant: Plant, trace: Trace, online: Array | bool = True) -> Iterator[Check]:
    """Over the last second, what the windings would have to carry for good."""
    if not (among := plant.is_machine & online).any():
        return
    is_last = trace.time_s >= trace.time_s[-1] - _LAST_S

    def stator(k: int, unit: Converter) -> float:
        return float(trace[f"unit{k + 1}_current_pu"][is_last].mean() / unit.current_limit_pu)

    def field(k: int, unit: Converter) -> float:
        return float(trace[f"unit{k + 1}_field_pu"][is_last].mean() / rated_field_pu(unit))

    remedy = "give {} more rating_mva, or lower its power or the reactive power"
    found = "ends with {:.0%} of its stator's current limit"
    yield _worst(plant, Kind.LASTING_STATOR, stator, found, remedy, among)
    found = "ends with {:.0%} of its rated field"
    yield _worst(plant, Kind.LASTING_FIELD, field, found, remedy, among)


def _gate_checks(plant: Plant, trace: Trace) -> Iterator[Check]:
    """A gate without headroom has no share, and the losses alone move it against its stop."""

    def stopped_at_s(k: int, unit: Converter) -> float:
        return trace.extremes[k].limited_at_s.get(Limit.GATE, inf) if unit.takes_part else inf

    def of_the_room(k: int, unit: Converter) -> float:
        moved_mw = np.outer([-1, 1], gate_mw(trace, k, unit)).max(axis=1)
        return float(max(moved_mw / unit.reserve_mw)) if unit.takes_part else 0.0

    remedy = "give {} more power_range_mw, or add to the converters, or lower the disturbance"
    found = "moves its {inlet} by {:.0%} of its room"
    check = _worst(plant, Kind.GATE_RANGE, of_the_room, found, remedy, plant.has_turbine)
    when_s, name, inlet = min(
        (stopped_at_s(k, u), u.name, u.inlet) for k, u in enumerate(plant.units)
    )
    if when_s < inf:
        found = f'the {inlet} of "{name}" reaches the end of its range at {when_s:.3f} s'
        check = replace(check, passed=False, finding=found)
        check = check.or_else(remedy.format(f'"{name}"'), name)
    yield check
    found = "has its {inlet} at its largest rate for {:.2f} s"
    remedy = "give {} more ramp_limit_mw_per_s, or add to the converters, or lower the disturbance"
    yield _worst(
        plant,
        Kind.GATE_RATE,
        lambda k, _: trace.extremes[k].hurried_s,
        found,
        remedy,
        plant.has_turbine,
    )


def _worst(
    plant: Plant, kind: Kind, measure: Measure, found: str, remedy: str, among: Array | None = None
) -> Check:
    """Among the machines, unless others are marked."""
    positions = np.flatnonzero(plant.is_machine if among is None else among).tolist()
    units = plant.units
    value, name, inlet = max(
        (measure(k, units[k]), units[k].name, units[k].inlet) for k in positions
    )
    check = Check.at_most(
        kind, value, _LIMITS[kind], f'"{name}" {found.format(value, inlet=inlet)}'
    )
    return check.or_else(remedy.format(f'"{name}"'), name)
