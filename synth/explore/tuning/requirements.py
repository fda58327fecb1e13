"""Each requirement as one number, taken in the same way from the linear model and from EMT."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from synth.confirmation.tracking import mean_rate
from synth.emt.kernel.watch import ROCOF_WINDOW_S
from synth.explore.tuning.envelopes import Envelope
from synth.explore.tuning.events import LOAD_STEP, Response
from synth.explore.tuning.model import TuningFile
from synth.linear.damping import least_damping_ratio
from synth.linear.system import Array

# Machines swing below 3 Hz, and the units against each other above. Beyond 30 Hz lie the
# network's own resonances, which no outer loop damps.
DAMPING_BANDS_HZ = ((0.1, 3.0), (3.0, 30.0))


@dataclass(frozen=True, eq=False)
class Behaviour:
    """What one target makes the plant do."""

    responses: dict[str, list[Response]]  # by event, one for each direction
    modes: Array  # eigenvalues on the disturbance's grid, in 1/s

    @property
    def all_responses(self) -> list[Response]:
        return [response for responses in self.responses.values() for response in responses]


@dataclass(frozen=True, eq=False)
class Requirement:
    name: str
    limit: float
    measure: Callable[[Behaviour], float]
    scale: float  # what counts as all of it; negative where the limit is a lower one

    def excess(self, value: float) -> float:
        """The part by which a value misses the limit; negative if it is within it."""
        return (value - self.limit) / self.scale


def rocof_signal(response: Response) -> Array:
    return mean_rate(response.time_s - response.time_s[0], response.frequency_hz, ROCOF_WINDOW_S)


def rocof_hz_per_s(response: Response) -> float:
    return float(np.abs(rocof_signal(response)).max())


def frequency_deviation_hz(response: Response) -> float:
    return float(np.abs(response.frequency_hz).max())


def steady_deviation_hz(response: Response) -> float:
    """Over the run's last tenth, and with what is still to come if the run is short."""
    last = response.frequency_hz[response.time_s >= 0.9 * response.time_s[-1]]
    return float(np.abs(last).max()) + response.still_to_come_hz


def voltage_deviation_pu(response: Response) -> float:
    return float(np.abs(response.voltage_pu).max())


AFTER_THE_STEP = {
    "largest_rocof_hz_per_s": rocof_hz_per_s,
    "largest_frequency_deviation_hz": frequency_deviation_hz,
    "largest_steady_deviation_hz": steady_deviation_hz,
    "largest_voltage_deviation_pu": voltage_deviation_pu,
}


def damping_ratio(band_hz: tuple[float, float], behaviour: Behaviour) -> float:
    return least_damping_ratio(behaviour.modes, band_hz)


def beyond_envelope_mw(curve: Envelope, side: str, response: Response) -> float:
    """The most by which the power leaves one side of an envelope; negative if it stays inside."""
    corners_s = np.array(curve.time_s)
    inside = (response.time_s > corners_s[0]) & (response.time_s < corners_s[-1])
    time_s = np.concatenate([corners_s, response.time_s[inside]])
    above_mw = np.interp(time_s, response.time_s, response.power_mva.real)
    above_mw -= np.interp(time_s, corners_s, getattr(curve, side))
    return float((above_mw if side == "most_mw" else -above_mw).max())


def requirements_of(file: TuningFile) -> Iterator[Requirement]:
    for key, measure in AFTER_THE_STEP.items():
        if limit := getattr(file.requirements, key):
            yield Requirement(key, limit, partial(_worst, LOAD_STEP, measure), limit)
    if least := file.requirements.least_damping_ratio:
        for band in DAMPING_BANDS_HZ:
            name = f"least_damping_ratio, {band[0]:g} to {band[1]:g} Hz"
            yield Requirement(name, least, partial(damping_ratio, band), -least)
    for curve in file.curves:
        size_mw = max(map(abs, (*(curve.least_mw or ()), *(curve.most_mw or ()))))
        for side, word in (("least_mw", "below"), ("most_mw", "above")):
            if getattr(curve, side):
                beyond = partial(beyond_envelope_mw, curve, side)
                worst = partial(_worst, f'"{curve.name}"', beyond)
                yield Requirement(f'MW {word} the envelope "{curve.name}"', 0.0, worst, size_mw)


def _worst(event: str, measure: Callable[[Response], float], behaviour: Behaviour) -> float:
    return max(map(measure, behaviour.responses[event]))
