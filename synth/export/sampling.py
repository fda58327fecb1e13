"""How slowly a design may be sampled.

Firmware applies each output one sample late and holds it for one, which is a delay τ = 1.5·h.
That changes the loop gain L by the fraction |e^{−jωτ} − 1| ≤ ω·τ. By the small-gain theorem no
mode crosses the imaginary axis while ω·τ·‖L(I + L)⁻¹‖ < 1 at every ω.
"""

from collections.abc import Callable
from decimal import ROUND_FLOOR, Context
from functools import partial
from math import pi

import numpy as np
from scipy import linalg

from synth.base.errors import InputError, Refusal
from synth.design.model import Design, UnitDesign
from synth.linear.system import Array, System, real_form
from synth.problem.model import Problem, Unit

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
    problem = design.problem
    loops: dict[str, Callable[[Array], Array]] = {
        f'unit "{unit.name}" against its own impedance': partial(_unit_loop, problem, unit, own)
        for unit, own in zip(problem.units, design.units, strict=True)
    }
    loops["the fleet's voltage loop"] = partial(_island_loop, design)
    cycle_s = 1 / problem.system.frequency_hz
    limits = [(cycle_s / LEAST_SAMPLES_PER_CYCLE, "it would not resolve the nominal rotation")]
    for name, loop in loops.items():
        peak, omega = _peak(loop)
        cause = f"its delay would upset {name}, near {omega / (2 * pi):.3g} Hz"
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


def _unit_loop(problem: Problem, unit: Unit, own: UnitDesign, s: Array) -> Array:
    """L at Δϖ for one unit behind its inner loops, transformer and feeder, on a stiff grid."""
    base_rad_s = 2 * pi * problem.system.frequency_hz
    # Complex coefficients differ at +ω and −ω; together the two give the real 2×2 form.
    ahead, behind = _plant(unit, s, base_rad_s), _plant(unit, s.conj(), base_rad_s).conj()
    real, imaginary = (ahead + behind) / 2, (ahead - behind) / 2j
    current, voltage = real[..., None, None] * np.eye(2) + imaginary[..., None, None] * real_form(
        1j
    )
    error = real_form(own.measurement_scale * unit.rating_mva / problem.system.base_mva) @ current
    if problem.design.voltage_feedback == "local":
        error = error + _response(own.Tv, s) @ voltage[:, :1]
    return np.asarray(_response(own.T, s) @ error * (base_rad_s / s)[:, None, None])


def _plant(unit: Unit, s: Array, base_rad_s: float) -> Array:
    """Output current and terminal voltage per unit of voltage reference, on the unit's rating."""
    time = s / base_rad_s
    line = unit.impedance_pu + unit.impedance_pu.imag * time
    voltage_pi = unit.voltage_kp + unit.voltage_ki / s
    lag = unit.filter_l_pu * time / (unit.current_kp + unit.current_ki / s)
    shunt = unit.filter_c_pu * (time + lag * (time + 1j))
    current = voltage_pi / (lag + line * (voltage_pi + shunt))
    return np.array([current, line * current])


def _island_loop(design: Design, s: Array) -> Array:
    """L when all units move together, so that no impedance lies in the loop."""
    target = design.target
    gain = _response(target.T, s) @ _response(target.Tv, s) * (target.base_rad_s / s)[:, None, None]
    return np.asarray(gain * [1, 0])


def _response(g: System, s: Array) -> Array:
    """g(s) by back substitution, ten times as fast as a solve at each point."""
    if not g.order:
        return g(s)
    A, basis = linalg.schur(g.A, output="complex")
    B = basis.conj().T @ g.B
    x = np.zeros((g.order, len(s), B.shape[1]), dtype=complex)
    flat = x.reshape(g.order, -1)
    for i in reversed(range(g.order)):
        coupled = (A[i, i + 1 :] @ flat[i + 1 :]).reshape(x[i].shape)
        x[i] = (B[i] + coupled) / (s - A[i, i])[:, None]
    return np.asarray((g.C @ basis @ flat).reshape(-1, *x.shape[1:]).swapaxes(0, 1) + g.D)


def _largest_singular_value(M: Array) -> Array:
    """Of 2×2 matrices."""
    squares = (np.abs(M) ** 2).sum(axis=(1, 2))
    area = np.abs(M[:, 0, 0] * M[:, 1, 1] - M[:, 0, 1] * M[:, 1, 0])
    return np.asarray(np.sqrt(squares + 2 * area) + np.sqrt(np.abs(squares - 2 * area))) / 2
