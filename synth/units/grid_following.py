"""A grid-following converter (GFL): power_scale·Δς̄ = −T·Δϖ − Tv·Δv, with T = m_k·T_des⁻¹.

Δϖ is its PLL's, and Δς̄ is the change of p − jq over the initial v². Where the plant counts
its power at the PCC, it is that of p − jq itself, less the losses on the way.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from synth.control import following
from synth.files.schema import FORMAT_2, Hint, Number, within
from synth.units import grid_forming
from synth.units import inner_loops as loops
from synth.units.inner_loops import Case, InnerLoops, Setting, Tuning
from synth.units.kind import Kind, OuterLaw, Unrealisable

if TYPE_CHECKING:
    from synth.design.target import DesiredResponse
    from synth.linear.arithmetic import Arithmetic
    from synth.linear.system import Array, System
    from synth.plant.converter import Converter
    from synth.units.ac_side import AcSide, OuterLoop, Seen

_PllGain = Annotated[Number, within(0.01, 1e6), Hint("It gives rad/s, not per unit or Hz")]
_USUAL_PLL_KP = 50.0
_USUAL_FAULT_GAIN = 2.0


def _linear_model(
    unit: Converter, base_rad_s: float, v0: Array, i0: Array, numbers: Arithmetic
) -> AcSide:
    """Its PLL draws e^ϑ to the terminal's voltage, and its current is the asked power over that."""
    import numpy as np

    from synth.linear.arithmetic import times
    from synth.linear.sampled import Role
    from synth.units.ac_side import AcSide, Steering, cascade, signals, size_of

    kp, ki, base = numbers.array([unit.loops.pll_kp, unit.loops.pll_ki, base_rad_s])

    def steer(loop: OuterLoop, seen: Seen) -> Steering:
        frequency, scale = seen.own + kp / base * seen.slip, numbers.array(loop.power_scale)
        asked = numbers.solve(-scale, seen.through_T(frequency) + seen.voltage_term)
        asked = (asked + seen.losses) * seen.per_power
        return Steering(frequency, frequency, (asked,), (ki / base * seen.slip,))

    g, scaled, roles, current0 = cascade(unit, base_rad_s, v0, i0, numbers)
    angle, i_out, asked = signals(numbers, 2, 2, 2)
    current = times(v0) @ asked / size_of(unit, numbers) - current0 @ (angle * [[1], [0]])
    inputs = np.vstack([angle, i_out, current])
    ac = replace(g, B=g.B @ inputs, D=g.D @ inputs)
    # A PLL turns ϑ after the sample that it has measured.
    return AcSide(ac, scaled, roles, steer, Role.EULER, own_order=2)


def _controller(m: System, target: DesiredResponse, _unit: Converter) -> System:
    """With the rotation last, so that the two channels keep their own states."""
    from synth.linear.rational import inverse, realise, transfer_function

    gain = target.inverse_shape * transfer_function(m)
    if any(entry and entry.relative_degree < 0 for entry in gain.flat):
        raise Unrealisable("it follows the grid, so its factor must fall off as fast as T_des does")
    g, back = realise(gain), [[entry.num[0] for entry in row] for row in inverse(target.rotation)]
    return replace(g, C=back @ g.C, D=back @ g.D)


def whole_law(unit: OuterLoop) -> System:
    """From (Δϖ, Δv) to Δς̄."""
    import numpy as np

    from synth.linear.system import System, side_by_side

    total = np.tile(-np.linalg.inv(np.asarray(unit.power_scale)), 2)
    return side_by_side([unit.T, unit.Tv]).then(System.gain(total))


KIND = Kind(
    name="grid-following",
    sets_voltage=False,
    responds_at_once=False,
    holds_power=True,
    has_pll=True,
    has_free_factor=True,
    limits=("power", "timescale", "energy", "rating"),
    settings={
        **dict.fromkeys(["current_kp", "current_ki"], loops.GAIN),
        **dict.fromkeys(["pll_kp", "pll_ki"], Setting(Annotated[_PllGain | None, FORMAT_2])),
        "active_damping_pu": loops.ADDED_LOSS,
        "voltage_feedforward": loops.FEEDFORWARD,
        "capacitor_feedback_pu": loops.CAPACITOR_FEEDBACK,
    },
    first_guess=InnerLoops(
        0.0, 0.0, current_feedforward=0.0, pll_kp=_USUAL_PLL_KP, pll_ki=_USUAL_PLL_KP**2 / 2
    ),
    tuning=Tuning(
        ranges=lambda current_kp, _: {
            "current_kp": current_kp,
            "pll_kp": (10.0, _USUAL_PLL_KP, 150.0, 0.01),
            "active_damping_pu": (0.0, 0.3, 3.0, 0.2),
            "voltage_feedforward": loops.VOLTAGE_FEEDFORWARD_RANGE,
            "capacitor_feedback_pu": loops.capacitor_feedback_range(current_kp),
        },
        integrals=lambda found: {
            "current_ki": loops.CURRENT_INTEGRAL_PER_S * found.current_kp,
            "pll_ki": found.pll_kp / 2 * found.pll_kp,  # a damping ratio of 0.7
        },
        cases=(
            *(Case.STIFF_NODE, Case.ALIASES, Case.WEAKEST_GRID),
            *(Case.PLL_LAG, Case.CURRENT_LIMIT, Case.CABLE_RESONANCE),
        ),
        at_the_limit={"active_damping_pu": 0.0},
        # That takes so much active damping that a step drives it towards its current limit.
        spared=(Case.CABLE_RESONANCE,),
    ),
    outer_law=OuterLaw(
        sets_power=True,
        controller=_controller,
        unturned=lambda m, target: target.inverse_shape * m,
        passing_grades=("strict", "marginal"),  # it need add no damping, only take none away
        whole=whole_law,
    ),
    linear_model=_linear_model,
    control_law=following.LAW,
    fault_gain=lambda unit: _USUAL_FAULT_GAIN if unit.fault_gain is None else unit.fault_gain,
    softer_setting="less active_damping_pu",
    tracking_remedy="raise that unit's pll_kp and pll_ki, or ask for more inertia: its PLL lags as "
    "the frequency moves",
    firmer_kind=grid_forming.KIND,
)
