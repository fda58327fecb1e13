"""The equations that join the reduced plant to its grid, over boxes of the grid and the delay.

The grid and any part of the trunk are in series. With their impedance z, w + z·i = 0. Where the
units swing, their set is wide. There the whole trunk is folded into z, and the equation is divided
by z, so that the grid's set is added to the plant's. At the sharp resonances of the network it
stays as it is, which is linear in z.
"""

from typing import NamedTuple, Self

import numpy as np

from synth.certificate.check.over_range.cells import Boxes, Cells
from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.certificate.check.over_range.frame import SEQUENCES, Frame, cos_and_sin
from synth.certificate.check.over_range.unions import SHARED
from synth.linear.arithmetic import EYE
from synth.linear.system import Array

SIZE, ANGLE, PCC_ANGLE, DISPATCH, DELAY = range(5)  # a box's sides. The first two are the grid's z.
LATE = SHARED + DELAY  # the first of the delay's two symbols
OWN = LATE + 2  # the first of the units' own symbols
_SWINGS_BELOW = 0.5  # of the nominal frequency


class Connection(NamedTuple):
    """For each cell."""

    cells: Cells
    frame: Frame
    rows: Enclosure  # w, Δ|v| as it arrives, the plant's current, and the links'
    by_dispatch: Enclosure  # what each unit of the side `DISPATCH` adds to them
    piece_pu: Array  # the `Piece.width_pu` of the cell's piece
    straight: Array  # the part of the units' own width that is linear in their values
    trunk_pu: complex
    turn_rad: float  # as in `Flow`

    def at(self, owner: Array) -> Self:
        return self._replace(
            cells=self.cells.at(owner),
            frame=self.frame.at(owner),
            rows=self.rows.at(owner),
            by_dispatch=self.by_dispatch.at(owner),
            piece_pu=self.piece_pu[owner],
            straight=self.straight[owner],
        )

    def equations(self, boxes: Boxes) -> Enclosure:
        """(w + z·i)/z′ = 0 for the grid, u = e^(−s·delay)·Δ|v| for the feedback, and the links'."""
        frame, (pcc_angle, dispatch) = self.frame, _sides(boxes, PCC_ANGLE, DISPATCH)
        rows, fold = self.rows + dispatch * self.by_dispatch, folded(frame.time)
        w, u, i, links = rows[:2, :], rows[2:3, :], rows[3:5, :], rows[5:, :]
        along = Enclosure.joined(cos_and_sin(pcc_angle - self.turn_rad * dispatch), 1)
        by_w, by_i, sensed = Enclosure.of(0), Enclosure.of(EYE), Enclosure.of(0)
        for j, z in loop_impedances(frame.time, boxes, self.trunk_pu).items():
            off, part = z - z.centre, frame.current.back @ SEQUENCES[j]
            y = (off * fold + z.centre).reciprocal()  # 1/z′, where z′ is z or else its centre
            by_w += y * (part @ frame.voltage.plain)
            by_i += off * ((1 - fold) / z.centre) * (part @ frame.current.plain)
            trunk = (self.trunk_pu.real + self.trunk_pu.imag * (frame.time + j)) * fold
            sensed += (1 - trunk * y) * (along @ (SEQUENCES[j] @ frame.voltage.plain))
        balance = (by_w @ w + by_i @ i) * (1 / frame.size)[None, None]
        return Enclosure.joined([balance, u - sensed * _late(self.cells, boxes) @ w, links], 0)


def folded(time: Enclosure) -> Array:
    """1 for each cell whose equation is folded and divided, and 0 for the others."""
    return np.asarray(np.abs(time.centre) < _SWINGS_BELOW, dtype=float)


def loop_impedances(time: Enclosure, boxes: Boxes, trunk_pu: complex) -> dict[complex, Enclosure]:
    """z in each of `SEQUENCES`."""
    (size, angle), trunk = _sides(boxes, SIZE, ANGLE), trunk_pu * folded(time)
    r, x = (size * part for part in cos_and_sin(angle))
    return {j: (r + trunk.real) + (x + trunk.imag) * (time + j) for j in SEQUENCES}


def _sides(boxes: Boxes, *numbers: int) -> list[Enclosure]:
    return [boxes.side(k, SHARED + k) for k in numbers]


def _late(cells: Cells, boxes: Boxes) -> Enclosure:
    """A rectangle around e^(−s·delay), which lies in a sector of a ring."""
    least, most = cells.low * boxes.low[DELAY], cells.high * boxes.high[DELAY]
    outer, inner = np.exp(-least[0]), np.exp(-most[0])
    half = np.minimum((most[1] - least[1]) / 2 + ROUNDING * most[1], np.pi)
    near = np.where(half < np.pi / 2, inner, outer) * np.cos(half)
    across = outer * np.sin(np.minimum(half, np.pi / 2))
    sector = Enclosure.between(near, outer, LATE)
    sector += 1j * Enclosure.between(-across, across, LATE + 1)
    return sector * np.exp(-0.5j * (most[1] + least[1]))[None, None]
