"""What a host may set in a library or an FMU, and within which range.

A parameter moves no gain, and cannot take a unit out of the envelope or onto a law that was not
proved. Every converter's library has the same ones in the same order, so that one can replace
another, and so has every machine's.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import product
from math import inf
from typing import NamedTuple

import numpy as np

from synth.base.errors import Refusal
from synth.control.records import Settings
from synth.design.protection import CURVES, FREQUENCY_MARGIN_PU, VOLTAGE_MARGIN_PU, farthest_level
from synth.export.job import Job
from synth.files.schema import ends
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.envelope import at_voltage, need
from synth.problem.protection import TIMES_S

NO_LIMIT_MW = 1e6
_WIDEST_DEAD_BAND_PU = 0.002
_CURRENT_MARGIN = 1.02
_DIGITS = 6  # so that a host's form shows a value whole
_OF_PROTECTION = "a trip must not come at rest"


class Parameter(NamedTuple):
    name: str
    group: str
    meaning: str
    unit: str
    member: str  # of the settings, which is the value times the factor
    factor: float
    default: float
    least: float
    most: float
    why: str  # of its range, or what in the problem sets that
    is_flag: bool


class _Range(NamedTuple):
    least: float
    most: float
    why: str


_WAIT = _Range(0, 100, "it is in s")


class _Group(NamedTuple):
    name: str
    settings: Settings

    def of(
        self, name: str, meaning: str, unit: str, member: str, allowed: _Range, factor: float = 1.0
    ) -> Parameter:
        """Its default is the setting, and always within its range."""
        value = reduce(getattr, member.split("."), self.settings)
        assert isinstance(value, int | float)
        default = min(value / factor, NO_LIMIT_MW) if factor else NO_LIMIT_MW
        least, most = allowed[:2] if allowed.least <= allowed.most else (default, default)
        figures = (
            float(f"{x:.{_DIGITS}g}") + 0.0
            for x in (default, min(least, default), max(most, default))
        )
        shown, least, most = figures
        is_flag = isinstance(value, bool)
        return Parameter(
            name, self.name, meaning, unit, member, factor, shown, least, most, allowed.why, is_flag
        )


def _stated(key: str, least: float, most: float, is_there: bool = True) -> _Range:
    """Without the key in the problem, the parameter is fixed."""
    if is_there:
        return _Range(least, most, f"the design was confirmed for its {key}")
    return _Range(inf, -inf, f"it has no effect, or was not proved, without {key}")


def parameters(job: Job) -> list[list[Parameter]]:
    """Of each unit."""
    currents = _resting_currents(job)

    def of_unit(unit: Converter, settings: Settings, current: float) -> Iterator[Parameter]:
        yield from _set_points(job, unit, _Group("Start", settings))
        if unit.machine:
            meaning = "Time for which the voltage must be up, after a start on a dead circuit"
            yield _Group("Start", settings).of("wait_s", meaning, "s", "start_up.wait_s", _WAIT)
            yield from _power_limits(unit, _Group("Limits", settings))
            yield from _droop_limits(job, _Group("Limits", settings))
            return
        yield from _start(job, _Group("Start", settings))
        yield from _limits(job, unit, _Group("Limits", settings), current)
        yield from _protection(job, unit, _Group("Protection", settings))

    return [*map(list, map(of_unit, job.design.plant.units, job.settings, currents))]


def _set_points(job: Job, unit: Converter, group: _Group) -> Iterator[Parameter]:
    plant, after = job.design.plant, "after a start on a dead circuit"
    dispatch = np.divide(unit.dispatch_range_mw, unit.rating_mva)
    allowed = _stated("dispatch_range_mw", *dispatch)
    if unit.available_mw is not None:
        allowed = _Range(0, 0, "the unit follows the input p_available, and p_offset curtails it")
    yield group.of("p_set", f"Active power {after}, on the rating", "pu", "start_up.p_set", allowed)
    reactive = np.divide(plant.reactive_range_mvar or (0, 0), plant.rating_mva)
    allowed = _stated("reactive_range_mvar", *reactive)
    yield group.of(
        "q_set", f"Reactive power {after}, on the rating", "pu", "start_up.q_set", allowed
    )
    allowed = _stated("voltage_pu", *job.design.problem.pcc_voltages_pu)
    yield group.of(
        "v_set", f"Set point of the PCC's voltage {after}", "pu", "start_up.v_set", allowed
    )


def _start(job: Job, group: _Group) -> Iterator[Parameter]:
    plant = job.design.plant
    allowed = (
        _Range(0, 1, "it is a switch") if plant.may_island else _stated("islanding", 1, 0, False)
    )
    meaning = "1: a grid-forming unit ramps up a bus that stays dead. 0: it waits for a grid"
    yield group.of("black_start", meaning, "1", "start_up.black_start", allowed)
    for name, meaning, least_s, most_s in (
        ("wait_s", "Time to wait for a grid before a black start", *_WAIT[:2]),
        ("ramp_s", "Time in which a black start ramps up the voltage", 0.2, 10),
        ("approach_s", "Time from being in step to being at the set points", 0.1, 100),
    ):
        yield group.of(
            name, meaning, "s", f"start_up.{name}", _Range(least_s, most_s, "it is in s")
        )


def _limits(job: Job, unit: Converter, group: _Group, resting_pu: float) -> Iterator[Parameter]:
    own = group.settings
    why = "the design needs its rating, and its largest current at rest, within current_limit_pu"
    needed_pu = max(_CURRENT_MARGIN * resting_pu, 1.0)
    allowed = _Range(min(needed_pu, own.current_limit), own.current_limit, why)
    yield group.of("current_limit", "Largest current", "pu", "current_limit", allowed)
    yield from _power_limits(unit, group)
    allowed = _stated("charge_range_percent", *unit.charge_range)
    allowed = allowed if own.capacity_s else _stated("capacity_mwh", 0, 1, False)
    yield group.of("charge_min", "Least state of charge", "1", "least_charge", allowed)
    yield group.of("charge_max", "Largest state of charge", "1", "most_charge", allowed)
    yield from _droop_limits(job, group)


def _power_limits(unit: Converter, group: _Group) -> Iterator[Parameter]:
    own = group.settings
    key, base = "headroom_mw", "from the power at the release, on the rating"
    if own.absolute_limits:
        key, base = "power_range_mw", "on the rating"
    base += ". It tells the governor what the servo keeps" * bool(unit.machine)
    allowed = _stated(key, -own.headroom_down, own.headroom_up)
    yield group.of("p_min", f"Least active power, {base}", "pu", "headroom_down", allowed, -1)
    yield group.of("p_max", f"Largest active power, {base}", "pu", "headroom_up", allowed)


def _droop_limits(job: Job, group: _Group) -> Iterator[Parameter]:
    plant, own = job.design.plant, group.settings
    limits, nominal_hz = plant.droop_limits, plant.frequency_hz
    widest_hz = _WIDEST_DEAD_BAND_PU * nominal_hz
    allowed = _stated("frequency_deadband_hz", 0, widest_hz, bool(limits.dead_band_hz))
    meaning = "Dead band of the frequency droop"
    yield group.of("dead_band_hz", meaning, "Hz", "droop.dead_band", allowed, 1 / nominal_hz)
    for side, size_mw in zip(("down", "up"), limits.response_mw, strict=True):
        allowed = _stated("response_limit_mw", 0, size_mw, size_mw < inf)
        meaning = f"The most that the droop asks of the whole plant, {side}wards"
        factor = own.droop.per_power / plant.base_mva
        yield group.of(
            f"response_{side}_mw", meaning, "MW", f"droop.response_{side}", allowed, factor
        )
    for way, size_mw in zip(("import", "export"), map(abs, limits.pcc_range_mw), strict=True):
        allowed = _stated(key := f"{way}_limit_mw", 0, size_mw, size_mw < inf)
        meaning = f"The whole plant's largest {way} at the PCC"
        yield group.of(key, meaning, "MW", f"droop.{way}_limit", allowed, 1 / plant.base_mva)


def _protection(job: Job, unit: Converter, group: _Group) -> Iterator[Parameter]:
    switch, times = _Range(0, 1, "it is a switch"), _Range(*TIMES_S, "it is in s")
    yield group.of("protection", "1: the stages act. 0: none does", "1", "protection.is_on", switch)
    for key in CURVES:
        (word, quantity), is_over = key.split("_"), key.startswith("over")
        base, symbol, rest = job.design.plant.frequency_hz, "Hz", 1.0
        margin = FREQUENCY_MARGIN_PU
        if quantity == "voltage":
            base, symbol, rest = 1.0, "pu", job.design.problem.pcc_voltages_pu[is_over]
            margin = VOLTAGE_MARGIN_PU + unit.sight.error_pu
        nearest = round(rest + (margin if is_over else -margin), 3)
        least, most = sorted(base * level for level in (nearest, farthest_level(key)))
        levels = _Range(least, most, _OF_PROTECTION)
        for number, stage in enumerate(vars(getattr(group.settings.protection, key)), start=1):
            name, member = f"{word[0]}{quantity[0]}{number}", f"protection.{key}.{stage}"
            meaning = f"of {word}-{quantity} stage {number}"
            level = f"{name}_{symbol.lower()}", f"Level {meaning}", symbol, f"{member}.level"
            yield group.of(*level, levels, 1 / base)
            yield group.of(f"{name}_s", f"Time {meaning}", "s", f"{member}.time_s", times)


def _resting_currents(job: Job) -> Array:
    """Each unit's largest, at the corners of the ranges."""
    plant = job.design.plant
    limits, largest = plant.column("current_limit_pu"), np.zeros(len(plant.units))
    for powers_mw, reactive_mvar, voltage_pu in product(
        plant.column("dispatch_range_mw").T,
        set(ends(plant.reactive_range_mvar)) if plant.reactive_range_mvar else [None],
        set(job.design.problem.pcc_voltages_pu),
    ):
        there = replace(plant.dispatched(powers_mw), reactive_mvar=reactive_mvar)
        try:
            largest = np.maximum(largest, limits * need(at_voltage(there, voltage_pu)).current)
        except Refusal:  # no power flow, so no lower limit is known to do
            return limits
    return largest
