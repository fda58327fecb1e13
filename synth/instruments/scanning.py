"""`synth scan`: the admittance by injection, beside the linear model's."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from synth.base.progress import Progress, silent
from synth.confirmation.small_signal import stability_check
from synth.design.model import Design
from synth.emt import assess_stability
from synth.files.figures import BLUE, GREY, ORANGE, RED, drawn, png_of
from synth.files.tables import csv_bytes
from synth.instruments import injection
from synth.instruments.prediction import predict
from synth.linear.system import Array
from synth.problem.scenario import Scenario
from synth.results.of_study import StudyResult
from synth.workflow.output_folder import Destination

# The plant's admittance is the same on any grid, but it can be measured only on a stable one.
SHORT_CIRCUIT_RATIOS = (5.0, 2.0, 20.0)
MOST_ERROR = 0.05
ENTRIES = {"dd": (0, 0), "dq": (0, 1), "qd": (1, 0), "qq": (1, 1)}
_SHOWN_HZ = (0.5, 1, 2, 5, 10, 20, 50, 100)


@dataclass(frozen=True, eq=False)
class Scan:
    """Admittances have shape (tones, 2, 2), on the system base."""

    tones_hz: Array
    predicted_pu: Array
    unstable: Mapping[float, str]  # the short-circuit ratios passed over, and why
    short_circuit_ratio: float | None = None
    measurement: injection.Measurement | None = None
    obstacle: str = ""  # why there is no measurement

    @property
    def measured_pu(self) -> Array:
        if self.measurement is None:
            return np.full_like(self.predicted_pu, complex(np.nan, np.nan))
        return self.measurement.admittance_pu

    @property
    def errors(self) -> Array:
        if self.measurement is None:
            return np.full(len(self.tones_hz), np.nan)
        return injection.relative_error(self.measured_pu, self.predicted_pu)

    @property
    def holds(self) -> bool:
        return bool(self.errors.max() <= MOST_ERROR)

    @property
    def verdict(self) -> str:
        if self.measurement is None:
            return f"No admittance can be measured: {self.obstacle}."
        worst = f"{self.errors.max():.2%} at {self.tones_hz[self.errors.argmax()]:g} Hz"
        band = f"from {injection.BAND_HZ[0]:g} to {injection.BAND_HZ[1]:g} Hz"
        return (
            f"EMT and the linear model {'agree' if self.holds else 'do not agree'} within "
            f"{MOST_ERROR:.0%} {band}: the largest error is {worst}."
        )


def scan(
    design: Design, folder: str | Path | None = None, *, progress: Progress = silent
) -> StudyResult:
    """Measure the 2×2 admittance at the PCC. It holds if the linear model agrees within 5 %.

    With a folder, the results are written to `scan.csv`, `scan.png` and `scan.json` in it.
    """
    destination = None if folder is None else Destination.of(design, folder)
    found = compare_admittances(design, progress)
    progress("Plotting", 0.0)
    figure = drawn(partial(_draw, design.problem.name, found), 9.5, 5.6)
    if destination:
        _write(found, figure, destination)
    summary = _summary(design, found)
    return StudyResult(found.holds, summary, _overview(found), figures={"scan": figure})


def compare_admittances(design: Design, progress: Progress = silent) -> Scan:
    progress("Linearising", 0.0)
    tones = injection.tones_hz(design.problem.system.frequency_hz)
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
            measurement = injection.measure(design, grid, tones, progress)
            return Scan(tones, predicted, unstable, ratio, measurement)
        except injection.NotMeasurable as obstacle:
            return Scan(tones, predicted, unstable, ratio, obstacle=str(obstacle))
    return Scan(tones, predicted, unstable, obstacle="the plant is unstable on every grid tried")


def _summary(design: Design, scan: Scan) -> str:
    lines = [scan.verdict]
    lines += [f"At short-circuit ratio {ratio:g}, {why}." for ratio, why in scan.unstable.items()]
    if band_hz := design.plant.droop_limits.dead_band_hz:
        lines.append(
            f"This is the admittance inside the dead band of {band_hz:g} Hz, with no droop."
        )
    if measurement := scan.measurement:
        lines.append(
            f"{len(scan.tones_hz)} tones were injected for {measurement.simulated_s:g} s on each "
            f"axis, at short-circuit ratio {scan.short_circuit_ratio:g}."
        )
        if measurement.drift > injection.MOST_DRIFT:
            lines.append(f"The plant still rang: the result drifted by {measurement.drift:.1%}.")
    return "\n".join(lines)


def _overview(scan: Scan) -> pd.DataFrame:
    """The largest gain ‖Y‖₂ at a few tones, and at the one with the largest error."""
    shown = {int(np.abs(scan.tones_hz - tone).argmin()) for tone in _SHOWN_HZ}
    rows = sorted(shown | {int(scan.errors.argmax())})
    gains = partial(np.linalg.norm, ord=2, axis=(1, 2))
    table = {"frequency (Hz)": scan.tones_hz, "‖Y‖ linear (pu)": gains(scan.predicted_pu)}
    if scan.measurement:
        table |= {
            "‖Y‖ EMT (pu)": gains(scan.measured_pu),
            "error (%)": (100 * scan.errors).round(3),
        }
    return pd.DataFrame(table).iloc[rows].reset_index(drop=True)


def _write(scan: Scan, figure: Figure, destination: Destination) -> None:
    columns = {"frequency_hz": scan.tones_hz}
    for source, admittance in ("emt", scan.measured_pu), ("linear", scan.predicted_pu):
        for entry, (row, column) in ENTRIES.items():
            columns[f"{source}_y{entry}_re_pu"] = admittance[:, row, column].real
            columns[f"{source}_y{entry}_im_pu"] = admittance[:, row, column].imag
    columns["error"] = scan.errors
    design, measurement = destination.design, scan.measurement
    document = {
        "holds": scan.holds,
        "reason": scan.verdict,
        "largest_error": measurement and float(scan.errors.max()),
        "largest_error_at_hz": measurement and float(scan.tones_hz[scan.errors.argmax()]),
        "limit": MOST_ERROR,
        "base_mva": design.plant.base_mva,
        "short_circuit_ratio": scan.short_circuit_ratio,
        "unstable_at": [{"short_circuit_ratio": r, "why": why} for r, why in scan.unstable.items()],
        "amplitude_pu": measurement.amplitude_pu if measurement else injection.AMPLITUDE_PU,
        "simulated_s": measurement and measurement.simulated_s,
        "drift": measurement and measurement.drift,
    }
    table = csv_bytes(columns, zip(*columns.values(), strict=True))
    destination.write_findings("scan", document, csv=table, png=png_of(figure))


def _draw(name: str, scan: Scan, figure: Figure) -> None:
    layout: list[Any] = [[f"|{entry}|" for entry in ENTRIES], list(ENTRIES), ["error"] * 4]
    axes = figure.subplot_mosaic(layout, sharex=True, height_ratios=[3, 3, 2])
    for entry, (row, column) in ENTRIES.items():
        gain, phase = axes[f"|{entry}|"], axes[entry]
        predicted, measured = scan.predicted_pu[:, row, column], scan.measured_pu[:, row, column]
        gain.loglog(scan.tones_hz, abs(predicted), color=BLUE, label="linear model")
        gain.loglog(scan.tones_hz, abs(measured), ".", color=ORANGE, label="EMT")
        gain.set_title(f"Y {entry}")
        angle_rad = np.unwrap(np.angle(predicted))
        nearest_rad = angle_rad + np.angle(measured * predicted.conj())
        phase.plot(scan.tones_hz, np.degrees(angle_rad), color=BLUE)
        phase.plot(scan.tones_hz, np.degrees(nearest_rad), ".", color=ORANGE)
        phase.tick_params(labelbottom=True)
        gain.sharey(axes["|dd|"])
    axes["|dd|"].set_ylabel("magnitude (pu)")
    axes["dd"].set_ylabel("phase (°)")
    error = axes["error"]
    error.semilogy(scan.tones_hz, 100 * scan.errors, ".-", color=GREY)
    limit = error.axhline(100 * MOST_ERROR, color=RED, linestyle="--", label="limit")
    error.set(xlabel="frequency in the dq frame (Hz)", ylabel="error (%)")
    figure.legend(handles=[*axes["|dd|"].lines, limit], loc="outside lower center", ncols=3)
    for panel in axes.values():
        panel.minorticks_off()  # they would take most of the time to draw
    title = name if len(name) <= 80 else f"{name[:79]}…"
    figure.suptitle(f"Admittance at the PCC: {title}\n{scan.verdict}")
