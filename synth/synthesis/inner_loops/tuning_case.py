"""Finding one converter's settings by least squares on the damping of its modes.

This part is not convex, but it is small. It only steers: the proof and the confirmation judge.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from synth.design.model import UnitDesign
from synth.design.target import DesiredResponse
from synth.linear.response import frequency_response
from synth.linear.system import Array, System
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.smallsignal.closed_loop import ClosedLoop, on_a_fixed_node
from synth.smallsignal.modes import fast_modes
from synth.units.inner_loops import InnerLoops

Range = tuple[float, float, float, float]
"""A setting's least, usual and largest value, and the pull to the usual one."""

FELT_AT = 1j * np.array([10.0, 40.0])
# Each integrator's gain over its proportional one. Faster ones undamp the swings.
_INTEGRAL_PER_S = {"voltage": 2.0, "current": 8.0}
_USUAL_SAMPLES, _MOST_SAMPLES = 20, 32  # in a period of the current loop's bandwidth
# The damping ratio that is aimed at, against a mode's size in rad/s. The swings get far more than
# they need, because the factors will spend some of it.
_AIMED_AT_RAD_S, _AIMS = np.log([100, 300, 2000]), [0.2, 0.15, 0.07]
_LEAST_DAMPING = 0.03
_WORST_MODES = 4
_NEAR_AN_ALIAS, _ALIAS_STEP = 0.3, 0.06  # in half control rates
_OPEN_PU = 10.0
_ROUNDING_COST = 0.05
_SPENT_LOSS = 0.3
_MOST_LEAK_PU = 0.05  # the current beyond the limit in a bolted fault


