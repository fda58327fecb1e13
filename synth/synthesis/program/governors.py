"""What a turbine allows of its factor, and what keeps its governor tame.

No governor is asked to be positive real: a turbine lags by more than a quarter of a period.
"""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import null_space

from synth.design.task import Task
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.machine import Machine
from synth.synthesis.program.basis import Basis

MOST_GAIN = 2.0  # from the speed to the gate's order, in droops of the whole plant
MOST_DAMPING_RATIO = 0.02  # that a governor may add to its rotor's swing, or take from it
MOST_MISMATCH = 0.6  # of the target, as the gates move. At 1 an island could be unstable.
# The loop of the governors alone stays below a line of this angle through this point.
_ALONE_DEG, _ALONE_CROSSING = 25.0, -0.7
_S = 1j * np.geomspace(0.02, 300, 40)
_SLOW_RINGING, _MOST_LEAD_DEG = 1j * np.geomspace(0.2, 0.7, 8), 60.0
_FREQUENCY_LOOP = 1j * np.geomspace(0.01, 30, 60)
_SLOWEST_SWING_RAD_S, _ON_A_WEAK_GRID = 4.0, 0.4  # the second of its swing on a stiff one


def allowed_weights(machine: Machine, basis: Basis) -> Array:
    """Rows that span the factors with the turbine's zero, and that fall off as fast as it does."""
    conditions = [basis.constant]
    if machine.zero_s:
        conditions.append(basis(np.array([1 / machine.zero_s]))[:, 0].real)
    if machine.lag_s:
        conditions.append(np.append(basis.b, 0))
    return np.asarray(null_space(np.array(conditions)).T)


def to_the_source(unit: Converter, basis: Basis) -> Array:
    """A factor's weights times this are those of `Converter.at_the_source`."""
    each = (unit.at_the_source(basis.factor(weights)) for weights in np.eye(basis.order + 1))
    return np.array([np.append(g.C, g.D) for g in each])


def tame(
    task: Task, rows: Array, weights: Any, basis: Basis, times: Any = 1.0
) -> list[cp.Constraint]:
    """For the machines at these positions of the fleet, with weights so many `times` too large."""
    plant, Q = task.plant, task.target.inverse_shape[1, 1]
    constraints, mismatches = [weights @ basis(np.zeros(1)).real >= 0], []
    for k, own in zip(rows, weights, strict=True):
        unit, machine = plant.units[k], plant.units[k].machine
        assert machine
        per_drive = plant.shares[k] * basis(_S) / machine.drive(_S)
        constraints.append(_at_most(own @ _parts(per_drive * Q(_S) / Q(0.0) / MOST_GAIN), times))
        swings = _swings(unit, machine, plant.base_rad_s)
        critical = 4 * machine.sheet.inertia_s * unit.size_pu * np.abs(swings)
        torque = plant.shares[k] * basis(swings) * Q(swings) / critical
        constraints.append(_at_most(own @ _parts(torque / MOST_DAMPING_RATIO), times))
        if machine.zero_s and plant.may_island:
            ends = np.divide(unit.dispatch_range_mw, unit.rating_mva * machine.turbine_pu)
            drives = [replace(machine, opening_pu=end).drive(_S) for end in ends.tolist()]
            moved = np.hstack([per_drive * (drive - machine.drive(_S)) for drive in drives])
            mismatches.append(own @ _parts(moved / MOST_MISMATCH))
    return [*constraints, _at_most(sum(mismatches), times)] if mismatches else constraints


def _swings(unit: Converter, machine: Machine, base_rad_s: float) -> Array:
    """A decade of points that holds its rotor's swing on any grid."""
    reactance_pu = machine.sheet.xd1_pu + unit.impedance_pu.imag
    stiff_rad_s = np.sqrt(base_rad_s / (2 * machine.sheet.inertia_s * reactance_pu))
    slowest_rad_s = max(_SLOWEST_SWING_RAD_S, _ON_A_WEAK_GRID * stiff_rad_s)
    return np.asarray(1j * slowest_rad_s * np.geomspace(1, 10, 8))


def holding_an_island(task: Task, weights: Any, basis: Basis) -> list[cp.Constraint]:
    """Of the whole fleet. With G = Σ m_k·T_des⁻¹ over the machines, G/(M·s) does not encircle −1.

    A half-plane keeps |M·s + G| above the stiffness that the step needs. Both hold with the gates
    at the design point, and at the top of their dispatch.
    """
    plant, s, per_factor = task.plant, _FREQUENCY_LOOP, []
    for k in np.flatnonzero(plant.has_turbine):
        unit, machine = plant.units[k], plant.units[k].machine
        assert machine
        own = plant.shares[k] * basis(s) * task.target.inverse_shape[1, 1](s)
        top_pu = unit.dispatch_range_mw[1] / (unit.rating_mva * machine.turbine_pu)
        wider = replace(machine, opening_pu=top_pu).drive(s) / machine.drive(s)
        per_factor.append((weights[k], np.hstack([own, own * wider])))

    def real_part(times: Array | complex) -> Any:
        return sum(own @ (G * times).real for own, G in per_factor)

    rotors = np.tile(plant.machine_inertia_s * s, 2)
    slanted = 1 + 1j / np.tan(np.radians(_ALONE_DEG))
    constraints = [real_part(slanted / rotors) >= _ALONE_CROSSING]
    assert task.held_within_pu
    if needed_pu := abs(task.largest_mva.real) / plant.base_mva / task.held_within_pu:
        aimed = rotors + needed_pu
        constraints.append(real_part(1 / aimed) + (rotors / aimed).real >= needed_pu / abs(aimed))
    return constraints


def calm_voltage(weights: Any, basis: Basis) -> cp.Constraint:
    """For the grid-forming units, whose voltage loop has its modes where s·m(s) is negative.

    A turbine can leave them a factor that leads by a quarter of a period, and so a mode that rings
    more slowly than the rounds watch.
    """
    rows = basis(_SLOW_RINGING)
    return weights @ (rows.real - rows.imag / np.tan(np.radians(_MOST_LEAD_DEG))) >= 0


def _parts(rows: Array) -> Array:
    return np.hstack([rows.real, rows.imag])


def _at_most(parts: Any, size: Any) -> cp.Constraint:
    """No complex number of these is larger."""
    pairs = cp.reshape(parts, (2, parts.size // 2), order="C")
    return cp.SOC(size * np.ones(pairs.shape[1]), pairs)
