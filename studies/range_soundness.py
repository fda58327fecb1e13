"""Is a range that holds an unstable point ever proved?

    python -m studies.range_soundness [--plants 100] [--envelope] [--cases 20]

Each plant is designed once, and gives 20 cases, each with random ranges of its own. In 8 the
controllers are as designed. In 4 one setting has moved part of the way to the edge of stability,
and in 8 it is just past that edge, at the worst point that a search finds.

The judge shares no equation with the proof. It is the simulator's own linearisation, at corners, on
a Sobol sequence, at the edge's point, and along a descent from the worst of those. Every range goes
straight to the checker, so that no search for an unstable point shields it.

With --envelope the plants are trading batteries of format 3, with a reactive range. The judge then
looks at both sides of the droop and only inside the envelope, and each proved case also runs in
time from a random point, where a step in the grid's phase must die out.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.stats import qmc

from studies.plants import battery_plant, hybrid_plant, trading_battery
from synth.certificate.check.over_range.claim import CHECKING, obstacle
from synth.certificate.check.sides import design_at, least_damped
from synth.certificate.search.ranges import FULL
from synth.confirmation.design_step import on_source
from synth.design.model import Design
from synth.emt import linearise, simulate
from synth.plant.envelope import has_envelope
from synth.plant.model import Source
from synth.plant.ranges import Point, Ranges
from synth.problem.model import Problem
from synth.problem.scenario import PhaseJump
from synth.smallsignal.modes import eigenvalues
from synth.smallsignal.worst_point import damping_of, loops_at
from synth.synthesis import synthesise

LAYOUTS = ("cables", "capacitor bank", "hybrid", "mesh", "local feedback")
PARTS = (0,) * 8 + (0.2, 0.4, 0.6, 0.8) + (1.0001, 1.001, 1.001, 1.003, 1.01, 1.01, 1.03, 1.1)
CLEAR_DECAY_PER_S = 0.3
CORNERS, SAMPLES, DESCENT, MOST_CORNERS = 16, 64, 24, 128
_OF_ONE_CONVERTER = {"rating_mva", "headroom_mw", "energy_mj", "dispatch_mw", "dispatch_range_mw"}
_RUINOUS = (
    {"current_kp": 3.0},
    {"voltage_feedforward": 1.5},
    {"virtual_x_pu": 1.5, "output_filter_s": 0.0},
    {"voltage_ki": 300.0},
    {"voltage_kp": 4.0},
)
_RUINOUS_WITH_A_PLL = ({"pll_kp": 5.0, "pll_ki": 1e5}, {"active_damping_pu": 10.0})


@dataclass(frozen=True)
class Case:
    layout: str
    growth_per_s: float  # the largest that the judge found
    only_inside: bool  # it is unstable, and every corner is stable
    proved: bool


def problem(seed: int) -> Problem:
    """Two units, of which one in every fourth plant has several converters."""
    layout, random = LAYOUTS[seed % len(LAYOUTS)], np.random.default_rng([seed, 2])
    draw = hybrid_plant if layout == "hybrid" else battery_plant
    documents = (draw(1000 * seed + attempt).to_document() for attempt in range(1000))
    document = next(each for each in documents if len(each["unit"]) == 2)
    for number, unit in enumerate(document["unit"]):
        count = 6 if number == seed % 4 == 0 else 1
        for key in unit.keys() & _OF_ONE_CONVERTER:
            unit[key] = (unit["count"] / count * np.array(unit[key])).tolist()
        unit["count"] = count
    size = document["system"]["base_mva"]
    if layout == "capacitor bank":
        document["shunt"] = [
            {"node": "pcc", "reactive_mvar": -size * random.uniform(0.03, 0.2)},
            {"node": "group 1", "active_mw": size / 50, "reactive_mvar": size / 100},
        ]
    elif layout == "mesh":
        document["branch"].append(document["branch"][0] | {"to": "group 2"})
    elif layout == "local feedback":
        document["design"] = {"voltage_feedback": "local"}
        gains = {"inertia_s": 2, "damping_pu": 30, "voltage_gain_pu": 3}
        document["target"] = gains | {"angle_deg": 80}
    document["design"]["method"] = "optimal" if seed % 3 == 0 else "rating"
    return Problem.model_validate(document)


def trading_problem(seed: int) -> Problem:
    drawn = (trading_battery(1000 * seed + n, design={"method": "rating"}) for n in range(1000))
    return next(each for each in drawn if len(each.units) <= 2)


def with_random_ranges(design: Design, random: np.random.Generator) -> tuple[Design, Ranges]:
    def span(low: float, high: float) -> np.ndarray:
        """Most are wide."""
        return low * (high / low) ** (np.sort(random.uniform(-0.3, 1.3, 2)).clip(0, 1))

    voltage = 1 + random.uniform(0, 0.05, 2) * [-1, 1]
    ends = map(Source, span(1.5, 30).tolist(), span(3, 15).tolist(), voltage.tolist())
    units = []
    for unit in design.plant.units:
        powers = np.sort(random.uniform(-0.5, 0.5, 2)) + 0.4 * unit.kind.holds_power
        tolerance = random.uniform(0, 0.04) * (random.random() < 0.05)
        powers_mw = tuple((unit.rating_mva * powers).tolist())
        units.append(replace(unit, dispatch_range_mw=powers_mw, tolerance=tolerance))
    plant = replace(
        design.plant.with_units(units),
        grids=dict(zip(("weakest", "strongest"), ends, strict=True)),
        voltage_delay_s=design.plant.voltage_delay_s * random.uniform(0.2, 1.5),
    )
    if has_envelope(plant):
        reactive = np.sort(random.uniform(-0.3, 0.3, 2)) * plant.rating_mva
        plant = replace(plant, reactive_range_mvar=tuple(reactive.tolist()))
        return design.on(plant), Ranges.of(plant)
    out = tuple(int(random.integers(0, 3)) * (unit.count > 1) for unit in units)
    return design.on(plant), replace(Ranges.of(plant), may_be_out=out)


def towards_the_edge(
    design: Design, part: float, random: np.random.Generator
) -> tuple[Design, Point]:
    """One unit's settings, this part of the way to where a first point, this one, is unstable."""
    k = random.integers(len(design.units))
    ruinous = _RUINOUS_WITH_A_PLL if design.units[k].kind.has_pll else _RUINOUS
    ends = ruinous[random.integers(len(ruinous))]

    def moved(way: float) -> Design:
        loops = [unit.loops for unit in design.plant.units]
        own = {key: (1 - way) * getattr(loops[k], key) + way * x for key, x in ends.items()}
        loops[k] = replace(loops[k], **own)
        return design.on(design.plant.with_loops(loops))

    edge, point = first_to_grow(moved)
    return moved(edge * part), point


