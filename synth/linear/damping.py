"""The damping of a set of modes."""

import numpy as np

from synth.linear.system import Array

SWING_BAND_HZ = (0.1, 10.0)  # where operators ask for damping
_NEAR_HZ = 12.0  # a swing up to here may move into that band


def decay_for(ratio: float, modes: Array) -> Array:
    """The decay in 1/s that gives each swing this damping ratio; 0 for any other mode."""
    hertz = np.abs(modes.imag) / (2 * np.pi)
    return np.asarray(ratio * np.abs(modes) * (hertz >= SWING_BAND_HZ[0]) * (hertz <= _NEAR_HZ))


def least_damping_ratio(modes: Array, band_hz: tuple[float, float] = SWING_BAND_HZ) -> float:
    """Of the modes in a band; 1 if it has none."""
    hertz = modes.imag / (2 * np.pi)
    inside = modes[(hertz >= band_hz[0]) & (hertz <= band_hz[1])]
    return float((-inside.real / np.abs(inside)).min(initial=1.0))
