"""Finding each converter's settings by least squares on the misses of its tuning cases.

It only steers: the proof and the confirmation judge.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from synth.base.cores import on_all_cores
from synth.base.errors import Refusal
from synth.base.progress import Progress, silent
from synth.design.model import Design
from synth.design.usage import source_ramp
from synth.linear.system import Array
from synth.plant.converter import USUAL_IMPEDANCE_PU, Converter
from synth.plant.model import Plant
from synth.plant.ranges import Ranges
from synth.smallsignal.closed_loop import state_count
from synth.smallsignal.modes import sampled_modes
from synth.synthesis.inner_loops.resonances import ENOUGH_PER_S, Resonances
from synth.synthesis.inner_loops.tuning_cases import FELT_AT, IDLE, Setup, Terminal
from synth.synthesis.watched import loops_to_watch
from synth.units.inner_loops import VAR_LOOP_PER_S, InnerLoops, Range

_MOST_IMPEDANCE_PU = 0.26  # from the voltage reference to the node
_FIRST_CYCLES_S = 0.05
_WEAKEST_TO_FOLLOW_PU = 0.55  # no setting carries the full power much further
_RESONANCE_DECAY_PER_S, _MOST_STATES = 8.0, 600
_MOST_RETUNINGS, _MOST_STATES_TOGETHER = 6, 250
_USUAL_SAMPLES, _MOST_SAMPLES = 20, 32  # in a period of the current loop's bandwidth
_LEAST_BEHIND_PU = 0.03  # an exciter's finite gain acts as about this much reactance
_ROUNDING_COST = 0.05
_HIGH_RESONANCE = 0.22  # of the control rate: below it, the voltage's feed-forward damps enough


class _Group(NamedTuple):
    setup: Setup
    members: list[int]  # the positions of the units that it stands for


def designed_loops(design: Design, progress: Progress = silent) -> list[InnerLoops]:
    """For each unit, to suit the outer loop that it has in this design."""
    design = design.on(design.plant.with_loops(_with_var_controllers(design)))
    plant, loops = design.plant, _tuned_alone(design, progress)
    if design.problem.format < 3 or state_count(plant, design.units) > _MOST_STATES_TOGETHER:
        return loops
    return _tuned_together(design.on(plant.with_loops(loops)), progress)


def _with_var_controllers(design: Design) -> Iterator[InnerLoops]:
    """Each has `VAR_LOOP_PER_S` on a stiff grid or in an island, and is slower elsewhere."""
    plant = design.plant
    in_an_island = np.linalg.norm(design.target.Tv(0)) / plant.size_pu
    shared_pu = plant.collector.node_rise_pu(plant.is_machine * plant.column("size_pu"))
    for unit in plant.units:
        if "reactive_ki" not in unit.open_settings:
            yield unit.loops
            continue
        behind_pu = abs(unit.impedance_pu + shared_pu[unit.node]) + unit.loops.reactive_droop_pu
        gain = VAR_LOOP_PER_S * min(max(behind_pu, _LEAST_BEHIND_PU), 1 / in_an_island)
        yield replace(unit.loops, reactive_ki=float(f"{gain:.2g}"))


def _tuned_alone(design: Design, progress: Progress) -> list[InnerLoops]:
    """The cases that a kind would be spared are left out if the plant does well without."""
    plant, found = design.plant, dict[object, InnerLoops]()
    may_spare = any(unit.kind.tuning.spared for unit in plant.units)
    if may_spare and state_count(plant, design.units) <= _MOST_STATES:
        loops = _each_tuned(design, _setups(design, sparing=True), found, progress)
        modes = sampled_modes(loops_to_watch(design.on(plant.with_loops(loops))))
        if (modes[np.abs(modes) > plant.base_rad_s].real < -_RESONANCE_DECAY_PER_S).all():
            return loops
    return _each_tuned(design, _setups(design, sparing=False), found, progress)


def _setups(design: Design, *, sparing: bool) -> dict[object, _Group]:
    """Units that are alike share a search."""
    plant, groups = design.plant, dict[object, _Group]()
    asked = _terminals(plant), design.task.aimed_damping_ratio, design.task.least_virtual_pu
    each = zip(plant.units, design.units, _impedances_pu(plant), strict=True)
    for k, (unit, outer, z_pu) in enumerate(each):
        if unit.machine or not unit.open_settings:
            continue
        tuning, scale = unit.kind.tuning, np.eye(2) if unit.kind.holds_power else None
        cases = tuple(case for case in tuning.cases if not (sparing and case in tuning.spared))
        outer = replace(outer, measurement_scale=1, power_scale=scale)
        setup = Setup(plant, design.target, _typical(unit), outer, _rounded(z_pu), cases, *asked)
        groups.setdefault(_key(setup), _Group(setup, [])).members.append(k)
    return groups


def _terminals(plant: Plant) -> tuple[Terminal, ...]:
    """The units' mean at the least voltage and reactive power, and at the most of both.

    The swings between converters are least damped at the most, at full power.
    """
    if not (plant.grids and plant.reactive_range_mvar):
        return (IDLE,)
    full, found = plant.dispatched(plant.column("dispatch_range_mw")[:, 1]), []
    for ends in zip(Ranges.of(plant).voltage_pu, plant.reactive_range_mvar, strict=True):
        with suppress(Refusal):  # no power flow: the check of the capability will say so
            point = replace(full, pcc_voltage_pu=ends[0], reactive_mvar=ends[1]).point
            reactive_pu = np.vdot(point.current_pu, point.terminal_voltage_pu).imag / plant.size_pu
            voltage_pu = plant.shares @ np.abs(point.terminal_voltage_pu)
            found.append(Terminal(round(float(voltage_pu), 2), round(float(reactive_pu), 2)))
    return tuple(dict.fromkeys(found)) or (IDLE,)


def _each_tuned(
    design: Design,
    groups: dict[object, _Group],
    found: dict[object, InnerLoops],
    progress: Progress,
) -> list[InnerLoops]:
    """`found` keeps each search's result."""
    new = [key for key in groups if key not in found]
    with on_all_cores(_best_loops, [groups[key].setup for key in new]) as arriving:
        for done, key in enumerate(new):
            progress("Designing the inner loops", done / len(new))
            found[key] = next(arriving)
    own = {k: found[key] for key, group in groups.items() for k in group.members}
    return [own.get(k, unit.loops) for k, unit in enumerate(design.plant.units)]


