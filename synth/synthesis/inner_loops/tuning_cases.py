"""How far a converter with some settings is from the aim of each tuning case."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from synth.design.model import UnitDesign
from synth.design.target import DesiredResponse
from synth.linear.damping import decay_for
from synth.linear.response import frequency_response
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.envelope import has_envelope
from synth.plant.model import Plant
from synth.smallsignal.closed_loop import ClosedLoop, on_a_fixed_node
from synth.smallsignal.control_rate import OWN_MODES_RAD_S, inner_loop
from synth.smallsignal.converter import ConverterModel, converter_model
from synth.smallsignal.modes import fast_modes
from synth.units.inner_loops import Case

FELT_AT = 1j * np.array([10.0, 40.0])
# The damping ratio that is aimed at, against a mode's size in rad/s. The swings get far more than
# they need, because the factors will spend some of it.
_AIMED_AT_RAD_S, _AIMS = np.log([100, 300, 2000]), [0.2, 0.15, 0.07]
_LEAST_DAMPING = 0.03
_WORST_MODES = 4
_NEAR_AN_ALIAS, _ALIAS_STEP = 0.3, 0.06  # in half control rates
_OPEN_PU, _WEAK_GRID_PU, _FAULTED_GRID_PU = 10.0, 0.05 + 0.5j, 0.02 + 0.2j
_SPENT_LOSS = 0.3
_MOST_LEAK_PU = 0.05  # the current beyond the limit in a bolted fault
_MOST_STRAY = 0.12
_MOST_INDUCTANCE_S = 0.0021  # above 2.3 ms, the power misses the 15 ms that codes allow.


class Terminal(NamedTuple):
    voltage_pu: float = 1.0
    reactive_pu: float = 0.0  # on the rating


IDLE = Terminal()


@dataclass(frozen=True, eq=False)
class Setup:
    """One converter with its outer loop, and the cases that it must suit."""

    plant: Plant
    target: DesiredResponse
    unit: Converter
    outer: UnitDesign
    impedance_pu: float  # that it should show if it sets its voltage, or else the most that it sees
    cases: tuple[Case, ...]
    terminals: tuple[Terminal, ...]  # that it must suit at any dispatch
    swing_ratio: float  # the least damping ratio that the task aims at
    least_virtual_pu: complex = 0j

    def misses(self, unit: Converter) -> list[Array]:
        return [_MISSES[case](self, unit) for case in self.cases]

    def stiff_node(self, unit: Converter) -> Array:
        """At the ends of its dispatch and its tolerance, and of its reactive power."""
        sides = (-1, 1) if unit.tolerance else (0, 0)
        ends = dict.fromkeys(zip(sides, unit.dispatch_range_mw, strict=True))
        misses = []
        for side, power_mw in ends:
            loops = (self._loop(unit.at_tolerance(side), power_mw, at) for at in self.terminals)
            each = [_loop_shortfalls(loop, swing_ratio=self.swing_ratio) for loop in loops]
            misses.append(np.max(each, axis=0))
        return np.concatenate(misses)

    def aliases(self, unit: Converter) -> Array:
        loops = (
            self._loop(replace(unit.at_tolerance(side), feeder_pu=feeder_pu))
            for side, feeder_pu in self._near_an_alias
        )
        modes = np.concatenate([[], *(loop.sampled().modes() for loop in loops)])
        return _shortfalls(fast_modes(self.plant, modes), 0.5)

    def weak_grid(self, unit: Converter) -> Array:
        return _loop_shortfalls(self._loop(replace(unit, feeder_pu=_WEAK_GRID_PU)), 0.6)

    def weakest_grid(self, unit: Converter) -> Array:
        weak = replace(unit, transformer_pu=self.impedance_pu * (0.1 + 1j))
        powers_mw = dict.fromkeys(unit.dispatch_range_mw)
        return np.concatenate([_loop_shortfalls(self._loop(weak, p)) for p in powers_mw])

    def pll_lag(self, unit: Converter) -> Array:
        """While the frequency falls the PLL lags, which turns the current and acts on the damping.

        What then strays of the fleet's power is counted in parts of the step.
        """
        rocof_per_s = abs(FELT_AT[0]) * np.linalg.norm(self.target.T(FELT_AT[0])[0, 1])
        lag_rad = self.plant.base_rad_s * rocof_per_s / unit.loops.pll_ki
        stray = lag_rad * (1 + unit.loops.active_damping_pu) * self.plant.size_pu
        return np.array([4 * max(stray - _MOST_STRAY, 0)])

    def current_limit(self, unit: Converter) -> Array:
        alone = replace(unit.loops, **unit.kind.tuning.at_the_limit)
        return _current_loop_alone(self.plant, replace(unit, loops=alone))

    def open_terminal(self, unit: Converter) -> Array:
        return _shortfalls(np.linalg.eigvals(_unloaded(self.plant, unit).side.ac.A), 0.5)

    def cable_resonance(self, unit: Converter) -> Array:
        """There, the transformer's loss must remain a loss."""
        if not len(omega := self.resonance_rad_s):
            return np.zeros(0)
        ac = _unloaded(self.plant, unit).side.ac
        impedance = -frequency_response(ac, 1j * omega)[..., 2:4] * unit.size_pu
        least_pu = np.linalg.eigvalsh(impedance + impedance.conj().swapaxes(1, 2))[:, 0] / 2
        return np.asarray(100 * np.maximum(-least_pu - _SPENT_LOSS * unit.impedance_pu.real, 0))

    def shown_impedance(self, unit: Converter) -> Array:
        seen = _unloaded(self.plant, unit).behind(unit.impedance_pu / unit.size_pu, FELT_AT)
        felt_pu = np.mean(2**0.5 / np.linalg.norm(seen[:, :2] / unit.size_pu, axis=(1, 2)))
        return np.array([np.log(felt_pu / self.impedance_pu)])

    def phase_jump(self, unit: Converter) -> Array:
        """At first the cascade is an inductor: its lags over voltage_kp. For format 3 only."""
        if not has_envelope(self.plant):
            return np.zeros(0)
        loops, plant = unit.loops, self.plant
        lags_s = unit.filter_l_pu / plant.base_rad_s / loops.current_kp
        lags_s += loops.current_feedforward * loops.output_filter_s
        return np.array([max(np.log(lags_s / loops.voltage_kp / _MOST_INDUCTANCE_S), 0)])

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

    def _loop(self, unit: Converter, power_mw: float = 0.0, at: Terminal = IDLE) -> ClosedLoop:
        power_pu = np.array([power_mw / unit.base_mva, 0.0 - at.reactive_pu * unit.size_pu])
        voltage, current = np.array([at.voltage_pu, 0.0]), power_pu / at.voltage_pu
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


