"""Small operations on reals and phasors."""

from synth.control.primitives import root

LEAST_VOLTAGE_PU = 0.01  # keeps a start on a dead grid finite


def clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def along(value: float, low: float, high: float) -> float:
    """From 0 at `low` to 1 at `high`."""
    return clip((value - low) / (high - low), 0.0, 1.0)


def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


def squared(z: complex) -> float:
    return dot(z, z)


def magnitude(z: complex) -> float:
    return root(squared(z))


def quotient(a: complex, b: complex) -> complex:
    """It stays finite where b vanishes."""
    return a * b.conjugate() * (1 / max(squared(b), 1e-12))


def direction_of(z: complex) -> complex:
    return z * (1 / magnitude(z)) if magnitude(z) > LEAST_VOLTAGE_PU else 1 + 0j


def excess_over(z: complex, radius: float) -> complex:
    """The part of z that lies outside a circle."""
    return z * (1 - radius / magnitude(z)) if squared(z) > radius * radius else 0j


def small_growth(x: float) -> float:
    """exp(x) - 1, for the small x of one sample."""
    return x * (1 + x * (0.5 + x * (1 + x / 4) / 6))


def small_turn(angle: float) -> complex:
    """exp(j angle), likewise."""
    square = angle * angle
    return complex(1 - square * (0.5 - square / 24), angle * (1 - square / 6))


def turned(direction: complex, turn: complex) -> complex:
    """A unit vector after a turn, drawn back to length 1 so that rounding cannot add up."""
    return direction * turn * (1.5 - 0.5 * squared(direction))
