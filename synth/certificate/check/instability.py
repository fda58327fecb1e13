"""Whether a plant without a proof of stability is known to be unstable.

This is a diagnosis, partly in floating point. It can only ever turn "undecided" into "no".
"""

from synth.base.wording import listed, rounded
from synth.certificate.check import lyapunov, per_unit
from synth.design.model import Design
from synth.linear.passivity import rightmost_root
from synth.network.closed_loop import state_count
from synth.network.modes import Mode, worst_mode

LEAST_GROWTH_PER_S = 1e-9  # floats cannot tell a slower one from none


def growing_mode(design: Design) -> Mode | None:
    is_small = state_count(design.plant, design.units) <= lyapunov.MOST_STATES
    mode = worst_mode(design.plant, design.units) if is_small else _of_single_units(design)
    return mode if mode and mode.eigenvalue.real > LEAST_GROWTH_PER_S else None


def growth_text(mode: Mode) -> str:
    return (
        f"the collector is unstable {mode.where}: a mode at {rounded(mode.frequency_hz)} Hz in "
        f"{listed(mode.units)} grows at {rounded(mode.eigenvalue.real)} 1/s"
    )


def unstable_on_a_fixed_node(design: Design, conditions: per_unit.Conditions) -> dict[str, complex]:
    """Those units, each with its rightmost mode, the fastest first."""
    roots = {
        unit.name: rightmost_root(port.stiff_polynomial)
        for unit, port in zip(design.units, conditions.ports, strict=True)
        if not per_unit.stable_on_stiff_grid(port)
    }
    return dict(sorted(roots.items(), key=lambda item: -item[1].real))


def _of_single_units(design: Design) -> Mode | None:
    """A unit's node does stand still in a star on a stiff grid, and among equal converters."""
    if (conditions := per_unit.Conditions.of(design)) is None:
        return None
    roots = unstable_on_a_fixed_node(design, conditions)
    counts = {unit.name: unit.count for unit in design.plant.units}
    if names := tuple(name for name in roots if conditions.is_star or counts[name] > 1):
        return Mode(roots[names[0]], "stiff" if conditions.is_star else "equals", names)
    return None
