"""Does a confirmed format 3 plant ever fail at a random point of its envelope?

    python -m studies.envelope_trials trading|trading-hybrid|FILE [--plants 40] [--trials 100]

Each plant is designed, proved and confirmed. It then meets random events at random points, half of
whose coordinates are at an end. The judge is this file's own, and reads only the trace. Every tenth
trial is a small push at a step of 10 µs, after which a proved or confirmed plant must come to rest.
"""

import argparse
import math
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import synth
from studies.real_plants import KINDS
from studies.sampled_soundness import grows
from synth.confirmation.checks import Check
from synth.confirmation.names import Kind
from synth.design.model import Design
from synth.emt import Recording, Trace, simulate
from synth.plant.envelope import is_inside
from synth.plant.model import Plant, Source
from synth.problem.scenario import Scenario
from synth.problem.start import Start
from synth.workflow.pipeline import design_and_confirm

EVENT_S, SETTLING_S, LONG_SETTLING_S = 0.1, 5.0, 25.0
AT_REST_PU, BEYOND_PU, SHORT_PU = 0.003, 0.01, 0.025  # of a unit's rating
PCC_BEYOND_S = 2.0
FIGURES = Kind.FREQUENCY_DROOP, Kind.VOLTAGE_DROOP, Kind.INERTIA, Kind.SAG, Kind.DEAD_BAND
Table = dict[str, Any]


@dataclass(frozen=True)
class Trial:
    start: Table
    grid: Source
    event: Table

    def scenario(self, settling_s: float) -> Table:
        is_ramp = self.event["kind"] in ("frequency-ramp", "available-power")
        duration_s = round(EVENT_S + is_ramp * self.event.get("duration_s", 0) + settling_s, 2)
        run = {"format": 1, "grid": "infinite-bus", "duration_s": duration_s, "sample_s": 0.002}
        return run | asdict(self.grid) | {"start": self.start, "event": [self.event]}


def trials(design: Design, seed: int) -> Iterator[Trial]:
    plant, random = design.plant, np.random.default_rng([seed, 22])
    weakest, strongest = (asdict([*plant.grids.values()][end]) for end in (0, -1))

    def within(least: float, most: float) -> float:
        return float(np.clip(least + random.uniform(-0.5, 1.5) * (most - least), least, most))

    while True:
        start: Table = {"dispatch_mw": {}, "available_mw": {}, "charge_percent": {}}
        start["reactive_mvar"] = within(*plant.reactive_range_mvar or (0, 0))
        together = within(0, 1)
        for unit in plant.units:
            part = together if random.random() < 0.6 else within(0, 1)
            follows = unit.available_mw is not None
            least, most = (follows and unit.power_range_mw) or unit.dispatch_range_mw
            power_mw = (least + part * (most - least)) / unit.count
            if unit.capacity_mj and random.random() < 0.3:
                start["charge_percent"][unit.name] = 100 * (charge := within(*unit.charge_range))
                is_empty, is_full = np.isclose(charge, unit.charge_range, atol=0.005)
                power_mw = (
                    min(power_mw, 0) if is_empty else max(power_mw, 0) if is_full else power_mw
                )
            start["available_mw" if follows else "dispatch_mw"][unit.name] = power_mw
        grid = Source(**{key: within(weakest[key], strongest[key]) for key in weakest})
        if is_inside(plant.started(Start(**start)), grid):
            yield Trial(start, grid, {"time_s": EVENT_S} | _event(design, random))


def _event(design: Design, random: np.random.Generator) -> Table:
    sign, rate = int(random.choice([-1, 1])), random.uniform(0.5, 2)
    ramp = {"kind": "frequency-ramp", "rate_hz_per_s": sign * rate}
    step_mw = sign * random.uniform(0.5, 1) * design.task.step.active_mw
    events = [
        {"kind": "load-step", "active_mw": step_mw},
        {"kind": "set-point-step", "active_mw": step_mw},
        {"kind": "phase-jump", "angle_deg": sign * random.uniform(5, 25)},
        ramp | {"duration_s": random.uniform(0.01, 0.5) / rate},
        ramp | {"duration_s": random.uniform(0.5, 2.5) / rate},
        {"kind": "voltage-dip", "retained_pu": 1 + sign * 0.05, "duration_s": 60},
    ]
    for unit in design.plant.units:
        if unit.available_mw is not None and unit.power_range_mw:
            to_mw = random.uniform(*unit.power_range_mw) / unit.count
            change = {"unit": unit.name, "active_mw": to_mw, "duration_s": random.uniform(4, 8)}
            events.append({"kind": "available-power"} | change)
    return events[random.integers(len(events))]


