"""Test vectors for the flat droop: a short run from rest into each of its pieces.

The linear law comes from the design's own matrices, and the shift from the controller's Python.
"""

from math import isfinite, pi

import numpy as np

from synth.control.droop import Droop, DroopState, less_shift, start_droop, with_shift
from synth.design.flat_droop import droop_settings
from synth.design.model import UnitDesign
from synth.export.discrete import Sampled
from synth.export.job import Job
from synth.export.vectors import Segment
from synth.linear.system import Array
from synth.plant.model import Plant

_LONGEST_RUN, _SHORTEST_RUN, _FLEETS_RUNS = 1024, 32, 2**16  # in samples


def droop_runs(job: Job, unit: UnitDesign) -> list[Segment]:
    plant, h = job.design.plant, job.sample_time_s
    droop = droop_settings(plant, job.design.target, h)
    if not (points := _points(plant, droop)):
        return []
    samples = min(max(_FLEETS_RUNS // len(plant.units), _SHORTEST_RUN), _LONGEST_RUN)
    g = Sampled.tustin(unit.outer_loop, h)
    sets_power, turn_rad = unit.kind.outer_law.sets_power, plant.base_rad_s * h
    per_frequency = np.array([0.0, 1.0, 0.0]) if sets_power else _reaching(g, samples)
    frequencies, pcc_powers = zip(*points, strict=True)
    states = [DroopState() for _ in points]
    for state in states:
        start_droop(state)

    def shifted(signals: Array) -> Array:
        """With a column for each run, and the frequency in the second row."""
        law = less_shift if sets_power else with_shift
        runs = zip(states, pcc_powers, signals[1].tolist(), strict=True)
        found = signals.copy()
        found[1] = [law(state, droop, power, 1j * value).imag for state, power, value in runs]
        return found

    inputs = np.outer(per_frequency, frequencies)
    x, total = np.zeros((g.order, len(points))), np.zeros((2, len(points)))
    for _ in range(samples):
        u = shifted(inputs) if sets_power else inputs
        y = g.C @ x + g.D @ u
        y = y if sets_power else shifted(y)
        x, total = x + g.delta @ x + g.B @ u, total + y
    angle = turn_rad * (total - y / 2)
    angle[1] = (angle[1] + turn_rad * samples + pi) % (2 * pi) - pi
    given = np.vstack([inputs, pcc_powers])[: len(job.loop_signals.inputs)]
    outputs = np.vstack([y, angle * (not sets_power)])
    return [Segment(samples, *pair) for pair in zip(given.T, outputs.T, strict=True)]


def _points(plant: Plant, droop: Droop) -> list[tuple[float, float]]:
    """A frequency and a power at the PCC for each piece that the droop has, in per unit."""
    limits = plant.droop_limits
    band, (down, up) = droop.dead_band, np.isfinite(limits.response_mw)
    frequencies = [part * band for part in (0.5, 3, -3) if band]
    frequencies += [2 * (band + droop.response_down)] if down else []
    frequencies += [-2 * (band + droop.response_up)] if up else []
    beyond = np.divide(limits.pcc_range_mw, plant.base_mva) + plant.size_pu * np.array([-0.1, 0.1])
    return [(f, 0.0) for f in frequencies] + [(0.0, p) for p in beyond.tolist() if isfinite(p)]


def _reaching(g: Sampled, samples: int) -> Array:
    """The least powers that take the linear law to a frequency of 1 at the last sample."""
    x = np.zeros_like(g.B)
    for _ in range(samples - 1):
        x = x + g.delta @ x + g.B
    gains = (g.C @ x + g.D)[1] * [1, 1, 0]
    return np.asarray(np.linalg.pinv(gains[None])[:, 0])
