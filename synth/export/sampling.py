"""How slowly a design may be sampled.

Firmware applies each output one sample late and holds it for one, which is a delay τ = 1.5·h.
That changes the loop gain L by the fraction |e^{−jωτ} − 1| ≤ ω·τ. By the small-gain theorem no
mode crosses the imaginary axis while ω·τ·‖L(I + L)⁻¹‖ < 1 at every ω.
"""

from collections.abc import Callable
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from functools import partial
from math import pi

import numpy as np

from synth.base.errors import InputError, Refusal
from synth.base.wording import rounded
from synth.control.transfer import MOST_COVER
from synth.design.model import Design, UnitDesign
from synth.linear.response import frequency_response
from synth.linear.system import Array, System, real_form
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.smallsignal.closed_loop import on_a_fixed_node
from synth.smallsignal.converter import OpenLoop, converter_model

DEFAULT_SAMPLE_TIME_S = 50e-6  # the simulator's step
FASTEST_SAMPLE_TIME_S = 1e-6
DELAY_IN_SAMPLES = 1.5
MARGIN_SPENT = 0.5  # of the small-gain bound
LEAST_SAMPLES_PER_CYCLE = 10  # the output angle must still describe a rotation

_OMEGA_RAD_S = np.geomspace(0.1, 1e5, 600)


def slowest_sample_time_s(design: Design) -> float:
    """The longest sample time that the export accepts, rounded down to two digits."""
    return _slowest(design)[0]


def checked_sample_time_s(design: Design, wanted_s: float | None) -> float:
    """The sample time to use: the one wanted if it will do, else the default or a faster one."""
    if wanted_s is not None and not FASTEST_SAMPLE_TIME_S <= wanted_s < np.inf:
        raise InputError(
            f"the sample time must be in seconds and at least {FASTEST_SAMPLE_TIME_S:g}, "
            f"not {wanted_s:g}."
        )
    slowest_s, cause = _slowest(design)
    if wanted_s is None:
        return min(DEFAULT_SAMPLE_TIME_S, slowest_s)
    if wanted_s > slowest_s:
        raise Refusal(
            f"a sample time of {wanted_s:g} s is too slow for this design: {cause}. "
            f"The slowest that would do is {slowest_s:g} s."
        )
    return float(wanted_s)


def _slowest(design: Design) -> tuple[float, str]:
    """For the law where the droop acts, where it is flat, and at both ends of the weights."""
    sides = [design, design.without_droop()] if design.plant.droop_limits else [design]
    if design.is_scheduled:
        ends = np.array([schedule.weight_range for schedule in design.schedules]) * [1, MOST_COVER]
        sides += map(design.weighted, ends.T)
    return min(map(_slowest_for, sides))


def _slowest_for(design: Design) -> tuple[float, str]:
    plant = design.plant
    loops: dict[str, Callable[[Array], Array]] = {
        f'unit "{unit.name}" against its own impedance': (
            partial(_power_loop, plant, replace(unit, transformer_pu=weakest, feeder_pu=0j), own)
            if unit.kind.outer_law.sets_power
            else partial(_frequency_loop, plant, unit, own)
        )
        for unit, own, weakest in zip(
            plant.units, design.units, plant.following_impedance_pu().tolist(), strict=True
        )
    }
    for own in design.units:
        if own.schedule and not own.kind.outer_law.sets_power:
            change = MOST_COVER * own.schedule.weight_range[1] - own.schedule.steady_share
            loops[f'the weight of unit "{own.name}"'] = partial(
                _transfer_loop, own.T, own.schedule.transfer, change
            )
    loops["the fleet's voltage loop"] = partial(_island_loop, design)
    cycle_s = 1 / plant.frequency_hz
    limits = [(cycle_s / LEAST_SAMPLES_PER_CYCLE, "it would not resolve the nominal rotation")]
    for name, loop in loops.items():
        peak, omega = _peak(loop)
        cause = f"its delay would upset {name}, near {rounded(omega / (2 * pi))} Hz"
        limits += [(MARGIN_SPENT / (DELAY_IN_SAMPLES * peak), cause)] if peak else []
    slowest_s, cause = min(limits)
    rounded_s = float(Context(prec=2, rounding=ROUND_FLOOR).create_decimal(repr(slowest_s)))
    return max(rounded_s, FASTEST_SAMPLE_TIME_S), cause


def _peak(loop: Callable[[Array], Array]) -> tuple[float, float]:
    """The largest ω·‖L(I + L)⁻¹‖ and its ω, zooming in on the resonance that a grid straddles."""
    omega = _OMEGA_RAD_S
    for _ in range(3):
        L = loop(1j * omega)
        size = omega * _largest_singular_value(np.linalg.solve(np.eye(2) + L, L))
        best = int(size.argmax())
        found = float(size[best]), float(omega[best])
        omega = np.linspace(omega[max(best - 1, 0)], omega[min(best + 1, len(omega) - 1)], 21)
    return found


def _frequency_loop(plant: Plant, unit: Converter, own: UnitDesign, s: Array) -> Array:
    """L at Δϖ for one idle unit behind its inner loops, transformer and feeder, on a stiff grid.

    There, p − jq moves as i/v does, and the losses do not move at all.
    """
    model = converter_model(plant, unit, np.array([1.0, 0.0]), np.zeros(2))
    sensed = model.behind(unit.impedance_pu / unit.size_pu, s)
    error = (
        real_form(own.measurement_scale) @ sensed[:, :2]
        + frequency_response(own.Tv, s) @ sensed[:, 2:]
    )
    return np.asarray(frequency_response(own.T, s) @ error * (plant.base_rad_s / s)[:, None, None])


def _power_loop(plant: Plant, unit: Converter, own: UnitDesign, s: Array) -> Array:
    """L at the asked power of one idle unit, with its PLL closed."""
    loop = on_a_fixed_node(plant, unit, OpenLoop(), np.array([1.0, 0.0]), np.zeros(2))
    # A perturbation asks for its negative, and the angle's rate is the PLL's frequency.
    frequency = System(loop.A, loop.perturbing, loop.A[:2] / plant.base_rad_s, np.zeros((2, 2)))
    return np.asarray(-frequency_response(own.T, s) @ frequency_response(frequency, s))


def _transfer_loop(T: System, transfer: System, change: float, s: Array) -> Array:
    """L from a unit's frequency back to it, through the transfer, which acts one sample late."""
    gain = change * frequency_response(transfer, s) * [[0, 1], [0, 0]]
    return np.asarray(frequency_response(T, s) @ gain)


def _island_loop(design: Design, s: Array) -> Array:
    """L when all units move together, so that no impedance lies in the loop."""
    target = design.target
    gain = (
        frequency_response(target.T, s)
        @ frequency_response(target.Tv, s)
        * (target.base_rad_s / s)[:, None, None]
    )
    return np.asarray(gain * [1, 0])


def _largest_singular_value(M: Array) -> Array:
    """Of 2×2 matrices."""
    squares = (np.abs(M) ** 2).sum(axis=(1, 2))
    area = np.abs(M[:, 0, 0] * M[:, 1, 1] - M[:, 0, 1] * M[:, 1, 0])
    return np.asarray(np.sqrt(squares + 2 * area) + np.sqrt(np.abs(squares - 2 * area))) / 2
