"""Does a scheduled plant keep its promises, by a judge of this file's own?

    python -m studies.scheduled_plants solar-storage|wind-statcom|FILE [--plants 15] [--blends 50]

Each plant is designed, proved and confirmed. The judge then reads only the file and the traces:

- the PCC's power 10 s after a change of 0.35 Hz either way, with each battery idle, charging at
  its limit, full and empty, at noon, at night and under a cloud;
- short-term storage 3 minutes after a lasting fall of 0.7 Hz, and its power in a second one;
- random weights, held at random points of the envelope, after a small push.
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np
from scipy.signal import detrend

import synth
from studies.envelope_trials import Trial, trials
from studies.real_plants import KINDS
from synth.design.model import Design
from synth.emt import Recording, Trace, simulate
from synth.plant.envelope import is_inside
from synth.plant.model import Source
from synth.problem.scenario import Scenario
from synth.problem.start import Start
from synth.problem.unit import Unit
from synth.workflow.pipeline import design_and_confirm

Table = dict[str, Any]
CHANGE_HZ, AFTER_S, MOST_ERROR = 0.35, 10.0, 0.05
LEAST_DUE_PU = 0.02  # of the base: an error in less counts against this
FALL_HZ, RESTORED_S, MOST_OFF_PERCENT, LEAST_SECOND = 0.7, 180.0, 2.0, 0.9
SHORT_TERM_S = 300.0
AT_REST_PU = 1e-4  # of a unit's rating


def run(design: Design, grid: Source, start: Table, events: list[Table], **times: float) -> Trace:
    tables = {"grid": "infinite-bus", "start": start, "event": events, "sample_s": 0.01}
    scenario = Scenario.model_validate(tables | asdict(grid) | times)
    return simulate(scenario, design, record=Recording(grid=False))


def ramp(time_s: float, change_hz: float, duration_s: float) -> Table:
    timing = {"time_s": time_s, "duration_s": duration_s}
    return {"kind": "frequency-ramp", "rate_hz_per_s": change_hz / duration_s, **timing}


def middle_grid(design: Design) -> Source:
    ends = [[*asdict(grid).values()] for grid in design.plant.grids.values()]
    return Source(*np.mean(ends, axis=0).tolist())


def is_short_term(unit: Unit) -> bool:
    return bool(unit.capacity_mwh) and 3600 * unit.capacity_mwh < SHORT_TERM_S * np.ptp(
        unit.power_range_mw
    )


def starts(design: Design) -> Iterator[tuple[str, Table, float]]:
    """A name, a `[start]`, and the part of the sun that is left after 10 s."""
    units = design.problem.units
    weather = [unit for unit in units if unit.available_mw is not None]
    batteries = [unit for unit in units if unit.capacity_mwh and not is_short_term(unit)]
    states: dict[str, Table] = {"idle": {}}
    if batteries:
        charging = {unit.name: unit.power_range_mw[0] for unit in batteries}
        whole_mw = sum(unit.count * unit.power_range_mw[0] for unit in batteries)
        at_night = min(0.98 * design.plant.droop_limits.pcc_range_mw[0] / whole_mw, 1)
        empty, full = ({u.name: u.charge_range_percent[end] for u in batteries} for end in (0, 1))
        states |= {"charging": {"dispatch_mw": charging}, "full": {"charge_percent": full}}
        states |= {"empty": {"charge_percent": empty}}
    skies = {"noon": (1, 1), "day": (0.7, 1), "night": (0, 1), "cloud": (1, 0.4)}
    for (state, start), (sky, (part, left)) in product(states.items(), skies.items()):
        available = {unit.name: part * unit.power_range_mw[1] for unit in weather}
        if "dispatch_mw" in start and not part:  # the import limit is then its limit
            start = {"dispatch_mw": {name: at_night * mw for name, mw in charging.items()}}
        yield f"{state}, {sky}", start | {"available_mw": available}, left


def due_mw(design: Design, start: Table, left: float, at_rest: Trace, change_hz: float) -> float:
    """The droop, or all that the plant has. `at_rest` is the run without the change."""
    problem, side = design.problem, int(change_hz < 0)
    target, base_mva, rooms_mw = problem.target, problem.system.base_mva, []
    for k, unit in enumerate(problem.units):
        least, most = unit.power_range_mw
        most = left * start["available_mw"][unit.name] if unit.available_mw is not None else most
        charge = start.get("charge_percent", {}).get(unit.name)
        if charge is not None:
            least, most = (0, most) if charge == unit.charge_range_percent[1] else (least, 0)
        now_mw = base_mva * at_rest.units("p_pu")[-1, k]
        room_mw = (now_mw - unit.count * least, unit.count * most - now_mw)[side]
        rooms_mw.append(max(room_mw, 0) * (not is_short_term(unit)))
    limits, pcc_mw = design.plant.droop_limits, base_mva * at_rest.pcc("p_pu")[-1]
    beyond = max(abs(change_hz) - limits.dead_band_hz, 0) / problem.system.frequency_hz
    droop_mw = 100 * beyond / target.frequency_droop_percent * base_mva
    of_the_pcc_mw = max((2 * side - 1) * (limits.pcc_range_mw[side] - pcc_mw), 0)
    return (2 * side - 1) * min(droop_mw, limits.response_mw[side], sum(rooms_mw), of_the_pcc_mw)


def droop_errors(design: Design) -> Iterator[tuple[float, str]]:
    """As parts of what is due. Power beyond the export limit counts as an error too."""
    grid, base_mva = middle_grid(design), design.plant.base_mva
    export_mw = design.plant.droop_limits.pcc_range_mw[1]
    for name, start, left in starts(design):
        cloud = [
            {"kind": "available-power", "time_s": 0, "unit": unit, "active_mw": left * mw}
            | {"duration_s": AFTER_S}
            for unit, mw in start["available_mw"].items()
            if left < 1
        ]
        at_rest = run(design, grid, start, cloud, duration_s=AFTER_S + 1)
        for change_hz in CHANGE_HZ, -CHANGE_HZ:
            trace = run(design, grid, start, [*cloud, ramp(1, change_hz, 0.35)], duration_s=11)
            now_mw, before_mw = (base_mva * x.pcc("p_pu")[-1] for x in (trace, at_rest))
            due = due_mw(design, start, left, at_rest, change_hz)
            off_mw = max(abs(now_mw - before_mw - due), now_mw - export_mw)
            found = f"{name}, {change_hz:+g} Hz: {now_mw - before_mw:.2f} MW of {due:.2f}"
            yield off_mw / max(abs(due), LEAST_DUE_PU * base_mva), found


def restoring(design: Design) -> Iterator[tuple[float, float]]:
    """For each short-term storage: its charge's error, and its second peak over its first."""
    units = [k for k, unit in enumerate(design.problem.units) if is_short_term(unit)]
    falls = [ramp(1, -FALL_HZ, 1.4), ramp(1 + RESTORED_S, -FALL_HZ, 1.4)]
    trace = units and run(design, middle_grid(design), {}, falls, duration_s=RESTORED_S + 5)
    for k in units:
        is_first = trace.time_s < 1 + RESTORED_S
        charge, power = trace[f"unit{k + 1}_charge_percent"], trace.units("p_pu")[:, k]
        second = power[~is_first].max() / power[is_first].max()
        yield abs(charge[is_first][-1] - charge[0]), second


