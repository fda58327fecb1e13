"""A unit's limits on a power of any course, as families of linear conditions.

The same gauge measures a delivered factor and constrains an unknown one. A power is p + jq in MW
and Mvar, with its times on the last axis and the steady state as the last entry there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from synth.base.identifiers import Identifier
from synth.linear.response import running_integral
from synth.linear.system import Array
from synth.plant.converter import Converter

AT_ONCE_S = 1.0  # over which a ramp limit counts what a factor passes at once
_PARTS_OF_A_SECOND = np.geomspace(1, 0.08, 9)  # one is near half the period of any oscillation
_SHORTEST_WINDOW_S, _WINDOWS_PER_DECADE, _STARTS_PER_WINDOW = 0.02, 7, 20
_ANY = 1e9  # MW
_CAUGHT_UP = 3.0  # lags, after which the power limit says the same


class Limit(Identifier):
    """What can have a price. The first four are those of the utilisation."""

    POWER = "power"
    SOURCE_LAG = "timescale"  # its own amount is the energy of the dc link
    ENERGY = "energy"
    RATING = "rating"
    RAMP = "ramp"
    NOTCH = "notch"
    PIN = "participation"
    PEAK_SHARE = "peak_share"
    UTILISATION = "largest_utilisation"
    STEP_BOUNDS = "step_bounds"
    RULE = "rules"


@dataclass(frozen=True, eq=False)
class Gauge:
    """−down ≤ readings ≤ up. An allowance is a column (up, down), or one such for each reading."""

    limit: Limit
    readings: Callable[[Array, Array], Array]  # linear in the power and in the factor's m(∞)
    allowance: Array
    slopes: dict[Limit, Array]  # its derivative by each amount that it rests on, in MW, MJ or MVA

    def uses(self, power_mva: Array, at_once: Array) -> Array:
        """Of each reading, upwards and downwards."""
        readings = self.readings(power_mva, at_once)
        return np.asarray(np.array([readings, -readings]) / self.allowance)

    def use(self, power_mva: Array, at_once: Array) -> float:
        return float(self.uses(power_mva, at_once).max(initial=0.0))


def _plain(
    limit: Limit, readings: Callable[[Array, Array], Array], up: float, down: float
) -> Gauge:
    return Gauge(limit, readings, np.array([[up], [down]]), {limit: np.ones((2, 1))})


def limit_gauges(
    unit: Converter, time_s: Array, total_mva: Array, each_way: bool = False
) -> Iterator[Gauge]:
    """The four limits of the utilisation, for a share of this total.

    Unless `each_way`, a unit without headroom on one side has none, and storage has its less side.
    """
    up_mw, down_mw = (unit.facing(side).headroom_mw for side in (1, 0))
    has_room = bool(unit.headroom_mw or (each_way and up_mw + down_mw))
    if has_room:  # on a side without any, only the dc link limits
        yield _plain(Limit.POWER, lambda power, _: power.real, up_mw or _ANY, down_mw or _ANY)
    if not has_room:
        link_mj = unit.buffer_mj
        yield _plain(Limit.SOURCE_LAG, lambda p, _: _drawn_mj(p, time_s), link_mj, link_mj)
    elif unit.source_lag_s or not unit.headroom_mw:
        yield _source_lag(unit, time_s)
    if unit.energy_mj and unit.energies_mj:
        energies_mj = unit.energies_mj[::-1] if each_way else (unit.energy_mj, unit.energy_mj)
        yield _plain(Limit.ENERGY, lambda power, _: _drawn_mj(power, time_s), *energies_mj)
    if peak_mva := total_mva[np.abs(total_mva).argmax()]:
        yield _rating(unit, complex(peak_mva / abs(peak_mva)))


def _drawn_mj(power_mva: Array, time_s: Array) -> Array:
    return running_integral(power_mva.real[..., :-1], time_s)


def _source_lag(unit: Converter, time_s: Array) -> Gauge:
    """From any instant on, the source runs towards its limit, and the dc link gives the rest."""
    lag_s = max(unit.source_lag_s, 1e-9)
    starts, ends = _windows(time_s, _CAUGHT_UP * lag_s if unit.headroom_mw else np.inf)
    length_s = time_s[ends] - time_s[starts]
    held_s = -lag_s * np.expm1(-length_s / lag_s)

    def readings(power_mva: Array, _: Array) -> Array:
        drawn_mj = _drawn_mj(power_mva, time_s)
        taken_mj = drawn_mj[..., ends] - drawn_mj[..., starts]
        return np.asarray(taken_mj - held_s * power_mva.real[..., starts])

    gained_s = np.tile(length_s - held_s, (2, 1))
    allowance_mj = np.array(unit.reserve_mw)[::-1, None] * gained_s + unit.buffer_mj
    slopes = {Limit.POWER: gained_s, Limit.SOURCE_LAG: np.ones((2, 1))}
    return Gauge(Limit.SOURCE_LAG, readings, allowance_mj, slopes)


def _windows(time_s: Array, longest_s: float) -> tuple[Array, Array]:
    """The first and last samples of overlapping windows, of each length on a logarithmic axis."""
    longest_s = np.clip(longest_s, _SHORTEST_WINDOW_S, time_s[-1])
    count = 1 + int(np.ceil(_WINDOWS_PER_DECADE * np.log10(longest_s / _SHORTEST_WINDOW_S)))
    starts, ends = [], []
    for length_s in np.geomspace(_SHORTEST_WINDOW_S, longest_s, count):
        first = np.unique(time_s[:-1] // (length_s / _STARTS_PER_WINDOW), return_index=True)[1]
        starts.append(first)
        ends.append(np.searchsorted(time_s, time_s[first] + length_s).clip(max=len(time_s) - 1))
    return np.concatenate(starts), np.concatenate(ends)


def _rating(unit: Converter, direction: complex) -> Gauge:
    """|dispatch + Δs| ≤ rating, with p and q in the ratio that they have at the total's peak."""
    chord_mva = max(unit.rating_mva**2 - (unit.dispatch_mw * direction.imag) ** 2, 1e-12) ** 0.5
    allowance = chord_mva - unit.dispatch_mw * direction.real * np.array([[1], [-1]])
    slopes = {Limit.RATING: np.full((2, 1), unit.rating_mva / chord_mva)}
    return Gauge(
        Limit.RATING,
        lambda power, _: (power[..., :-1] * direction.conjugate()).real,
        allowance.clip(1e-12 * unit.rating_mva),
        slopes,
    )


def ramp_gauge(limit_mw_per_s: float, time_s: Array, total_mva: Array) -> Gauge:
    """The slope at every instant, but for what passes at once; and all change within a second.

    A grid-forming unit must pass something at once, which in a step has no finite slope.
    """

    def readings(power_mva: Array, at_once: Array) -> Array:
        power_mw = power_mva.real[..., :-1]
        slopes = np.diff(power_mw - np.multiply.outer(at_once, total_mva.real[:-1])) / np.diff(
            time_s
        )
        return np.concatenate([slopes, mean_rates(power_mw, time_s)], axis=-1)

    return _plain(Limit.RAMP, readings, limit_mw_per_s, limit_mw_per_s)


def mean_rates(power_mw: Array, time_s: Array) -> Array:
    """The changes within the second before each time, per second. At first the power was 0."""
    changes_mw = []
    for window_s in AT_ONCE_S * _PARTS_OF_A_SECOND:
        earlier = np.searchsorted(time_s, time_s - window_s - 1e-9)
        changes_mw.append(power_mw - power_mw[..., earlier] * (time_s > window_s))
    return np.asarray(np.concatenate(changes_mw, axis=-1) / AT_ONCE_S)
