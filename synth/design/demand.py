"""What a change of the grid's frequency asks of the plant, and so of each unit."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from synth.control.droop import RESIDUAL_SLOPE
from synth.design.flat_droop import Shift
from synth.design.operator_terms import reference_source
from synth.design.rotors import beside_the_rotors
from synth.design.schedule import UnitSchedule, droop_gain_pu, transfer_lag
from synth.design.target import DesiredResponse
from synth.linear.response import forced_response, running_integral
from synth.linear.system import Array, System, real_form
from synth.plant.envelope import pcc_power_mva
from synth.plant.model import Plant, Source
from synth.problem.disturbance import Ramp, Trace

LEAD_IN_S = 10.0  # from the nominal frequency to a recording's first sample
_FINEST_S, _COARSEST_S = 0.005, 0.05  # of the samples, while the frequency moves
_USUAL_SAMPLES = 20_000
_SWINGS_FADE_S = 10.0
_TAIL_SAMPLES = 2_000
_KEPT_RESPONSES = 5
_ALIKE = 0.1


def power_per_hertz(
    plant: Plant, target: DesiredResponse, source: Source | None = None, is_flat: bool = False
) -> System:
    """From the grid's frequency to the plant's MW and Mvar, where the droop acts or is flat.

    It is −T_des⁻¹ up to the plant's swing. The target stands behind the impedance of the plant and
    the source, by default the reference one. That is taken at the target's angle, and the voltage
    is held. What rotors give is left out, since no factor divides it.
    """
    impedance_pu = plant.own_impedance_pu() + (source or reference_source(plant)).impedance_pu(
        plant.size_pu
    )
    T, rate = target.T, plant.base_rad_s
    T = T.then(Shift.of(target).where_flat(sets_power=False)) if is_flat else T
    rest = beside_the_rotors(plant, target, T)
    T = rest.then(T)
    y = real_form(np.exp(-1j * np.radians(target.angle_deg)) / abs(impedance_pu))
    to_mva = plant.base_mva * (1.0 if plant.counts_at_pcc else plant.pcc_voltage_pu**2)
    whole = System.of(
        np.block([[T.A, -T.B @ y], [rate * T.C, -rate * T.D @ y]]),
        np.append(np.zeros(T.order + 1), -rate / plant.frequency_hz),
        np.hstack([np.zeros((2, T.order)), [[to_mva], [-to_mva]] * y]),
        np.zeros((2, 1)),
    )
    return whole.then(rest)


def swinging_sources(plant: Plant) -> list[Source]:
    """The reference source, and the plant's own grids against which it would swing differently."""
    reference, own_pu = reference_source(plant), plant.own_impedance_pu()

    def stiffness(source: Source) -> float:
        return 1 / abs(own_pu + source.impedance_pu(plant.size_pu))

    others = (
        x for x in plant.grids.values() if abs(stiffness(x) / stiffness(reference) - 1) > _ALIKE
    )
    return [reference, *others]


def recorded_deviation(trace: Trace, nominal_hz: float) -> tuple[Array, Array]:
    """Times and Hz. The plant starts at rest, so a first sample off nominal is led up to."""
    time_s, deviation_hz = np.array(trace.time_s), np.array(trace.deviation_hz(nominal_hz))
    if not deviation_hz[0]:
        return time_s, deviation_hz
    return np.append(0, time_s + LEAD_IN_S), np.append(0, deviation_hz)


def _travel(signal: Array) -> float:
    return float(np.abs(np.diff(signal, axis=0)).sum())


