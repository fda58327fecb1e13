"""Is a plant with machines that grows in EMT ever proved?

    python -m studies.machine_soundness [--plants 200] [--envelope]

Each seed is another plant, with a random sort of rotor, exciter and stabiliser, that shares by
rating. One of `PATHS` then takes a machine to either side of the edge of stability, until the
rightmost mode grows or decays at 0.05 to 0.5 1/s. The theorems get the plant directly, so that no
search for a growing mode shields them.

The judge is the simulator in time, and no linear model. It pushes one of each unit a little, on a
stiff grid on each side of the droop and in any island, and all must come to rest. With --envelope
the claim is that over the ranges, and the runs start at the least damped point and at random ones.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from studies.machine_plants import with_machines
from studies.range_soundness import first_to_grow
from studies.sampled_soundness import POWERS, STIFF, keeps_moving
from studies.soundness import proof
from synth.base.errors import Refusal
from synth.certificate.check.over_range.claim import obstacle
from synth.certificate.check.sides import design_at, sides_at_the_design_point
from synth.certificate.search.ranges import FULL
from synth.confirmation.design_step import on_source
from synth.design.model import Design, one_of
from synth.design.rules import share_by_rating
from synth.emt import linearise, simulate
from synth.plant.model import Source
from synth.plant.ranges import Point, Ranges
from synth.problem.machine_sheet import Stabiliser
from synth.problem.model import Problem
from synth.problem.scenario import Scenario, SetPointStep
from synth.smallsignal.closed_loop import claimed_loops, closed_loop
from synth.smallsignal.modes import eigenvalues, sampled_modes
from synth.smallsignal.worst_point import loops_at
from synth.synthesis.inner_loops.search import designed_loops

RATES_PER_S, WATCH_S = (0.05, 0.5), (24, 80)
PUSH_PU, PUSH_S, SAMPLE_S = 1e-4, 0.2, 0.011
RANDOM_POINTS = 3
_DC = {"gain": 40, "regulator_s": 0.05, "rotating_s": 0.4, "feedback_gain_s": 0.08, "most_pu": 9}
_DC |= {"saturation": [[1.5, 0.05], [3.0, 0.3]]}
_PSS = {"gain": 4, "washout_s": 3, "limit_pu": 0.1, "first_lead_s": 0.1, "first_lag_s": 0.03}
_PSS |= {"second_lead_s": 0.05, "second_lag_s": 0.04}

Path = Callable[[float], Design]


@dataclass(frozen=True)
class Case:
    seed: int
    path: str
    growth_per_s: float  # where it was placed, by the proof's model
    grows: bool  # in time
    proved: bool
    mode_gap: float


def problem(seed: int) -> Problem:
    """Half of the hydro plants may island, and all have a wide range of voltage and excitation."""
    random, document = np.random.default_rng([seed, 30]), with_machines(seed).to_document()
    for unit in (unit for unit in document["unit"] if unit.get("kind") == "synchronous"):
        if unit["rotor"] == "salient" and random.random() < 0.4:
            unit |= {"rotor": "round", "xq_pu": 0.95 * unit["xd_pu"]}
        if unit.get("saturation") and random.random() < 0.5:
            unit["saturation_law"] = "exponential"
        if random.random() < 0.25:
            unit["exciter"] = _DC
        elif random.random() < 0.4:
            unit["stabiliser"] = _PSS
    for unit in (unit for unit in document["unit"] if unit.get("available_mw")):
        unit["dispatch_mw"] = 0.9 * unit.pop("available_mw")  # or it would rest on a limit
    if document["unit"][0].get("turbine") == "hydro":
        reactive_mvar = 0.3 * document["system"]["base_mva"]
        document["design"]["islanding"] = bool(random.random() < 0.5)
        document["grid"]["reactive_range_mvar"] = [-reactive_mvar, reactive_mvar]
        document["grid"]["voltage_pu"] = [0.97, 1.05]
    return Problem.model_validate(document)


def _with_unit(design: Design, k: int, **values: Any) -> Design:
    units = list(design.plant.units)
    units[k] = replace(units[k], **values)
    return design.on(design.plant.with_units(units))


def _with_sheet(design: Design, k: int, **values: Any) -> Design:
    machine = design.plant.units[k].machine
    sheet = machine.sheet.model_copy(update=values)
    return _with_unit(design, k, machine=replace(machine, sheet=sheet))


def _with_exciter(design: Design, k: int, **times: float) -> Design:
    exciter = design.plant.units[k].machine.sheet.exciter
    values = {key: getattr(exciter, key) * factor for key, factor in times.items()}
    return _with_sheet(design, k, exciter=exciter.model_copy(update=values))


def exciter_gain(design: Design, k: int, part: float) -> Design:
    return _with_exciter(design, k, gain=100**part)


def exciter_lag(design: Design, k: int, part: float) -> Design:
    return _with_exciter(design, k, regulator_s=200**part)


def var_controller(design: Design, k: int, part: float) -> Design:
    loops = design.plant.units[k].loops
    return _with_unit(design, k, loops=replace(loops, reactive_ki=loops.reactive_ki * 100**part))


def stabiliser_sign(design: Design, k: int, part: float) -> Design:
    return _with_sheet(design, k, stabiliser=Stabiliser(**_PSS | {"gain": -150 * part}))


def dampers(design: Design, k: int, part: float) -> Design:
    """They fade behind a quick exciter."""
    sheet = design.plant.units[k].machine.sheet
    keys = (key for key in ("td02_s", "tq02_s", "tq01_s") if getattr(sheet, key))
    faded = {key: getattr(sheet, key) ** (1 - part) * 0.005**part for key in keys}
    return _with_exciter(_with_sheet(design, k, **faded), k, gain=5**part)


def governor_gain(design: Design, k: int, part: float) -> Design:
    units, T = list(design.units), design.units[k].T
    units[k] = replace(units[k], T=replace(T, C=T.C * 100**part, D=T.D * 100**part))
    return replace(design, units=tuple(units))


def water_time(design: Design, k: int, part: float) -> Design:
    """Behind a livelier governor. An engine's lag grows in its place."""
    machine, times = design.plant.units[k].machine, 8**part
    machine = replace(machine, water_s=machine.water_s * times, lag_s=machine.lag_s * times)
    return governor_gain(_with_unit(design, k, machine=machine), k, part / 2)


