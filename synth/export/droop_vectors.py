"""Test vectors for the flat droop and the weights: a short run from rest into each piece.

The linear law comes from the design's own matrices, and the rest from the controller's Python.
"""

from math import isfinite, pi
from typing import NamedTuple

import numpy as np

from synth.control import standalone
from synth.control.droop import (
    Droop,
    DroopState,
    acting_deviation,
    less_shift,
    start_droop,
    with_shift,
)
from synth.control.transfer import Command, TransferState, move_transfer
from synth.design.flat_droop import droop_settings
from synth.design.model import Design, UnitDesign
from synth.design.settings import transfer_settings
from synth.export.discrete import Sampled
from synth.export.job import Job
from synth.export.vectors import Segment
from synth.linear.system import Array
from synth.plant.converter import Converter

_LONGEST_RUN, _SHORTEST_RUN, _FLEETS_RUNS = 1024, 32, 2**16  # in samples
_WEIGHED_PU = 0.004  # beyond the dead band


class _Point(NamedTuple):
    """What is held in a run, in per unit."""

    frequency: float = 0.0
    pcc_power: float = 0.0
    command: Command = Command(0.0, 0.0, 0.0)


def droop_runs(job: Job, unit: UnitDesign, stated: Converter) -> list[Segment]:
    plant, h = job.design.plant, job.sample_time_s
    droop = droop_settings(plant, job.design.target, h)
    if not (points := _points(job.design, droop)):
        return []
    samples = min(max(_FLEETS_RUNS // len(plant.units), _SHORTEST_RUN), _LONGEST_RUN)
    g = Sampled.tustin(unit.outer_loop, h)
    sets_power, turn_rad = unit.kind.outer_law.sets_power, plant.base_rad_s * h
    per_frequency = np.array([0.0, 1.0, 0.0]) if sets_power else _reaching(g, samples)
    frequencies, pcc_powers, commands = zip(*points, strict=True)
    transfer = transfer_settings(stated, unit, h)
    states, moved = [DroopState() for _ in points], [TransferState() for _ in points]
    for state in states:
        start_droop(state)

    def shifted(signals: Array) -> Array:
        """With a column for each run, and the frequency in the second row."""
        law = less_shift if sets_power else with_shift
        runs = zip(states, pcc_powers, signals[1].tolist(), strict=True)
        found = signals.copy()
        found[1] = [law(state, droop, power, 1j * value).imag for state, power, value in runs]
        return found

    def transferred(signals: Array) -> Array:
        """Likewise. It gives the power that each run adds."""
        if transfer.is_scheduled:
            for k, value in enumerate(signals[1].tolist()):
                acting = acting_deviation(states[k], droop, value)
                move_transfer(moved[k], transfer, commands[k], acting)
        return np.array([state.power for state in moved])

    inputs = np.outer(per_frequency, frequencies)
    x, total = np.zeros((g.order, len(points))), np.zeros((2, len(points)))
    added = np.zeros_like(inputs)
    for _ in range(samples):
        if sets_power:
            added[0], u = transferred(inputs), shifted(inputs)
            y = g.C @ x + g.D @ u + added[:2]
        else:
            u = inputs - added
            y = shifted(g.C @ x + g.D @ u)
            added[0] = transferred(y)
        x, total = x + g.delta @ x + g.B @ u, total + y
    angle = turn_rad * (total - y / 2)
    angle[1] = (angle[1] + turn_rad * samples + pi) % (2 * pi) - pi
    rows = [standalone.Input._fields.index(signal.name) for signal in job.loop_signals.inputs]
    given = np.vstack([inputs, pcc_powers, np.transpose(commands)])[rows]
    outputs = np.vstack([y, angle * (not sets_power)])
    return [Segment(samples, *pair) for pair in zip(given.T, outputs.T, strict=True)]


def _points(design: Design, droop: Droop) -> list[_Point]:
    """One for each piece that the droop has, and some for the inputs of an order."""
    plant, limits = design.plant, design.plant.droop_limits
    band, (down, up) = droop.dead_band, np.isfinite(limits.response_mw)
    frequencies = [part * band for part in (0.5, 3, -3) if band]
    frequencies += [2 * (band + droop.response_down)] if down else []
    frequencies += [-2 * (band + droop.response_up)] if up else []
    beyond = np.divide(limits.pcc_range_mw, plant.base_mva) + plant.size_pu * np.array([-0.1, 0.1])
    points = [*map(_Point, frequencies), *(_Point(0.0, p) for p in beyond.tolist() if isfinite(p))]
    if design.is_scheduled:
        points += [_Point(command=Command(0.0, 0.0, 0.5))]
        points += [
            _Point(sign * (band + _WEIGHED_PU), command=Command(change, -change, 0.0))
            for sign in (1, -1)
            for change in (1.0, -1.0)
        ]
    return points


def _reaching(g: Sampled, samples: int) -> Array:
    """The least powers that take the linear law to a frequency of 1 at the last sample."""
    x = np.zeros_like(g.B)
    for _ in range(samples - 1):
        x = x + g.delta @ x + g.B
    gains = (g.C @ x + g.D)[1] * [1, 1, 0]
    return np.asarray(np.linalg.pinv(gains[None])[:, 0])