@dataclass(frozen=True, eq=False)
class Demand:
    """The plant's p + jq for one course of the frequency, with its dead band and limits acting.

    As in `StepShares`, a signal has an entry for each time and one more for the steady state.
    """

    plant: Plant
    target: DesiredResponse
    points_s: Array
    deviation_hz: Array  # straight between the points
    horizon_s: float
    stays: bool  # whether the frequency then stays for good. If not, the last entry is repeated.
    source: Source | None = None  # behind which it moves, if not the reference one
    _recent: dict[bytes, Array] = field(default_factory=dict)

    @classmethod
    def each_way(cls, plant: Plant, target: DesiredResponse, stated: Ramp | Trace) -> list[Self]:
        """On the reference source, where a ramp falls first and then rises; and on the others."""
        reference = cls._each_course(plant, target, stated)
        others = swinging_sources(plant)[1:]
        return [
            *reference,
            *(replace(x, source=at, _recent={}) for at in others for x in reference),
        ]

    @classmethod
    def _each_course(
        cls, plant: Plant, target: DesiredResponse, stated: Ramp | Trace
    ) -> list[Self]:
        if isinstance(stated, Trace):
            points_s, deviation_hz = recorded_deviation(stated, plant.frequency_hz)
            return [cls(plant, target, points_s, deviation_hz, points_s[-1], stays=False)]
        points_s, rise_hz = np.array([0, stated.duration_s]), np.array([0, stated.change_hz])
        return [cls(plant, target, points_s, x * rise_hz, stated.horizon_s, True) for x in (-1, 1)]

    @cached_property
    def time_s(self) -> Array:
        fine_s, coarse_s = self._grids_s
        return np.append(fine_s, coarse_s[coarse_s > fine_s[-1]])

    @cached_property
    def total_mva(self) -> Array:
        return np.asarray(self.filtered(System.gain(1))[0])

    @property
    def droop_peaks_mw(self) -> Array:
        """The most that the droop asks for, down and up."""
        return np.asarray(
            np.maximum(np.outer([-1, 1], self._droop_mw(self.deviation_hz)), 0).max(1)
        )

    def delivered_mva(
        self, m: System, _mv: System | None = None, schedule: UnitSchedule | None = None
    ) -> Array:
        """The voltage is held, so m^v plays no part."""
        power_mva = np.append(m.C, m.D) @ self.filtered(m)
        if schedule and schedule.changes.any():
            power_mva = power_mva + schedule.changes @ self.transferred_mw(schedule.lag_s)
        return np.asarray(power_mva)

    def transferred_mw(self, lag_s: float) -> Array:
        """The droop behind this lag, with a row for where it is down and one for where it is up."""
        if (key := repr(lag_s).encode()) not in self._recent:

            def lagged(time_s: Array) -> Array:
                asked_mw = self._droop_mw(self._sampled_hz(time_s))[:, None]
                return forced_response(transfer_lag(lag_s), time_s[1], asked_mw).T

            row = self._on_its_times(lagged)[0]
            row = np.append(row, self._droop_mw(self.deviation_hz[-1]) if self.stays else row[-1])
            self._recent[key] = np.array([row.clip(max=0), row.clip(min=0)])
        return self._recent[key]

    def filtered(self, m: System) -> Array:
        """The plant's power, as seen on each state of m and on its input."""
        if m.state_key not in self._recent:
            if len(self._recent) >= _KEPT_RESPONSES:
                self._recent.clear()
            states = m.with_states_as_outputs()
            rows = self._on_its_times(partial(self._respond, states))
            steady = states(0)[0].real * self._steady_mva if self.stays else rows[:, -1:]
            self._recent[m.state_key] = np.hstack([rows, steady])
        return self._recent[m.state_key]

    @property
    def _grids_s(self) -> tuple[Array, Array]:
        """Even ones: a fine one while anything swings, and a coarse one for any time after."""
        moving_s = min(self.points_s[-1] + _SWINGS_FADE_S, self.horizon_s)
        step_s = np.clip(moving_s / _USUAL_SAMPLES, _FINEST_S, _COARSEST_S)
        fine_s = np.linspace(0, moving_s, int(np.ceil(moving_s / step_s)) + 1)
        return fine_s, np.linspace(0, self.horizon_s, _TAIL_SAMPLES * (moving_s < self.horizon_s))

    def _on_its_times(self, respond: Callable[[Array], Array]) -> Array:
        fine_s, coarse_s = self._grids_s
        later = [respond(coarse_s)[:, coarse_s > fine_s[-1]]] if len(coarse_s) else []
        return np.hstack([respond(fine_s), *later])

    def _droop_mw(self, deviation_hz: Array) -> Array:
        """What of it can be transferred."""
        per_hz = droop_gain_pu(self.target) * self.plant.base_mva / self.plant.frequency_hz
        return np.asarray(-per_hz * self._acting_hz(deviation_hz))

    def _respond(self, states: System, time_s: Array) -> Array:
        if (key := (len(time_s), time_s[-1])) not in self._totals:
            self._totals[key] = self._total_on(time_s)
        return forced_response(states, time_s[1], self._totals[key]).T

    @cached_property
    def _totals(self) -> dict[tuple[int, float], Array]:
        return {}

    def _total_on(self, time_s: Array) -> Array:
        """The plant swings as on the side where the frequency moves most."""
        deviation_hz = self._sampled_hz(time_s)[:, None]
        acting_hz = self._acting_hz(deviation_hz)
        is_flat = _travel(acting_hz) < _travel(deviation_hz) / 2
        if is_flat:  # what the droop acts on is then the exception, and else what it ignores
            g = Shift.of(self.target).where_flat(sets_power=False)
            deviation_hz += forced_response(g, time_s[1], acting_hz * [0, 1])[:, 1:] - acting_hz
        elif self.plant.droop_limits:
            ignored_hz = self._ignored_hz(deviation_hz)
            deviation_hz -= forced_response(Shift.of(self.target).filter, time_s[1], ignored_hz)
        swinging = power_per_hertz(self.plant, self.target, self.source, is_flat)
        power = forced_response(swinging, time_s[1], deviation_hz)
        has_reactive = np.abs(power[:, 1]).max() > 1e-9 * np.abs(power[:, 0]).max()
        return power @ [[1], [1j]] if has_reactive else power[:, :1]

    def _sampled_hz(self, time_s: Array) -> Array:
        """A recording that is finer than these times is averaged, or its noise would alias."""
        step_s = time_s[1]
        if self.stays or np.median(np.diff(self.points_s)) >= step_s:
            return np.asarray(np.interp(time_s, self.points_s, self.deviation_hz))
        edges_s = np.append(time_s - step_s / 2, time_s[-1]).clip(0)
        areas = np.interp(
            edges_s, self.points_s, running_integral(self.deviation_hz, self.points_s)
        )
        return np.append(0, (np.diff(areas) / np.diff(edges_s))[1:])

    @cached_property
    def _steady_mva(self) -> complex | float:
        acting_hz = self.deviation_hz[-1] - self._ignored_hz(self.deviation_hz[-1])
        p, q = power_per_hertz(self.plant, self.target)(0)[0, :, 0].real * acting_hz
        return complex(p, q) if abs(q) > 1e-9 * abs(p) else float(p)

    def _ignored_hz(self, deviation_hz: Array) -> Array:
        """By the droop: inside its dead band, and beyond its own limit or those of the PCC."""
        return np.asarray((1 - RESIDUAL_SLOPE) * (deviation_hz - self._acting_hz(deviation_hz)))

    def _acting_hz(self, deviation_hz: Array) -> Array:
        limits = self.plant.droop_limits
        if not limits:
            return deviation_hz
        rooms_mw = (np.array(limits.pcc_range_mw) - pcc_power_mva(self.plant).real) * [-1, 1]
        per_mw = Shift.of(self.target).droop_per_power / self.plant.base_mva
        down_hz, up_hz = rooms_mw.clip(0, limits.response_mw) * per_mw * self.plant.frequency_hz
        beyond_hz = deviation_hz - np.clip(deviation_hz, -limits.dead_band_hz, limits.dead_band_hz)
        return np.asarray(np.clip(beyond_hz, -up_hz, down_hz))
