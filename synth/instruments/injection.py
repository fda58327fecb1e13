"""The plant's admittance at the PCC, measured in EMT.

The source carries all tones at once, along d in one run and along q in another. The PCC's voltages
and currents of the two runs then give Y = −I·V⁻¹ at each tone, whatever the grid between.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from synth.base.progress import Progress
from synth.design.flat_droop import Shift
from synth.design.model import Design
from synth.emt import Recording, Trace, simulate_many
from synth.emt.trace import Limit
from synth.linear.system import Array
from synth.plant.envelope import pcc_power_mva
from synth.problem.scenario import Perturbation, Scenario

BAND_HZ = (0.5, 100.0)
PERIOD_S = 4.0  # every tone has a whole number of cycles in it
AMPLITUDE_PU = 1e-6  # products of two tones are then a million times smaller than either
SAMPLE_S = 0.001
MOST_DRIFT = 0.002
WINDOWS_S = (8.0, 24.0, 72.0)  # each at least two periods, or the taper would mix near tones
_TONES = 48
_WITHIN_THE_EDGE = 0.1  # the part of the way to a bend in the droop that the tones may take up
_MOST_WATCHED = 16  # units, whose frequencies are recorded
_Axis = Literal["d", "q"]


class NotMeasurable(Exception):
    """The runs did not stay small-signal."""


@dataclass(frozen=True, eq=False)
class Measurement:
    admittance_pu: Array  # (tones, 2, 2), the current into the plant
    drift: float  # its largest relative change when the window moves by a quarter of its length
    simulated_s: float  # of each run
    amplitude_pu: float  # of each tone


def tones_hz(line_hz: float) -> Array:
    """Spaced by logarithm, and closer at the line frequency, where a dc offset resonates."""
    wanted = [*np.geomspace(*BAND_HZ, _TONES), *(line_hz + np.array([-2, -1, 0, 1, 2]))]
    tones = np.unique(np.round(np.array(wanted) * PERIOD_S)) / PERIOD_S
    return np.asarray(tones[tones <= BAND_HZ[1]])


def relative_error(admittance: Array, reference: Array) -> Array:
    """‖Y − Y_ref‖₂/‖Y_ref‖₂ at each tone."""
    gap, size = (np.linalg.norm(Y, 2, axis=(1, 2)) for Y in (admittance - reference, reference))
    return np.asarray(gap / size)


def measure(design: Design, grid: Scenario, tones: Array, progress: Progress) -> Measurement:
    """With longer and longer runs, until what the onset set ringing no longer shows."""
    edge_hz, edge = nearest_edge(design)
    if edge_hz <= 0:
        raise NotMeasurable(f"the plant rests at its {edge}, so it answers the two signs unequally")
    amplitude_pu = min(AMPLITUDE_PU, _WITHIN_THE_EDGE * edge_hz / float(tones.sum()))
    largest = np.argsort(-design.plant.shares)[: _MOST_WATCHED * math.isfinite(edge_hz)]
    record = Recording(grid=False, units=largest.tolist(), unit_signals=("reference_rad",))
    for window_s in WINDOWS_S:
        duration_s = 1.5 * window_s
        traces = simulate_many(
            [_injecting(grid, axis, tones, amplitude_pu, duration_s) for axis in get_args(_Axis)],
            design,
            record=record,
            progress=progress,
            stage="Injecting",
        )
        for trace in traces:
            _require_small_signal(trace)
            if largest.size and (reach_hz := _reach_hz(trace, 0.25 * window_s)) >= edge_hz:
                raise NotMeasurable(
                    f"a unit's frequency moves by {reach_hz:.2g} Hz, which crosses the edge of "
                    f"the {edge} at {edge_hz:.2g} Hz"
                )
        earlier, latest = (
            _admittance(traces, tones, share * window_s, window_s) for share in (0.25, 0.5)
        )
        if (drift := float(relative_error(earlier, latest).max())) <= MOST_DRIFT:
            break
    return Measurement(latest, drift, duration_s, amplitude_pu)


def nearest_edge(design: Design) -> tuple[float, str]:
    """How far from the nominal frequency the droop first bends, and what bends it there."""
    plant, limits = design.plant, design.plant.droop_limits
    if not limits:
        return math.inf, ""
    hz_per_mw = Shift.of(design.target).droop_per_power * plant.frequency_hz / plant.base_mva
    (least_mw, most_mw), power_mw = limits.pcc_range_mw, pcc_power_mva(plant).real
    band_hz, room_mw = limits.dead_band_hz, min(most_mw - power_mw, power_mw - least_mw)
    return min(
        (band_hz, "dead band")
        if band_hz
        else (min(limits.response_mw) * hz_per_mw, "response limit"),
        (room_mw * hz_per_mw, "export or import limit"),
    )


def _reach_hz(trace: Trace, from_s: float) -> float:
    angles_rad = trace.units("reference_rad")[trace.time_s >= from_s]
    return float(np.abs(np.diff(angles_rad, axis=0)).max() / (math.tau * SAMPLE_S))


def _injecting(
    grid: Scenario, axis: _Axis, tones: Array, amplitude_pu: float, duration_s: float
) -> Scenario:
    events = tuple(
        Perturbation(time_s=0, axis=axis, frequency_hz=tone, amplitude_pu=amplitude_pu)
        for tone in tones.tolist()
    )
    return grid.model_copy(
        update={"duration_s": duration_s, "sample_s": SAMPLE_S, "events": events}
    )


def _require_small_signal(trace: Trace) -> None:
    if trace.divergence:
        raise NotMeasurable(f"the run diverged: {trace.divergence}")
    for unit in trace.extremes:
        for limit in Limit.CURRENT, Limit.MODULATION:
            if limit in unit.limited_at_s:
                raise NotMeasurable(f'"{unit.name}" is at its {limit} limit')


def _admittance(traces: Sequence[Trace], tones: Array, start_s: float, window_s: float) -> Array:
    """Hann's taper keeps slow transients, and ringing between the tones, out of each tone."""
    first, count = round(start_s / SAMPLE_S), round(window_s / SAMPLE_S)
    signals = np.stack([_pcc_signals(trace)[first : first + count] for trace in traces], axis=-1)
    taper = np.hanning(count + 1)[:-1, None, None]
    spectra = np.fft.rfft(taper * (signals - signals[0]), axis=0)
    phasors = spectra[np.round(tones * window_s).astype(int)]
    return np.asarray(-phasors[:, 2:] @ np.linalg.inv(phasors[:, :2]))


def _pcc_signals(trace: Trace) -> Array:
    """v_d, v_q, i_d and i_q, with the current flowing out of the plant."""
    voltage = trace.pcc("v_pu") * np.exp(1j * trace.pcc("angle_rad"))
    current = (trace.pcc("rho_pu") - 1j * trace.pcc("sigma_pu")) * voltage
    return np.column_stack([voltage.real, voltage.imag, current.real, current.imag])
