"""The reserve that a plant offers under an operator's rules, and the tests that measure it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isclose, tau
from typing import Self

import numpy as np

from synth.base.errors import Refusal
from synth.design.demand import Demand
from synth.design.target import DesiredResponse
from synth.linear.response import running_integral
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.problem.model import Problem
from synth.problem.rules import Rules

CYCLES = 2  # of each sine, of which the last is measured
_APPROACH_S, _REST_S = 4.0, 6.0  # to the start of the band, and there
_CROSSING_S = 2.0  # through the band, where no ramp is stated
_RETURN_S = 10.0  # from the ramp's end to that of the band
_LEAD_IN_S = 60.0  # at the centre of the sines
_MEAN_S = 0.1  # over which a power is read
_POINTS_PER_CYCLE = 72

Course = tuple[Array, Array]
"""Times, and the frequency's deviation in Hz, which is straight between them."""


@dataclass(frozen=True)
class Reserve:
    """A sign is that of the plant's power: +1 is upwards, as the frequency falls."""

    rules: Rules
    mw_per_hz: float  # of the droop
    signs: tuple[int, ...]  # that the plant offers

    @classmethod
    def of(cls, problem: Problem, rules: Rules | None = None) -> Self | None:
        """Under the problem's own rules, unless others are given. None without either."""
        target, system = problem.target, problem.system
        if not ((rules := rules or target.rules) and target.frequency_droop_percent):
            return None
        mw_per_hz = 100 / target.frequency_droop_percent * system.base_mva / system.frequency_hz
        limits_mw = target.response_limit_mw
        down, up = limits_mw if isinstance(limits_mw, tuple) else (limits_mw, limits_mw)
        return cls(rules, mw_per_hz, tuple(x for x, mw in ((1, up), (-1, down)) if mw != 0))

    @property
    def mw(self) -> float:
        return self.mw_per_hz * self.rules.width_hz

    @property
    def text(self) -> str:
        """For people."""
        way = "upwards" if self.signs == (1,) else "downwards"
        return f"{self.mw:.4g} MW {'each way' if self.signs[1:] else way}"

    def require_fit(self, plant: Plant) -> None:
        for misfit in self.misfits(plant):
            raise Refusal(f"the target does not fit its rules: {misfit}")

    def misfits(self, plant: Plant) -> Iterator[str]:
        """Where the target is not one for these rules. Each is a sentence with its remedy."""
        rules, limits, name = self.rules, plant.droop_limits, f'"{self.rules.name}"'
        if plant.frequency_hz != rules.frequency_hz:
            yield (
                f"{name} is for a grid of {rules.frequency_hz:g} Hz, and this one has "
                f"{plant.frequency_hz:g}. State rules for this grid in a file."
            )
        if not isclose(limits.dead_band_hz, start_hz := rules.band_hz[0]):
            yield (
                f"{name} acts from {start_hz:g} Hz off nominal, and the droop from "
                f"{limits.dead_band_hz:g}. Set frequency_deadband_hz = {start_hz:g}."
            )
        if len(self.signs) < 1 + self.is_two_sided:
            ways = "both ways" if self.is_two_sided else "one way at least"
            yield f"{name} acts {ways}, and response_limit_mw has a 0. Raise it to {self.mw:.4g}."
        limit_mw = min((limits.response_mw[sign > 0] for sign in self.signs), default=np.inf)
        if limit_mw < self.mw * (1 + rules.steady_state.least) / 2:
            percent = 100 * plant.base_mva / plant.frequency_hz * rules.width_hz / limit_mw
            yield (
                f"over the band of {name} the droop gives {self.mw:.4g} MW, and response_limit_mw "
                f"cuts that to {limit_mw:g}, against the rule on the steady state. Raise it to "
                f"{self.mw:.4g}, or set frequency_droop_percent = {percent:.4g} to offer "
                f"{limit_mw:g} MW."
            )

    @property
    def is_two_sided(self) -> bool:
        """Whether its sines pass through the nominal frequency."""
        sines = self.rules.sines
        return bool(sines and sines.centre_hz < sines.amplitude_hz)

    @property
    def start_s(self) -> float:
        """Of the ramp, in `crossing`."""
        return _APPROACH_S + _REST_S if self.rules.band_hz[0] else 1.0

    @property
    def end_s(self) -> float:
        """When the steady state is read."""
        return self.start_s + self.rules.steady_state.after_s

    def crossing(self, sign: int) -> Course:
        """To the start of the band, along any ramp, and to the band's end, where it stays."""
        (start_hz, end_hz), ramp, start_s = self.rules.band_hz, self.rules.ramp, self.start_s
        points = [(0.0, 0.0), *[(_APPROACH_S, start_hz)] * bool(start_hz), (start_s, start_hz)]
        if ramp:
            length_s = min((ramp.to_hz - start_hz) / ramp.rate_hz_per_s, ramp.after_s + _MEAN_S)
            to_hz, read_s = start_hz + length_s * ramp.rate_hz_per_s, start_s + ramp.after_s
            points += [(start_s + length_s, to_hz), (read_s + 1, to_hz)]
        points.append((points[-1][0] + (_RETURN_S if ramp else _CROSSING_S), end_hz))
        time_s, off_hz = np.array(points).T
        return time_s, -sign * off_hz

    def read(self, time_s: Array, power_mw: Array, sign: int) -> Array:
        """Of `crossing`, along the last axis: the steady power, and the ramp's power and energy.

        They count from the power before the ramp, and in reserves.
        """
        energy_mj = running_integral(power_mw, time_s)

        def until(at_s: float) -> Array:
            k = int(np.clip(np.searchsorted(time_s, at_s), 1, len(time_s) - 1))
            part = (at_s - time_s[k - 1]) / (time_s[k] - time_s[k - 1])
            return np.asarray((1 - part) * energy_mj[..., k - 1] + part * energy_mj[..., k])

        def mean(from_s: float, to_s: float) -> Array:
            return (until(to_s) - until(from_s)) / (to_s - from_s)

        start_s, after_s = self.start_s, self.rules.ramp.after_s if self.rules.ramp else 1.0
        read_s, before_mw = start_s + after_s, mean(start_s - 1, start_s)
        readings = (
            mean(self.end_s - 1, self.end_s) - before_mw,
            mean(read_s - _MEAN_S / 2, read_s + _MEAN_S / 2) - before_mw,
            (mean(start_s, read_s) - before_mw) * after_s,
        )
        return np.asarray(sign * np.stack(readings, axis=-1) / self.mw)

    def read_inertia(self, mj_per_hz: float, s: Array) -> Array:
        """What an ideal inertia adds to F(s), and then to `read` for each sign."""
        time_s, hertz = self.crossing(1)
        time_s, hertz = np.append(time_s, self.end_s), np.append(hertz, hertz[-1])
        power_mw = np.repeat(-mj_per_hz * np.diff(hertz) / np.diff(time_s), 2)
        crossing = self.read(np.repeat(time_s, 2)[1:-1], power_mw, 1)
        return np.append(s * mj_per_hz / self.mw_per_hz, np.tile(crossing, len(self.signs)))

    @property
    def sine_signs(self) -> tuple[int, ...]:
        """Sines about the nominal frequency serve both ways."""
        if not (sines := self.rules.sines):
            return ()
        return self.signs if sines.centre_hz else self.signs[:1]

    @cached_property
    def sine_ends_s(self) -> Array:
        """Where the first of `sines` starts, and where each ends."""
        sines = self.rules.sines
        assert sines
        lead_in_s = _LEAD_IN_S if sines.centre_hz else 1.0
        return np.cumsum([lead_in_s, *(CYCLES * period_s for period_s in sines.periods_s)])

    def sines(self, sign: int) -> Course:
        """One after the other, from the shortest period on."""
        sines = self.rules.sines
        assert sines
        ends_s, count = self.sine_ends_s, CYCLES * _POINTS_PER_CYCLE
        parts = np.arange(1, count * len(sines.periods_s) + 1) / count
        time_s = np.interp(parts, np.arange(len(ends_s)), ends_s)
        off_hz = sines.centre_hz + sines.amplitude_hz * np.sin(tau * CYCLES * parts)
        lead_in_s, lead_in_hz = [0, ends_s[0] / 6, ends_s[0]], [0, sines.centre_hz, sines.centre_hz]
        return np.append(lead_in_s, time_s), -sign * np.append(lead_in_hz, off_hz)

    def read_sines(self, time_s: Array, power_mw: Array, sign: int) -> Array:
        """F at each period, from the longest down: the fundamental of its last cycle.

        What does not repeat over that cycle is taken for a straight drift.
        """
        sines = self.rules.sines
        assert sines
        parts = np.linspace(0, 1, 16 * _POINTS_PER_CYCLE + 1)
        cycles_s = self.sine_ends_s[1:, None] - np.outer(sines.periods_s, 1 - parts)
        waves_mw = np.interp(cycles_s, time_s, power_mw)
        waves_mw -= np.outer(waves_mw[:, -1] - waves_mw[:, 0], parts)
        phasors_mw = 2j * (waves_mw * np.exp(-1j * tau * parts))[:, :-1].mean(axis=1)
        return np.asarray(sign * phasors_mw[::-1] / (self.mw_per_hz * sines.amplitude_hz))

    @property
    def horizon_s(self) -> float:
        """So long that `crossing` takes as much energy as any test."""
        if not (sines := self.rules.sines):
            return self.end_s
        part = (sines.centre_hz - self.rules.band_hz[0]) / self.rules.width_hz
        return max(self.end_s, self.start_s + part * float(self.sine_ends_s[-1]))

    def demands(self, plant: Plant, target: DesiredResponse) -> list[Demand]:
        """`crossing` for each sign, and then the sines if they swing by more than the band."""
        demands = [
            Demand(plant, target, *self.crossing(sign), self.horizon_s, stays=True)
            for sign in self.signs
        ]
        if (sines := self.rules.sines) and 2 * sines.amplitude_hz > self.rules.width_hz:
            for time_s, deviation_hz in map(self.sines, self.sine_signs):
                demands.append(Demand(plant, target, time_s, deviation_hz, time_s[-1], stays=False))
        return demands
