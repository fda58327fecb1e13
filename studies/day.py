"""A day of weather and frequency in EMT: scheduled factors, fixed ones, and sharing by rating.

    python -m studies.day [--seed 0] [--hours 0 24]

Each dispatch interval is one run, which starts a little early, from the charge that the last one
had then. A second run at the nominal frequency shows what the plant would have given anyway, and
the difference, less the stated inertia's power, is its response.
What it owes, and its room, are worked out here from the problem's own figures.
"""

import argparse
import time
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import synth
from synth.design.model import Design
from synth.design.scheduling import Role
from synth.synthesis import synthesise

PROBLEM = Path(__file__).parents[1] / "problems" / "solar-storage.toml"
HOUR_S, DAY_S = 3600, 86_400
INTERVAL_S, LEAD_IN_S, WINDOW_S, SAMPLE_S = 300, 20, 10, 0.1
SHORT_CIRCUIT_RATIO = 5

SUNRISE_H, SUNSET_H, DC_OVER_AC = 6, 19, 1.25
MEAN_CLEAR_S, MEAN_CLOUD_S, CLOUD_DEPTH = 1200, 360, (0.3, 0.7)
CLOUD_EDGE_S = 60  # that a shadow takes to cross the field

NOISE_HZ, NOISE_LAGS_S = 0.02, (60, 1)
EVENT_EVERY_S, EVENT_HZ = 3 * HOUR_S, (0.15, 0.35)  # down and up in turn
EVENT_SHAPE = (0, 8, 30, 600), (0, 1, 0.6, 0)  # to its peak, settled, and restored

CHARGE_FROM_H, DISCHARGE_FROM_H = 10, 18
MOST_OF_WHAT_IS_LEFT = 0.75  # in one interval, so that no set point outlasts the charge
LEAST_DISPATCH_MW, RAMP_S, RAMP_STEPS = 1.0, 20, 10


@dataclass(frozen=True)
class Site:
    """The problem's figures, for all of a unit's converters together."""

    nominal_hz: float
    dead_band_hz: float
    droop_mw_per_hz: float
    inertia_mj_per_hz: float
    export_mw: float
    import_mw: float
    solar_mw: float
    battery_mw: float
    capacity_mwh: float
    charge_percent: tuple[float, float]

    @classmethod
    def of(cls, tables: dict[str, Any]) -> Self:
        system, target, grid = (tables[key] for key in ("system", "target", "grid"))
        solar, battery = tables["unit"]
        return cls(
            system["frequency_hz"],
            target["frequency_deadband_hz"],
            100 * system["base_mva"] / target["frequency_droop_percent"] / system["frequency_hz"],
            2 * target["inertia_constant_s"] * system["base_mva"] / system["frequency_hz"],
            grid["export_limit_mw"],
            grid["import_limit_mw"],
            solar["count"] * solar["power_range_mw"][1],
            battery["count"] * battery["power_range_mw"][1],
            battery["count"] * battery["capacity_mwh"],
            tuple(battery["charge_range_percent"]),
        )

    def owed_mw(self, deviation_hz: np.ndarray) -> np.ndarray:
        inside_hz = np.clip(deviation_hz, -self.dead_band_hz, self.dead_band_hz)
        return self.droop_mw_per_hz * (inside_hz - deviation_hz)

    def lasting_mw(self, charge_percent: Any, length_s: float) -> tuple[Any, Any]:
        """The powers that would fill and empty the battery in this time."""
        least, most = self.charge_percent
        per_percent = self.capacity_mwh / 100 * HOUR_S / length_s
        left = most - charge_percent, charge_percent - least
        return tuple(per_percent * np.maximum(each, 0) for each in left)


@dataclass(frozen=True)
class Day:
    """At each second, from the first lead-in on."""

    time_s: np.ndarray
    sun: np.ndarray  # the part of the solar power that is available
    deviation_hz: np.ndarray

    @classmethod
    def drawn(cls, seed: int) -> Self:
        weather, noise, events = np.random.default_rng(seed).spawn(3)
        time_s = np.arange(-LEAD_IN_S, DAY_S + 1.0)
        daylight = np.clip((time_s / HOUR_S - SUNRISE_H) / (SUNSET_H - SUNRISE_H), 0, 1)
        sun = DC_OVER_AC * np.sin(np.pi * daylight) * _through_clouds(weather, time_s)
        sun = np.interp(time_s, time_s[::WINDOW_S], sun[::WINDOW_S].clip(0, 1).round(6))
        return cls(time_s, sun, _noise_hz(noise, len(time_s)) + _events_hz(events, time_s))


def _through_clouds(rng: np.random.Generator, time_s: np.ndarray) -> np.ndarray:
    passed, start_s = np.ones(len(time_s)), rng.exponential(MEAN_CLEAR_S)
    while start_s < DAY_S:
        end_s = start_s + rng.exponential(MEAN_CLOUD_S)
        passed[(start_s <= time_s) & (time_s < end_s)] = 1 - rng.uniform(*CLOUD_DEPTH)
        start_s = end_s + rng.exponential(MEAN_CLEAR_S)
    return np.convolve(passed, np.ones(CLOUD_EDGE_S) / CLOUD_EDGE_S, "same")


