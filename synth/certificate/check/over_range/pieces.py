"""The ranges in pieces, each with its own bounds on the power flow. Only an envelope is cut."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import starmap
from typing import Self

import numpy as np

from synth.certificate.check.over_range.balance import Bounds, common
from synth.certificate.check.over_range.collector import Tree
from synth.certificate.check.over_range.flow import Flow, at_the_middle, invariant, rises_pu
from synth.linear.system import Array
from synth.plant.converter import TOLERATED
from synth.plant.model import Plant
from synth.plant.ranges import Ranges

# Widths count by how far they move the terminals' voltages, which the units' swings follow.
_NARROW_PU = 0.005
_BY_DISPATCH_PU = 0.025  # for 1 pu of all dispatch, of which the boxes take the linear part


@dataclass(frozen=True, eq=False)
class Piece:
    """A box in the PCC's voltage, the converters' q, and each unit's dispatch."""

    plant: Plant
    tree: Tree
    known: Bounds  # of the whole ranges
    middle: Array  # the power flow at their middle, in the box's coordinates
    ranges: Ranges
    flow: Flow
    is_a_point: bool = False  # of the weights too

    @classmethod
    def whole(cls, plant: Plant, ranges: Ranges) -> Self | None:
        """None if no bounds are found."""
        if (known := invariant(plant, ranges, tree := Tree.of(plant))) is None:
            return None
        if (reactive := at_the_middle(plant, ranges, known) if ranges.reactive_mvar else 0) is None:
            return None
        flow = Flow.within(plant, ranges, tree, known)
        if not flow or not np.isfinite(np.append(flow.angle_rad, flow.pcc_angle_rad)).all():
            return None
        middle = np.hstack([np.mean(ranges.voltage_pu), reactive, np.mean(ranges.dispatch_mw, 1)])
        return cls(plant, tree, known, middle, ranges, flow)

    @cached_property
    def ends(self) -> Array:
        """Those of each `EnclosedUnit`."""
        built = [1 + np.outer([-1, 1], self.ranges.tolerance)] * len(TOLERATED)
        return np.array([*self.flow.of_the_units, *built]).T

    @cached_property
    def width_pu(self) -> float:
        """Of its widest side, or 0 if it is not to be halved."""
        widest = float(self._widths_pu.max()) if self.ranges.reactive_mvar else 0.0
        return widest if widest > _NARROW_PU else 0.0

    @cached_property
    def halves(self) -> list[Self]:
        """Across its widest side. One that holds the middle comes first.

        Each keeps within this piece's bounds, and has its bounds on the PCC's angle. A half without
        a power flow is left out.
        """
        side, found = self._widths_pu.argmax(), []
        cut = self._box[side].mean()
        for moved in (1, 0) if self.middle[side] <= cut else (0, 1):
            box = self._box.copy()
            box[side, moved] = cut
            voltage, _, *dispatch = map(tuple, box.tolist())
            ranges = replace(self.ranges, voltage_pu=voltage, dispatch_mw=tuple(dispatch))
            known = self.known._replace(reactive=box[1, :, None])
            if own := Flow.within(self.plant, ranges, self.tree, known):
                pairs = zip(own.of_the_units, self.flow.of_the_units, strict=True)
                flow = self.flow.with_units(starmap(common, pairs))
                found.append(replace(self, ranges=ranges, flow=flow))
        return found

    def at_one_point(self) -> Self:
        """It lies in every piece that holds the middle, and has the middle's dispatch."""
        piece = self
        while piece.width_pu:
            piece = piece.halves[0]
        each = self.flow.active, *piece.flow.of_the_units[1:]
        flow = self.flow.with_units(np.array([ends.mean(axis=0)] * 2) for ends in each)
        voltage, _, *dispatch = ((value, value) for value in self.middle.tolist())
        none = (0,) * len(dispatch)
        ranges = replace(self.ranges, voltage_pu=voltage, dispatch_mw=tuple(dispatch))
        ranges = replace(ranges, tolerance=none, may_be_out=none)
        return replace(self, ranges=ranges, flow=flow, is_a_point=True)

    @cached_property
    def _box(self) -> Array:
        return np.array(
            [self.ranges.voltage_pu, self.flow.reactive[:, 0], *self.ranges.dispatch_mw]
        )

    @cached_property
    def _widths_pu(self) -> Array:
        by_dispatch = np.full(len(self.plant.units), _BY_DISPATCH_PU / self.plant.rating_mva)
        by_reactive = rises_pu(self.plant) @ self.plant.shares
        return np.asarray(np.ptp(self._box, axis=1) * np.hstack([1, by_reactive, by_dispatch]))
