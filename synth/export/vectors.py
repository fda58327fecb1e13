"""Test vectors of the linear law: inputs held for 1, 2, 4, … samples, and what must follow.

They come from the design's own matrices by repeated squaring, so they share neither the
decoupled states nor the stepping with the C that they test.
"""

from dataclasses import dataclass
from math import log2, pi

import numpy as np

from synth.design.model import UnitDesign
from synth.export.discrete import Sampled
from synth.export.job import Job
from synth.linear.system import Array, System

LONGEST_S = 30.0
MOST_SAMPLES = 2**22  # over all units, so that the runner takes seconds for any fleet
_LONGEST_STRIDE_S = 0.05  # squaring further magnifies rounding where many poles coincide
_PATTERN = np.array([[4, 0, 0], [0, 4, 0], [0, 0, 1], [-3, 2, -0.5], [2, -1, 0.25]]) / 64


@dataclass(frozen=True)
class Segment:
    samples: int
    inputs: Array
    outputs: Array  # at the last sample


def segments(job: Job, unit: UnitDesign) -> list[Segment]:
    h, frequency_hz = job.sample_time_s, job.design.plant.frequency_hz
    count = int(log2(min(LONGEST_S / h, MOST_SAMPLES / len(job.design.units))))
    # Δϖ, followed by its integral: the complex angle without the nominal rotation.
    with_angle = System.of(
        np.zeros((2, 2)), 2 * pi * frequency_hz * np.eye(2), np.eye(4, 2, -2), np.eye(4, 2)
    )
    g = Sampled.tustin(unit.outer_loop.then(with_angle), h)

    # With the held input as a state, 2ᵏ samples add strides[k] times the state.
    strides = [np.block([[g.delta, g.B], [np.zeros((3, g.order + 3))]])]
    while len(strides) < count and 2 ** len(strides) * h <= _LONGEST_STRIDE_S:
        strides.append(2 * strides[-1] + strides[-1] @ strides[-1])

    def after(samples: int, state: Array) -> Array:
        for k in reversed(range(len(strides))):
            repeats, samples = divmod(samples, 2**k)
            for _ in range(repeats):
                state = state + strides[k] @ state
        return state

    unused = len(job.loop_signals.inputs) - 3
    state, elapsed, result = np.zeros(g.order + 3), 0, []
    for k in range(count):
        state[-3:] = inputs = _PATTERN[k % len(_PATTERN)]
        state, elapsed = after(2**k - 1, state), elapsed + 2**k
        outputs = np.hstack([g.C, g.D]) @ state
        outputs[3] = (outputs[3] + 2 * pi * frequency_hz * h * elapsed + pi) % (2 * pi) - pi
        outputs[2:] *= not unit.kind.outer_law.sets_power  # which has no angle
        result.append(Segment(2**k, np.pad(inputs, (0, unused)), outputs))
        state = after(1, state)
    return result
