"""The settings of the inner loops that a file leaves open, and what each kind must achieve."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from synth.base.cores import on_all_cores
from synth.base.progress import Progress, silent
from synth.design.model import Design
from synth.design.usage import source_ramp
from synth.linear.system import Array
from synth.plant.converter import USUAL_IMPEDANCE_PU, Converter
from synth.plant.model import Plant
from synth.smallsignal.closed_loop import state_count
from synth.smallsignal.control_rate import OWN_MODES_RAD_S, inner_loop
from synth.smallsignal.converter import converter_model
from synth.smallsignal.modes import sampled_modes
from synth.synthesis.inner_loops.tuning_case import (
    FELT_AT,
    Range,
    TuningCase,
    leak,
    loop_shortfalls,
    shortfalls,
)
from synth.synthesis.watched import loops_to_watch
from synth.units.inner_loops import InnerLoops

_MOST_IMPEDANCE_PU = 0.26  # from the voltage reference to the node
_FIRST_CYCLES_S = 0.05
_WEAK_GRID_PU = 0.05 + 0.5j
_WEAKEST_TO_FOLLOW_PU = 0.55  # no setting carries the full power much further
_FAULTED_GRID_PU = 0.02 + 0.2j
_LEAST_VOLTAGE_KP = 0.25  # an error of 1 % in the output current then acts as at most 0.04 pu
# Feeding the output current forward, late, undamps a cable's resonance. A lag keeps it out there.
_LEAST_FILTER_S, _USUAL_FILTER_S, _MOST_FILTER_S = 0.0001, 0.001, 0.004
_MOST_STRAY = 0.12
_RESONANCE_DECAY_PER_S, _MOST_STATES = 8.0, 600
_FEEDFORWARD: Range = (0.7, 1.0, 1.0, 2.0)
_NO_VOLTAGE_LOOP = {"voltage_kp": 1e-4, "voltage_ki": 1e-4} | dict.fromkeys(
    ["current_feedforward", "virtual_r_pu", "virtual_x_pu", "output_filter_s"], 0.0
)


def designed_loops(design: Design, progress: Progress = silent) -> list[InnerLoops]:
    """For each unit, to suit the outer loop that it has in this design.

    A grid-following unit that is to damp the cables' resonance needs so much active damping that a
    step drives it towards its current limit. So it is spared that if the plant does well without.
    """
    plant, found = design.plant, dict[object, InnerLoops]()
    if plant.followers.any() and state_count(plant, design.units) <= _MOST_STATES:
        loops = _each_in_its_case(design, _Following, found, progress)
        modes = sampled_modes(loops_to_watch(design.on(plant.with_loops(loops))))
        if (modes[np.abs(modes) > plant.base_rad_s].real < -_RESONANCE_DECAY_PER_S).all():
            return loops
    return _each_in_its_case(design, _FollowingOnCables, found, progress)


def _each_in_its_case(
    design: Design, following: type[TuningCase], found: dict[object, InnerLoops], progress: Progress
) -> list[InnerLoops]:
    """Units that are alike share a tuning case, and `found` keeps each one's result."""
    plant, keys, cases = design.plant, list[object](), dict[object, TuningCase]()
    weakest_pu = np.minimum(np.abs(plant.following_impedance_pu()), _WEAKEST_TO_FOLLOW_PU)
    impedances_pu = np.where(plant.followers, weakest_pu, _impedances_pu(plant))
    for unit, outer, impedance_pu in zip(plant.units, design.units, impedances_pu, strict=True):
        if not unit.open_settings:
            keys.append(None)
            continue
        outer = replace(outer, measurement_scale=1, power_scale=np.eye(2) if unit.follows else None)
        kind = following if unit.follows else _Forming
        case = kind(plant, design.target, _typical(unit), outer, _rounded(impedance_pu))
        keys.append(key := (kind, case.key))
        if key not in found:
            cases.setdefault(key, case)
    with on_all_cores(TuningCase.best_loops, [*cases.values()]) as arriving:
        for done, each in enumerate(cases):
            progress("Designing the inner loops", done / len(cases))
            found[each] = next(arriving)
    return [found.get(key, unit.loops) for key, unit in zip(keys, plant.units, strict=True)]


