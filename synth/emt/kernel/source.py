"""A voltage source behind an impedance, whose phase, frequency and magnitude events may change."""

import cmath
import math

from synth.emt.kernel.compiling import Record, device, record_type
from synth.linear.system import Array

SOURCE = record_type(index="node branch piece", real="scale jumped_rad", phasor="initial_emf")
# Of a source's course in frequency. Its pieces follow one another, and the last never ends.
PIECE = record_type(real="since_s until_s angle_rad slip_rad_s ramp_rad_s2")
RIPPLE = record_type(index="branch", real="since_s rad_s", phasor="amplitude")


@device
def source_emf(source: Record, pieces: Array, time_s: float) -> complex:
    """In the nominal frame. It moves the source on to the piece of this time."""
    while time_s > pieces[source.piece].until_s:
        source.piece += 1
    piece = pieces[source.piece]
    elapsed = time_s - piece.since_s
    moved = piece.angle_rad + elapsed * (piece.slip_rad_s + 0.5 * elapsed * piece.ramp_rad_s2)
    return source.initial_emf * cmath.rect(source.scale, source.jumped_rad + moved)


@device
def ripple_emf(ripple: Record, time_s: float) -> complex:
    """In the nominal frame."""
    return ripple.amplitude * math.sin(ripple.rad_s * (time_s - ripple.since_s))