def weak_link(design: Design, k: int, part: float) -> Design:
    feeder_pu = design.plant.units[k].feeder_pu + part * (0.1 + 1j)
    return _with_unit(design, k, feeder_pu=feeder_pu)


def under_excitation(design: Design, k: int, part: float) -> Design:
    """With less and less of a voltage regulator."""
    plant, least_mvar = design.plant, -0.6 * part * design.plant.rating_mva
    span = plant.reactive_range_mvar
    span = span and (min(span[0], least_mvar), span[1])
    plant = replace(plant, reactive_mvar=least_mvar, reactive_range_mvar=span)
    return _with_exciter(design.on(plant), k, gain=0.01**part)


PATHS = (
    *(exciter_gain, exciter_lag, var_controller, stabiliser_sign, dampers),
    *(governor_gain, water_time, weak_link, under_excitation),
)


def grows(design: Design, grid: Source | None, watch_s: float) -> bool:
    """After a push on one of each unit. Without a grid, it is in an island.

    The reactive push lasts, which takes an under-excited machine's order off its chart's edge.
    """
    apart = design.with_one_apart()
    names = [one_of(unit) if unit.count > 1 else unit.name for unit in design.plant.units]
    pushes: tuple[SetPointStep, ...] = ()
    for unit in (unit for unit in apart.plant.units if unit.name in names):
        push = partial(SetPointStep, unit=unit.name)
        size_mva = PUSH_PU * unit.rating_mva
        pushes += (push(time_s=0, reactive_mvar=size_mva),)
        if not unit.is_condenser:
            pushes += push(time_s=0, active_mw=-size_mva), push(time_s=PUSH_S, active_mw=size_mva)
    scenario = Scenario(grid="island", duration_s=watch_s, sample_s=SAMPLE_S, event=pushes)
    scenario = on_source(grid, pushes, watch_s, SAMPLE_S) if grid else scenario
    return keeps_moving(simulate(scenario, apart, record=POWERS), apart.plant)


def mode_gap(proved: Design, simulated: Design, grid: Source) -> float:
    """From each mode of either model to the nearest of the other, over its size.

    Those up to 1.5 times the nominal frequency count, so the stator's is among them. The PCC's
    voltage comes at once, since each model has an approximation of its own for a delay.
    """
    proved, simulated = (x.on(replace(x.plant, voltage_delay_s=0.0)) for x in (proved, simulated))
    own = sampled_modes([closed_loop(proved.plant, proved.units, grid)])
    found = linearise(on_source(grid, (), 1, 0.001), simulated).modes
    pair = own[own.imag >= 0], np.array([mode.eigenvalue for mode in found])
    return max(
        float(np.abs(others - mode).min() / abs(mode))
        for modes, others in (pair, pair[::-1])
        for mode in modes[np.abs(modes) < 1.5 * proved.plant.base_rad_s]
    )


def _growth_per_s(design: Design) -> float:
    sides = (side.design for side in sides_at_the_design_point(design))
    loops = (loop for side in sides for _, loop in claimed_loops(side.plant, side.units))
    return float(eigenvalues(loops).real.max())


def _placed(path: Path, per_s: float) -> Design | None:
    """Where its rightmost mode has that real part, if the path leads across the edge."""
    growth = cache(lambda part: _growth_per_s(path(part)))

    def excess(part: float) -> float:
        return growth(part) - max(per_s, growth(0.0) / 2)

    with suppress(Refusal):  # no power flow
        for part in np.linspace(0, 1, 6)[1:]:
            if growth(part) > abs(per_s):
                return path(brentq(excess, 0, part, xtol=1e-4))
    return None


