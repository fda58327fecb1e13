"""Seeded random plants with synchronous machines, for the studies and the tests."""

from typing import Any

import numpy as np

from studies.plants import converters, drawer, weather_unit, wind_statcom
from synth.problem.model import Problem

Table = dict[str, Any]


def with_machines(seed: int) -> Problem:
    """Hydro with a battery, an island of engines, and wind with a condenser, in turn."""
    return (hydro_battery, engine_island, wind_condenser)[seed % 3](seed)


def hydro_battery(seed: int) -> Problem:
    """One to three turbines of 10 to 120 MW, of one or two makes, that sell a reserve.

    Half keep the rules of FCR-D, a quarter bounds on a step, and the rest have an instant droop.
    """
    random = np.random.default_rng([seed, 27])
    drawn, mw = drawer(random), float(f"{random.uniform(10, 120):.2g}")
    makes = [_hydro(random, "turbine", mw, int(random.integers(1, 3)))]
    if random.random() < 0.3:
        makes.append(_hydro(random, "older turbine", round(drawn(0.4, 0.8) * mw, 1), 1))
    base_mva = round(sum(unit["count"] * unit["rating_mva"] for unit in makes), 1)
    reserve_mw = round(drawn(0.08, 0.14) * base_mva, 1)
    target: Table = {
        "inertia_constant_s": round(_inertia_s(makes, base_mva) + drawn(0.2, 1), 1),
        "frequency_droop_percent": 0.8 * base_mva / reserve_mw,  # all of it over 0.4 Hz
        "frequency_deadband_hz": 0.1,
        "response_limit_mw": reserve_mw,
        "voltage_droop_percent": drawn(5, 12),
    }
    freedom, part = random.random(), drawn(0.6, 0.8)
    if freedom < 0.5:
        target["rules"] = "nordic-fcr-d"
    elif freedom < 0.75:
        bounds = {"time_s": [0, 2, 30, 60], "least": [0, 0, 0.9, 0.95], "most": [1.2] * 4}
        target["step_bounds"] = bounds
    else:
        part = drawn(1.4, 1.8)
    battery = _battery(random, part * reserve_mw, drawn(0.25, 1)) | {"node": "bus"}
    main = {"rating_mva": round(1.25 * base_mva), "z_percent": drawn(9, 13), "x_over_r": 35}
    return Problem.model_validate(
        {
            "format": 3,
            "name": f"Random hydro and battery {seed}",
            "system": {"base_mva": base_mva, "frequency_hz": 50},
            "target": target,
            "disturbance": {"kind": "ramp", "rate_hz_per_s": 0.24, "duration_s": 4}
            | {"horizon_s": int(random.choice([120, 300]))},
            "design": {"voltage_delay_s": drawn(0.02, 0.1), "islanding": False},
            "grid": {
                "short_circuit_mva": [drawn(6, 10) * base_mva, drawn(15, 30) * base_mva],
                "x_over_r": [drawn(5, 8), drawn(10, 15)],
                "reactive_range_mvar": [-0.1 * base_mva, 0.15 * base_mva],
            },
            "unit": [*makes, battery],
            "branch": [{"from": "bus", "to": "pcc", **main}],
        }
    )


def engine_island(seed: int) -> Problem:
    """Two to six engines of 1 to 10 MW with a battery, and mostly with solar, off the grid."""
    random = np.random.default_rng([seed, 28])
    drawn, count = drawer(random), int(random.integers(2, 7))
    mw = float(f"{random.uniform(1, 10):.2g}")
    engines = _machine(random, "engines", 1.25 * mw, xd=(1.5, 2.6), xq=(0.5, 0.6), td01_s=(2, 5))
    engines |= {
        "turbine": "engine",
        "node": "pcc",
        "count": count,
        "dispatch_mw": round(drawn(0.55, 0.75) * mw, 2),
        "power_range_mw": [round(0.3 * mw, 2), mw],
        "inertia_constant_s": drawn(0.8, 1.8),
        "servo_time_s": drawn(0.05, 0.3),
        "source_lag_s": drawn(0.2, 1),
        "ramp_limit_mw_per_s": round(drawn(0.03, 0.2) * mw, 3),
    }
    base_mva = round(drawn(1.1, 1.5) * count * mw, 1)
    battery_mw = drawn(0.35, 0.7) * base_mva
    units = [engines, _battery(random, battery_mw, drawn(0.5, 2)) | {"current_limit_pu": 1.5}]
    if random.random() < 0.7:
        units.append(weather_unit(random, "solar", drawn(0.3, 0.6) * base_mva, drawn(1, 3)))
    cable = {"to": "pcc", "voltage_kv": 11, "r_ohm_per_km": 0.08, "x_ohm_per_km": 0.1}
    return Problem.model_validate(
        {
            "format": 3,
            "name": f"Random island of engines {seed}",
            "system": {"base_mva": base_mva, "frequency_hz": int(random.choice([50, 60]))},
            "target": {
                "inertia_constant_s": round(_inertia_s([engines], base_mva) + drawn(1, 3), 1),
                "frequency_droop_percent": drawn(2.5, 5),
                "voltage_droop_percent": drawn(4, 8),
            },
            "disturbance": {
                "active_mw": round(drawn(0.3, 0.5) * battery_mw, 2),
                "reactive_mvar": round(drawn(0, 0.2) * battery_mw, 2),
                "horizon_s": int(random.choice([30, 60])),
            },
            "design": {"voltage_delay_s": drawn(0.02, 0.1)},
            "unit": units,
            "branch": [
                cable
                | {"from": unit["name"], "length_km": drawn(0.1, 2)}
                | {"circuits": 1 + int(unit["count"] * unit["rating_mva"] / 7)}
                for unit in units[1:]
            ],
        }
    )


