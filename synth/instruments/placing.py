"""Where a test starts the plant. Its controllers stay as they are exported."""

from synth.linear.system import Array
from synth.plant.envelope import pcc_power_mva
from synth.plant.model import Extreme, Plant
from synth.problem.start import Start

_HALVINGS = 20


def start_at(plant: Plant, powers_mw: Array) -> Start:
    """With the units at these powers, or as near as the export and import limits allow."""
    tables: dict[str, dict[str, float]] = {"dispatch_mw": {}, "available_mw": {}}
    for unit in plant.dispatched(_within_pcc_limits(plant, powers_mw)).units:
        key = "dispatch_mw" if unit.available_mw is None else "available_mw"
        tables[key][unit.name] = round(getattr(unit, key) / unit.count, 12)
    return Start.model_validate(tables)


def dispatch_ends(plant: Plant) -> dict[Extreme, Start]:
    """All units together at each end of their ranges, unless that is where they stand."""
    names = Extreme.LEAST_DISPATCH, Extreme.MOST_DISPATCH
    ends = zip(names, plant.column("dispatch_range_mw").T, strict=True)
    here = start_at(plant, plant.column("dispatch_mw"))
    return {name: start for name, mw in ends if (start := start_at(plant, mw)) != here}


def _within_pcc_limits(plant: Plant, powers_mw: Array) -> Array:
    """All units back off together, towards the dispatch that is nearest to 0."""
    least_mw, most_mw = plant.droop_limits.pcc_range_mw
    idle_mw = (0 * powers_mw).clip(*plant.column("dispatch_range_mw").T)

    def backed_off(part: float) -> Array:
        return powers_mw + part * (idle_mw - powers_mw)

    def is_allowed(part: float) -> bool:
        return least_mw <= pcc_power_mva(plant.dispatched(backed_off(part))).real <= most_mw

    if not plant.droop_limits.watches_pcc or is_allowed(0):
        return powers_mw
    too_little, enough = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (too_little + enough) / 2
        too_little, enough = (too_little, middle) if is_allowed(middle) else (middle, enough)
    return backed_off(enough)
