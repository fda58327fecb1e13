"""A voltage source behind an impedance, whose phase, frequency and magnitude events may change."""

import cmath
import math

from synth.emt.kernel.compiling import Record, device, record_type

SOURCE = record_type(
    index="node branch",
    real="scale since_s angle_rad slip_rad_s ramp_rad_s2",
    phasor="initial_emf",
)
RIPPLE = record_type(index="branch", real="since_s rad_s", phasor="amplitude")


@device
def source_emf(source: Record, time_s: float) -> complex:
    """In the nominal frame."""
    elapsed = time_s - source.since_s
    moved = source.angle_rad + elapsed * (source.slip_rad_s + 0.5 * elapsed * source.ramp_rad_s2)
    return source.initial_emf * cmath.rect(source.scale, moved)


@device
def ripple_emf(ripple: Record, time_s: float) -> complex:
    """In the nominal frame."""
    return ripple.amplitude * math.sin(ripple.rad_s * (time_s - ripple.since_s))