@dataclass(frozen=True, eq=False)
class TuningCase(ABC):
    """One converter with its outer loop, on the nodes that it must suit."""

    plant: Plant
    target: DesiredResponse
    unit: Converter
    outer: UnitDesign
    impedance_pu: float  # what the case is set up for

    @abstractmethod
    def ranges(self) -> dict[str, Range]:
        """Of each setting that is searched."""

    @abstractmethod
    def misses(self, unit: Converter) -> Iterator[Array]:
        """How far the converter with these loops is from each aim."""

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for cases that lead to the same settings."""
        unit = self.unit
        gains = self.outer.T(FELT_AT) * unit.size_pu ** (-1 if unit.follows else 1)
        return (
            (unit.sample_s, unit.filter_r_pu, unit.filter_l_pu, unit.filter_c_pu, unit.tolerance),
            (unit.impedance_pu, self.impedance_pu, unit.loops, unit.open_settings),
            tuple(np.round(np.array(unit.dispatch_range_mw) / unit.rating_mva, 6)),
            tuple(f"{gain:.2g}" for gain in np.linalg.norm(gains, axis=-1).flat),
        )

    def best_loops(self) -> InnerLoops:
        """From a second start too, if the first leaves a mode poorly damped. In few digits."""
        from scipy.optimize import least_squares  # stated loops need not wait for it

        ranges = {key: row for key, row in self.ranges().items() if key in self.unit.open_settings}
        if not ranges:
            return self.loops_with({})
        least, usual, most, pull = np.array(list(ranges.values())).T

        def misses(x: Array) -> Array:
            loops = self.loops_with(dict(zip(ranges, x.tolist(), strict=True)))
            return np.concatenate(
                [*self.misses(replace(self.unit, loops=loops)), pull * (x - usual)]
            )

        results = []
        for away in (0.03, 0.25):
            start = usual + away * (np.where(usual - least > most - usual, least, most) - usual)
            results.append(
                least_squares(
                    misses,
                    start,
                    bounds=(least, most),
                    x_scale=most - least,
                    ftol=3e-3,
                    max_nfev=30,
                )
            )
            if results[-1].cost < 0.1:
                break
        best = min(results, key=lambda result: result.cost)
        for digits in (2, 3, 4):  # beside a small voltage_kp, a feed-forward gain needs more
            steps = 10 ** (np.floor(np.log10(most)) - digits)
            short = (np.round(best.x / steps) * steps).clip(least, most)
            if (misses(short) ** 2).sum() / 2 <= best.cost + _ROUNDING_COST:
                break
        rounded = {key: float(f"{x:.6g}") for key, x in zip(ranges, short, strict=True)}
        return self.loops_with(rounded)

    def loops_with(self, settings: dict[str, float]) -> InnerLoops:
        """Each integral gain that is open follows its proportional one."""
        loops = replace(self.unit.loops, **settings)
        per_s = _INTEGRAL_PER_S | {"pll": loops.pll_kp / 2}  # a damping ratio of 0.7
        integrals = {
            f"{loop}_ki": float(f"{rate * getattr(loops, f'{loop}_kp'):.12g}")
            for loop, rate in per_s.items()
            if f"{loop}_ki" in self.unit.open_settings
        }
        return replace(loops, **integrals)

    @property
    def current_range(self) -> Range:
        """The current loop stays quick, or it could not hold the current in a fault."""
        per_sample = self.unit.filter_l_pu / (self.unit.sample_s * self.plant.frequency_hz)
        usual = min(per_sample / _USUAL_SAMPLES, 3.0)
        least = usual * _USUAL_SAMPLES / _MOST_SAMPLES
        return float(f"{least:.2g}"), usual, 2.5 * usual, 0.15 / usual

    @cached_property
    def resonance_rad_s(self) -> Array:
        """Where the collector's capacitance may ring, from an island to a stiff grid.

        Above the control rate, no setting matters.
        """
        collector = self.plant.collector
        if not (susceptance := collector.node_admittance_pu.imag.sum()):
            return np.zeros(0)
        own = (1 / (1 / collector.unit_impedance_pu).sum()).imag
        onward = max((1 / collector.parallel_currents_pu().sum()).imag - own, 1e-6 * own)
        ends = self.plant.base_rad_s / np.sqrt(
            susceptance * np.array([own, 1 / (1 / own + 1 / onward)])
        )
        low, high = np.minimum(ends * [0.9, 1.3], 2 * np.pi / self.unit.sample_s)
        return np.geomspace(low, high, 6) if low < high else np.zeros(0)

    def on_a_stiff_node(self, unit: Converter) -> Iterator[Array]:
        """At the ends of its dispatch and its tolerance."""
        least_mw, most_mw = unit.dispatch_range_mw
        for power_mw, side in dict.fromkeys(
            [(least_mw, -unit.tolerance), (most_mw, unit.tolerance)]
        ):
            yield loop_shortfalls(self.loop(unit.at_tolerance(int(np.sign(side))), power_mw))

    def through_the_aliases(self, unit: Converter) -> Array:
        """Behind each impedance at which the filter's resonance is near an alias of itself."""
        loops = (
            self.loop(replace(unit.at_tolerance(side), feeder_pu=feeder_pu))
            for side, feeder_pu in self._near_an_alias
        )
        modes = np.concatenate([[], *(loop.sampled().modes() for loop in loops)])
        return shortfalls(fast_modes(self.plant, modes), 0.5)

    def loop(self, unit: Converter, power_mw: float = 0.0) -> ClosedLoop:
        voltage, current = np.array([[1.0, 0.0], [power_mw / unit.base_mva, 0.0]])
        return on_a_fixed_node(self.plant, unit, self.outer, voltage, current)

    @cached_property
    def _near_an_alias(self) -> list[tuple[int, complex]]:
        """A side of the tolerances, and a feeder. From an open node to a stiff one, it rises."""
        unit, found = self.unit, []
        half_rate_pu = 0.5 / unit.sample_s / self.plant.frequency_hz
        for side in (-1, 1) if unit.tolerance else (0,):
            scale = 1 + side * unit.tolerance
            L, C, x = scale * np.array([unit.filter_l_pu, unit.filter_c_pu, unit.impedance_pu.imag])
            least, most = np.sqrt((1 / L + 1 / (x + np.array([_OPEN_PU, 0]))) / C)
            rings = np.linspace(least, most, 2 + int((most - least) / half_rate_pu / _ALIAS_STEP))
            halves = np.maximum(np.round(rings / half_rate_pu), 1)
            near = rings[np.abs(rings / half_rate_pu - halves) < _NEAR_AN_ALIAS]
            found += [(side, (0.05 + 1j) * feeder) for feeder in 1 / (near**2 * C - 1 / L) - x]
        return found

    def at_the_resonance(self, unit: Converter, ac: System) -> Array:
        """There, the transformer's loss must remain a loss."""
        if not len(omega := self.resonance_rad_s):
            return np.zeros(0)
        impedance = -frequency_response(ac, 1j * omega)[..., 2:4] * unit.size_pu
        least_pu = np.linalg.eigvalsh(impedance + impedance.conj().swapaxes(1, 2))[:, 0] / 2
        return np.asarray(100 * np.maximum(-least_pu - _SPENT_LOSS * unit.impedance_pu.real, 0))


def leak(loops: InnerLoops) -> Array:
    """The current loop must see most of a voltage that collapses."""
    leak_pu = (1 - loops.voltage_feedforward) / loops.current_kp
    return np.array([10 * max(leak_pu - _MOST_LEAK_PU, 0)])


def loop_shortfalls(loop: ClosedLoop, part: float = 1.0, above_rad_s: float = 0.0) -> Array:
    """Of exact sampling, which is the truth, and of the rational model, which must be proved."""
    both = loop.sampled().modes(), np.linalg.eigvals(loop.A)
    return np.asarray(np.maximum(*(shortfalls(m[np.abs(m) >= above_rad_s], part) for m in both)))


def shortfalls(modes: Array, part: float = 1.0) -> Array:
    """How far the worst modes are from this part of the aim, and more steeply from the least."""
    modes = modes[modes.imag >= 0]
    sizes = np.maximum(np.abs(modes), 1e-9)
    ratios = -modes.real / sizes
    short = 5 * np.maximum(part * np.interp(np.log(sizes), _AIMED_AT_RAD_S, _AIMS) - ratios, 0)
    short += 40 * np.maximum(_LEAST_DAMPING - ratios, 0)
    return np.sort(np.append(short, np.zeros(_WORST_MODES)))[-_WORST_MODES:]
