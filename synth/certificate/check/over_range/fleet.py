"""All units behind their collector, as one set for each cell of s and its piece of the ranges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from synth.certificate.check.over_range.cells import Boxes, Cells
from synth.certificate.check.over_range.connection import (
    ANGLE,
    OWN,
    SIZE,
    Connection,
    folded,
    loop_impedances,
)
from synth.certificate.check.over_range.dispatch import Dispatch
from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.certificate.check.over_range.flow import rises_pu
from synth.certificate.check.over_range.frame import SEQUENCES, Frame
from synth.certificate.check.over_range.machine import EnclosedMachine
from synth.certificate.check.over_range.pieces import Piece
from synth.certificate.check.over_range.unions import SHARED, total
from synth.certificate.check.over_range.unit import EnclosedUnit, with_weights
from synth.design.model import Design
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.model import Plant

_TYPICAL = 3  # how many of the largest units the frames are fitted to


@dataclass(frozen=True, eq=False)
class EnclosedFleet:
    plant: Plant
    units: list[EnclosedUnit]
    weakest: Boxes  # of the grids

    @classmethod
    def of(cls, design: Design, whole: Piece, grid: Boxes) -> Self:
        plant = design.plant
        each = zip(plant.units, design.units, whole.ends, rises_pu(plant), strict=True)
        units = [_enclosed(own[0]).of(plant, *own) for own in each]
        return cls(plant, units, Boxes(grid.high, grid.high))

    def connection(self, cells: Cells, pieces: Sequence[Piece]) -> tuple[Connection, Array]:
        """Also whether the grid takes more power than all the units can give."""
        plant, tree, dispatch = self.plant, pieces[0].tree, Dispatch.of(pieces)
        ends = np.stack([piece.ends for piece in pieces], axis=-1)
        is_one = pieces[0].is_a_point
        units = [
            replace(unit, ends=with_weights(unit.outer, own, is_one))
            for unit, own in zip(self.units, ends, strict=True)
        ]
        out = np.array(pieces[0].ranges.may_be_out) / plant.column("count")
        frame, sums = self._frame(cells, units, tree.trunk_pu), np.zeros((3, len(cells)))

        def series(value: complex) -> Enclosure:
            return frame.impedance(value.real, value.imag)

        def taken(node: int) -> Enclosure:
            coils = (series(1 / y).inverse() for y in tree.coils[node])
            own = plant.collector.node_admittance_pu[node]
            parts = [sum(coils, frame.admittance(own.real, own.imag)) @ np.eye(2, 3)]
            for k in tree.units[node]:
                current, most_given = units[k].behaviour(cells, frame)
                size_pu, sizes = plant.units[k].size_pu, np.abs(current.slopes[SHARED:]).sum((1, 2))
                straight = sizes[: len(units[k].varied)].sum(axis=0)
                sums[:] += size_pu * np.array([most_given, straight, sizes.sum(axis=0)])
                parts.append(dispatch.placed(_serving(current, out[k]), k) * size_pu)
            return total(parts, dispatch.shared)

        inputs, outputs, _ = tree.reduced(taken, series, dispatch.shared, folded(frame.time))
        rows = total([Enclosure.joined([inputs[:3, :], outputs], 0)], dispatch.shared)
        (rows, by_dispatch), (given, straight, width) = dispatch.taken_out(rows), sums
        connection = Connection(
            cells,
            frame,
            rows.apart(SHARED, OWN),
            by_dispatch,
            np.array([piece.width_pu for piece in pieces]),
            straight / (width + ROUNDING),
            tree.trunk_pu,
            pieces[0].flow.turn_rad,
        )
        return connection, 3 * given < np.cos(self.weakest.high[ANGLE]) / self.weakest.high[SIZE]

    def _frame(self, cells: Cells, units: list[EnclosedUnit], trunk_pu: complex) -> Frame:
        """For a fleet like its largest units, those that set a voltage first, on a weak grid."""
        plain = Frame.plain(cells.s * (1 / self.plant.base_rad_s))
        ranked = sorted(units, key=lambda own: (own.unit.kind.sets_voltage, own.unit.rating_mva))
        typical = [own.at_the_middle() for own in ranked[-_TYPICAL:]]
        each = [own.behaviour(cells, plain).taken.centre[:, :2] for own in typical]
        usual = np.average(each, 0, [own.unit.size_pu for own in typical]) * self.plant.size_pu
        for j, z in loop_impedances(plain.time, self.weakest, trunk_pu).items():
            usual += SEQUENCES[j][..., None] / z.centre
        return Frame.fitting(usual, plain.time)


def _enclosed(unit: Converter) -> type[EnclosedUnit]:
    return EnclosedMachine if unit.machine else EnclosedUnit


def _serving(taken: Enclosure, out: float) -> Enclosure:
    """The set times any number from 1 − out to 1."""
    if not out:
        return taken
    shared = taken.terms[: SHARED + 1]
    terms = [shared * (1 - out / 2), taken.slopes[SHARED:], shared * out / 2]
    return Enclosure(np.concatenate(terms), taken.radius + ROUNDING * taken.largest)
