"""The linear laws of a design at its plant's own point, with the weights that it has there."""

from synth.design.model import Design
from synth.design.plant_settings import weights_at_rest


def resting_laws(design: Design) -> list[Design]:
    """`Design.sides`, with the droop once for each direction that has weights of its own."""
    acting, *flat = design.sides()
    if not design.is_scheduled:
        return [acting, *flat]
    blends = dict.fromkeys(map(tuple, weights_at_rest(design).round(9).tolist()))
    return [*map(acting.weighted, blends), *flat]
