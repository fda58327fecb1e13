"""The paper's case I: one converter, with static complex droop and with dynamic control.

    python -m studies.paper_case_1 [-o FILE.png]

The values that the paper leaves open are those of case II's three converters, taken as one.
"""

import numpy as np
import pandas as pd

import synth
from studies.manual_figures import AFTER_THE_STEP, figure_path, save
from synth.files.figures import BLUE, ORANGE
from synth.report.chart import Axis, Chart, Panel, line

NOMINAL_HZ, BASE_MVA, STEP_MW = 50, 100, 25
TARGET = {"inertia_s": 2, "damping_pu": 50, "voltage_gain_pu": 5, "angle_deg": 45}
CONVERTER = {
    "name": "converter",
    "rating_mva": 100,
    "dispatch_mw": 60,
    "headroom_mw": 36,
    "source_lag_s": 0.01,
    "feeder_r_pu": 0.03,
    "feeder_x_pu": 0.03,
}
CONTROLS = {"static droop": {"inertia_s": 0}, "dynamic control": {}}
COLOURS = {"static droop": BLUE, "dynamic control": ORANGE}
GRIDS = ("nine-bus", "island")
LABELS = {
    "frequency_mhz": ("Frequency", Axis("Δω (mHz)")),
    "rocov_percent_per_s": ("Voltage rate (first spike cut off)", Axis("Δε (%/s)", span=(-75, 35))),
    "voltage_pu": ("Terminal voltage", Axis("magnitude (pu)")),
    "power_mw": ("Power", Axis("p (MW)")),
}
_EVENT_S, _SAMPLE_S = 0.1, 1e-4


def single_converter(**target: float) -> synth.Result:
    """Case I, with these changes to its target."""
    problem = {
        "target": TARGET | target,
        "disturbance": {"active_mw": STEP_MW},
        "design": {"method": "rating"},
        "unit": [CONVERTER],
    }
    return synth.run(synth.load_problem(problem))


def load_step(result: synth.Result, grid: str) -> pd.DataFrame:
    """By time after the step: the outer loop's own Δϖ, and means over a cycle at the terminal."""
    event = {"kind": "load-step", "time_s": _EVENT_S, "active_mw": STEP_MW}
    scenario = {"grid": grid, "duration_s": _EVENT_S + 1, "sample_s": _SAMPLE_S, "event": [event]}
    trace = synth.simulate(scenario, design=result)
    mean = trace.rolling(round(1 / NOMINAL_HZ / _SAMPLE_S), min_periods=1).mean()
    signals = {
        "frequency_mhz": 1000 * NOMINAL_HZ * trace.unit1_omega_pu,
        "rocov_percent_per_s": 100 * 2 * np.pi * NOMINAL_HZ * trace.unit1_epsilon_pu,
        "voltage_pu": mean.unit1_v_pu,
        "power_mw": BASE_MVA * mean.unit1_p_pu,
    }
    return pd.DataFrame(signals).set_axis((trace.index - _EVENT_S).round(9))


def rise_time_ms(signal: pd.Series) -> float:
    """Until it first reaches 63 % of its largest size in the first 0.3 s."""
    size = signal.loc[:0.3].abs()
    return float(1000 * (size >= (1 - 1 / np.e) * size.max()).idxmax())


def panel(
    column: str, place: str, steps: dict[str, pd.DataFrame], colours: dict[str, str]
) -> Panel:
    title, axis = LABELS[column]
    series = [
        line(name, colours[name], step.index.to_numpy(), step[column].to_numpy())
        for name, step in steps.items()
    ]
    return Panel(f"{title}{place}", AFTER_THE_STEP, axis, series)


def main() -> None:
    path = figure_path(__doc__, "paper-case-1.png")
    results = {name: single_converter(**target) for name, target in CONTROLS.items()}
    steps = {grid: {name: load_step(r, grid) for name, r in results.items()} for grid in GRIDS}
    print("grid      control          verdict    rise of Δω (ms)  rise of Δε (ms)")
    for grid in GRIDS:
        for name, step in steps[grid].items():
            print(
                f"{grid:9} {name:16} {results[name].verdict:10} "
                f"{rise_time_ms(step.frequency_mhz):15.1f} "
                f"{rise_time_ms(step.rocov_percent_per_s):16.1f}"
            )
    panels = [panel(column, "", steps["nine-bus"], COLOURS) for column in LABELS]
    save(Chart(f"Case I: {STEP_MW} MW more load at bus 2 of the nine-bus grid", "", panels), path)


if __name__ == "__main__":
    main()
