"""What a design step costs a fleet, whatever the target."""

from math import atan2, cos, degrees, radians, sin

import numpy as np

from synth.design.task import Task
from synth.plant.grouping import merged
from synth.synthesis import physical_bound

_RAYS_DEG = (0.0, 15.0, 30.0, 55.0, 90.0)
_MOST_UNITS = 16


class StepCost:
    """The physical bound on the utilisation, as a function of the step p + jq.

    It is convex, even in p and in q, and grows in proportion to the step. So its values on a few
    rays, each one convex program, give it everywhere by linear interpolation.
    """

    def __init__(self, task: Task, solver: str) -> None:
        many = len(task.plant.units) > _MOST_UNITS
        self._plant = merged(task.plant, _MOST_UNITS)[0] if many else task.plant
        self._step, self._solver = task.step, solver
        self._per_mva: dict[float, float] = {}

    def __call__(self, step_mva: complex) -> float:
        active, reactive = abs(step_mva.real), abs(step_mva.imag)
        first = int(np.searchsorted(_RAYS_DEG[1:-1], degrees(atan2(reactive, active))))
        rays = _RAYS_DEG[first : first + 2]
        directions = [[part(radians(ray)) for ray in rays] for part in (cos, sin)]
        along_mva = np.linalg.solve(directions, [active, reactive])
        return float(along_mva @ [self._on(ray) for ray in rays])

    def _on(self, ray_deg: float) -> float:
        if ray_deg not in self._per_mva:
            power = {"active_mw": cos(radians(ray_deg)), "reactive_mvar": sin(radians(ray_deg))}
            step = self._step.model_copy(update=power)
            self._per_mva[ray_deg] = physical_bound(self._plant, step, self._solver)
        return self._per_mva[ray_deg]
