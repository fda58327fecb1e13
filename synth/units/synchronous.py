"""A synchronous machine. Its inertia is given, and its turbine gives m_k of the rest of the target.

Its controller is a grid-following unit's outer loop on the rotor's speed. The active power that it
asks for is the order to the gate, so T = m_k·T_des⁻¹/W, where W is the servo and the turbine. The
reactive power that it asks for is the order to the exciter's var controller.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from synth.control import governor
from synth.files.schema import FORMAT_3, Number, within
from synth.units import grid_following
from synth.units.inner_loops import OWN_BASE, InnerLoops, Setting, Tuning
from synth.units.kind import Kind, OuterLaw, Unrealisable

if TYPE_CHECKING:
    from synth.design.target import DesiredResponse
    from synth.linear.arithmetic import Arithmetic
    from synth.linear.system import Array, System
    from synth.plant.converter import Converter
    from synth.units.ac_side import AcSide

ZERO_RESIDUAL = 1e-9  # the most that rounding may leave of what a turbine cannot give
_Droop = Annotated[Annotated[Number, within(0, 0.5), OWN_BASE] | None, FORMAT_3]
_Integral = Annotated[Annotated[Number, within(1e-4, 10)] | None, FORMAT_3]
_USUAL_DROOP_PU = 0.05


def _linear_model(
    unit: Converter, base_rad_s: float, v0: Array, i0: Array, numbers: Arithmetic
) -> AcSide:
    from synth.units.machine_model import linear_model

    return linear_model(unit, base_rad_s, v0, i0, numbers)


def _controller(m: System, target: DesiredResponse, unit: Converter) -> System:
    """From (Δε, Δω) to the power that is ordered. Only the speed acts, and only on the gate."""
    from synth.linear.rational import exact, ratios, realise, transfer_function

    assert unit.machine
    factor, drive, Q = transfer_function(m), unit.machine.drive, target.inverse_shape[1, 1]
    if factor and not drive:
        raise Unrealisable("it has no turbine, so its factor must be 0")
    if factor and (z := unit.machine.zero_s):
        zero = 1 / exact(z)
        residual = factor.num(zero) / factor.den(zero) if factor.den(zero) else 1
        if abs(residual) > exact(ZERO_RESIDUAL):
            raise Unrealisable(
                f"its turbine first moves the wrong way, so its factor needs the zero (1 − {z!r}·s)"
            )
        factor -= residual
    law = Q * factor / drive if factor else factor
    improper = (law.num // law.den).right_shift(1).left_shift(1)
    if any(abs(c) > exact(ZERO_RESIDUAL) * (Q.num // Q.den)[0] for c in improper.coeffs()):
        raise Unrealisable(
            f"its servo and turbine fall off as 1/s^{drive.relative_degree}, so its factor must too"
        )
    return realise(ratios([[0, law - improper], [0, 0]]))


KIND = Kind(
    name="synchronous",
    sets_voltage=True,
    responds_at_once=False,
    holds_power=True,
    has_pll=False,
    is_machine=True,
    has_free_factor=True,
    limits=("power", "rating"),
    settings={
        "reactive_droop_pu": Setting(_Droop, _USUAL_DROOP_PU, since=3),
        "reactive_ki": Setting(_Integral, since=3),
    },
    first_guess=InnerLoops(reactive_droop_pu=_USUAL_DROOP_PU, reactive_ki=_USUAL_DROOP_PU),
    tuning=Tuning(lambda *_: {}, lambda _: {}, cases=(), at_the_limit={}),
    outer_law=OuterLaw(
        sets_power=True,
        controller=_controller,
        unturned=lambda m, target: target.inverse_shape * m,
        passing_grades=("strict", "marginal", "active"),  # no turbine is passive
        whole=grid_following.whole_law,
    ),
    linear_model=_linear_model,
    control_law=governor.LAW,
    fault_gain=lambda unit: 1 / unit.machine.sheet.xd1_pu if unit.machine else 0.0,
    softer_setting="more transformer_x_pu",
)
