"""python-control systems, as the coefficient tables that a file would hold."""

import sys
from typing import Any

from synth.base import ceilings


def is_control_system(value: object) -> bool:
    """Whoever holds such a system has imported python-control, so this need not."""
    control = sys.modules.get("control")
    return control is not None and isinstance(value, control.TransferFunction | control.StateSpace)


def stated_form(system: Any, shape: tuple[int, int]) -> Any:
    """One table for a 1×1 system, a list of them for a column, a list of rows for a matrix."""
    given = (system.noutputs, system.ninputs)
    if given not in (shape, (1, 1)):
        raise ValueError(
            f"the system has {given[0]} outputs and {given[1]} inputs; "
            f"give one with {shape[0]} and {shape[1]}"
        )
    parts = (
        [getattr(system, name) for name in "ABCD"]
        if hasattr(system, "A")
        else [polynomial for row in (*system.num, *system.den) for polynomial in row]
    )
    if any(part.imag.any() for part in parts):
        raise ValueError("the system has complex coefficients; give its real 2×2 form")
    if not system.isctime():
        raise ValueError("the system is in discrete time; give the continuous one")
    nums, dens = _polynomials(system) if hasattr(system, "A") else (system.num, system.den)
    rows = [list(map(_table, *row)) for row in zip(nums, dens, strict=True)]
    if given == (1, 1):
        return rows[0][0]
    return rows if shape[1] > 1 else [row[0] for row in rows]


def _polynomials(system: Any) -> tuple[Any, Any]:
    """The matrices of a state-space system's numerators and denominators."""
    from synth.linear.rational import float_coefficients, transfer_matrix
    from synth.linear.system import System

    given = System.of(system.A, system.B, system.C, system.D)
    least = system.minreal() if given.order else system
    if least.nstates > 2 * ceilings.ORDER:
        raise ValueError(f"the system has {least.nstates} states; reduce it to {ceilings.ORDER}")
    # The reduction turns the states and so rounds them: use it only where it removes some.
    if least.nstates < given.order:
        given = System.of(least.A, least.B, least.C, least.D)
    matrix = transfer_matrix(given)
    nums = [[float_coefficients(entry.num) for entry in row] for row in matrix]
    return nums, [[float_coefficients(entry.den) for entry in row] for row in matrix]


def _table(num: Any, den: Any) -> dict[str, list[float]]:
    return {"num": [float(c) for c in num], "den": [float(c) for c in den]}
