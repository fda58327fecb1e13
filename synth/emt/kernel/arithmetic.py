"""Small operations that the standard ones do too slowly, or not on dual numbers."""

from synth.emt.kernel.compiling import device


@device
def squared(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@device
def magnitude(z: complex) -> float:
    return squared(z) ** 0.5


@device
def clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


@device
def overshoot(z: complex, radius: float) -> complex:
    """The part of z that lies outside a circle."""
    if squared(z) <= radius * radius:
        return 0j
    return z * (1 - radius / magnitude(z))


@device
def small_exp(x: float) -> float:
    """e^x for the small x of one step."""
    return 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x / 24)))


@device
def turned(direction: complex, angle: float) -> complex:
    """A unit vector after a small turn, drawn back to length 1 so that rounding cannot add up."""
    square = angle * angle
    turn = complex(1 - square * (1 / 2 - square / 24), angle * (1 - square / 6))
    return direction * turn * (1.5 - 0.5 * squared(direction))
