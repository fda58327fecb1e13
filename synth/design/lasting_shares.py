"""How much of the lasting droop a turbine keeps beside storage that lasts.

If an early peak sets the utilisation, an idle governor is cheapest, and storage would carry the
droop until it is empty. No plant controller moves a turbine's share, so the factors must give it.
"""

import numpy as np

from synth.plant.model import Plant
from synth.problem.model import Problem

OF_A_TURBINE = 0.95  # the least of its share by room
OF_THE_CONVERTERS = 0.5  # likewise, of all together. An island needs it when the gates are open.


def shares_by_room(plant: Plant) -> dict[int, float]:
    """Of each turbine that has room both ways, by its position. Short-lived storage has none."""
    rooms_mw = plant.column("headroom_mw") * ~plant.column("is_short_lived")
    turbines = np.flatnonzero(rooms_mw * plant.is_machine).tolist()
    return {k: float(rooms_mw[k] / rooms_mw.sum()) for k in turbines}


def lasting_shares(problem: Problem, plant: Plant) -> dict[int, tuple[float, float]]:
    """The least and the most m_k(0). A unit that the objective spares is held to no share."""
    if not any(unit.energy_mj and not unit.is_short_lived for unit in plant.units):
        return {}
    spared = {unit.name for unit in problem.units if unit.wear_cost and problem.minimises_wear}
    by_room = shares_by_room(plant)
    least, most, of_all = OF_A_TURBINE, np.inf, sum(by_room.values()) or 1.0
    if plant.may_island and not spared & {unit.name for unit in plant.units if not unit.machine}:
        most = OF_THE_CONVERTERS + (1 - OF_THE_CONVERTERS) / of_all
    elif problem.target.rules:  # a reserve that is sold must outlast any storage
        least /= of_all
    return {
        k: (least * share * (plant.units[k].name not in spared), most * share)
        for k, share in by_room.items()
    }
