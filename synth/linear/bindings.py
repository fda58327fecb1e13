"""Everything that goes through python-control and slycot. They load slowly, so only on demand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from synth.linear.system import System


def to_control(
    system: System,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    states: Sequence[str] | None = None,
    minimal: bool = False,
) -> Any:
    """A `control.StateSpace` with named signals."""
    import control

    found = control.ss(system.A, system.B, system.C, system.D)
    if minimal and system.order:
        found = found.minreal(tol=1e-13)
    names = {"inputs": list(inputs), "outputs": list(outputs)}
    names |= {"states": list(states)} if states else {}
    return control.ss(found.A, found.B, found.C, found.D, **names)


def peak_gain(system: System) -> float:
    """The H∞ norm of a stable system."""
    if not system.order:
        return float(np.linalg.norm(system.D, 2))
    import control

    return float(control.linfnorm(control.ss(system.A, system.B, system.C, system.D))[0])
