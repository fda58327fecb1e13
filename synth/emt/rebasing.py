"""A grid on another power base."""

from typing import TypeVar

from synth.emt.grid import Grid
from synth.problem.schema import Table

Part = TypeVar("Part", bound=Table)

# What grows with the base, and what shrinks. All else, voltages and times among it, stays.
_IMPEDANCES = {
    *("r_pu", "x_pu", "r0_pu", "x0_pu", "droop_pu"),
    *("ra_pu", "xl_pu", "xd_pu", "xq_pu", "xd1_pu", "xq1_pu", "x2_pu"),
}
_POWERS = {
    *("b_pu", "b0_pu", "p_pu", "q_pu", "dispatch_pu", "inertia_s", "damping_pu"),
    *("most_export_pu", "most_import_pu"),
}


def on_base(grid: Grid, base_mva: float) -> Grid:
    """A grid that states no base is taken to be on this one already."""
    stated = "base_mva" in grid.model_fields_set
    return _scaled(grid, base_mva / grid.base_mva if stated else 1.0).model_copy(
        update={"base_mva": base_mva}
    )


def _scaled(part: Part, factor: float) -> Part:
    changes: dict[str, object] = {}
    for key, value in part:
        if isinstance(value, Table):
            changes[key] = _scaled(value, factor)
        elif isinstance(value, tuple):
            changes[key] = tuple(_scaled(item, factor) for item in value)
        elif value is not None and key in _IMPEDANCES | _POWERS:
            changes[key] = value * factor if key in _IMPEDANCES else value / factor
    return part.model_copy(update=changes)
