"""A grid on another power base."""

from typing import TypeVar

from synth.files.schema import Table
from synth.grid.model import Grid
from synth.grid.parts import Generator

Part = TypeVar("Part", bound=Table)

# What grows with the base, and what shrinks. All else, voltages and times among it, stays.
_IMPEDANCES = {"r_pu", "x_pu", "r0_pu", "x0_pu"}
_POWERS = {
    *("g_pu", "b_pu", "b0_pu", "p_pu", "q_pu", "dispatch_pu", "reactive_pu"),
    *("current_p_pu", "current_q_pu", "impedance_p_pu", "impedance_q_pu"),
    *("most_export_pu", "most_import_pu"),
}


def on_base(grid: Grid, base_mva: float) -> Grid:
    """A grid that states no base is taken to be on this one already."""
    own_mva = base_mva if grid.takes_plant_base else grid.base_mva
    if own_mva != base_mva:
        grid = _scaled(grid, own_mva, base_mva / own_mva)
    return grid.model_copy(update={"base_mva": base_mva, "takes_plant_base": False})


def _scaled(part: Part, own_mva: float, factor: float) -> Part:
    """A machine's data stay as they are, on its rating."""
    changes: dict[str, object] = {}
    if isinstance(part, Generator):
        changes["rating_mva"] = part.rating_mva or own_mva
    for key, value in part:
        if value is not None and key in _IMPEDANCES | _POWERS:
            by = factor if key in _IMPEDANCES else 1 / factor
            changes[key] = tuple(x * by for x in value) if isinstance(value, tuple) else value * by
        elif isinstance(part, Grid) and isinstance(value, Table):
            changes[key] = _scaled(value, own_mva, factor)
        elif isinstance(part, Grid) and isinstance(value, tuple):
            changes[key] = tuple(_scaled(item, own_mva, factor) for item in value)
    return part.model_copy(update=changes)
