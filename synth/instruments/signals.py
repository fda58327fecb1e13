"""One run of one test of a suite, and the stretches of it over which a figure is measured."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from synth.confirmation.phasors import Phasors
from synth.confirmation.tracking import averaged
from synth.emt import Trace
from synth.instruments.site import Site
from synth.instruments.suite_file import Criterion, OperatorsTest
from synth.linear.system import Array
from synth.problem.scenario import Fault, VoltageDip

_ROUNDING_S = 1e-9


@dataclass(frozen=True)
class Window:
    criterion: Criterion
    from_s: float
    to_s: float
    event: Any = None  # what the figure is an answer to


@dataclass(frozen=True, eq=False)
class Signals:
    """Powers are in parts of the plant's largest active power."""

    test: OperatorsTest
    site: Site
    trace: Trace

    @cached_property
    def complex_power_pu(self) -> Array:
        """At the PCC or, beside a second plant or a load, at the plant's own terminals."""
        trace, own = self.trace, len(self.site.own.units)
        if self.site.is_alone:
            return trace.pcc("p_pu") + 1j * trace.pcc("q_pu")
        return np.asarray((trace.units("p_pu") + 1j * trace.units("q_pu"))[:, :own].sum(axis=1))

    @cached_property
    def power(self) -> Array:
        return self.complex_power_pu.real / self.site.rated_pu

    @cached_property
    def mean_power(self) -> Array:
        return self.over_a_cycle(self.power)

    @cached_property
    def voltage_pu(self) -> Array:
        return self.over_a_cycle(self.trace.pcc("v_pu"))

    @cached_property
    def phasors(self) -> Phasors:
        return Phasors.of(self.trace, self.site.own.plant.size_pu)

    def during(self, window: Window, signal: Array) -> Array:
        return signal[self.sample_at(window.from_s, after=True) : self.sample_at(window.to_s) + 1]

    def sample_at(self, time_s: float, after: bool = False) -> int:
        """The last one up to this time, or the first from it on."""
        if after:
            return int(np.searchsorted(self.trace.time_s, time_s - _ROUNDING_S))
        return int(np.searchsorted(self.trace.time_s, time_s + _ROUNDING_S)) - 1

    def over_a_cycle(self, signal: Array) -> Array:
        change = averaged(self.trace.time_s, signal - signal[0], 1 / self.trace.frequency_hz)
        return np.asarray(signal[0] + change)

    def windows(self, criterion: Criterion) -> list[Window]:
        """Its own, or one for each fault. After a fault, that lasts until the next event."""
        if criterion.from_s is not None and criterion.to_s is not None:
            cause = self.test.cause_of(criterion)
            return [Window(criterion, criterion.from_s, criterion.to_s, cause)]
        scenario, cycle_s, windows = self.site.scenario, 1 / self.trace.frequency_hz, []
        for fault in (e for e in scenario.events if isinstance(e, Fault | VoltageDip)):
            start_s, end_s = fault.time_s, fault.time_s + fault.duration_s
            if not criterion.is_in_faults:
                later = (e.time_s for e in scenario.events if e.time_s > end_s + cycle_s)
                start_s, end_s = end_s, min(later, default=scenario.duration_s)
            end_s = min(
                end_s, scenario.duration_s, start_s + (criterion.to_cycles or np.inf) * cycle_s
            )
            start_s += (criterion.from_cycles or 0) * cycle_s
            windows.append(Window(criterion, start_s, end_s, fault))
        return windows