def damage(plant: Plant, trial: Trial, trace: Trace) -> Iterator[str]:
    """What no waiting undoes."""
    if trace.divergence:
        yield "diverges"
    event, t = trial.event, trace.time_s
    ramped_s = np.clip(t - EVENT_S, 0, event.get("duration_s", 0))
    turns = event.get("rate_hz_per_s", 0) * ramped_s * (t - EVENT_S - ramped_s / 2)
    angles = trace.units("reference_rad") - math.tau * turns[:, None]
    if np.abs(angles - angles[0]).max() > math.pi:
        yield "slips a pole"
    if (
        trace.units("current_pu")[t > EVENT_S + 0.02] > 1.05 * plant.column("current_limit_pu")
    ).any():
        yield "overcurrent"
    if np.abs(trace.units("vdc_pu") - 1).max() > 0.3:
        yield "dc link"
    least, most = np.divide(plant.droop_limits.pcc_range_mw, plant.base_mva)
    may_import = (event["kind"] == "available-power") & (t < EVENT_S + event.get("duration_s", 0))
    pcc = trace.pcc("p_pu")
    is_beyond = (pcc > most + BEYOND_PU) | ((pcc < least - BEYOND_PU) & ~may_import)
    if (t - np.maximum.accumulate(np.where(is_beyond, 0, t))).max() > PCC_BEYOND_S:
        yield "too long beyond the PCC's limit"


def unrest(design: Design, plant: Plant, trial: Trial, trace: Trace) -> Iterator[str]:
    """How the last second differs from the steady state that the file asks for."""
    event, last, sizes = trial.event, trace.time_s > trace.time_s[-1] - 1, plant.column("size_pu")
    p, q = (trace.units(signal) / sizes for signal in ("p_pu", "q_pu"))
    if max(np.ptp(x[last], axis=0).max() for x in (p, q)) > AT_REST_PU:
        yield "does not come to rest"
    if event["kind"] == "available-power":
        k = [unit.name for unit in plant.units].index(event["unit"])
        units = [*plant.units]
        units[k] = units[k].with_available(event["active_mw"] * units[k].count)
        plant = plant.with_units(units)
    ranges_mw = (_range_mw(unit, trace, k) for k, unit in enumerate(plant.units, 1))
    least, most = np.transpose([*ranges_mw]) / plant.column("rating_mva")
    if (np.abs(p[-1] - p[-1].clip(least, most)) > BEYOND_PU).any():
        yield "beyond a unit's range"
    pcc_mw, limits = plant.base_mva * trace.pcc("p_pu")[-1], plant.droop_limits
    taken_mw = event.get("active_mw", 0) * (event["kind"] == "load-step")
    if abs(pcc_mw - np.clip(pcc_mw, *limits.pcc_range_mw)) > BEYOND_PU * plant.base_mva:
        yield "beyond the PCC's limit"
    if min(abs(pcc_mw - limit) for limit in limits.pcc_range_mw) < 0.05 * plant.base_mva + abs(
        taken_mw
    ):
        return
    fall_hz = -event.get("rate_hz_per_s", 0) * event.get("duration_s", 0)
    beyond = (
        fall_hz - np.clip(fall_hz, -limits.dead_band_hz, limits.dead_band_hz)
    ) / plant.frequency_hz
    droop_mw = 100 * beyond / design.problem.target.frequency_droop_percent * plant.base_mva
    droop_mw = np.clip(droop_mw, -limits.response_mw[0], limits.response_mw[1])
    shares = np.array([unit.m(0)[0, 0, 0].real for unit in design.units])
    if design.is_scheduled:  # `scheduled_plants` judges the weights themselves
        shares = trace.units("weight_up" if droop_mw > 0 else "weight_down")[-1]
    stepped_mw = event.get("active_mw", 0) * (event["kind"] == "set-point-step") * plant.shares
    asked_mw = plant.column("dispatch_mw") + stepped_mw + shares * droop_mw
    asked = asked_mw / plant.column("rating_mva")
    has_current = trace.units("current_pu")[-1] < 0.97 * plant.column("current_limit_pu")
    error = (p[-1] - asked.clip(least, most)) * has_current
    if plant.base_mva * (trace.pcc("p_pu")[0] - trace.pcc("p_pu")[-1]) < -droop_mw:
        follows = [unit.available_mw is not None for unit in plant.units]
        error = np.where(follows, error.clip(min=0), error)  # they may shed what others cannot
    if np.abs(error).max() > SHORT_PU:
        yield "wrong steady power"
    moved_pu = trace.pcc("p_pu")[-1] - trace.pcc("p_pu")[0]
    if event["kind"] == "voltage-dip" and has_current.all() and abs(moved_pu) > 0.01:
        yield "the voltage moves the power"


