"""The range theorem: no s with Re s ≥ 0 is a mode at any point of the ranges.

A cell of s is cleared if the whole plant dissipates there. Otherwise it is paired with boxes of the
grid and the delay, and a pair is cleared if the plant's equations are regular throughout it. What
is not cleared is halved. The units' own values are never combined: each unit is one set.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from synth.base.progress import Progress, silent
from synth.base.wording import rounded
from synth.certificate.check.over_range.cells import Boxes, Cells, Frame, cos_and_sin
from synth.certificate.check.over_range.dispatch import Dispatch
from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.certificate.check.over_range.flow import Piece, rises_pu
from synth.certificate.check.over_range.regular import is_accretive, is_dominant, nearly_diagonal
from synth.certificate.check.over_range.unions import SHARED, total
from synth.certificate.check.over_range.unit import EnclosedUnit
from synth.certificate.check.sides import linear_sides
from synth.design.model import Design
from synth.linear.system import Array
from synth.plant.converter import TOLERATED
from synth.plant.envelope import has_envelope
from synth.plant.model import Plant
from synth.plant.ranges import Ranges

SIZE, ANGLE, PCC_ANGLE, DISPATCH, DELAY = range(5)  # a box's sides. The first two are the grid's z.
_LATE = SHARED + DELAY  # the first of the delay's two symbols. The units' own come after them.
_CELL, _CLEARED = -1, -2  # in place of a side to halve
_AT_ONCE = 1024
_STAGE = "Proving stability over the ranges"
_STEADY_RAD_S = 1e-3  # the cell at 0 never gets fine
_ENVELOPE_EFFORT = 40  # times that of other ranges, for all its pieces together
_FINE, _SMALL = 0.1, 0.1  # a cell's coarseness and a box's blame, below which a piece is halved
_CELL_WEIGHT = 0.7  # in an envelope, where a cell costs as much as a hundred boxes


class Effort(NamedTuple):
    """When to give up. No choice can make a false claim pass."""

    margin: float  # by which each test must pass
    most_cells: int
    most_boxes: int


@dataclass
class NotCleared(Exception):
    reason: str


def clear(design: Design, ranges: Ranges, effort: Effort, progress: Progress = silent) -> None:
    """No mode crosses the axis within the ranges, and at one point none lies beyond it."""
    with np.errstate(all="ignore"):
        if (whole := Piece.whole(design.plant, ranges)) is None:
            raise NotCleared("the power flow cannot be bounded over the ranges")
        for side in reversed(linear_sides(design)):  # the flat one is likelier to fail
            cover = _Cover.of(side, whole, effort)
            cover.clear(Cells.on_the_axis(), progress)
            cover.at_one_point().clear(Cells.all(), silent)


@dataclass
class _Spent:
    cells: int = 0
    boxes: int = 0


class _AtThePcc(NamedTuple):
    cells: Cells
    frame: Frame
    rows: Enclosure  # the PCC's voltage, Δ|v| as it arrives, the plant's current, and the links'
    by_dispatch: Enclosure  # what the side `DISPATCH` adds to them

    def at(self, owner: Array) -> "_AtThePcc":
        return _AtThePcc(
            self.cells.at(owner),
            self.frame.at(owner),
            self.rows.at(owner),
            self.by_dispatch.at(owner),
        )


@dataclass
class _Cover:
    plant: Plant
    piece: Piece
    halves: list[Piece]  # of the piece, to which it leaves what it cannot clear
    units: list[EnclosedUnit]
    out: Array  # the part of each unit's converters that may be
    dispatch: Dispatch
    grid: Boxes
    effort: Effort
    spent: _Spent

    @classmethod
    def of(cls, design: Design, whole: Piece, effort: Effort) -> Self:
        plant, ranges = design.plant, whole.ranges
        each = plant.units, design.units, _ends(whole), rises_pu(plant)
        units = list(map(partial(EnclosedUnit.of, plant), *each))
        out = np.array(ranges.may_be_out) / plant.column("count")
        dispatch = Dispatch.of(plant, whole.flow, out)
        sizes = 1 / np.array(ranges.short_circuit_ratio[::-1]) / plant.size_pu
        sides = [sizes, np.arctan(ranges.x_over_r), dispatch.pcc_angle_rad, dispatch.ends]
        grid = Boxes(*np.array([*sides, ranges.voltage_delay_s]).T[..., None])
        times = _ENVELOPE_EFFORT if has_envelope(plant) else 1
        effort = Effort(effort.margin, times * effort.most_cells, times * effort.most_boxes)
        return cls(plant, whole, whole.halves, units, out, dispatch, grid, effort, _Spent())

    def on(self, piece: Piece) -> Self:
        pairs = zip(self.units, _ends(piece), strict=True)
        units = [replace(unit, ends=ends) for unit, ends in pairs]
        return replace(self, piece=piece, halves=piece.halves, units=units)

    def at_one_point(self) -> Self:
        """It lies in every piece that holds the middle of the ranges."""
        if self.halves:
            return self.on(self.halves[0]).at_one_point()
        units, point = [unit.at_the_middle() for unit in self.units], self.grid.low.copy()
        point[DISPATCH], dispatch = 0, replace(self.dispatch, weights=self.dispatch.weights[:0])
        at_rest = replace(self, units=units, out=0 * self.out, dispatch=dispatch)
        return replace(at_rest, grid=Boxes(point, point), spent=_Spent())

    def clear(
        self, cells: Cells, progress: Progress, pairs: tuple[Array, Boxes] | None = None
    ) -> None:
        """`pairs` are the boxes that are left, each with the position of its cell."""
        owner, boxes = pairs or (np.arange(len(cells)), self.grid.at(np.zeros(len(cells), int)))
        axes, handed = self._axes(cells), list[tuple[Cells, Array, Boxes]]()
        while len(cells):
            self.spent.cells += len(cells)
            progress(_STAGE, self.spent.cells / (self.spent.cells + self.effort.most_cells / 10))
            if self.spent.cells > self.effort.most_cells or cells.coarseness.min() < 1e-7:
                raise _stuck(cells, -cells.coarseness)
            at_pcc, dissipates = self._at_the_pcc(cells, axes)
            if (cells.is_endless & ~dissipates).any():
                raise NotCleared(
                    "a converter has too little resistance in its transformer to be bounded"
                )
            left = ~dissipates[owner]
            owner, boxes = self._too_coarse(at_pcc, owner[left], boxes.at(left))
            if self.halves:
                fine = ((cells.coarseness < _FINE) | (cells.high[1] < _STEADY_RAD_S))[owner]
                handed.append((cells, owner[fine], boxes.at(fine)))
                owner, boxes = owner[~fine], boxes.at(~fine)
            kept, owner = np.unique(owner, return_inverse=True)
            cells, axes = cells.at(kept), axes[..., kept]
            for _ in range(1 + cells.widths.all(axis=0).all()):  # squares stay squares
                cells, axes = cells.halved(cells.widths.argmax(axis=0)), axes.repeat(2, axis=-1)
                owner, boxes = np.append(2 * owner, 2 * owner + 1), Boxes.joined([boxes, boxes])
        if handed:
            self._hand_on(handed, progress)

    def _hand_on(self, handed: list[tuple[Cells, Array, Boxes]], progress: Progress) -> None:
        cells, owners, boxes = zip(*handed, strict=True)
        starts = np.cumsum([0, *map(len, cells[:-1])])
        kept, owner = np.unique(np.concatenate([*map(np.add, owners, starts)]), return_inverse=True)
        for half in self.halves if len(kept) else ():
            self.on(half).clear(
                Cells.joined(cells).at(kept), progress, (owner, Boxes.joined(boxes))
            )

    def _at_the_pcc(self, cells: Cells, axes: Array) -> tuple[_AtThePcc, Array]:
        """Also whether the grid takes more power than all the units can give."""
        plant, given, shared = self.plant, np.zeros(len(cells)), self.dispatch.shared
        frame = Frame.of(axes, cells.s * (1 / plant.base_rad_s))

        def series(value: complex) -> Enclosure:
            return frame.series(value.real, value.imag)

        def taken(node: int) -> Enclosure:
            coils = (series(1 / y).inverse() for y in self.piece.tree.coils[node])
            fixed = sum(coils, series(plant.collector.node_admittance_pu[node]))
            parts = [fixed @ np.eye(2, 3)]
            for k in self.piece.tree.units[node]:
                current, most_given = self.units[k].behaviour(cells, frame)
                current = self.dispatch.placed(_serving(current, self.out[k]), k)
                parts.append(current * plant.units[k].size_pu)
                given[:] += most_given * plant.units[k].size_pu
            return total(parts, shared)

        inputs, outputs, _ = self.piece.tree.reduced(taken, series, shared)
        rows = total([Enclosure.joined([inputs[:3, :], outputs], 0)], shared)
        rows, by_dispatch = self.dispatch.taken_out(rows)
        conductance = np.cos(self.grid.high[ANGLE]) / self.grid.high[SIZE]
        return _AtThePcc(
            cells, frame, rows.apart(SHARED, _LATE + 2), by_dispatch
        ), 3 * given < conductance

    def _axes(self, cells: Cells) -> Array:
        """The left singular vectors of the admittance of the largest unit that sets a voltage."""
        eye = np.eye(2)[..., None].repeat(len(cells), axis=-1)
        plain = Frame.of(eye, cells.s * (1 / self.plant.base_rad_s))
        largest = max(self.units, key=lambda own: (own.unit.kind.sets_voltage, own.unit.rating_mva))
        usual = largest.at_the_middle().behaviour(cells, plain).taken.centre[:, :2]
        usual = np.where(np.isfinite(usual), usual, 0).transpose(2, 0, 1)
        return np.asarray(np.linalg.svd(usual)[0].transpose(1, 2, 0))

    def _too_coarse(self, at_pcc: _AtThePcc, owner: Array, boxes: Boxes) -> tuple[Array, Boxes]:
        """Clear or halve the boxes. Those are returned whose cell must be halved instead."""
        pending, coarse = [(owner, boxes)], [(owner[:0], boxes.at(owner[:0]))]
        while pending:
            owner, boxes = pending.pop()
            if len(owner) > _AT_ONCE:
                halves = np.array_split(np.arange(len(owner)), 2)
                pending += [(owner[half], boxes.at(half)) for half in halves]
            elif len(owner):
                side = self._side_to_halve(at_pcc.at(owner), boxes)
                coarse.append((owner[side == _CELL], boxes.at(side == _CELL)))
                halved = side >= 0
                pending.append((owner[halved].repeat(2), boxes.at(halved).halved(side[halved])))
        owners, kept = zip(*coarse, strict=True)
        return np.concatenate(owners), Boxes.joined(kept)

    def _side_to_halve(self, at_pcc: _AtThePcc, boxes: Boxes) -> Array:
        equations = nearly_diagonal(_equations(at_pcc, boxes, self.dispatch.turn_rad))
        margin = self.effort.margin
        cleared = is_dominant(equations, margin) | is_accretive(equations, margin)
        blame, of_the_units = _blame(self.plant, equations, at_pcc, boxes)
        hopeless = ~cleared & (blame.sum(axis=0) < 0.05 * of_the_units) & (not self.halves)
        self.spent.boxes += len(boxes)
        if hopeless.any() or self.spent.boxes > self.effort.most_boxes:
            raise _stuck(at_pcc.cells, 2 * hopeless - at_pcc.cells.coarseness - cleared)
        side = np.where(np.isfinite(blame).all(axis=0), blame.argmax(axis=0) - 1, _CELL)
        if self.halves:
            side[blame[1:].max(axis=0) < _SMALL * of_the_units] = _CELL
        return np.where(cleared, _CLEARED, side)


def _ends(piece: Piece) -> Array:
    """Those of each `EnclosedUnit`."""
    flow, built = piece.flow, [1 + np.outer([-1, 1], piece.ranges.tolerance)] * len(TOLERATED)
    return np.array([flow.active, flow.reactive, flow.voltage_pu, flow.angle_rad, *built]).T


def _equations(at_pcc: _AtThePcc, boxes: Boxes, turn_rad: float) -> Enclosure:
    """v + z·i = 0 for the grid, u = e^(−s·delay)·Δ|v| for the feedback, and the links'."""
    cells, frame, rows, by_dispatch = at_pcc
    size, angle, pcc_angle, dispatch = (boxes.side(k, SHARED + k) for k in range(DELAY))
    rows, pcc_angle = rows + dispatch * by_dispatch, pcc_angle - turn_rad * dispatch
    v, u, i, links = rows[:2, :], rows[2:3, :], rows[3:5, :], rows[5:, :]
    z = size * frame.series(*cos_and_sin(angle))
    sensed = _late(cells, boxes) * (Enclosure.joined(cos_and_sin(pcc_angle), 1) @ frame.axes)
    return Enclosure.joined([v + z @ i, u - sensed @ v, links], 0)