def random_blend(design: Design, random: np.random.Generator) -> dict[str, float]:
    """Often near a corner."""
    least, most = np.transpose([each.weight_range for each in design.schedules])
    parts = random.dirichlet(np.full(len(least), 0.4)) * (least < most)
    weights = np.minimum(least + (1 - least.sum()) * parts / (parts.sum() or 1), most).clip(0, 1)
    return {unit.name: round(float(x), 9) for unit, x in zip(design.units, weights, strict=True)}


def grows(design: Design, trial: Trial, blend: dict[str, float], step_s: float = 5e-5) -> bool:
    """Beyond any dead band, where the droop asks for less, so that the weights act."""
    beyond_hz = design.plant.droop_limits.dead_band_hz + 0.03
    events = [{"kind": "link-loss", "time_s": 0, "weights": blend}, ramp(0, beyond_hz, 2)]
    events.append({"kind": "phase-jump", "time_s": 8, "angle_deg": 0.2})
    times = {"duration_s": 14, "sample_s": 0.00215, "step_s": step_s}
    trace = run(design, trial.grid, trial.start, events, **times)
    if not (has_grown := bool(trace.divergence or trace.trips)):
        powers = np.hstack(
            [trace.units(x) / design.plant.column("size_pu") for x in ("p_pu", "q_pu")]
        )
        early, late = (
            np.ptp(
                detrend(powers[(trace.time_s > t) & (trace.time_s < t + 2)], axis=0), axis=0
            ).max()
            for t in (8, 12)
        )
        has_grown = bool(late > max(early / 2, AT_REST_PU))
    return has_grown and (step_s < 5e-5 or grows(design, trial, blend, step_s / 5))


