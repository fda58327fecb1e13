"""Which points belong to the envelope, and what each of them asks of the units."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from synth.base.errors import Refusal
from synth.control.capability_chart import MOST_UNDER_EXCITED, PER_TAN_LOAD_ANGLE, Chart
from synth.linear.system import Array
from synth.plant.collector import OperatingPoint
from synth.plant.converter import Converter
from synth.plant.model import Plant, Source

SOURCE_RANGE_PU = (0.8, 1.2)  # a point that needs a source outside it is left out
RATED_POWER_FACTORS = (0.8, 0.95)  # a generator's is its most power over its rating, within these
RATED_UP_TO_PU = 1.05  # the voltage at which its field must still give the rated power
_ROUNDING = 1e-9
_LEVELS = 21  # of the dispatch, along each edge of a capability
NO_FLOW = 10.0  # the need at a point without a power flow: more than any converter has


class Need(NamedTuple):
    """Of each unit's bridge in the steady state, as parts of its limits.

    A machine's are those of its stator and of its excitation.
    """

    current: Array
    voltage: Array

    @property
    def largest(self) -> float:
        return float(np.max(self))


def rated_power_pu(unit: Converter) -> complex:
    """A machine's p + jq at its rated point, which sizes its field winding."""
    assert unit.machine
    most_pu = unit.power_range_mw[1] / unit.rating_mva if unit.power_range_mw else 1.0
    power = np.clip(most_pu, *RATED_POWER_FACTORS) * unit.machine.has_turbine
    return complex(power, np.sqrt(1 - power**2))


def rated_field_pu(unit: Converter) -> float:
    assert unit.machine
    current = rated_power_pu(unit).conjugate() / RATED_UP_TO_PU
    return unit.machine.at_rest(RATED_UP_TO_PU, current).field


def chart_of(unit: Converter) -> Chart:
    """A converter's is empty."""
    if not unit.machine:
        return Chart(0.0, 0.0, 0.0, 0.0)
    *_, xd, _, xq = unit.machine.sheet.reactances_pu
    return Chart(unit.current_limit_pu, abs(rated_power_pu(unit) + 1j / xd), 1 / xd, 1 / xq)


def has_envelope(plant: Plant) -> bool:
    """Before format 3, a plant is described at one operating point."""
    return plant.reactive_range_mvar is not None


def pcc_power_mva(plant: Plant, point: OperatingPoint | None = None) -> complex:
    """P + jQ that the plant delivers, at its own point unless another is given."""
    point = point or plant.point
    return complex(point.node_voltage_pu[0] * np.conj(point.delivered_pu)) * plant.base_mva


def at_voltage(plant: Plant, voltage_pu: float) -> Plant:
    is_there = voltage_pu == plant.pcc_voltage_pu
    return plant if is_there else replace(plant, pcc_voltage_pu=voltage_pu)


def source_voltage_pu(plant: Plant, source: Source) -> complex:
    """What that grid's source must be, for the PCC to be at its voltage and at angle 0."""
    delivered_pu = at_voltage(plant, source.voltage_pu).point.delivered_pu
    return source.voltage_pu - source.impedance_pu(plant.size_pu) * delivered_pu


def is_inside(plant: Plant, source: Source) -> bool:
    """Whether the plant's own point on this grid is one of the envelope.

    It is if it has a power flow, keeps the export and import limits, and needs a source within
    `SOURCE_RANGE_PU`. Whether the converters can hold it is for `need` to say.
    """
    plant = at_voltage(plant, source.voltage_pu)
    try:
        power_mw, source_pu = pcc_power_mva(plant).real, abs(source_voltage_pu(plant, source))
    except Refusal:
        return False
    (least_mw, most_mw), (least_pu, most_pu) = plant.droop_limits.pcc_range_mw, SOURCE_RANGE_PU
    is_allowed = least_mw - _ROUNDING <= power_mw <= most_mw + _ROUNDING
    return is_allowed and least_pu <= source_pu <= most_pu


def need(plant: Plant, point: OperatingPoint | None = None) -> Need:
    """With i = i_o + jCv and e = v + (R + jL)i, and every dc link at its rated voltage."""
    point = point or plant.point
    R, L, C = plant.column("filter_as_built").T * [plant.column(f"filter_{x}_pu") for x in "rlc"]
    v = point.terminal_voltage_pu
    i = point.current_pu / plant.column("size_pu") + 1j * C * v
    e = v + (R + 1j * L) * i
    limits = map(plant.column, ("current_limit_pu", "modulation_limit_pu"))
    found = Need(*(np.abs(value) / limit for value, limit in zip((i, e), limits, strict=True)))
    for k in np.flatnonzero(plant.is_machine):
        found.voltage[k] = max(excitation_needs(plant.units[k], complex(v[k]), complex(i[k])))
    return found


def excitation_needs(unit: Converter, voltage: complex, current: complex) -> tuple[float, ...]:
    """As parts of a machine's limits: of under-excitation, of its field, and of its exciter."""
    assert unit.machine
    chart, power, level = (
        chart_of(unit),
        voltage * current.conjugate(),
        max(abs(voltage), _ROUNDING),
    )
    by_angle = (PER_TAN_LOAD_ANGLE * abs(power.real) - power.imag) / chart.per_xq
    under = max(by_angle, -power.imag / (MOST_UNDER_EXCITED * chart.per_xd)) / level**2
    on_the_chart = abs(power / level + 1j * level * chart.per_xd) / chart.field_current
    rest, exciter = unit.machine.at_rest(voltage or level, current), unit.machine.sheet.exciter
    ceiling = rest.needed_limits(exciter)[1] / exciter.most_pu if exciter else 0.0
    return under, max(on_the_chart, rest.field / rated_field_pu(unit)), ceiling


def capability_mva(plant: Plant, voltage_pu: float) -> Array:
    """The outline of the P + jQ that the PCC can hold at this voltage: a closed polygon.

    All units move together through their dispatch ranges, and share the reactive power by rating.
    At the edge the first of them reaches its current or modulation limit. It is empty if no
    dispatch fits.
    """
    least, most = plant.column("dispatch_range_mw").T
    levels = np.linspace(0, 1, _LEVELS if (least < most).any() else 1)
    rows = (
        _reactive_ends(plant.dispatched(least + x * (most - least)), voltage_pu) for x in levels
    )
    lower, upper = np.array([row for row in rows if row], complex).reshape(-1, 2).T
    return np.concatenate([lower, upper[::-1], lower[:1]])


def _reactive_ends(plant: Plant, voltage_pu: float) -> list[complex]:
    """The PCC's power with the least and the most reactive power that fits, if any does."""

    def flow(reactive: float) -> OperatingPoint:
        return plant.collector.operating_point(voltage_pu, reactive * plant.column("size_pu"))

    def excess(reactive: float) -> float:
        try:
            return need(plant, flow(reactive)).largest - 1
        except Refusal:
            return NO_FLOW

    span = 2 * float(plant.column("current_limit_pu").max())  # on each unit's rating
    middle = 0.0 if excess(0.0) < 0 else minimize_scalar(excess, bounds=(-span / 2, span / 2)).x
    if excess(middle) >= 0:
        return []
    ends = (brentq(excess, middle, end, xtol=1e-4) for end in (-span, span))
    return [pcc_power_mva(plant, flow(end)) for end in ends]
