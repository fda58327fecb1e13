"""The linear laws that a plant may rest in: its droop acting, with any weights, or flat."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from synth.certificate.check.model import Assumed, Assumption
from synth.control.droop import RESIDUAL_SLOPE
from synth.design.blends import Blend, design_blends, telling_blends
from synth.design.model import Design
from synth.plant.ranges import Point
from synth.smallsignal.modes import ModesOf, eigenvalues
from synth.smallsignal.worst_point import Measure, damping_of, worst_point

_LEAST_TRIES = 24  # the corners, and a few more


class Side(NamedTuple):
    """One linear law."""

    design: Design
    is_flat: bool = False
    weights: Blend | None = None

    def marked(self, point: Point) -> Point:
        return replace(point, droop_is_flat=self.is_flat, weights=self.weights)


def linear_sides(design: Design) -> list[Design]:
    """The design itself, and then any flat side, of which no island is claimed.

    They keep the plant's limits, which bound its envelope. So never ask one of them for its sides.
    """
    on_a_grid = design.on(replace(design.plant, may_island=False))
    return [design, *(replace(on_a_grid, units=flat.units) for flat in design.sides()[1:])]


def held_sides(design: Design, blends: Sequence[Blend] | None = None) -> list[Side]:
    """The droop with each of these blends, by default the telling ones; and then any flat side."""
    blends = telling_blends(design) if blends is None else blends
    acting = [Side(design.weighted(blend), weights=blend) for blend in blends] or [Side(design)]
    return [*acting, *(Side(flat, is_flat=True) for flat in linear_sides(design)[1:])]


def sides_at_the_design_point(design: Design) -> list[Side]:
    return held_sides(design, design_blends(design))


def least_damped(
    design: Design,
    tries: int,
    modes: ModesOf = eigenvalues,
    measure: Measure = damping_of,
    blends: Sequence[Blend] | None = None,
) -> tuple[Point, float]:
    """The `worst_point` of the worst of the `held_sides`, with so many tries acting and flat.

    The blends, which differ little, share theirs.
    """
    each = held_sides(design, blends)
    shared = max(tries // sum(not side.is_flat for side in each), min(tries, _LEAST_TRIES))

    def worst(side: Side) -> tuple[Point, float]:
        own = tries if side.is_flat else shared
        point, damping = worst_point(side.design.plant, side.design.units, own, modes, measure)
        return side.marked(point), damping

    return min(map(worst, each), key=lambda found: found[1])


def design_at(design: Design, point: Point) -> Design:
    """At that point, and with the linear law of its side whatever the frequency."""
    side = design.sides()[point.droop_is_flat]
    side = side.weighted(point.weights) if point.weights else side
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
    if design.is_scheduled:
        yield (
            Assumption.CONSTANT_WEIGHTS,
            "The weights are constant, and the droop stays in one direction. Moving weights, the "
            "power that restores a charge, and a ramp limit that acts are not proved: they are "
            "confirmed by simulation.",
        )
        yield (
            Assumption.PROMPT_TRANSFER,
            "The transfer is in continuous time, with its coefficients rounded to floats. A unit "
            "that sets the frequency runs it one sample late, which is left out.",
        )