def clear_of_the_limits(design: Design, seed: int) -> Iterator[Trial]:
    """The proof is of small signals, so each unit starts a little inside its range."""
    for trial in trials(design, seed):
        start = trial.start | {"charge_percent": {}}
        for unit in design.problem.units:
            key = "dispatch_mw" if unit.available_mw is None else "available_mw"
            middle = np.mean(unit.power_range_mw)
            kept = 0 if is_short_term(unit) else 0.9
            start[key] = start[key] | {unit.name: middle + kept * (start[key][unit.name] - middle)}
        if is_inside(design.plant.started(Start(**start)), trial.grid):
            yield Trial(start, trial.grid, trial.event)


def study(options: argparse.Namespace, seed: int) -> tuple[Counter[str], list[float]]:
    """With its largest error in the droop, and in a charge; and the least second peak."""
    source, start_s = options.source, time.process_time()
    problem = KINDS[source](seed) if source in KINDS else synth.load_problem(source)
    outcome = design_and_confirm(problem, "clarabel")
    design, claim = outcome.design, outcome.certificate.over_range
    is_proved = outcome.is_proved and claim.proved
    counts = Counter(plants=1, proved=is_proved, confirmed=outcome.holds)
    counts["proved and confirmed"] += is_proved and outcome.holds
    lines = [f"{seed}: {outcome.verdict} in {time.process_time() - start_s:.0f} s"]
    lines += [f"  {outcome.reason}"] * (not outcome.holds) + [f"  {claim.reason}"] * (not is_proved)
    random, figures = np.random.default_rng(seed), [np.nan] * 3
    for trial in islice(clear_of_the_limits(design, seed), options.blends * is_proved):
        has_grown = grows(design, trial, blend := random_blend(design, random))
        counts.update(blends=1, grown=has_grown)
        lines += [f"  grows with {blend} at {trial.start}, {trial.grid}"] * has_grown
    if outcome.holds:
        errors = sorted(droop_errors(design), reverse=True)
        missed = [f"  {error:.1%} off, {text}" for error, text in errors if error > MOST_ERROR]
        offs, seconds = np.reshape([*restoring(design)], (-1, 2)).T
        late = int((offs > MOST_OFF_PERCENT).sum() + (seconds < LEAST_SECOND).sum())
        counts.update({"changes": len(errors), "missed": len(missed), "not restored": late})
        figures = [errors[0][0], max(offs, default=np.nan), min(seconds, default=np.nan)]
        lines += [*missed, f"  the worst is {errors[0][0]:.1%} off, {errors[0][1]}"]
    print("\n".join(lines), flush=True)
    return counts, figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", help="a kind of random plant, or a problem file")
    parser.add_argument("--plants", type=int, default=15)
    parser.add_argument("--blends", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    count = options.plants if options.source in KINDS else 1
    with ProcessPoolExecutor(options.workers) as pool:
        seeds = range(options.first_seed, options.first_seed + count)
        counts, figures = zip(*pool.map(partial(study, options), seeds), strict=True)
    total, (errors, offs, seconds) = sum(counts, Counter[str]()), np.transpose(figures)
    print(f"largest error in the droop: {np.fmax.reduce(errors):.1%}")
    if not np.isnan(offs).all():
        print(f"largest error in a charge: {np.fmax.reduce(offs):.2f} points")
        print(f"least second peak: {np.fmin.reduce(seconds):.1%} of the first")
    keys = "plants", "proved", "confirmed", "proved and confirmed", "blends", "grown", "changes"
    print(", ".join(f"{key}: {total[key]}" for key in (*keys, "missed", "not restored")))
    raise SystemExit(bool(total["grown"] + total["missed"] + total["not restored"]))


if __name__ == "__main__":
    main()