def _noise_hz(rng: np.random.Generator, count: int) -> np.ndarray:
    noise = lfilter([1], np.poly(np.exp(-1 / np.array(NOISE_LAGS_S))), rng.normal(size=count))
    return NOISE_HZ * noise / noise.std()


def _events_hz(rng: np.random.Generator, time_s: np.ndarray) -> np.ndarray:
    deviation_hz = np.zeros(len(time_s))
    for number, from_s in enumerate(range(0, DAY_S, EVENT_EVERY_S)):
        start_s = from_s + rng.uniform(0, EVENT_EVERY_S - EVENT_SHAPE[0][-1])
        peak_hz = rng.uniform(*EVENT_HZ) * (1 if number % 2 else -1)
        deviation_hz += peak_hz * np.interp(time_s - start_s, *EVENT_SHAPE)
    return deviation_hz


def dispatch_mw(site: Site, hour: float, sun_mw: float, charge_percent: float) -> float:
    """The battery charges from the sun until it is full, and empties in the evening."""
    filling_mw, emptying_mw = site.lasting_mw(charge_percent, INTERVAL_S / MOST_OF_WHAT_IS_LEFT)
    power_mw = 0.0
    if hour >= DISCHARGE_FROM_H:
        power_mw = min(site.battery_mw, emptying_mw, site.export_mw - sun_mw)
    elif hour >= CHARGE_FROM_H:
        power_mw = -min(site.battery_mw, filling_mw, sun_mw)
    return float(power_mw) if abs(power_mw) >= LEAST_DISPATCH_MW else 0.0


def designs(tables: dict[str, Any]) -> Iterator[tuple[str, Design]]:
    """The hand rule keeps the weights of the design point: by rating, among those with room."""

    def designed(**options: Any) -> Design:
        return synthesise(synth.load_problem(tables | {"design": tables["design"] | options}))

    yield "Scheduled", designed()
    yield "Fixed", designed(scheduling=False)
    rule = designed(method="rating")
    held = (replace(u, schedule=replace(u.schedule, role=Role.FIXED)) for u in rule.units)
    yield "By rating", replace(rule, units=tuple(held))


def interval(
    design: Design, site: Site, day: Day, from_s: int, charge: float, set_mw: tuple[float, float]
) -> pd.DataFrame:
    """A row for each window.

    `charge` is that at the start of the lead-in. `set_mw` is the last set point and the new one.
    """
    solar, battery = design.problem.units
    seconds = slice(from_s, from_s + LEAD_IN_S + INTERVAL_S + 1)
    time_s, sun_mw = day.time_s[seconds] - day.time_s[from_s], site.solar_mw * day.sun[seconds]
    each_mw = sun_mw[::WINDOW_S] / solar.count
    weather = {"kind": "available-power", "unit": solar.name, "duration_s": WINDOW_S}
    events = [
        weather | {"time_s": n * WINDOW_S, "active_mw": each_mw[n + 1]}
        for n in np.flatnonzero(np.diff(each_mw)).tolist()
    ]
    if step_mw := (set_mw[1] - set_mw[0]) / RAMP_STEPS:
        step = {"kind": "set-point-step", "unit": battery.name, "active_mw": step_mw}
        events += [
            step | {"time_s": LEAD_IN_S + n * RAMP_S / RAMP_STEPS} for n in range(RAMP_STEPS)
        ]
    start = {
        "available_mw": {solar.name: each_mw[0]},
        "dispatch_mw": {battery.name: set_mw[0] / battery.count},
        "charge_percent": {battery.name: float(np.clip(charge, *site.charge_percent))},
    }

    def run(events: list[dict[str, Any]], duration_s: float) -> pd.DataFrame:
        grid = {"grid": "infinite-bus", "short_circuit_ratio": SHORT_CIRCUIT_RATIO}
        times = {"duration_s": duration_s, "sample_s": SAMPLE_S}
        times["step_s"] = 1 / battery.control_rate_hz
        columns = ["pcc_p_pu", "unit*_p_pu", "unit2_charge_percent"]
        scenario = grid | times | {"start": start, "event": events}
        found = synth.simulate(scenario, design=design, columns=columns)
        if found.attrs["divergence"] or found.attrs.get("trips"):
            raise RuntimeError(f"the run from {from_s} s failed: {found.attrs}")
        return found

    off_hz = np.append(0, day.deviation_hz[seconds][1:])  # a run starts at rest
    recording = {"time_s": time_s, "frequency_hz": off_hz, "is_deviation": True}
    moved = run(
        [*events, {"kind": "frequency-trace", "time_s": 0, "recording": recording}], time_s[-1]
    )
    # Where nothing else happens, the plant would stay as it has settled.
    calm = run(events, time_s[-1] if events else LEAD_IN_S)
    at_s, base_mva = moved.index.to_numpy(), design.plant.base_mva
    signals = {
        "owed_mw": site.owed_mw(np.interp(at_s, time_s, off_hz)),
        "sun_mw": np.interp(at_s, time_s, sun_mw),
    }
    for name, column in {"pcc": "pcc_p_pu", "solar": "unit1_p_pu", "battery": "unit2_p_pu"}.items():
        signals[f"{name}_mw"] = base_mva * moved[column].to_numpy()
        signals[f"calm_{name}_mw"] = base_mva * np.interp(at_s, calm.index, calm[column])
    samples, charges = round(WINDOW_S / SAMPLE_S), moved["unit2_charge_percent"].to_numpy()
    rows = {name: x[1:].reshape(-1, samples).mean(axis=1) for name, x in signals.items()}
    rows |= {"charge_percent": charges[:-1:samples], "final_percent": charges[samples::samples]}
    rows["inertial_mw"] = -site.inertia_mj_per_hz * np.diff(off_hz[::WINDOW_S]) / WINDOW_S
    index = day.time_s[seconds][:-1:WINDOW_S]
    return pd.DataFrame(rows, index=index).loc[from_s:]


