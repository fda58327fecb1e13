"""The range theorem: no s with Re s ≥ 0 is a mode at any point of the ranges.

A cell of s, with a piece of the ranges, is cleared if the whole plant dissipates there. Otherwise
it is paired with boxes of the grid and the delay, and a pair is cleared if the plant's equations
are regular throughout it. What is not cleared is halved: the box, the cell or the piece.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from synth.base.cores import for_each
from synth.base.progress import Progress, silent
from synth.base.wording import rounded
from synth.certificate.check.over_range.blame import CELL, HOPELESS, PIECE, to_halve
from synth.certificate.check.over_range.cells import Boxes, Cells
from synth.certificate.check.over_range.connection import DISPATCH, Connection
from synth.certificate.check.over_range.dispatch import Dispatch
from synth.certificate.check.over_range.fleet import EnclosedFleet
from synth.certificate.check.over_range.pieces import Piece
from synth.certificate.check.over_range.regular import is_dominant, nearly_diagonal, swing
from synth.certificate.check.sides import linear_sides
from synth.design.model import Design
from synth.linear.system import Array
from synth.plant.envelope import has_envelope
from synth.plant.ranges import Ranges

_CELLS_AT_ONCE, _TERMS_AT_ONCE = 256, 2**16  # the terms are those of all boxes
_STAGE = "Proving stability over the ranges"
_ENVELOPE_EFFORT = 40  # times that of other ranges, shared among the units
_EFFORT_WITH_MACHINES = 16  # in its place, since their cells take longer


class Effort(NamedTuple):
    """When to give up. No choice can make a false claim pass."""

    margin: float  # by which each test must pass
    most_cells: float
    most_boxes: float


@dataclass
class NotCleared(Exception):
    reason: str


def clear(design: Design, ranges: Ranges, effort: Effort, progress: Progress = silent) -> None:
    """No mode crosses the axis within the ranges, and at one point none lies beyond it."""
    most = _EFFORT_WITH_MACHINES if design.plant.is_machine.any() else _ENVELOPE_EFFORT
    times = max(most * has_envelope(design.plant) / len(design.units), 1)
    effort = Effort(effort.margin, times * effort.most_cells, times * effort.most_boxes)
    with np.errstate(all="ignore"):
        if (whole := Piece.whole(design.plant, ranges)) is None:
            raise NotCleared("the power flow cannot be bounded over the ranges")
        grid, one = _grid(whole), whole.at_one_point()
        point = grid.low.copy()
        point[DISPATCH] = Dispatch.of([one]).middle_pu
        for side in reversed(linear_sides(design)):  # the flat one is likelier to fail
            fleet = EnclosedFleet.of(side, whole, grid)
            _clear(fleet, _Open.of(Cells.on_the_axis(), whole, grid), effort, progress)
            _clear(fleet, _Open.of(Cells.all(), one, Boxes(point, point)), effort, silent)


def _grid(whole: Piece) -> Boxes:
    """The one box around all others. It holds the middle dispatch, whatever the PCC's limits."""
    ranges, flow, dispatch = whole.ranges, whole.flow, Dispatch.of([whole])
    (least,), (most,), (middle,) = *dispatch.ends, dispatch.middle_pu
    allowed = np.clip(flow.allowed_pu, [least, middle], [middle, most])
    sizes = 1 / np.array(ranges.short_circuit_ratio[::-1]) / whole.plant.size_pu
    sides = sizes, np.arctan(ranges.x_over_r), flow.pcc_angle_rad, allowed, ranges.voltage_delay_s
    return Boxes(*np.array(sides).T[..., None])


class _Open(NamedTuple):
    """What is not yet cleared. Each cell has a piece, and owns some of the boxes."""

    cells: Cells
    pieces: list[Piece]
    owner: Array
    boxes: Boxes

    @classmethod
    def of(cls, cells: Cells, piece: Piece, box: Boxes) -> Self:
        owner = np.arange(len(cells))
        return cls(cells, [piece] * len(cells), owner, box.at(0 * owner))

    def only(self, boxes: Array) -> Self:
        """With the cells that own them."""
        kept, owner = np.unique(self.owner[boxes], return_inverse=True)
        pieces = [self.pieces[k] for k in kept]
        return type(self)(self.cells.at(kept), pieces, owner, self.boxes.at(boxes))


class _Left(NamedTuple):
    """The boxes whose cell or piece must be halved."""

    owner: Array
    boxes: Boxes
    side: Array  # `CELL` or `PIECE`
    tried: int  # how many boxes were tested


