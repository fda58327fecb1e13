"""A signal that arrives late, by any number of steps."""

from typing import NamedTuple

import numpy as np

from synth.emt.kernel.compiling import device
from synth.linear.system import Array


class DelayLine(NamedTuple):
    values: Array  # a ring, whose length is a power of two
    delay_steps: float


def delay_line(value: float, delay_steps: float) -> DelayLine:
    return DelayLine(np.full(2 ** int(delay_steps + 2).bit_length(), value), delay_steps)


@device
def send(line: DelayLine, step: int, value: float) -> None:
    line.values[step & (len(line.values) - 1)] = value


@device
def arrived(line: DelayLine, step: int, age_steps: float) -> float:
    """What had arrived so many steps before this one."""
    back, ring = line.delay_steps + age_steps, len(line.values) - 1
    whole = int(back)
    later, earlier = line.values[(step - whole) & ring], line.values[(step - whole - 1) & ring]
    return later + (back - whole) * (earlier - later)
