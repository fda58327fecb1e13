"""What to halve where a box is not cleared. These guesses decide only the proof's cost."""

import numpy as np

from synth.certificate.check.over_range.cells import Boxes
from synth.certificate.check.over_range.connection import (
    DELAY,
    LATE,
    OWN,
    Connection,
    loop_impedances,
)
from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.certificate.check.over_range.regular import swing
from synth.certificate.check.over_range.unions import SHARED
from synth.linear.system import Array

HOPELESS, PIECE, CELL = -3, -2, -1  # in place of a box's side

_ONE_SIDE = 0.12  # of a piece's width, that halving one of its sides takes off
_MOST_LOAD = 0.8  # that may remain with a box of no width, or else it is not the box to halve
_FINE = 0.05  # the coarseness below which a cell hardly bends the units' sets
_SLOWEST_RAD_S = 2.0**-6
_LEAST_GAIN = 0.05  # of the units' width. With less left to halve, the proof gives up.


def to_halve(connection: Connection, boxes: Boxes, plain: Enclosure, equations: Enclosure) -> Array:
    """That to which most of the width is due. `equations` are the `plain` ones, made diagonal."""
    cells, is_wide, coarseness = connection.cells, connection.piece_pu > 0, _coarseness(connection)
    sizes, radius = np.abs(equations.slopes).sum(axis=(1, 2)), equations.radius.sum(axis=(0, 1))
    turned = np.hypot(*cells.high) * boxes.widths[DELAY]
    by_delay = turned / (turned + cells.widths.sum(axis=0) * boxes.high[DELAY] + ROUNDING)
    late, own = sizes[LATE:OWN].sum(axis=0), sizes[OWN:].sum(axis=0)
    by_box = np.array([*sizes[SHARED:LATE], late * by_delay])
    by_s = sizes[:SHARED].sum(axis=0) + late * (1 - by_delay)

    # What is curved in the units' sets is shared between s and the piece as their slopes are.
    bent = radius * _part_from_the_plant(connection, plain)
    straight = own * connection.straight
    curved = own - straight + bent
    part = straight / (straight + by_s + 0.3 * coarseness + ROUNDING)
    part = np.maximum(part, 1 - coarseness / _FINE)
    by_piece = np.where(is_wide, _ONE_SIDE * (straight + part * curved), -1)
    more = np.where(is_wide, (1 - part) * curved / 2, bent)
    by_s += np.minimum(more, 8 * (by_s + coarseness))

    is_hopeless = ~is_wide & (by_s + by_box.sum(axis=0) < _LEAST_GAIN * own)
    terms = equations.terms.copy()
    terms[1 + SHARED : 1 + OWN] = 0
    stays = swing(Enclosure(terms, equations.radius * bent / radius))
    blame = np.array([by_piece, by_s, *by_box])
    blame[2:, is_wide & (stays > _MOST_LOAD)] = blame[0, stays < _MOST_LOAD] = -1
    side = np.where(is_hopeless, HOPELESS, blame.argmax(axis=0) + PIECE)
    return np.where(np.isfinite(blame).all(axis=0), side, _if_unbounded(connection, boxes))


def _coarseness(connection: Connection) -> Array:
    """The cell at s = 0 is as coarse as ever once it is halved, so in the end its piece is."""
    cells = connection.cells
    nearness = np.minimum(np.hypot(*cells.high) / _SLOWEST_RAD_S, 1)
    return np.asarray(cells.coarseness * np.where(connection.piece_pu > 0, nearness, 1))


def _part_from_the_plant(connection: Connection, plain: Enclosure) -> Array:
    """Of the radius of the equations of the grid and the links."""
    radius = connection.rows.radius.sum(axis=1)
    own = radius[3:5].sum(axis=0) / connection.frame.size + radius[5:].sum(axis=0)
    return np.asarray(np.minimum(own / np.delete(plain.radius, 2, 0).sum(axis=(0, 1)), 1))


def _if_unbounded(connection: Connection, boxes: Boxes) -> Array:
    """Either the plant's set or the grid's was too wide to be inverted."""
    time = connection.frame.time
    each = loop_impedances(time, boxes, connection.trunk_pu).values()
    sizes = np.max([np.abs(z.slopes / z.centre)[:, 0, 0] for z in each], axis=0)
    of_the_grid = np.argmax([sizes[:SHARED].sum(axis=0), *sizes[SHARED:]], axis=0) + CELL
    by_piece = 2 * connection.piece_pu / (1 + np.abs(time.centre[0, 0]))  # it fades at high s
    of_the_plant = np.where(by_piece > _coarseness(connection), PIECE, CELL)
    return np.where(np.isfinite(connection.rows.radius).all(axis=(0, 1)), of_the_grid, of_the_plant)