def _clear(fleet: EnclosedFleet, left: _Open, effort: Effort, progress: Progress) -> None:
    cells = boxes = 0
    while len(left.cells):
        cells += len(left.cells)
        if cells > effort.most_cells or left.cells.coarseness.min() < 1e-7:
            raise _stuck(left.cells, -left.cells.coarseness)
        progress(_STAGE, cells / (cells + effort.most_cells / 10))
        batch = left.owner // _CELLS_AT_ONCE
        batches = [left.only(batch == number) for number in np.unique(batch)]
        rest = effort._replace(most_boxes=effort.most_boxes - boxes)
        found = for_each(partial(_tested, fleet, rest), batches)
        boxes += sum(each.tried for each in found)
        left = _halved(batches, found)


def _tested(fleet: EnclosedFleet, effort: Effort, given: _Open) -> _Left:
    connection, dissipates = fleet.connection(given.cells, given.pieces)
    if (given.cells.is_endless & ~dissipates).any():
        raise NotCleared("a converter has too little resistance in its transformer to be bounded")
    is_open, tried = ~dissipates[given.owner], 0
    pending = [(given.owner[is_open], given.boxes.at(is_open))]
    left = [(given.owner[:0], given.boxes.at(given.owner[:0]), given.owner[:0])]
    while pending:
        owner, boxes = pending.pop()
        if len(owner) > max(_TERMS_AT_ONCE // len(connection.rows.terms), 1):
            halves = np.array_split(np.arange(len(owner)), 2)
            pending += [(owner[half], boxes.at(half)) for half in halves]
        elif len(owner):
            tried += len(owner)
            is_open, side = _judged(connection.at(owner), boxes, effort.margin)
            owner, boxes, side = owner[is_open], boxes.at(is_open), side[is_open]
            if len(owner) and (tried > effort.most_boxes or HOPELESS in side):
                cells = given.cells.at(owner)
                raise _stuck(cells, 2 * (side == HOPELESS) - cells.coarseness)
            stays = (side == CELL) | (side == PIECE)
            left.append((owner[stays], boxes.at(stays), side[stays]))
            pending.append((owner[~stays].repeat(2), boxes.at(~stays).halved(side[~stays])))
    owners, kept, sides = zip(*left, strict=True)
    return _Left(np.concatenate(owners), Boxes.joined(kept), np.concatenate(sides), tried)


def _judged(connection: Connection, boxes: Boxes, margin: float) -> tuple[Array, Array]:
    """Whether each box may hold a singular matrix, and what to halve if so."""
    plain = connection.equations(boxes)
    equations = nearly_diagonal(plain)
    is_open = ~(swing(equations) * (1 + margin) < 1)
    is_open[is_open] = ~is_dominant(equations.at(is_open), margin)
    return is_open, to_halve(connection, boxes, plain, equations)


def _halved(batches: Sequence[_Open], found: Sequence[_Left]) -> _Open:
    """Each cell or its piece, as most of its boxes ask. Both halves get all of those boxes."""
    parts: list[tuple[Cells, Piece, Boxes]] = []
    for given, left in zip(batches, found, strict=True):
        for k in np.unique(left.owner):
            cell, piece = given.cells.at(np.array([k])), given.pieces[k]
            boxes = left.boxes.at(left.owner == k)
            if np.mean(left.side[left.owner == k] == PIECE) > 0.5:
                parts += [(cell, half, boxes) for half in piece.halves]
                continue
            for _ in range(1 + cell.widths.all()):  # squares stay squares
                cell = cell.halved(cell.widths.argmax(axis=0))
            parts += [(cell.at(np.array([n])), piece, boxes) for n in range(len(cell))]
    if not parts:
        return batches[0].only(np.zeros(0, dtype=int))
    cells, pieces, owned = zip(*parts, strict=True)
    owner, boxes = np.repeat(np.arange(len(parts)), [*map(len, owned)]), Boxes.joined(owned)
    least, most = Dispatch.of(pieces).ends[:, owner]
    boxes.low[DISPATCH] = np.maximum(boxes.low[DISPATCH], least)
    boxes.high[DISPATCH] = np.minimum(boxes.high[DISPATCH], most)
    return _Open(Cells.joined(cells), [*pieces], owner, boxes).only(~(boxes.widths[DISPATCH] < 0))


def _stuck(cells: Cells, badness: Array) -> NotCleared:
    hertz = cells.high[1, badness.argmax()] / (2 * np.pi)
    return NotCleared(f"the bounds are too wide to rule out a mode near {rounded(hertz)} Hz")
