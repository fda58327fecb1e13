"""`synth scan`: the admittance by injection, beside the linear model's."""

from pathlib import Path

from synth.base.progress import Progress, silent
from synth.confirmation.small_signal import stability_check
from synth.design.model import Design
from synth.emt import assess_stability
from synth.instruments.injection import NotMeasurable, measure, tones_hz
from synth.instruments.prediction import predict
from synth.instruments.scan_report import Scan, overview, summary, write
from synth.problem.scenario import Scenario
from synth.results.of_study import StudyResult
from synth.workflow.output_folder import Destination

# The plant's admittance is the same on any grid, but it can be measured only on a stable one.
SHORT_CIRCUIT_RATIOS = (5.0, 2.0, 20.0)


def scan(
    design: Design, folder: str | Path | None = None, *, progress: Progress = silent
) -> StudyResult:
    """Measure the 2×2 admittance at the PCC. It holds if the linear model agrees within 5 %.

    With a folder, the results are written to `scan.csv`, `scan.png` and `scan.json` in it.
    """
    destination = None if folder is None else Destination.of(design, folder)
    found = compare_admittances(design, progress)
    if destination:
        progress("Plotting", 0.0)
        write(found, destination)
    return StudyResult(found.holds, summary(found), overview(found))


def compare_admittances(design: Design, progress: Progress = silent) -> Scan:
    progress("Linearising", 0.0)
    tones = tones_hz(design.problem.system.frequency_hz)
    grids = {
        ratio: Scenario(grid="infinite-bus", short_circuit_ratio=ratio, duration_s=1)
        for ratio in SHORT_CIRCUIT_RATIOS
    }
    predicted = predict(design, grids[SHORT_CIRCUIT_RATIOS[0]], tones)
    unstable: dict[float, str] = {}
    for ratio, grid in grids.items():
        if not (stability := assess_stability(grid, design)).stable:
            unstable[ratio] = stability_check(stability).detail
            continue
        try:
            return Scan(tones, predicted, unstable, ratio, measure(design, grid, tones, progress))
        except NotMeasurable as obstacle:
            return Scan(tones, predicted, unstable, ratio, obstacle=str(obstacle))
    return Scan(tones, predicted, unstable, obstacle="the plant is unstable on every grid tried")
