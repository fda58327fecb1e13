"""The linear laws that a plant may rest in: where its droop acts, and where that is flat."""

from collections.abc import Iterator
from dataclasses import replace

from synth.certificate.check.model import Assumed, Assumption
from synth.control.droop import RESIDUAL_SLOPE
from synth.design.model import Design
from synth.plant.ranges import Point
from synth.smallsignal.modes import ModesOf, eigenvalues
from synth.smallsignal.worst_point import Measure, damping_of, worst_point


def linear_sides(design: Design) -> list[Design]:
    """The design itself, and then any flat side, of which no island is claimed.

    They keep the plant's limits, which bound its envelope. So never ask one of them for its sides.
    """
    on_a_grid = design.on(replace(design.plant, may_island=False))
    return [design, *(replace(on_a_grid, units=flat.units) for flat in design.sides()[1:])]


def least_damped(
    design: Design, tries: int, modes: ModesOf = eigenvalues, measure: Measure = damping_of
) -> tuple[Point, float]:
    """The `worst_point` of the worse side, with so many tries on each."""
    each = (worst_point(s.plant, s.units, tries, modes, measure) for s in linear_sides(design))
    side, (point, damping) = min(enumerate(each), key=lambda found: found[1][1])
    return replace(point, droop_is_flat=bool(side)), damping


def design_at(design: Design, point: Point) -> Design:
    """At that point, and with the linear law of its side whatever the frequency."""
    side = design.sides()[point.droop_is_flat]
    return side.on(point.on(side.plant))


def assumptions(design: Design) -> Iterator[Assumed]:
    limits = design.plant.droop_limits
    if limits.can_rest_flat:
        yield (
            Assumption.ONE_SIDE_AT_A_TIME,
            "The droop is flat inside the dead band and beyond the response limit. Each side is "
            "proved by itself, with all units on it. The passage between them is not covered.",
        )
        yield (
            Assumption.ROUNDED_FLAT_LAW,
            f"Where it is flat, each T is in series with the filter that leaves 1/"
            f"{1 / RESIDUAL_SLOPE:g} of the droop. The proof is about that filter and that product "
            "with their coefficients rounded to floats.",
        )
    if limits.watches_pcc:
        yield (
            Assumption.IDLE_PCC_LIMITS,
            "The integrator that keeps the export and import limits is idle. A plant that it "
            "holds at one of them is not covered.",
        )