class _Forming(TuningCase):
    """On nodes from stiff to open. It should show `impedance_pu` up to its node."""

    def ranges(self) -> dict[str, Range]:
        lag = (_LEAST_FILTER_S, _USUAL_FILTER_S, _MOST_FILTER_S, 0.1 / _MOST_FILTER_S)
        return {
            "voltage_kp": (_LEAST_VOLTAGE_KP, 0.9, 4.0, 0.1),
            "current_kp": self.current_range,
            "virtual_r_pu": (0.0, 0.0, 0.3, 1.0),
            "virtual_x_pu": (0.0, 0.0, 0.5, 0.1),
            "current_feedforward": (0.0, 1.0, 1.0, 0.5),
            "voltage_feedforward": _FEEDFORWARD,
        } | ({"output_filter_s": lag} if len(self.resonance_rad_s) else {})

    def misses(self, unit: Converter) -> Iterator[Array]:
        yield from self.on_a_stiff_node(unit)
        yield self.through_the_aliases(unit)
        yield loop_shortfalls(self.loop(replace(unit, feeder_pu=_WEAK_GRID_PU)), 0.6)
        yield _at_its_limit(
            self.plant, replace(unit, loops=replace(unit.loops, **_NO_VOLTAGE_LOOP))
        )

        model = converter_model(self.plant, unit, np.array([1.0, 0.0]), np.zeros(2))
        yield shortfalls(np.linalg.eigvals(model.ac.A), 0.5)
        yield self.at_the_resonance(unit, model.ac)
        admittance = model.behind(unit.impedance_pu / unit.size_pu, FELT_AT)[:, :2] / unit.size_pu
        felt_pu = np.mean(2**0.5 / np.linalg.norm(admittance, axis=(1, 2)))
        yield np.array([np.log(felt_pu / self.impedance_pu)])


class _Following(TuningCase):
    """On a stiff node, and behind `impedance_pu`, the weakest that it will see."""

    def ranges(self) -> dict[str, Range]:
        return self.unit.kind.tuning.ranges(self.current_range, bool(len(self.resonance_rad_s)))

    def misses(self, unit: Converter) -> Iterator[Array]:
        yield from self.on_a_stiff_node(unit)
        yield self.through_the_aliases(unit)
        weak = replace(unit, transformer_pu=self.impedance_pu * (0.1 + 1j))
        for power_mw in dict.fromkeys(unit.dispatch_range_mw):
            yield loop_shortfalls(self.loop(weak, power_mw))
        yield np.array([4 * max(self._stray(unit.loops) - _MOST_STRAY, 0)])
        alone = replace(unit.loops, active_damping_pu=0.0)
        yield _at_its_limit(self.plant, replace(unit, loops=alone))

    def _stray(self, loops: InnerLoops) -> float:
        """While the frequency falls the PLL lags, which turns the current and acts on the damping.

        This is what then strays of the fleet's power, in parts of the step.
        """
        rocof_per_s = abs(FELT_AT[0]) * np.linalg.norm(self.target.T(FELT_AT[0])[0, 1])
        lag_rad = self.plant.base_rad_s * rocof_per_s / loops.pll_ki
        return float(lag_rad * (1 + loops.active_damping_pu) * self.plant.size_pu)


class _FollowingOnCables(_Following):
    def misses(self, unit: Converter) -> Iterator[Array]:
        yield from super().misses(unit)
        model = converter_model(self.plant, unit, np.array([1.0, 0.0]), np.zeros(2))
        yield self.at_the_resonance(unit, model.ac)


@lru_cache(maxsize=4)  # most of the settings that are searched do not matter here
def _at_its_limit(plant: Plant, unit: Converter) -> Array:
    """There, the current loop is on its own."""
    loops = (inner_loop(plant, replace(unit, feeder_pu=z)) for z in (0j, _FAULTED_GRID_PU))
    misses = (loop_shortfalls(loop, 0.5, OWN_MODES_RAD_S) for loop in loops)
    return np.concatenate([*misses, leak(unit.loops)])


def _impedances_pu(plant: Plant) -> Array:
    """A step first splits by impedance, so a unit that can give little that soon gets more."""
    ramp = source_ramp(plant.column("source_lag_s"), np.array(_FIRST_CYCLES_S / 2))
    soon_mw = plant.column("headroom_mw") * ramp + plant.column("buffer_mj") / _FIRST_CYCLES_S
    soon_pu = np.minimum(soon_mw / plant.column("rating_mva"), 1)
    best_pu = soon_pu[~plant.followers].max()
    return np.minimum(USUAL_IMPEDANCE_PU * (best_pu / soon_pu) ** 0.5, _MOST_IMPEDANCE_PU)


def _typical(unit: Converter) -> Converter:
    """Rounded, so that converters that are nearly alike share one search."""
    z, size = unit.impedance_pu, unit.rating_mva
    least, most = (round(5 * power_mw / size) / 5 * size for power_mw in unit.dispatch_range_mw)
    typical = complex(z.real and _rounded(z.real, 1.5), _rounded(z.imag))
    return replace(unit, transformer_pu=typical, feeder_pu=0j, dispatch_range_mw=(least, most))


def _rounded(value: float, step: float = 1.1) -> float:
    """To a power of this step."""
    return float(step ** np.round(np.log(value) / np.log(step)))
