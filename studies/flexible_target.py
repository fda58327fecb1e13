"""Case I with a 2×2 target: inertia in the frequency, and none in the rate of change of voltage.

    python -m studies.flexible_target [-o FILE.png]

Static droop runs too, to show how much of the voltage's movement is the grid's own.
"""

import pandas as pd

from studies import paper_case_1 as case_1
from studies.manual_figures import figure_path, save
from synth.files.figures import GREEN
from synth.report.chart import Chart

CONTROLS = case_1.CONTROLS | {"2×2 target": {"rocov_inertia_s": 0}}
COLOURS = case_1.COLOURS | {"2×2 target": GREEN}
_SWITCHING_S = 0.03  # by then the switching transient has left the mean over a cycle


def rebound_percent(voltage_pu: pd.Series) -> float:
    """All that the voltage rises again, added up. It is 0 if the voltage only sinks."""
    return float(100 * voltage_pu.loc[_SWITCHING_S:].diff().clip(lower=0).sum())


def main() -> None:
    path = figure_path(__doc__, "flexible-target.png")
    results = {name: case_1.single_converter(**target) for name, target in CONTROLS.items()}
    panels = []
    print("grid      control          verdict    rise of Δω (ms)  voltage rebound (%)")
    for grid in case_1.GRIDS:
        steps = {name: case_1.load_step(result, grid) for name, result in results.items()}
        for name, step in steps.items():
            print(
                f"{grid:9} {name:16} {results[name].verdict:10} "
                f"{case_1.rise_time_ms(step.frequency_mhz):15.1f} "
                f"{rebound_percent(step.voltage_pu):20.2f}"
            )
        panels += [
            case_1.panel(column, f": {grid}", steps, COLOURS)
            for column in ("frequency_mhz", "voltage_pu")
        ]
    save(Chart("Case I with inertia in the frequency alone", "", panels), path)


if __name__ == "__main__":
    main()
