"""Seeded random plants that can be built, for the studies and the tests."""

from collections.abc import Callable
from math import tau
from typing import Any

import numpy as np

from studies.fleets import random_plant, with_step_at
from synth.problem.model import Problem
from synth.problem.unit import IDEAL_GAINS


def battery_plant(seed: int, **tables: dict[str, Any]) -> Problem:
    """2 to 4 groups of 4 to 20 converters, on cables to a main transformer."""
    random = np.random.default_rng(seed)
    drawn = drawer(random)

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


def trading_battery(seed: int, **tables: dict[str, Any]) -> Problem:
    """1 to 3 makes of converter, as datasheets give them, that trade over ±85 % of their rating.

    The base is that power, and the PCC must hold ±0.33 of it as reactive power.
    """
    random = np.random.default_rng([seed, 3])
    drawn = drawer(random)

    def one_of(*values: float) -> float:
        return values[random.integers(len(values))]

    units, branches, hertz = [], [], one_of(50, 60)
    for number in range(1, random.integers(1, 4) + 1):
        count, rating, volts = int(random.integers(4, 25)), drawn(2, 5), one_of(600, 660, 690, 800)
        base_ohm, dc_volts = volts**2 / rating / 1e6, round(volts * random.uniform(1.75, 2), -1)
        units.append(
            {
                "name": f"make {number}",
                "count": count,
                "rating_mva": rating,
                "power_range_mw": [-0.85 * rating, 0.85 * rating],
                "capacity_mwh": one_of(1, 2, 4) * 0.85 * rating,
                "charge_range_percent": [one_of(0, 5, 10), one_of(90, 95, 100)],
                "control_rate_hz": one_of(4000, 5000, 6000, 8000, 10_000),
                "rated_voltage_v": volts,
                "filter_l_uh": round(1e6 * drawn(0.08, 0.16) * base_ohm / tau / hertz, 1),
                "filter_c_uf": round(1e6 * drawn(0.04, 0.1) / base_ohm / tau / hertz),
                "dc_voltage_v": dc_volts,
                "dc_capacitance_mf": round(1e9 * drawn(0.008, 0.02) * rating / dc_volts**2, 1),
                "transformer_z_percent": drawn(5.5, 8.5),
                "transformer_x_over_r": drawn(7, 15),
            }
        )
        cable = {"voltage_kv": 33, "length_km": drawn(0.2, 3), "r_ohm_per_km": drawn(0.04, 0.13)}
        cable |= {"l_mh_per_km": drawn(0.33, 0.42), "c_uf_per_km": drawn(0.18, 0.32)}
        circuits = 1 + int(count * rating / 30)
        branches.append({"from": f"make {number}", "to": "33 kV", "circuits": circuits, **cable})
    total_mva = sum(unit["count"] * unit["rating_mva"] for unit in units)
    base_mva = round(0.85 * total_mva, 1)
    main = {"rating_mva": round(1.05 * total_mva), "z_percent": drawn(10, 14), "x_over_r": 40}
    document: dict[str, Any] = {
        "format": 3,
        "name": f"Random trading battery {seed}",
        "system": {"base_mva": base_mva, "frequency_hz": hertz},
        "target": {
            "inertia_constant_s": drawn(2, 10),
            "frequency_droop_percent": drawn(2, 5),
            "frequency_deadband_hz": one_of(0, 0.01, 0.015, 0.036, 0.2),
            "voltage_droop_percent": drawn(2, 7),
            "reactive_base_mvar": 0.33 * base_mva,
        },
        "disturbance": {"active_mw": drawn(0.15, 0.4) * base_mva, "horizon_s": 10},
        "design": {"voltage_delay_s": drawn(0.02, 0.2)},
        "grid": {
            "short_circuit_mva": [drawn(2.5, 5) * total_mva, drawn(10, 25) * total_mva],
            "x_over_r": [drawn(4, 7), drawn(10, 20)],
            "voltage_pu": [0.95, 1.05],
            "reactive_range_mvar": [-0.33 * base_mva, 0.33 * base_mva],
        },
        "unit": units,
        "branch": [*branches, {"from": "33 kV", "to": "pcc", **main}],
    }
    return Problem.model_validate(document | {k: document[k] | v for k, v in tables.items()})