def _range_mw(unit: Any, trace: Trace, number: int) -> tuple[float, float]:
    """At the end of the run."""
    charge = trace[f"unit{number}_charge_percent"][-1] / 100 if unit.capacity_mj else np.nan
    least, most = unit.power_range_mw or unit.dispatch_mw + np.multiply(unit.reserve_mw, [-1, 1])
    is_empty, is_full = np.isclose(charge, unit.charge_range, rtol=0, atol=1e-6)
    most = most if unit.available_mw is None else unit.available_mw
    return 0 if is_full else least, 0 if is_empty else most


def failures(design: Design, trial: Trial) -> list[str]:
    """A run that has not settled gets five times as long."""
    plant = design.plant.started(Start(**trial.start))
    for settling_s in (SETTLING_S, LONG_SETTLING_S):
        scenario = Scenario.model_validate(trial.scenario(settling_s))
        trace = simulate(scenario, design, record=Recording(grid=False))
        if broken := [*damage(plant, trial, trace)]:
            return broken
        if not (found := [*unrest(design, plant, trial, trace)]):
            break
    return found


def is_growing(design: Design, trial: Trial) -> bool:
    """A little inside the units' ranges, where no limit acts. Sun and wind can only go down."""
    plant = design.plant.started(Start(**trial.start | {"charge_percent": {}}))
    middle = plant.column("dispatch_range_mw").mean(axis=1)
    plant = plant.dispatched(middle + 0.98 * (plant.column("dispatch_mw") - middle))
    limits = replace(plant.droop_limits, pcc_range_mw=(-math.inf, math.inf))
    return grows(design.on(replace(plant, droop_limits=limits)), trial.grid, -1e-3)


def study(options: argparse.Namespace, seed: int) -> tuple[Counter[str], list[Check]]:
    """With the confirmation's checks of the figures, if the plant is confirmed."""
    source, start_s = options.source, time.process_time()
    problem = KINDS[source](seed) if source in KINDS else synth.load_problem(source)
    outcome = design_and_confirm(problem, "clarabel", in_full=options.in_full)
    design, claim = outcome.design, outcome.certificate.over_range
    is_proved, is_confirmed = outcome.is_proved and bool(claim and claim.proved), outcome.holds
    counts = Counter(plants=1, proved=is_proved, confirmed=is_confirmed)
    counts["proved and confirmed"] += is_proved and is_confirmed
    lines = [f"{seed}: {outcome.verdict} in {time.process_time() - start_s:.0f} s"]
    lines += [f"  {outcome.reason}"] * (not is_confirmed)
    lines += [f"  not proved: {claim and claim.reason}"] * (options.in_full and not is_proved)
    for number, trial in zip(range(options.trials), trials(design, seed), strict=False):
        if number % 10 == 0:
            found = ["grows"] * is_growing(design, trial) if is_proved or is_confirmed else None
        else:
            found = failures(design, trial) if is_confirmed else None
        counts.update(trials=found is not None, failed=bool(found))
        if found:
            lines.append(f"  trial {number}, {trial.event['kind']}: {', '.join(found)}")
            if options.keep:
                text = tomli_w.dumps(trial.scenario(LONG_SETTLING_S))
                (options.keep / f"{seed}-{number}.toml").write_text(text, encoding="utf-8")
    print("\n".join(lines), flush=True)
    assert outcome.confirmation
    return counts, [c for c in outcome.confirmation.checks if is_confirmed and c.kind in FIGURES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="a kind of random plant, or a problem file")
    parser.add_argument("--plants", type=int, default=40)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--keep", type=Path, help="a folder for the scenarios that fail")
    parser.add_argument("--no-range-proof", dest="in_full", action="store_false")
    options = parser.parse_args()
    count = options.plants if options.source in KINDS else 1
    with ProcessPoolExecutor(options.workers) as pool:
        seeds = range(options.first_seed, options.first_seed + count)
        counts, checks = zip(*pool.map(partial(study, options), seeds), strict=True)
    total = sum(counts, Counter[str]())
    for kind in FIGURES:
        if values := [check.value for check in chain(*checks) if check.kind == kind]:
            print(f"largest {kind}: {max(values):.3%}")
    keys = "plants", "proved", "confirmed", "proved and confirmed", "trials", "failed"
    print(", ".join(f"{key}: {total[key]}" for key in keys))
    raise SystemExit(bool(total["failed"]))


if __name__ == "__main__":
    main()
