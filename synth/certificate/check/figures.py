"""The figures that `design.json` stores beside its controllers, computed again in floats."""

from collections.abc import Iterator
from math import isclose

from synth.design.model import Design
from synth.design.target import target_angle_deg
from synth.design.usage import Usage, measure_usage

_TOLERANCE = 1e-3


def figure_faults(design: Design) -> Iterator[str]:
    if not abs(design.angle_deg - target_angle_deg(design.problem.target, design.plant)) < 1e-9:
        yield "angle_deg is not the angle of the problem's target"
    if not _agree(design.utilisation, max(unit.usage.largest for unit in design.units)):
        yield "utilisation is not the largest use of any limit"
    factors = ([getattr(unit, key) for unit in design.units] for key in ("m", "mv"))
    usages = measure_usage(design.task, *factors)
    for stated, converter, unit, usage in zip(
        design.problem.units, design.plant.units, design.units, usages, strict=True
    ):
        # The first release counted a negligible headroom, which is none today.
        recounted = design.problem.format == 1 and stated.headroom_mw and not converter.headroom_mw
        if not (_within(usage, unit.usage) if recounted else _same(usage, unit.usage)):
            yield f'the usage of "{unit.name}" is not what its factors and the step give'
            return


def _same(found: Usage, stored: Usage) -> bool:
    # Storage that would last for days empties by the rounding of its steady share.
    lasts = (min(usage.empty_after_s or 1e5, 1e5) for usage in (found, stored))
    return (
        found.limits.keys() == stored.limits.keys()
        and all(_agree(used, stored.limits[limit]) for limit, used in found.limits.items())
        and isclose(*lasts, rel_tol=0.05)
    )


def _within(found: Usage, stored: Usage) -> bool:
    return found.largest <= max(stored.largest, 1) * (1 + _TOLERANCE)


def _agree(a: float, b: float) -> bool:
    return isclose(a, b, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE / 100)