def wind_condenser(seed: int) -> Problem:
    """Wind and a STATCOM, with one or two condensers of 15 to 40 % of the wind in all."""
    random, document = np.random.default_rng([seed, 29]), wind_statcom(seed).to_document()
    drawn, base_mva, count = drawer(random), document["system"]["base_mva"], 1 + seed % 2
    rating_mva = round(drawn(0.15, 0.4) * base_mva / count, 1)
    unit = _machine(random, "condenser", rating_mva, xd=(1.3, 2.1), xq=(0.6, 0.95), td01_s=(5, 9))
    unit |= {"turbine": "none", "node": "33 kV", "count": count}
    unit |= {"inertia_constant_s": drawn(1.5, 6), "transformer_x_pu": drawn(0.08, 0.13)}
    document["unit"].append(unit | {"rotor": str(random.choice(["round", "salient"]))})
    document["target"]["inertia_constant_s"] += round(_inertia_s([unit], base_mva) / 2, 1)
    return Problem.model_validate(document | {"name": f"Random wind and condenser {seed}"})


def _machine(
    random: np.random.Generator, name: str, rating_mva: float, **ranges: tuple[float, float]
) -> Table:
    """What a datasheet gives. A third state saturation, and half their exciter."""
    drawn = drawer(random)
    xd, x2 = drawn(*ranges["xd"]), drawn(0.15, 0.24)
    unit: Table = {
        "name": name,
        "kind": "synchronous",
        "rating_mva": round(rating_mva, 2),
        "xd_pu": xd,
        "xq_pu": round(drawn(*ranges["xq"]) * xd, 2),
        "xd1_pu": round(drawn(1.3, 1.6) * x2, 3),
        "x2_pu": x2,
        "td01_s": drawn(*ranges["td01_s"]),
        "td02_s": drawn(0.03, 0.06),
        "tq02_s": drawn(0.07, 0.14),
        "transformer_x_pu": 0.001,
        "transformer_r_pu": 0.001,
    }
    if random.random() < 1 / 3:
        unit["saturation"] = [[1.0, drawn(0.06, 0.15)], [1.2, drawn(0.3, 0.5)]]
    if random.random() < 0.5:
        unit["exciter"] = {"gain": drawn(100, 250), "regulator_s": drawn(0.01, 0.05)}
        unit["exciter"] |= {"lead_s": drawn(0.8, 1.5), "lag_s": drawn(5, 10)}
    return unit


def _hydro(random: np.random.Generator, name: str, mw: float, count: int) -> Table:
    drawn = drawer(random)
    unit = _machine(random, name, mw / 0.88, xd=(0.9, 1.3), xq=(0.6, 0.7), td01_s=(4, 8))
    return unit | {
        "turbine": "hydro",
        "node": "bus",
        "count": count,
        "dispatch_mw": round(drawn(0.55, 0.75) * mw, 1),
        "power_range_mw": [round(0.3 * mw, 1), mw],
        "inertia_constant_s": drawn(2.5, 4.5),
        "water_time_s": drawn(0.8, 2.2),
        "servo_time_s": drawn(0.2, 0.5),
        "ramp_limit_mw_per_s": round(drawn(0.025, 0.1) * mw, 2),
    }


def _battery(random: np.random.Generator, total_mw: float, hours: float) -> Table:
    unit = converters(random, "battery", total_mw, min(total_mw / 2, 3.0))
    mw = round(total_mw / unit["count"], 2)
    unit |= {"rating_mva": round(1.17 * mw, 2), "power_range_mw": [-mw, mw]}
    return unit | {"capacity_mwh": round(hours * mw, 3), "charge_range_percent": [10, 90]}


def _inertia_s(units: list[Table], base_mva: float) -> float:
    return sum(u["count"] * u["rating_mva"] * u["inertia_constant_s"] for u in units) / base_mva