_MISSES: dict[Case, Callable[[Setup, Converter], Array]] = {
    Case.STIFF_NODE: Setup.stiff_node,
    Case.ALIASES: Setup.aliases,
    Case.WEAK_GRID: Setup.weak_grid,
    Case.WEAKEST_GRID: Setup.weakest_grid,
    Case.PLL_LAG: Setup.pll_lag,
    Case.CURRENT_LIMIT: Setup.current_limit,
    Case.OPEN_TERMINAL: Setup.open_terminal,
    Case.CABLE_RESONANCE: Setup.cable_resonance,
    Case.SHOWN_IMPEDANCE: Setup.shown_impedance,
    Case.PHASE_JUMP: Setup.phase_jump,
}


@lru_cache(maxsize=1)  # several cases in a row look at it
def _unloaded(plant: Plant, unit: Converter) -> ConverterModel:
    return converter_model(plant, unit, np.array([1.0, 0.0]), np.zeros(2))


@lru_cache(maxsize=4)  # most of the settings that are searched do not matter here
def _current_loop_alone(plant: Plant, unit: Converter) -> Array:
    """It must be damped, and see most of a voltage that collapses."""
    loops = (inner_loop(plant, replace(unit, feeder_pu=z)) for z in (0j, _FAULTED_GRID_PU))
    misses = (_loop_shortfalls(loop, 0.5, OWN_MODES_RAD_S) for loop in loops)
    leak_pu = (1 - unit.loops.voltage_feedforward) / unit.loops.current_kp
    return np.concatenate([*misses, [10 * max(leak_pu - _MOST_LEAK_PU, 0)]])


def _loop_shortfalls(
    loop: ClosedLoop, part: float = 1.0, above_rad_s: float = 0.0, swing_ratio: float = 0.0
) -> Array:
    """Of exact sampling, which is the truth, and of the rational model, which must be proved."""
    both = loop.sampled().modes(), np.linalg.eigvals(loop.A)
    each = (_shortfalls(m[np.abs(m) >= above_rad_s], part, swing_ratio) for m in both)
    return np.asarray(np.maximum(*each))


def _shortfalls(modes: Array, part: float = 1.0, swing_ratio: float = 0.0) -> Array:
    """How far the worst modes are from this part of the aim, and more steeply from the least."""
    modes = modes[modes.imag >= 0]
    sizes = np.maximum(np.abs(modes), 1e-9)
    ratios = -modes.real / sizes
    short = 5 * np.maximum(part * np.interp(np.log(sizes), _AIMED_AT_RAD_S, _AIMS) - ratios, 0)
    least = np.maximum(decay_for(swing_ratio, modes) / sizes, _LEAST_DAMPING)
    short += 40 * np.maximum(least - ratios, 0)
    return np.sort(np.append(short, np.zeros(_WORST_MODES)))[-_WORST_MODES:]
