"""What a reader should know of a plant's machines."""

from collections.abc import Iterator

import numpy as np

from synth.base.wording import in_a_row, listed
from synth.design.model import Design
from synth.plant.converter import Converter

_NOTABLE_SHARE = 0.01


def about_the_machines(design: Design) -> Iterator[str]:
    plant = design.plant
    if not plant.is_machine.any():
        return
    names = [unit.name for unit in plant.units if unit.machine]
    yield (
        f"The rotors of {listed(names)} give {plant.machine_inertia_s / 2:.3g} s of H. The "
        "factors divide the rest of the target."
    )
    for unit, stated, share in zip(
        plant.units, design.problem.units, design.steady_shares, strict=True
    ):
        if keys := stated.typical_keys:
            yield (
                f'"{unit.name}" has typical values for {in_a_row(keys, len(keys))}. The proofs '
                "and the verdict hold for those, so state the machine's own."
            )
        yield from _about_the_turbine(design, unit, float(share))


def _about_the_turbine(design: Design, unit: Converter, share: float) -> Iterator[str]:
    if not (unit.machine and unit.machine.has_turbine):
        return
    if not unit.takes_part:
        yield (
            f'"{unit.name}" is dispatched at an end of its range, so its governor takes no share '
            "at any dispatch. Move its dispatch_mw inside."
        )
    if share < _NOTABLE_SHARE:
        return
    yield (
        f'"{unit.name}" carries {share:.0%} of the lasting droop at every dispatch. What its gate '
        "then has no room for, no other unit takes over."
    )
    moved_mw = np.subtract(unit.dispatch_range_mw, unit.dispatch_mw)
    later_s = 1.5 * unit.machine.water_s * moved_mw / (unit.rating_mva * unit.machine.turbine_pu)
    if later_s.any():
        yield (
            f'The governor of "{unit.name}" is for {unit.dispatch_mw / unit.count:g} MW. Its power '
            f"comes {abs(later_s[0]):.2g} s sooner at the least dispatch, and {later_s[1]:.2g} s "
            "later at the most. A measurement by a frequency ramp reads that as "
            f"{_as_inertia_s(design, share * later_s[0]):.2g} s more H, and "
            f"{_as_inertia_s(design, share * later_s[1]):.2g} s less."
        )


def _as_inertia_s(design: Design, delay_s: float) -> float:
    """In a long ramp, a droop that is late by this much hides so much H."""
    return float(abs(delay_s) * design.target.inverse_shape[1, 1](0.0) / 2)
