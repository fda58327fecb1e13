"""A plant with every sort of machine beside two converters, designed by rating."""

from functools import cache

import synth
from synth.design.rules import share_by_rating

_MACHINE = {"kind": "synchronous", "rating_mva": 10}
HYDRO = _MACHINE | {"name": "<b>hydro*/", "turbine": "hydro", "dispatch_mw": 6, "water_time_s": 1.2}
HYDRO |= {"power_range_mw": [2, 8.5], "turbine_rating_mw": 9, "ramp_limit_mw_per_s": 1}
ENGINES = _MACHINE | {"name": "engines", "turbine": "engine", "count": 2, "rating_mva": 5}
ENGINES |= {"dispatch_mw": 2.5, "headroom_mw": 1.5, "source_lag_s": 0.5, "control_rate_hz": 2000}
CONDENSER = _MACHINE | {
    "name": "condenser",
    "turbine": "none",
    "saturation": [[1, 0.1], [1.2, 0.4]],
}
BATTERY = {"name": "battery", "rating_mva": 20, "power_range_mw": [-18, 18], "capacity_mwh": 10}
BATTERY |= {"virtual_x_pu": 0.1, "virtual_r_pu": 0.05}
SOLAR = {"name": "solar", "kind": "grid-following", "rating_mva": 5, "power_range_mw": [0, 4]}
SOLAR |= {"available_mw": 3}
TARGET = {"inertia_constant_s": 8, "frequency_droop_percent": 4, "voltage_droop_percent": 10}
TABLES = {
    "format": 3,
    "system": {"base_mva": 25, "frequency_hz": 50},
    "target": TARGET | {"frequency_deadband_hz": 0.05, "response_limit_mw": 6},
    "disturbance": {"active_mw": 1, "horizon_s": 20},
    "grid": {"short_circuit_mva": [300, 600], "export_limit_mw": 16},
    "unit": [HYDRO, BATTERY, ENGINES, CONDENSER, SOLAR],
}


@cache
def every_machine():
    return share_by_rating(synth.load_problem(TABLES))
