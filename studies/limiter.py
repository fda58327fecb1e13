"""Whether plants stay in step, keep their limits and come to rest at the ends of their envelope.

python -m studies.limiter [--plants 12] [--runs 100] [--first-seed 0]

Plant 0 is `merchant`. The others vary its datasheet, and every third one has solar beside it.
"""

import argparse
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import synth
from synth.design.model import Design
from synth.emt import Recording, Trace, simulate
from synth.emt.simulation import Simulation
from synth.instruments.ride_through import Ride
from synth.problem.scenario import Scenario
from synth.synthesis import synthesise

MERCHANT = Path(__file__).parents[1] / "problems" / "merchant.toml"
EVENT_S, BACK_S, DURATION_S, LAST_S = 0.1, 4.0, 10.0, 0.5
MOST_SWING_PU, MOST_ERROR_PU = 0.005, 0.01  # of a unit's rating
Event = dict[str, Any]


def plant(seed: int) -> Design:
    document, random = tomllib.loads(MERCHANT.read_text("utf-8")), np.random.default_rng(seed)
    for unit in document["unit"] if seed else ():
        unit["control_rate_hz"] = int(random.choice([3000, 4000, 5000, 8000, 10000]))
        size = max(5000 / unit["control_rate_hz"], 1)  # a slow converter has a larger filter
        unit["filter_l_uh"] *= size * random.uniform(0.8, 1.4)
        unit["filter_c_uf"] *= size * random.uniform(0.7, 1.5)
        unit["dc_capacitance_mf"] *= random.uniform(0.8, 1.9)
        unit["current_limit_pu"] = random.choice([1.1, 1.2, 1.5])
        unit["source_lag_s"] = 0.005 * (seed % 4 == 1)
    if seed:
        document["target"]["inertia_constant_s"] = random.uniform(1, 10)
    if seed % 3 == 2:
        solar = document["unit"][1]
        del solar["capacity_mwh"], solar["charge_range_percent"]
        solar |= {"kind": "grid-following", "power_range_kw": [0, 3200], "available_mw": 2.5}
        document["disturbance"]["active_mw"] = 15
    return synthesise(synth.load_problem(document))


def events(random: np.random.Generator, rating_mva: float) -> tuple[str, list[Event]]:
    def ramp(hz: float, time_s: float) -> Event:
        rate = random.choice([1, 2, 4])
        keys = {"rate_hz_per_s": np.sign(hz) * rate, "duration_s": abs(hz) / rate}
        return {"kind": "frequency-ramp", "time_s": time_s} | keys

    sign = random.choice([-1, 1])
    hz, small_hz = sign * random.choice([0.5, 2]), sign * random.choice([0.01, 0.015, 0.02])
    sag = {"kind": "voltage-dip", "retained_pu": random.choice([0.9, 0.95]), "duration_s": 20}
    fault = {"kind": "fault", "phases": random.choice(["a", "bc", "abc"]), "duration_s": 0.15}
    choices: dict[str, list[Event]] = {
        "jump": [{"kind": "phase-jump", "angle_deg": sign * random.choice([10, 25])}],
        "load": [{"kind": "load-step", "active_mw": 0.25 * sign * rating_mva}],
        "sag": [sag],
        "fault": [fault | {"retained_pu": random.uniform(0.05, 0.7)}],
        "ramp": [ramp(hz, EVENT_S)],
        "ramp and back": [ramp(hz, EVENT_S), ramp(-hz, BACK_S)],
        "dead band": [ramp(small_hz, EVENT_S)],
    }
    kind = str(random.choice(list(choices)))
    return kind, [{"time_s": EVENT_S} | event for event in choices[kind]]