def _serving(taken: Enclosure, out: float) -> Enclosure:
    """The set times any number from 1 − out to 1."""
    if not out:
        return taken
    shared = taken.terms[: SHARED + 1]
    terms = [shared * (1 - out / 2), taken.slopes[SHARED:], shared * out / 2]
    return Enclosure(np.concatenate(terms), taken.radius + ROUNDING * taken.largest)


def _late(cells: Cells, boxes: Boxes) -> Enclosure:
    """A rectangle around e^(−s·delay), which lies in a sector of a ring."""
    least, most = cells.low * boxes.low[DELAY], cells.high * boxes.high[DELAY]
    outer, inner = np.exp(-least[0]), np.exp(-most[0])
    half = np.minimum((most[1] - least[1]) / 2 + ROUNDING * most[1], np.pi)
    near = np.where(half < np.pi / 2, inner, outer) * np.cos(half)
    across = outer * np.sin(np.minimum(half, np.pi / 2))
    sector = Enclosure.between(near, outer, _LATE)
    sector += 1j * Enclosure.between(-across, across, _LATE + 1)
    return sector * np.exp(-0.5j * (most[1] + least[1]))[None, None]


def _blame(
    plant: Plant, equations: Enclosure, at_pcc: _AtThePcc, boxes: Boxes
) -> tuple[Array, Array]:
    """Roughly, how much of the width is due to the cell and to each side, and to the units."""
    cells, _, rows, _ = at_pcc
    sizes = np.abs(equations.slopes).sum(axis=(1, 2))
    turned = np.hypot(*cells.high) * boxes.widths[DELAY]
    by_delay = turned / (turned + cells.widths.sum(axis=0) * boxes.high[DELAY] + ROUNDING)
    late = sizes[_LATE : _LATE + 2].sum(axis=0)
    by_s = sizes[:SHARED].sum(axis=0) + late * (1 - by_delay)
    bent = rows.radius.sum(axis=(0, 1))
    loose = np.minimum(5 * bent / np.abs(rows.centre).sum(axis=(0, 1)), 1)
    if has_envelope(plant):  # most of the radius may be the grid's width times the units'
        of_grid = (boxes.widths[SIZE] / boxes.high[SIZE] + boxes.widths[ANGLE]) / 2
        loose = bent / (bent + of_grid * rows.spread.sum(axis=(0, 1)))
    by_s += np.minimum(loose * equations.radius.sum(axis=(0, 1)), 8 * (by_s + cells.coarseness))
    by_s *= 1 if not has_envelope(plant) else _CELL_WEIGHT
    return np.array([by_s, *sizes[SHARED:_LATE], late * by_delay]), sizes[_LATE + 2 :].sum(axis=0)


def _stuck(cells: Cells, badness: Array) -> NotCleared:
    hertz = cells.high[1, badness.argmax()] / (2 * np.pi)
    return NotCleared(f"the bounds are too wide to rule out a mode near {rounded(hertz)} Hz")
