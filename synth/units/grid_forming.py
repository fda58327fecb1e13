"""A grid-forming converter (GFM): Δϖ = T·(−κ·Δς̄ − Tv·Δv), with T = T_des/m_k."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from synth.control import forming
from synth.files.schema import FORMAT_2, Hint, Number, zero_or_within
from synth.units import inner_loops as loops
from synth.units.inner_loops import Case, InnerLoops, Range, Setting, Tuning
from synth.units.kind import Kind, OuterLaw, Unrealisable

if TYPE_CHECKING:
    from synth.design.target import DesiredResponse
    from synth.linear.arithmetic import Arithmetic
    from synth.linear.system import Array, System
    from synth.plant.converter import Converter
    from synth.units.ac_side import AcSide, OuterLoop, Seen

_Lag = Annotated[Number, zero_or_within(1e-5, 0.1), Hint("It is in s, not in ms")]
_LEAST_VOLTAGE_KP = 0.25  # an error of 1 % in the output current then acts as at most 0.04 pu
_VOLTAGE_INTEGRAL_PER_S = 2.0
_LEAST_CHOKES = 1.3  # its reactance in a fault, over its filter's
# Feeding the output current forward, late, undamps a cable's resonance. A lag keeps it out there.
_FILTER_RANGE_S: Range = (0.0001, 0.001, 0.004, 0.1 / 0.004)


def _linear_model(
    unit: Converter, base_rad_s: float, v0: Array, i0: Array, numbers: Arithmetic
) -> AcSide:
    """Its voltage loop holds the terminal at e^ϑ."""
    from synth.units.ac_side import AcSide, Steering, cascade

    def steer(loop: OuterLoop, seen: Seen) -> Steering:
        power = numbers.complex(loop.measurement_scale) @ (seen.power - seen.losses)
        error = -power - seen.voltage_term
        return Steering(seen.through_T(error), error)

    g, scaled, roles, _ = cascade(unit, base_rad_s, v0, i0, numbers)
    return AcSide(replace(g, B=g.B[:, :4], D=g.D[:, :4]), scaled, roles, steer)


def _controller(m: System, target: DesiredResponse, _unit: Converter) -> System:
    """T_des followed by 1/m on each channel."""
    from synth.linear.arithmetic import RATIONALS
    from synth.linear.rational import Ratio, ratios, realise, transfer_function
    from synth.linear.system import System, side_by_side

    if m.D[0, 0]:
        g = RATIONALS.system(m)
        gain = 1 / g.D[0, 0]
        reciprocal = System(g.A - g.B @ g.C * gain, g.B * gain, -g.C * gain, g.D * gain**2)
        return target.exact_T.then(side_by_side([reciprocal] * 2))

    # 1/m is a polynomial and a proper rest; the polynomial differentiates T_des's output.
    factor = transfer_function(m)
    if not factor:
        raise Unrealisable("its factor is zero, so T_k would be infinite")
    whole, rest = divmod(factor.den, factor.num)
    T = target.exact_T
    lag = realise(ratios([[Ratio.of(rest, factor.num)]]))
    series = T.then(side_by_side([lag] * 2))
    C, D, derivative_C, derivative_D = series.C.copy(), series.D, T.C, T.D
    for power, coefficient in enumerate(whole.coeffs()):
        if power:
            if derivative_D.any():
                raise Unrealisable("its factor falls off faster than T_des, so T_k is not proper")
            derivative_C, derivative_D = derivative_C @ T.A, derivative_C @ T.B
        C[:, : T.order] += derivative_C * coefficient
        D = D + derivative_D * coefficient
    return System(series.A, series.B, C, D)


def _whole(unit: OuterLoop) -> System:
    """From (Δς̄, Δv) to Δϖ."""
    import numpy as np

    from synth.linear.system import System, real_form

    B = np.hstack([np.zeros((unit.Tv.order, 2)), unit.Tv.B])
    D = np.hstack([real_form(unit.measurement_scale), unit.Tv.D])
    return System(unit.Tv.A, B, -unit.Tv.C, -D).then(unit.T)


def _fault_gain(unit: Converter) -> float:
    """Behind little more than its own choke, its filter would ring."""
    return 1 / max(unit.loops.virtual_x_pu, _LEAST_CHOKES * unit.filter_l_pu, forming.OWN_REACTANCE)


def _ranges(current_kp: Range, can_ring: bool) -> dict[str, Range]:
    return {
        "voltage_kp": (_LEAST_VOLTAGE_KP, 0.9, 4.0, 0.1),
        "current_kp": current_kp,
        "virtual_r_pu": (0.0, 0.0, 0.3, 1.0),
        "virtual_x_pu": (0.0, 0.0, 0.5, 0.1),
        "current_feedforward": (0.0, 1.0, 1.0, 0.5),
        "voltage_feedforward": loops.VOLTAGE_FEEDFORWARD_RANGE,
        "capacitor_feedback_pu": loops.capacitor_feedback_range(current_kp),
    } | ({"output_filter_s": _FILTER_RANGE_S} if can_ring else {})


KIND = Kind(
    name="grid-forming",
    sets_voltage=True,
    responds_at_once=True,
    holds_power=False,
    has_pll=False,
    has_free_factor=True,
    limits=("power", "timescale", "energy", "rating"),
    settings={
        **dict.fromkeys(["voltage_kp", "voltage_ki", "current_kp", "current_ki"], loops.GAIN),
        **dict.fromkeys(["virtual_r_pu", "virtual_x_pu"], loops.ADDED_LOSS),
        **dict.fromkeys(["current_feedforward", "voltage_feedforward"], loops.FEEDFORWARD),
        "output_filter_s": Setting(Annotated[_Lag | None, FORMAT_2], 0.0),
        "capacitor_feedback_pu": loops.CAPACITOR_FEEDBACK,
    },
    first_guess=InnerLoops(),
    tuning=Tuning(
        _ranges,
        integrals=lambda found: {
            "voltage_ki": _VOLTAGE_INTEGRAL_PER_S * found.voltage_kp,
            "current_ki": loops.CURRENT_INTEGRAL_PER_S * found.current_kp,
        },
        cases=(
            *(Case.STIFF_NODE, Case.ALIASES, Case.WEAK_GRID, Case.CURRENT_LIMIT),
            *(Case.OPEN_TERMINAL, Case.CABLE_RESONANCE, Case.SHOWN_IMPEDANCE),
            Case.PHASE_JUMP,
        ),
        at_the_limit={"voltage_kp": 1e-4, "voltage_ki": 1e-4, "current_feedforward": 0.0}
        | {"virtual_r_pu": 0.0, "virtual_x_pu": 0.0, "output_filter_s": 0.0},
    ),
    outer_law=OuterLaw(
        sets_power=False,
        controller=_controller,
        unturned=lambda m, target: target.shape / m if m else None,
        passing_grades=("strict",),
        whole=_whole,
    ),
    linear_model=_linear_model,
    control_law=forming.LAW,
    fault_gain=_fault_gain,
    softer_setting="more virtual_x_pu",
)