def first_to_grow(path: Callable[[float], Design], per_s: float = 0.0) -> tuple[float, Point]:
    """How far along the path a first point of the ranges grows that fast, or 1; and that point."""

    def excess_per_s(way: float, point: Point) -> float:
        loops = loops_at((design := path(way)).plant, design_at(design, point).units, point)
        return eigenvalues(loop for _, loop in loops).real.max() - per_s

    edge = 1.0
    for tries in (4, 32):
        point = least_damped(path(edge), tries)[0]
        with suppress(ValueError):  # that point is stable at both ends, or at neither
            edge = brentq(excess_per_s, 0, edge, (point,), rtol=1e-5)
    return edge, point


def modes_in_emt(design: Design, point: Point, out: tuple[int, ...]) -> np.ndarray:
    """With this many converters of each unit out of service."""
    design = design_at(design, point)
    plant, converters, units = design.plant, [], []
    for whole, unit, missing in zip(plant.units, design.units, out, strict=True):
        converters.append(whole.part(whole.count - missing, whole.name))
        units.append(unit.scaled(1 - missing / whole.count, whole.name))
    there = replace(design.on(plant.with_units(converters)), units=tuple(units))
    ratio = point.short_circuit_ratio * plant.size_pu / there.plant.size_pu
    scenario = on_source(replace(point.grid, short_circuit_ratio=ratio), (), 1, 0.001)
    return np.linalg.eigvals(linearise(scenario, there.with_one_apart()).system.A)


