"""The paper's case II: three equal converters that together follow one target.

    python -m studies.paper_case_2 [-o FILE.png]

The plant is problems/paper-case-2.toml, and the run is the confirmation's on the nine-bus grid.
"""

from dataclasses import replace

import numpy as np

import synth
from studies.manual_figures import AFTER_THE_STEP, figure_path, save
from synth.files.examples import examples
from synth.report.chart import Axis, Chart, Panel
from synth.report.contents import Contents
from synth.report.step_response import StepResponse

_SHOWN_S = 3.0


def measure(result: synth.Result) -> dict[str, float]:
    run = result._outcome.confirmation.runs["nine-bus"]
    power_mw = StepResponse.measured(run.design.plant, run.trace).power_mw
    return {
        "tracking error at the worst terminal (%)": 100 * run.tracking.terminal_errors.max(),
        "tracking error at the PCC (%)": 100 * run.tracking.pcc_error,
        "widest gap between the units' powers (MW)": np.ptp(power_mw, axis=1).max(),
        "each unit's extra power at the end (MW)": power_mw[-1].mean(),
    }


def chart(result: synth.Result) -> Chart:
    outcome = result._outcome
    contents = Contents(outcome.design, outcome.confirmation)
    _, frequency, _, rocov = contents.tracking[0].panels
    step = StepResponse.measured(outcome.design.plant, outcome.confirmation.runs["nine-bus"].trace)
    power = contents.featured.series(step.time_s, step.power_mw)
    panels = [frequency, rocov, Panel("Power", AFTER_THE_STEP, Axis("Δp (MW)"), power)]
    start = replace(AFTER_THE_STEP, span=(0, _SHOWN_S))
    title = "Case II on the nine-bus grid. The three converters' lines lie on top of each other"
    return Chart(title, "", [replace(p, x=start, shaded_until=None) for p in panels], columns=3)


def main() -> None:
    path = figure_path(__doc__, "paper-case-2.png")
    result = synth.run(examples()["paper-case-2"])
    print(f"{result.verdict}: {result.reason}")
    for name, value in measure(result).items():
        print(f"{name:42} {value:.3g}")
    save(chart(result), path)


if __name__ == "__main__":
    main()
