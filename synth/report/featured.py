"""Which units get a line of their own, and in which colour. It is the same in every chart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Self

from synth.design.model import Design, UnitDesign
from synth.emt import Trace
from synth.linear.system import Array
from synth.report.chart import Series, band, line

# Okabe and Ito's, which stay apart for colour-blind readers, and three more. Red is for limits.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#5e3c99", "#56b4e9", "#8c510a", "#9a9a00")
FEATURED_OF_MANY = 6


@dataclass(frozen=True)
class Featured:
    names: tuple[str, ...]  # of the whole fleet
    colours: dict[int, str]  # by position in the fleet

    @classmethod
    def of(cls, design: Design, traces: Sequence[Trace]) -> Self:
        """All of a small fleet. Of a large one, those that come nearest to each limit in turn.

        The weight that a unit takes beyond its factor counts as one more.
        """
        positions = list(range(len(design.units)))
        if len(positions) > len(COLOURS):
            usages = [
                unit.usage.limits | _measured(design, k, traces) | {"weight": _taken(unit)}
                for k, unit in enumerate(design.units)
            ]
            used = [limit for limit in usages[0] if any(usage[limit] for usage in usages)]
            uses = {k: [usage[limit] for limit in used] for k, usage in enumerate(usages)}
            positions = sorted(foremost(uses, FEATURED_OF_MANY))
        names = tuple(unit.name for unit in design.units)
        return cls(names, dict(zip(positions, COLOURS, strict=False)))

    @property
    def is_everyone(self) -> bool:
        return len(self.colours) == len(self.names)

    def series(self, x: Array, signals: Array, among: Sequence[int] | None = None) -> list[Series]:
        """From one column for each unit: the featured ones' lines, on the range of them all."""
        among = range(len(self.names)) if among is None else among
        lines = [
            line(self.names[k], colour, x, signals[:, k])
            for k, colour in self.colours.items()
            if k in among
        ]
        if self.is_everyone:
            return lines
        return [band("range of all units", x, signals[:, among]), *lines]


def foremost(measures: Mapping[int, Sequence[float]], count: int) -> list[int]:
    """The unit that is largest by each measure in turn, then the second largest, and so on."""
    columns = range(len(next(iter(measures.values()))))
    rankings = [sorted(measures, key=lambda k: -measures[k][column]) for column in columns]
    return list(dict.fromkeys(chain.from_iterable(zip(*rankings, strict=True))))[:count]


def _taken(unit: UnitDesign) -> float:
    return round(max(*unit.schedule.changes, 0.0), 6) if unit.schedule else 0.0


def _measured(design: Design, k: int, traces: Sequence[Trace]) -> dict[str, float]:
    """The worst that any run asked of a converter's hardware; 0 without a run."""
    seen = [trace.extremes[k] for trace in traces if not design.plant.units[k].machine]
    limit_pu = design.plant.units[k].current_limit_pu
    return {
        "dc dip": max((1 - e.least_dc_voltage_pu for e in seen), default=0),
        "current": max((e.peak_current_pu / limit_pu for e in seen), default=0),
    }