def trading_hybrid(seed: int) -> Problem:
    """Such a battery beside 0.5 to 2.5 times its rating of solar or wind, behind an export limit.

    Half of those hold a reserve. The limit and the base are the larger of the two powers.
    """
    random, document = np.random.default_rng([seed, 9]), trading_battery(seed).to_document()
    battery_mva = sum(unit["count"] * unit["rating_mva"] for unit in document["unit"])
    count, is_wind = int(random.uniform(0.5, 2.5) * battery_mva / 4.4) + 1, random.random() < 0.5
    name, base_mva = "wind" if is_wind else "solar", max(4.0 * count, 0.85 * battery_mva)
    unit = {"name": name, "kind": "grid-following", "count": count, "rating_mva": 4.4}
    unit |= {
        "power_range_mw": [0, 4],
        "available_mw": round(random.uniform(1, 3.8), 2),
        "control_rate_hz": int(random.choice([4000, 5000, 6000, 8000])),
        "filter_l_pu": round(random.uniform(0.08, 0.15), 3),
        "filter_c_pu": round(random.uniform(0.04, 0.08), 3),
        "current_limit_pu": 1.1,
        "transformer_z_percent": 7,
        "transformer_x_over_r": 9,
    }
    if random.random() < 0.5:
        unit["reserve_percent"] = int(random.choice([5, 10]))
    if is_wind:
        unit |= {"source_lag_s": round(random.uniform(0.5, 2), 2), "dc_capacitance_s": 0.03}
    cable = {"voltage_kv": 33, "length_km": round(random.uniform(1, 8), 1), "r_ohm_per_km": 0.07}
    cable |= {"l_mh_per_km": 0.38, "c_uf_per_km": 0.26, "circuits": 1 + count // 7}
    document["branch"][-1]["rating_mva"] = round(0.8 * (battery_mva + 4.4 * count))
    document["branch"].append({"from": name, "to": "33 kV", **cable})
    document["unit"].append(unit)
    document["system"]["base_mva"] = base_mva
    document["target"]["reactive_base_mvar"] = 0.33 * base_mva
    document["target"]["inertia_constant_s"] *= 0.85 * battery_mva / base_mva
    document["grid"] |= {
        "short_circuit_mva": [random.uniform(2.5, 5) * base_mva, 20 * base_mva],
        "reactive_range_mvar": [-0.33 * base_mva, 0.33 * base_mva],
        "export_limit_mw": base_mva,
    }
    return Problem.model_validate(document)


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


def drawer(random: np.random.Generator) -> Callable[[float, float], float]:
    return lambda low, high: float(f"{random.uniform(low, high):.3g}")


def converters(
    random: np.random.Generator, name: str, total_mw: float, mw: float
) -> dict[str, Any]:
    """What the datasheets of all such units have in common, for about so much power in all."""
    drawn = drawer(random)
    return {
        "name": name,
        "count": max(round(total_mw / mw), 2),
        "control_rate_hz": int(random.choice([5000, 6000, 8000, 10_000])),
        "filter_l_pu": drawn(0.09, 0.15),
        "filter_c_pu": drawn(0.04, 0.08),
        "transformer_z_percent": drawn(6, 9),
        "transformer_x_over_r": drawn(8, 13),
    }


def behind_one_connection(
    random: np.random.Generator, base_mva: float, units: list[dict[str, Any]], **tables: Any
) -> Problem:
    """Each unit on its own cables to a main transformer, on a grid of 3.5 to 15 times the base."""
    drawn, branches = drawer(random), []
    for unit in units:
        cable = {
            "voltage_kv": 33,
            "r_ohm_per_km": drawn(0.05, 0.1),
            "x_ohm_per_km": drawn(0.1, 0.13),
        }
        cable |= {"c_uf_per_km": drawn(0.22, 0.32), "length_km": drawn(0.1, 0.5)}
        cable |= {"length_km": drawn(1, 6)} if "available_mw" in unit else {}
        circuits = 1 + int(unit["count"] * unit["rating_mva"] / 30)
        branches.append({"from": unit["name"], "to": "33 kV", "circuits": circuits, **cable})
    main = {"rating_mva": drawn(1.15, 1.3) * base_mva, "z_percent": drawn(11, 14), "x_over_r": 45}
    document = {
        "format": 3,
        "system": {"base_mva": base_mva, "frequency_hz": int(random.choice([50, 60]))},
        "target": {"voltage_droop_percent": drawn(3, 6), "reactive_base_mvar": 0.33 * base_mva},
        "design": {"voltage_delay_s": drawn(0.02, 0.15)},
        "grid": {
            "short_circuit_mva": [drawn(3.5, 6) * base_mva, drawn(9, 15) * base_mva],
            "x_over_r": [drawn(5, 8), drawn(10, 15)],
            "voltage_pu": [0.95, 1.05],
            "reactive_range_mvar": [-0.33 * base_mva, 0.33 * base_mva],
        },
        "unit": units,
        "branch": [*branches, {"from": "33 kV", "to": "pcc", **main}],
    }
    merged = {k: document.get(k, {}) | v if isinstance(v, dict) else v for k, v in tables.items()}
    return Problem.model_validate(document | merged)


def weather_unit(
    random: np.random.Generator, name: str, total_mw: float, mw: float
) -> dict[str, Any]:
    drawn = drawer(random)
    return converters(random, name, total_mw, mw) | {
        "kind": "grid-following",
        "rating_mva": round(drawn(1.1, 1.15) * mw, 2),
        "power_range_mw": [0, mw],
        "available_mw": round(drawn(0.35, 0.8) * mw, 2),
        "current_limit_pu": 1.1,
    }


def solar_storage(seed: int) -> Problem:
    """50 to 300 MW of solar behind an export limit, with 30 to 80 % of that in batteries.

    A third have two makes of battery, and a quarter hold a reserve of the sun.
    """
    random = np.random.default_rng([seed, 25])
    drawn = drawer(random)
    solar = weather_unit(random, "solar", drawn(50, 300), drawn(3, 4.5))
    solar |= {"reserve_percent": int(random.choice([5, 10]))} if random.random() < 0.25 else {}
    base_mva = round(solar["count"] * solar["power_range_mw"][1], 1)
    units, battery_mw, makes = [solar], drawn(0.3, 0.8) * base_mva, 1 + (random.random() < 1 / 3)
    for number in range(1, makes + 1):
        mw = drawn(2, 4)
        battery = converters(random, f"battery {number}", battery_mw / makes, mw)
        battery |= {"rating_mva": round(drawn(1.12, 1.2) * mw, 2), "power_range_mw": [-mw, mw]}
        battery |= {"capacity_mwh": int(random.choice([1, 2, 4])) * mw}
        units.append(battery | {"charge_range_percent": [5, 95]})
    sun_mw = solar["count"] * solar["available_mw"]
    return behind_one_connection(
        random,
        base_mva,
        units,
        name=f"Random solar and storage {seed}",
        target={
            "inertia_constant_s": drawn(1.5, 4),
            "frequency_droop_percent": drawn(3, 5),
            "frequency_deadband_hz": float(random.choice([0, 0.017, 0.036, 0.2])),
        },
        disturbance={
            "active_mw": round(drawn(0.25, 0.5) * min(battery_mw, 1.8 * (base_mva - sun_mw)), 1),
            "horizon_s": 30,
        },
        grid={"export_limit_mw": base_mva, "import_limit_mw": round(battery_mw)},
    )


def wind_statcom(seed: int) -> Problem:
    """80 to 300 MW of wind, and a STATCOM of 30 to 50 % of that with 3 to 8 s of storage."""
    random = np.random.default_rng([seed, 26])
    drawn = drawer(random)
    wind = weather_unit(random, "turbines", drawn(80, 300), mw := drawn(4, 8))
    wind["ramp_limit_mw_per_s"] = round(drawn(0.1, 0.3) * mw, 2)
    base_mva, rating = round(wind["count"] * mw, 1), drawn(3, 6)
    statcom = converters(random, "statcom", drawn(0.3, 0.5) * base_mva, rating)
    power = round(drawn(0.65, 0.8) * rating, 2)
    statcom |= {"rating_mva": rating, "power_range_mw": [-power, power]}
    statcom |= {"capacity_mwh": drawn(3, 8) * power / 3600, "dc_capacitance_s": drawn(0.02, 0.04)}
    return behind_one_connection(
        random,
        base_mva,
        [wind, statcom],
        name=f"Random wind and STATCOM {seed}",
        target={
            "inertia_constant_s": drawn(1.5, 3),
            "frequency_droop_percent": drawn(3.5, 5),
            "frequency_deadband_hz": float(random.choice([0.1, 0.2, 0.2])),
            "response_limit_mw": [round(0.5 * base_mva), 0],
        },
        disturbance={"kind": "ramp", "rate_hz_per_s": 0.5, "duration_s": drawn(0.6, 1)},
        design={"islanding": False},
    )
