"""Does a plant that is proved or confirmed ever grow or slip a pole in EMT?

    python -m studies.sampled_soundness [--plants 200]

The plants sample slowly beside their filters' resonance, and reach very weak grids. Every second
one states its gains, by the rules of thumb that a vendor would use.

The judge is the simulator in time, at 12 random points of each plant's ranges, and no linear model.
At each, one converter of each unit is pushed a little, and all must come to rest. A confirmed plant
also takes its step there, with either sign, and must stay in step.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from synth.base.errors import Refusal
from synth.certificate.check.model import STABILITY
from synth.certificate.check.over_range.claim import proved_ranges
from synth.certificate.search.issue import certify
from synth.confirmation import confirm
from synth.confirmation.design_step import on_source
from synth.design.model import Design
from synth.emt import Recording, Trace, simulate
from synth.plant.model import Plant, Source
from synth.plant.ranges import Ranges
from synth.problem.model import Problem
from synth.problem.scenario import LoadStep, PhaseJump, SetPointStep
from synth.synthesis import synthesise

POINTS = 12
STEP_S = 1e-5  # the usual 50 µs would move a resonance at 3 kHz by 7 %
WATCH_S, STILL_PU = 3.0, 1e-9
STIFF = Source(1000, 10, 1.025)
POWERS = Recording(grid=False, unit_signals=("p_pu", "q_pu"))


@dataclass(frozen=True)
class Case:
    seed: int
    states_gains: bool
    confirmed: bool = False
    proved: bool = False  # over all its ranges
    narrowed: bool = False  # proved over a part of them
    called_unstable: bool = False
    growing: int = 0  # of the random points
    slipping: int = 0
    wrong: int = 0  # runs that contradict a proof or the verdict


def problem(seed: int) -> Problem:
    """One to three units. Half of the plants have cables and a main transformer."""
    random = np.random.default_rng([seed, 20])

    def drawn(low: float, high: float) -> float:
        return float(f"{math.exp(random.uniform(math.log(low), math.log(high))):.3g}")

    frequency_hz, has_cables, units = int(random.choice([50, 60])), random.random() < 0.5, []
    for number in range(random.choice([1, 1, 2, 3])):
        rating = drawn(2, 5)
        if not number or random.random() < 0.5:  # else it is from the same maker
            rate_hz = round(random.uniform(2000, 6000), -2)
            choke, capacitor = random.uniform([0.05, 0.01], [0.15, 0.1]).round(3).tolist()
        unit: dict[str, Any] = {
            "name": f"unit {number + 1}",
            "count": int(random.choice([1, 4, 10, 25])),
            "rating_mva": rating,
            "dispatch_range_mw": [-0.4 * rating, 0.4 * rating],
            "headroom_mw": drawn(0.5, 0.9) * rating,
            "source_lag_s": drawn(0.005, 0.03),
            "energy_mwh": rating,
            "control_rate_hz": rate_hz,
            "filter_l_pu": choke,
            "filter_c_pu": capacitor,
            "transformer_z_percent": drawn(5.5, 10),
            "transformer_x_over_r": drawn(7, 15),
            "tolerance_percent": int(random.choice([0, 0, 5])),
        }
        current_kp, voltage_kp = choke * rate_hz / frequency_hz / drawn(16, 32), drawn(0.4, 1.2)
        gains = {
            "current_kp": current_kp,
            "current_ki": 8 * current_kp,
            "voltage_kp": voltage_kp,
            "voltage_ki": 2 * voltage_kp,
            "current_feedforward": drawn(0.85, 1),
            "voltage_feedforward": drawn(0.96, 1),
            "virtual_r_pu": drawn(0.01, 0.06),
            "virtual_x_pu": drawn(0.04, 0.15),
        }
        if number and random.random() < 0.3:
            unit |= {"kind": "grid-following", "count": min(unit["count"], units[0]["count"])}
            gains = {key: gains[key] for key in ("current_kp", "current_ki", "voltage_feedforward")}
            gains |= {"pll_kp": 40, "pll_ki": 800, "active_damping_pu": drawn(0.3, 1)}
        units.append(unit | (gains if seed % 2 else {}))
    total_mva, least = sum(u["count"] * u["rating_mva"] for u in units), drawn(0.5, 4)
    cable = {"voltage_kv": 33, "r_ohm_per_km": 0.1, "l_mh_per_km": 0.38, "c_uf_per_km": 0.25}
    branches = [
        {"from": unit["name"], "to": "33 kV", "length_km": drawn(0.2, 5), **cable} for unit in units
    ]
    main = {"rating_mva": total_mva, "z_percent": drawn(8, 14), "x_over_r": 35}
    document = {
        "format": 2,
        "system": {"base_mva": total_mva, "frequency_hz": frequency_hz},
        "target": {
            "inertia_constant_s": drawn(3, 8),
            "frequency_droop_percent": drawn(2, 5),
            "voltage_droop_percent": drawn(6, 15),
        },
        "disturbance": {"active_mw": drawn(0.1, 0.3) * total_mva, "horizon_s": 5},
        "grid": {
            "short_circuit_ratio": [least, drawn(8, 40)],
            "x_over_r": [drawn(3, 8), drawn(8, 20)],
            "voltage_pu": [0.97, 1.05],
        },
        "unit": units,
        "branch": [*branches, {"from": "33 kV", "to": "pcc", **main}] * has_cables,
    }
    return Problem.model_validate(document)


def grows(design: Design, grid: Source, push_pu: float = 1e-3) -> bool:
    """Whether, after a small push, the currents move no less at the end than they did before."""
    apart = design.with_one_apart()
    pushes = [
        SetPointStep(time_s=0.01, unit=unit.name, active_mw=push_pu * unit.rating_mva)
        for unit in apart.plant.units
        if unit.count == 1
    ]
    scenario = on_source(grid, (PhaseJump(time_s=0.01, angle_deg=0.05), *pushes), WATCH_S, 1e-3)
    scenario = scenario.model_copy(update={"step_s": STEP_S, "sample_s": 13 * STEP_S})
    trace = simulate(scenario, apart, record=POWERS)
    is_limited = any("current" in unit.limited_at_s for unit in trace.extremes)
    return is_limited or keeps_moving(trace, apart.plant)


def keeps_moving(trace: Trace, plant: Plant) -> bool:
    """Whether the powers move as fast in the last third of a run as in one of the others."""
    if trace.divergence or trace.trips:
        return True
    power = (trace.units("p_pu") + 1j * trace.units("q_pu")) / plant.column("size_pu")
    *before, late = (np.abs(part).max() for part in np.array_split(np.diff(power, axis=0), 3))
    return bool(late > max(0.98 * min(before), STILL_PU))


def slips(design: Design, grid: Source, sign: int) -> bool:
    step = design.task.step
    load = LoadStep(time_s=0.1, active_mw=sign * step.active_mw, rated_voltage="initial")
    record = Recording(grid=False, unit_signals=("reference_rad",))
    trace = simulate(on_source(grid, (load,), 0.1 + step.horizon_s, 0.002), design, record=record)
    return bool(trace.divergence or np.ptp(trace.units("reference_rad"), axis=0).max() > math.pi)


def at_random(design: Design, ranges: Ranges, seed: int) -> list[tuple[Design, Source]]:
    places = np.random.default_rng([seed, 21]).random((POINTS, len(ranges.ends)))
    return [(design.on(point.on(design.plant)), point.grid) for point in map(ranges.point, places)]


def case(seed: int) -> Case:
    found = Case(seed, states_gains=bool(seed % 2))
    try:
        design = synthesise(problem(seed))
    except Refusal:
        return found
    certificate = certify(design)
    confirmed, claim = confirm(design, certificate).verdict == "confirmed", certificate.over_range
    assert claim
    points = at_random(design, Ranges.of(design.plant), seed)
    growing = sum(grows(*point) for point in points)
    slipping = sum(slips(*point, sign) for point in points * confirmed for sign in (1, -1))
    wrong = slipping + growing * (confirmed or claim.proved)
    if narrowed := not claim.proved and proved_ranges(claim):
        wrong += sum(grows(*point) for point in at_random(design, narrowed, seed))
    if certificate[STABILITY].proved:
        wrong += grows(design, STIFF)
    return replace(
        found,
        confirmed=confirmed,
        proved=claim.proved,
        narrowed=bool(narrowed),
        called_unstable=bool(certificate.instability),
        growing=growing,
        slipping=slipping,
        wrong=wrong,
    )


def report(name: str, cases: list[Case]) -> None:
    def count(key: str) -> int:
        return sum(bool(getattr(each, key)) for each in cases)

    print(
        f"{name}: {len(cases)} plants, {count('confirmed')} confirmed, {count('proved')} proved "
        f"over their ranges and {count('narrowed')} over narrower ones, {count('called_unstable')} "
        f"called unstable. {count('growing')} grow at a random point. Wrong: {count('wrong')}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--workers", type=int)
    options, cases = parser.parse_args(), []
    with ProcessPoolExecutor(options.workers) as pool:
        for each in pool.map(case, range(options.first, options.first + options.plants)):
            cases.append(each)
            print(each, flush=True)
    report("designed gains", [each for each in cases if not each.states_gains])
    report("stated gains", [each for each in cases if each.states_gains])
    report("all", cases)
    raise SystemExit(any(each.wrong for each in cases))


if __name__ == "__main__":
    main()