def _tuned_together(design: Design, progress: Progress) -> list[InnerLoops]:
    """While the whole plant rings, one group after another is tuned again with that in view."""
    seen, groups = Resonances(design), _setups(design, sparing=True).values()
    sizes = design.plant.shares
    in_turn = cycle(sorted(groups, key=lambda group: -sizes[group.members].sum()))
    fruitless = 0
    for done, (setup, members) in zip(range(_MOST_RETUNINGS), in_turn, strict=False):
        seen = seen.with_the_worst_point() if not fruitless else seen
        if fruitless == len(groups) or (decay_per_s := seen.least_decay_per_s()) >= ENOUGH_PER_S:
            break
        progress("Damping the plant's resonances", done / _MOST_RETUNINGS)
        start = seen.design.plant.units[members[0]].loops
        tried = seen.with_loops(members, _best_loops(setup, seen.misses(members), start))
        is_better = tried.least_decay_per_s() > decay_per_s
        seen, fruitless = (tried, 0) if is_better else (seen, fruitless + 1)
    return [unit.loops for unit in seen.design.plant.units]


def _key(setup: Setup) -> object:
    """Equal for setups that lead to the same settings."""
    unit = setup.unit
    gains = setup.outer.T(FELT_AT) * unit.size_pu ** (-1 if unit.kind.outer_law.sets_power else 1)
    return (
        (unit.sample_s, unit.filter_r_pu, unit.filter_l_pu, unit.filter_c_pu, unit.tolerance),
        (unit.impedance_pu, unit.kind, unit.loops, unit.open_settings),
        (setup.impedance_pu, setup.cases),
        tuple(np.round(np.array(unit.dispatch_range_mw) / unit.rating_mva, 6)),
        tuple(f"{gain:.2g}" for gain in np.linalg.norm(gains, axis=-1).flat),
    )


