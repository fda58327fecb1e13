"""The least grid-forming share against the short-circuit ratio.

    python -m studies.forming_share

A plant of 300 MVA is solar at 0.9 of its rating, which follows the grid, and a battery that forms
it. The target and the step are on the battery's rating. For each grid, the battery's share is
lowered until the plant is unstable there, and until it is no longer proved and confirmed.
"""

from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from synth.base.errors import SynthError
from synth.certificate.search.issue import certify
from synth.confirmation import confirm
from synth.confirmation.design_step import on_source
from synth.emt import assess_stability
from synth.files.atomic import write_file
from synth.files.figures import BLUE, ORANGE, png
from synth.problem.model import Problem
from synth.synthesis import synthesise

RATIOS = (0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.25, 1.5, 2, 3)
SHARES_PERCENT = (30, 25, 20, 17, 14, 12, 10, 8, 6, 5, 4, 3, 2, 1)
TOTAL_MVA = 300
FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "forming-share.png"


def plant(share: float, ratio: float) -> Problem:
    battery_mva, solar_mva = share * TOTAL_MVA, (1 - share) * TOTAL_MVA
    both = {"node": "33 kV", "transformer_z_percent": 6, "transformer_x_over_r": 10}
    battery = {"rating_mva": battery_mva, "headroom_mw": 0.9 * battery_mva}
    solar = {"rating_mva": solar_mva, "dispatch_mw": 0.9 * solar_mva, "headroom_mw": 0}
    main = {"rating_mva": TOTAL_MVA, "z_percent": 12, "x_over_r": 40}
    target = {"inertia_constant_s": 5, "frequency_droop_percent": 4, "voltage_droop_percent": 5}
    return Problem.model_validate(
        {
            "format": 2,
            "system": {"base_mva": battery_mva},
            "target": target,
            "disturbance": {"active_mw": 0.3 * battery_mva, "horizon_s": 5},
            "design": {"voltage_delay_s": 0.05},
            "grid": {"short_circuit_ratio": ratio, "x_over_r": 10, "voltage_pu": 1},
            "unit": [
                {"name": "battery", "source_lag_s": 0.01} | battery | both,
                {"name": "solar", "kind": "grid-following", "source_lag_s": 0.05} | (solar | both),
            ],
            "branch": [{"from": "33 kV", "to": "pcc"} | main],
        }
    )


def least_shares(ratio: float) -> dict[str, float]:
    """In per cent, each with every larger share that was tried passing too."""
    stable, confirmed = [], []
    for percent in SHARES_PERCENT:
        stable.append(False)
        with suppress(SynthError):  # such as a power flow without a solution
            design = synthesise(plant(percent / 100, ratio))
            grid = on_source(design.plant.grids["your grid"], (), 1, 1)
            stable[-1] = assess_stability(grid, design).stable
        if not stable[-1]:
            break
        if all(confirmed):
            certificate = certify(design)
            proved = certificate["stability"].proved
            confirmed.append(proved and confirm(design, certificate).verdict == "confirmed")

    def least(passed: list[bool]) -> float:
        count = len(list(takewhile(bool, passed)))
        return SHARES_PERCENT[count - 1] if count else np.nan

    return {"ratio": ratio, "stable": least(stable), "confirmed": least(confirmed)}


def draw(table: pd.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    axes.plot(table.ratio, table.confirmed, "o-", color=BLUE, label="proved and confirmed")
    axes.plot(table.ratio, table.stable, ".--", color=ORANGE, label="stable on that grid")
    axes.set(xscale="log", xlabel="short-circuit ratio at the PCC", ylim=(0, None))
    axes.set(ylabel="least grid-forming share of the rating (%)", xticks=RATIOS)
    axes.minorticks_off()
    axes.legend()


def main() -> None:
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(least_shares, RATIOS))
    print(table.to_string(index=False))
    write_file(FIGURE, png(lambda figure: draw(table, figure), 7, 4))


if __name__ == "__main__":
    main()
