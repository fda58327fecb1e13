"""The linear laws of a design at its plant's own point, with the weights that it has there."""

from synth.design.model import Design
from synth.design.plant_settings import weights_at_rest
from synth.problem.start import Start


def resting_laws(design: Design) -> list[Design]:
    """`Design.sides`, with the droop once for each direction that has weights of its own."""
    acting, *flat = design.sides()
    if not design.is_scheduled:
        return [acting, *flat]
    blends = dict.fromkeys(map(tuple, weights_at_rest(design).round(9).tolist()))
    return [*map(acting.weighted, blends), *flat]


def for_small_signals(design: Design, start: Start | None = None) -> Design:
    """A small oscillation spends half its time in each direction, so it sees the mean weights.

    Inside a dead band no weight acts.
    """
    if not design.is_scheduled or design.plant.droop_limits.dead_band_hz:
        return design
    return design.weighted(weights_at_rest(design.started(start)).mean(axis=0))
