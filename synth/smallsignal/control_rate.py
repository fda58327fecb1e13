"""What the inner loops need of the control rate, whatever the outer loop does."""

from dataclasses import replace

import numpy as np

from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.smallsignal.closed_loop import ClosedLoop, on_a_fixed_node
from synth.smallsignal.converter import OpenLoop

_RATES_HZ = np.round(np.geomspace(1e3, 1e6, 700), -2)
_STRIDE = 16
OWN_MODES_RAD_S = 20.0  # slower ones are the integrators', and the open outer loop's


def inner_loop(plant: Plant, unit: Converter) -> ClosedLoop:
    """A converter with a fixed voltage reference, on a fixed node."""
    return on_a_fixed_node(plant, unit, OpenLoop(), np.array([1.0, 0.0]), np.zeros(2))


def has_stable_loops(plant: Plant, unit: Converter) -> bool:
    if unit.machine:  # no fast loop of it is sampled
        return True
    modes = inner_loop(plant, unit).sampled().modes()
    return bool((modes[np.abs(modes) > OWN_MODES_RAD_S].real < 0).all())


def least_control_rate_hz(plant: Plant, units: list[Converter]) -> float | None:
    """Below it, the inner loops of one of these units are unstable. None if no rate will do."""

    def suits(unit: Converter, index: int) -> bool:
        return has_stable_loops(plant, replace(unit, sample_s=1 / _RATES_HZ[index]))

    least, highest = 0, len(_RATES_HZ) - 1
    for unit in units:
        if least and suits(unit, least):
            continue
        # From the top, since a rate far too low can be stable again: the resonance lies above it.
        falling = range(highest, least - _STRIDE, -_STRIDE)
        too_low = next((k for k in falling if not suits(unit, max(k, least))), None)
        if too_low == highest:
            return None
        if too_low is not None:
            too_low, least = max(too_low, least), too_low + _STRIDE
            while least - too_low > 1:
                middle = (too_low + least) // 2
                too_low, least = (too_low, middle) if suits(unit, middle) else (middle, least)
    return float(_RATES_HZ[least])