def windows(design: Design, site: Site, day: Day, from_h: float, to_h: float) -> pd.DataFrame:
    """Means over each window, and the charge at its ends. The battery starts empty."""
    parts, set_mw = [], (0.0, 0.0)
    earlier = charge = site.charge_percent[0]
    for from_s in range(round(from_h * HOUR_S), round(to_h * HOUR_S), INTERVAL_S):
        sun_mw = site.solar_mw * day.sun[from_s + LEAD_IN_S]
        set_mw = set_mw[1], dispatch_mw(site, from_s / HOUR_S, sun_mw, charge)
        parts.append(rows := interval(design, site, day, from_s, earlier, set_mw))
        earlier = rows.charge_percent[from_s + INTERVAL_S - LEAD_IN_S]
        charge = rows.final_percent.iloc[-1]
    return pd.concat(parts)


def room_mw(site: Site, rows: pd.DataFrame) -> np.ndarray:
    """What all units could add to the calm run, in the direction of the droop."""
    filling_mw, emptying_mw = site.lasting_mw(rows.charge_percent, WINDOW_S)
    down_mw = rows.calm_solar_mw + rows.calm_battery_mw + np.minimum(site.battery_mw, filling_mw)
    up_mw = rows.sun_mw - rows.calm_solar_mw
    up_mw += np.minimum(site.battery_mw, emptying_mw) - rows.calm_battery_mw
    down_mw = np.minimum(down_mw, site.import_mw + rows.calm_pcc_mw)
    up_mw = np.minimum(up_mw, site.export_mw - rows.calm_pcc_mw)
    return np.where(rows.owed_mw > 0, up_mw, down_mw).clip(0)


def account_mwh(site: Site, rows: pd.DataFrame) -> dict[str, float]:
    owed_mw, response_mw = rows.owed_mw.abs(), rows.pcc_mw - rows.calm_pcc_mw - rows.inertial_mw
    delivered_mw = np.clip(np.sign(rows.owed_mw) * response_mw, 0, owed_mw)
    short_mw = owed_mw - delivered_mw
    roomless_mw = np.clip(owed_mw - room_mw(site, rows), 0, short_mw)
    powers_mw = {
        "Response owed": owed_mw,
        "Not delivered": short_mw,
        "of that, with no room in any unit": roomless_mw,
        "of that, with room": short_mw - roomless_mw,
        "Response that was not owed": response_mw.abs() - delivered_mw,
        "Battery's throughput": rows.battery_mw.abs(),
        "of that, moved by the frequency": (rows.battery_mw - rows.calm_battery_mw).abs(),
        "Solar energy curtailed": rows.calm_solar_mw - rows.solar_mw,
    }
    return {name: float(x.sum()) * WINDOW_S / HOUR_S for name, x in powers_mw.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--hours", type=int, nargs=2, default=(0, 24), choices=range(25))
    parser.add_argument("--csv", type=Path, help="a file for every window of every design")
    options = parser.parse_args()

    tables, started = tomllib.loads(PROBLEM.read_text(encoding="utf-8")), time.process_time()
    site, day = Site.of(tables), Day.drawn(options.seed)
    found = {name: windows(design, site, day, *options.hours) for name, design in designs(tables)}
    if options.csv:
        pd.concat(found, names=["design", "time_s"]).to_csv(options.csv)
    table = pd.DataFrame({name: account_mwh(site, rows) for name, rows in found.items()})
    print("| MWh |", " | ".join(table.columns), "|\n" + "| --- " * (1 + len(found)) + "|")
    for name, row in table.iterrows():
        print(f"| {name} |", " | ".join(f"{mwh:.2f}" for mwh in row), "|")
    whole, with_room = (table.Scheduled / table.Fixed)[["Not delivered", "of that, with room"]]
    print(
        f"\nScheduling leaves {whole:.1%} of the fixed factors' shortfall, and {with_room:.1%} of "
        f"that for which there was room. This took {time.process_time() - started:.0f} s of CPU."
    )


if __name__ == "__main__":
    main()
