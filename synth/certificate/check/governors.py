"""What a machine's governor must be, by the verifier's own model of its servo and turbine."""

from collections.abc import Iterator

from synth.certificate.check.model import Assumed, Assumption
from synth.design.model import Design, UnitDesign
from synth.linear.passivity import is_never_above
from synth.linear.rational import (
    Ratio,
    S,
    exact,
    has_stable_states,
    transfer_function,
    transfer_matrix,
)
from synth.linear.system import System
from synth.plant.converter import Converter
from synth.plant.model import Plant

_AT_THE_ZERO, _ANYWHERE = 1e-9, 1e-6  # what rounding may leave of a factor, and so take from it
_WATER_TOLERANCE = 1e-5  # z is rounded, so that a file can state a factor with its zero


def gives_its_factor(T: System, unit: UnitDesign, hardware: Converter, design: Design) -> bool:
    """Whether W·T = m·T_des⁻¹ from the speed to the power, with no other entry and all stable."""
    assert hardware.machine
    machine, m, law = hardware.machine, transfer_function(unit.m), transfer_matrix(T)
    z = exact(machine.zero_s)
    water_s = machine.water_s * machine.opening_pu
    if not abs(machine.zero_s - water_s) <= _WATER_TOLERANCE * water_s:
        return False
    if not all(map(has_stable_states, (unit.m, unit.mv, unit.T, unit.Tv))):
        return False
    if law[0, 0] or any(law[1]) or (z and abs(m.num(1 / z) / m.den(1 / z)) > exact(_AT_THE_ZERO)):
        return False
    lags = (1 + S * z / 2) * (1 + S * exact(machine.servo_s)) * (1 + S * exact(machine.lag_s))
    W = Ratio.of((1 - S * z) * machine.has_turbine, lags)
    return is_never_above(W * law[0, 1] * design.target.matrix[1, 0] - m, _ANYWHERE)


def assumed_of_the_controllers(plant: Plant) -> Iterator[Assumed]:
    if _has_water(plant):
        yield (
            Assumption.ROUNDED_ZERO,
            f"At its turbine's zero 1/z, with z to six digits, a hydro factor is a rounding "
            f"residual of at most {_AT_THE_ZERO:g}. The governor leaves that out, which moves the "
            f"factor by at most {_ANYWHERE:g} at any frequency.",
        )


def assumed_in_aggregation(plant: Plant) -> Iterator[Assumed]:
    if _has_water(plant):
        yield (
            Assumption.DESIGN_POINTS_GATE,
            "A hydro turbine gives its factor at the design point's gate. At another dispatch its "
            "water's time moves, and its governor does not.",
        )
    if plant.is_machine.any():
        yield (
            Assumption.MACHINE_TRANSIENTS,
            "A machine gives its part of the voltage droop only at rest. On the way there its "
            "reactive power is that of its windings and exciter. Those, its stator's losses and "
            "any damping_pu act beside the target. The claims of stability hold them.",
        )


def _has_water(plant: Plant) -> bool:
    return any(unit.machine.water_s for unit in plant.units if unit.machine)