def scenarios(design: Design, seed: int) -> Iterator[tuple[str, Scenario]]:
    """Without end, from the points that the hardware and the grid can hold."""
    random = np.random.default_rng(seed)
    while True:
        start: dict[str, Any] = {"dispatch_mw": {}, "available_mw": {}, "charge_percent": {}}
        start["reactive_mvar"] = random.choice([-33, 0, 33])
        part = random.choice([0, 1, 0.03, 0.97, random.random()])
        for unit in design.plant.units:
            part = 1 - part if random.random() < 0.2 else part
            power_mw = np.interp(part, [0, 1], unit.power_range_mw or ()) / unit.count
            if unit.capacity_mj and random.random() < 0.2:
                end = random.integers(2)
                start["charge_percent"][unit.name] = 100 * unit.charge_range[end]
                power_mw = max(power_mw, 0) if end else min(power_mw, 0)
            key = "dispatch_mw" if unit.available_mw is None else "available_mw"
            start[key][unit.name] = power_mw
        kind, chosen = events(random, design.plant.column("rating_mva").sum())
        grid = {"short_circuit_ratio": random.choice([2, 3, 5, 10, 25])}
        grid["voltage_pu"] = random.choice([0.95, 1.05])
        keys = {"grid": "infinite-bus", "duration_s": DURATION_S, "sample_s": 0.002}
        scenario = Scenario.model_validate(keys | grid | {"start": start, "event": chosen})
        if _can_hold(design, scenario):
            yield kind, scenario


def _can_hold(design: Design, scenario: Scenario) -> bool:
    try:
        sim = Simulation(scenario, design)
    except synth.Refusal:
        return False
    _, _, samples, meters = sim.fleet.converters
    return bool(
        0.8 <= abs(sim.sources["initial_emf"][0]) <= 1.2
        and (abs(samples["current"]) < design.plant.column("current_limit_pu")).all()
        and (abs(meters["command"]) < design.plant.column("modulation_limit_pu")).all()
    )


def failures(design: Design, kind: str, scenario: Scenario, trace: Trace) -> Iterator[str]:
    yield from (str(failure.cause) for failure in Ride.of(design, scenario, trace).damage)
    if trace.divergence:
        return
    units, last = design.started(scenario.start).plant, trace.time_s > DURATION_S - LAST_S
    p, q = (trace.units(signal) / units.column("size_pu") for signal in ("p_pu", "q_pu"))
    if max(np.ptp(x[last], axis=0).max() for x in (p, q)) > MOST_SWING_PU:
        yield "swings"
    ends = []
    for unit in units.units:
        least, most = np.divide(unit.power_range_mw or (), unit.rating_mva)
        most = most if unit.available_mw is None else unit.available_mw / unit.rating_mva
        is_empty, is_full = np.isclose(unit.charge, unit.charge_range)
        ends.append([0 if is_full else least, 0 if is_empty else most])
    least, most = np.transpose(ends)
    if (abs(p[-1] - p[-1].clip(least, most)) > MOST_ERROR_PU).any():
        yield "beyond its range"
    has_current = trace.units("current_pu")[-1] < 0.97 * units.column("current_limit_pu")
    hz = sum(getattr(e, "rate_hz_per_s", 0) * getattr(e, "duration_s", 0) for e in scenario.events)
    if abs(hz) > 1:  # the droop asks for the plant's whole base
        asked = (p[0] - np.sign(hz) * 0.7).clip(least, most)
        takes_part = units.column("takes_part") & has_current
        if (np.sign(hz) * (p[-1] - asked) * takes_part > MOST_ERROR_PU).any():
            yield "holds power back"
    elif abs(hz) < 0.1 and abs(trace.pcc("p_pu")[-1] - trace.pcc("p_pu")[0]) > 2 * MOST_ERROR_PU:
        yield from ["does not return"] * bool(has_current.all() or kind != "sag")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=12)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    options, failed = parser.parse_args(), Counter[str]()
    for seed in range(options.first_seed, options.first_seed + options.plants):
        design = plant(seed)
        for run, (kind, scenario) in zip(
            range(options.runs), scenarios(design, seed), strict=False
        ):
            trace = simulate(scenario, design, record=Recording(grid=False))
            if found := ", ".join(failures(design, kind, scenario, trace)):
                failed[kind] += 1
                ratio = scenario.short_circuit_ratio
                print(f"plant {seed}, run {run}: {kind} at a ratio of {ratio:g}: {found}")
    print(f"{failed.total()} of {options.plants * options.runs} runs failed: {dict(failed)}")


if __name__ == "__main__":
    main()
