"""A grid-following converter: a PLL on the complex angle, and a current that gives its power.

    Δϖ = (kp + ki/s)·(v/e^ϑ − 1)/ω_b,    Δς̄ = −(T·Δϖ + Tv·Δv)/κ,    i_ref = ς̄·v₀²/(e^ϑ)*.

That current takes the place of the voltage loop's integral in the cascade. In a dip the PLL's
magnitude stops at a floor, and in a deep one, where the terminal shows little but the unit's own
current, its angle coasts and its share is suspended.
"""

from synth.emt.kernel.arithmetic import clip, magnitude
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device

# In parts of the initial voltage.
FLOOR, CEILING = 0.8, 1.3
COASTING_BELOW, LOCKING_ABOVE = 0.65, 0.85


@device
def slip_of(voltage: complex, estimate: complex) -> complex:
    """Near lock, the complex angle by which the voltage leads the PLL."""
    return voltage * estimate.conjugate() * (estimate * estimate.conjugate()).real ** -1 - 1


@device
def pll_frequency(loop: Record, slip: complex, integral: complex, nominal_rad_s: float) -> complex:
    return (loop.pll_kp * slip + integral) * (1 / nominal_rad_s)


@device
def power_current(loop: Record, unit: Record, asked: complex, estimate_pu: float) -> complex:
    """On the unit's rating, and in the PLL's frame."""
    return (loop.power_set_point + asked) * (loop.initial_voltage**2 / unit.share / estimate_pu)


@device
def lock(loop: Record, unit: Record, clock: Clock) -> None:
    """One sample of the PLL, whose frequency is the controller's input."""
    level = magnitude(unit.sensed_voltage) / loop.initial_voltage
    locking = clip((level - COASTING_BELOW) / (LOCKING_ABOVE - COASTING_BELOW), 0.0, 1.0)
    slip = slip_of(unit.sensed_voltage, unit.reference_magnitude * unit.direction)
    bounded = clip(level, FLOOR, CEILING) * loop.initial_voltage / unit.reference_magnitude
    slip = complex(bounded - 1, locking * slip.imag)
    gained = unit.period_s * loop.pll_ki * slip
    loop.frequency = pll_frequency(loop, slip, loop.pll_integral + gained / 2, clock.nominal_rad_s)
    loop.pll_integral += gained
    loop.authority = locking
    loop.drive = locking * loop.frequency
