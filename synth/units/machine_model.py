"""The linear model of a synchronous machine with its exciter, governor and turbine."""

from typing import TYPE_CHECKING

from synth.linear.arithmetic import Arithmetic
from synth.linear.system import Array
from synth.units.ac_side import AcSide

if TYPE_CHECKING:
    from synth.plant.converter import Converter


def linear_model(
    unit: "Converter", base_rad_s: float, v0: Array, i0: Array, numbers: Arithmetic
) -> AcSide:
    raise NotImplementedError(unit, base_rad_s, v0, i0, numbers)
