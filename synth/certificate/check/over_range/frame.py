"""The two axes in which phasors are written.

Any will do. But a radius is entry by entry, so little is lost if a resonance has its own axis.
"""

from dataclasses import dataclass, replace
from typing import Self

from synth.certificate.check.over_range.enclosure import Enclosure
from synth.linear.arithmetic import EYE, J
from synth.linear.system import Array


@dataclass(frozen=True, eq=False)
class Frame:
    """One for each cell of s."""

    axes: Enclosure  # to (real part, imaginary part)
    j: Enclosure  # multiplication by j
    time: Enclosure  # s/ω_b

    @classmethod
    def of(cls, axes: Array, time: Enclosure) -> Self:
        own = Enclosure.of(axes)
        return cls(own, own.solve(J @ own), time)

    def at(self, cells: Array) -> Self:
        return type(self)(self.axes.at(cells), self.j.at(cells), self.time.at(cells))

    def series(self, r: Enclosure | float, x: Enclosure | float) -> Enclosure:
        """The impedance r + x·(s/ω_b + j), or such an admittance."""
        return (r + x * self.time) * EYE + x * self.j

    def rotation(self, angle: Enclosure) -> Enclosure:
        cos, sin = cos_and_sin(angle)
        return cos * EYE + sin * self.j


def cos_and_sin(angle: Enclosure) -> tuple[Enclosure, Enclosure]:
    """Of real angles."""
    turn = (1j * angle).exp()
    return replace(turn, terms=turn.terms.real + 0j), replace(turn, terms=turn.terms.imag + 0j)
