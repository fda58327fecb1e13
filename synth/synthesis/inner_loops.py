"""The settings of the inner loops that a file leaves open.

This part is not convex, but it is small: seven numbers for each kind of converter, found by least
squares on the damping of its modes. It only steers. The proof and the confirmation judge.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from synth.base.progress import Progress, silent
from synth.design.model import Design, UnitDesign
from synth.design.usage import source_ramp
from synth.linear.response import frequency_response
from synth.linear.system import Array
from synth.network.closed_loop import on_a_fixed_node
from synth.network.control_rate import inner_modes
from synth.network.converter import converter_model
from synth.plant.converter import Converter, InnerLoops
from synth.plant.model import Plant

# Each integrator's gain over its proportional one. Faster ones undamp the swings.
_INTEGRAL_PER_S = {"voltage": 2.0, "current": 8.0}
_USUAL_SAMPLES, _MOST_SAMPLES = 20, 32  # in a period of the current loop's bandwidth
_USUAL_IMPEDANCE_PU, _MOST_IMPEDANCE_PU = 0.13, 0.26  # from the voltage reference to the node
_FIRST_CYCLES_S = 0.05
_FELT_AT = 1j * np.array([10.0, 40.0])
_WEAK_GRID_PU = 0.05 + 0.5j
_FAULTED_GRID_PU = 0.02 + 0.2j
# The damping ratio that is aimed at, against a mode's size in rad/s. The swings get far more than
# they need, because the factors will spend some of it.
_AIMED_AT_RAD_S, _AIMS = np.log([100, 300, 2000]), [0.2, 0.15, 0.07]
_LEAST_DAMPING = 0.03
_WORST_MODES = 4
_ROUNDING_COST = 0.05
_LEAST_VOLTAGE_KP = 0.25  # an error of 1 % in the output current then acts as at most 0.04 pu
# Feeding the output current forward, late, undamps a cable's resonance. A lag keeps it out there.
_LEAST_FILTER_S, _USUAL_FILTER_S, _MOST_FILTER_S = 0.0001, 0.001, 0.004
_SPENT_LOSS = 0.3
_MOST_LEAK_PU = 0.05  # the current beyond the limit in a bolted fault


def designed_loops(design: Design, progress: Progress = silent) -> list[InnerLoops]:
    """For each unit, to suit the outer loop that it has in this design."""
    plant, found, loops = design.plant, {}, []
    for unit, outer, wanted_pu in zip(
        plant.units, design.units, _impedances_pu(plant), strict=True
    ):
        if not unit.open_settings:
            loops.append(unit.loops)
            continue
        progress("Designing the inner loops", len(loops) / len(plant.units))
        bench = _Bench(
            plant, _typical(unit), replace(outer, measurement_scale=1), _rounded(wanted_pu)
        )
        if bench.kind not in found:
            found[bench.kind] = bench.best_loops()
        loops.append(found[bench.kind])
    return loops


def _impedances_pu(plant: Plant) -> Array:
    """A step first splits by impedance, so a unit that can give little that soon gets more."""
    ramp = source_ramp(plant.column("source_lag_s"), np.array(_FIRST_CYCLES_S / 2))
    soon_mw = plant.column("headroom_mw") * ramp + plant.column("buffer_mj") / _FIRST_CYCLES_S
    soon_pu = np.minimum(soon_mw / plant.column("rating_mva"), 1)

    return np.minimum(
        _USUAL_IMPEDANCE_PU * (soon_pu.max() / soon_pu) ** 0.5,
        _MOST_IMPEDANCE_PU,
    )


def _typical(unit: Converter) -> Converter:
    """Rounded, so that converters that are nearly alike share one search."""
    z, size = unit.impedance_pu, unit.rating_mva
    least, most = (round(5 * power_mw / size) / 5 * size for power_mw in unit.dispatch_range_mw)
    typical = complex(z.real and _rounded(z.real, 1.5), _rounded(z.imag))
    return replace(unit, transformer_pu=typical, feeder_pu=0j, dispatch_range_mw=(least, most))


def _rounded(value: float, step: float = 1.1) -> float:
    """To a power of this step."""
    return float(step ** np.round(np.log(value) / np.log(step)))


@dataclass(frozen=True, eq=False)
class _Bench:
    """One converter with its outer loop, on nodes from stiff to open."""

    plant: Plant
    unit: Converter
    outer: UnitDesign
    wanted_pu: float

    @property
    def kind(self) -> tuple[object, ...]:
        """Equal for benches that lead to the same settings."""
        unit = self.unit
        gains = self.outer.T(_FELT_AT) * unit.size_pu
        return (
            (unit.sample_s, unit.filter_r_pu, unit.filter_l_pu, unit.filter_c_pu, unit.tolerance),
            (unit.impedance_pu, self.wanted_pu, unit.loops, unit.open_settings),
            tuple(np.round(np.array(unit.dispatch_range_mw) / unit.rating_mva, 6)),
            tuple(f"{gain:.2g}" for gain in np.linalg.norm(gains, axis=-1).flat),
        )

    def best_loops(self) -> InnerLoops:
        """From a second start too, if the first leaves a mode poorly damped. In few digits."""
        ranges = {key: row for key, row in self._ranges().items() if key in self.unit.open_settings}
        if not ranges:
            return self._loops({})
        least, usual, most, pull = np.array(list(ranges.values())).T

        def misses(x: Array) -> Array:
            loops = self._loops(dict(zip(ranges, x.tolist(), strict=True)))
            return np.concatenate([*self._misses(loops), pull * (x - usual)])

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
        return self._loops({key: float(f"{x:.6g}") for key, x in zip(ranges, short, strict=True)})

    def _ranges(self) -> dict[str, tuple[float, float, float, float]]:
        """Each searched setting's least, usual and largest value, and the pull to the usual one.

        The current loop stays quick, and sees most of the terminal's voltage, or it could not hold
        the current in a fault.
        """
        per_sample = self.unit.filter_l_pu / (self.unit.sample_s * self.plant.frequency_hz)
        usual = min(per_sample / _USUAL_SAMPLES, 3.0)
        least = usual * _USUAL_SAMPLES / _MOST_SAMPLES
        lag = (_LEAST_FILTER_S, _USUAL_FILTER_S, _MOST_FILTER_S, 0.1 / _MOST_FILTER_S)
        return {
            "voltage_kp": (_LEAST_VOLTAGE_KP, 0.9, 4.0, 0.1),
            "current_kp": (float(f"{least:.2g}"), usual, 2.5 * usual, 0.15 / usual),
            "virtual_r_pu": (0.0, 0.0, 0.3, 1.0),
            "virtual_x_pu": (0.0, 0.0, 0.5, 0.1),
            "current_feedforward": (0.0, 1.0, 1.0, 0.5),
            "voltage_feedforward": (0.7, 1.0, 1.0, 2.0),
        } | ({"output_filter_s": lag} if len(self.resonance_rad_s) else {})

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

    def _loops(self, settings: dict[str, float]) -> InnerLoops:
        loops = replace(self.unit.loops, **settings)
        integrals = {
            f"{loop}_ki": float(f"{per_s * getattr(loops, f'{loop}_kp'):.12g}")
            for loop, per_s in _INTEGRAL_PER_S.items()
            if f"{loop}_ki" in self.unit.open_settings
        }
        return replace(loops, **integrals)

    def _misses(self, loops: InnerLoops) -> Iterator[Array]:
        unit, outer = replace(self.unit, loops=loops), self.outer
        least_mw, most_mw = unit.dispatch_range_mw
        for power_mw, side in dict.fromkeys(
            [(least_mw, -unit.tolerance), (most_mw, unit.tolerance)]
        ):
            yield _shortfalls(self._modes(unit.at_tolerance(int(np.sign(side))), outer, power_mw))
        yield _shortfalls(self._modes(replace(unit, feeder_pu=_WEAK_GRID_PU), outer), 0.6)

        # At its limit, the current loop is on its own.
        alone = replace(loops, voltage_kp=1e-4, voltage_ki=1e-4, current_feedforward=0.0)
        for feeder_pu in (0j, _FAULTED_GRID_PU):
            limited = replace(unit, loops=alone, feeder_pu=feeder_pu)
            yield _shortfalls(inner_modes(self.plant, limited), 0.5)
        leak_pu = (1 - loops.voltage_feedforward) / loops.current_kp  # of a voltage that collapses
        yield np.array([10 * max(leak_pu - _MOST_LEAK_PU, 0)])

        model = converter_model(self.plant, unit, np.array([1.0, 0.0]), np.zeros(2))
        yield _shortfalls(np.linalg.eigvals(model.ac.A), 0.5)
        if len(omega := self.resonance_rad_s):  # there, the transformer's loss must remain a loss
            impedance = -frequency_response(model.ac, 1j * omega)[..., 2:] * unit.size_pu
            least_pu = np.linalg.eigvalsh(impedance + impedance.conj().swapaxes(1, 2))[:, 0] / 2
            yield 100 * np.maximum(-least_pu - _SPENT_LOSS * unit.impedance_pu.real, 0)
        admittance = model.behind(unit.impedance_pu / unit.size_pu, _FELT_AT)[:, :2] / unit.size_pu
        felt_pu = np.mean(2**0.5 / np.linalg.norm(admittance, axis=(1, 2)))
        yield np.array([np.log(felt_pu / self.wanted_pu)])

    def _modes(self, unit: Converter, outer: UnitDesign, power_mw: float = 0.0) -> Array:
        voltage, current = np.array([[1.0, 0.0], [power_mw / unit.base_mva, 0.0]])
        return np.linalg.eigvals(on_a_fixed_node(self.plant, unit, outer, voltage, current).A)


def _shortfalls(modes: Array, part: float = 1.0) -> Array:
    """How far the worst modes are from this part of the aim, and more steeply from the least."""
    modes = modes[modes.imag >= 0]
    sizes = np.maximum(np.abs(modes), 1e-9)
    ratios = -modes.real / sizes
    short = 5 * np.maximum(part * np.interp(np.log(sizes), _AIMED_AT_RAD_S, _AIMS) - ratios, 0)
    short += 40 * np.maximum(_LEAST_DAMPING - ratios, 0)
    return np.sort(np.append(short, np.zeros(_WORST_MODES)))[-_WORST_MODES:]
