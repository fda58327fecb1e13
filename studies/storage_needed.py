"""Storage needed against source lag and inertia. Run: python -m studies.storage_needed

A wind plant must follow its target while the frequency falls by 0.2 Hz at 1 Hz/s. The target then
asks for (damping·0.2 + inertia·1)/50 pu at most, which is the design step. Storage is sized for
optimal factors, with confirmation in EMT, and for each hand rule.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from matplotlib.figure import Figure

from synth.explore.sizing import size
from synth.files.atomic import write_file
from synth.files.figures import BLUE, GREEN, ORANGE, png

LAGS_S = (0.25, 0.5, 1, 2, 3)
INERTIAS_S = (0.5, 1, 2, 3, 4)
USUAL_LAG_S, USUAL_INERTIA_S = 1, 2
DAMPING_PU, FALL_HZ, ROCOF_HZ_PER_S = 40, 0.2, 1.0
HEADROOM_MW = 28
FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "storage-needed.png"
METHODS = {"optimal": GREEN, "low-pass": ORANGE, "rating": BLUE}


def step_mw(inertia_s: float) -> float:
    return 100 * (DAMPING_PU * FALL_HZ + inertia_s * ROCOF_HZ_PER_S) / 50


def plant(lag_s: float, inertia_s: float) -> dict[str, Any]:
    feeder = {"feeder_r_pu": 0.02, "feeder_x_pu": 0.04}
    wind = {"rating_mva": 120, "dispatch_mw": 60, "headroom_mw": HEADROOM_MW}
    prices = {"price_per_mva": 70_000, "price_per_mw": 10_000, "price_per_mj": 60_000}
    target = {"damping_pu": DAMPING_PU, "voltage_gain_pu": 5, "angle_deg": "network"}
    return {
        "format": 1,
        "target": target | {"inertia_s": inertia_s},
        "disturbance": {"active_mw": step_mw(inertia_s), "horizon_s": 20},
        "unit": [
            {"name": "wind", "source_lag_s": lag_s} | wind | feeder,
            {"name": "store", "source_lag_s": 0.01} | prices | feeder,
        ],
    }


def storage(lag_s: float, inertia_s: float) -> dict[str, float]:
    """The storage's energy in MJ and the cost in millions, for each method that found a fleet."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "sizing.toml")
        path.write_text(tomli_w.dumps(plant(lag_s, inertia_s)), encoding="utf-8")
        result = size(path, scratch)
    row = {"lag_s": lag_s, "inertia_s": inertia_s}
    if result.design is None:
        print(result.summary)
        return row
    row["utilisation"] = result.design.utilisation
    costs = {"optimal": result.cost, **result.rule_costs}
    for method, fleet in {"optimal": result.design.problem, **result.rule_fleets}.items():
        row |= {f"{method} MJ": fleet.units[-1].energy_mj, f"{method} cost": costs[method] / 1e6}
    return row


def draw(table: pd.DataFrame, figure: Figure) -> None:
    cuts = {
        "lag_s": ("the wind's source lag (s)", table[table.inertia_s == USUAL_INERTIA_S]),
        "inertia_s": ("the target's inertia (s)", table[table.lag_s == USUAL_LAG_S]),
    }
    rows = {"MJ": "the storage's energy (MJ)", "cost": "the storage's cost (millions)"}
    for panels, (quantity, ylabel) in zip(
        figure.subplots(2, 2, sharey="row"), rows.items(), strict=True
    ):
        for panel, (key, (xlabel, cut)) in zip(panels, cuts.items(), strict=True):
            for method, colour in METHODS.items():
                values = cut.get(f"{method} {quantity}", np.full(len(cut), np.nan))
                panel.plot(cut[key], values, "o-", color=colour, label=method)
            panel.set(xlabel=xlabel, ylabel=ylabel, yscale="log")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def main() -> None:
    cases = {(lag_s, USUAL_INERTIA_S) for lag_s in LAGS_S} | {(USUAL_LAG_S, m) for m in INERTIAS_S}
    table = pd.DataFrame(storage(*case) for case in sorted(cases))
    print(table.round(3).to_string(index=False))
    write_file(FIGURE, png(lambda figure: draw(table, figure), 8, 5.5))


if __name__ == "__main__":
    main()
