"""Seeded random plants that can be built, for the studies and the tests."""

from typing import Any

import numpy as np

from studies.fleets import random_plant, with_step_at
from synth.problem.model import Problem
from synth.problem.unit import IDEAL_GAINS


def battery_plant(seed: int, **tables: dict[str, Any]) -> Problem:
    """2 to 4 groups of 4 to 20 converters, on cables to a main transformer."""
    random = np.random.default_rng(seed)

    def drawn(low: float, high: float) -> float:
        return float(f"{random.uniform(low, high):.3g}")

    units, branches = [], []
    for number in range(1, random.integers(2, 5) + 1):
        count, rating = int(random.integers(4, 21)), drawn(2, 5)
        units.append(
            {
                "name": f"group {number}",
                "count": count,
                "rating_mva": rating,
                "dispatch_range_mw": [-0.4 * rating, 0.4 * rating],
                "headroom_mw": drawn(0.7, 0.9) * rating,
                "source_lag_s": drawn(0.005, 0.03),
                "energy_mwh": drawn(0.25, 2) * rating,
                "control_rate_hz": round(random.uniform(4000, 10_000), -2),
                "transformer_z_percent": drawn(5.5, 8.5),
                "transformer_x_over_r": drawn(7, 15),
            }
        )
        branches.append(
            {
                "from": f"group {number}",
                "to": "33 kV",
                "voltage_kv": 33,
                "length_km": drawn(0.2, 5),
                "circuits": 1 + int(count * rating / 30),
                "r_ohm_per_km": drawn(0.04, 0.13),
                "l_mh_per_km": drawn(0.33, 0.42),
                "c_uf_per_km": drawn(0.18, 0.32),
            }
        )
    total_mva = sum(unit["count"] * unit["rating_mva"] for unit in units)
    main = {"rating_mva": total_mva, "z_percent": drawn(10, 14), "x_over_r": drawn(30, 50)}
    document: dict[str, Any] = {
        "format": 2,
        "name": f"Random battery plant {seed}",
        "system": {
            "base_mva": round(0.85 * total_mva),
            "frequency_hz": int(random.choice([50, 60])),
        },
        "target": {
            "inertia_constant_s": drawn(3, 10),
            "frequency_droop_percent": drawn(2, 5),
            "voltage_droop_percent": drawn(4, 15),
        },
        "disturbance": {"active_mw": drawn(0.2, 0.45) * total_mva, "horizon_s": 10},
        "design": {"voltage_delay_s": drawn(0.02, 0.2)},
        "grid": {"short_circuit_ratio": [2, 20], "x_over_r": [4, 12]},
        "unit": units,
        "branch": [*branches, {"from": "33 kV", "to": "pcc", **main}],
    }
    return Problem.model_validate(document | {k: document[k] | v for k, v in tables.items()})


def hybrid_plant(seed: int, forming: float | None = None, **tables: dict[str, Any]) -> Problem:
    """Batteries that form the grid, with 30 to 80 % of the rating, beside solar and wind.

    Half of the solar groups run at their maximum power point, and take no share.
    """
    random, document = np.random.default_rng([seed, 1]), battery_plant(seed).to_document()
    forming, units = forming or random.uniform(0.3, 0.8), document["unit"]
    first = int(random.integers(1, len(units)))
    total_mva = sum(unit["count"] * unit["rating_mva"] for unit in units)
    for group, part in (units[:first], forming), (units[first:], 1 - forming):
        scale = part * total_mva / sum(unit["count"] * unit["rating_mva"] for unit in group)
        for unit in group:
            for key in "rating_mva", "headroom_mw", "energy_mj", "dispatch_range_mw":
                unit[key] = (scale * np.array(unit[key])).tolist()
    for unit in units[first:]:
        del unit["energy_mj"]
        rating, is_wind = unit["rating_mva"], random.random() < 0.5
        dispatch = random.uniform(0.5, 0.85) * rating
        held_back = random.uniform(0.03, 0.1) * rating * (is_wind or random.random() < 0.5)
        unit |= {
            "kind": "grid-following",
            "dispatch_mw": dispatch,
            "dispatch_range_mw": [0.1 * rating, dispatch],
            "headroom_mw": [0.4 * rating, held_back],
            "source_lag_s": random.uniform(0.8, 2) if is_wind else random.uniform(0.03, 0.2),
        }
    document["disturbance"]["active_mw"] *= 1.3 * forming
    return Problem.model_validate(document | {k: document[k] | v for k, v in tables.items()})


def sampled(problem: Problem, unit: dict[str, Any] | None = None, **tables: Any) -> Problem:
    """A format 1 problem with converters at 5 kHz, whose inner loops are left to synth."""
    document = problem.to_document() | {"format": 2}
    document["unit"] = [
        {key: value for key, value in each.items() if key not in IDEAL_GAINS} | (unit or {})
        for each in document["unit"]
    ]
    for name, table in tables.items():
        document[name] = document.get(name, {}) | table if isinstance(table, dict) else table
    return Problem.model_validate(document)


def mixed_plant(seed: int) -> Problem:
    """4 to 16 sources and storage units of 200 MVA in all, with a step at 80 % of the possible."""
    return sampled(with_step_at(random_plant(seed, 4 + seed % 13, total_mva=200), 0.8))