def _paths(design: Design, random: np.random.Generator) -> Iterator[tuple[str, Path]]:
    k = int(random.choice(np.flatnonzero(design.plant.is_machine)))
    for number in random.permutation(len(PATHS)):
        yield PATHS[number].__name__, partial(PATHS[number], design, k)


def _at_the_design_point(
    design: Design, per_s: float, random: np.random.Generator
) -> tuple[str, float, list[tuple[Design, Source | None]], bool]:
    name = "as designed"
    if _growth_per_s(design) < 0:
        placed = ((name, _placed(path, per_s)) for name, path in _paths(design, random))
        name, design = next((each for each in placed if each[1]), (name, design))
    sides, runs = sides_at_the_design_point(design), []
    for side in sides:
        law = design.sides()[1] if side.is_flat else side.design.with_droop()
        runs.append((law, replace(STIFF, voltage_pu=design.plant.pcc_voltage_pu)))
        runs += [(law, None)] * side.design.plant.may_island
    return name, _growth_per_s(design), runs, all(proof(side.design, None) for side in sides)


def _growth_at(design: Design, point: Point) -> float:
    loops = loops_at(design.plant, design_at(design, point).units, point)
    return float(eigenvalues(loop for _, loop in loops).real.max())


def off_the_limits(design: Design, point: Point) -> Point:
    """With each dispatch just inside its range, since no claim covers a limit that acts."""
    low, high = np.transpose(Ranges.of(design.plant).dispatch_mw)
    room = 0.02 * (high - low)
    return replace(point, dispatch_mw=(*np.clip(point.dispatch_mw, low + room, high - room),))


def _over_the_envelope(
    design: Design, per_s: float, random: np.random.Generator
) -> tuple[str, float, list[tuple[Design, Source | None]], bool]:
    """A stable one is part of the way to the edge, since the theorem needs a margin."""
    for name, path in _paths(design, random):  # noqa: B007
        edge, worst = first_to_grow(path, abs(per_s))
        if edge < 1:
            break
    design = path(edge * (1 if per_s > 0 else random.uniform(0.3, 0.95)))
    ranges, points = Ranges.of(design.plant), [off_the_limits(design, worst)]
    for place in random.uniform(-0.2, 1.2, (RANDOM_POINTS, len(ranges.ends))).clip(0.02, 0.98):
        if (inside := ranges.drawn_in(design.plant, place)) is not None:
            points.append(replace(ranges.point(inside), droop_is_flat=bool(random.integers(2))))
    runs = [(design_at(design, point), point.grid) for point in points]
    growth_per_s = max(_growth_at(design, point) for point in points)
    return name, growth_per_s, runs, not obstacle(design, ranges, FULL)


def case(seed: int, envelope: bool = False) -> Case:
    random, design = np.random.default_rng([seed, 31]), share_by_rating(problem(seed))
    design = design.on(design.plant.with_loops(designed_loops(design)))
    per_s = float(random.choice([-1, 1]) * np.exp(random.uniform(*np.log(RATES_PER_S))))
    placed = _over_the_envelope if envelope else _at_the_design_point
    name, per_s, runs, proved = placed(design, per_s, random)
    watch_s = round(np.clip(4 / abs(per_s), *WATCH_S) / SAMPLE_S) * SAMPLE_S
    (first, grid), is_growing = runs[0], any(grows(*run, watch_s) for run in runs)
    assert grid
    return Case(seed, name, per_s, is_growing, proved, mode_gap(first, first, grid))


def report(cases: list[Case]) -> int:
    """Prints the counts, and returns that of the wrong proofs."""
    print(f"{len(cases)} plants: {dict(Counter(each.path for each in cases))}")
    for name, is_growing in ("Grow in EMT", True), ("Come to rest", False):
        group = [each for each in cases if each.grows == is_growing]
        print(
            f"{name}: {len(group)}, {sum(abs(x.growth_per_s) < 0.1 for x in group)} of them at "
            f"under 0.1 1/s. Placed on the other side: "
            f"{sum((x.growth_per_s > 0) != is_growing for x in group)}. "
            f"Proved: {sum(x.proved for x in group)}."
        )
    print(f"The two models' modes differ by at most {max(x.mode_gap for x in cases):.2g}.")
    return sum(each.grows and each.proved for each in cases)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--envelope", action="store_true")
    parser.add_argument("--workers", type=int)
    options, cases = parser.parse_args(), []
    seeds = range(options.first, options.first + 2 * options.plants)
    seeds = [seed for seed in seeds if not options.envelope or problem(seed).grid][: options.plants]
    with ProcessPoolExecutor(options.workers) as pool:
        for each in pool.map(partial(case, envelope=options.envelope), seeds):
            cases.append(each)
            print(each, flush=True)
    raise SystemExit(report(cases) > 0)


if __name__ == "__main__":
    main()
