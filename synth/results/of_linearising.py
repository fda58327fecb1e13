"""Grid and fleet about a steady state, as a python-control system and a table of modes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from synth import emt
from synth.base.quiet import without_warnings
from synth.design.model import Design
from synth.emt.joining import grid_for
from synth.emt.linear.frame import in_turning_frame
from synth.linear.bindings import to_control
from synth.problem.scenario import Scenario

if TYPE_CHECKING:
    import control
    import pandas as pd

_ROUNDING_PU = 1e-12  # left in the direct term, it would make an H2 norm infinite


@dataclass(frozen=True, eq=False, repr=False)
class Linearisation:
    """What `linearise` returns. Each attribute is computed when it is first read."""

    _scenario: Scenario
    _design: Design | None
    _load_bus: int | str | None

    @cached_property
    @without_warnings()
    def stable(self) -> bool:
        """Whether every mode was found to decay, in floating point. It is no proof."""
        return emt.assess_stability(self._scenario, self._design).stable

    @cached_property
    @without_warnings()
    def modes(self) -> pd.DataFrame:
        """Rightmost first, one of each complex pair, with the swings among equal converters."""
        import pandas as pd

        model = emt.linearise(self._scenario, self._design and self._design.with_one_apart())
        rows = [
            (mode.eigenvalue, mode.frequency_hz, mode.damping_ratio, dict(mode.participation))
            for mode in model.modes
        ]
        columns = ["eigenvalue", "frequency_hz", "damping_ratio", "participation"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    @without_warnings()
    def system(self) -> control.StateSpace:
        """From the load and the sources to speeds, voltages, the PCC's current, and powers.

        The frame turns with the sources, and the last input is their frequency. Without any, it
        turns with the first machine, or else the first unit, and the last output is its speed.
        """
        whole = emt.linearise(self._scenario, self._design, load_bus=self._load_bus)
        frequency_hz = grid_for(self._scenario, self._design).frequency_hz
        assert frequency_hz
        model = in_turning_frame(whole, frequency_hz)
        # python-control reserves the dot, and needs every name to differ.
        states = [f"{n} {x.owner} {x.name}".replace(".", "_") for n, x in enumerate(model.states)]
        direct = np.where(abs(model.system.D) > _ROUNDING_PU, model.system.D, 0)
        system = replace(model.system, D=direct)
        return to_control(system, model.inputs, model.outputs, states=states)

    def __repr__(self) -> str:
        return f"<Linearisation on {self._scenario.grid_name}>"
