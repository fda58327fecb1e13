"""Seeded random plants, for the studies and the tests."""

from itertools import pairwise
from typing import Any

import numpy as np

from synth.plant.collector import Collector
from synth.plant.model import Plant
from synth.problem.model import Problem
from synth.synthesis.program.bound import physical_bound

# Ranges of rating (MVA), dispatch and headroom (of rating), lag (s) and energy (s of headroom).
KINDS = {
    "wind": ((30, 80), (0.3, 0.6), (0.1, 0.3), (0.8, 2.5), None),
    "solar": ((20, 60), (0.3, 0.6), (0.1, 0.3), (0.3, 1.0), None),
    "battery": ((10, 40), (-0.1, 0.1), (0.3, 0.8), (0.05, 0.3), None),
    "supercapacitor": ((10, 30), (0, 0), (0.7, 0.98), (0.005, 0.02), (0.4, 2)),
    "flywheel": ((10, 35), (0, 0), (0.3, 0.7), (0.05, 0.3), (5, 15)),
}


def random_plant(
    seed: int,
    count: int,
    layout: str = "star",
    total_mva: float | None = None,
    **tables: dict[str, Any],
) -> Problem:
    """A mixed fleet on a "star", on "strings" or on a "mesh". `tables` override the problem's."""
    random = np.random.default_rng(seed)
    kinds = [*list(KINDS)[:4], *random.choice(list(KINDS), count)][:count]
    units = [_unit(random, f"{kind} {k + 1}", *KINDS[kind]) for k, kind in enumerate(kinds)]
    scale = total_mva / sum(unit["rating_mva"] for unit in units) if total_mva else 1
    for unit in units:
        for key in unit.keys() & {"rating_mva", "dispatch_mw", "headroom_mw", "energy_mj"}:
            unit[key] *= scale
    document: dict[str, Any] = {
        "format": 1,
        "name": f"Random {layout} {seed}",
        "target": {"inertia_s": 2, "damping_pu": 50, "voltage_gain_pu": 5, "angle_deg": "network"},
        "disturbance": {"active_mw": 25, "horizon_s": 30},
        "unit": units,
        "branch": [] if layout == "star" else _branches(random, units, layout == "mesh"),
    }
    for name, table in tables.items():
        document[name] = document.get(name, {}) | table
    return Problem.model_validate(document)


def on_strings(seed: int, strings: int, length: int, main_x_pu: float = 0.12) -> Problem:
    """200 MVA on equal strings, behind a main transformer with this reactance on that rating.

    A whole string has 0.01 to 0.04 pu of resistance and 0.02 to 0.06 of reactance, on its rating.
    """
    document = random_plant(seed, strings * length, total_mva=200).to_document()
    random, hub = np.random.default_rng(seed), "hub" if main_x_pu else "pcc"
    names = [unit["name"] for unit in random.permutation(document["unit"])]
    branches = [{"from": hub, "to": "pcc", "r_pu": main_x_pu / 80, "x_pu": main_x_pu / 2}]
    for string in np.reshape(names, (strings, length)).tolist():
        for start, end in pairwise([hub, *string]):
            r_pu, x_pu = (
                random.uniform([0.01, 0.02], [0.04, 0.06]) * strings / length / 2
            ).tolist()
            branches.append({"from": start, "to": end, "r_pu": r_pu, "x_pu": x_pu})
    return Problem.model_validate(document | {"branch": branches[not main_x_pu :]})


def cable_impedances_pu(collector: Collector) -> np.ndarray:
    """What each unit's current adds to the voltage of each unit's node."""
    rises = [collector.node_rise_pu(one) for one in np.eye(len(collector.unit_node))]
    return np.array(rises)[:, collector.unit_node]


def with_step_at(problem: Problem, fraction: float) -> Problem:
    """The problem with its step scaled to this fraction of what is physically possible."""
    step, scale = (
        problem.disturbance,
        fraction / physical_bound(Plant.of(problem), problem.disturbance),
    )
    scaled = {"active_mw": step.active_mw * scale, "reactive_mvar": step.reactive_mvar * scale}
    return problem.model_copy(update={"disturbance": step.model_copy(update=scaled)})


def _unit(random: np.random.Generator, name: str, *ranges: Any) -> dict[str, Any]:
    rating, dispatch, headroom, lag_s, energy_s = (r and random.uniform(*r) for r in ranges)
    unit = {
        "name": name,
        "rating_mva": rating,
        "dispatch_mw": dispatch * rating,
        "headroom_mw": headroom * rating,
        "source_lag_s": lag_s,
        "feeder_r_pu": random.uniform(0, 0.03),
        "feeder_x_pu": random.uniform(0.01, 0.06),
    }
    return unit | ({"energy_mj": energy_s * headroom * rating} if energy_s else {})


def _branches(
    random: np.random.Generator, units: list[dict[str, Any]], meshed: bool
) -> list[dict[str, Any]]:
    """Strings of up to three units off a hub; a mesh also ties their ends together."""
    typical = 100 / sum(unit["rating_mva"] for unit in units)

    def cable(start: str, end: str, length: float) -> dict[str, Any]:
        r_pu, x_pu = length * typical * random.uniform([0.001, 0.003], [0.008, 0.012])
        return {"from": start, "to": end, "r_pu": float(r_pu), "x_pu": float(x_pu)}

    names = [units[k]["name"] for k in random.permutation(len(units))]
    strings = [names[k : k + 3] for k in range(0, len(names), 3)]
    branches = [cable("pcc", "hub", 1)]
    for string in strings:
        nodes = ["hub", *string]
        branches += [cable(a, b, len(strings)) for a, b in zip(nodes, string, strict=False)]
    if meshed:
        ends = ["pcc", *(string[-1] for string in strings)]
        branches += [cable(a, b, 2 * len(strings)) for a, b in pairwise(ends)]
    return branches