def _best_loops(
    setup: Setup,
    further: Callable[[InnerLoops], Array] | None = None,
    near: InnerLoops | None = None,
) -> InnerLoops:
    """With any further misses, from near these settings or else the usual ones. In few digits.

    It starts again further away if that leaves a mode poorly damped.
    """
    from scipy.optimize import least_squares  # stated loops need not wait for it

    unit, can_ring = setup.unit, bool(len(setup.resonance_rad_s))
    searched = unit.kind.tuning.ranges(_current_range(setup.plant, unit), can_ring)
    is_high = unit.resonance_pu * setup.plant.frequency_hz * unit.sample_s > _HIGH_RESONANCE
    if not (is_high or further):
        searched.pop("capacitor_feedback_pu", None)
    if not (ranges := {key: row for key, row in searched.items() if key in unit.open_settings}):
        return _loops_with(unit, {})
    least, usual, most, pull = np.array(list(ranges.values())).T
    floors = {
        "virtual_r_pu": setup.least_virtual_pu.real,
        "virtual_x_pu": setup.least_virtual_pu.imag,
    }
    least = np.maximum(least, [floors.get(key, 0) for key in ranges])
    usual = np.maximum(usual, least)

    def misses(x: Array) -> Array:
        loops = _loops_with(unit, dict(zip(ranges, x.tolist(), strict=True)))
        own = setup.misses(replace(unit, loops=loops))
        return np.concatenate([*own, further(loops) if further else [], pull * (x - usual)])

    results, bounds, width = [], (least, most), most - least
    first = np.clip([getattr(near, key) for key in ranges], least, most) if near else usual
    for away in (0.03, 0.25):
        start = first + away * (np.where(first - least > most - first, least, most) - first)
        found = least_squares(misses, start, bounds=bounds, x_scale=width, ftol=3e-3, max_nfev=30)
        results.append(found)
        if found.cost < 0.1:
            break
    best = min(results, key=lambda result: result.cost)
    for digits in (2, 3, 4):  # beside a small voltage_kp, a feed-forward gain needs more
        steps = 10 ** (np.floor(np.log10(most)) - digits)
        short = (np.round(best.x / steps) * steps).clip(least, most)
        if (misses(short) ** 2).sum() / 2 <= best.cost + _ROUNDING_COST:
            break
    return _loops_with(unit, {key: float(f"{x:.6g}") for key, x in zip(ranges, short, strict=True)})


def _loops_with(unit: Converter, settings: dict[str, float]) -> InnerLoops:
    """Each integral gain that is open follows its proportional one."""
    loops = replace(unit.loops, **settings)
    gains = unit.kind.tuning.integrals(loops).items()
    return replace(loops, **{k: float(f"{x:.12g}") for k, x in gains if k in unit.open_settings})


def _current_range(plant: Plant, unit: Converter) -> Range:
    """The current loop stays quick, or it could not hold the current in a fault."""
    usual = min(unit.filter_l_pu / (unit.sample_s * plant.frequency_hz) / _USUAL_SAMPLES, 3.0)
    return float(f"{usual * _USUAL_SAMPLES / _MOST_SAMPLES:.2g}"), usual, 2.5 * usual, 0.15 / usual


def _impedances_pu(plant: Plant) -> Array:
    """A step first splits by impedance, so a unit that can give little that soon shows more."""
    ramp = source_ramp(plant.column("source_lag_s"), np.array(_FIRST_CYCLES_S / 2))
    soon_mw = plant.column("headroom_mw") * ramp + plant.column("buffer_mj") / _FIRST_CYCLES_S
    soon_pu = np.minimum(soon_mw / plant.column("rating_mva"), 1)
    shown_pu = USUAL_IMPEDANCE_PU * (soon_pu[plant.responds_at_once].max() / soon_pu) ** 0.5
    seen_pu = np.minimum(np.abs(plant.following_impedance_pu()), _WEAKEST_TO_FOLLOW_PU)
    return np.where(plant.sets_voltage, np.minimum(shown_pu, _MOST_IMPEDANCE_PU), seen_pu)


def _typical(unit: Converter) -> Converter:
    """Rounded, so that converters that are nearly alike share one search."""
    z, size = unit.impedance_pu, unit.rating_mva
    least, most = (round(5 * power_mw / size) / 5 * size for power_mw in unit.dispatch_range_mw)
    typical = complex(z.real and _rounded(z.real, 1.5), _rounded(z.imag))
    return replace(unit, transformer_pu=typical, feeder_pu=0j, dispatch_range_mw=(least, most))


def _rounded(value: float, step: float = 1.1) -> float:
    """To a power of this step."""
    return float(step ** np.round(np.log(value) / np.log(step)))
