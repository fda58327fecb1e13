"""What a droop that may lag saves: in a tuning for a reserve product, and in a battery's size.

python -m studies.lagging_droop
"""

import tempfile
from typing import Any

import synth

CABLE = {"feeder_r_pu": 0.01, "feeder_x_pu": 0.03, "dc_capacitance_s": 0.096}
WIND = {"name": "wind", "rating_mva": 70, "dispatch_mw": 35, **CABLE}
BATTERY = {"name": "battery", "source_lag_s": 0.01, **CABLE}
TARGET = {"inertia_constant_s": 1, "voltage_droop_percent": 10}
IN_2_S = {"time_s": [0, 0.5, 2, 6], "least": [0, 0, 0.85, 0.95], "most": [1.1] * 4}


def tuned(preset: str, reserve_mw: float, folder: str) -> None:
    wind = WIND | {"headroom_mw": 20, "source_lag_s": 4}
    battery = BATTERY | {"rating_mva": 15, "headroom_mw": 12, "energy_mj": 30}
    envelope = {"preset": preset, "reserve_mw": reserve_mw}
    tables = {"format": 3, "target": TARGET, "unit": [wind, battery], "envelope": [envelope]}
    result: Any = synth.tune(tables, folder)
    print(result.summary)
    if result.holds and (problem := result.design.problem.to_document())["target"].pop(
        "step_bounds", None
    ):
        print(f"The same ramp with an instant droop: {synth.synthesise(problem).utilisation:.3f}\n")


def sized(bounds: dict[str, Any], folder: str) -> None:
    wind = WIND | {"headroom_mw": 14, "source_lag_s": 1.5}
    battery = BATTERY | {"price_per_mva": 70e3, "price_per_mw": 30e3, "price_per_mj": 20e3}
    ramp = {"kind": "ramp", "rate_hz_per_s": 0.5, "duration_s": 0.4, "horizon_s": 20}
    target = TARGET | {"frequency_droop_percent": 4} | bounds
    tables = {"format": 3, "target": target, "disturbance": ramp, "unit": [wind, battery]}
    result = synth.size(tables, folder)
    print(result.summary.splitlines()[0], result.table.iloc[1:, :4].to_string(), "", sep="\n")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tuned("continental-fcr", 8, folder)
        tuned("nordic-ffr-49.7-5s", 6, folder)
        sized({}, folder)
        sized({"step_bounds": IN_2_S}, folder)


if __name__ == "__main__":
    main()
