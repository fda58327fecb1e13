"""The damping of a set of modes."""

import numpy as np

from synth.linear.system import Array

SWING_BAND_HZ = (0.1, 10.0)  # where operators ask for damping


def least_damping_ratio(modes: Array, band_hz: tuple[float, float] = SWING_BAND_HZ) -> float:
    """Of the modes in a band; 1 if it has none."""
    hertz = modes.imag / (2 * np.pi)
    inside = modes[(hertz >= band_hz[0]) & (hertz <= band_hz[1])]
    return float((-inside.real / np.abs(inside)).min(initial=1.0))
