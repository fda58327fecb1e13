"""The axes in which voltages and currents are written, for each cell of s.

Any will do. But a radius is entry by entry, and grows whenever the axes turn. So little is lost
in those axes in which the plant's admittance with its grid is about a multiple of I.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.linear.arithmetic import EYE, J
from synth.linear.system import Array

SEQUENCES = {1j: (EYE - 1j * J) / 2, -1j: (EYE + 1j * J) / 2}
"""The projectors on which J acts as each of these numbers."""


class Axes(NamedTuple):
    plain: Enclosure  # from them to (real part, imaginary part)
    back: Enclosure
    j: Enclosure  # multiplication by j

    @classmethod
    def of(cls, columns: Array) -> Self:
        plain = Enclosure.of(columns)
        return cls(plain, back := plain.inverse(), back @ (J @ plain))

    def at(self, cells: Array) -> Self:
        return type(self)(*(part.at(cells) for part in self))


@dataclass(frozen=True, eq=False)
class Frame:
    voltage: Axes
    current: Axes
    time: Enclosure  # s/ω_b
    size: Array  # of the admittance that it was made for

    @classmethod
    def fitting(cls, admittance: Array, time: Enclosure) -> Self:
        """From its singular vectors. It has shape (2, 2, cells)."""
        is_usable = np.isfinite(admittance).all(axis=(0, 1))
        U, sizes, V = np.linalg.svd(
            np.where(is_usable, admittance, EYE[..., None]).T.swapaxes(1, 2)
        )
        sizes = sizes + ROUNDING * (1 + sizes[:, :1])
        size = sizes.prod(axis=1) ** 0.5
        stretch = (sizes / size[:, None])[:, None] ** 0.5
        axes = V.conj().swapaxes(1, 2) / stretch, U * stretch
        voltage, current = (Axes.of(each.transpose(1, 2, 0)) for each in axes)
        return cls(voltage, current, time, size)

    @classmethod
    def plain(cls, time: Enclosure) -> Self:
        axes = Axes.of(np.repeat(EYE[..., None], len(time), axis=-1))
        return cls(axes, axes, time, np.ones(len(time)))

    def at(self, cells: Array) -> Self:
        parts = self.voltage.at(cells), self.current.at(cells), self.time.at(cells)
        return type(self)(*parts, self.size[cells])

    def impedance(self, r: Enclosure | float, x: Enclosure | float) -> Enclosure:
        """r + x·(s/ω_b + j)."""
        return self._series(r, x, self.voltage, self.current)

    def admittance(self, g: float, b: float) -> Enclosure:
        """g + b·(s/ω_b + j)."""
        return self._series(g, b, self.current, self.voltage)

    def _series(self, r: Enclosure | float, x: Enclosure | float, to: Axes, by: Axes) -> Enclosure:
        one = to.back @ by.plain
        return (r + x * self.time) * one + x * (to.j @ one)


def cos_and_sin(angle: Enclosure) -> tuple[Enclosure, Enclosure]:
    """Of real angles."""
    turn = (1j * angle).exp()
    return replace(turn, terms=turn.terms.real + 0j), replace(turn, terms=turn.terms.imag + 0j)