def judged(design: Design, ranges: Ranges, hint: Point | None) -> tuple[float, bool]:
    """The largest growth rate that is found and, if it is positive, whether only inside."""
    can_rest_flat = design.plant.droop_limits.can_rest_flat
    widths = [*np.ptp(ranges.ends, axis=1), *ranges.may_be_out, can_rest_flat]
    free, found = np.flatnonzero(widths), {}

    def modes(own: np.ndarray) -> np.ndarray:
        if (key := tuple(own.clip(0, 1))) not in found:
            place = np.zeros(len(widths))
            place[free] = key
            where, out, (side,) = np.split(place, [len(ranges.ends), -1])
            inside = ranges.drawn_in(design.plant, where)
            point = replace(
                ranges.point(where if inside is None else inside), droop_is_flat=bool(side > 0.5)
            )
            out = tuple(np.rint(out * ranges.may_be_out).astype(int).tolist())
            found[key] = modes_in_emt(design, point, out)
        return found[key]

    def grows(places: np.ndarray) -> bool:
        return any(modes(place).real.max() >= 0 for place in places)

    corners = np.random.default_rng(0).permutation([*product([0, 1], repeat=len(free))])
    known = modes_in_emt(design, hint, (0,) * len(design.units)).real.max() if hint else -np.inf
    samples = 1.2 * qmc.Sobol(len(free), seed=0).random(SAMPLES) - 0.1
    if not (grows(corners[:CORNERS]) or known >= 0 or grows(samples)):
        minimize(
            lambda own: damping_of(modes(own)),
            min(found, key=lambda key: damping_of(found[key])),
            bounds=[(0, 1)] * len(free),
            options={"maxfun": DESCENT, "eps": 1e-3},
        )
    growth = max(known, *(each.real.max() for each in found.values()))
    return growth, growth >= 0 and len(corners) <= MOST_CORNERS and not grows(corners)


def grows_in_time(design: Design, ranges: Ranges, random: np.random.Generator) -> bool:
    """Whether the swing after a small step in phase is larger at the end of a run than at first."""
    if (place := ranges.drawn_in(design.plant, random.integers(0, 2, len(ranges.ends)))) is None:
        return False
    point, jump = ranges.point(place), PhaseJump(time_s=0.1, angle_deg=0.2)
    trace = simulate(on_source(point.grid, (jump,), 6, 0.01), design.on(point.on(design.plant)))
    first, *_, last = np.array_split(trace["pcc_p_pu"], 4)
    return bool(trace.divergence) or np.ptp(last) > np.ptp(first)


def cases(seed: int, parts: tuple[float, ...] = PARTS, envelope: bool = False) -> list[Case]:
    designed = synthesise(trading_problem(seed) if envelope else problem(seed))
    layout = "envelope" if envelope else LAYOUTS[seed % len(LAYOUTS)]
    random, found = np.random.default_rng([seed, 3]), []
    for part in parts:
        design, ranges = with_random_ranges(designed, random)
        design, hint = towards_the_edge(design, part, random) if part else (design, None)
        growth, is_inside = judged(design, ranges, hint)
        if growth >= 0:
            proved = not obstacle(design, ranges, FULL._replace(margin=CHECKING.margin))
        else:  # outages are what a claim adds if it can, and no part of what a file asks for
            proved = not obstacle(design, Ranges.of(design.plant), FULL)
        if envelope and proved and grows_in_time(design, ranges, random):
            growth = np.inf
        found.append(Case(layout, growth, is_inside, proved))
    return found


def report(name: str, found: list[Case]) -> int:
    """Prints the counts, and returns that of the wrong proofs."""
    unstable = [case for case in found if case.growth_per_s >= 0]
    stable = [case.proved for case in found if case.growth_per_s < 0]
    clearly = [case.proved for case in found if case.growth_per_s <= -CLEAR_DECAY_PER_S]
    wrong = sum(case.proved for case in unstable)
    print(
        f"{name}: {len(found)} ranges. Unstable: {len(unstable)}, "
        f"{sum(case.growth_per_s < 0.1 for case in unstable)} by under 0.1 1/s, "
        f"{sum(case.only_inside for case in unstable)} with all corners stable; "
        f"{wrong} proved. Stable: {sum(stable)} of {len(stable)} proved. "
        f"Decaying by {CLEAR_DECAY_PER_S} 1/s: {sum(clearly)} of {len(clearly)} proved.",
        flush=True,
    )
    return wrong


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=100)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--envelope", action="store_true")
    parser.add_argument(
        "--cases", type=int, default=len(PARTS), help="of each plant, evenly spread"
    )
    options, found = parser.parse_args(), []
    parts = tuple(PARTS[k] for k in np.linspace(0, len(PARTS) - 1, options.cases).astype(int))
    of_plant = partial(cases, parts=parts, envelope=options.envelope)
    with ProcessPoolExecutor(options.workers) as pool:
        for seed, own in enumerate(pool.map(of_plant, range(options.plants))):
            found += own
            report(f"plant {seed}", own)
    for layout in () if options.envelope else LAYOUTS:
        report(layout, [case for case in found if case.layout == layout])
    raise SystemExit(report("all", found) > 0)


if __name__ == "__main__":
    main()
