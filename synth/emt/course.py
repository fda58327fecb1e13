"""The course of a source's frequency, which ramps and recordings make of straight pieces."""

import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from synth.emt.kernel.compiling import records
from synth.emt.kernel.source import PIECE
from synth.linear.system import Array
from synth.problem.scenario import FrequencyRamp, FrequencyTrace

InFrequency = FrequencyRamp | FrequencyTrace


@dataclass(frozen=True, eq=False)
class Course:
    """By piece. The first starts at 0, and the last never ends."""

    since_s: Array
    start_hz: Array  # off nominal
    rate_hz_per_s: Array

    @classmethod
    def of(cls, events: Iterable[InFrequency], nominal_hz: float, step_s: float = 0.0) -> Self:
        """A ramp adds to what came before it, and a recording takes its place.

        Given a step, each event starts at the nearest one, and a ramp also ends at one.
        """

        def stepped(time_s: float) -> float:
            return round(time_s / step_s) * step_s if step_s else time_s

        def corners_s(event: InFrequency) -> Array:
            if isinstance(event, FrequencyTrace):
                return stepped(event.time_s) + np.array(event.recording.time_s)
            return np.array([stepped(event.time_s), stepped(event.time_s + event.duration_s)])

        ordered = sorted(events, key=lambda event: (event.time_s, isinstance(event, FrequencyRamp)))
        corners = [corners_s(event) for event in ordered]
        since_s = np.unique(np.concatenate([[0.0], *corners]))
        start_hz, rate = np.zeros((2, len(since_s)))
        for event, own_s in zip(ordered, corners, strict=True):
            later = slice(np.searchsorted(since_s, own_s[0]), None)
            if isinstance(event, FrequencyTrace):
                own_hz = np.array(event.recording.deviation_hz(nominal_hz))
                slopes = np.append(np.diff(own_hz) / np.diff(event.recording.time_s), 0.0)
                start_hz[later], rate[later] = 0.0, 0.0
            else:
                own_hz = event.rate_hz_per_s * (own_s - own_s[0])
                slopes = np.array([event.rate_hz_per_s, 0.0])
            start_hz[later] += np.interp(since_s[later], own_s, own_hz)
            rate[later] += slopes[np.searchsorted(own_s, since_s[later], side="right") - 1]
        return cls(since_s, start_hz, rate)

    def deviation_hz(self, time_s: Array) -> Array:
        k, elapsed_s = self._piece_at(time_s)
        return np.asarray(self.start_hz[k] + elapsed_s * self.rate_hz_per_s[k])

    def angle_rad(self, time_s: Array) -> Array:
        """Against the nominal frame."""
        k, elapsed_s = self._piece_at(time_s)
        mean_hz = self.start_hz[k] + elapsed_s * self.rate_hz_per_s[k] / 2
        return np.asarray(self._start_rad[k] + math.tau * elapsed_s * mean_hz)

    def pieces(self) -> Array:
        """As the loop takes them."""
        return records(
            PIECE,
            len(self.since_s),
            since_s=self.since_s,
            until_s=np.append(self.since_s[1:], sys.float_info.max),  # it assumes finite numbers
            angle_rad=self._start_rad,
            slip_rad_s=math.tau * self.start_hz,
            ramp_rad_s2=math.tau * self.rate_hz_per_s,
        )

    @cached_property
    def _start_rad(self) -> Array:
        lengths_s = np.diff(self.since_s)
        turns = lengths_s * (self.start_hz[:-1] + lengths_s * self.rate_hz_per_s[:-1] / 2)
        return np.asarray(math.tau * np.append(0.0, np.cumsum(turns)))

    def _piece_at(self, time_s: Array) -> tuple[Array, Array]:
        """At a corner, the one that ends there."""
        k = np.maximum(np.searchsorted(self.since_s, time_s) - 1, 0)
        return k, time_s - self.since_s[k]
